"""What `nmri footprint` prints and writes."""

from pathlib import Path
from typing import Any

import numpy as np

from nmri.core.gpstime import day_numbers, to_date
from nmri.core.records import Station
from nmri.formats import geojson
from nmri.reflectometry.footprint import Footprint
from nmri.reflectometry.hot_spots import Patch
from nmri.version import __version__

_LISTED = 10


def summary(found: Footprint, station: Station) -> str:
    place, zones = found.sky.position, list(found.zones)
    name = (station.code or "Station") + " (SIMULATED)" * station.simulated
    lines = [
        f"{name} at {place.latitude:.5f}, {place.longitude:.5f}",
        f"{found.signal}, antenna {found.antenna_height:g} m above the ground, {_sky(found)}",
        "",
        "First Fresnel zones on flat ground",
        "elevation  centre  length   width     area",
        *(
            f"{zone.elevation:8g}°{zone.centre:6.1f} m{zone.length:6.1f} m{zone.width:6.1f} m"
            f"{zone.area:6.0f} m²"
            for zone in zones
        ),
        f"Footprint from {zones[0].elevation:g}° to {zones[-1].elevation:g}°: "
        f"{_area(found.flat):,.0f} m², out to {zones[0].reach:.0f} m",
    ]
    if found.terrain is None:
        return "\n".join(lines)
    spots = found.hot_spots
    lines += ["", f"Hot spots within {found.radius:g} m: {len(spots)}, of {_area(spots):,.0f} m²"]
    if spots:
        lines.append("      area  distance  azimuth  below antenna    delay  grazing")
    lines += [
        f"{spot.area:7,.0f} m²{spot.distance:8.0f} m{spot.azimuth:8.0f}°{spot.drop:13.1f} m"
        f"{spot.delay:7.1f} m{spot.grazing:8.0f}°"
        for spot in spots[:_LISTED]
    ]
    if len(spots) > _LISTED:
        lines.append(f"and {len(spots) - _LISTED} smaller ones")
    return "\n".join(lines)


def as_geojson(found: Footprint, station: Station, dem: str | None) -> str:
    """In the order in which a map should draw them."""
    place, zones = found.sky.position, list(found.zones)
    shapes = [(patch.rings, "flat_footprint", {"area_m2": patch.area}) for patch in found.flat]
    shapes += [(spot.rings, "hot_spot", _described(spot)) for spot in found.hot_spots]
    for zone, azimuths in found.zones.items():
        size = {"length_m": zone.length, "width_m": zone.width, "area_m2": zone.area}
        for azimuth in azimuths:
            direction = {"elevation_deg": zone.elevation, "azimuth_deg": float(azimuth)}
            shapes.append(([zone.outline(azimuth)], "fresnel_zone", direction | size))
    features = [
        (geojson.polygon(place, rings), {"kind": kind} | {k: round(v, 2) for k, v in facts.items()})
        for rings, kind, facts in shapes
    ]
    about: dict[str, Any] = {
        "kind": "station",
        "station": station.code or None,
        "simulated": station.simulated,
        "antenna_height_m": found.antenna_height,
        "signal": found.signal,
        "elevations_deg": [zone.elevation for zone in zones],
        "azimuths_deg": found.sky.sector,
        "sky": _sky(found),
        "terrain": dem and Path(dem).name,
        "radius_m": found.radius if dem else None,
        "unknown_terrain_share": round(found.unknown_share, 4) if dem else None,
        "software": f"nmri {__version__}",
    }
    return geojson.collection([*features, (geojson.point(place), about)])


def _described(spot: Patch) -> dict[str, float]:
    return {
        "area_m2": spot.area,
        "distance_m": spot.distance,
        "azimuth_deg": spot.azimuth,
        "below_antenna_m": spot.drop,
        "delay_m": spot.delay,
        "grazing_deg": spot.grazing,
    }


def _area(patches: list[Patch]) -> float:
    return sum(patch.area for patch in patches)


def _sky(found: Footprint) -> str:
    if found.sky.orbits is None:
        return "GPS's nominal sky"
    return f"the tracks of {to_date(day_numbers(np.array([found.sky.day_start]))[0])}"

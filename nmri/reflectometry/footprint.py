"""Which ground a station senses: Fresnel zones on flat ground, and hot spots on terrain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmri.core.arrays import Floats
from nmri.errors import NmriError
from nmri.reflectometry.checks import require_within, wavelength_of
from nmri.reflectometry.hot_spots import Patch, reflecting_patches
from nmri.reflectometry.sky import Sky
from nmri.reflectometry.terrain import Terrain

_VERTICES = 72


@dataclass(frozen=True)
class FresnelZone:
    """The ellipse of flat ground within which a path is at most λ/2 longer than the shortest."""

    elevation: float  # °
    centre: float  # m from the antenna's foot, towards the satellite
    length: float  # m, along that direction
    width: float  # m

    @property
    def reach(self) -> float:
        """Of its far end [m]."""
        return self.centre + self.length / 2

    @property
    def area(self) -> float:
        """[m²]"""
        return np.pi * self.length * self.width / 4

    def outline(self, azimuth: float) -> Floats:
        """A closed anticlockwise ring, east and north [m], for a satellite at `azimuth` [°]."""
        turn = 2 * np.pi * (np.arange(_VERTICES + 1) % _VERTICES) / _VERTICES
        ring = self.centre + self.length / 2 * np.cos(turn) + 1j * self.width / 2 * np.sin(turn)
        ring = ring * np.exp(1j * np.radians(90 - azimuth))
        return np.column_stack([ring.real, ring.imag])


def fresnel_zone(elevation: float, signal: str, antenna_height: float) -> FresnelZone:
    """The first zone of a satellite at `elevation` [°], for an antenna `antenna_height` [m] up."""
    require_within("an elevation", elevation, 1, 90, "degrees")
    require_within("the antenna's height", antenna_height, 0.1, 300, "m")
    sine, cosine = np.sin(np.radians(elevation)), np.cos(np.radians(elevation))
    lift = wavelength_of(signal) / 2 / sine
    width = float(2 * np.sqrt(2 * lift * antenna_height + lift**2))
    centre = float((antenna_height + lift) * cosine / sine)
    return FresnelZone(float(elevation), centre, width / float(sine), width)


@dataclass(frozen=True, eq=False)
class Footprint:
    """Lengths are metres east and north of the antenna's foot."""

    sky: Sky
    signal: str
    antenna_height: float
    zones: dict[FresnelZone, Floats]  # the lowest first, each with its satellites' azimuths [°]
    flat: list[Patch]  # the union of all zones from the lowest elevation to the highest
    terrain: Terrain | None
    radius: float  # of the search for hot spots
    hot_spots: list[Patch]  # the same union on the terrain, the ground near the antenna included

    @property
    def unknown_share(self) -> float:
        """Of the ground within `radius`, for which the terrain has no height."""
        if self.terrain is None:
            return 1.0
        near = np.hypot(*np.meshgrid(self.terrain.axis, self.terrain.axis)) <= self.radius
        return float(np.isnan(self.terrain.heights[near]).mean())


def find_footprint(
    sky: Sky,
    antenna_height: float,
    *,
    elevations: Sequence[float] = (5, 10, 15, 25),
    signal: str = "L1",
    terrain: Terrain | None = None,
    radius: float = 300.0,
) -> Footprint:
    """The footprint of an antenna `antenna_height` [m] above the ground.

    Args:
        elevations: [°] at which to give single zones. The footprint spans all between them.
        terrain: To find hot spots on. What lies beyond `radius` [m] only casts shadows.
    """
    zones = [fresnel_zone(angle, signal, antenna_height) for angle in sorted(set(elevations))]
    if not zones:
        raise NmriError("a footprint needs at least one elevation")
    require_within("an azimuth", sky.sector, 0, 360, "degrees")
    require_within("the radius", radius, 10, 1000, "m")
    if terrain is not None and terrain.axis[-1] < radius:
        raise NmriError(f"the terrain reaches {terrain.axis[-1]:g} m, not the radius, {radius:g} m")
    satellites = sky.directions(zones[0].elevation, zones[-1].elevation)
    if not satellites.size:
        raise NmriError("no GPS satellite passes through those elevations and azimuths")

    def patches(ground: Terrain, within: float) -> list[Patch]:
        return reflecting_patches(ground, antenna_height, satellites, wavelength_of(signal), within)

    extent = 1.02 * zones[0].reach
    return Footprint(
        sky=sky,
        signal=signal,
        antenna_height=antenna_height,
        zones={zone: sky.azimuths_at(zone.elevation) for zone in zones},
        flat=patches(Terrain(np.zeros((5, 5)), extent), extent),
        terrain=terrain,
        radius=radius,
        hot_spots=[] if terrain is None else patches(terrain, radius),
    )

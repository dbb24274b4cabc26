"""SNOTEL: snow and soil temperature measured at a site near the station."""

import json
import math
import threading
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np

from nmri.core.daily import by_day
from nmri.core.geodesy import Position, ground_distance
from nmri.core.records import Provider, Station
from nmri.formats.columns import in_archive_unit
from nmri.sources.environment.feed import DirectFeed, Series, days_from, on_days
from nmri.sources.errors import RequestError
from nmri.sources.net.http import Http, Request

_SNOW = {"WTEQ": "snow_water_equivalent", "SNWD": "snow_depth"}
_MAX_CLIMB = 300.0  # m; snow lies weeks longer that much higher up
_FOOT = 0.3048


@dataclass(frozen=True)
class Site:
    position: Position
    hours_ahead: float  # of UTC, in the site's data


class Snotel(DirectFeed):
    """Daily snow and soil temperature. The cell of a station is a SNOTEL site."""

    name, provider = "snotel", Provider["SNOTEL"]
    variables = (*_SNOW.values(), "soil_temperature")
    max_days, latency_days, settle_days = 3660, 1, 30  # a request may have 500,000 values

    def __init__(self, http: Http) -> None:
        super().__init__(http)
        self._lock = threading.Lock()
        self._known: dict[str, Site] = {}
        self._nearest: dict[Position, str | None] = {}
        self._probe = http.probe = Request("stations", {"stationTriplets": "301:CA:SNTL"})
        http.forbidden_means = 429

    def check(self) -> str:
        return f"the site {min(self.http.fetch(self._probe, read_sites))}"

    def cell(self, station: Station) -> str | None:
        """The site that the station's column `snotel` names, else the nearest that is alike."""
        if chosen := dict(station.attributes).get("snotel"):
            return None if chosen.lower() == "none" else chosen.upper()
        if (place := station.position) is None:
            return None
        if place not in self._nearest:
            reach = 1000 * self.http.settings.snotel_km
            near = [
                (distance, triplet)
                for triplet, site in self._sites().items()
                if abs(site.position.latitude - place.latitude) * 110_000 <= reach
                and not abs(site.position.height - place.height) > _MAX_CLIMB
                and (distance := ground_distance(site.position, place)) <= reach
            ]
            self._nearest[place] = min(near)[1] if near else None
        return self._nearest[place]

    def reaches(self, station: Station) -> bool:
        return False

    def requests_for(self, n_days: int) -> int:
        return 2

    def attributes(self, cell: str) -> tuple[tuple[str, str], ...]:
        return (("snotel_used", cell),)

    def fetch(self, cell: str, first: date, last: date) -> Series:
        if cell not in self._sites():
            raise RequestError(f"there is no SNOTEL site {cell}; they are named like 301:CA:SNTL")
        # The reading at the local midnight that starts a day falls within that day in UTC.
        query = _query(cell, ",".join(_SNOW), "DAILY", first, last) | {"periodRef": "START"}
        series = self.http.fetch(Request("data", query), lambda b: read_snow(b, cell, first, last))

        def read_soil(body: bytes) -> Series:
            for unit, readings in _elements(body, cell, "STO"):
                local = np.array(list(readings), "datetime64[m]")
                times = local - np.timedelta64(round(60 * self._sites()[cell].hours_ahead), "m")
                values = in_archive_unit("soil_temperature", np.array([*readings.values()]), unit)
                return {"soil_temperature": by_day(times, values, days_from(first, last), 18).mean}
            return {}

        query = _query(
            cell, "STO:-2:*", "HOURLY", first - timedelta(days=1), last + timedelta(days=1)
        )
        return series | self.http.fetch(Request("data", query), read_soil)

    def _sites(self) -> dict[str, Site]:
        with self._lock:
            query = {"stationTriplets": "*:*:SNTL", "activeOnly": "false"}
            self._known = self._known or self.http.fetch(Request("stations", query), read_sites)
            return self._known


def _query(triplet: str, elements: str, duration: str, first: date, last: date) -> dict[str, str]:
    return {
        "stationTriplets": triplet,
        "elements": elements,
        "duration": duration,
        "beginDate": str(first),
        "endDate": str(last),
    }


def read_sites(body: bytes) -> dict[str, Site]:
    def site(item: dict[str, Any]) -> Site:
        height = math.nan if item.get("elevation") is None else item["elevation"] * _FOOT
        place = Position(float(item["latitude"]), float(item["longitude"]), height)
        return Site(place, item.get("dataTimeZone") or -8.0)

    sites = {
        item["stationTriplet"]: site(item) for item in json.loads(body) if item.get("latitude")
    }
    if not sites:
        raise ValueError("it lists no site")
    return sites


def read_snow(body: bytes, triplet: str, first: date, last: date) -> Series:
    series: Series = {}
    for element, variable in _SNOW.items():
        for unit, readings in _elements(body, triplet, element)[:1]:
            daily = {date.fromisoformat(stamp[:10]): value for stamp, value in readings.items()}
            series[variable] = in_archive_unit(variable, on_days(first, last, daily), unit)
    return series


def _elements(body: bytes, triplet: str, element: str) -> list[tuple[str, dict[str, float]]]:
    """The unit and readings of each sensor of that kind that has any, the first sensor first."""
    sensors = [
        sensor
        for site in json.loads(body)
        if site["stationTriplet"] == triplet
        for sensor in site.get("data") or ()
        if sensor["stationElement"]["elementCode"] == element
    ]
    found = []
    for sensor in sorted(sensors, key=lambda sensor: sensor["stationElement"].get("ordinal", 1)):
        known = [item for item in sensor.get("values") or () if item.get("value") is not None]
        if readings := {item["date"]: float(item["value"]) for item in known}:
            found.append((sensor["stationElement"]["storedUnitCode"], readings))
    return found

"""NASA POWER: daily weather anywhere, from MERRA-2, without an account."""

import csv
import re
from datetime import date

from nmri.core.records import Provider, Station
from nmri.formats.columns import in_archive_unit
from nmri.formats.dates import day_of_year
from nmri.sources.environment.feed import DirectFeed, Series, on_days
from nmri.sources.net.http import Http, Request

_PARAMETERS = {
    "T2M": "temperature_mean",
    "T2M_MIN": "temperature_min",
    "T2M_MAX": "temperature_max",
    "PRECTOTCORR": "precipitation",
}
_LATITUDE_STEP, _LONGITUDE_STEP = 0.5, 0.625


class Power(DirectFeed):
    name, provider, variables = "power", Provider["POWER"], tuple(_PARAMETERS.values())
    # The last months come from a quicker model, which MERRA-2 then replaces.
    max_days, latency_days, settle_days = 3660, 2, 100

    def __init__(self, http: Http) -> None:
        super().__init__(http)
        http.probe = _request("40.0,-105.0", date(2020, 7, 1), date(2020, 7, 1))

    def check(self) -> str:
        series = self.fetch("40.0,-105.0", date(2020, 7, 1), date(2020, 7, 1))
        return f"a day's weather, with a mean of {series['temperature_mean'][0]:.1f} °C"

    def cell(self, station: Station) -> str | None:
        if station.position is None:
            return None
        latitude = round(station.position.latitude / _LATITUDE_STEP) * _LATITUDE_STEP
        column = round((station.position.longitude + 180) / _LONGITUDE_STEP)
        return f"{latitude},{column * _LONGITUDE_STEP % 360 - 180}"

    def fetch(self, cell: str, first: date, last: date) -> Series:
        return self.http.fetch(_request(cell, first, last), lambda b: read_daily(b, first, last))


def _request(cell: str, first: date, last: date) -> Request:
    latitude, longitude = cell.split(",")
    query = {
        "parameters": ",".join(_PARAMETERS),
        "community": "AG",
        "latitude": latitude,
        "longitude": longitude,
        "start": f"{first:%Y%m%d}",
        "end": f"{last:%Y%m%d}",
        "format": "CSV",
        "time-standard": "UTC",
    }
    return Request("temporal/daily/point", query)


def read_daily(body: bytes, first: date, last: date) -> Series:
    header, mark, table = body.decode(errors="replace").partition("-END HEADER-")
    stated = re.search(r"through (\d\d)/(\d\d)/(\d{4})(?: in (\w+))?", header)
    if not (mark and stated):
        raise ValueError("it has no header with its dates")
    if stated[4] not in ("UTC", None):
        raise ValueError(f"its days are in {stated[4]}, not in UTC")
    rows = {
        day_of_year(int(row["YEAR"]), int(row["DOY"]))
        if "DOY" in row
        else date(int(row["YEAR"]), int(row["MO"]), int(row["DY"])): row
        for row in csv.DictReader(table.split())
    }
    end = date(int(stated[3]), int(stated[1]), int(stated[2]))
    if not table.endswith("\n") or max(rows, default=date.min) < min(end, last):
        raise ValueError("it is cut off")
    series = {}
    for parameter, variable in _PARAMETERS.items():
        if unit := re.search(rf"^{parameter} .*\((.*)\) *\r?$", header, re.MULTILINE):
            values = on_days(first, last, {day: float(row[parameter]) for day, row in rows.items()})
            series[variable] = in_archive_unit(variable, values, unit[1])  # −999 is impossible
    if not series:
        raise ValueError("it has none of the parameters")
    return series

"""NASA POWER: daily weather anywhere, from MERRA-2, without an account."""

import re
from datetime import date

import numpy as np

from nmri.core.arrays import Dates, Floats
from nmri.core.records import Provider, Station
from nmri.formats.columns import in_archive_unit
from nmri.sources.environment.feed import DirectFeed, Series
from nmri.sources.net.http import Http, Request

_PARAMETERS = {
    "T2M": "temperature_mean",
    "T2M_MIN": "temperature_min",
    "T2M_MAX": "temperature_max",
    "PRECTOTCORR": "precipitation",
}
_LATITUDE_STEP, _LONGITUDE_STEP = 0.5, 0.625


class Power(DirectFeed):
    """Daily temperature and precipitation in a cell of 0.5° × 0.625°."""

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
    """Return the days from `first` to `last` of a reply in CSV, in the archive's units."""
    header, mark, table = body.decode(errors="replace").partition("-END HEADER-")
    stated = re.search(r"through (\d\d)/(\d\d)/(\d{4})(?: in (\w+))?", header)
    if not (mark and stated):
        raise ValueError("it has no header with its dates")
    if stated[4] not in ("UTC", None):
        raise ValueError(f"its days are in {stated[4]}, not in UTC")
    rows = [line.split(",") for line in table.split()]
    if not table.endswith("\n") or len(rows) < 2:
        raise ValueError("it is cut off")
    columns = dict(zip(rows[0], np.array(rows[1:], float).T, strict=True))
    days, end = _days(columns), date(int(stated[3]), int(stated[1]), int(stated[2]))
    if days.max() < np.datetime64(min(end, last)):
        raise ValueError("it is cut off")
    size, places = (last - first).days + 1, (days - np.datetime64(first)).astype(int)
    is_wanted = (places >= 0) & (places < size)
    series = {}
    for parameter, variable in _PARAMETERS.items():
        if unit := re.search(rf"^{parameter} .*\((.*)\) *\r?$", header, re.MULTILINE):
            values = np.full(size, np.nan)
            values[places[is_wanted]] = columns[parameter][is_wanted]
            series[variable] = in_archive_unit(variable, values, unit[1])  # −999 is impossible
    if not series:
        raise ValueError("it has none of the parameters")
    return series


def _days(columns: dict[str, Floats]) -> Dates:
    """A reply gives the day of the year, or the month and its day, by the user's community."""
    names = ("YEAR", "DOY") if "DOY" in columns else ("YEAR", "MO", "DY")
    numbers = np.array([columns[name] for name in names])
    if not ((numbers >= 1) & (numbers <= 9999) & (numbers == numbers.round())).all():
        raise ValueError("it has an impossible date")
    year, *month, day = numbers.astype(int)
    years = (year - 1970).astype("datetime64[Y]")
    periods = years.astype("datetime64[M]") + (month[0] - 1) if month else years
    days: Dates = periods.astype("datetime64[D]") + (day - 1)
    if ((days.astype(periods.dtype) != periods) | (days.astype(years.dtype) != years)).any():
        raise ValueError("it has an impossible date")
    return days

"""The columns that a station's table may have: their names, units and possible values."""

import re
from dataclasses import dataclass

import numpy as np

from nmri.core.arrays import Floats

MISSING_WORDS = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "."}
FILL_VALUES = {-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 9999.0}

# A unit is a factor and an offset into the archive's unit.
_Units = dict[str, tuple[float, float]]


_PER_HOUR = ("h", "hr", "hour", "h1", "hr1", "hour1", "perhour")  # of hourly values


def _lengths(metres_per_unit: float) -> _Units:
    metres = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
    units = {name: (size / metres_per_unit, 0.0) for name, size in metres.items()}
    spellings = dict.fromkeys(("meter", "meters", "metre", "metres"), "m")
    spellings |= {"inch": "in", "inches": "in", "kgm2": "mm", "mmday": "mm", "mmd": "mm"}
    spellings |= dict.fromkeys((a + b for a in ("mm", "kgm2") for b in _PER_HOUR), "mm")
    return units | {spelling: units[name] for spelling, name in spellings.items()}


_CELSIUS: _Units = {
    **dict.fromkeys(("c", "degc", "celsius"), (1.0, 0.0)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
    **dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
}
_FRACTION: _Units = {"fraction": (1.0, 0.0), "1": (1.0, 0.0), "percent": (0.01, 0.0)}


@dataclass(frozen=True)
class Column:
    name: str  # in the archive
    unit: str  # the archive's, and what a heading without unit means
    units: _Units
    low: float
    high: float
    aliases: str  # other headings, in lower case and without separators


COLUMNS = (
    Column("mp1rms", "m", _lengths(1), 0, float("inf"), "rawmp1rms mp1 mp12 mp12rms"),
    Column(
        "temperature_mean", "°C", _CELSIUS, -90, 60,
        "temperature temp tavg tmean tempavg tempmean meantemperature airtemperature t2m "
        "nldastempavg",
    ),
    Column(
        "temperature_min", "°C", _CELSIUS, -95, 60,
        "tmin tempmin mintemp mintemperature minimumtemperature t2mmin nldastempmin",
    ),
    Column(
        "temperature_max", "°C", _CELSIUS, -90, 65,
        "tmax tempmax maxtemp maxtemperature maximumtemperature t2mmax nldastempmax",
    ),
    Column(
        "precipitation", "mm", _lengths(0.001), 0, 2000,
        "precip prcp ppt rain rainfall prectotcorr nldasprecip",
    ),
    Column("station_temperature_mean", "°C", _CELSIUS, -100, 100, "sensortempavg"),
    Column("station_temperature_min", "°C", _CELSIUS, -100, 100, "sensortempmin"),
    Column("station_temperature_max", "°C", _CELSIUS, -100, 100, "sensortempmax"),
    Column("station_precipitation", "mm", _lengths(0.001), 0, 10_000, "sensorprecip gauge"),
    Column("soil_temperature", "°C", _CELSIUS, -70, 80, "soiltemp tsoil"),
    # Depth from GPS is a difference of heights, and can fall a little below zero.
    Column("snow_depth", "m", _lengths(1), -0.5, 12, "snow snwd"),
    Column("snow_water_equivalent", "mm", _lengths(0.001), -100, 10_000, "swe wteq"),
    Column("snow_cover", "fraction", _FRACTION, 0, 1, "snowfraction fsc"),
    Column("snow_map", "fraction", _FRACTION, 0, 1, ""),
    Column("model_snow_cover", "fraction", _FRACTION, 0, 1, ""),
    Column("model_snow_depth", "m", _lengths(1), 0, 12, ""),
    Column("imported_height", "m", _lengths(1), 0.01, 1000, "reflectorheight"),
    Column("ndvi", "1", _FRACTION, -1, 1, ""),
)  # fmt: skip

_BY_HEADING = {
    heading: column
    for column in COLUMNS
    for heading in (column.name.replace("_", ""), *column.aliases.split())
}


def squeezed(text: str) -> str:
    """Lower case letters and digits only, so that spellings of a heading or unit compare equal."""
    return re.sub(r"[^a-z0-9]", "", text.lower().replace("%", "percent").replace("²", "2"))


def in_archive_unit(name: str, values: Floats, unit: str) -> Floats:
    """A service's values of a variable. Impossible ones, fill values among them, become NaN."""
    column = next(column for column in COLUMNS if column.name == name)
    if squeezed(unit) not in column.units:
        raise ValueError(f"{unit!r} is no known unit of {name}")
    factor, offset = column.units[squeezed(unit)]
    converted = values * factor + offset
    return np.where((converted >= column.low) & (converted <= column.high), converted, np.nan)


def is_bare_heading(heading: str) -> bool:
    """Whether it names a known column, and no unit."""
    return squeezed(heading) in _BY_HEADING


def match_heading(heading: str) -> tuple[Column, float, float] | None:
    """The column, factor and offset for `precip (in)`, `precip [in]` or `precip_in`.

    None for a heading that names no known column; ValueError for an unknown unit.
    """
    heading = heading[:100]
    if bracketed := re.fullmatch(r"(.*?)[(\[](?:unit *=)?(.*)[)\]]", heading.strip()):
        name, unit = bracketed.groups()
    elif squeezed(heading) in _BY_HEADING:
        name, unit = heading, ""
    else:
        suffixed = re.fullmatch(r"(.*?)[_ /]+((?:deg[_ ]?)?[^_ /]+)", heading.strip())
        name, unit = suffixed.groups() if suffixed else ("", "")
    column = _BY_HEADING.get(squeezed(name))
    # RH is usually the relative humidity. Only a unit of length makes it the reflector height.
    if squeezed(name) == "rh" and squeezed(unit) in ("m", "cm", "mm"):
        column = _BY_HEADING["reflectorheight"]
    if column is None:
        return None
    if not squeezed(unit):
        return column, 1.0, 0.0
    if squeezed(unit) in column.units:
        return column, *column.units[squeezed(unit)]
    if bracketed:
        raise ValueError(f"unknown unit {unit!r} in {heading!r}; {column.unit} would do")
    return None  # a suffix such as _std or _flag makes it another quantity

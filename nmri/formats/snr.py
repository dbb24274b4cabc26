"""gnssrefl's text files: a day of SNR, and a station's daily reflector heights."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Dates, Floats, Ints
from nmri.core.constants import DAY_SECONDS
from nmri.core.gpstime import full_year
from nmri.core.systems import NUMBERS_PER_SYSTEM, offset_of
from nmri.formats.compression import expand
from nmri.formats.delimited import decode_text
from nmri.formats.identify import Kind, kind_of
from nmri.formats.number_rows import dates_of, day_of, read_numbers, require

# Satellite, elevation, azimuth, seconds, elevation rate, S6, S1, S2, S5, S7, S8
_SIGNAL_COLUMNS = {
    "G": {"L1": 6, "L2": 7, "L5": 8},
    "R": {"L1": 6, "L2": 7},
    "E": {"E1": 6, "E5a": 8, "E5b": 9, "E5": 10, "E6": 5},
    "C": {"B1I": 7, "B1C": 6, "B2a": 8, "B2b": 9, "B2": 10, "B3": 5},
}
_LIMITS = (
    ("satellite", 1, 999),
    ("elevation", -90, 90),
    ("azimuth", -360, 360),
    ("second of the day", -DAY_SECONDS, 2 * DAY_SECONDS),
)
_MAX_DB = 100
_LAST_BEIDOU_2, _BEIDOU_2_UNTIL = 18, date(2026, 1, 1)  # its numbers go to new satellites later
_NAME = re.compile(r"(\w{4})(\d{3})0(?:\.(\d\d))?\.snr", re.ASCII | re.IGNORECASE)


class SnrRows(NamedTuple):
    """The rows of one system."""

    satellite: Ints  # its number within the system
    elevation: Floats  # °
    azimuth: Floats  # °
    seconds: Floats  # of the day
    snr_db: dict[str, Floats]  # by signal; NaN where there is none


class SnrTable(NamedTuple):
    station: str  # by the file's name; empty if that is not of the usual form
    day: date | None
    systems: dict[str, SnrRows]  # each that was asked for, though it may have no rows
    warnings: list[str]


def read_snr_table(data: bytes, file: str, systems: str = "G") -> SnrTable:
    table, lines, warnings = read_numbers(data, file, "an SNR file", least_columns=7)
    for column, (what, low, high) in enumerate(_LIMITS):
        require(
            ~((table[:, column] >= low) & (table[:, column] <= high)),
            table[:, column],
            what,
            lines,
            file,
        )
    (station, day), found = snr_name(file), {}
    for system in systems:
        number, signals = table[:, 0].astype(np.int64) - offset_of(system), {}
        own = (number >= 1) & (number < NUMBERS_PER_SYSTEM)
        for signal, column in _SIGNAL_COLUMNS[system].items():
            if column < table.shape[1]:
                values = table[:, column]
                require(own & (values > _MAX_DB), values, f"{signal} SNR in dB-Hz", lines, file)
                signals[signal] = np.where(values[own] > 0, values[own], np.nan)
        if system == "C" and _has_b1i_as_s1(number[own], signals, day):
            signals["B1I"] = signals.pop("B1C")
        found[system] = SnrRows(number[own], table[own, 1], table[own, 2], table[own, 3], signals)
    return SnrTable(station, day, found, warnings)


def _has_b1i_as_s1(satellite: Ints, signals: dict[str, Floats], day: date | None) -> bool:
    """A file from RINEX 3.02 does. That shows at BeiDou-2's satellites, which send no B1C."""
    if (day and day >= _BEIDOU_2_UNTIL) or not np.isnan(signals.get("B1I", np.nan)).all():
        return False
    return not np.isnan(signals["B1C"][satellite <= _LAST_BEIDOU_2]).all()


def snr_name(file: str) -> tuple[str, date | None]:
    """The station and day in gnssrefl's name for an SNR file, as far as it tells them."""
    name = _NAME.match(re.split(r"[/\\]", file)[-1])
    day = day_of(full_year(int(name[3])), int(name[2])) if name and name[3] else None
    return name[1].upper() if name else "", day


def holds_daily_heights(data: bytes, file: str) -> bool:
    """Its rows begin with a year, and an SNR file's with a satellite."""
    if kind_of(expand(data, file).data) is not Kind.OTHER:
        return False
    first = re.search(r'^[ \t"]*(\d+)', decode_text(data, file), re.MULTILINE)
    return bool(first and len(first[1]) == 4)


def station_of_heights(file: str) -> str:
    """By gnssrefl's name for the file; empty for any other."""
    name = re.match(r"(\w{4})_daily", re.split(r"[/\\]", file)[-1], re.ASCII | re.IGNORECASE)
    return name[1].upper() if name else ""


def read_daily_heights(data: bytes, file: str) -> tuple[Dates, Floats, list[str]]:
    """From rows that begin with year, day of the year and height [m]. Also gives warnings."""
    table, lines, warnings = read_numbers(data, file, "a file of daily heights", least_columns=3)
    dates, firsts = dates_of(table, lines, file)
    require((table[:, 2] <= 0) | (table[:, 2] > 1000), table[:, 2], "height", lines, file)
    return dates, table[firsts, 2], warnings

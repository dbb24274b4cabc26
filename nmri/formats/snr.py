"""gnssrefl's text files: a day of SNR, and a station's daily reflector heights."""

import io
import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Dates, Floats, Ints
from nmri.core.constants import DAY_SECONDS
from nmri.core.gpstime import full_year
from nmri.core.systems import NUMBERS_PER_SYSTEM, offset_of
from nmri.errors import InputError
from nmri.formats.compression import expand
from nmri.formats.delimited import decode_text
from nmri.formats.identify import Kind, kind_of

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
_COMMENT = re.compile(r"^[ \t]*[%#].*", re.MULTILINE)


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
    table, lines, warnings = _numbers(data, file, "an SNR file", least_columns=7)
    for column, (what, low, high) in enumerate(_LIMITS):
        _require(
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
                _require(own & (values > _MAX_DB), values, f"{signal} SNR in dB-Hz", lines, file)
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
    day = _day(full_year(int(name[3])), int(name[2])) if name and name[3] else None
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
    table, lines, warnings = _numbers(data, file, "a file of daily heights", least_columns=3)
    days = [_day(year, day) for year, day in table[:, :2].tolist()]
    _require(np.array([day is None for day in days]), table[:, 1], "day of that year", lines, file)
    _require((table[:, 2] <= 0) | (table[:, 2] > 1000), table[:, 2], "height", lines, file)
    dates, firsts = np.unique(np.array(days, "datetime64[D]"), return_index=True)
    if dates.size < len(days):
        again = np.setdiff1d(range(len(days)), firsts)[0]
        raise InputError(file, f"{days[again]} comes twice; give daily means", lines[again])
    return dates, table[firsts, 2], warnings


def _day(year: float, day: float) -> date | None:
    if not (1980 <= year <= 2100 and 1 <= day <= 366):
        return None
    found = date(int(year), 1, 1) + timedelta(days=int(day) - 1)
    return found if found.year == year else None


def _require(is_wrong: Array, values: Floats, name: str, lines: "_Lines", file: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(file, f"{values[row]:g} is no {name}", lines[row])


class _Lines:
    """Each row's line number, which is worked out only for an error."""

    def __init__(self, text: str) -> None:
        self._text = text

    def rows(self) -> list[tuple[int, list[str]]]:
        lines = enumerate(self._text.split("\n"), 1)
        return [(number, line.split()) for number, line in lines if line.strip()]

    def __getitem__(self, row: int) -> int:
        return self.rows()[row][0]


def _numbers(
    data: bytes, file: str, kind: str, least_columns: int
) -> tuple[Floats, _Lines, list[str]]:
    text, warnings = _plain(decode_text(data, file)), []
    *_, before, last = ["", *text.rsplit("\n", 2)]
    if last.strip() and len(last.split()) < len(before.split()):
        text = text.removesuffix(last)
        warnings.append(f"{file}: it is cut off; its last line is left out")
    if not text.strip():
        raise InputError(file, "there is no row of numbers")
    lines = _Lines(text)
    try:
        table = np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
    except ValueError:
        raise _first_fault(lines, file, kind) from None
    if table.shape[1] < least_columns:
        cause = f"{table.shape[1]} columns, and {kind} has at least {least_columns}"
        raise InputError(file, cause, lines[0])
    return table, lines, warnings


def _plain(text: str) -> str:
    """Numbers between blanks, whatever a spreadsheet or an editor has made of them."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "%" in text or "#" in text:
        text = _COMMENT.sub("", text)
    if "," in text:  # a decimal comma, unless points or no other separator are there
        is_decimal = "." not in text and bool(re.search(r"\d[; \t]+-?\d", text))
        text = text.replace(",", "." if is_decimal else " ")
    text = text.replace(";", " ").replace('"', " ").replace("\xa0", " ")
    return re.sub(r"\A(\s*)(sat|prn|year)\w*\b.*", r"\1", text, count=1, flags=re.IGNORECASE)


def _first_fault(lines: _Lines, file: str, kind: str) -> InputError:
    rows = lines.rows()
    for number, cells in rows:
        for cell in cells:
            try:
                float(cell)
            except ValueError:
                return InputError(
                    file,
                    f"{cell[:30]!r} is no number, so this is not {kind}"
                    if number == rows[0][0]
                    else f"{cell[:30]!r} is no number",
                    number,
                )
        if len(cells) != len(rows[0][1]):
            return InputError(file, f"{len(cells)} columns after {len(rows[0][1])} above", number)
    return InputError(file, f"this is not {kind}")

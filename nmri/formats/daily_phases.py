"""gnssrefl's file of a station's daily phase and amplitude, from which soil moisture follows."""

import re
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Dates, Floats
from nmri.errors import InputError
from nmri.formats.cells import NUMBER
from nmri.formats.columns import FILL_VALUES, MISSING_WORDS, squeezed
from nmri.formats.compression import expand
from nmri.formats.identify import Kind, kind_of
from nmri.formats.number_rows import Lines, dates_of, read_numbers, require
from nmri.formats.sheets import Page, read_pages
from nmri.formats.workbooks import is_workbook

_MAX_AMPLITUDE = 2.0
_COLUMNS = "year", "doy", "ph", "phsig", "norma"  # in gnssrefl's order
_HEADER = re.compile(rb"^(?=.*\byear\b)(?=.*\bnorm[ _]?a).*", re.IGNORECASE | re.MULTILINE)
_HEADER_OF_ARCS = re.compile(rb"^[ \t\"%#]*year\W+doy\W+hour\W+phase", re.IGNORECASE | re.MULTILINE)
_NAME = re.compile(r"(?:(\w{4})_)?phase(?:_[\w+]+)?\.(?:txt|csv)", re.ASCII | re.IGNORECASE)
_NO_DAY = re.compile(r"\s*[%#]|\D*$|\W*(total|sum|mean|average)", re.IGNORECASE)
_Rows = tuple[Floats, Lines, list[str]]


class DailyPhases(NamedTuple):
    file: str
    station: str  # by the file's name; empty if that is not of the usual form
    dates: Dates
    phase: Floats  # °
    scatter: Floats  # °, between the day's tracks
    amplitude: Floats  # as a share of each track's highest
    warnings: list[str]


def read_daily_phases(data: bytes, file: str) -> DailyPhases | None:
    """Return the file's days, or None if neither its header nor its name is that of such a file.

    Unless a header says otherwise, its rows begin with the year, the day of the year, the phase,
    its scatter and the amplitude.
    """
    name = _NAME.match(re.split(r"[/\\]", file)[-1])
    if not is_workbook(data, file):
        text = expand(data, file).data
        if kind_of(text) is not Kind.OTHER:
            return None
        if _HEADER_OF_ARCS.search(text[:4096]):
            cause = "it has the phase of each arc; give gnssrefl's daily phases, or the SNR files"
            raise InputError(file, cause)
        if not (name or b"norm" in text[:8192].replace(b"\0", b"").lower()):  # UTF-16 has zeros
            return None
    found = [rows for page in read_pages(data, file) if (rows := _by_heading(page))]
    if len(found) > 1:
        raise InputError(file, "several sheets hold phases; put them on one, or hide the others")
    if not (found or name):
        return None
    table, lines, warnings = (
        found[0] if found else read_numbers(data, file, "a file of daily phases", least_columns=5)
    )
    dates, firsts = dates_of(table, lines, file)
    values = np.where(np.isin(table[:, 2:5], list(FILL_VALUES)), np.nan, table[:, 2:5])
    phase, scatter, amplitude = values.T
    require(abs(phase) > 360, phase, "phase in degrees", lines, file)
    require((scatter < 0) | (scatter > 360), scatter, "scatter of the phase", lines, file)
    is_wrong = (amplitude <= 0) | (amplitude > _MAX_AMPLITUDE)
    require(is_wrong, amplitude, "normalised amplitude, which is near 1", lines, file)
    station = name[1].upper() if name and name[1] else ""
    phase, scatter, amplitude = values[firsts].T
    return DailyPhases(file, station, dates, phase, scatter, amplitude, warnings)


def _by_heading(page: Page) -> _Rows | None:
    """The `_COLUMNS` of a page whose header names them. A lacking scatter is NaN."""
    if not (header := _HEADER.search(page.text[:8192])):
        return None
    headings = [squeezed(cell) for cell in _cells(header[0].decode(errors="ignore").lstrip("%# "))]
    headings = ["ph" if heading == "phase" else heading for heading in headings]
    if not set(_COLUMNS) - {"phsig"} <= set(headings):
        return None
    above = page.text.count(b"\n", 0, header.end()) + 1
    text = page.text.decode().split("\n")
    text = ["" if n < above or _NO_DAY.match(line) else line for n, line in enumerate(text)]
    rows = [(number, _cells(line)) for number, line in enumerate(text, 1) if line]
    if not rows:
        raise InputError(page.file, "there is no row of numbers")
    warnings, width = [], len(rows[0][1])
    if len(rows[-1][1]) < width:
        warnings.append(f"{page.file}: it is cut off; its last line is left out")
        rows.pop()
    # A spreadsheet may give the header's "%" a column of its own, or the blank before each year.
    shifts = [s for s in (0, -1, 1) if _is_year(rows[0][1], headings.index("year") + s)] or [0]
    places = {name: headings.index(name) + shifts[0] for name in _COLUMNS if name in headings}
    table = np.full((len(rows), len(_COLUMNS)), np.nan)
    for row, (number, cells) in enumerate(rows):
        if len(cells) != width or width <= max(places.values()):
            raise InputError(page.file, f"{len(cells)} columns do not fit the header", number)
        for name, place in places.items():
            table[row, _COLUMNS.index(name)] = _number(cells[place], page.file, number)
    return table, Lines("\n".join(text)), warnings


def _cells(line: str) -> list[str]:
    separator = next((own for own in ";\t|" if own in line.strip(" ")), None)
    if not separator and "," in line and not re.search(r"\d\s+-?\d+,\d", line):
        separator = ","
    return [cell.strip().strip('"').strip() for cell in line.split(separator)]


def _is_year(cells: list[str], place: int) -> bool:
    return 0 <= place < len(cells) and bool(re.fullmatch(r"(19|20)\d\d([.,]0*)?", cells[place]))


def _number(cell: str, file: str, line: int) -> float:
    if cell.lower() in MISSING_WORDS:
        return np.nan
    if not re.fullmatch(NUMBER, text := cell.replace(",", ".")):
        raise InputError(file, f"{cell[:30]!r} is no number", line)
    return float(text)

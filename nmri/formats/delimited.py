"""Text tables as spreadsheets and people save them: encoding, separator, header and dates."""

import codecs
import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

from nmri.errors import InputError
from nmri.formats.compression import expand

_SEPARATORS = (",", ";", "\t", "|", " ")
_MAX_PREAMBLE_LINES = 200
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"


@dataclass(frozen=True)
class Sheet:
    preamble: list[str]  # the lines above the header
    header_line: int
    headings: list[str]
    rows: list[tuple[int, list[str]]]  # line number and cells, as many as there are headings
    separator: str


def decode_text(data: bytes, file: str) -> str:
    """The text of a file that may be compressed, in UTF-8, UTF-16 or a Windows code page."""
    expanded = expand(data, file)
    if expanded.cut_off:
        raise InputError(file, "the compressed stream is cut off")
    data = expanded.data
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    if data[:2].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_sheet(data: bytes, file: str, is_header: Callable[[list[str]], bool], needs: str) -> Sheet:
    """Split a table at the first line that `is_header`, which may be a `#` comment.

    `needs` says in words what such a line holds.
    """
    lines = re.split(r"\r\n|\r|\n", decode_text(data, file).rstrip("\x1a"))
    if not any(map(str.strip, lines)):
        raise InputError(file, "the file is empty")
    for index, line in enumerate(lines[:_MAX_PREAMBLE_LINES]):
        for separator in _SEPARATORS:
            headings = _cells(line.lstrip("#% "), separator)
            if is_header(headings):
                rows = _rows(lines, index + 1, separator, headings, file)
                return Sheet(lines[:index], index + 1, headings, rows, separator)
    raise InputError(file, f"found no header line with {needs}")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    if '"' not in line and separator != " ":
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _rows(
    lines: list[str], start: int, separator: str, headings: list[str], file: str
) -> list[tuple[int, list[str]]]:
    rows, width = [], len(headings)
    for number, line in enumerate(lines[start:], start + 1):
        cells = _cells(line, separator)
        if not any(cells) or cells[0].startswith("#") or cells == headings:
            continue
        # Between blanks, a missing cell would move the later ones into the wrong columns.
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            cause = f"{len(cells)} cells under {width} headings: {line.strip()[:60]!r}"
            raise InputError(file, cause, number)
        rows.append((number, (cells + [""] * width)[:width]))
    return rows


def parse_date(text: str) -> date:
    """A date that can be read in one way only. A time of day after it is dropped."""
    clock = r"(?:[T ]+\d{1,2}:\d\d.*)?"
    months = re.findall("[a-z]{3}", _MONTH)
    try:
        if match := re.fullmatch(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){clock}", text):
            return date(*map(int, match.groups()))
        if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
            return date(*map(int, match.groups()))
        if match := re.fullmatch(r"(\d{4})[-/:. ]?(\d{3})", text):
            return day_of_year(int(match[1]), int(match[2]))
        if match := re.fullmatch(rf"(\d\d?)\.(\d\d?)\.(\d{{4}}){clock}", text):
            return date(*map(int, reversed(match.groups())))
        if match := re.fullmatch(rf"(?i)(\d\d?)[- ]({_MONTH})[a-z]*[- ,]+(\d{{4}}){clock}", text):
            return date(int(match[3]), months.index(match[2].lower()) + 1, int(match[1]))
        if match := re.fullmatch(rf"(?i)({_MONTH})[a-z]*\.? (\d\d?),? (\d{{4}}){clock}", text):
            return date(int(match[3]), months.index(match[1].lower()) + 1, int(match[2]))
    except ValueError:
        raise ValueError(f"there is no date {text!r}") from None
    raise ValueError(f"cannot be sure of the date {text!r}; write dates as 2012-03-31")


def day_of_year(year: int, number: int) -> date:
    if not 1 <= number <= date(year, 12, 31).timetuple().tm_yday:
        raise ValueError(f"{year} has no day {number}")
    return date(year, 1, 1) + timedelta(days=number - 1)

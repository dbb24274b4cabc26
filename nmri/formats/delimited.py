"""Text as spreadsheets and people save it: its encoding, and the quotation marks in its rows."""

import csv
import re
from functools import cache

from nmri.core.limits import MAX_TEXT_BYTES
from nmri.errors import InputError
from nmri.formats.compression import expand

_MAX_QUOTED_BYTES = 100_000  # of a row that runs over several lines


def decode_text(data: bytes, file: str) -> str:
    """The text of a file that may be compressed, in UTF-8, UTF-16 or a Windows code page."""
    return as_utf8(data, file, MAX_TEXT_BYTES).decode()


def as_utf8(data: bytes, file: str, limit: int) -> bytes:
    """The text that `decode_text` gives, as bytes, so that a large table need not be copied."""
    expanded = expand(data, file, limit)
    if expanded.cut_off:
        raise InputError(file, "the compressed stream is cut off")
    try:
        if not expanded.data.isascii():
            expanded.data.decode()
    except UnicodeDecodeError:
        return expanded.data.decode("cp1252", errors="replace").encode()
    return expanded.data


def row_at(text: bytes, start: int, separator: str) -> str:
    """The row that begins at `start`, in a text whose every line ends in LF.

    It is one line, unless a quoted cell holds line breaks, as RFC 4180 allows. A quotation mark
    that is never closed, or a ditto mark, must not swallow the rows below it: such a cell ends
    with its line.
    """
    line = text[start : text.index(b"\n", start)].decode()
    if '"' not in line:
        return line
    whole = _well_quoted_row(separator).match(text, start, start + _MAX_QUOTED_BYTES)
    if whole is None:
        return line
    row = whole[0].decode()
    return line if _has_stray_marks(row, separator) else row


@cache
def _well_quoted_row(separator: str) -> re.Pattern[bytes]:
    mark = re.escape(separator)
    padding = "" if separator == " " else " *+"
    cell = rf'(?: *+"(?:[^"]++|"")*+"{padding}|(?! *")[^{mark}\n]*+)'
    return re.compile(rf"{cell}(?:{mark}{cell})*+(?=\n)".encode())


def _has_stray_marks(row: str, separator: str) -> bool:
    """Whether a cell opens in the column where a later row has a ditto mark, or inches as `12"`."""
    lines = row.split("\n")
    first, last = (_plain_cells(line, separator) for line in (lines[0], lines[-1]))
    for opening, closing in zip(first[1:], last[1:], strict=False):
        if opening == closing == '"':
            return True
        if opening.startswith('"') and re.fullmatch(r'[\d.]*"', closing):
            return may_hide_rows(row, separator)
    return False


def may_hide_rows(row: str, separator: str) -> bool:
    """Whether a later line of a row begins as its first does, with a date or a station.

    Two stray quotation marks make one cell of all the rows between them.
    """
    first, *later = (_plain_cells(line, separator) for line in row.split("\n"))
    return any(
        len(cells) > 1 and re.search(r"\d", cells[0]) and _shape(cells[0]) == _shape(first[0])
        for cells in later
    )


def _plain_cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in line.split(None if separator == " " else separator)]


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell.strip('"')))


def split_cells(row: str, separator: str) -> list[str]:
    """The cells of one row, without their quotation marks and the blanks around them."""
    if separator == " ":
        row = row.strip()
    if '"' not in row and separator != " ":
        return [cell.strip() for cell in row.split(separator)]
    try:
        cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [row]
    return [cell.strip() for cell in cells]


def as_spreadsheet_text(text: str) -> str:
    """With an apostrophe before it, if a spreadsheet would run it as a formula."""
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r"))
    return "'" * is_formula + text

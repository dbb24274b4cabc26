"""Rows of numbers between blanks, which all of gnssrefl's text files are."""

import io
import re
from datetime import date, timedelta

import numpy as np

from nmri.core.arrays import Array, Dates, Floats, Ints
from nmri.errors import InputError
from nmri.formats.delimited import decode_text

_COMMENT = re.compile(r"^[ \t]*[%#].*", re.MULTILINE)


def day_of(year: float, day: float) -> date | None:
    if not (1980 <= year <= 2100 and 1 <= day <= 366):
        return None
    found = date(int(year), 1, 1) + timedelta(days=int(day) - 1)
    return found if found.year == year else None


def dates_of(table: Floats, lines: "Lines", file: str) -> tuple[Dates, Ints]:
    """Return the dates, in order, of rows that begin with year and day, and the row of each."""
    days = [day_of(year, day) for year, day in table[:, :2].tolist()]
    require(np.array([day is None for day in days]), table[:, 1], "day of that year", lines, file)
    dates, firsts = np.unique(np.array(days, "datetime64[D]"), return_index=True)
    if dates.size < len(days):
        again = np.setdiff1d(range(len(days)), firsts)[0]
        raise InputError(file, f"{days[again]} comes twice; give daily means", lines[again])
    return dates, firsts


def require(is_wrong: Array, values: Floats, name: str, lines: "Lines", file: str) -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(file, f"{values[row]:g} is no {name}", lines[row])


class Lines:
    """Each row's line number, which is worked out only for an error."""

    def __init__(self, text: str) -> None:
        self._text = text

    def rows(self) -> list[tuple[int, list[str]]]:
        lines = enumerate(self._text.split("\n"), 1)
        return [(number, line.split()) for number, line in lines if line.strip()]

    def __getitem__(self, row: int) -> int:
        return self.rows()[row][0]


def read_numbers(
    data: bytes, file: str, kind: str, least_columns: int
) -> tuple[Floats, Lines, list[str]]:
    text, warnings = _plain(decode_text(data, file)), []
    *_, before, last = ["", *text.rsplit("\n", 2)]
    if last.strip() and len(last.split()) < len(before.split()):
        text = text.removesuffix(last)
        warnings.append(f"{file}: it is cut off; its last line is left out")
    if not text.strip():
        raise InputError(file, "there is no row of numbers")
    lines = Lines(text)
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


def _first_fault(lines: Lines, file: str, kind: str) -> InputError:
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

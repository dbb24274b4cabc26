"""Finding the table in a text file or a workbook: its header, separator and rows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from nmri.core.limits import MAX_COLUMNS, MAX_TABLE_BYTES, MAX_TABLE_LINES
from nmri.errors import InputError
from nmri.formats.delimited import as_utf8, row_at, split_cells
from nmri.formats.workbooks import is_workbook, worksheet_texts

if TYPE_CHECKING:
    from nmri.formats.splitting import Block, Splitter

_SEPARATORS = (",", ";", "\t", "|", " ")
_MAX_PREAMBLE_LINES = 200
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average)\b:?", re.IGNORECASE)
_NO_UNIT = re.compile(r"[-–]*|[(\[].*[)\]]|n/?a|none|units?:?|text|string|code|id", re.IGNORECASE)
HeaderTest = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Page:
    """A text file, or one sheet of a workbook with a line for each of its rows."""

    file: str  # as messages name it, with the sheet's title
    title: str  # empty for a text file
    text: bytes  # in UTF-8, with LF at the end of every line


@dataclass(frozen=True)
class Sheet:
    file: str  # as messages name it, with the sheet's title
    title: str
    preamble: list[str]  # the lines above the header
    header_line: int
    headings: list[str]
    remark: list[str]  # the cells of a comment right below the header, which may hold units
    splitter: "Splitter"
    lines_above: int  # the lines that come before the rows

    def blocks(self) -> Iterator["Block"]:
        """The rows in blocks of columns, without a last row of totals."""
        blocks = self.splitter.blocks(self.lines_above)
        if (last := next(blocks, None)) is None:
            return
        for block in blocks:
            yield last
            last = block
        label = last.columns[0].text(-1)
        if _TOTALS.fullmatch(label) and len(label) != 4:  # MEAN may be a station's code
            last = last.only(np.asarray(last.lines < last.lines[-1]))
        if last.lines.size:
            yield last

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells, as many as there are headings. For short tables."""
        for block in self.blocks():
            columns = [column.to_list() for column in block.columns]
            for line, *cells in zip(block.lines.tolist(), *columns, strict=True):
                yield line, cells

    def warnings(self) -> list[str]:
        """What is doubtful about the rows that have been read."""
        doubt = self.splitter.doubt
        return [f"{doubt}; it is taken as text"] if doubt else []

    def first_row(self) -> list[str]:
        """Its cells, or none if there are no rows."""
        block = next(self.splitter.blocks(self.lines_above), None)
        return block.row(0) if block else []

    def below_first_row(self) -> "Sheet":
        """The sheet with its first row taken as part of the header, as a row of units is."""
        line = int(next(self.splitter.blocks(self.lines_above)).lines[0])
        return replace(self, header_line=line, lines_above=self.splitter.last_line_of_row(line))


def is_unitless(cell: str) -> bool:
    """Whether a row of units might have this under a column of text."""
    return bool(_NO_UNIT.fullmatch(cell))


def read_pages(data: bytes, file: str) -> list[Page]:
    """A workbook's visible sheets, or the one page of a text file, which may be compressed."""
    if is_workbook(data, file):
        return [
            Page(f"{file}, sheet {title!r}", title, text)
            for title, text in worksheet_texts(data, file).items()
        ]
    text = as_utf8(data, file, MAX_TABLE_BYTES).rstrip(b"\x1a")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if text.count(b"\n") > MAX_TABLE_LINES:
        raise InputError(file, f"more than the limit of {MAX_TABLE_LINES:,} lines; split it")
    return [Page(file, "", text if text.endswith(b"\n") else text + b"\n")]


def find_sheets(
    pages: list[Page], is_header: HeaderTest, keeps_errors: bool = False
) -> list[Sheet]:
    """The pages that have a line that `is_header`, which may be a `#` comment, split there.

    With `keeps_errors`, a row that begins with `#N/A` or the like is no comment.
    """
    found = [_sheet(page, is_header, keeps_errors) for page in pages]
    return [sheet for sheet in found if sheet is not None]


def read_sheets(
    data: bytes, file: str, is_header: HeaderTest, needs: str, keeps_errors: bool = False
) -> list[Sheet]:
    """The file's tables, of which there is at least one. `needs` says what a header holds."""
    pages = read_pages(data, file)
    if sheets := find_sheets(pages, is_header, keeps_errors):
        return sheets
    if is_workbook(data, file):
        raise InputError(file, f"on its visible sheets, found no header line with {needs}")
    if pages[0].text.isspace():
        raise InputError(file, "the file is empty")
    raise InputError(file, f"found no header line with {needs}")


def the_only(sheets: list[Sheet], file: str) -> Sheet:
    """Taking the first of several would leave out the others in silence."""
    if len(sheets) > 1:
        cause = f"the sheets {sheets[0].title!r} and {sheets[1].title!r} both hold such a table"
        raise InputError(file, f"{cause}; put the rows on one sheet, or hide the others")
    return sheets[0]


def _sheet(page: Page, is_header: HeaderTest, keeps_errors: bool) -> Sheet | None:
    # pyarrow is slow to import, and many commands that import this module read no table.
    from nmri.formats.splitting import Splitter

    # In a workbook, a comma or a blank is part of its cell.
    separators = ("\t",) if page.title else _SEPARATORS
    text, start, preamble = page.text, 0, list[str]()
    while start < len(text) and len(preamble) < _MAX_PREAMBLE_LINES:
        end = text.index(b"\n", start)
        line = text[start : min(end, start + 400 * MAX_COLUMNS)].decode(errors="ignore")
        indent = len(line) - len(line.lstrip("#% "))
        for separator in separators:
            row = row_at(text, start + indent, separator) if '"' in line else line[indent:]
            cells = split_cells(row[: 100 * MAX_COLUMNS], separator)
            headings = [cell.replace("\n", " ") for cell in cells]
            if not is_header(headings):
                continue
            number = len(preamble) + 1
            if len(headings) > MAX_COLUMNS:
                raise InputError(page.file, f"more than the limit of {MAX_COLUMNS} columns", number)
            remark = _remark(text, start + indent + len(row.encode()) + 1, separator)
            splitter = Splitter(text, page.file, separator, cells, keeps_errors)
            lines_above = number + row.count("\n")
            return Sheet(
                page.file, page.title, preamble, number, headings, remark, splitter, lines_above
            )
        preamble.append(line)
        start = end + 1
    return None


def _remark(text: bytes, start: int, separator: str) -> list[str]:
    if not text.startswith(b"#", start):
        return []
    return split_cells(row_at(text, start + 1, separator), separator)

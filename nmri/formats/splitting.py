"""Splitting the text below a header into columns, a block of rows at a time.

pyarrow's parser does the splitting. It wants rows of one width with orderly quotation marks, and
it does not tell which line a row came from. So each block is first brought into that form, while
the number of each row's line is kept.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nmri.core.arrays import Array, Bools, Ints
from nmri.core.limits import MAX_ROW_BYTES, too_large
from nmri.errors import InputError
from nmri.formats.cells import Cells, Int32s, Texts, to_numpy
from nmri.formats.delimited import may_hide_rows, row_at, split_cells

# These bound the memory that a block takes, whether its rows are long or mostly left empty.
_BLOCK_BYTES, _BLOCK_CELLS = 8 << 20, 4_000_000
_QUOTE, _LINE_END = ord('"'), ord("\n")
_ERROR_VALUE = r"^#(N/A|[A-Z/0]+[!?])"  # a spreadsheet's #VALUE!, for one


@dataclass(frozen=True)
class Block:
    lines: Int32s  # the number of the line that each row begins on
    columns: list[Cells]

    def only(self, rows: Bools) -> "Block":
        if rows.all():
            return self
        return Block(self.lines[rows], [column.only(rows) for column in self.columns])

    def row(self, index: int) -> list[str]:
        return [column.text(index) for column in self.columns]


class Splitter:
    """The rows of a text in UTF-8 whose every line ends in LF."""

    def __init__(
        self, text: bytes, file: str, separator: str, headings: list[str], keeps_errors: bool
    ) -> None:
        """With `keeps_errors`, a row that begins with `#N/A` or the like is no comment."""
        self._text, self._file, self._separator = text, file, separator
        self._headings, self._keeps_errors = headings, keeps_errors
        # The first of the rows read so far that may have swallowed others, for a warning.
        self.doubt: InputError | None = None
        self._starts = _line_starts(text)
        self._lines = pa.Array.from_buffers(
            pa.large_string(),
            self._starts.size - 1,
            [None, pa.py_buffer(self._starts), pa.py_buffer(text)],
        )

    def blocks(self, first: int) -> Iterator[Block]:
        """The rows after the first `first` lines, but for empty ones, comments and headers."""
        while first < len(self._lines):
            by_bytes = int(np.searchsorted(self._starts, self._starts[first] + _BLOCK_BYTES))
            stop = min(by_bytes, first + _BLOCK_CELLS // len(self._headings), len(self._lines))
            # A block ends with the line that fills it, so only that one can be so long.
            if (size := int(self._starts[stop] - self._starts[stop - 1])) > MAX_ROW_BYTES:
                raise InputError(self._file, too_large(size, MAX_ROW_BYTES), stop)
            rows, lines, first = self._rows(first, stop)
            block = self._split(rows, lines)
            if block.lines.size:
                yield block

    def last_line_of_row(self, line: int) -> int:
        return line + self._row_on(line).count("\n")

    def _row_on(self, line: int) -> str:
        return row_at(self._text, int(self._starts[line - 1]), self._separator)

    def _rows(self, first: int, stop: int) -> tuple[Texts, Int32s, int]:
        """The rows that begin on some lines, their line numbers, and where the next row begins."""
        rows, lines = self._lines[first:stop], np.arange(first + 1, stop + 1, dtype=np.int32)
        if self._text.find(b'"', self._starts[first], self._starts[stop]) < 0:
            return self._trimmed(rows), lines, stop
        mark = f"\\x{ord(self._separator):02x}"
        cell = f'("([^"]|"")*"|[^"{mark}]*)'
        is_orderly = to_numpy(pc.match_substring_regex(rows, f"^{cell}({mark}{cell})*\n$"))
        begins_row, rewritten = np.ones(len(rows), bool), []
        for index in np.flatnonzero(~is_orderly).tolist():
            if not begins_row[index]:
                continue
            row = self._row_on(int(lines[index]))
            cells = split_cells(row, self._separator)
            # A quotation mark in a comment opens nothing.
            end = index + 1 if row.lstrip(" ").startswith("#") else index + 1 + row.count("\n")
            begins_row[index + 1 : end] = False
            stop = max(stop, first + end)
            if end > index + 1 and not self.doubt and may_hide_rows(row, self._separator):
                cause = f"a quoted cell runs to line {first + end} and holds what looks like a row"
                self.doubt = InputError(self._file, cause, int(lines[index]))
            rewritten.append(self._joined(cells))
        rows = _replaced(rows, begins_row & ~is_orderly, rewritten).filter(begins_row)
        return self._trimmed(rows), lines[begins_row], stop

    def _trimmed(self, rows: Texts) -> Texts:
        """Without line ends and the empty cells before them."""
        if self._separator == " ":
            return pc.utf8_trim_whitespace(rows)
        return pc.ascii_rtrim(rows, self._separator + " \n")

    def _joined(self, cells: list[str]) -> str:
        return self._separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)

    def _split(self, rows: Texts, lines: Int32s) -> Block:
        width = len(self._headings)
        characters, ends, counts = _measured(rows, self._separator)
        misfits = counts > width
        if self._separator == " ":
            # Between blanks, a missing cell would move the later ones into the wrong columns.
            misfits |= (counts < width) & (np.diff(ends, prepend=-1) > 1)
        if misfits.any():
            fitted = [self._fitted(rows[i].as_py(), int(lines[i])) for i in np.flatnonzero(misfits)]
            characters, ends, counts = _measured(_replaced(rows, misfits, fitted), self._separator)
        if (counts < width).any():
            lacking = np.repeat(ends, width - counts)
            characters = np.insert(characters, lacking, ord(self._separator))
        block = Block(lines, _parsed(characters, self._separator, width))
        return block.only(~self._says_nothing(block))

    def _fitted(self, row: str, line: int) -> str:
        """A row of the wrong width is refused, unless it is a comment or the excess is empty."""
        cells, width = split_cells(row, self._separator), len(self._headings)
        if not any(cells):
            return ""
        if cells[0].startswith("#") and not (
            self._keeps_errors and re.match(_ERROR_VALUE, cells[0])
        ):
            return ""
        if any(cells[width:]) or (self._separator == " " and len(cells) < width):
            written = self._row_on(line)
            count = len(split_cells(written, self._separator))
            cause = f"{count} cells under {width} headings: {written.strip()[:60]!r}"
            raise InputError(self._file, cause, line)
        return self._joined(cells[:width])

    def _says_nothing(self, block: Block) -> Bools:
        """Empty rows, comments, and the header again where tables were joined."""
        is_comment = block.columns[0].match("^#")
        if self._keeps_errors:
            is_comment &= ~block.columns[0].match(_ERROR_VALUE)
        is_empty = _rows_equal(block, [""] * len(self._headings))
        return is_comment | is_empty | _rows_equal(block, self._headings)


def _rows_equal(block: Block, cells: list[str]) -> Bools:
    equal = np.ones(block.lines.size, bool)
    for column, cell in zip(block.columns, cells, strict=True):
        if equal.any():
            equal &= column.equal(cell)
    return equal


def _line_starts(text: bytes) -> Ints:
    characters = np.frombuffer(text, np.uint8)
    starts = [
        np.flatnonzero(characters[offset : offset + _BLOCK_BYTES] == _LINE_END) + (offset + 1)
        for offset in range(0, len(text), _BLOCK_BYTES)
    ]
    return np.concatenate([np.zeros(1, np.int64), *starts])


def _replaced(rows: Texts, chosen: Bools, others: list[str]) -> Texts:
    return pc.replace_with_mask(rows, pa.array(chosen), pa.array(others, rows.type))


def _measured(rows: Texts, separator: str) -> tuple[Array, Ints, Ints]:
    """Orderly rows as the bytes of one text, the place of each row's end, and its cell count."""
    nothing, line_end = pa.scalar("", rows.type), pa.scalar("\n", rows.type)
    _, offsets, data = pc.binary_join_element_wise(rows, nothing, line_end).buffers()
    ends = np.frombuffer(offsets, np.int64, len(rows) + 1)[1:] - 1
    characters = np.frombuffer(data, np.uint8, ends[-1] + 1)
    separates = characters == ord(separator)
    if (is_quote := characters == _QUOTE).any():
        separates &= ~np.logical_xor.accumulate(is_quote)  # true from an opening mark onwards
    if separator == " ":  # several blanks count as one
        repeats = np.flatnonzero(separates[1:] & separates[:-1])
        characters, separates = np.delete(characters, repeats), np.delete(separates, repeats)
        ends = ends - np.searchsorted(repeats, ends)
    counts = np.diff(np.searchsorted(np.flatnonzero(separates), ends), prepend=0) + 1
    return characters, ends, counts


def _parsed(characters: Array, separator: str, width: int) -> list[Cells]:
    names = [str(index) for index in range(width)]
    # The parser would drop a byte order mark at the very start, so it gets a line to skip.
    text = b"\n" + characters.tobytes()
    table = csv.read_csv(
        pa.py_buffer(text),
        csv.ReadOptions(column_names=names, skip_rows=1, block_size=len(text), use_threads=False),
        csv.ParseOptions(delimiter=separator, newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
        ),
    )
    columns = [column.combine_chunks() for column in table.columns]
    return [
        Cells(pc.utf8_trim_whitespace(column.dictionary), column.indices.to_numpy())
        for column in columns
    ]

"""RINEX 2, 3 and 4 observations, plain or Hatanaka, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmri.arrays import Floats, Ints
from nmri.errors import InputError
from nmri.formats import rinex_kernels as kernels
from nmri.formats.rinex_header import Header, read_header, with_records

_CAUSES = {
    kernels.BAD_EPOCH: "an epoch line was expected",
    kernels.BAD_SATELLITE: "a satellite's name is malformed",
    kernels.BAD_NUMBER: "an observation is not a number",
    kernels.NO_ARC: "a Hatanaka difference has no starting value, so lines are missing above it",
}


@dataclass(frozen=True)
class Observations:
    """One row for each epoch and satellite, in the file's order."""

    header: Header  # as at the start of the file
    types: tuple[str, ...]
    time: Floats  # GPS time [s]
    prn: Ints
    values: Floats  # row × type, in RINEX's units; NaN where blank or zero
    cut_off_line: int | None  # the epoch that the file stops inside of, which is left out

    def column(self, observation_type: str) -> Floats:
        return self.values[:, self.types.index(observation_type)]


def read_observations(
    text: bytes, file: str, types: Sequence[str], system: str = "G"
) -> Observations:
    """Decode the given observation types of one system from an expanded file.

    A type that the file does not have is a column of NaN.
    """
    first_header, offset = read_header(text, file)
    header, long_form = first_header, first_header.version >= 3
    text, has_stub = _whole_lines(text, header)
    buffer = np.frombuffer(text, np.uint8)
    capacity = int(np.count_nonzero(buffer == ord("\n")))
    time, prn = np.empty(capacity), np.empty(capacity, np.int64)
    values = np.empty((capacity, len(types)))
    slots = np.full(128, -1, np.int64)
    slots[ord(system)] = 0
    kernel = kernels.read_hatanaka if header.hatanaka else kernels.read_plain

    rows = 0
    while True:
        declared = header.types.get(system, [])
        columns = [types.index(name) if name in types else -1 for name in declared]
        while columns and columns[-1] < 0:
            columns.pop()
        first_row = rows
        outcome, offset, rows = kernel(
            buffer,
            offset,
            long_form,
            slots,
            np.array([columns], np.int64),
            len(declared),
            time,
            prn,
            values,
            rows,
        )
        if header.scales:
            values[first_row:rows] /= [header.scale(system, name) for name in types]
        if outcome != kernels.EVENT:
            break
        records = _event_records(text, offset, long_form)
        if records is None:
            outcome = kernels.CUT_OFF
            break
        if b"TYPES" in text[records] or b"SCALE FACTOR" in text[records]:
            header = with_records(header, text[records], file, _line_at(text, records.start))
        offset = records.stop

    if outcome == kernels.CUT_OFF and not text[offset:].strip():
        outcome = kernels.END  # blank lines after the last epoch
    if outcome in _CAUSES:
        line = text[text.rfind(b"\n", 0, offset) + 1 : text.index(b"\n", offset)]
        shown = line[:60].decode("latin-1").rstrip()
        raise InputError(file, f"{_CAUSES[outcome]}: {shown!r}", _line_at(text, offset))
    cut_off_line = _line_at(text, offset) if has_stub or outcome == kernels.CUT_OFF else None
    return Observations(
        first_header, tuple(types), time[:rows], prn[:rows], values[:rows], cut_off_line
    )


def _whole_lines(text: bytes, header: Header) -> tuple[bytes, bool]:
    """The text up to a final newline, and whether part of a line had to go."""
    if text.endswith(b"\n"):
        return text, False
    start = text.rindex(b"\n") + 1
    last = text[start:].rstrip(b"\r\x1a\0")
    # Fixed columns show whether the last number is whole. Hatanaka's free ones do not.
    fields = last[3:] if header.version >= 3 else last
    is_whole = len(fields) % 16 in (0, 14, 15) and fields.rstrip()[-6:].count(b".") == 1
    if not header.hatanaka and is_whole:
        return text[:start] + last + b"\n", False
    return text[:start], bool(last)


def _event_records(text: bytes, offset: int, long_form: bool) -> slice | None:
    """The lines that follow an event's epoch line, or None if the file stops among them."""
    start = stop = text.index(b"\n", offset) + 1
    count = text[offset:start][slice(32, 35) if long_form else slice(29, 32)].strip()
    for _ in range(int(count) if count.isdigit() else 0):
        stop = text.find(b"\n", stop) + 1
        if stop == 0:
            return None
    return slice(start, stop)


def _line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1

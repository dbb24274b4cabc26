"""Decoding a chunk of text as runs of equal cells.

A receiver's name stays the same for years. Making a Python string of it for every day would take
longer than decoding all of a station's numbers.
"""

import math

import numpy as np
from isal import igzip
from numcodecs import VLenUTF8

from nmri.core.arrays import Bytes, Ints
from nmri.core.compiled import compiled
from nmri.errors import StoreError


def decode_runs(encoded: Bytes, shape: tuple[int, ...], name: str) -> tuple[list[str], Ints]:
    """Return each run's text and its length in cells, in the order of the flattened chunk."""
    try:
        raw = np.frombuffer(igzip.decompress(encoded.data), np.uint8)
        firsts, lengths = _without_repeats(raw, math.prod(shape))
        if lengths.sum() != math.prod(shape):
            raise ValueError("it has the wrong number of cells")
        firsts[:4] = np.array([lengths.size], "<u4").view(np.uint8)
        return VLenUTF8().decode(firsts).tolist(), lengths
    except Exception as error:
        raise StoreError(f"{name} is damaged: {error}") from None


@compiled
def _without_repeats(raw: Bytes, n_cells: int) -> tuple[Bytes, Ints]:
    """`raw` is in Zarr's vlen-utf8: a count, and then each cell's size and bytes. Counts and sizes
    take four bytes. The result leaves room for its own count, and has no runs if `raw` is wrong."""
    kept, lengths = np.empty_like(raw), np.zeros(n_cells, np.int64)
    at, end, previous, n_runs = 4, 4, 4, 0
    for _ in range(n_cells):
        if at + 4 > raw.size:
            break
        size = 4
        for byte in range(4):
            size += int(raw[at + byte]) << 8 * byte
        if at + size > raw.size:
            break
        cell, difference = raw[at : at + size], 1
        if end - previous == size:
            before, difference = kept[previous:end], 0
            for byte in range(size):
                difference |= cell[byte] ^ before[byte]
        if difference:
            for byte in range(size):
                kept[end + byte] = cell[byte]
            previous, end, n_runs = end, end + size, n_runs + 1
        lengths[n_runs - 1] += 1
        at += size
    return kept[:end], lengths[: n_runs if at == raw.size else 0]

"""The archive's chunks: their names, and the record of which exist.

Zarr leaves out a chunk that is all blank, and so reads a lost one as blank. Only a record kept
elsewhere can tell the two apart.
"""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from isal import igzip

from nmri.core.arrays import Array
from nmri.store import zarr_format as zf
from nmri.store.files import concurrently
from nmri.store.schema import ARCHIVE
from nmri.store.variable import Variable

_Grids = dict[tuple[str, str], Array]  # by dataset and variable; 0 where there is no chunk


class Chunk(NamedTuple):
    dataset: str
    name: str  # of the variable
    place: tuple[int, ...]  # along its first one or two dimensions

    @property
    def variable(self) -> Variable:
        return ARCHIVE[self.dataset].variable(self.name)

    @property
    def key(self) -> str:
        return f"archive/{self.dataset}.zarr/{zf.chunk_key(self.variable, self.place)}"

    @property
    def box(self) -> tuple[range, ...]:
        """The indices that it covers, along the same dimensions as `place`."""
        sizes = zip(self.place, self.variable.chunks, strict=False)
        return tuple(range(index * size, (index + 1) * size) for index, size in sizes)


def chunk_at(key: str) -> Chunk | None:
    """None for any other file, such as metadata or the draft that a killed run left."""
    try:
        _, folder, name, _, *place = key.split("/")
        chunk = Chunk(folder.removesuffix(".zarr"), name, tuple(map(int, place[:2])))
        return chunk if chunk.place and chunk.key == key else None
    except (ValueError, KeyError):
        return None


def chunks_in(dataset: str, name: str, *box: range) -> list[Chunk]:
    variable = ARCHIVE[dataset].variable(name)
    return [Chunk(dataset, name, place) for place, _, _ in zf.overlaps(variable, *box)]


def read_box(
    read: Callable[[Chunk], Array | None],
    dataset: str,
    names: Iterable[str],
    rows: range,
    days: range,
) -> dict[str, Array]:
    """A box of stations and days for each named variable, from a reader of whole chunks."""
    variables = [ARCHIVE[dataset].variable(name) for name in names]
    boxes = {variable.name: variable.blank(len(rows), len(days)) for variable in variables}

    def copy(job: tuple[str, tuple[int, ...], tuple[slice, ...], tuple[slice, ...]]) -> None:
        name, place, within_chunk, within_box = job
        if (values := read(Chunk(dataset, name, place))) is not None:
            boxes[name][within_box] = values[within_chunk]

    # A status is written after its values, so reading it before them never promises too much.
    for is_status in (True, False):
        chosen = [v for v in variables if (v.name == "status") == is_status]
        concurrently(copy, [(v.name, *part) for v in chosen for part in zf.overlaps(v, rows, days)])
    return boxes


class ChunkRecord:
    """For each chunk that exists, the commit that last wrote it.

    A chunk is never deleted and its number never falls, so an earlier record stays true as a
    lower bound. The number also tells when a chunk was put back from too old a backup.
    """

    def __init__(self, grids: _Grids | None = None) -> None:
        self._grids = grids or {}

    def __iter__(self) -> Iterator[Chunk]:
        for (dataset, name), grid in self._grids.items():
            n_dims = len(ARCHIVE[dataset].variable(name).dims)
            for place in np.argwhere(grid).tolist():
                yield Chunk(dataset, name, tuple(place[:n_dims]))

    def commit_of(self, chunk: Chunk) -> int:
        """0 if the chunk was never written."""
        grid, (row, column) = self._grids.get((chunk.dataset, chunk.name)), _in_grid(chunk)
        if grid is None or row >= grid.shape[0] or column >= grid.shape[1]:
            return 0
        return int(grid[row, column])

    def including(self, chunks: Iterable[Chunk], commit: int) -> "ChunkRecord":
        places, grids = defaultdict(list), dict(self._grids)
        for chunk in chunks:
            places[chunk.dataset, chunk.name].append(_in_grid(chunk))
        for variable, own in places.items():
            grid = grids.get(variable, np.zeros((0, 0), "<i4"))
            grids[variable] = _padded(grid, np.maximum(grid.shape, np.max(own, axis=0) + 1))
            grids[variable][tuple(np.transpose(own))] = commit
        return ChunkRecord(grids)

    def dump(self) -> list[dict[str, Any]]:
        """A commit writes one place of many variables, so side by side they pack to little."""
        groups: dict[tuple[str, int], dict[str, Array]] = defaultdict(dict)
        for (dataset, name), grid in sorted(self._grids.items()):
            groups[dataset, len(ARCHIVE[dataset].variable(name).dims)][name] = grid
        documents = []
        for (dataset, _), grids in groups.items():
            shape = np.max([grid.shape for grid in grids.values()], axis=0)
            stacked = np.stack([_padded(grid, shape) for grid in grids.values()], axis=-1)
            packed = base64.b64encode(igzip.compress(stacked.tobytes(), mtime=0)).decode()
            described = {"dataset": dataset, "variables": list(grids), "shape": shape.tolist()}
            documents.append(described | {"commits": packed})
        return documents

    @classmethod
    def load(cls, documents: Iterable[Mapping[str, Any]]) -> "ChunkRecord":
        grids = {}
        for document in documents:
            try:
                raw = igzip.decompress(base64.b64decode(document["commits"]))
            except Exception as error:
                raise ValueError(f"its record of chunks: {error}") from None
            stacked = np.frombuffer(raw, "<i4").reshape(*document["shape"], -1)
            for number, name in enumerate(document["variables"]):
                grids[document["dataset"], name] = stacked[..., number]
        return cls(grids)


def _in_grid(chunk: Chunk) -> tuple[int, int]:
    return chunk.place[0], chunk.place[1] if len(chunk.place) > 1 else 0


def _padded(grid: Array, shape: Array) -> Array:
    padded = np.zeros(shape, "<i4")
    padded[: grid.shape[0], : grid.shape[1]] = grid
    return padded

"""The archive: everything measured or fetched, which several runs may add to at once.

A commit takes effect when it replaces `state.json`, which then carries its patches. They are
copied into the chunks afterwards, by the committer or, if that died or stalled, by the next run.
Every file bears the number of the commit that wrote it, and is replaced only by a later commit
and only if unchanged since it was read. So commits are whole and in one order, and a run that
wakes up late overwrites nothing.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from nmri.arrays import Array, Ints
from nmri.store import zarr_format as zf
from nmri.store.files import Files, concurrently
from nmri.store.merge import Receipt, Update, merge
from nmri.store.schema import ARCHIVE
from nmri.store.state import STATE_KEY, State, dump_state, load_state
from nmri.store.variable import Variable

_Place = tuple[int, ...]
_Cells = tuple[Ints, ...]
_STAMP = "nmri_commit"


class Archive:
    def __init__(self, files: Files) -> None:
        self.files = files

    def state(self) -> State:
        """The latest state, after completing any commit that is under way."""
        return self._settled_state()[0]

    def peek(self) -> State:
        """The latest state, for a reader: the chunks may still lack its last commit."""
        stored = self.files.read(STATE_KEY)
        return State() if stored is None else load_state(stored, self.files.url)

    def commit(self, updates: Sequence[Update], seen: int) -> Receipt:
        """Add a run's results. `seen` is the commit that its plan was made from."""
        while True:
            state, version = self._settled_state()
            after, receipt = merge(state, updates, seen, self._read_cells)
            if not after.patches:
                return receipt
            if self._replace(after, version):
                return receipt

    def amend(self, change: Callable[[State], State]) -> State:
        """Commit what `change` makes of the latest state, with patches that no rule has to accept.

        It may read the archive: it is called again if another commit came in between.
        """
        while True:
            state, version = self._settled_state()
            after = change(state)
            if after == state:
                return after
            revision = state.commit + 1 if after.patches else state.revision
            after = replace(after, commit=state.commit + 1, revision=revision)
            if self._replace(after, version):
                return after

    def _replace(self, state: State, version: str | None) -> bool:
        layout = _layout(state)
        state = replace(state, layout=layout, new_layout=layout != state.layout)
        is_replaced = self.files.replace(STATE_KEY, dump_state(state), version)
        if is_replaced:
            self._settled_state()
        return bool(is_replaced)

    def read(
        self, dataset: str, names: Iterable[str], rows: range, days: range
    ) -> dict[str, Array]:
        """A box of stations and days, for each named variable."""
        variables = [ARCHIVE[dataset].variable(name) for name in names]
        boxes = {variable.name: variable.blank(len(rows), len(days)) for variable in variables}

        def copy(job: tuple[Variable, _Place, tuple[slice, ...], tuple[slice, ...]]) -> None:
            variable, place, within_chunk, within_box = job
            if (chunk := self._chunk(dataset, variable, place)) is not None:
                boxes[variable.name][within_box] = chunk[within_chunk]

        # A status is written after its values, so reading it before them never promises too much.
        for is_status in (True, False):
            chosen = [v for v in variables if (v.name == "status") == is_status]
            concurrently(copy, [(v, *part) for v in chosen for part in zf.overlaps(v, rows, days)])
        return boxes

    def _chunk(self, dataset: str, variable: Variable, place: _Place) -> Array | None:
        key = _key(dataset, zf.chunk_key(variable, place))
        stored = self.files.read(key)
        return None if stored is None else self._decode(variable, stored, key)

    def _decode(self, variable: Variable, stored: bytes, key: str) -> Array:
        return zf.decode(variable, stored, variable.chunks, f"{self.files.url}/{key}")

    def _read_cells(self, dataset: str, names: list[str], *cells: Ints) -> dict[str, Array]:
        variables = [ARCHIVE[dataset].variable(name) for name in names]
        found = {variable.name: variable.blank(cells[0].size) for variable in variables}

        def copy(job: tuple[Variable, _Place, Ints, _Cells]) -> None:
            variable, place, members, within = job
            if (chunk := self._chunk(dataset, variable, place)) is not None:
                found[variable.name][members] = chunk[within]

        parts = list(_by_chunk(cells, variables[0].chunks))
        concurrently(copy, [(variable, *part) for variable in variables for part in parts])
        return found

    def _settled_state(self) -> tuple[State, str | None]:
        while True:
            stored, version = self.files.read_versioned(STATE_KEY)
            state = State() if stored is None else load_state(stored, self.files.url)
            if state.is_settled:
                return state, version
            self._apply(state)
            self.files.replace(STATE_KEY, dump_state(state.settled()), version)

    def _apply(self, state: State) -> None:
        changes: dict[tuple[str, Variable, _Place], list[tuple[_Cells, Array]]] = defaultdict(list)
        for patch in state.patches:
            parts = {}
            for name, values in patch.values.items():
                variable = ARCHIVE[patch.dataset].variable(name)
                if variable.chunks not in parts:
                    parts[variable.chunks] = list(_by_chunk(patch.cells, variable.chunks))
                for place, members, within in parts[variable.chunks]:
                    changes[patch.dataset, variable, place].append((within, values[members]))

        def write(target: tuple[str, Variable, _Place]) -> None:
            dataset, variable, place = target
            key = _key(dataset, zf.chunk_key(variable, place))

            def patched(stored: bytes | None) -> bytes | None:
                if stored is None:
                    chunk = zf.blank_chunk(variable)
                elif zf.stamp_of(stored) >= state.commit:
                    return None
                else:
                    chunk = self._decode(variable, stored, key).copy()
                for within, values in changes[target]:
                    chunk[within] = values
                if stored is None and zf.is_blank(variable, chunk):
                    return None
                return zf.encode(variable, chunk, state.commit)

            self.files.update(key, patched)

        concurrently(write, [target for target in changes if target[1].name != "status"])
        concurrently(write, [target for target in changes if target[1].name == "status"])
        if state.new_layout:
            self._write_metadata(state)

    def _write_metadata(self, state: State) -> None:
        def write(item: tuple[str, bytes]) -> None:
            document = json.loads(item[1])
            document["attributes"][_STAMP] = state.commit

            def newer(stored: bytes | None) -> bytes | None:
                stamp = json.loads(stored)["attributes"].get(_STAMP, 0) if stored else 0
                return json.dumps(document).encode() if stamp < state.commit else None

            self.files.update(item[0], newer)

        for name, dataset in ARCHIVE.items():
            documents = zf.metadata_documents(dataset, *_shape_and_notes(state))
            *arrays, root = ((_key(name, key), document) for key, document in documents.items())
            concurrently(write, arrays)
            write(root)


def _key(dataset: str, within: str) -> str:
    return f"archive/{dataset}.zarr/{within}"


def _shape_and_notes(state: State) -> tuple[dict[str, int], dict[str, str]]:
    simulated = any(station.simulated for station in state.stations)
    sizes = {"station": len(state.stations), "time": state.n_days}
    return sizes, {"comment": zf.SIMULATED_NOTE} if simulated else {}


def _layout(state: State) -> str:
    declared = [(v.name, v.attributes()) for dataset in ARCHIVE.values() for v in dataset.variables]
    return hashlib.sha256(json.dumps([declared, _shape_and_notes(state)]).encode()).hexdigest()[:16]


def _by_chunk(cells: _Cells, chunks: tuple[int, ...]) -> Iterator[tuple[_Place, Ints, _Cells]]:
    """For each chunk that the cells touch: its place, which cells, and where they are in it."""
    places, within = zip(*map(np.divmod, cells, chunks), strict=False)
    number = places[0].astype(np.int64) << 20 | places[-1]
    order = np.argsort(number, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
        place = tuple(int(axis[members[0]]) for axis in places)
        yield place, members, tuple(axis[members] for axis in within)

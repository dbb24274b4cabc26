"""The archive: everything measured or fetched, which several runs may add to at once.

A commit takes effect when it replaces `state.json`, which then carries its patches. They are
copied into the chunks afterwards, by the committer or, if that died or stalled, by the next run.
Every file bears the number of the commit that wrote it, and is replaced only by a later commit
and only if unchanged since it was read. So commits are whole and in one order, and a run that
wakes up late overwrites nothing.

The state also records each chunk and its number. Whoever meets a chunk that is gone or older stops
there: a commit into it stays under way, with its values safe in the state, until it is mended.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from nmri.core.arrays import Array, Ints
from nmri.errors import StoreError
from nmri.store import zarr_format as zf
from nmri.store.archive.chunks import Chunk, read_box
from nmri.store.archive.loss import MISSING, Loss, LossError
from nmri.store.archive.merge import Receipt, Update, merge
from nmri.store.archive.state import RESTORE_ALL, STATE_KEY, State, dump_state, load_state
from nmri.store.files import Draft, Files, concurrently
from nmri.store.schema import ARCHIVE

_Place = tuple[int, ...]
_Cells = tuple[Ints, ...]
_STAMP = "nmri_commit"
_FIRST_CHUNK = Chunk("mp1rms", "station", (0,))  # of any archive that has a station


class Archive:
    def __init__(self, files: Files, passes_losses: bool = False) -> None:
        """`passes_losses` is for accepting a loss: a lost chunk reads as blank, and commits leave
        it lost."""
        self.files, self._passes_losses = files, passes_losses
        self._seen: State | None = None  # any earlier state serves to tell a lost chunk
        # A run reads the same state many times, and parsing 1,100 stations takes 10 ms.
        self._last_read: tuple[bytes | None, State] = None, State()

    def state(self) -> State:
        """The latest state, for a writer, after completing any commit that is under way."""
        return self._settled_state()[0]

    def peek(self) -> State:
        """The latest state, for a reader: the chunks may still lack its last commit."""
        return self._parsed(self.files.read(STATE_KEY))

    def commit(
        self, updates: Sequence[Update], seen: int, finish: Callable[[State], State] | None = None
    ) -> Receipt:
        """Add a run's results. `seen` is the commit that its plan was made from.

        `finish` may add patches to the state that results, and read the archive for that. It is
        called again if another commit came in between.
        """
        while True:
            state, version = self._settled_state()
            after, receipt = merge(state, updates, seen, self.read_cells)
            if not after.patches:
                return receipt
            if self._replace(finish(after) if finish else after, version):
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
            commit = max(after.commit, state.commit + 1)
            matters = after.patches or after.span != state.span
            after = replace(after, commit=commit, revision=commit if matters else after.revision)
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
        return read_box(self._values, dataset, names, rows, days)

    def fetch(self, chunk: Chunk) -> bytes | None:
        """A chunk as it is stored, or None if it is blank. A lost one is an error."""
        state = self._seen or self.peek()
        stored = self.files.read(chunk.key)
        if loss := self._absence(chunk, stored, state):
            raise loss.error(self.files.url, state)
        return stored

    def decode(self, chunk: Chunk, stored: bytes) -> Array:
        with self._as_loss(chunk):
            return zf.decode(chunk.variable, stored, chunk.variable.chunks, chunk.key)

    @contextmanager
    def _as_loss(self, chunk: Chunk) -> Iterator[None]:
        """Report a chunk that cannot be decoded as a loss, which says how to mend it."""
        try:
            yield
        except StoreError:
            raise Loss(chunk, "is damaged").error(self.files.url, self.peek()) from None

    def loss_of(self, chunk: Chunk, stored: bytes | None, state: State) -> Loss | None:
        """What is wrong with a chunk, if anything. `stored` has to be read after `state`."""
        try:
            if stored is not None:
                zf.decode(chunk.variable, stored, chunk.variable.chunks, chunk.key)
        except StoreError:
            return Loss(chunk, "is damaged")
        return self._absence(chunk, stored, state)

    def _absence(self, chunk: Chunk, stored: bytes | None, state: State) -> Loss | None:
        """As `loss_of`, without the cost of decoding a chunk that bears a likely number."""
        expected = state.commit_of(chunk)
        if stored is None:
            return Loss(chunk, MISSING) if expected else None
        if (stamp := zf.stamp_of(stored)) < expected:
            self.decode(chunk, stored)
            return Loss(chunk, f"is of commit {stamp}, and lacks what commit {expected} gave it")
        # A dry run's own commits hide those that other runs make meanwhile.
        if stamp > (self._seen or state).commit and not isinstance(self.files, Draft):
            self.decode(chunk, stored)
            if stamp > (latest := self.peek().commit):
                raise StoreError(
                    f"{self.files.url}/{STATE_KEY}, at commit {latest}, is older than {chunk.key}, "
                    f"at commit {stamp}. {RESTORE_ALL}"
                )
        return None

    def _values(self, chunk: Chunk) -> Array | None:
        try:
            stored = self.fetch(chunk)
            return None if stored is None else self.decode(chunk, stored)
        except LossError:
            if self._passes_losses:
                return None
            raise

    def read_cells(self, dataset: str, names: list[str], *cells: Ints) -> dict[str, Array]:
        """Single cells, given as rows and days, for each named variable."""
        variables = [ARCHIVE[dataset].variable(name) for name in names]
        found = {variable.name: variable.blank(cells[0].size) for variable in variables}

        def copy(job: tuple[str, _Place, Ints, _Cells]) -> None:
            name, place, members, within = job
            if (values := self._values(Chunk(dataset, name, place))) is not None:
                found[name][members] = values[within]

        parts = {shape: list(_by_chunk(cells, shape)) for shape in {v.chunks for v in variables}}
        concurrently(copy, [(v.name, *part) for v in variables for part in parts[v.chunks]])
        return found

    def _parsed(self, stored: bytes | None) -> State:
        # A new state would give the old chunks' rows to other stations. It is read once more,
        # since another run may just have made the store's first commit.
        has_chunks = stored is None and self.files.read(_FIRST_CHUNK.key) is not None
        if has_chunks and self.files.read(STATE_KEY) is None:
            raise StoreError(f"{self.files.url}/{STATE_KEY} is missing. {RESTORE_ALL}")
        text, state = self._last_read
        if stored != text:
            state = State() if stored is None else load_state(stored, self.files.url)
            self._last_read = stored, state
        self._seen = state
        return state

    def _settled_state(self) -> tuple[State, str | None]:
        while True:
            stored, version = self.files.read_versioned(STATE_KEY)
            state = self._parsed(stored)
            self.files.require_conditional_writes()
            if state.is_settled:
                return state, version
            self.files.replace(STATE_KEY, dump_state(state.settled(self._apply(state))), version)

    def _apply(self, state: State) -> list[Chunk]:
        """Returns the chunks that have to bear this commit's number from now on."""
        changes: dict[Chunk, list[tuple[_Cells, Array]]] = defaultdict(list)
        for patch in state.patches:
            parts = {}
            for name, values in patch.values.items():
                variable = ARCHIVE[patch.dataset].variable(name)
                if variable.chunks not in parts:
                    parts[variable.chunks] = list(_by_chunk(patch.cells, variable.chunks))
                for place, members, within in parts[variable.chunks]:
                    changes[Chunk(patch.dataset, name, place)].append((within, values[members]))
        left_blank = set[Chunk]()

        def write(chunk: Chunk) -> None:
            def patched(stored: bytes | None) -> bytes | None:
                if loss := self._absence(chunk, stored, state):
                    raise loss.error(self.files.url, state)
                if stored is not None and zf.stamp_of(stored) >= state.commit:
                    self.decode(chunk, stored)  # the number may be a sign of damage
                    return None
                with self._as_loss(chunk):
                    new = zf.patched(
                        chunk.variable, stored, changes[chunk], state.commit, chunk.key
                    )
                if new is None:
                    left_blank.add(chunk)
                return new

            try:
                self.files.update(chunk.key, patched)
            except LossError:
                if not self._passes_losses:
                    raise

        concurrently(write, [chunk for chunk in changes if chunk.name != "status"])
        concurrently(write, [chunk for chunk in changes if chunk.name == "status"])
        if state.new_layout:
            self._write_metadata(state)
        return [chunk for chunk in changes if chunk not in left_blank]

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

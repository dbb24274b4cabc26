"""Some variables of the archive as they were at one commit, while other runs go on committing.

Chunks are replaced in place, so an earlier commit cannot be read back. Instead they are copied to
a temporary file, and those that a commit changed meanwhile are copied again, until the copy is
that of one commit. Only the first round is long: a later one reads what the commits during the
round before it wrote, and reading is faster than committing.
"""

import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, NamedTuple

from nmri.core.arrays import Array
from nmri.core.locations import explained
from nmri.errors import StoreError
from nmri.store import zarr_format as zf
from nmri.store.archive.chunks import Chunk, read_box
from nmri.store.archive.commits import Archive
from nmri.store.archive.state import State
from nmri.store.files import concurrently

_MAX_ROUNDS = 200
_BATCH = 512  # chunks between two reports of progress


class _Copy(NamedTuple):
    commit: int
    start: int
    size: int


class Snapshot:
    def __init__(
        self, archive: Archive, names: Mapping[str, Collection[str]], spool: IO[bytes]
    ) -> None:
        self._archive, self._names, self._spool = archive, names, spool
        self._copies: dict[Chunk, _Copy] = {}
        self._lock = threading.Lock()
        self.state = State()

    def read(
        self, dataset: str, names: Iterable[str], rows: range, days: range
    ) -> dict[str, Array]:
        """As `Archive.read`."""
        return read_box(self._values, dataset, names, rows, days)

    def catch_up(self, report: Callable[[int, int], None]) -> bool:
        """Copy what the latest commit has and the copy lacks. True if the two are now the same."""
        self.state = state = self._archive.state()
        if state.chunks is None:
            raise StoreError(f"{self._archive.files.url} has to be migrated first")
        outdated = [
            chunk
            for chunk in state.chunks
            if chunk.name in self._names[chunk.dataset]
            and (chunk not in self._copies or self._copies[chunk].commit < state.commit_of(chunk))
        ]
        for done in range(0, len(outdated), _BATCH):
            report(done, len(outdated))
            concurrently(self._copy, outdated[done : done + _BATCH])
        return all(copy.commit <= state.commit for copy in self._copies.values())

    def _copy(self, chunk: Chunk) -> None:
        stored = self._archive.fetch(chunk)
        assert stored is not None, "a chunk of the record is there, or `fetch` says it is lost"
        with self._lock, _explained():
            self._copies[chunk] = _Copy(zf.stamp_of(stored), self._spool.seek(0, 2), len(stored))
            self._spool.write(stored)
            self._spool.flush()

    def _values(self, chunk: Chunk) -> Array | None:
        if chunk.name not in self._names[chunk.dataset]:
            raise KeyError(f"the snapshot was taken without {chunk.name}")
        if (copy := self._copies.get(chunk)) is None:
            return None
        with self._lock:
            self._spool.seek(copy.start)
            stored = self._spool.read(copy.size)
        return self._archive.decode(chunk, stored)


@contextmanager
def snapshot_of(
    archive: Archive,
    names: Mapping[str, Collection[str]],
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Snapshot]:
    """`names` are the variables by dataset. `report` hears of the chunks done, and their total."""
    with _explained():
        spool = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        snapshot = Snapshot(archive, names, spool)
        if not any(snapshot.catch_up(report) for _ in range(_MAX_ROUNDS)):
            raise StoreError(
                f"other runs commit to {archive.files.url} without a pause, so no release can be "
                "read from it now. What was measured is kept, and they publish it when they end"
            )
        yield snapshot
    finally:
        with suppress(OSError):  # on a full disk, closing tries the failed write once more
            spool.close()


def _explained() -> AbstractContextManager[None]:
    return explained(StoreError, f"write a temporary file in {tempfile.gettempdir()}")

"""Some variables of the archive as they were at one commit, while other runs go on committing.

Chunks are replaced in place, so an earlier commit cannot be read back. Instead they are copied to
a temporary file, and those that a commit changed meanwhile are copied again, until the copy is
that of one commit. Only the first round is long: a later one reads what the commits during the
round before it wrote, and reading is faster than committing.

The chunks stay packed. A worker decodes them, and needs no access to the store for that.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from nmri.core.arrays import Bytes
from nmri.errors import StoreError
from nmri.store import zarr_format as zf
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.commits import Archive
from nmri.store.archive.loss import Loss, LossError
from nmri.store.archive.state import State
from nmri.store.files import concurrently
from nmri.store.spool import Extent, Spool

_MAX_ROUNDS = 200
_BATCH = 256  # chunks between two reports of progress


class _Copy(NamedTuple):
    commit: int
    extent: Extent


class Snapshot:
    """The packed chunks of the commit that `state` describes. `snapshot_of` makes one."""

    def __init__(
        self, archive: Archive, names: Mapping[str, Collection[str]], spool: Spool
    ) -> None:
        self._archive, self._names, self._spool = archive, names, spool
        self._copies: dict[int, dict[Chunk, _Copy]] = defaultdict(dict)  # by block of stations
        self.state = State()

    def chunks(self, block: int) -> dict[Chunk, Bytes]:
        """Return the chunks of the archive's rows from 128 × `block` on. Blank ones are absent."""
        return {chunk: self._spool.read(copy.extent) for chunk, copy in self._copies[block].items()}

    def size(self, block: int) -> int:
        """Return the bytes that `chunks` would."""
        return sum(copy.extent.size for copy in self._copies[block].values())

    def damage(self, chunk: Chunk) -> LossError:
        """Return the error for a chunk that could not be decoded."""
        return Loss(chunk, "is damaged").error(self._archive.files.url, self.state)

    def catch_up(self, report: Callable[[int, int], None]) -> bool:
        """Copy what the latest commit has and the copy lacks. True if the two are now the same."""
        self.state = state = self._archive.state()
        if state.chunks is None:
            raise StoreError(f"{self._archive.files.url} has to be migrated first")
        wanted = (chunk for chunk in state.chunks if chunk.name in self._names[chunk.dataset])
        outdated = [chunk for chunk in wanted if self._is_outdated(chunk)]
        for done in range(0, len(outdated), _BATCH):
            report(done, len(outdated))
            chunks = outdated[done : done + _BATCH]
            for chunk, copy in zip(chunks, concurrently(self._copy, chunks), strict=True):
                self._copies[chunk.place[0]][chunk] = copy
        copies = (copy for block in self._copies.values() for copy in block.values())
        return all(copy.commit <= state.commit for copy in copies)

    def _is_outdated(self, chunk: Chunk) -> bool:
        copy = self._copies[chunk.place[0]].get(chunk)
        return copy is None or copy.commit < self.state.commit_of(chunk)

    def _copy(self, chunk: Chunk) -> _Copy:
        stored = self._archive.fetch(chunk)
        assert stored is not None, "a chunk of the record is there, or `fetch` says it is lost"
        return _Copy(zf.stamp_of(stored), self._spool.append(stored))


@contextmanager
def snapshot_of(
    archive: Archive,
    names: Mapping[str, Collection[str]],
    report: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Snapshot]:
    """Copy the archive's latest commit, and delete the copy on leaving.

    `names` are the variables by dataset. `report` hears of the chunks done, and their total.
    """
    with Spool() as spool:
        snapshot = Snapshot(archive, names, spool)
        if not any(snapshot.catch_up(report) for _ in range(_MAX_ROUNDS)):
            raise StoreError(
                f"other runs commit to {archive.files.url} without a pause, so no release can be "
                "read from it now. What was measured is kept, and they publish it when they end"
            )
        yield snapshot

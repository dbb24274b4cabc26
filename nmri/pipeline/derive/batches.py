"""Decoding a block of the archive into the batches of stations that tasks derive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nmri.core.arrays import Array, Dates
from nmri.core.records import Origin, Status
from nmri.pipeline.derive.blocks import COPIED, SETUP_TEXTS, Block, Member
from nmri.pipeline.derive.sky import OtherSystems, read_other_systems, read_part_of_sky
from nmri.store.archive.packed_chunks import PackedChunks
from nmri.store.schema import ARCHIVE, RELEASE
from nmri.store.variables.axes import FIRST_DAY
from nmri.store.variables.ground import DAY_VARIABLES
from nmri.vegetation.changes import Change, daily_changes
from nmri.vegetation.settings import IndexSettings


@dataclass(frozen=True)
class Reflections:
    """What the ground stage measured. Slices are of a batch's dates."""

    with_heights: slice  # from the block's first reflector height to its last, tables included
    measured: slice  # the days of `values`, which lie within those
    values: Mapping[str, Array]
    chunks: PackedChunks  # of the batch's stations, for their tracks, which are decoded later
    archive_days: range  # the days of `values`, as the archive counts them


@dataclass(frozen=True)
class Batch:
    """Some stations' histories. Arrays have stations as their first axis and days as the second."""

    members: Sequence[Member]
    dates: Dates
    copied: Mapping[str, Array]  # the variables of `COPIED`, without those that were never written
    changes: Sequence[Sequence[Change]] = ()  # in each station's daily files
    in_part_of_sky: Array | None = None  # MP1rms of the chosen azimuths or elevations, if any
    reflections: Reflections | None = None  # None if the block has no reflector heights
    other_systems: OtherSystems | None = None

    def daily(self, dataset: str, name: str) -> Array:
        """Return one of the variables of `COPIED`, blank if it was never written."""
        if name in self.copied:
            return self.copied[name]
        blank = ARCHIVE[dataset].variable(name).blank(self.dates.size)
        return np.broadcast_to(blank, (len(self.members), blank.size))


def decode_batch(block: Block, places: range, settings: IndexSettings) -> Batch:
    """Return the block's members at `places`. Raises `DamagedChunkError`.

    What a station's values depend on is taken from the whole block, so that they are the same
    however a cluster's size has it cut.
    """
    own, days = slice(places.start, places.stop), block.days
    chunks = block.chunks.part(own)
    copied = {
        variable.name: chunks.read(dataset, variable.name, days)
        for dataset in COPIED
        for variable in RELEASE[dataset].data
        if chunks.has(dataset, variable.name)
    }
    batch = Batch(block.members[own], np.datetime64(FIRST_DAY) + np.array(days), copied)
    if settings.part_of_sky:
        batch = replace(batch, in_part_of_sky=read_part_of_sky(chunks, days, settings))
    elif settings.algorithm != "v1":
        batch = replace(batch, other_systems=read_other_systems(chunks, days))
    changes = _changes(block, chunks, batch)
    return replace(batch, changes=changes, reflections=_reflections(block, chunks))


def _changes(block: Block, chunks: PackedChunks, batch: Batch) -> list[list[Change]]:
    """Only the changes are kept, since a block's text is far larger than they are."""
    done = batch.daily("mp1rms", "status") == Status.DONE
    changes: list[list[Change]] = [[] for _ in done]

    def add(name: str, cells: Array, texts: Array | None = None) -> None:
        for row, own in enumerate(changes):
            measured = cells[row][done[row]]
            if (measured[1:] != measured[:-1]).any():
                values = cells[row] if texts is None else texts[cells[row]]
                own += daily_changes(batch.dates, name, values, done[row])

    # Tables say nothing of their setup.
    if (block.chunks.read("mp1rms", "origin", block.days) > Origin.TABLE).any():
        kinds = np.array([kind.name.lower() for kind in Origin], object)
        add("origin", batch.daily("mp1rms", "origin"), kinds)
        for name in ("interval", "mask_deg"):
            add(name, batch.daily("mp1rms", name))
        for name in SETUP_TEXTS:
            texts, numbers = chunks.read_text("mp1rms", name, block.days)
            add(name, numbers, texts)
    return changes


def _reflections(block: Block, chunks: PackedChunks) -> Reflections | None:
    measured = (block.chunks.read("mp1rms", "n_arcs", block.days) >= 0).any(axis=0)
    tabled = ~np.isnan(block.chunks.read("environment", "imported_height", block.days)).all(axis=0)
    if not (with_heights := np.flatnonzero(measured | tabled).tolist()):
        return None
    # Years of heights from a table must not cost memory for their tracks.
    known = np.flatnonzero(measured).tolist() or with_heights[:1]
    days = slice(known[0], known[-1] + 1)
    values = {name: chunks.read("mp1rms", name, block.days[days]) for name in DAY_VARIABLES}
    span = slice(with_heights[0], with_heights[-1] + 1)
    return Reflections(span, days, values, chunks, block.days[days])

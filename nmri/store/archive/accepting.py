"""Accepting the loss of the archive's files, so that the store can go on without them.

All that had a part in a lost chunk is removed first, and only then does a blank chunk take its
place. So the loss shows until nothing can pass for whole that is not.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from nmri.core.arrays import Array
from nmri.store import zarr_format as zf
from nmri.store.archive import equipment, settled_days
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.commits import Archive
from nmri.store.archive.coordinates import whole_coordinates
from nmri.store.archive.loss import LossError
from nmri.store.archive.losses import find_losses, missing_metadata
from nmri.store.archive.removal import Removal, by_code, clear, cut_span
from nmri.store.archive.removal_choice import Box, LostCells, box_of
from nmri.store.archive.removal_survey import Survey
from nmri.store.archive.state import State
from nmri.store.files import Files


@dataclass
class Acceptance:
    removal: Removal
    faults: list[str]  # each lost file, in words
    lacks_equipment: bool


def accept_losses(archive: Archive, dry_run: bool = False) -> Acceptance:
    """`archive` has to be one that passes losses."""
    state, files = archive.state(), archive.files
    losses, metadata = find_losses(archive, state), missing_metadata(archive, state)
    lacks_equipment = _lacks_equipment(files)
    faults = [*(loss.words(state) for loss in losses), *(f"{key} is missing" for key in metadata)]
    if lacks_equipment:
        faults.append(f"{equipment.KEY} is lost; it held the stations' logs and edits")
    chunks = [loss.chunk for loss in losses]
    survey = Survey(archive, LostCells([chunk for chunk in chunks if len(chunk.place) == 2]))
    removal = Removal(state.span, survey.span_left(state), by_code(state, survey.shares(state)))
    if dry_run:
        return Acceptance(removal, faults, lacks_equipment)

    # A chunk stays lost if another run's commit into it was passed over meanwhile.
    while chunks:
        _renew(archive, chunks)
        state = archive.state()
        chunks = [c for c in chunks if archive.loss_of(c, files.read(c.key), state)]
    if metadata:
        archive.amend(lambda state: replace(state, layout=""))
    if lacks_equipment:
        settled_days.forget(
            files, dict.fromkeys(state.rows(), settled_days.ALL_DAYS), sources="logs-"
        )
        equipment.begin_anew(files)
    removal.span_after = cut_span(archive)
    return Acceptance(removal, faults, lacks_equipment)


def _lacks_equipment(files: Files) -> bool:
    try:
        equipment.load(files)
    except LossError:
        return True
    return False


def _renew(archive: Archive, chunks: Sequence[Chunk]) -> None:
    state = archive.state()
    for chunk, values in whole_coordinates(state):
        if chunk in chunks:
            _put(archive, chunk, values, state)
    by_box: dict[Box, list[Chunk]] = defaultdict(list)
    for chunk in chunks:
        if len(chunk.place) == 2:
            by_box[box_of(chunk)].append(chunk)
    for box, own in by_box.items():
        state = clear(archive, LostCells(own), box)
        first, last = min(c.box[1][0] for c in own), max(c.box[1][-1] for c in own)
        codes = (code for code, row in state.rows().items() if row in box.rows)
        settled_days.forget(archive.files, dict.fromkeys(codes, (first, last)))
        for chunk in own:
            _put(archive, chunk, zf.blank_chunk(chunk.variable), state)


def _put(archive: Archive, chunk: Chunk, values: Array, state: State) -> None:
    """Write a chunk as it is in `state`, unless somebody has restored it."""

    def renewed(stored: bytes | None) -> bytes | None:
        if archive.loss_of(chunk, stored, state) is None:
            return None
        return zf.encode(chunk.variable, values, state.commit)

    archive.files.update(chunk.key, renewed)

"""The record of chunks for an archive of format 1, which kept none.

It holds the chunks that are there, and those that the other variables show to be gone. The loss of
a value together with all that could bear witness to it cannot be told.
"""

from collections.abc import Iterator

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.records import Origin, Status
from nmri.store import zarr_format as zf
from nmri.store.archive.chunks import Chunk, ChunkRecord, chunk_at, chunks_in
from nmri.store.archive.commits import Archive
from nmri.store.archive.coordinates import whole_coordinates
from nmri.store.archive.loss import LossError
from nmri.store.archive.state import State
from nmri.store.files import Files
from nmri.store.schema import ARCHIVE
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK
from nmri.store.variables.axes import ELEVATION, SYSTEM
from nmri.store.variables.environment import ENVIRONMENT_NAMES

_LATER_AXES = (ELEVATION, SYSTEM)  # which format 1 did not have
# What every done day from RINEX has.
_OF_RINEX = (
    *("n_obs", "n_obs_arc", "hours", "interval", "mask_deg", "method", "signals", "constellations"),
    *("mp1rms_satellite", "n_obs_satellite", "n_obs_arc_satellite"),
    *("n_obs_sector", "n_obs_arc_sector"),
)
# A chunk of the first variable is never written without that of the second.
_COMPANIONS = (
    *((f"mp1rms{r}_{a}", f"n_obs{r}_{a}") for r in ("", "_arc") for a in ("satellite", "sector")),
    ("mp1rms_arc_satellite", "mp1rms_arc"),
    ("reflector_height", "n_arcs"),
    ("n_arcs", "ground_inputs"),
    ("track_amplitude", "track_phase"),
    ("track_phase", "track_amplitude"),
)


def listed_chunks(files: Files) -> set[Chunk]:
    keys = (key for name in ARCHIVE for key in files.keys(f"archive/{name}.zarr"))
    return set(filter(None, map(chunk_at, keys)))


def inferred_record(archive: Archive, state: State) -> ChunkRecord:
    """Each chunk counts as of commit 1, the least it can be, so that any backup of it serves.

    One that was lost and then begun anew counts as of the next commit, which no file of it is.
    """
    there = listed_chunks(archive.files)
    expected = there | {
        chunk
        for chunk, values in whole_coordinates(state)
        if chunk.variable not in _LATER_AXES and not zf.is_blank(chunk.variable, values)
    }
    for first, second in _COMPANIONS:
        for chunk in (chunk for chunk in there if chunk.name == first):
            expected.update(chunks_in(chunk.dataset, second, *chunk.box))
    boxes = {
        (chunk.dataset, chunk.place[0], chunk.box[1].start // TIME_CHUNK)
        for chunk in there
        if len(chunk.place) == 2
    }
    begun_anew = set[Chunk]()
    for dataset, block, period in sorted(boxes):
        rows = range(block * STATION_CHUNK, (block + 1) * STATION_CHUNK)
        days = range(period * TIME_CHUNK, (period + 1) * TIME_CHUNK)
        if dataset == "mp1rms":
            expected.update(Chunk(dataset, name, (block, period)) for name in ("status", "commit"))
        names = ["mp1rms"] if dataset == "mp1rms" else ENVIRONMENT_NAMES
        for name in names:
            try:
                needed, lacking = _witnessed(archive, dataset, name, rows, days)
            except LossError:
                continue  # a damaged chunk is found without any witness
            expected.update(needed, lacking)
            begun_anew.update(there.intersection(lacking))
    return ChunkRecord().including(expected, 1).including(begun_anew, state.commit + 1)


def _witnessed(
    archive: Archive, dataset: str, name: str, rows: range, days: range
) -> tuple[list[Chunk], list[Chunk]]:
    """Chunks that have to exist, and chunks that lack a cell which they have to hold."""
    if dataset == "environment":
        stored = archive.read(dataset, [name, f"{name}_source"], rows, days)
        has_value, has_source = ~np.isnan(stored[name]), stored[f"{name}_source"] != 0
        gaps = {name: has_source & ~has_value, f"{name}_source": has_value & ~has_source}
        needed = []
    else:
        names = ["status", "mp1rms", "origin", "reason", "mp1rms_source"]
        stored = archive.read(dataset, names, rows, days)
        gaps, needed = _daily_gaps(stored), list(_needed_by_days(stored, rows, days))
    lacking = (chunks_in(dataset, key, rows, days)[0] for key, gap in gaps.items() if gap.any())
    return needed, list(lacking)


def _daily_gaps(stored: dict[str, Array]) -> dict[str, Bools]:
    status, has_value = stored["status"], ~np.isnan(stored["mp1rms"])
    done = status == Status.DONE
    return {
        "status": has_value & np.isin(status, (Status.NOT_TRIED, Status.ABSENT)),
        "mp1rms": done & ~has_value,
        "origin": done & (stored["origin"] == 0),
        "mp1rms_source": done & (stored["mp1rms_source"] == 0),
        "reason": (status > Status.DONE) & (stored["reason"] == 0),
    }


def _needed_by_days(stored: dict[str, Array], rows: range, days: range) -> Iterator[Chunk]:
    done = stored["status"] == Status.DONE
    if done.any():
        yield from chunks_in("mp1rms", "source", rows, days)
    measured = np.flatnonzero((done & (stored["origin"] == Origin.RINEX)).any(axis=0)) + days.start
    for name in _OF_RINEX:
        size = ARCHIVE["mp1rms"].variable(name).chunks[1]
        for period in np.unique(measured // size).tolist():
            yield Chunk("mp1rms", name, (rows.start // STATION_CHUNK, period))

"""Bringing an archive of an earlier format up to date. Nothing is fetched or measured.

Format 1 could hold two kinds of day that are done and yet unfit for the index, and its own
variables show which they are. The migration mends them or rejects them, a box of the archive in
each commit. A box that is done has nothing left to mend, so a killed migration is simply run
again. Its first commit gives the archive a record of its chunks, and its last one the axes of
elevation and system. The variables that are new in format 2 stay missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.records import Breakdown, Origin, Reason, Status, as_bits, satellite_names
from nmri.multipath.orbit_gaps import MAX_BIAS, largest_bias, weighted_rms
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.coordinates import axis_patches
from nmri.store.archive.inferred_chunks import inferred_record
from nmri.store.archive.state import Patch, State
from nmri.store.release.catalog import read_catalog
from nmri.store.schema import ARCHIVE, FORMAT_VERSION
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK

_Cell = dict[str, Any]  # new values by variable


@dataclass
class _Counts:
    mended: int = 0
    rejected: int = 0


def migrate(archive: Archive) -> str:
    """Returns what the user has to be told; nothing if the archive is up to date."""
    state = archive.state()
    if state.migrating_from is None:
        return ""
    archive.amend(partial(_with_record, archive))
    counts, (first, last) = _Counts(), state.span or (0, -1)
    for row, day in product(
        range(0, len(state.stations), STATION_CHUNK),
        range(first - first % TIME_CHUNK, last + 1, TIME_CHUNK),
    ):
        box = range(row, row + STATION_CHUNK), range(day, day + TIME_CHUNK)
        for patch in archive.amend(partial(_with_mended_days, archive, *box)).patches:
            if "status" in patch.values:
                counts.rejected += patch.cells[0].size
            else:
                counts.mended += patch.cells[0].size
    archive.amend(lambda state: replace(state, migrating_from=None, patches=axis_patches(state)))
    return (
        f"The store is now of format {FORMAT_VERSION}, which nmri 0.1 cannot read. "
        f"{counts.mended:,} days from teqc reports now have their value for GPS alone, and "
        f"{counts.rejected:,} biased days are rejected until a backfill can measure them better. "
        "Other days of nmri 0.1 may be wrong too: see 'Upgrading' in docs/operating.md"
    )


def _with_record(archive: Archive, state: State) -> State:
    if state.chunks is not None:
        return state
    was_published = (read_catalog(archive.files) or {}).get("nmri:equipment")
    has_equipment = bool(was_published) or archive.files.read(equipment.KEY) is not None
    return replace(state, chunks=inferred_record(archive, state), has_equipment=has_equipment)


def _with_mended_days(archive: Archive, rows: range, days: range, state: State) -> State:
    daily = archive.read("mp1rms", ["status", "origin"], rows, days)
    by_variables: dict[tuple[str, ...], list[tuple[int, int, _Cell]]] = {}
    for origin, find in ((Origin.TEQC_REPORT, _mixed_reports), (Origin.RINEX, _orbit_gaps)):
        done = (daily["status"] == Status.DONE) & (daily["origin"] == origin)
        for row, day, cell in find(archive, rows, days, done) if done.any() else ():
            cell["commit"] = state.commit + 1
            by_variables.setdefault(tuple(cell), []).append((rows[row], days[day], cell))
    patches = []
    for names, found in by_variables.items():
        own_rows, own_days, cells = zip(*found, strict=True)
        values = {
            name: np.array([c[name] for c in cells], ARCHIVE["mp1rms"].variable(name).numpy_dtype)
            for name in names
        }
        patches.append(Patch("mp1rms", (np.array(own_rows), np.array(own_days)), values))
    return replace(state, patches=patches)


def _mixed_reports(
    archive: Archive, rows: range, days: range, done: Bools
) -> Iterator[tuple[int, int, _Cell]]:
    """Reports whose value includes other systems than GPS."""
    systems = archive.read("mp1rms", ["constellations"], rows, days)["constellations"]
    mixed = done & (systems != "G") & (systems != "")
    if not mixed.any():
        return
    names = ["mp1rms", "detail", "mp1rms_satellite", "n_obs_satellite"]
    stored = archive.read("mp1rms", names, rows, days)
    for row, day in np.argwhere(mixed).tolist():
        satellites = _satellites(stored, row, day)
        mixture = f"teqc's {stored['mp1rms'][row, day]:.6f} m mixes the systems {systems[row, day]}"
        if (rms := weighted_rms(satellites)) > 0:
            gps = {"mp1rms": rms, "n_obs": satellites.n_obs.clip(min=0).sum()}
            note = f"{mixture}; taking the mean of its GPS satellites"
            yield row, day, gps | {"constellations": "G", "detail": note}
        elif set(systems[row, day]) & set("RCJ"):  # the others give teqc no MP12
            cause = f"{mixture}, and it gives none for GPS alone"
            yield row, day, _rejection(Reason.MIXED_SYSTEMS, cause)


def _orbit_gaps(
    archive: Archive, rows: range, days: range, done: Bools
) -> Iterator[tuple[int, int, _Cell]]:
    """Days with satellites that had no orbit. Those count in `n_obs`, and in no sector."""
    stored = archive.read("mp1rms", ["n_obs", "n_obs_sector"], rows, days)
    in_sectors = stored["n_obs_sector"].clip(min=0).sum(axis=-1)
    gapped = done & (in_sectors > 0) & (stored["n_obs"] > in_sectors)
    if not gapped.any():
        return
    names = ["detail", "mp1rms_satellite", "n_obs_satellite", "n_obs_arc_satellite"]
    stored = archive.read("mp1rms", names, rows, days)
    for row, day in np.argwhere(gapped).tolist():
        satellites = _satellites(stored, row, day)
        unmasked = (satellites.n_obs > 0) & (stored["n_obs_arc_satellite"][row, day] == 0)
        prns = (np.flatnonzero(unmasked) + 1).tolist()
        if largest_bias(satellites, prns) > MAX_BIAS:
            causes = f"the orbits lacked {satellite_names(prns)}", stored["detail"][row, day]
            cell = _rejection(Reason.INCOMPLETE_ORBITS, "; ".join(filter(None, causes)))
            yield row, day, cell | {"awaited_satellites": as_bits(prns)}


def _satellites(stored: dict[str, Array], row: int, day: int) -> Breakdown:
    return Breakdown(stored["mp1rms_satellite"][row, day], stored["n_obs_satellite"][row, day])


def _rejection(reason: Reason, detail: str) -> _Cell:
    return {"status": Status.REJECTED, "reason": reason, "detail": detail}

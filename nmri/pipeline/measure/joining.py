"""Completing arcs across midnight, within the commit that brings the second of two days.

So the result does not depend on the order in which days come, no file is read again for it, and a
run that is killed leaves no day half done. Only if a day changes or comes back after its neighbour
has given up its samples is that neighbour marked, so that a run measures it again.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nmri.core.systems import SYSTEM_LETTERS
from nmri.pipeline.measure.midnight_record import (
    END,
    START,
    MidnightRecord,
    Rows,
    all_rows,
    packed,
    unpacked,
)
from nmri.pipeline.measure.reflections import day_of_rows, ground_cells, ground_digest, rows_in
from nmri.reflectometry.arcs import Snr
from nmri.reflectometry.midnight import joined, shifted
from nmri.reflectometry.settings import GroundSettings
from nmri.store.archive.merge import CellReader
from nmri.store.archive.state import Patch, State
from nmri.store.schema import ARCHIVE

_RECORD, _INPUTS = "midnight_arcs", "ground_inputs"
_OUT_OF_DATE = -1  # as a digest or a checksum, it equals no true one
# The fit needs the samples of the whole day, so it stays as the day's own file gave it.
_OF_SWE = ("gps_swe", "gps_swe_uncertainty", "gps_snow_density", "swe_separable")
_Cells = dict[str, Any]  # a day's values, by variable
_Key = tuple[str, str]  # an edge's system and side


class Joiner:
    """The last step of one commit. See `finish` of `Archive.commit`."""

    def __init__(self, read: CellReader, settings: GroundSettings) -> None:
        self._read, self._settings, self._inputs = read, settings, ground_digest(settings)
        # The commit is tried again if another comes first, which it would for ever if this were
        # slow each time. So each station's result is kept, along with what it was made from.
        self._made: dict[int, tuple[object, dict[int, _Cells]]] = {}

    def __call__(self, state: State) -> State:
        """Return the state with the values of its new days and their neighbours completed."""
        new: dict[int, dict[int, str]] = defaultdict(dict)  # by the station's row, and by day
        patches = []
        for patch in state.patches:
            if _RECORD in patch.values:
                cells = zip(*(axis.tolist() for axis in patch.cells), strict=True)
                for (row, day), text in zip(cells, patch.values[_RECORD], strict=True):
                    new[row][day] = text
                others = {name: v for name, v in patch.values.items() if name != _RECORD}
                patch = Patch(patch.dataset, patch.cells, others)
            patches.append(patch)
        if not any(text for days in new.values() for text in days.values()):
            return state

        stored, changes = self._stored_around(new), dict[tuple[int, int], _Cells]()
        for row, days in new.items():
            if row not in self._made or self._made[row][0] != (days, stored[row]):
                self._made[row] = (days, stored[row]), self._of_station(days, stored[row])
            changes |= {(row, day): values for day, values in self._made[row][1].items()}
        alike: dict[tuple[str, ...], dict[tuple[int, int], _Cells]] = defaultdict(dict)
        for cell, values in changes.items():
            alike[tuple(values)][cell] = values
        return replace(state, patches=[*patches, *map(_patch, alike.values())])

    def days_to_measure_again(self) -> list[tuple[int, int]]:
        """Return the row and the day of each neighbour that the commit has marked."""
        made = ((row, cells) for row, (_, cells) in self._made.items())
        return [(row, day) for row, cells in made for day in cells if _INPUTS in cells[day]]

    def _stored_around(self, new: Mapping[int, Mapping[int, str]]) -> dict[int, dict[int, str]]:
        cells = {(row, day + n) for row, days in new.items() for day in days for n in (-1, 0, 1)}
        rows, days = np.array([cell for cell in cells if cell[1] >= 0]).T
        texts = self._read("mp1rms", [_RECORD], rows, days)[_RECORD]
        stored: dict[int, dict[int, str]] = defaultdict(dict)
        for row, day, text in zip(rows.tolist(), days.tolist(), texts, strict=True):
            stored[row][day] = text
        return stored

    def _of_station(self, new: dict[int, str], stored: dict[int, str]) -> dict[int, _Cells]:
        """Return the cells to write. The days are walked in order, with two of them unpacked."""
        cells: dict[int, _Cells] = {day: {_RECORD: text} for day, text in new.items()}
        texts, changed, marked = stored | new, set(), set()
        kept: dict[int, set[_Key]] = {}  # by new day, the edges that are as they were
        previous: MidnightRecord | None = None
        for day in sorted({day + n for day in texts for n in (0, 1)}):
            record = self._usable(texts.get(day, ""))
            earlier = self._usable(stored[day]) if record and day in new else None
            if record and day in new:
                kept[day] = _take_over(record, earlier) if earlier else set()
                changed |= {day} if kept[day] else set()
            if previous and record:
                if day in new and _outdate(previous, END, record, kept[day]):
                    marked.add(day - 1)
                if day - 1 in new and _outdate(record, START, previous, kept[day - 1]):
                    marked.add(day)
                if self._join(previous, record):
                    changed |= {day - 1, day}
            if previous and day - 1 in changed:
                cells[day - 1] = _cells_of(previous)
            if previous and day - 1 in marked:
                mark = {_RECORD: packed(previous), _INPUTS: _OUT_OF_DATE}
                cells[day - 1] = mark | cells.get(day - 1, {})
            previous = record
        return cells

    def _usable(self, text: str) -> MidnightRecord | None:
        record = unpacked(text)
        return record if record and record.ground_inputs == self._inputs else None

    def _join(self, first: MidnightRecord, second: MidnightRecord) -> bool:
        """Give each of two days its arcs at their midnight. Returns whether there were any."""
        is_joined = False
        for system in SYSTEM_LETTERS:
            end, start = first.edges.get((system, END)), second.edges.get((system, START))
            if end and start and end.samples and start.samples:
                end.rows, start.rows = _arcs_at_midnight(end.samples, start.samples, self._settings)
                end.samples, start.samples, is_joined = None, None, True
        return is_joined


def _arcs_at_midnight(evening: Snr, morning: Snr, settings: GroundSettings) -> tuple[Rows, Rows]:
    """Return the first day's arcs and the second's, each in its own day's hours."""
    both = rows_in(joined([evening, shifted(morning, 1)]), settings)
    if _setup_of(evening) == _setup_of(morning):  # as a rule, which halves the work
        later = Rows(*(rows.copy() for rows in both))
        for rows in later:
            rows["hour"] -= 24
    else:
        later = rows_in(joined([morning, shifted(evening, -1)]), settings)
    return both.within((-np.inf, 24)), later.within((0, np.inf))


def _setup_of(snr: Snr) -> tuple[object, ...]:
    """What an arc takes from the day that it belongs to."""
    return list(snr.snr_db), snr.altitude, snr.channels, snr.l2_tracking


def _take_over(record: MidnightRecord, earlier: MidnightRecord) -> set[_Key]:
    """A day that is measured again keeps its completed arcs, where its samples are the same.

    Its neighbours have given up their samples by then. Returns those edges.
    """
    same = [
        key
        for key, edge in earlier.edges.items()
        if key in record.edges and record.edges[key].checksum == edge.checksum
    ]
    for key in same:
        record.edges[key].rows = earlier.edges[key].rows
    return set(same)


def _outdate(neighbour: MidnightRecord, side: str, new: MidnightRecord, kept: set[_Key]) -> bool:
    """Note the edges of a neighbour that were joined with other samples than the `new` day's.

    Both days then lack their true arcs until the neighbour is measured again, when it must not take
    those edges over. Returns whether there were any.
    """
    facing, systems = START if side == END else END, {system for system, _ in new.edges}
    stale = [
        edge
        for (system, own_side), edge in neighbour.edges.items()
        if own_side == side and system in systems and not edge.samples
        if (system, facing) not in kept
    ]
    for edge in stale:
        edge.checksum = _OUT_OF_DATE
    return bool(stale)


def _cells_of(record: MidnightRecord) -> _Cells:
    assert record.middle  # it stays for as long as an edge can change
    day = day_of_rows(all_rows([record.middle, *(edge.rows for edge in record.edges.values())]))
    if not any(edge.samples for edge in record.edges.values()):
        record = replace(record, middle=None)
    values = {name: value for name, value in ground_cells(day).items() if name not in _OF_SWE}
    return values | {_RECORD: packed(record)}


def _patch(changes: Mapping[tuple[int, int], _Cells]) -> Patch:
    rows, days = np.array(list(changes)).T
    values = {}
    for name in next(iter(changes.values())):
        values[name] = ARCHIVE["mp1rms"].variable(name).blank(rows.size)
        values[name][:] = [cells[name] for cells in changes.values()]
    return Patch("mp1rms", (rows, days), values)

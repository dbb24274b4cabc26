"""Taking stations, days or an import's values out of the archive.

A station leaves in one commit, which makes its row a vacancy that nothing writes to again. Cells
are blanked a box in each commit, so a day is always whole or gone. Each step looks at what is
there, and so a removal that was killed is completed by running it again.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nmri.errors import NmriError
from nmri.store.archive import equipment, orders, settled_days
from nmri.store.archive.chunks import chunks_in
from nmri.store.archive.commits import Archive
from nmri.store.archive.coordinates import coordinate_patches
from nmri.store.archive.loss import listed
from nmri.store.archive.removal_choice import (
    Box,
    Choice,
    Chooser,
    Contents,
    WholeRows,
    dataset_of,
    variables_of,
)
from nmri.store.archive.removal_survey import Share, Span, Survey, valued_days
from nmri.store.archive.state import Patch, State, vacancy
from nmri.store.schema import ARCHIVE


@dataclass
class Removal:
    """What a removal takes."""

    span_before: Span | None
    span_after: Span | None
    shares: dict[str, Share] = field(default_factory=dict)  # of the stations that lose something
    gone: list[str] = field(default_factory=list)  # the stations that leave the archive
    unmarked: int = 0  # values of the environment from tables that cannot be told apart
    completes: bool = False  # whether an earlier removal had left work undone

    @property
    def is_empty(self) -> bool:
        is_cut = self.span_before != self.span_after
        return not (self.shares or self.gone or self.completes or is_cut)


def require_stations(state: State, codes: Iterable[str], url: str) -> None:
    """A station whose removal was killed may be named again."""
    leaving = (state.stations[row].name for row in state.removed.unswept)
    if unknown := sorted(set(codes).difference(state.rows(), leaving)):
        raise NmriError(f"{url} has no station {listed(unknown)}")


def remove(archive: Archive, choice: Choice, dry_run: bool = False) -> Removal:
    state, survey = archive.state(), Survey(archive, choice)
    shares = survey.shares(state)
    leaving = _leaving(choice, shares)
    unmarked = (
        sum(share.unmarked for share in shares.values()) if choice.tables or choice.runs else 0
    )
    whole = Survey(archive, WholeRows(leaving))
    shares |= whole.shares(state)
    removal = Removal(
        state.span,
        survey.span_left(state, leaving),
        by_code(state, shares),
        sorted(state.stations[row].code for row in leaving),
        unmarked,
        bool(state.removed.unswept),
    )
    if dry_run:
        return removal

    def vacated(state: State) -> State:
        # Another run may have given one of them new values since the survey.
        chosen = survey.shares(state)
        rows = set(leaving).intersection(_leaving(choice, chosen))
        gone = {row: share for row, share in whole.shares(state).items() if row in rows}
        removal.shares = by_code(state, chosen | gone)
        removal.gone = sorted(state.stations[row].code for row in rows)
        values = sum(share.values for share in gone.values())
        return _with_span(_vacated(state, rows, values), remaining) if rows else state

    remaining = Survey(archive, WholeRows(()))
    forgotten = {code: share.chosen for code, share in removal.shares.items() if share.chosen}
    if not choice.is_of_imports:  # a service may have settled days of which the archive has nothing
        first, last = choice.period
        period = first, settled_days.ALL_DAYS[1] if last is None else last
        forgotten = {state.stations[row].code: period for row in shares}
    forgotten |= dict.fromkeys(removal.gone, settled_days.ALL_DAYS)
    # Before, so that a kill leaves no blank day settled; and after, for what runs added meanwhile.
    settled_days.forget(archive.files, forgotten)
    archive.amend(vacated)
    for box in boxes_of(survey.shares(archive.state())):
        clear(archive, choice, box)
    settled_days.forget(archive.files, forgotten)
    _sweep(archive)
    removal.span_after = cut_span(archive)
    return removal


def by_code(state: State, shares: Mapping[int, Share]) -> dict[str, Share]:
    rows = sorted(state.rows().items())
    return {code: shares[row] for code, row in rows if row in shares and shares[row].chosen}


def boxes_of(shares: Mapping[int, Share]) -> list[Box]:
    return sorted({box for share in shares.values() for box in share.boxes})


def clear(archive: Archive, chooser: Chooser, box: Box) -> State:
    """Blank the chosen cells of a box, in one commit."""
    return archive.amend(partial(_cleared, archive, chooser, box))


def cut_span(archive: Archive) -> Span | None:
    """Cut the span to the days that are left, and return it."""
    return archive.amend(partial(_with_span, survey=Survey(archive, WholeRows(())))).span


def _leaving(choice: Choice, shares: Mapping[int, Share]) -> list[int]:
    """Undoing an import also undoes a station that has nothing else from a file or table."""
    if choice.is_of_whole_stations:
        return list(shares)
    if not choice.is_of_imports:
        return []
    return [row for row, s in shares.items() if s.chosen and not (s.left or s.imported_left)]


def _vacated(state: State, rows: Collection[int], values: int) -> State:
    codes = [state.stations[row].code for row in rows]
    stations = [vacancy(n, s.code) if n in rows else s for n, s in enumerate(state.stations)]
    noted = _noted(state, codes, values).removed
    return replace(
        state,
        stations=tuple(stations),
        awaited=state.awaited.difference(codes),
        patches=coordinate_patches(state, stations, state.n_days),
        removed=replace(
            noted, stations=noted.stations + len(rows), unswept=(*noted.unswept, *sorted(rows))
        ),
    )


def _cleared(archive: Archive, chooser: Chooser, box: Box, state: State) -> State:
    contents, patches = Contents(archive, state, box), []
    cells = chooser.cells(contents)
    for quantity, chosen in cells.items():
        if chosen.any():
            dataset, (rows, days) = dataset_of(quantity), np.nonzero(chosen)
            blanks = {
                name: ARCHIVE[dataset].variable(name).blank(1)
                for name in variables_of(quantity)
                if any(map(state.commit_of, chunks_in(dataset, name, box.rows, box.days)))
            }
            values = {n: np.broadcast_to(v, (rows.size, *v.shape[1:])) for n, v in blanks.items()}
            patches.append(Patch(dataset, (rows + box.rows[0], days + box.days[0]), values))
    if not patches:
        return state
    # A vacancy's values were counted when its station left.
    is_chosen = np.any(list(cells.values()), axis=(0, 2))
    thinned = {
        code: row - box.rows[0]
        for code, row in state.rows().items()
        if row in box.rows and is_chosen[row - box.rows[0]]
    }
    values_gone = int((cells["mp1rms"] & valued_days(contents))[list(thinned.values())].sum())
    return replace(_noted(state, thinned, values_gone), patches=patches)


def _noted(state: State, codes: Iterable[str], values: int) -> State:
    thinned = {**state.removed.thinned, **dict.fromkeys(codes, state.commit + 1)}
    removed = replace(state.removed, values=state.removed.values + values, thinned=thinned)
    return replace(state, removed=removed)


def _with_span(state: State, survey: Survey) -> State:
    if (span := survey.span_left(state)) == state.span:
        return state
    removed = replace(state.removed, shortened=state.commit + 1, span=span)
    return replace(state, span=span, removed=removed)


def _sweep(archive: Archive) -> None:
    """Take away all that the store still has of the stations that have left."""
    state = archive.state()
    if not (rows := state.removed.unswept):
        return
    codes = {state.stations[row].name for row in rows}.difference(state.rows())
    equipment.forget(archive.files, codes)
    orders.forget(archive.files, codes)
    settled_days.forget(archive.files, dict.fromkeys(codes, settled_days.ALL_DAYS))
    for box in boxes_of(Survey(archive, WholeRows(rows)).shares(state)):
        clear(archive, WholeRows(rows), box)

    def swept(state: State) -> State:
        unswept = tuple(row for row in state.removed.unswept if row not in rows)
        return replace(state, removed=replace(state.removed, unswept=unswept))

    archive.amend(swept)

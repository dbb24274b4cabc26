"""Which of a run's results enter the archive. Decides only: `nmri.store.archive.commits` writes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from nmri.core.arrays import Array, Bools, Ints
from nmri.core.limits import MAX_STATIONS
from nmri.core.records import (
    SAME_SITE_METRES,
    Provider,
    Reason,
    Station,
    Status,
    have_same_files,
    is_full_name,
    long_codes_differ,
    surest_long_code,
)
from nmri.errors import StoreError
from nmri.store.archive.coordinates import coordinate_patches
from nmri.store.archive.kept_systems import with_kept_systems
from nmri.store.archive.precedence import Ranking, rank, wins
from nmri.store.archive.state import Patch, State
from nmri.store.schema import ARCHIVE

# Dataset, variable names, rows and days, to the stored values of those cells.
CellReader = Callable[[str, list[str], Ints, Ints], dict[str, Array]]


@dataclass(frozen=True)
class Update:
    """Values for some days of one station.

    A day of `mp1rms` is replaced as a whole, but for what `with_kept_systems` spares.
    """

    station: Station
    dataset: str
    days: Ints  # places on the time axis
    values: dict[str, Array]
    relocates: bool = False  # it only sets the station's position, whatever that was
    renames: bool = False  # the station's name replaces the archive's
    ranking: Ranking | None = None  # of the source that gave these days of `mp1rms`
    # The providers whose values of the environment give way to these; None for all.
    replaces: frozenset[Provider] | None = None


@dataclass
class Receipt:
    """Station-days that did not go in as they were offered."""

    outranked: set[tuple[str, int]] = field(default_factory=set)  # the archive keeps a better value
    refused: list[tuple[Update, str]] = field(default_factory=list)  # from another site


def merge(
    state: State, updates: Iterable[Update], seen: int, read: CellReader
) -> tuple[State, Receipt]:
    """The next state, with its patches. `seen` is the commit that the run's plan was made from."""
    stations, rows, receipt = list(state.stations), state.rows(), Receipt()
    awaited = set(state.awaited)
    batches: dict[tuple[object, ...], list[tuple[int, Update]]] = defaultdict(list)
    # A run chooses its labels beforehand, so another may meanwhile have given a site its own.
    labels = {own.long_code: own.code for own in stations if is_full_name(own.long_code)}
    doubles: dict[str, str] = {}  # by label, why it may not enter
    for update in updates:
        code, name = update.station.code, update.station.long_code
        if labels.get(name, code) != code:
            doubles[code] = f"another run has stored {name} as {labels[name]}; run this one again"
        if code in doubles and (name or code not in rows):
            receipt.refused.append((update, doubles[code]))
            continue
        # Feeds are asked only about the archive's stations, so this one was removed meanwhile.
        if update.replaces is not None and update.station.code not in rows:
            continue
        row = rows.setdefault(update.station.code, len(stations))
        if row == MAX_STATIONS:
            raise StoreError(f"a store holds at most {MAX_STATIONS:,} stations")
        if row == len(stations):
            stations.append(update.station)
            awaited.add(update.station.code)
        if update.relocates:
            stations[row] = replace(stations[row], position=update.station.position)
            continue
        has_data = "origin" in update.values and bool(update.values["origin"].any())
        may_mix = bool(update.values) and update.station.code not in awaited
        if conflict := _conflict(stations[row], update.station, may_mix):
            receipt.refused.append((update, conflict))
            if "inputs" not in update.values:
                continue
            update = _as_failure(update, conflict)
        else:
            stations[row] = _completed(stations[row], update.station, update.renames)
            awaited -= {update.station.code} if has_data else set()
        if update.values:
            kind = update.dataset, update.ranking, update.replaces, *sorted(update.values)
            batches[kind].append((row, update))

    patches: list[Patch] = []
    for batch in batches.values():
        offered, first = _joined(batch), batch[0][1]
        if "inputs" not in offered.values:
            offered = _without_repeats(offered, first.replaces, read)
        if offered.dataset != "mp1rms" or not offered.cells[0].size:
            patches.append(offered)
            continue
        accepted, has_won = _accepted(offered, patches, state.commit + 1, seen, first.ranking, read)
        patches += accepted
        lost = _part(offered, ~has_won & (offered.values["status"] != Status.ABSENT)).cells
        receipt.outranked.update(
            (stations[row].code, int(day)) for row, day in zip(*lost, strict=True)
        )
    patches = [patch for patch in patches if patch.cells[0].size]
    n_days = max([state.n_days, *(int(patch.cells[1].max()) + 1 for patch in patches)])
    span = _span(state.span, patches)
    patches += coordinate_patches(state, stations, n_days)
    changed = replace(state, stations=tuple(stations), n_days=n_days, span=span, patches=patches)
    changed = replace(changed, awaited=frozenset(awaited))
    matters = any(patch.values.keys() != {"inputs_outranked"} for patch in patches)
    revision = state.commit + 1 if matters else state.revision
    return replace(changed, commit=state.commit + 1, revision=revision), receipt


def _conflict(known: Station, offered: Station, may_mix: bool) -> str:
    if long_codes_differ(known.long_code, offered.long_code):
        return (
            f"the archive's {known.code} is {known.long_code}, and this one is "
            f"{offered.long_code}; ask for it by that name"
        )
    if (distance := known.distance_to(offered)) > SAME_SITE_METRES:
        return (
            f"the archive's {known.code} is {distance / 1000:.0f} km from this one; "
            "give one of the two sites another code or its nine-character name, "
            "or mend a wrong position with `nmri relocate`"
        )
    if may_mix and known.position and offered.position and known.simulated != offered.simulated:
        return f"only one of the archive's {known.code} and this one is simulated"
    return ""


def _as_failure(update: Update, cause: str) -> Update:
    size = update.days.size
    values = {
        "status": np.full(size, Status.FAILED),
        "reason": np.full(size, Reason.OTHER_SITE),
        "detail": np.full(size, cause, object),
        "source": update.values["source"],
        "inputs": np.zeros(size, np.int64),  # the archive's position may yet be corrected
    }
    return replace(update, values=values)


def _completed(known: Station, offered: Station, renames: bool) -> Station:
    attributes = dict(known.attributes) | dict(offered.attributes)
    return Station(
        known.code,
        (renames and offered.name) or known.name or offered.name,
        known.position or offered.position,
        known.simulated or offered.simulated,
        tuple(sorted(item for item in attributes.items() if item[1])),
        surest_long_code(known.long_code, offered.long_code),
    )


def _cell_numbers(cells: tuple[Ints, ...]) -> Ints:
    return cells[0].astype(np.int64) << 20 | cells[1]


def _joined(batch: list[tuple[int, Update]]) -> Patch:
    """Updates with the same variables as one patch. Of two for one cell, the later stays."""
    rows = np.concatenate([np.full(update.days.size, row) for row, update in batch])
    days = np.concatenate([update.days for _, update in batch])
    first = batch[0][1]
    values = {name: np.concatenate([u.values[name] for _, u in batch]) for name in first.values}
    _, from_end = np.unique(_cell_numbers((rows, days))[::-1], return_index=True)
    return _part(Patch(first.dataset, (rows, days), values), rows.size - 1 - from_end)


def _part(patch: Patch, chosen: Bools | Ints) -> Patch:
    cells = tuple(indices[chosen] for indices in patch.cells)
    return Patch(patch.dataset, cells, {name: v[chosen] for name, v in patch.values.items()})


def _without_repeats(
    offered: Patch, replaces: frozenset[Provider] | None, read: CellReader
) -> Patch:
    """The cells that say something new, so that importing a table twice changes nothing."""
    names = [name for name in offered.values if name != "source" and not name.endswith("_import")]
    stored = read(offered.dataset, names, *offered.cells)
    differs = [
        (stored[name] != np.asarray(offered.values[name], stored[name].dtype))
        .reshape(offered.cells[0].size, -1)
        .any(axis=1)
        for name in stored
    ]
    is_new = np.any(differs, axis=0)
    for name in stored if replaces else ():
        if name.endswith("_source"):
            is_new &= np.isin(stored[name], list(replaces or ()))
    return _part(offered, is_new)


def _accepted(
    offered: Patch,
    earlier: list[Patch],
    commit: int,
    seen: int,
    ranking: Ranking | None,
    read: CellReader,
) -> tuple[list[Patch], Bools]:
    """The patches for some results of `mp1rms`, and which of the results they hold."""
    names = ["status", "origin", "commit", "inputs", *(["reason", "source"] if ranking else [])]
    stored = read("mp1rms", names, *offered.cells)
    numbers = _cell_numbers(offered.cells)
    for patch in (patch for patch in earlier if "status" in patch.values):
        _, here, there = np.intersect1d(numbers, _cell_numbers(patch.cells), return_indices=True)
        stored["status"][here] = patch.values["status"][there]
        stored["origin"][here] = patch.values["origin"][there] if "origin" in patch.values else 0
    nothing = np.zeros(numbers.size, np.int64)
    new = dict.fromkeys(("origin", "reason", "inputs"), nothing) | offered.values
    is_current, inputs = stored["commit"] <= seen, new["inputs"]
    has_won = wins(new, stored, is_current, ranking)

    # Whichever source lost was tried all the same, and need not be again.
    old_rank = rank(stored["status"], stored["origin"])
    same_files = (inputs != 0) & have_same_files(inputs, stored["inputs"])
    is_rival = (new["origin"] != stored["origin"]) & ~same_files
    is_rival &= rank(new["status"], new["origin"]) > old_rank
    noted = {"inputs_outranked": np.where(has_won, np.where(is_rival, stored["inputs"], 0), inputs)}
    has_same_inputs = (inputs != 0) & (inputs == stored["inputs"])
    winners = with_kept_systems(_part(offered, has_won), has_same_inputs[has_won], read)
    winners.values["commit"] = np.full(winners.cells[0].size, commit)
    had_values = has_won & (old_rank > rank(Status.ABSENT, 0))
    cleared = _part(offered, had_values).cells
    unset = [v for v in ARCHIVE["mp1rms"].data if v.name not in winners.values]
    was_absent = _part(offered, has_won & (stored["status"] == Status.ABSENT)).cells
    patches = [
        Patch("mp1rms", cleared, {v.name: v.blank(cleared[0].size) for v in unset}),
        Patch("mp1rms", was_absent, {"reason": np.full(was_absent[0].size, Reason.NONE)}),
        winners,
        _part(
            Patch("mp1rms", offered.cells, noted),
            had_values | (~has_won & is_current & (inputs != 0)),
        ),
    ]
    return patches, has_won


def _span(span: tuple[int, int] | None, patches: list[Patch]) -> tuple[int, int] | None:
    days = list(span or ())
    for patch in (patch for patch in patches if "status" in patch.values):
        present = patch.cells[1][patch.values["status"] != Status.ABSENT]
        days += [int(present.min()), int(present.max())] if present.size else []
    return (min(days), max(days)) if days else None

"""Which of a run's results enter the archive. Decides only: `nmri.store.archive` writes."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from nmri.arrays import Array, Bools, Ints
from nmri.constants import N_SATELLITES, N_SECTORS, SECTOR_DEGREES
from nmri.records import SAME_SITE_METRES, Reason, Station, Status, precedence
from nmri.store.schema import ARCHIVE
from nmri.store.state import Patch, State, station_columns

# Dataset, variable names, rows and days, to the stored values of those cells.
CellReader = Callable[[str, list[str], Ints, Ints], dict[str, Array]]


@dataclass(frozen=True)
class Update:
    """Values for some days of one station. A day of `mp1rms` is replaced as a whole."""

    station: Station
    dataset: str
    days: Ints  # places on the time axis
    values: dict[str, Array]


@dataclass
class Receipt:
    """Station-days that did not go in as they were offered."""

    outranked: int = 0  # the archive had a better value, and keeps it
    refused: list[tuple[Update, str]] = field(default_factory=list)  # from another site


def merge(
    state: State, updates: Iterable[Update], seen: int, read: CellReader
) -> tuple[State, Receipt]:
    """The next state, with its patches. `seen` is the commit that the run's plan was made from."""
    stations, rows, receipt = list(state.stations), state.rows(), Receipt()
    batches: dict[tuple[str, ...], list[tuple[int, Update]]] = defaultdict(list)
    for update in updates:
        row = rows.setdefault(update.station.code, len(stations))
        if row == len(stations):
            stations.append(update.station)
        if conflict := _conflict(stations[row], update.station):
            receipt.refused.append((update, conflict))
            if "inputs" not in update.values:
                continue
            update = _as_failure(update, conflict)
        else:
            stations[row] = _completed(stations[row], update.station)
        batches[update.dataset, *sorted(update.values)].append((row, update))

    patches: list[Patch] = []
    for batch in batches.values():
        offered = _joined(batch)
        if offered.dataset == "mp1rms":
            patches += _accepted(offered, patches, state.commit + 1, seen, read, receipt)
        else:
            patches.append(offered)
    patches = [patch for patch in patches if patch.cells[0].size]
    n_days = max([state.n_days, *(int(patch.cells[1].max()) + 1 for patch in patches)])
    span = _span(state.span, patches)
    patches += _coordinates(state, stations, n_days)
    changed = replace(state, stations=tuple(stations), n_days=n_days, span=span, patches=patches)
    return replace(changed, commit=state.commit + 1), receipt


def _conflict(known: Station, offered: Station) -> str:
    if (distance := known.distance_to(offered)) > SAME_SITE_METRES:
        return (
            f"the archive's {known.code} is {distance / 1000:.0f} km from this one; "
            "give one of the two sites another code"
        )
    if known.position and offered.position and known.simulated != offered.simulated:
        return f"only one of the archive's {known.code} and this one is simulated"
    return ""


def _as_failure(update: Update, cause: str) -> Update:
    size = update.days.size
    values = {
        "status": np.full(size, Status.FAILED),
        "reason": np.full(size, Reason.OTHER_SITE),
        "detail": np.full(size, cause, object),
        **{name: update.values[name] for name in ("source", "inputs")},
    }
    return replace(update, values=values)


def _completed(known: Station, offered: Station) -> Station:
    return Station(
        known.code,
        known.name or offered.name,
        known.position or offered.position,
        known.simulated or offered.simulated,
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


def _accepted(
    offered: Patch, earlier: list[Patch], commit: int, seen: int, read: CellReader, receipt: Receipt
) -> list[Patch]:
    """A result replaces a worse one. It replaces its equal, unless that is newer than the plan."""
    numbers = _cell_numbers(offered.cells)
    stored = read("mp1rms", ["status", "origin", "commit"], *offered.cells)
    for patch in (patch for patch in earlier if "status" in patch.values):
        _, here, there = np.intersect1d(numbers, _cell_numbers(patch.cells), return_indices=True)
        stored["status"][here] = patch.values["status"][there]
        stored["origin"][here] = patch.values["origin"][there] if "origin" in patch.values else 0
    status = offered.values["status"]
    new = precedence(status, offered.values.get("origin", 0))
    old = precedence(stored["status"], stored["origin"])
    is_current = stored["commit"] <= seen
    wins = (new > old) | ((new == old) & is_current & (status != Status.ABSENT))
    receipt.outranked += int(np.count_nonzero(~wins & (status != Status.ABSENT)))

    winners = _part(offered, wins)
    winners.values["commit"] = np.full(winners.cells[0].size, commit)
    overwritten = _part(offered, wins & (stored["status"] != Status.NOT_TRIED)).cells
    # A day that was merely absent has only its reason to lose.
    had_values = _part(offered, wins & (old > precedence(Status.ABSENT, 0))).cells
    unset = [v for v in ARCHIVE["mp1rms"].data if v.name not in (*winners.values, "inputs")]
    patches = [
        Patch("mp1rms", had_values, {v.name: v.blank(had_values[0].size) for v in unset}),
        Patch("mp1rms", overwritten, {"reason": np.full(overwritten[0].size, Reason.NONE)}),
        winners,
    ]
    if "inputs" in offered.values:  # a loser was tried all the same, and need not be again
        losers = _part(offered, ~wins & is_current)
        patches.append(Patch("mp1rms", losers.cells, {"inputs": losers.values["inputs"]}))
    return patches


def _span(span: tuple[int, int] | None, patches: list[Patch]) -> tuple[int, int] | None:
    days = list(span or ())
    for patch in (patch for patch in patches if "status" in patch.values):
        present = patch.cells[1][patch.values["status"] != Status.ABSENT]
        days += [int(present.min()), int(present.max())] if present.size else []
    return (min(days), max(days)) if days else None


def _coordinates(state: State, stations: list[Station], n_days: int) -> list[Patch]:
    def described(station: Station) -> tuple[object, ...]:
        return station.name, station.position is None, station.simulated

    known = state.stations
    rows = [
        row
        for row, station in enumerate(stations)
        if row >= len(known) or described(station) != described(known[row])
    ]
    columns = station_columns([stations[row] for row in rows])
    new_days = np.arange(state.n_days, n_days)
    patches = []
    for name, dataset in ARCHIVE.items():
        values = {key: np.array(v, dataset.variable(key).numpy_dtype) for key, v in columns.items()}
        patches.append(Patch(name, (np.array(rows, np.int64),), values))
        patches.append(Patch(name, (new_days,), {"time": new_days}))
    if state.commit == 0:
        satellites, sectors = np.arange(N_SATELLITES), np.arange(N_SECTORS)
        patches.append(Patch("mp1rms", (satellites,), {"satellite": satellites + 1}))
        patches.append(Patch("mp1rms", (sectors,), {"sector": (sectors + 0.5) * SECTOR_DEGREES}))
    return [patch for patch in patches if patch.cells[0].size]

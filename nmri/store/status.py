"""How a store is doing: freshness, coverage, and failures by cause. Changes nothing."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np

from nmri.core.records import Reason, Status
from nmri.errors import StoreError
from nmri.store import runs
from nmri.store.archive import orders
from nmri.store.archive.commits import Archive
from nmri.store.archive.state import is_vacancy
from nmri.store.files import Files
from nmri.store.release.catalog import read_catalog
from nmri.store.schema import day_at, day_index
from nmri.store.variable import STATION_CHUNK

RECENT_DAYS = 30


@dataclass
class Health:
    store: str
    release: str | None
    is_behind: bool  # whether the archive has more than the release
    stations: int
    open_orders: int
    last_run: dict[str, Any] | None
    last_good_run_ended: str | None
    failing: str | None  # why the last run failed, if none that reached as far has gone well since
    first_day: date | None = None
    newest_value: date | None = None
    days: Counter[str] = field(default_factory=Counter)  # station-days by status
    recent_days: Counter[str] = field(default_factory=Counter)
    failed: Counter[str] = field(default_factory=Counter)  # by reason
    rejected: Counter[str] = field(default_factory=Counter)
    done_with_weather: int = 0
    silent: dict[str, date | None] = field(default_factory=dict)  # with their newest values


def health(files: Files, today: date) -> Health:
    archive, catalog = Archive(files), read_catalog(files)
    state, last_run, good, failing = archive.peek(), None, None, None
    reached = date.min  # by the good runs since; a backfill of old days mends no failed night
    for record in runs.newest_first(files):
        last_run = last_run or runs.in_brief(record)
        if runs.went_well(record):
            good, reached = good or record["ended"], max(reached, runs.last_day_of(record))
            if record["command"] == "nightly":
                break
        elif runs.last_day_of(record) > reached:
            failing = failing or runs.why_failed(record) or None
    if not (catalog or state.commit or last_run):
        raise StoreError(f"{files.url} is no nmri store")
    found = Health(
        files.url,
        catalog["nmri:release"] if catalog else None,
        state.revision > (catalog["nmri:archive_commit"] if catalog else 0),
        len(state.present),
        len(orders.load(files)),
        last_run,
        good,
        failing,
    )
    if state.span is None:
        return found
    days, newest = range(state.span[0], state.span[1] + 1), {}
    recent = range(day_index(today) - RECENT_DAYS, day_index(today))
    for first in range(0, len(state.stations), STATION_CHUNK):
        stations = state.stations[first : first + STATION_CHUNK]
        rows = range(first, first + len(stations))
        present = np.array([not is_vacancy(station) for station in stations])
        status, reason = archive.read("mp1rms", ["status", "reason"], rows, days).values()
        rain = archive.read("environment", ["precipitation_source"], rows, days)[
            "precipitation_source"
        ]
        found.days += _named(status[present], Status)
        found.recent_days += _named(
            archive.read("mp1rms", ["status"], rows, recent)["status"][present], Status
        )
        found.failed += _named(reason[status == Status.FAILED], Reason)
        found.rejected += _named(reason[status == Status.REJECTED], Reason)
        found.done_with_weather += int(np.count_nonzero(rain[status == Status.DONE]))
        for station, own in zip(stations, status == Status.DONE, strict=True):
            newest[station.code] = days[np.flatnonzero(own)[-1]] if own.any() else -1
    newest = {station.code: newest[station.code] for station in state.present}
    latest = max(newest.values())
    found.first_day, found.newest_value = day_at(days[0]), day_at(latest) if latest >= 0 else None
    found.silent = {
        code: day_at(day) if day >= 0 else None
        for code, day in sorted(newest.items())
        if day < max(latest - RECENT_DAYS, 0)
    }
    return found


def _named(codes: Any, kind: type[Status] | type[Reason]) -> Counter[str]:
    counts = np.bincount(codes.ravel()).tolist()
    return Counter({kind(code).name.lower(): n for code, n in enumerate(counts) if n})

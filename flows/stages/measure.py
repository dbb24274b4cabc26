"""Measuring a service's station-days on the cluster, and committing them as they come."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby, islice
from typing import Any

import numpy as np

from nmri.core import progress
from nmri.core.records import Origin, Provider, Status
from nmri.flows.runtime.fan_out import batches, cluster_threads, fan_out
from nmri.flows.stages.orbit_gaps import with_gaps_filled
from nmri.pipeline.measure.committing import commit_absences, commit_outcomes
from nmri.pipeline.measure.folder_plan import Ranking
from nmri.pipeline.measure.jobs import Orbits, Outcome
from nmri.pipeline.measure.orbit_supply import OrbitSupply, Spares
from nmri.pipeline.measure.service_plan import Download, plan_downloads, settled_days, unread
from nmri.pipeline.prepare.dates import RunDates
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.stations import StationList
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.gnss.daily_files import Remote
from nmri.store.archive.commits import Archive
from nmri.store.archive.settled_days import SettledDays
from nmri.store.runs import Run
from nmri.store.schema import day_index
from nmri.tasks.access import Access
from nmri.tasks.common import Parcel
from nmri.tasks.measure import compute_orbits, download_days

DAYS_PER_ORBIT_TASK = 64
# A commit rewrites whole chunks, so results are gathered for a while; a crash loses no more.
_COMMIT_SECONDS, _COMMIT_SIZE = 60, 2000  # a result takes some 20 kB to commit


@dataclass(frozen=True)
class Setup:
    """What the passes over a run's sources share."""

    archive: Archive
    work: Work
    station_list: StationList
    clients: Clients
    orbits: OrbitSupply
    dates: RunDates
    run: Run
    memory: SettingsChanges

    def commit(
        self, outcomes: Sequence[Outcome], source: str, provider: Provider, seen: int
    ) -> None:
        if outcomes:
            self.memory.keep_measuring()
        commit_outcomes(self.archive, outcomes, source, provider, seen, self.station_list, self.run)

    @property
    def access(self) -> Access:
        return Access(self.run.id, self.work.download)


def measure_service(setup: Setup, remote: Remote, ranking: Ranking) -> None:
    archive, work, station_list, run = setup.archive, setup.work, setup.station_list, setup.run
    service = work.download.service(remote.service)
    asked, stations = (
        SettledDays(archive.files, remote.name, service.url),
        list(station_list.by_code.values()),
    )
    plan = plan_downloads(archive, remote, ranking, asked, stations, setup.dates, work.measuring)
    columns = np.flatnonzero(plan.needs.any(axis=0)).tolist()
    # One more than a worker's share of the connections, for the thread that is measuring.
    threads = math.ceil(service.connections / cluster_threads()) + 1

    size = DAYS_PER_ORBIT_TASK * (4 if len(stations) < 8 else 1)  # so that batches fill up
    spares = Spares(setup.orbits, run.warnings)

    def items(
        by_day: Iterator[list[Download]], with_spares: bool
    ) -> Iterator[tuple[Sequence[Download], Any]]:
        while period := list(islice(by_day, size)):
            orbits: Any = Parcel(Orbits({}, {}))
            if remote.origin is Origin.RINEX and not setup.clients.why_down(remote.service):
                days = [downloads[0].day for downloads in period]
                more = Parcel(spares.of(days)) if with_spares else None
                orbits = compute_orbits.submit(
                    Parcel(setup.orbits.of(days)), setup.access, spares=more
                )
            for batch in batches([d for downloads in period for d in downloads], 256, 8):
                if setup.clients.why_down(remote.service):
                    return
                yield batch, orbits

    def fetch(by_day: Iterator[list[Download]], with_spares: bool) -> Iterator[list[Outcome]]:
        return fan_out(
            items(by_day, with_spares),
            lambda item: download_days.submit(
                Parcel(item[0]), item[1], remote, work.measuring, setup.access, threads
            ),
            lambda item, error: [unread(d, f"its task crashed: {error!r}") for d in item[0]],
        )

    rows = {station.code: row for row, station in enumerate(plan.stations)}
    awaited = plan.needs != 0  # the station-days that have no outcome yet
    n_planned = int(np.count_nonzero(awaited))

    def cell(code: str, day: date) -> tuple[int, int]:
        return rows[code], day_index(day) - plan.days.start

    def fetch_again(downloads: Sequence[Download]) -> Iterator[list[Outcome]]:
        nonlocal n_planned
        for download in downloads:  # those that waited from an earlier run are new to the plan
            n_planned += not awaited[cell(download.station, download.day)]
            awaited[cell(download.station, download.day)] = True
        return fetch((list(own) for _, own in groupby(downloads, lambda d: d.day)), True)

    results = with_gaps_filled(
        fetch(map(plan.downloads, columns), False),
        plan.waiting,
        spares,
        lambda code, day: plan.download(rows[code], day),
        fetch_again,
    )
    absent: dict[tuple[str, bool], list[int]] = {}
    for ended in gathered(results, f"Fetching from {remote.name}", n_planned):
        for outcome in ended:
            awaited[cell(outcome.measurement.station.code, outcome.measurement.day)] = False
        outcomes = [o for o in ended if o.measurement.status is not Status.NOT_TRIED]
        if n_left_alone := len(ended) - len(outcomes):
            run.count("lacked_orbits", n_left_alone)
        if not outcomes:
            continue
        found = [o for o in outcomes if o.measurement.status is not Status.ABSENT]
        setup.commit(found, remote.name, remote.provider, plan.commit)
        commit_absences(archive, outcomes, absent, plan.commit, run)
        run.count(f"asked_{remote.name}", len(outcomes))
        run.count(f"found_{remote.name}", sum(o.inputs != 0 for o in found))
        if gone := sum(o.had_value and o.measurement.status is Status.ABSENT for o in outcomes):
            run.warnings.append(
                f"{remote.name} no longer has {gone:,} files; their earlier values stay"
            )
        if settled := settled_days(
            outcomes, work.measuring, setup.dates.today, work.download.settle_days
        ):
            is_sound = setup.clients.serves_its_sample(remote.service)
            if is_sound or outcomes[-1].measurement.status is Status.DONE:
                asked.add(settled)
            elif (
                doubt := f"{remote.name} fails its check, so what it lacks is asked for again"
            ) not in run.warnings:
                run.warnings.append(doubt)
    is_down = bool(setup.clients.why_down(remote.service))
    run.account(remote.name, n_planned, int(np.count_nonzero(awaited)), is_down)


def gathered(
    results: Iterable[list[Outcome]], stage: str, total: int, done: int = 0
) -> Iterator[list[Outcome]]:
    """The results in lots that are worth a commit."""
    waiting: list[Outcome] = []
    last_commit = time.monotonic()
    progress.report(stage, done, total)
    for outcomes in results:
        waiting += outcomes
        done += len(outcomes)
        progress.report(stage, done, max(done, total))
        if len(waiting) >= _COMMIT_SIZE or time.monotonic() > last_commit + _COMMIT_SECONDS:
            yield waiting
            waiting, last_commit = [], time.monotonic()
    if waiting:
        yield waiting

"""Measuring what a folder or bucket holds, a period at a time."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache, partial
from itertools import groupby, islice
from typing import Any

import numpy as np

from nmri.core import progress
from nmri.core.arrays import Array
from nmri.core.records import Provider, Reason
from nmri.flows.runtime.fan_out import batches, fan_out
from nmri.flows.stages.measure import DAYS_PER_ORBIT_TASK, Setup, gathered
from nmri.flows.stages.orbit_gaps import with_gaps_filled
from nmri.formats.compression import expand
from nmri.formats.identify import Kind
from nmri.formats.navigation import read_navigation
from nmri.pipeline.environment.local_weather import commit_local_weather
from nmri.pipeline.measure.folder_plan import (
    FileFilter,
    Held,
    Job,
    Plan,
    Ranking,
    absences,
    filter_of,
    make_plan,
)
from nmri.pipeline.measure.inventory import Inventory, Period
from nmri.pipeline.measure.jobs import Outcome, to_retry
from nmri.pipeline.measure.orbit_supply import Spares
from nmri.pipeline.measure.survey import Contents, Entry, survey_file, unreadable
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.stations import with_logged_positions
from nmri.sources.gnss.folder import Folder
from nmri.store.runs import Problem
from nmri.store.variable import STATION_CHUNK
from nmri.tasks.common import Parcel
from nmri.tasks.measure import compute_orbits, measure_days, survey_files

_WHOLE_HOURS = 23.9
_SAVE_SECONDS = 300  # of surveying, which a crash may lose
_MOST_PASSED_OVER = 50  # that are named; a receiver's own files may lie beside every RINEX file


def measure_folder(setup: Setup, folder: Folder, ranking: Ranking) -> dict[str, list[date]]:
    """Returns the first and last day that the folder holds of each station."""
    archive, station_list, run = setup.archive, setup.station_list, setup.run
    file_filter = filter_of(folder, station_list, setup.dates, setup.work.file_station)
    described = with_logged_positions(station_list, archive)
    with Inventory(archive.files, folder, file_filter) as inventory:
        _survey(setup, folder, inventory)
        own_orbits = lru_cache(maxsize=8)(partial(_orbits_in, folder, inventory))
        spares = Spares(setup.orbits, run.warnings, own_orbits)

        # All periods are planned once for the total, and again when their turn comes.
        @lru_cache(maxsize=1)
        def plan_of(period: Period, file_filter: FileFilter) -> Plan:
            return make_plan(
                archive,
                inventory.entries(period)[0],
                file_filter.during(*period),
                setup.work.measuring,
                ranking,
                described,
                setup.orbits.has_sources,
            )

        def carry_out(plan: Plan, total: int, done: int = 0) -> set[Entry]:
            """Returns the corrected entries."""
            corrected, ended, short = set[Entry](), set[tuple[str, date]](), []
            results = _measure(setup, folder, plan, spares)
            for outcomes in gathered(results, "Measuring", total, done):
                setup.commit(outcomes, folder.name, Provider.USER_FILES, plan.commit)
                corrected.update(entry for outcome in outcomes for entry in outcome.corrected)
                ended.update((o.measurement.station.code, o.measurement.day) for o in outcomes)
                short += [o.measurement for o in outcomes if o.measurement.hours < _WHOLE_HOURS]
            for result in short:
                code, day = result.station.code, result.day
                if (code, day - timedelta(days=1)) not in ended:
                    corrected.update(_running_on_into(day, code, folder, inventory))
            planned = ended | {(job.station, job.day) for job in plan.jobs}
            run.account(folder.name, len(planned), len(planned - ended), is_down=False)
            return corrected

        refusals = dict[str, None]()
        held, sizes, with_weather = Held(), {}, []
        first_commit, periods = archive.state().commit, inventory.periods()
        for done, period in enumerate(periods):
            if len(periods) > 1:
                progress.report("Planning", done, len(periods))
            plan = plan_of(period, file_filter)
            held.add(plan.held)
            if plan.jobs or plan.waiting:
                sizes[period] = len(plan.jobs)
            refusals |= dict.fromkeys(plan.refusals)
            with_weather += [period] * plan.has_weather
            run.warnings += plan.problems
            run.count("unchanged", plan.unchanged)
            run.count("still_failed", len(plan.still_failed))
            run.failures += plan.still_failed

        done, total, corrected = 0, sum(sizes.values()), set[Entry]()
        for period, size in sizes.items():
            plan = plan_of(period, file_filter)
            refusals |= dict.fromkeys(plan.refusals)  # against the stations of earlier periods
            corrected |= carry_out(plan, total, done)
            done += size
        run.failures += [Problem(cause, Reason.BAD_FILE.name.lower()) for cause in refusals]

        # Some files ran on past the midnight at which their beginning suggested they would end.
        inventory.correct(corrected)
        inventory.save()
        plan_of.cache_clear()
        for day in sorted({day for entry in corrected for day in entry.days}):
            if file_filter.wants_day(day):
                plan = plan_of((day, day), replace(file_filter, redo=Redo.NOTHING))
                jobs = [job for job in plan.jobs if corrected.intersection(job.entries)]
                held.add(plan.held)
                carry_out(replace(plan, jobs=jobs, waiting=[]), len(jobs))

        missing = absences(held, file_filter)
        while updates := list(islice(missing, STATION_CHUNK)):
            run.count("absent", sum(update.days.size for update in updates))
            archive.commit(updates, first_commit)
        for period in with_weather:
            weather = commit_local_weather(
                archive, folder, *inventory.entries(period), file_filter.during(*period), run
            )
            progress.follow("Reading weather files", weather)
    return held.spans()


def _running_on_into(day: date, code: str, folder: Folder, inventory: Inventory) -> Iterator[Entry]:
    """The files of the day before that hold the morning of this one, though they began like any.

    Measuring finds them by itself, but only if it takes up the day before too.
    """
    before = day - timedelta(days=1)
    for entry in inventory.entries((before, before))[0]:
        is_own = entry.kind is Kind.OBSERVATIONS and (entry.station == code or entry.is_by_marker)
        if is_own and entry.days == (before,) and not entry.member:
            whole = survey_file(folder, entry.file, trusts_head=False)
            if day in whole.days:
                yield whole


def _orbits_in(folder: Folder, inventory: Inventory, day: date) -> Array | None:
    contents = Contents(folder)
    found = [
        read_navigation(expand(contents.of(entry), entry.name).data, entry.name)
        for entry in inventory.orbit_files(day)
    ]
    return np.concatenate(found) if found else None


def _measure(setup: Setup, folder: Folder, plan: Plan, spares: Spares) -> Iterator[list[Outcome]]:
    def items(jobs: Sequence[Job], with_spares: bool) -> Iterator[tuple[Sequence[Job], Any]]:
        days = (list(own) for _, own in groupby(jobs, lambda job: job.day))
        while period := list(islice(days, DAYS_PER_ORBIT_TASK)):
            files = {own[0].day: max((job.orbit_files for job in own), key=len) for own in period}
            lacking = [own[0].day for own in period if any(job.needs_supply for job in own)]
            more = Parcel(spares.of(files)) if with_spares else None
            orbits = compute_orbits.submit(
                Parcel(setup.orbits.of(lacking)), setup.access, Parcel(files), folder.name, more
            )
            for batch in batches([job for own in period for job in own], 256, smallest=8):
                yield batch, orbits

    def run(jobs: Sequence[Job], with_spares: bool) -> Iterator[list[Outcome]]:
        return fan_out(
            items(jobs, with_spares),
            lambda item: measure_days.submit(
                Parcel(item[0]), item[1], folder.name, setup.work.measuring, setup.access
            ),
            lambda item, error: [to_retry(job, f"its task crashed: {error!r}") for job in item[0]],
        )

    def run_again(jobs: Sequence[Job]) -> Iterator[list[Outcome]]:
        setup.run.count("unchanged", -sum((job.station, job.day) not in planned for job in jobs))
        return run(jobs, with_spares=True)

    planned = {(job.station, job.day): job for job in plan.jobs}
    return with_gaps_filled(
        run(plan.jobs, False), plan.waiting, spares, lambda *key: planned[key], run_again
    )


def _survey(setup: Setup, folder: Folder, inventory: Inventory) -> None:
    progress.report("Listing files")
    for count in inventory.list_files():
        progress.report("Listing files", count)
    done, total, last_save = 0, inventory.count_new(), time.monotonic()
    for surveyed in fan_out(
        (batch for part in inventory.new_files() for batch in batches(part, 1000, smallest=10)),
        lambda batch: survey_files.submit(Parcel(batch), folder.name, setup.access),
        lambda batch, error: [unreadable(f, f"{f.path}: {error!r}", False) for f in batch],
    ):
        inventory.add(surveyed)
        done += len(surveyed)
        progress.report("Looking at files", done, total)
        if time.monotonic() > last_save + _SAVE_SECONDS:
            inventory.save()
            last_save = time.monotonic()
    inventory.save()

    run = setup.run
    run.count("files", inventory.known)
    run.failures += [Problem(problem) for problem in folder.unreadable]
    passed_over = []
    for entry, was_known in inventory.troubles():
        if entry.kind not in (Kind.OTHER, Kind.WEATHER) or not entry.lasting:
            run.failures.append(Problem(entry.problem))
        elif not was_known:
            passed_over.append(f"passed over {entry.problem}")
    run.warnings += passed_over[:_MOST_PASSED_OVER]
    if more := len(passed_over[_MOST_PASSED_OVER:]):
        run.warnings.append(f"passed over {more:,} more files of {folder.name}")

"""Measure what a source has and the archive lacks, then publish."""

import time
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby, islice
from typing import Any

from prefect import flow
from prefect_dask import DaskTaskRunner

from flows import progress
from flows.fan_out import batches, fan_out
from flows.publish import publish_release
from nmri.errors import NmriError
from nmri.formats.identify import Kind
from nmri.pipeline.committing import commit_equipment, commit_outcomes
from nmri.pipeline.jobs import Outcome, to_retry
from nmri.pipeline.plan import Job, Plan, Selection, absences, make_plan
from nmri.pipeline.survey import Entry, Inventory, unreadable
from nmri.settings import MeasureSettings
from nmri.sources.folder import Folder
from nmri.store.archive import Archive
from nmri.store.files import open_files
from nmri.store.runs import Problem, Run, recorded
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.settings import IndexSettings
from tasks.common import Parcel
from tasks.measure import compute_orbits, measure_days, survey_files

_DAYS_PER_ORBIT_TASK = 64
# A commit rewrites whole chunks, so results are gathered for a while; a crash loses no more.
_COMMIT_SECONDS, _COMMIT_SIZE = 60, 20_000


@flow(name="nmri-backfill", task_runner=DaskTaskRunner(), persist_result=False)
def backfill(
    store: str,
    source: str,
    stations: list[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    measure: MeasureSettings | None = None,
    index: IndexSettings | None = None,
    equipment: list[str] | None = None,
) -> Run:
    """Measure the source's new or changed station-days, commit them, and publish a release."""
    measure, index = measure or MeasureSettings(), index or IndexSettings()
    archive, folder = Archive(open_files(store)), Folder(source)
    selection = Selection(frozenset(map(str.upper, stations)) if stations else None, start, end)
    asked = {
        "source": folder.url,
        "stations": stations,
        "start": start,
        "end": end,
        "equipment": equipment,
    }
    settings = {**asked, "measure": measure.model_dump(), "index": index.model_dump()}
    with recorded("backfill", archive, settings) as run:
        commit_equipment(archive, equipment or [], run)
        entries = _survey(archive, folder, selection, run)
        plan = make_plan(archive, entries, selection, measure)
        run.warnings += plan.problems
        if not plan.held:
            raise NmriError(_nothing_found(folder, selection, run))
        for code in sorted((selection.stations or set()) - plan.held.keys()):
            run.warnings.append(f"{folder.url} has no file of station {code} for these dates")
        run.count("unchanged", plan.unchanged)
        run.count("still_failed", len(plan.still_failed))
        run.failures += plan.still_failed

        _measure(archive, folder, plan, measure, run)
        missing = absences(plan, selection)
        while updates := list(islice(missing, STATION_CHUNK)):
            run.count("absent", sum(update.days.size for update in updates))
            archive.commit(updates, plan.commit)
        publish_release(archive, index, run)
    return run


def _survey(archive: Archive, folder: Folder, selection: Selection, run: Run) -> list[Entry]:
    progress.report("Listing files")
    inventory, files = Inventory(archive.files, folder), folder.files()
    known = inventory.load()
    entries = [known[file] for file in files if file in known]
    new = [file for file in files if file not in known and selection.may_want_file(file.path)]
    done = 0
    for surveyed in fan_out(
        batches(new, largest=1000, smallest=10),
        lambda batch: survey_files.submit(Parcel(batch), folder.url),
        lambda batch, error: [unreadable(f, f"{f.path}: {error!r}", False) for f in batch],
    ):
        entries += surveyed
        done += len(surveyed)
        progress.report("Looking at files", done, len(new))
    if new:
        inventory.save(entries)
    run.count("files", len(entries))
    run.failures += [Problem(problem) for problem in folder.unreadable]
    for entry in (entry for entry in entries if entry.problem and not entry.days):
        if entry.kind is Kind.OTHER and entry.lasting:
            run.warnings += [f"passed over {entry.problem}"] if entry.file not in known else []
        else:
            run.failures.append(Problem(entry.problem))
    return entries


def _measure(
    archive: Archive, folder: Folder, plan: Plan, settings: MeasureSettings, run: Run
) -> None:
    def work() -> Iterator[tuple[Sequence[Job], Any]]:
        days = (list(jobs) for _, jobs in groupby(plan.jobs, lambda job: job.day))
        while period := list(islice(days, _DAYS_PER_ORBIT_TASK)):
            files = {jobs[0].day: max(job.orbit_files for job in jobs) for jobs in period}
            orbits = compute_orbits.submit(Parcel(files), folder.url)
            for batch in batches([job for jobs in period for job in jobs], 256, smallest=8):
                yield batch, orbits

    waiting: list[Outcome] = []
    done, last_commit = 0, time.monotonic()
    run.count("measured", 0)
    progress.report("Measuring", 0, len(plan.jobs))
    for outcomes in fan_out(
        work(),
        lambda item: measure_days.submit(Parcel(item[0]), item[1], folder.url, settings),
        lambda item, error: [to_retry(job, f"its task crashed: {error!r}") for job in item[0]],
    ):
        waiting += outcomes
        done += len(outcomes)
        progress.report("Measuring", done, len(plan.jobs))
        is_due = len(waiting) >= _COMMIT_SIZE or time.monotonic() > last_commit + _COMMIT_SECONDS
        if is_due or done == len(plan.jobs):
            commit_outcomes(archive, waiting, folder.url, plan.commit, run)
            waiting, last_commit = [], time.monotonic()


def _nothing_found(folder: Folder, selection: Selection, run: Run) -> str:
    narrowed = " for these stations and dates" if selection != Selection() else ""
    causes = [problem.cause for problem in run.failures] + run.warnings
    return "\n".join(
        [f"{folder.url} holds no RINEX observations or teqc reports{narrowed}", *causes[:5]]
    )

"""The tasks that read a source of GNSS files."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from prefect import task
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from nmri.core.records import Reason, Status
from nmri.pipeline.measure.fetching import measure_from_folder, measure_from_service
from nmri.pipeline.measure.jobs import Job, Outcome, failure
from nmri.pipeline.measure.orbit_supply import OrbitInputs, Orbits, tabulate_orbits
from nmri.pipeline.measure.survey import Entry, survey_file, unreadable
from nmri.settings import Measuring
from nmri.sources.gnss.daily_files import Remote
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.tasks.access import Access, worker_clients, worker_limiter
from nmri.tasks.common import DAYS_FAILED, ON_WORKER
from nmri.tasks.guard import CRASHES_ITS_WORKER, guarded


@task(**ON_WORKER)
def survey_files(
    title: str, files: Sequence[SourceFile], folder: Folder, access: Access
) -> list[Entry]:
    """Learn the kind, station and days of each file."""
    return guarded(
        worker_limiter(access),
        f"survey {folder.name} {files[0].path}",
        files,
        lambda some: [survey_file(folder, file) for file in some],
        lambda file: unreadable(file, f"{file.path}: {CRASHES_ITS_WORKER}", lasting=True),
    )


@task(**ON_WORKER)
def compute_orbits(
    title: str, needed: Mapping[date, OrbitInputs], source: Remote | Folder, access: Access
) -> Orbits:
    """Tabulate the satellites' positions for each day, once for all stations."""
    folder = source if isinstance(source, Folder) else None

    def blame(day: date) -> Orbits:
        names = ", ".join(entry.name for entry in needed[day].files) or f"the orbit file of {day}"
        return Orbits({}, {day: (f"{names}: {CRASHES_ITS_WORKER}",)})

    parts = guarded(
        worker_limiter(access),
        f"{title} {source.name}",
        list(needed),
        lambda days: [tabulate_orbits({day: needed[day] for day in days}, folder)],
        blame,
    )
    tables = {day: table for part in parts for day, table in part.tables.items()}
    return Orbits(tables, {day: why for part in parts for day, why in part.problems.items()})


@task(**ON_WORKER)
def measure_days(
    title: str,
    jobs: Sequence[Job],
    orbits: Orbits,
    source: Remote | Folder,
    settings: Measuring,
    access: Access,
    threads: int,
) -> State[list[Outcome]]:
    """Fetch and measure a batch. It ends as failed if any of its days did, with all outcomes."""

    def run(some: Sequence[Job]) -> Any:
        if isinstance(source, Folder):
            return measure_from_folder(source, some, orbits, settings)
        files = worker_clients(access).data_center(source.service)
        return measure_from_service(files, source, some, orbits, settings, threads)

    def blame(job: Job) -> Outcome:
        names = ", ".join(entry.name for entry in job.entries) or f"the file at {source.name}"
        return failure(job, Reason.KILLS_WORKER, f"{names}: {CRASHES_ITS_WORKER}")

    key = f"measure {source.name} {jobs[0].station} {jobs[0].day}"
    outcomes = guarded(worker_limiter(access), key, jobs, run, blame)
    if failed := sum(outcome.measurement.status is Status.FAILED for outcome in outcomes):
        message = f"{failed:,} of {len(jobs):,} station-days failed"
        return Failed(name=DAYS_FAILED, message=message, data=outcomes)
    return Completed(data=outcomes)

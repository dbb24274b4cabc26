"""Tasks that read a source."""

from collections.abc import Sequence
from datetime import date

from nmri.core.arrays import Array
from nmri.pipeline.measure.folder_plan import Job
from nmri.pipeline.measure.jobs import (
    CRASHES_ITS_WORKER,
    Orbits,
    Outcome,
    deadly,
    run_jobs,
    tabulate_orbits,
)
from nmri.pipeline.measure.orbit_supply import Supplied
from nmri.pipeline.measure.service_plan import Download, run_downloads
from nmri.pipeline.measure.service_plan import deadly as deadly_download
from nmri.pipeline.measure.survey import Entry, survey_file, unreadable
from nmri.settings import Measuring
from nmri.sources.gnss.daily_files import Remote
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.tasks.access import Access, worker_clients, worker_limiter
from nmri.tasks.common import Parcel, step
from nmri.tasks.guard import guarded


@step
def survey_files(
    files: Parcel[Sequence[SourceFile]], source: str, access: Access
) -> Parcel[list[Entry]]:
    folder = Folder(source)
    entries = guarded(
        worker_limiter(access),
        f"survey {source} {files.content[0].path}",
        files.content,
        lambda some: [survey_file(folder, file) for file in some],
        lambda file: unreadable(file, f"{file.path}: {CRASHES_ITS_WORKER}", lasting=True),
    )
    return Parcel(entries)


@step
def compute_orbits(
    supplied: Parcel[Supplied],
    access: Access,
    files: Parcel[dict[date, tuple[Entry, ...]]] | None = None,
    source: str = "",
    spares: Parcel[dict[date, Array]] | None = None,
) -> Parcel[Orbits]:
    paths, folder = (files.content, Folder(source)) if files else ({}, None)
    days = sorted({*supplied.content, *paths})

    def tabulate(some: Sequence[date]) -> list[Orbits]:
        given = {day: supplied.content[day] for day in some if day in supplied.content}
        own = {day: paths[day] for day in some if day in paths}
        return [tabulate_orbits(given, own, folder, spares.content if spares else None)]

    def blame(day: date) -> Orbits:
        names = ", ".join(entry.name for entry in paths.get(day, ())) or f"the orbit file of {day}"
        return Orbits({}, {day: (f"{names}: {CRASHES_ITS_WORKER}",)})

    parts = guarded(worker_limiter(access), f"orbits {source} {days[:1]}", days, tabulate, blame)
    tables = {day: table for part in parts for day, table in part.tables.items()}
    problems = {day: causes for part in parts for day, causes in part.problems.items()}
    return Parcel(Orbits(tables, problems))


@step
def download_days(
    downloads: Parcel[Sequence[Download]],
    orbits: Parcel[Orbits],
    remote: Remote,
    settings: Measuring,
    access: Access,
    threads: int,
) -> Parcel[list[Outcome]]:
    files, first = worker_clients(access).data_center(remote.service), downloads.content[0]
    outcomes = guarded(
        worker_limiter(access),
        f"download {remote.name} {first.station} {first.day}",
        downloads.content,
        lambda some: run_downloads(files, remote, some, orbits.content, settings, threads),
        lambda download: deadly_download(remote, download, settings),
    )
    return Parcel(outcomes)


@step
def measure_days(
    jobs: Parcel[Sequence[Job]],
    orbits: Parcel[Orbits],
    source: str,
    settings: Measuring,
    access: Access,
) -> Parcel[list[Outcome]]:
    folder, first = Folder(source), jobs.content[0]
    outcomes = guarded(
        worker_limiter(access),
        f"measure {source} {first.station} {first.day}",
        jobs.content,
        lambda some: run_jobs(folder, some, orbits.content, settings),
        deadly,
    )
    return Parcel(outcomes)

"""A worker's share of measuring. Whatever goes wrong with a station-day becomes its result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np

from nmri.arrays import Array
from nmri.errors import InputError, NmriError
from nmri.formats.compression import expand
from nmri.formats.navigation import read_navigation
from nmri.gpstime import start_of
from nmri.multipath.orbits import DayOrbits, day_orbits
from nmri.pipeline.measure import Recording, measure_day, read_recording
from nmri.pipeline.plan import Job
from nmri.records import Measurement, Reason, Station, Status
from nmri.settings import MeasureSettings
from nmri.sources.folder import Folder, SourceError


@dataclass(frozen=True)
class Orbits:
    tables: Mapping[date, DayOrbits]
    problems: Mapping[date, tuple[str, ...]]


@dataclass(frozen=True)
class Outcome:
    measurement: Measurement
    inputs: int  # the job's digest, or 0 if the same inputs deserve another try


def tabulate_orbits(source: Folder, files: Mapping[date, Sequence[str]]) -> Orbits:
    """Each day's orbits, from all of its navigation files."""

    @lru_cache(maxsize=8)
    def ephemerides(path: str) -> Array:
        return read_navigation(expand(source.read(path), path).data, path)

    tables, problems = {}, defaultdict[date, tuple[str, ...]](tuple)
    for day, paths in files.items():
        found = []
        for path in paths:
            try:
                found.append(ephemerides(path))
            except NmriError as error:
                problems[day] += (str(error),)
        if found:
            tables[day] = day_orbits(np.concatenate(found), start_of(day))
    return Orbits(tables, dict(problems))


def run_jobs(
    source: Folder, jobs: Sequence[Job], orbits: Orbits, settings: MeasureSettings
) -> Iterator[Outcome]:
    for job in jobs:
        try:
            yield _run(source, job, orbits, settings)
        except Exception as error:
            paths = ", ".join(entry.file.path for entry in job.entries)
            yield to_retry(job, f"{paths}: unexpected {error!r}")


def to_retry(job: Job, cause: str) -> Outcome:
    """A failure that says nothing about the files, so that the next run tries again."""
    failure = Measurement(Station(job.station), job.day, Status.FAILED, Reason.READ_ERROR, cause)
    return Outcome(failure, inputs=0)


def _run(source: Folder, job: Job, orbits: Orbits, settings: MeasureSettings) -> Outcome:
    recordings: list[Recording] = []
    problems = list(orbits.problems.get(job.day, ()))
    inputs, damaged = 0 if problems else job.inputs, []
    for entry in job.entries:
        path = entry.file.path
        try:
            recording = read_recording(source.read(path), path)
        except SourceError as error:
            return to_retry(job, str(error))
        except InputError as error:
            damaged.append(str(error))
            continue
        if job.day not in recording.days:
            damaged.append(f"{path}: its epochs are of {recording.days[0]}, not of {job.day}")
            continue
        if unplanned := sorted(set(recording.days) - set(entry.days)):
            problems.append(f"{path}: also holds {unplanned[0]}; split the file to measure that")
        recordings.append(recording)

    result = Measurement(Station(job.station), job.day, Status.FAILED)
    if recordings:
        table = orbits.tables.get(job.day)
        result = measure_day(recordings, job.day, table, settings, job.known_position)
        if inputs and (result.reason is Reason.NO_POSITION or not result.station.position):
            inputs = job.inputs_with_position
    if damaged and result.status is not Status.DONE:
        failure = Status.FAILED, Reason.BAD_FILE, "; ".join(damaged)
        return Outcome(Measurement(result.station, job.day, *failure), inputs)
    return Outcome(replace(result, warnings=(*result.warnings, *damaged, *problems)), inputs)

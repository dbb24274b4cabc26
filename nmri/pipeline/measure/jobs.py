"""A worker's share of measuring. Whatever goes wrong with a station-day becomes its result."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.locations import is_bucket
from nmri.core.records import Measurement, Reason, Station, Status
from nmri.core.threads import ahead
from nmri.errors import InputError, NmriError
from nmri.formats.compression import expand
from nmri.formats.navigation import read_navigation
from nmri.multipath.orbits import DayOrbits, day_orbits
from nmri.pipeline.measure.day import Recording, measure_day, read_recording
from nmri.pipeline.measure.folder_plan import Job
from nmri.pipeline.measure.orbit_supply import Supplied
from nmri.pipeline.measure.survey import Contents, Entry
from nmri.settings import Measuring
from nmri.sources.errors import SourceError
from nmri.sources.gnss.folder import Folder

CRASHES_ITS_WORKER = "it kills every worker that takes it"


@dataclass(frozen=True)
class Orbits:
    tables: Mapping[date, DayOrbits]
    problems: Mapping[date, tuple[str, ...]]


class Spent(NamedTuple):
    """Seconds by the clock, and those of them in which the thread had a processor."""

    clock: float = 0.0
    processor: float = 0.0


_NO_TIME = Spent()


def stopwatch() -> Callable[[], Spent]:
    clock, processor = time.perf_counter(), time.thread_time()
    return lambda: Spent(time.perf_counter() - clock, time.thread_time() - processor)


@dataclass(frozen=True)
class Outcome:
    measurement: Measurement
    inputs: int  # the job's digest, or 0 if the same inputs deserve another try
    overrules: bool = False  # whether it replaces the stored result, whichever is the better
    is_final: bool = False  # whether a service would have nothing to add, once the day is old
    had_result: bool = False  # whether the archive has one from the same service's file
    had_value: bool = False  # and whether that was done
    spent: Spent = _NO_TIME  # from the file's bytes to the result
    corrected: tuple[Entry, ...] = ()  # of its files that hold more days than the survey saw


def tabulate_orbits(
    supplied: Supplied,
    files: Mapping[date, Sequence[Entry]],
    source: Folder | None,
    spares: Mapping[date, Array] | None = None,
) -> Orbits:
    """Each day's orbits, from what was supplied or from all of its navigation files.

    `spares` serve for the satellites that those lack.
    """
    contents = Contents(source) if source else None

    @lru_cache(maxsize=8)
    def ephemerides(entry: Entry) -> Array:
        assert contents is not None
        return read_navigation(expand(contents.of(entry), entry.name).data, entry.name)

    found, problems = (
        defaultdict[date, list[Array]](list),
        defaultdict[date, tuple[str, ...]](tuple),
    )
    for day, supply in supplied.items():
        if isinstance(supply, str):
            problems[day] = (supply,)
        else:
            found[day].append(supply)
    for day, entries in files.items():
        for entry in entries:
            try:
                records = ephemerides(entry)
            except NmriError as error:
                problems[day] += (str(error),)
            else:
                found[day].append(records)
    tables = {}
    for day, parts in found.items():
        more = [spares[day]] if spares and day in spares else []
        tables[day] = day_orbits(np.concatenate(parts), start_of(day), *more)
    return Orbits(tables, dict(problems))


def run_jobs(
    source: Folder, jobs: Sequence[Job], orbits: Orbits, settings: Measuring
) -> Iterator[Outcome]:
    reader = Contents(source)

    def content_of(entry: Entry) -> bytes | InputError:
        try:
            return reader.of(entry)
        except InputError as error:
            return error

    def read(job: Job) -> list[bytes | InputError] | SourceError:
        try:
            return [content_of(entry) for entry in job.entries]
        except SourceError as error:
            return error

    contents = ahead(read, jobs, 4) if is_bucket(source.url) else map(read, jobs)
    for job, content in zip(jobs, contents, strict=True):
        if isinstance(content, SourceError):
            yield to_retry(job, str(content))
            continue
        try:
            spent = stopwatch()
            outcome = _run(content, job, orbits, settings)
            yield replace(outcome, spent=spent())
        except Exception as error:
            paths = ", ".join(entry.name for entry in job.entries)
            yield to_retry(job, f"{paths}: unexpected {error!r}")


def deadly(job: Job) -> Outcome:
    cause = f"{', '.join(entry.name for entry in job.entries)}: {CRASHES_ITS_WORKER}"
    failure = Measurement(Station(job.station), job.day, Status.FAILED, Reason.KILLS_WORKER, cause)
    return Outcome(failure, job.inputs)


def to_retry(job: Job, cause: str) -> Outcome:
    """A failure that says nothing about the files, so that the next run tries again."""
    failure = Measurement(Station(job.station), job.day, Status.FAILED, Reason.READ_ERROR, cause)
    return Outcome(failure, inputs=0)


def _run(
    contents: list[bytes | InputError], job: Job, orbits: Orbits, settings: Measuring
) -> Outcome:
    recordings: list[Recording] = []
    problems = list(orbits.problems.get(job.day, ()))
    inputs, damaged = 0 if problems else job.inputs, []
    corrected = []
    for entry, content in zip(job.entries, contents, strict=True):
        path = entry.name
        try:
            if isinstance(content, InputError):
                raise content
            recording = read_recording(content, path, entry.station, bool(settings.ground))
        except InputError as error:
            damaged.append(str(error))
            continue
        if job.day not in recording.days:
            damaged.append(f"{path}: its epochs are of {recording.days[0]}, not of {job.day}")
            continue
        if set(recording.days) - set(entry.days):
            corrected.append(replace(entry, days=tuple(recording.days)))
        recordings.append(recording)

    result = Measurement(Station(job.station), job.day, Status.FAILED)
    if recordings:
        table = orbits.tables.get(job.day)
        result = measure_day(recordings, job.day, table, settings, job.known_position)
        if inputs and result.used_known_position:
            inputs = job.inputs_with_position
        if job.needs_supply and table is None:
            inputs = 0  # the orbits may yet come
    if damaged and result.status is not Status.DONE:
        failure = Status.FAILED, Reason.BAD_FILE, "; ".join(damaged)
        return Outcome(
            Measurement(result.station, job.day, *failure), inputs, corrected=tuple(corrected)
        )
    result = replace(result, warnings=(*result.warnings, *damaged, *problems))
    overrules = job.replaces_value and result.status is Status.DONE
    return Outcome(result, inputs, overrules, corrected=tuple(corrected))

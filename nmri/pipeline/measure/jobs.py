"""A station-day to be measured, and its way from bytes to an outcome, whatever its source."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from enum import IntFlag
from typing import NamedTuple

from nmri.core.geodesy import Position
from nmri.core.records import Measurement, Reason, Station, Status
from nmri.errors import InputError
from nmri.multipath.orbits import DayOrbits
from nmri.pipeline.measure.day import Recording, measure_day, read_recording
from nmri.pipeline.measure.survey import Entry
from nmri.settings import Measuring


class Stored(IntFlag):
    """What the archive has of a day that a service is asked for."""

    NOTHING = 0
    ENOUGH_WITHOUT_ORBITS = 1  # the file is of no new use unless the orbits are there
    OWN_RESULT = 2  # from this very service's file, whatever became of it
    OWN_VALUE = 4  # and it was done
    OWN_WHOLE_DAY = 8  # with all its hours


@dataclass(frozen=True)
class Job:
    station: str
    day: date
    known_position: Position | None
    inputs: int  # a digest of everything that the result depends on
    inputs_with_position: int  # the same, for a day whose files give no usable position
    needs_supply: bool  # of orbits from the run's sources of orbits
    entries: tuple[Entry, ...] = ()  # a folder's files of the day
    orbit_files: tuple[Entry, ...] = ()
    stored: Stored = Stored.NOTHING
    among_many: bool = False  # whether so many stations are asked for that a listing pays
    long_code: str = ""  # the nine-character name that a service is asked for
    is_unproven: bool = False  # whether that may not be the name of the archive's station
    needs_name: bool = False  # whether a file with four characters could be another station's

    @property
    def source_code(self) -> str:
        return Station(self.station, long_code=self.long_code).source_code


@dataclass(frozen=True)
class Outcome:
    measurement: Measurement
    inputs: int  # the job's digest, or 0 if the same inputs deserve another try
    stored: Stored = Stored.NOTHING  # as in the job
    is_final: bool = False  # whether a service would have nothing to add, once the day is old
    corrected: tuple[Entry, ...] = ()  # a folder's files that hold more days than the survey saw
    seconds: float = 0.0  # from the files' bytes to the result, by the clock
    processor_seconds: float = 0.0
    is_by_code: bool = False  # whether a service's file gave only four characters of the name

    @property
    def key(self) -> tuple[str, date]:
        return self.measurement.station.code, self.measurement.day


class File(NamedTuple):
    name: str
    content: bytes | InputError
    station: str = ""  # where its path or the user tells that
    long_code: str = ""


class Measured(NamedTuple):
    outcome: Outcome  # with the job's plain digest
    recordings: list[Recording]  # those that hold the day
    unreadable: list[InputError]


def measure_files(
    job: Job, files: Sequence[File], orbits: DayOrbits | None, settings: Measuring
) -> Measured:
    """Measure a station-day from its files. A bad file fails it only if the others fall short."""
    began, began_on_processor = time.perf_counter(), time.thread_time()
    recordings, unreadable, faults = [], [], []
    for name, content, code, long_code in files:
        try:
            if isinstance(content, InputError):
                raise content
            recording = read_recording(
                content, name, code, bool(settings.ground), long_code, settings.systems
            )
        except InputError as error:
            unreadable.append(error)
            faults.append(str(error))
            continue
        if job.day in recording.days:
            recordings.append(recording)
        else:
            faults.append(f"{name}: its epochs are of {recording.days[0]}, not of {job.day}")

    result = Measurement(Station(job.station), job.day, Status.FAILED)
    if recordings:
        result = measure_day(recordings, job.day, orbits, settings, job.known_position)
    if faults and result.status is not Status.DONE:
        failed = Measurement(
            result.station, job.day, Status.FAILED, Reason.BAD_FILE, "; ".join(faults)
        )
        result = replace(failed, used_known_position=result.used_known_position)
    elif faults:
        result = replace(result, warnings=(*result.warnings, *faults))
    outcome = Outcome(
        result,
        job.inputs,
        job.stored,
        seconds=time.perf_counter() - began,
        processor_seconds=time.thread_time() - began_on_processor,
    )
    return Measured(outcome, recordings, unreadable)


def failure(job: Job, reason: Reason, cause: str) -> Outcome:
    """A failed day. A read error says nothing about the files, so the next run tries again."""
    result = Measurement(Station(job.station), job.day, Status.FAILED, reason, cause)
    if reason is Reason.READ_ERROR:
        return Outcome(result, inputs=0)
    return Outcome(result, job.inputs, job.stored, is_final=True)

"""Which station-days a run has to measure, from the source's entries and the archive alone."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

import numpy as np

from nmri.formats.identify import Kind, standard_name
from nmri.geodesy import Position
from nmri.pipeline.measure import METHOD
from nmri.pipeline.survey import Entry
from nmri.records import Reason, Station, Status
from nmri.settings import MeasureSettings
from nmri.store.archive import Archive
from nmri.store.merge import Update
from nmri.store.schema import FIRST_DAY, day_index, last_storable_day
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK


@dataclass(frozen=True)
class Selection:
    """The stations and dates asked for; None for whatever the source holds."""

    stations: frozenset[str] | None = None
    start: date | None = None
    end: date | None = None

    def wants_station(self, code: str) -> bool:
        return self.stations is None or code in self.stations

    def wants_day(self, day: date) -> bool:
        return (self.start or day) <= day <= (self.end or day)

    def may_want_file(self, path: str) -> bool:
        """A standard name settles the station. Only the content settles the date."""
        name = standard_name(path)
        return name is None or not name.holds_multipath or self.wants_station(name.station)


@dataclass(frozen=True)
class Job:
    station: str
    day: date
    entries: tuple[Entry, ...]
    orbit_files: tuple[str, ...]
    inputs: int  # a digest of everything that the result depends on
    known_position: Position | None


@dataclass
class Plan:
    commit: int  # the archive's, when the plan was made
    jobs: list[Job] = field(default_factory=list)  # by day, then station
    unchanged: int = 0  # station-days that the archive has from these very inputs
    still_failed: int = 0  # those of them that had failed
    held: dict[str, list[date]] = field(default_factory=dict)  # each station's days in the source
    problems: list[str] = field(default_factory=list)


def make_plan(
    archive: Archive, entries: Iterable[Entry], selection: Selection, settings: MeasureSettings
) -> Plan:
    state = archive.state()
    plan, latest = Plan(state.commit), last_storable_day()
    orbits: dict[date, list[Entry]] = defaultdict(list)
    recordings: dict[tuple[str, date], list[Entry]] = defaultdict(list)
    for entry in entries:
        for day in filter(selection.wants_day, entry.days):
            if entry.kind is Kind.NAVIGATION:
                orbits[day].append(entry)
            elif not FIRST_DAY <= day <= latest:
                plan.problems.append(f"{entry.file.path}: {day} is outside {FIRST_DAY} to today")
            elif selection.wants_station(entry.station):
                recordings[entry.station, day].append(entry)

    rows = state.rows()

    def chunk_of(key: tuple[str, date]) -> tuple[int, int]:
        return rows.get(key[0], -1) // STATION_CHUNK, day_index(key[1]) // TIME_CHUNK

    for (block, period), keys in groupby(sorted(recordings, key=chunk_of), chunk_of):
        first_row, first_day = block * STATION_CHUNK, period * TIME_CHUNK
        if block >= 0:
            stored = archive.read(
                "mp1rms",
                ["status", "inputs"],
                range(first_row, first_row + STATION_CHUNK),
                range(first_day, first_day + TIME_CHUNK),
            )
        for code, day in keys:
            plan.held.setdefault(code, []).append(day)
            own = tuple(recordings[code, day])
            needs_orbits = any(entry.kind is Kind.OBSERVATIONS for entry in own)
            navigation = orbits.get(day, []) if needs_orbits else []
            inputs = _digest([*own, *navigation], settings)
            position = None
            if block >= 0:
                position = state.stations[rows[code]].position
                cell = rows[code] - first_row, day_index(day) - first_day
                if stored["inputs"][cell] == inputs:
                    plan.unchanged += 1
                    plan.still_failed += int(stored["status"][cell] == Status.FAILED)
                    continue
            paths = tuple(entry.file.path for entry in navigation)
            plan.jobs.append(Job(code, day, own, paths, inputs, position))
    plan.jobs.sort(key=lambda job: (job.day, job.station))
    return plan


def absences(plan: Plan, selection: Selection) -> Iterator[Update]:
    """For each station that the source holds, the days asked for on which it has no file."""
    for code, days in plan.held.items():
        first = max(selection.start or min(days), FIRST_DAY)
        last = min(selection.end or max(days), last_storable_day())
        wanted = np.arange(day_index(first), day_index(last) + 1)
        missing = np.setdiff1d(wanted, [day_index(day) for day in days])
        if missing.size:
            values = {
                "status": np.full(missing.size, Status.ABSENT),
                "reason": np.full(missing.size, Reason.NO_FILE),
            }
            yield Update(Station(code), "mp1rms", missing, values)


def _digest(entries: list[Entry], settings: MeasureSettings) -> int:
    """Never 0, which stands for "take it up again". Folders are left out, so files may move."""
    files = sorted((e.file.path.rsplit("/", 1)[-1], e.file.size, e.file.stamp) for e in entries)
    text = ascii((METHOD, settings.model_dump(), files))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=7).digest()) + 1

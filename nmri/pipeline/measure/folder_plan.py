"""Which station-days a run has to measure, from the source's entries and the archive alone."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby

import numpy as np

from nmri.core.arrays import Array, Ints
from nmri.core.geodesy import Box, Position
from nmri.core.records import FILE_BITS, Origin, Reason, Station, Status, from_bits, have_same_files
from nmri.formats.identify import Kind, standard_name
from nmri.pipeline.measure.naming import with_stations
from nmri.pipeline.measure.reflections import ground_digest
from nmri.pipeline.measure.survey import Entry
from nmri.pipeline.prepare.dates import Redo, RunDates
from nmri.pipeline.prepare.stations import StationList
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.sources.gnss.folder import Folder
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem
from nmri.store.schema import FIRST_DAY, day_at, day_index, last_storable_day
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK

# Part of every digest. Changing it has every stored day fetched and measured again, so a fault
# that touches only some days is mended by a migration or by `--remeasure` instead.
_MEASURING = "nmri 1"


@dataclass(frozen=True)
class FileFilter:
    """The stations and dates asked for; None for whatever the source holds."""

    stations: frozenset[str] | None = None
    start: date | None = None
    end: date | None = None
    box: Box | None = None
    redo: Redo = Redo.NOTHING
    unnamed: str | None = None  # the station of the files that have no standard name

    def wants_place(self, position: Position | None) -> bool:
        return self.box is None or (position is not None and self.box.holds(position))

    def may_want_part(self, code: str | None, first: date, last: date) -> bool:
        """A file of the day before may run on past midnight, and the orbits of both neighbouring
        days fill gaps."""
        in_time = ((self.start or last) - last).days <= 1 and (
            first - (self.end or first)
        ).days <= 1
        return in_time and (code is None or self.wants_station(code))

    def wants_station(self, code: str) -> bool:
        return self.stations is None or code in self.stations

    def wants_day(self, day: date) -> bool:
        return (self.start or day) <= day <= (self.end or day)

    def during(self, first: date, last: date) -> "FileFilter":
        return replace(self, start=first, end=last)

    def may_want_file(self, path: str) -> bool:
        """A standard name settles the station. Only the content settles the date."""
        name = standard_name(path)
        return name is None or not name.holds_multipath or self.wants_station(name.station)


def filter_of(
    folder: Folder, station_list: StationList, dates: RunDates, unnamed: str | None
) -> FileFilter:
    codes = None if station_list.is_open else frozenset(station_list.by_code)
    start = dates.template_start if folder.is_template else dates.start
    return FileFilter(codes, start, dates.end, station_list.box, dates.redo, unnamed)


@dataclass(frozen=True)
class Ranking:
    """The sources that the user put before and after one."""

    earlier: tuple[str, ...] = ()
    later: tuple[str, ...] = ()


@dataclass(frozen=True)
class Job:
    station: str
    day: date
    entries: tuple[Entry, ...]
    orbit_files: tuple[Entry, ...]
    inputs: int  # a digest of everything that the result depends on
    inputs_with_position: int  # the same, for a day whose files give no usable position
    known_position: Position | None
    needs_supply: bool  # of orbits from another source
    replaces_value: bool = False  # the stored one is from a source that the user put later


@dataclass
class Plan:
    commit: int  # the archive's, when the plan was made
    jobs: list[Job] = field(default_factory=list)  # by day, then station
    unchanged: int = 0  # station-days that the archive has from these very inputs
    still_failed: list[Problem] = field(default_factory=list)  # those of them that had failed
    held: dict[str, list[date]] = field(default_factory=dict)  # each station's days in the source
    # Those of the unchanged that were rejected for want of some satellites' orbits.
    waiting: list[tuple[Job, frozenset[int]]] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # of files whose station cannot be told
    problems: list[str] = field(default_factory=list)
    has_weather: bool = False


class Held:
    """Each station's days in a source, as one bit for each place on the time axis."""

    def __init__(self) -> None:
        self._bits: dict[str, int] = defaultdict(int)

    def add(self, held: Mapping[str, Iterable[date]]) -> None:
        for code, days in held.items():
            self._bits[code] |= sum({1 << day_index(day) for day in days})

    def days(self) -> Iterator[tuple[str, Ints]]:
        for code, bits in self._bits.items():
            packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
            yield code, np.flatnonzero(np.unpackbits(packed, bitorder="little"))

    def spans(self) -> dict[str, list[date]]:
        return {code: [day_at(days[0]), day_at(days[-1])] for code, days in self.days()}


def make_plan(
    archive: Archive,
    entries: Iterable[Entry],
    file_filter: FileFilter,
    settings: Measuring,
    ranking: Ranking,
    described: Mapping[str, Station],
    has_orbit_sources: bool,
) -> Plan:
    """`described` has the positions that lists and logs give to stations new to the archive."""
    state = archive.state()
    plan, latest = Plan(state.commit), last_storable_day()
    orbits: dict[date, list[Entry]] = defaultdict(list)
    recordings: dict[tuple[str, date], list[Entry]] = defaultdict(list)
    places = {code: station.position for code, station in described.items()}
    places |= {station.code: station.position for station in state.stations if station.position}
    stored_sites = {station.code: station for station in state.stations}
    entries, plan.refusals = with_stations(entries, file_filter.unnamed, stored_sites)
    for entry in entries:
        if entry.kind is Kind.WEATHER:
            plan.has_weather = True
            continue
        is_inside = file_filter.wants_place(places.get(entry.station) or entry.position)
        for day in filter(file_filter.wants_day, entry.days):
            if entry.kind is Kind.NAVIGATION:
                orbits[day].append(entry)
            elif not FIRST_DAY <= day <= latest:
                plan.problems.append(f"{entry.name}: {day} is outside {FIRST_DAY} to today")
            elif is_inside and file_filter.wants_station(entry.station):
                recordings[entry.station, day].append(entry)

    rows = state.rows()

    def chunk_of(key: tuple[str, date]) -> tuple[int, int]:
        return rows.get(key[0], -1) // STATION_CHUNK, day_index(key[1]) // TIME_CHUNK

    for (block, period), keys in groupby(sorted(recordings, key=chunk_of), chunk_of):
        box_rows = range(block * STATION_CHUNK, (block + 1) * STATION_CHUNK)
        box_days = range(period * TIME_CHUNK, (period + 1) * TIME_CHUNK)
        names = ["status", "reason", "detail", "inputs", "inputs_outranked", "source"]
        names += ["awaited_satellites"]
        names += ["origin", "ground_inputs"] * bool(settings.ground)
        stored = archive.read("mp1rms", names, box_rows, box_days) if block >= 0 else None
        for code, day in keys:
            plan.held.setdefault(code, []).append(day)
            own, navigation = recordings[code, day], orbits.get(day, [])
            job = _job(code, day, own, navigation, places.get(code), settings, has_orbit_sources)
            if stored is None:
                plan.jobs.append(job)
                continue
            at = rows[code] - box_rows.start, day_index(day) - box_days.start
            cell = {name: values[at] for name, values in stored.items()}
            is_done, digests = cell["status"] == Status.DONE, {job.inputs, job.inputs_with_position}
            if is_done and cell["source"] in ranking.earlier:
                continue
            # A failure of the very files that once gave a result leaves that result in place.
            failed_since = cell["inputs_outranked"] in digests and bool(
                have_same_files(cell["inputs"], cell["inputs_outranked"])
            )
            is_unsolved = cell["status"] == Status.FAILED or cell["reason"] == Reason.NO_ORBITS
            redone = file_filter.redo is Redo.ALL or (
                file_filter.redo is Redo.FAILED and (is_unsolved or failed_since)
            )
            if settings.ground and cell["inputs"] in digests and not failed_since:
                redone |= bool(lacks_ground(cell, settings.ground))
            if redone or not {cell["inputs"], cell["inputs_outranked"]} & digests:
                plan.jobs.append(
                    replace(job, replaces_value=is_done and cell["source"] in ranking.later)
                )
                continue
            plan.unchanged += 1
            if cell["awaited_satellites"] and cell["inputs"] in digests:
                plan.waiting.append((job, from_bits(cell["awaited_satellites"])))
            if cell["status"] == Status.FAILED:
                reason = Reason(cell["reason"]).name.lower()
                plan.still_failed.append(Problem(cell["detail"], reason, code, str(day)))
    plan.jobs.sort(key=lambda job: (job.day, job.station))
    return plan


def lacks_ground(stored: Mapping[str, Array], settings: GroundSettings) -> Array:
    """The days from RINEX that the ground stage has not seen with these settings."""
    seen_with = stored["ground_inputs"]  # also set where a report of the same day gave MP1rms
    has_rinex = (stored["origin"] == Origin.RINEX) | (seen_with != 0)
    lacks: Array = has_rinex & (seen_with != ground_digest(settings))
    return lacks


def _job(
    code: str,
    day: date,
    own: list[Entry],
    navigation: list[Entry],
    position: Position | None,
    settings: Measuring,
    has_orbit_sources: bool,
) -> Job:
    needs_orbits = any(entry.kind is Kind.OBSERVATIONS for entry in own)
    # Beside broadcast orbits, precise ones only fill gaps.
    broadcast = [entry for entry in navigation if not entry.is_precise]
    navigation = (broadcast or navigation) if needs_orbits else []
    needs_supply = needs_orbits and has_orbit_sources and not navigation
    # Folders are left out, so files may move.
    files = sorted(
        (e.file.path.rsplit("/", 1)[-1], e.file.size, e.file.stamp) for e in own + navigation
    )
    digests = (
        digest((files, needs_supply), settings),
        digest((files, needs_supply), settings, position),
    )
    return Job(code, day, tuple(own), tuple(navigation), *digests, position, needs_supply)


def absences(held: Held, file_filter: FileFilter) -> Iterator[Update]:
    """For each station that the source holds, the days asked for on which it has no file."""
    for code, days in held.days():
        first = max(file_filter.start or day_at(days[0]), FIRST_DAY)
        last = min(file_filter.end or day_at(days[-1]), last_storable_day())
        wanted = np.arange(day_index(first), day_index(last) + 1)
        missing = np.setdiff1d(wanted, days)
        if missing.size:
            yield absence(code, missing)


def absence(code: str, days: Ints) -> Update:
    values = {
        "status": np.full(days.size, Status.ABSENT),
        "reason": np.full(days.size, Reason.NO_FILE),
    }
    return Update(Station(code), "mp1rms", days, values)


def digest(files: object, settings: Measuring, *more: object) -> int:
    """Never 0, which stands for "take it up again"."""

    def hashed(thing: object, bits: int) -> int:
        return (
            int.from_bytes(hashlib.sha256(ascii(thing).encode()).digest()) % ((1 << bits) - 1) + 1
        )

    how = hashed((_MEASURING, settings.model_dump(), more), 63 - FILE_BITS)
    return how << FILE_BITS | hashed(files, FILE_BITS)

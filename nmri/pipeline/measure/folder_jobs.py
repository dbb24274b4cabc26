"""Which of a folder's station-days need measuring, from its entries and the archive alone."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from nmri.core.geodesy import Position
from nmri.core.labels import Labels
from nmri.core.records import SAME_SITE_METRES, Reason, Station, Status, from_bits
from nmri.formats.identify import Kind
from nmri.pipeline.measure.inventory import FileFilter
from nmri.pipeline.measure.jobs import Job
from nmri.pipeline.measure.naming import site_of, with_stations
from nmri.pipeline.measure.needs import Offer, awaited_of, digest, needs_work, variables_needed
from nmri.pipeline.measure.orbit_supply import orbit_order
from nmri.pipeline.measure.survey import Entry
from nmri.settings import Measuring
from nmri.sources.gnss.orbit_files import FEW_FILES, is_a_stations, is_daily
from nmri.store.archive.commits import Archive
from nmri.store.archive.precedence import Ranking
from nmri.store.runs import Problem
from nmri.store.schema import day_index, last_storable_day
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK
from nmri.store.variables.axes import FIRST_DAY


@dataclass
class Comparison:
    """A folder's files of one period, set against the archive."""

    commit: int  # the archive's
    jobs: list[Job] = field(default_factory=list)
    unchanged: int = 0  # station-days that the archive has from these very inputs
    still_failed: list[Problem] = field(default_factory=list)  # those of them that had failed
    # Those of the unchanged that were rejected for want of some satellites' orbits.
    waiting: list[tuple[Job, frozenset[int]]] = field(default_factory=list)
    # And those on which another system has no value for want of orbits.
    awaiting_systems: list[tuple[Job, frozenset[int]]] = field(default_factory=list)
    held: dict[str, list[date]] = field(default_factory=dict)  # each station's days in the folder
    refusals: list[str] = field(default_factory=list)  # of files whose station cannot be told
    warnings: list[str] = field(default_factory=list)
    has_weather: bool = False
    names: dict[str, str] = field(default_factory=dict)  # nine characters, for stations with none


@dataclass(frozen=True)
class Navigation:
    """A day's files of orbits."""

    usable: tuple[Entry, ...] = ()
    chosen: tuple[Entry, ...] = ()  # those of them that may be read
    # Those whose change has the day measured again. The stations' own files all tell the same,
    # and come at any time, so they are not among them.
    counted: tuple[Entry, ...] = ()

    @classmethod
    def of(cls, entries: list[Entry]) -> "Navigation":
        usable = _broadcast_if_any(entries)
        daily = sorted((entry for entry in usable if is_daily(entry.name)), key=orbit_order)
        chosen = daily[:FEW_FILES] + [entry for entry in usable if not is_daily(entry.name)]
        counted = _broadcast_if_any([entry for entry in entries if not is_a_stations(entry.name)])
        return cls(tuple(usable), tuple(chosen), tuple(counted))

    def is_uncounted(self, job: Job) -> bool:
        """Return whether all the orbits of a job are from stations' own files."""
        return bool(job.orbit_files) and not self.counted


def _broadcast_if_any(entries: list[Entry]) -> list[Entry]:
    """Beside broadcast orbits, precise ones only fill gaps."""
    return [entry for entry in entries if not entry.is_precise] or entries


def compare(
    archive: Archive,
    entries: Iterable[Entry],
    wanted: FileFilter,
    settings: Measuring,
    ranking: Ranking,
    described: Mapping[str, Station],
    has_orbit_sources: bool,
    labels: Labels | None = None,
) -> Comparison:
    """`described` has the positions that lists and logs give to stations new to the archive."""
    state = archive.state()
    found, latest = Comparison(state.commit), last_storable_day()
    orbits: dict[date, list[Entry]] = defaultdict(list)
    recordings: dict[tuple[str, date], list[Entry]] = defaultdict(list)
    places = {code: station.position for code, station in described.items()}
    places |= {station.code: station.position for station in state.stations if station.position}
    stored_sites = {station.code: station for station in state.stations}
    placed = {code: Station(code, position=place) for code, place in places.items() if place}
    entries, found.refusals = with_stations(entries, wanted.unnamed, placed | stored_sites, labels)
    for entry in entries:
        entry = _as_asked(entry, wanted, stored_sites, described)
        if _names_anew(entry, stored_sites.get(entry.station)):
            found.names[entry.station] = entry.long_code
        if entry.kind is Kind.WEATHER:
            found.has_weather = True
            continue
        is_inside = wanted.wants_place(places.get(entry.station) or entry.position)
        for day in filter(wanted.wants_day, entry.days):
            if entry.kind is Kind.NAVIGATION:
                orbits[day].append(entry)
            elif not FIRST_DAY <= day <= latest:
                found.warnings.append(f"{entry.name}: {day} is outside {FIRST_DAY} to today")
            elif is_inside and wanted.wants_station(entry.station):
                recordings[entry.station, day].append(entry)

    rows, by_chunk = state.rows(), defaultdict(list)
    navigation = {day: Navigation.of(orbits[day]) for day in {day for _, day in recordings}}
    for (code, day), own in recordings.items():
        found.held.setdefault(code, []).append(day)
        job = job_of(code, day, own, navigation[day], places.get(code), settings, has_orbit_sources)
        if code in rows:
            by_chunk[rows[code] // STATION_CHUNK, day_index(day) // TIME_CHUNK].append(job)
        else:
            found.jobs.append(job)

    for jobs in by_chunk.values():
        cells = np.array([(rows[job.station], day_index(job.day)) for job in jobs]).T
        stored = archive.read_cells("mp1rms", [*variables_needed(settings), "detail"], *cells)
        digests = np.array([(job.inputs, job.inputs_with_position) for job in jobs]).T
        for n, job in enumerate(jobs):
            kept = {int(stored[name][n]) for name in ("inputs", "inputs_outranked")} - {0}
            if job.orbit_files and kept and not kept & {job.inputs, job.inputs_with_position}:
                # Version 0.1 counted every station's navigation file. Its results still hold.
                same = [([*job.entries, *navigation[job.day].usable], False)]
                if navigation[job.day].is_uncounted(job):  # other sources of orbits play no part
                    same.append(([*job.entries], not has_orbit_sources))
                for files, is_supplied in same:
                    earlier = _digests(files, is_supplied, job.known_position, settings)
                    if kept & {*earlier}:
                        digests[:, n] = earlier
        needs = needs_work(stored, Offer(ranking, digests[0], digests[1]), settings, wanted.redo)
        lacked_orbits = (stored["reason"] == Reason.NO_ORBITS) & (stored["awaited_satellites"] == 0)
        for n, job in enumerate(jobs):
            # No digest tells that the day's first navigation file has come, if it is a station's.
            if needs.now[n] or (lacked_orbits[n] and navigation[job.day].is_uncounted(job)):
                found.jobs.append(job)
            elif stored["status"][n] != Status.DONE or stored["source"][n] not in ranking.earlier:
                found.unchanged += 1
                if needs.once_orbits_come[n]:
                    found.waiting.append((job, from_bits(stored["awaited_satellites"][n])))
                if needs.once_systems_come[n] and stored["reason"][n] != Reason.NO_ORBITS:
                    awaited = awaited_of(stored["awaited_orbits"][n], settings)
                    found.awaiting_systems.append((job, awaited))
                if stored["status"][n] == Status.FAILED:
                    cause, reason = stored["detail"][n], Reason(stored["reason"][n]).name.lower()
                    found.still_failed.append(Problem(cause, reason, job.station, str(job.day)))
    return found


def _names_anew(entry: Entry, stored: Station | None) -> bool:
    """Whether a file tells a stored station's name, which then needs no day measured again."""
    if not (entry.long_code and entry.position and stored and stored.position):
        return False
    return not stored.long_code and stored.distance_to(site_of(entry)) <= SAME_SITE_METRES


def _as_asked(
    entry: Entry, wanted: FileFilter, stored: Mapping[str, Station], listed: Mapping[str, Station]
) -> Entry:
    """A file that seems a new site stays with the code that was asked for, unless that is known to
    have another name. Its header may be wrong, and its observations will tell."""
    label, code = entry.station, entry.station[:4]
    if label in stored or wanted.wants_station(label) or not wanted.wants_station(code):
        return entry
    names = (known[code].long_code for known in (stored, listed) if code in known)
    return entry if any(names) else replace(entry, station=code)


def job_of(
    code: str,
    day: date,
    own: list[Entry],
    navigation: Navigation,
    position: Position | None,
    settings: Measuring,
    has_orbit_sources: bool,
) -> Job:
    needs_orbits = any(entry.kind is Kind.OBSERVATIONS for entry in own)
    navigation = navigation if needs_orbits else Navigation()
    may_be_supplied = needs_orbits and has_orbit_sources and not navigation.counted
    digests = _digests([*own, *navigation.counted], may_be_supplied, position, settings)
    needs_supply = may_be_supplied and not navigation.chosen
    return Job(code, day, position, *digests, needs_supply, tuple(own), navigation.chosen)


def _digests(
    entries: list[Entry], is_supplied: bool, position: Position | None, settings: Measuring
) -> tuple[int, int]:
    """Without and with the station's position. Folders are left out, so files may move."""
    files = sorted((e.file.path.rsplit("/", 1)[-1], e.file.size, e.file.stamp) for e in entries)
    return digest((files, is_supplied), settings), digest((files, is_supplied), settings, position)

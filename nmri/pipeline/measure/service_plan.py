"""Which station-days to ask a GNSS service for, and a worker's share of fetching and measuring."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from enum import IntFlag

import numpy as np

from nmri.core.arrays import Array
from nmri.core.geodesy import Position
from nmri.core.records import (
    SAME_SITE_METRES,
    Measurement,
    Origin,
    Reason,
    Station,
    Status,
    from_bits,
)
from nmri.core.threads import ahead
from nmri.errors import InputError
from nmri.multipath.orbits import DayOrbits
from nmri.pipeline.measure.day import Recording, measure_day, read_recording
from nmri.pipeline.measure.folder_plan import Ranking, digest, lacks_ground
from nmri.pipeline.measure.jobs import CRASHES_ITS_WORKER, Orbits, Outcome, Spent, stopwatch
from nmri.pipeline.measure.reflections import ground_digest
from nmri.pipeline.prepare.dates import Redo, RunDates
from nmri.settings import Measuring
from nmri.sources.errors import ServiceDownError, SourceError, UnreadableError
from nmri.sources.gnss.daily_files import MANY_STATIONS, DailyFiles, Remote
from nmri.store.archive.commits import Archive
from nmri.store.archive.settled_days import SettledDays
from nmri.store.schema import day_at, day_index
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK

# A file with fewer hours may yet be completed, for so many days.
_WHOLE_HOURS, _GROWING_DAYS = 23.5, 7


class Need(IntFlag):
    ASK = 1
    WITH_ORBITS = 2  # the file is of no new use without them
    REPLACES_VALUE = 4  # a done result replaces the stored one, whatever their origins
    REPLACES_FAILURE = 8  # the stored failure says only that this source could not be read
    HAD_RESULT = 16  # from this very source's file, whatever became of it
    HAD_VALUE = 32  # and it was done
    HAD_WHOLE_DAY = 64  # with all its hours


@dataclass(frozen=True)
class Download:
    station: str
    position: Position | None
    day: date
    need: Need
    among_many: bool


@dataclass(frozen=True)
class DownloadPlan:
    commit: int
    stations: Sequence[Station]
    days: range
    needs: Array  # station × day
    # The days that are asked for only once one of these satellites has an orbit.
    waiting: Sequence[tuple[Download, frozenset[int]]] = ()

    def download(self, row: int, day: date) -> Download:
        need = Need(int(self.needs[row, day_index(day) - self.days.start]))
        return Download(self.stations[row].code, self.stations[row].position, day, need, False)

    def downloads(self, column: int) -> list[Download]:
        rows, day = np.flatnonzero(self.needs[:, column]), day_at(self.days[column])
        return [
            Download(s.code, s.position, day, Need(int(need)), rows.size >= MANY_STATIONS)
            for s, need in zip(
                (self.stations[r] for r in rows.tolist()), self.needs[rows, column], strict=True
            )
        ]


def _inputs(remote: Remote, settings: Measuring, *position: Position | None) -> int:
    if remote.origin is Origin.TEQC_REPORT:
        settings = Measuring(min_hours=settings.min_hours)
    return digest(remote.name, settings, *position)


def _gone(code: str, inputs: int, settings: Measuring) -> str:
    """The key of days whose file vanished or went bad after it was read. The result stays with
    its old settings, so only this keeps the file from being fetched on every run."""
    return f"{code} {inputs} gone" + (
        f" {ground_digest(settings.ground)}" if settings.ground else ""
    )


def plan_downloads(
    archive: Archive,
    remote: Remote,
    ranking: Ranking,
    asked: SettledDays,
    stations: Sequence[Station],
    dates: RunDates,
    settings: Measuring,
) -> DownloadPlan:
    state, days = archive.state(), dates.days
    rows = state.rows()
    stations = [state.stations[rows[s.code]] if s.code in rows else s for s in stations]
    inputs, shape = _inputs(remote, settings), (len(stations), len(days))
    is_open, is_gone = np.ones(shape, bool), np.zeros(shape, bool)
    for n, station in enumerate(stations if dates.redo is not Redo.ALL else ()):
        digests = inputs, _inputs(remote, settings, station.position)
        for own in (0, *digests):
            is_open[n] &= ~asked.days(f"{station.code} {own}", days)
        for own in digests if dates.redo is Redo.NOTHING else ():
            is_gone[n] |= asked.days(_gone(station.code, own, settings), days)
    needs = (is_open | (dates.redo is Redo.FAILED)).astype(np.uint8)
    waiting = []
    for start in range(0, len(state.stations), STATION_CHUNK):
        block = range(start, start + STATION_CHUNK)
        members = [n for n, station in enumerate(stations) if rows.get(station.code, -1) in block]
        within = [rows[stations[n].code] - start for n in members]
        placed = np.array([[_inputs(remote, settings, stations[n].position)] for n in members])
        firsts = range(days.start - days.start % TIME_CHUNK, days.stop, TIME_CHUNK)
        for first in firsts if members else ():
            period = range(max(first, days.start), min(first + TIME_CHUNK, days.stop))
            names = ["status", "reason", "origin", "hours", "inputs", "source"]
            names += ["awaited_satellites"]
            names += ["ground_inputs"] * bool(settings.ground)
            stored = {n: v[within] for n, v in archive.read("mp1rms", names, block, period).items()}
            cells = members, slice(period.start - days.start, period.stop - days.start)
            is_stale = (stored["inputs"] != inputs) & (stored["inputs"] != placed) & ~is_gone[cells]
            if settings.ground and remote.origin is Origin.RINEX:
                is_stale |= lacks_ground(stored, settings.ground) & ~is_gone[cells]
            has_nothing = ~np.isin(stored["status"], (Status.DONE, Status.REJECTED))
            is_unsolved = has_nothing | (stored["reason"] == Reason.NO_ORBITS)
            is_wanted = is_open[cells] | (is_unsolved & (dates.redo is Redo.FAILED))
            is_stale |= dates.redo is Redo.ALL
            # Any RINEX file of such a day would meet the same gap, whichever source it is from.
            is_own = stored["source"] == remote.name
            waits = (stored["awaited_satellites"] != 0) & (remote.origin is Origin.RINEX)
            waits &= ~(is_own & is_stale) & (dates.redo is not Redo.ALL)
            is_wanted |= waits & is_own & ~is_gone[cells]
            own_needs = _needs(stored, is_wanted, is_stale, remote, ranking)
            needs[cells] = np.where(waits, 0, own_needs)
            for row, column in np.argwhere(waits & (own_needs != 0)).tolist():
                station, need = stations[members[row]], Need(int(own_needs[row, column]))
                day, need = day_at(period[column]), need | Need.WITH_ORBITS
                download = Download(station.code, station.position, day, need, False)
                waiting.append((download, from_bits(stored["awaited_satellites"][row, column])))
    return DownloadPlan(state.commit, stations, days, needs, waiting)


def _needs(
    stored: dict[str, Array], is_open: Array, is_stale: Array, remote: Remote, ranking: Ranking
) -> Array:
    is_own, is_done = stored["source"] == remote.name, stored["status"] == Status.DONE
    is_lesser = np.isin(stored["source"], ranking.later)
    is_unranked = ~(is_own | is_lesser | np.isin(stored["source"], ranking.earlier))
    can_improve = ~is_done | is_lesser | (is_unranked & (stored["origin"] < remote.origin))
    can_improve |= is_own & (stored["hours"] < _WHOLE_HOURS)
    lacked_orbits = is_own & ~is_stale & (stored["reason"] == Reason.NO_ORBITS)
    needs = (
        Need.ASK
        | Need.WITH_ORBITS * ((is_done | lacked_orbits) & (remote.origin is Origin.RINEX))
        | Need.REPLACES_VALUE * (is_done & is_lesser)
        | Need.REPLACES_FAILURE * (is_own & (stored["reason"] == Reason.READ_ERROR))
        | Need.HAD_RESULT * (is_own & (stored["inputs"] != 0) & (stored["status"] != Status.ABSENT))
        | Need.HAD_VALUE * (is_own & is_done)
        | Need.HAD_WHOLE_DAY * (is_own & is_done & (stored["hours"] >= _WHOLE_HOURS))
    )
    return np.where((is_own & is_stale) | (is_open & can_improve), needs, 0)


def settled_days(
    outcomes: Iterable[Outcome], settings: Measuring, today: date, settle_days: int
) -> dict[str, list[int]]:
    """The days not to ask for again, by station and by the settings under which that holds."""
    settled = defaultdict(list)
    for outcome in outcomes:
        result = outcome.measurement
        is_done, age = result.status is Status.DONE, (today - result.day).days
        is_old = age >= (min(settle_days, _GROWING_DAYS) if is_done else settle_days)
        if outcome.is_final and is_old and not (is_done and result.hours >= _WHOLE_HOURS):
            code, day = result.station.code, day_index(result.day)
            if outcome.had_result and result.status in (Status.ABSENT, Status.FAILED):
                settled[_gone(code, outcome.inputs, settings)].append(day)
            if not (outcome.had_value and result.status is Status.ABSENT):
                settled[f"{code} {outcome.inputs}"].append(day)
    return settled


def run_downloads(
    files: DailyFiles,
    remote: Remote,
    downloads: Sequence[Download],
    orbits: Orbits,
    settings: Measuring,
    threads: int,
) -> Iterator[Outcome]:
    """Threads fetch while one of them measures.

    A day has no outcome only if the service is down, and then the rate limiter says why.
    """
    computing = threading.Lock()  # an expanded file is large, and a worker has one core

    def run(download: Download) -> Outcome | None:
        try:
            return _run(files, remote, download, orbits, settings, computing)
        except ServiceDownError as error:
            limiter, service = files.http.limiter, files.http.service
            limiter.mark_down(service, limiter.why_down(service) or f"{service.title}: {error}")
            return None
        except SourceError as error:
            return unread(download, str(error))
        except Exception as error:
            return unread(download, f"{remote.name}: unexpected {error!r}")

    return filter(None, ahead(run, downloads, threads, lead=len(downloads)))


def deadly(remote: Remote, download: Download, settings: Measuring) -> Outcome:
    failure = Status.FAILED, Reason.KILLS_WORKER, f"the file at {remote.name}: {CRASHES_ITS_WORKER}"
    result = Measurement(Station(download.station), download.day, *failure)
    had_result, had_value = (had in download.need for had in (Need.HAD_RESULT, Need.HAD_VALUE))
    inputs = _inputs(remote, settings)
    return Outcome(result, inputs, is_final=True, had_result=had_result, had_value=had_value)


def unread(download: Download, cause: str) -> Outcome:
    station, day = Station(download.station), download.day
    return Outcome(Measurement(station, day, Status.FAILED, Reason.READ_ERROR, cause), inputs=0)


def _run(
    files: DailyFiles,
    remote: Remote,
    download: Download,
    orbits: Orbits,
    settings: Measuring,
    computing: threading.Lock,
) -> Outcome:
    code, day = download.station, download.day
    table = orbits.tables.get(day)
    if table is None and Need.WITH_ORBITS in download.need:
        return Outcome(Measurement(Station(code), day, Status.NOT_TRIED, Reason.NO_ORBITS), 0)
    result = Measurement(Station(code), day, Status.ABSENT, Reason.NO_FILE)
    spent = Spent()

    def measure(body: bytes, file: str) -> None:
        nonlocal result, spent
        with computing:
            since = stopwatch()
            try:
                recording = read_recording(body, file, with_strengths=bool(settings.ground))
            except InputError as error:
                if result.status is Status.ABSENT:  # else a file under another name gave something
                    result = Measurement(
                        Station(code), day, Status.FAILED, Reason.BAD_FILE, str(error)
                    )
                raise
            result = _measured(recording, download, table, settings)
            spent = since()
        if recording.is_cut_off:  # on the way, unless it comes like this again and again
            if _falls_short(result, download.need):
                cause = f"{file}: it is cut off, so the earlier value stays"
                result = Measurement(Station(code), day, Status.FAILED, Reason.BAD_FILE, cause)
            raise InputError(file, "it is cut off")

    try:
        files.fetch(remote.product, code, day, measure, download.among_many)
    except UnreadableError:
        if result.status is Status.ABSENT:
            raise

    needs_place = result.reason in (Reason.NO_POSITION, Reason.OTHER_SITE)
    # With orbits, the observations of what seemed another site may yet show a wrong header.
    lacked_orbits = table is None and remote.origin is Origin.RINEX
    inputs = _inputs(remote, settings, *[download.position] * needs_place)
    replaces = Need.REPLACES_VALUE if result.status is Status.DONE else Need.REPLACES_FAILURE
    had_result = Need.HAD_RESULT in download.need
    return Outcome(
        result,
        inputs * (result.status is not Status.ABSENT or had_result),
        had_result=had_result,
        had_value=Need.HAD_VALUE in download.need,
        spent=spent,
        overrules=replaces in download.need,
        is_final=not (
            result.awaited_satellites
            or (lacked_orbits and result.reason in (Reason.NO_ORBITS, Reason.OTHER_SITE))
        ),
    )


def _falls_short(result: Measurement, need: Need) -> bool:
    """Whether the archive has more of this day from the same source."""
    if result.status is Status.DONE:
        return Need.HAD_WHOLE_DAY in need and result.hours < _WHOLE_HOURS
    return Need.HAD_VALUE in need


def _measured(
    recording: Recording, download: Download, orbits: DayOrbits | None, settings: Measuring
) -> Measurement:
    """The file's result, or a failure if it is of another day or site than was asked for."""
    station = Station(download.station, position=download.position)
    if download.day not in recording.days:
        reason, cause = Reason.BAD_FILE, f"its epochs are of {recording.days[0]}"
    else:
        result = measure_day([recording], download.day, orbits, settings, download.position)
        if (distance := station.distance_to(result.station)) <= SAME_SITE_METRES:
            return result
        reason, cause = Reason.OTHER_SITE, f"its site is {distance / 1000:.0f} km from this station"
    return Measurement(
        Station(station.code), download.day, Status.FAILED, reason, f"{recording.file}: {cause}"
    )

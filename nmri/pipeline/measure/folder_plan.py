"""The plans for a folder or a bucket, a period at a time, since it may hold millions of files."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from nmri.core import progress
from nmri.core.arrays import Array
from nmri.core.records import Provider, Reason, Station
from nmri.formats.identify import Kind
from nmri.pipeline.environment.local_weather import commit_local_weather
from nmri.pipeline.measure.folder_jobs import Comparison, compare
from nmri.pipeline.measure.inventory import FileFilter, Inventory, Period
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.naming import site_of
from nmri.pipeline.measure.orbit_supply import read_days_orbits, read_orbits
from nmri.pipeline.measure.other_supply import OwnFiles
from nmri.pipeline.measure.planner import Plan, Planner, by_day
from nmri.pipeline.measure.survey import Contents, Entry, survey_file
from nmri.pipeline.measure.updates import absence
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.scope import Scope
from nmri.pipeline.prepare.stations import with_logged_positions
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem
from nmri.store.schema import day_at, day_index, last_storable_day
from nmri.store.variable import STATION_CHUNK
from nmri.store.variables.axes import FIRST_DAY

# Takes files in parts, and yields their entries in batches.
Survey = Callable[[Iterable[list[SourceFile]]], Iterable[list[Entry]]]
_ALL_HOURS = 23.9  # a day with fewer may have its morning in the files of the day before
_SAVE_SECONDS = 300  # of surveying, which a crash may lose
_MOST_PASSED_OVER = 50  # that are named; a receiver's own files may lie beside every RINEX file


class FolderPlanner(Planner):
    """Learns what each new file is, and compares the files of each period with the archive."""

    step, provider = "Measuring", Provider.USER_FILES

    def __init__(self, scope: Scope, folder: Folder, survey: Survey) -> None:
        super().__init__(scope, folder)
        stations, dates = scope.stations, scope.dates
        self._folder, self._survey, self._run = folder, survey, scope.run
        self._wanted = FileFilter(
            None if stations.is_open else frozenset([*stations.by_code, *stations.unproven]),
            dates.template_start if folder.is_template else dates.start,
            dates.end,
            stations.box,
            dates.redo,
            scope.work.file_station,
        )
        self.inventory = Inventory(scope.archive.files, folder, self._wanted)
        self.spares.put_first(lru_cache(maxsize=8)(self._own_orbits))
        self.others.own_files = lambda day: OwnFiles(folder, self.inventory.other_orbit_files(day))
        self._described = with_logged_positions(stations, scope.archive)
        self._held: dict[str, int] = defaultdict(int)  # by station, a bit for each of its days
        # The hours of the present plan's days that are committed, and its days that only waited.
        self._hours: dict[tuple[str, date], float] = {}
        self._waiting: set[tuple[str, date]] = set()
        self._corrected: set[Entry] = set()

    def plans(self) -> Iterator[Plan]:
        """Survey new files, measure, and then note the days without a file, and read weather."""
        with self.inventory:
            self.survey_new_files()
            self._note_bad_files()
            first_commit, with_weather = self.scope.archive.state().commit, list[Period]()
            yield from self._plans_by_period(with_weather)
            yield from self._plans_of_corrected_files()
            missing = self._absences()
            while updates := list(islice(missing, STATION_CHUNK)):
                self._run.count("absent", sum(update.days.size for update in updates))
                self.scope.archive.commit(updates, first_commit)
            for period in with_weather:
                entries, known = self.inventory.entries(period)
                wanted = self._wanted.during(*period)
                commit_local_weather(self.scope, self._folder, entries, known, wanted)

    def committed(self, outcomes: Sequence[Outcome]) -> None:
        self._hours |= {outcome.key: outcome.measurement.hours for outcome in outcomes}
        self._corrected.update(entry for outcome in outcomes for entry in outcome.corrected)
        self._run.count("unchanged", -sum(outcome.key in self._waiting for outcome in outcomes))

    def survey_new_files(self) -> None:
        self.inventory.list_files()
        done, total, last_save = 0, self.inventory.count_new(), time.monotonic()
        for entries in self._survey(self.inventory.new_files()):
            self.inventory.add(entries)
            done += len(entries)
            progress.report("Looking at files", done, total)
            if time.monotonic() > last_save + _SAVE_SECONDS:
                self.inventory.save()
                last_save = time.monotonic()
        self.inventory.save()

    def compare(self, period: Period, redo: Redo) -> Comparison:
        """Set the files of a period against the archive, and note which days the folder holds."""
        scope, entries = self.scope, self.inventory.entries(period)[0]
        stations = scope.stations
        stations.labels.update(scope.archive.state().present)
        if stations.unproven:
            stations.prove(site_of(entry) for entry in entries if entry.station)
        if not stations.is_open:
            self._wanted = replace(self._wanted, stations=frozenset(stations.by_code))
        found = compare(
            scope.archive,
            entries,
            replace(self._wanted.during(*period), redo=redo),
            scope.work.measuring,
            self.ranking,
            self._described,
            has_orbit_sources=bool(scope.sources.orbits),
            labels=stations.labels,
        )
        if found.names:
            no_days = np.zeros(0, np.int64)
            named = [Station(code, long_code=name) for code, name in found.names.items()]
            scope.archive.commit([Update(s, "mp1rms", no_days, {}) for s in named], found.commit)
        for code, days in found.held.items():
            self._held[code] |= sum({1 << day_index(day) for day in days})
            days = [*days, *scope.held.get(code, ())]
            scope.held[code] = min(days), max(days)
        return found

    def _note_bad_files(self) -> None:
        run, passed_over = self._run, []
        asked = set(self.scope.work.measuring.other_systems)
        run.count("files", self.inventory.known)
        run.failures += [Problem(problem) for problem in self._folder.unreadable]
        for entry, was_known in self.inventory.troubles():
            if entry.kind not in (Kind.OTHER, Kind.WEATHER) or not entry.lasting:
                run.failures.append(Problem(entry.problem))
            elif not (was_known or asked & set(entry.other_systems)):
                passed_over.append(f"passed over {entry.problem}")
        run.warnings += passed_over[:_MOST_PASSED_OVER]
        if more := len(passed_over[_MOST_PASSED_OVER:]):
            run.warnings.append(f"passed over {more:,} more files of {self._folder.name}")

    def _plans_by_period(self, with_weather: list[Period]) -> Iterator[Plan]:
        """All periods are compared once for the total, and again when their turn comes."""
        compared = lru_cache(maxsize=1)(self.compare)
        run, redo, periods = self._run, self._wanted.redo, self.inventory.periods()
        with_work, refusals = [], dict[str, None]()
        for done, period in enumerate(periods):
            if len(periods) > 1:
                progress.report("Planning", done, len(periods))
            found = compared(period, redo)
            self.total += len(found.jobs)
            if found.jobs or found.waiting or found.awaiting_systems:
                with_work.append(period)
            if found.has_weather:
                with_weather.append(period)
            refusals |= dict.fromkeys(found.refusals)
            run.warnings += found.warnings
            run.count("unchanged", found.unchanged)
            run.count("still_failed", len(found.still_failed))
            run.failures += found.still_failed
        for period in with_work:
            found = compared(period, redo)
            refusals |= dict.fromkeys(found.refusals)  # against the stations of earlier periods
            waiting = found.waiting + found.awaiting_systems
            self._hours, self._waiting = {}, {(job.station, job.day) for job, _ in waiting}
            placed = {s.code for s in self.scope.archive.state().stations if s.position}
            is_ordered = any(job.station not in placed for job in found.jobs)
            yield Plan(
                found.commit,
                len(found.jobs),
                by_day(found.jobs),
                found.waiting,
                is_ordered,
                found.awaiting_systems,
            )
            for (code, day), hours in self._hours.items():
                if hours < _ALL_HOURS and (code, day - timedelta(days=1)) not in self._hours:
                    self._corrected.update(self._running_on_into(day, code))
        run.failures += [Problem(cause, Reason.BAD_FILE.name.lower()) for cause in refusals]

    def _plans_of_corrected_files(self) -> Iterator[Plan]:
        """Some files run on past the midnight at which their beginning suggested they would end."""
        corrected, self._waiting = set(self._corrected), set()
        self.inventory.correct(corrected)
        self.inventory.save()
        days = {day for entry in corrected for day in entry.days}
        for day in sorted(filter(self._wanted.wants_day, days)):
            found = self.compare((day, day), Redo.NOTHING)
            jobs = [job for job in found.jobs if corrected.intersection(job.entries)]
            self.total += len(jobs)
            yield Plan(found.commit, len(jobs), by_day(jobs))

    def _running_on_into(self, day: date, code: str) -> Iterator[Entry]:
        """The files of the day before that hold the morning of this one, though they began as any.

        Measuring finds them by itself, but only if it takes up the day before too.
        """
        before = day - timedelta(days=1)
        for entry in self.inventory.entries((before, before))[0]:
            is_own = entry.kind is Kind.OBSERVATIONS and (
                entry.station[:4] == code[:4] or entry.is_by_marker
            )
            if is_own and entry.days == (before,) and not entry.member:
                whole = survey_file(self._folder, entry.file, trusts_head=False)
                if day in whole.days:
                    yield whole

    def _own_orbits(self, day: date) -> Array | None:
        read = partial(read_orbits, Contents(self._folder))
        found, errors = read_days_orbits(self.inventory.orbit_files(day), read, for_gaps=True)
        if errors:
            raise errors[0]
        return np.concatenate(found) if found else None

    def _absences(self) -> Iterator[Update]:
        """For each station that the folder holds, the days asked for on which it has no file."""
        rows = self.scope.archive.state().rows()
        for code, bits in self._held.items():
            if code not in rows:  # later files showed that its code means several sites
                continue
            packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), np.uint8)
            days = np.flatnonzero(np.unpackbits(packed, bitorder="little"))
            first = max(self._wanted.start or day_at(days[0]), FIRST_DAY)
            last = min(self._wanted.end or day_at(days[-1]), last_storable_day())
            missing = np.setdiff1d(np.arange(day_index(first), day_index(last) + 1), days)
            if missing.size:
                yield absence(code, missing)

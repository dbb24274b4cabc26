"""Which station-days to ask a data center for, and which of them need not be asked for again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.geodesy import Position
from nmri.core.records import Origin, Reason, Station, Status, from_bits
from nmri.pipeline.measure.jobs import Job, Outcome, Stored
from nmri.pipeline.measure.needs import (
    WHOLE_HOURS,
    Offer,
    awaited_of,
    digest,
    needs_work,
    variables_needed,
)
from nmri.pipeline.measure.planner import Plan, Planner
from nmri.pipeline.measure.reflections import ground_digest
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.scope import Scope
from nmri.settings import Measuring
from nmri.sources.gnss.daily_files import MANY_STATIONS, Product, Remote
from nmri.sources.own_sources import is_on_server
from nmri.store.archive.settled_days import SettledDays
from nmri.store.schema import day_at, day_index
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK

_GROWING_DAYS = 7  # for which a short file may yet be completed


def inputs_of(remote: Remote, settings: Measuring, *position: Position | None) -> int:
    """The digest of a result from this service."""
    if remote.origin is Origin.TEQC_REPORT:
        settings = Measuring(min_hours=settings.min_hours)
    return digest(remote.name, settings, *position)


class ServicePlanner(Planner):
    """A single plan, from the archive and the settled days alone, without any request."""

    def __init__(self, scope: Scope, remote: Remote) -> None:
        super().__init__(scope, remote)
        service, self._settings = scope.work.download.service(remote.service), scope.work.measuring
        self.step, self.provider = f"Fetching from {remote.name}", remote.provider
        self.connections, self._remote = service.connections, remote
        # What one of the operator's templates lacked says nothing about the next.
        own = scope.work.download.own_data_center(remote.service)
        address = " ".join([service.url, *(own.layout.observations if own and own.layout else ())])
        key = "template" if is_on_server(remote.name) else remote.name
        self._settled = SettledDays(scope.archive.files, key, address)
        self._known: tuple[Product, str, date] | None = None  # a file that the service has had
        self._inputs = inputs_of(remote, self._settings)
        self._names: dict[str, str] = {}  # by station, the nine-character name, if it is known
        self.columns: list[int] = []  # the places among the run's days that have any job

    def is_down(self) -> bool:
        return bool(self.scope.clients.why_down(self._remote.service))

    def plans(self) -> Iterator[Plan]:
        state, days = self.scope.archive.state(), self.scope.dates.days
        rows, listed = state.rows(), self.scope.stations.by_code.values()
        stations = [state.stations[rows[s.code]] if s.code in rows else s for s in listed]
        if not (stations and days):
            return
        chosen, unproven = self.scope.stations, self.scope.stations.unproven
        chosen.labels.update(state.present)
        self._names = {s.code: s.long_code or chosen.as_asked(s.code).long_code for s in stations}
        needs_name = [chosen.needs_name(station.code) for station in stations]
        placed = [inputs_of(self._remote, self._settings, s.position) for s in stations]
        is_unsettled, is_gone = self._settled_days(stations, placed, days)
        # These hold as they are for the stations that the archive lacks.
        needs = is_unsettled | (self.scope.dates.redo is Redo.FAILED)
        flags, waiting, awaiting_systems = np.zeros(needs.shape, np.uint8), [], []

        shared = cache(lambda satellites: satellites)  # millions of days may await the same

        def job(number: int, column: int, among_many: bool = False) -> Job:
            return Job(
                stations[number].code,
                day_at(days[column]),
                stations[number].position,
                self._inputs,
                placed[number],
                needs_supply=self._remote.origin is Origin.RINEX,
                stored=Stored(int(flags[number, column])),
                among_many=among_many,
                long_code=self._names[stations[number].code],
                is_unproven=self._names[stations[number].code] in unproven,
                needs_name=needs_name[number],
            )

        for members, columns, stored in self._stored_by_chunk(stations, rows, days):
            offer = Offer(
                self.ranking,
                self._inputs,
                np.array(placed)[members, None],
                self._remote.origin,
                is_unsettled[members, columns],
                is_gone[members, columns],
            )
            found = needs_work(stored, offer, self._settings, self.scope.dates.redo)
            needs[members, columns] = found.now
            flags[members, columns] = self._flags(stored, found.is_out_of_date)
            for row, column in np.argwhere(flags[members, columns] & Stored.OWN_VALUE)[-1:]:
                self._note_file(stations[members[row]].code, day_at(days[columns.start + column]))
            for row, column in np.argwhere(found.once_orbits_come).tolist():
                own = job(members[row], columns.start + column)
                own = replace(own, stored=own.stored | Stored.ENOUGH_WITHOUT_ORBITS)
                waiting.append((own, from_bits(stored["awaited_satellites"][row, column])))
            has_gps_orbits = stored["reason"] != Reason.NO_ORBITS
            for row, column in np.argwhere(found.once_systems_come & has_gps_orbits).tolist():
                awaited = awaited_of(stored["awaited_orbits"][row, column], self._settings)
                awaiting_systems.append(
                    (job(members[row], columns.start + column), shared(awaited))
                )

        def jobs_of(column: int) -> list[Job]:
            numbers = np.flatnonzero(needs[:, column]).tolist()
            return [job(number, column, len(numbers) >= MANY_STATIONS) for number in numbers]

        self.total = int(np.count_nonzero(needs))
        self.columns = np.flatnonzero(needs.any(axis=0)).tolist()
        is_ordered = not all(s.position and (s.name or s.code in rows) for s in stations)
        by_day = map(jobs_of, self.columns)
        yield Plan(state.commit, self.total, by_day, waiting, is_ordered, awaiting_systems)

    def _settled_days(
        self, stations: Sequence[Station], placed: Sequence[int], days: range
    ) -> tuple[Bools, Bools]:
        """By station and day, whether the service may have news, and whether its file is gone."""
        redo, shape = self.scope.dates.redo, (len(stations), len(days))
        is_unsettled, is_gone = np.ones(shape, bool), np.zeros(shape, bool)
        for number, station in enumerate(stations if redo is not Redo.ALL else ()):
            for inputs in (0, self._inputs, placed[number]):
                for key in {f"{station.code} {inputs}", self._key(station.code, inputs)}:
                    is_unsettled[number] &= ~self._settled.days(key, days)
                if inputs and redo is Redo.NOTHING:
                    is_gone[number] |= self._settled.days(self._gone(station.code, inputs), days)
        return is_unsettled, is_gone

    def _stored_by_chunk(
        self, stations: Sequence[Station], rows: Mapping[str, int], days: range
    ) -> Iterator[tuple[list[int], slice, dict[str, Array]]]:
        """For each chunk of the archive: the places in `stations` and `days`, and their values."""
        blocks, names = defaultdict(list), variables_needed(self._settings)
        for number, station in enumerate(stations):
            if station.code in rows:
                blocks[rows[station.code] // STATION_CHUNK * STATION_CHUNK].append(number)
        for start, members in blocks.items():
            block = range(start, start + STATION_CHUNK)
            within = [rows[stations[number].code] - start for number in members]
            for first in range(days.start - days.start % TIME_CHUNK, days.stop, TIME_CHUNK):
                period = range(max(first, days.start), min(first + TIME_CHUNK, days.stop))
                box = self.scope.archive.read("mp1rms", names, block, period)
                columns = slice(period.start - days.start, period.stop - days.start)
                yield members, columns, {name: values[within] for name, values in box.items()}

    def _flags(self, stored: Mapping[str, Array], is_out_of_date: Bools) -> Array:
        is_own, is_done = stored["source"] == self._remote.name, stored["status"] == Status.DONE
        lacked_orbits = is_own & ~is_out_of_date & (stored["reason"] == Reason.NO_ORBITS)
        is_enough = (is_done | lacked_orbits) & (self._remote.origin is Origin.RINEX)
        had_result = is_own & (stored["inputs"] != 0) & (stored["status"] != Status.ABSENT)
        flags: Array = (
            Stored.ENOUGH_WITHOUT_ORBITS * is_enough
            | Stored.OWN_RESULT * had_result
            | Stored.OWN_VALUE * (is_own & is_done)
            | Stored.OWN_WHOLE_DAY * (is_own & is_done & (stored["hours"] >= WHOLE_HOURS))
        )
        return flags

    def committed(self, outcomes: Sequence[Outcome]) -> None:
        run, name = self.scope.run, self._remote.name
        run.count(f"asked_{name}", len(outcomes))
        run.count(f"found_{name}", sum(outcome.inputs != 0 for outcome in outcomes))
        if gone := sum(map(_has_lost_its_file, outcomes)):
            run.warnings.append(f"{name} no longer has {gone:,} files; their earlier values stay")
        for outcome in outcomes:
            if outcome.measurement.status in (Status.DONE, Status.REJECTED):
                self._note_file(*outcome.key)
        if settled := self._newly_settled(outcomes):
            # A service in trouble may answer everything with 404.
            is_sound = self.scope.clients.serves_its_sample(self._remote.service, self._known)
            doubt = f"{name} fails its check, so what it lacks is asked for again"
            last_asked = max(outcomes, key=lambda outcome: outcome.key[::-1])
            if is_sound or last_asked.measurement.status is Status.DONE:
                self._settled.add(settled)
            elif doubt not in run.warnings:
                run.warnings.append(doubt)

    def _note_file(self, code: str, day: date) -> None:
        station = Station(code, long_code=self._names.get(code, ""))
        self._known = self._remote.product, station.source_code, day

    def _newly_settled(self, outcomes: Iterable[Outcome]) -> dict[str, list[int]]:
        """The days not to ask for again, by station and by the settings under which that holds."""
        settled, settle_days = defaultdict(list), self.scope.work.download.settle_days
        for outcome in outcomes:
            result = outcome.measurement
            is_done, age = result.status is Status.DONE, (self.scope.dates.today - result.day).days
            is_old = age >= (min(settle_days, _GROWING_DAYS) if is_done else settle_days)
            if outcome.is_final and is_old and not (is_done and result.hours >= WHOLE_HOURS):
                code, day = result.station.code, day_index(result.day)
                has_nothing = result.status in (Status.ABSENT, Status.FAILED)
                if has_nothing and Stored.OWN_RESULT in outcome.stored:
                    settled[self._gone(code, outcome.inputs)].append(day)
                if not _has_lost_its_file(outcome):
                    settled[self._key(code, outcome.inputs)].append(day)
        return settled

    def _key(self, code: str, inputs: int) -> str:
        """What a service lacks under one nine-character name, it may have under another."""
        return f"{code} {inputs} {self._names.get(code, '')}".rstrip()

    def _gone(self, code: str, inputs: int) -> str:
        """The key of days whose file vanished or went bad after it was read. The result stays with
        its old settings, so only this keeps the file from being fetched on every run."""
        ground, systems = self._settings.ground, self._settings.other_systems
        key = f"{code} {inputs} gone" + (f" {ground_digest(ground)}" if ground else "")
        return f"{key} {systems}".rstrip()


def _has_lost_its_file(outcome: Outcome) -> bool:
    return Stored.OWN_VALUE in outcome.stored and outcome.measurement.status is Status.ABSENT

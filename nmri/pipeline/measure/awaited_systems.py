"""One source's other orbits in a run, and which days that lacked some can now be completed."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from datetime import date
from functools import cached_property

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.records import Measurement, Reason
from nmri.core.systems import system_of
from nmri.core.threads import ahead
from nmri.multipath.orbits import day_orbits
from nmri.pipeline.measure.jobs import Job
from nmri.pipeline.measure.other_supply import OwnFiles
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.scope import Scope
from nmri.store.archive.settled_days import SettledDays
from nmri.store.schema import day_index

# A station-day, and the satellites without whose orbits a system has no value on it.
Awaiting = tuple[Job, frozenset[int]]
_THREADS = 8


def awaited_by(result: Measurement) -> frozenset[int]:
    """Return the other systems' satellites whose orbits would complete a result.

    A day without GPS's orbits waits for those, since no system is measured before they come.
    """
    if result.reason is Reason.NO_ORBITS:
        return frozenset()
    return frozenset().union(*(own.awaited for own in result.other_systems))


class OtherOrbits:
    def __init__(self, scope: Scope) -> None:
        self._scope, self._supply = scope, scope.other_orbits
        self._systems = scope.work.measuring.other_systems
        self.own_files: Callable[[date], OwnFiles | None] = lambda _day: None
        self._for_gaps: dict[date, str] = {}  # the systems that every source has been asked for
        self._in_vain: dict[str, list[int]] = defaultdict(list)  # days to settle, by their key

    def of(self, days: Sequence[date]) -> dict[date, Array]:
        """Return each day's records, which are all that `completable` has found for it."""
        if not self._systems:
            return {}

        def records(item: tuple[date, OwnFiles | None]) -> Array:
            day, own = item
            return self._supply.records(day, self._systems, own, self._for_gaps.get(day, ""))

        items = ((day, self.own_files(day)) for day in days)
        return dict(zip(days, ahead(records, items, _THREADS), strict=True))

    def completable(self, awaiting: Iterable[Awaiting]) -> list[Job]:
        """Return the jobs for which an awaited satellite now has an orbit all day long.

        Measuring again then leaves that satellite no longer awaited, so no file is fetched twice
        for the same orbit. Services are not asked again about an old day for which they had none.
        """
        by_day: dict[date, list[Awaiting]] = defaultdict(list)
        for job, satellites in awaiting:
            if satellites:
                by_day[job.day].append((job, satellites))
        items = (
            (own, self.own_files(day), not all(self._is_settled(*item) for item in own))
            for day, own in by_day.items()
        )
        jobs = []
        for own, whole in zip(by_day.values(), ahead(self._whole, items, _THREADS), strict=True):
            for job, satellites in own:
                if satellites & whole:
                    jobs.append(job)
                else:
                    self._note_in_vain(job, satellites)
        return jobs

    def resumed(self, stored: Sequence[Awaiting], taken: Set[tuple[str, date]]) -> list[Job]:
        """Return the stored days that can be completed, but for those that are `taken` up anyway.

        The others are counted as still lacking.
        """
        jobs = [job for job in self.completable(stored) if (job.station, job.day) not in taken]
        measured = {*taken, *((job.station, job.day) for job in jobs)}
        self._count(some for job, some in stored if (job.station, job.day) not in measured)
        return jobs

    def count_lacking(self, results: Iterable[Measurement]) -> None:
        """Note in the run's record how many of these results await each system's orbits."""
        self._count(map(awaited_by, results))

    def settle(self) -> None:
        """Remember the old days for which the services had nothing, unless they seem in trouble.

        A service in trouble may answer everything with 404.
        """
        services = self._supply.services
        if self._in_vain and all(map(self._scope.clients.serves_its_sample, services)):
            self._settled.add(self._in_vain)
        self._in_vain.clear()

    def _count(self, awaited: Iterable[frozenset[int]]) -> None:
        for satellites, count in Counter(awaited).items():
            for system in _systems_of(satellites):
                self._scope.run.count(f"awaiting_{system}", count)

    def _whole(self, item: tuple[list[Awaiting], OwnFiles | None, bool]) -> frozenset[int]:
        """The satellites that all sources together give for the whole of one day."""
        awaiting, own, asks_services = item
        day, awaited = awaiting[0][0].day, frozenset().union(*(some for _, some in awaiting))

        def whole(systems: str, asks_services: bool) -> frozenset[int]:
            records = self._supply.records(day, systems, own, systems, asks_services)
            return day_orbits(records, start_of(day)).all_day() if records.size else frozenset()

        systems = _systems_of(awaited)
        if not (asks_services or awaited & whole(systems, asks_services=False)):
            return frozenset()
        self._for_gaps[day] = "".join(sorted({*systems, *self._for_gaps.get(day, "")}))
        return whole(systems, asks_services=True)

    @cached_property
    def _settled(self) -> SettledDays:
        download = self._scope.work.download
        addresses = " ".join(download.service(name).url for name in self._supply.services)
        return SettledDays(self._scope.archive.files, "other-orbits", addresses)

    def _is_settled(self, job: Job, satellites: frozenset[int]) -> bool:
        if not self._supply.services or self._scope.dates.redo is not Redo.NOTHING:
            return False
        days = range(day_index(job.day), day_index(job.day) + 1)
        keys = (f"{job.station} {system}" for system in _systems_of(satellites))
        return all(self._settled.days(key, days)[0] for key in keys)

    def _note_in_vain(self, job: Job, satellites: frozenset[int]) -> None:
        scope, supply = self._scope, self._supply
        is_old = (scope.dates.today - job.day).days >= scope.work.download.settle_days
        is_answered = bool(supply.services) and job.day not in supply.troubled
        if is_old and is_answered and not self._is_settled(job, satellites):
            for system in _systems_of(satellites):
                self._in_vain[f"{job.station} {system}"].append(day_index(job.day))


def _systems_of(satellites: Iterable[int]) -> str:
    return "".join(sorted(set(map(system_of, satellites))))

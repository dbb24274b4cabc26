"""What the measuring stage asks of a source: which station-days it has work for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

from nmri.core.records import Provider
from nmri.pipeline.measure.awaited_systems import Awaiting, OtherOrbits, awaited_by
from nmri.pipeline.measure.jobs import Job, Outcome
from nmri.pipeline.measure.orbit_supply import OrbitInputs, Spares
from nmri.pipeline.prepare.scope import Scope
from nmri.sources.gnss.daily_files import Remote
from nmri.sources.gnss.folder import Folder
from nmri.store.archive.precedence import Ranking

# Takes jobs day by day, their number, and whether to use spare orbits. Yields outcomes in batches.
Measure = Callable[[Iterator[list[Job]], int, bool], Iterable[list[Outcome]]]


@dataclass(frozen=True)
class Plan:
    commit: int  # the archive's, when the plan was made
    count: int  # of the jobs
    days: Iterator[list[Job]]  # the jobs, day by day; there may be millions
    # The days that were rejected for want of some satellites' orbits, with those satellites.
    waiting: Sequence[tuple[Job, frozenset[int]]] = ()
    # A new station gets the name and position of its first file, so that has to be committed first.
    is_ordered: bool = False
    awaiting_systems: Sequence[Awaiting] = ()  # the days on which another system lacked orbits


class Planner(ABC):
    """One source's part in a run.

    It compares the source with the archive, and hands out the difference as plans. It measures
    nothing itself, so a dry run can use it too.
    """

    step: str  # what the run's progress calls the work
    provider: Provider
    connections = 1  # requests under way at once

    def __init__(self, scope: Scope, source: Remote | Folder) -> None:
        names = tuple(own.name for own in scope.sources.gnss)
        place = names.index(source.name)
        self.scope, self.source = scope, source
        self.ranking = Ranking(source.name, names[:place], names[place + 1 :])
        self.spares = Spares(scope.orbits, scope.run.warnings)
        self.others = OtherOrbits(scope)
        self.total = 0  # the jobs of all plans, as far as they are known

    @abstractmethod
    def plans(self) -> Iterator[Plan]:
        """Each plan has to be carried out and committed before the next is asked for."""

    @abstractmethod
    def committed(self, outcomes: Sequence[Outcome]) -> None:
        """Hears of the outcomes of its jobs, once the archive has them."""

    def is_down(self) -> bool:
        return False

    def orbits_for(self, days: Sequence[list[Job]], with_spares: bool) -> dict[date, OrbitInputs]:
        """What the orbits of these jobs' days are made from, for the days that have any."""
        lacking = [jobs[0].day for jobs in days if any(job.needs_supply for job in jobs)]
        supplied, needed = self.scope.orbits.of(lacking), {}
        for jobs in days:
            day, files = jobs[0].day, max((job.orbit_files for job in jobs), key=len)
            if files or day in supplied:
                spares = self.spares.of(day) if with_spares else None
                needed[day] = OrbitInputs(supplied.get(day), files, spares)
        for day, records in self.others.of(list(needed)).items():
            needed[day] = replace(needed[day], others=records)
        return needed


def by_day(jobs: Iterable[Job]) -> Iterator[list[Job]]:
    ordered = sorted(jobs, key=lambda job: (job.day, job.station))
    return (list(own) for _, own in groupby(ordered, lambda job: job.day))


def with_second_tries(planner: Planner, plan: Plan, measure: Measure) -> Iterator[list[Outcome]]:
    """Carry out a plan, with one outcome for each station-day, and account for any that has none.

    No day's orbits hold all 32 PRNs, so only measuring shows that a satellite is missed. Other
    sources and the neighbouring days are asked for those days alone, which are then measured again.
    Days that lack only another system's orbits get no spares of GPS, which could change its value.
    """
    under_way: dict[tuple[str, date], Job] = {}

    def noted(days: Iterator[list[Job]]) -> Iterator[list[Job]]:
        for jobs in days:
            under_way.update(((job.station, job.day), job) for job in jobs)
            yield jobs

    def tried(days: Iterator[list[Job]], count: int, fills: bool) -> Iterator[list[Outcome]]:
        """Yield the outcomes that stand, and note the jobs that deserve another try."""
        for outcomes in measure(noted(days), count, False):
            jobs = [under_way.pop(outcome.key) for outcome in outcomes]
            results = [outcome.measurement for outcome in outcomes]
            awaiting = zip(jobs, map(awaited_by, results), strict=True) if fills else ()
            completable, ended = set(others.completable(awaiting)), []
            for job, outcome in zip(jobs, outcomes, strict=True):
                if spares.have_any(job.day, outcome.measurement.awaited_satellites):
                    for_gps.append(job)
                elif completable and job in completable:
                    for_others.append(job)
                else:
                    ended.append(outcome)
            yield ended

    def in_turn() -> Iterator[list[Outcome]]:
        yield from tried(plan.days, plan.count, fills=True)
        resumed.extend(job for job, awaited in plan.waiting if spares.have_any(job.day, awaited))
        for_gps.extend(resumed)
        taken = {(job.station, job.day) for job in resumed}
        completed = others.resumed(plan.awaiting_systems, taken)
        resumed.extend(completed)
        if jobs := for_others + completed:
            yield from tried(by_day(jobs), len(jobs), fills=False)
        yield from measure(by_day(for_gps), len(for_gps), True)

    spares, others, n_ended = planner.spares, planner.others, 0
    for_gps, for_others, resumed = list[Job](), list[Job](), list[Job]()
    for outcomes in in_turn():
        n_ended += len(outcomes)
        others.count_lacking(outcome.measurement for outcome in outcomes)
        yield outcomes
    others.settle()
    n_planned = plan.count + len(resumed)
    planner.scope.run.account(
        planner.source.name, n_planned, n_planned - n_ended, planner.is_down()
    )

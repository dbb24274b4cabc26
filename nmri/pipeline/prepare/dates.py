"""The dates of a run. Nightly and backfill differ in nothing else."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum

from nmri.pipeline.prepare.sources import asks_services
from nmri.settings import Work
from nmri.store.archive import caught_up
from nmri.store.archive.commits import Archive
from nmri.store.schema import day_at, day_index, last_storable_day
from nmri.store.variables.axes import FIRST_DAY

_USUAL_START = date(2007, 1, 1)
_WEATHER_LOOKBACK = timedelta(days=365)  # longer than any feed takes to settle


class Redo(StrEnum):
    NOTHING = "nothing"
    FAILED = "failed"  # and absent
    ALL = "all"


@dataclass(frozen=True)
class RunDates:
    today: date
    first: date  # of what services are asked for
    last: date
    weather_from: date
    start: date | None  # of a folder's files; None for all that it holds
    end: date | None
    template_start: date | None  # a template is not listed before it
    redo: Redo = Redo.NOTHING

    @property
    def days(self) -> range:
        return range(day_index(self.first), day_index(self.last) + 1)

    @property
    def weather_days(self) -> range:
        return range(day_index(self.weather_from), day_index(self.last) + 1)


def backfill_dates(work: Work, today: date, redo: Redo) -> RunDates:
    first = max(work.start or min(_USUAL_START, work.end or _USUAL_START), FIRST_DAY)
    last = min(work.end or today, today - timedelta(days=1))
    return RunDates(today, first, last, first, work.start, work.end, work.start, redo)


def cuts(work: Work, today: date) -> list[str]:
    """Where the dates that the user gave go beyond those that a run can have, in words."""
    found, yesterday = [], today - timedelta(days=1)
    if work.start and work.start < FIRST_DAY:
        found.append(f"the start {work.start} is cut to {FIRST_DAY}, the first day of any store")
    if work.end and work.end < FIRST_DAY:
        found.append(f"the end {work.end} is before {FIRST_DAY}, so there is no day to fetch")
    if asks_services(work) and work.start and work.start > yesterday:
        found.append(f"the start {work.start} is after yesterday, so no service is asked")
    elif asks_services(work) and work.end and work.end > yesterday:
        found.append(f"the end {work.end} is cut to yesterday, {yesterday}, for the services")
    elif work.end and work.end > (last := last_storable_day()):
        found.append(f"the end {work.end} is cut to {last}, the last day that a store takes today")
    return found


def nightly_dates(
    archive: Archive, work: Work, today: date, stations: Iterable[str] | None = None
) -> RunDates:
    """From the days that had not settled when the `stations`, or all, last caught up, to yesterday.

    It stops short of older gaps, since a backfill may be at work on those.
    """
    yesterday, span = today - timedelta(days=1), archive.peek().span
    lookback = timedelta(days=work.download.settle_days)
    if span is None:
        first = max(work.start or yesterday - lookback, FIRST_DAY)
        return RunDates(today, first, yesterday, first, work.start, None, work.start)
    earliest = max(work.start or day_at(span[0]), FIRST_DAY)
    known = caught_up.load(archive.files, asks_services(work))
    reached = known.earliest(stations) if known else day_at(span[1])
    first = max(min(reached, yesterday) - lookback, earliest)
    weather_from = max(min(first, today - _WEATHER_LOOKBACK), earliest)
    return RunDates(today, first, yesterday, weather_from, work.start, None, first)

"""Bringing weather, snow and NDVI into the archive, from all feeds at once."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial

import numpy as np

from nmri.core import progress
from nmri.core.arrays import Ints
from nmri.core.threads import in_background
from nmri.errors import NmriError, StoreError
from nmri.pipeline.environment import snow_orders
from nmri.pipeline.environment.feed_fetcher import FeedFetcher, Periods
from nmri.pipeline.prepare.scope import Scope
from nmri.sources.environment.appeears import SnowCover
from nmri.sources.environment.feed import Answer, Ask, DirectFeed, Feed
from nmri.sources.errors import ServiceDownError, SourceError
from nmri.store.archive.settled_days import Spans, spans_of
from nmri.store.runs import Problem
from nmri.store.schema import day_at, day_index
from nmri.store.variables.axes import FIRST_DAY


def fetch_environment(scope: Scope) -> None:
    """Fetch and commit the weather, snow and NDVI that the archive lacks of a run's stations.

    It begins with the stations whose position is known, and takes up the others once measuring has
    ended. The services' limits set the pace, not the cluster's size. So it runs on threads of the
    flow's own process, and NASA's credentials stay there.
    """
    fetcher, is_asked = EnvironmentFetcher(scope), scope.stations.by_code
    placed = [s.code for s in scope.archive.state().stations if s.position and s.code in is_asked]
    first = dict.fromkeys(placed if scope.sources.data_centers else (), scope.dates.weather_days)
    fetcher.start(first)
    scope.is_measured.wait()
    if scope.is_closed:
        raise NmriError("the run has stopped")
    fetcher.start(
        {code: days for code, days in weather_periods(scope).items() if code not in first}
    )
    fetcher.wait()

    deadline, pause = time.monotonic() + 60 * scope.work.download.order_wait_minutes, 0.5
    while (waiting := fetcher.collect_orders()) and time.monotonic() < deadline:
        progress.report("Waiting for snow cover from AppEEARS")
        time.sleep(max(min(pause, deadline - time.monotonic()), 0))
        pause = min(2 * pause, 60)
    if waiting:
        scope.run.count("orders_open", waiting)
    scope.run.faults += fetcher.faults(scope.work.max_failed_share)


def feeds_of(scope: Scope) -> list[Feed]:
    """The run's feeds, the user's favourite first."""
    names, data_centers = scope.sources.environment, scope.sources.data_centers
    feeds = [feed for name in names for feed in scope.clients.feeds(name, data_centers)]
    return sorted(feeds, key=lambda feed: feed.is_last_resort)


class EnvironmentFetcher:
    """All feeds at once, each on a thread of its own."""

    def __init__(self, scope: Scope) -> None:
        self._run, feeds = scope.run, feeds_of(scope)
        self._fetchers = [FeedFetcher(scope, feed, feeds) for feed in feeds]
        self._lock = threading.Lock()
        self._running: dict[Feed, Future[None]] = {}
        self._counts: dict[Feed, tuple[int, int]] = {}

    def start(self, periods: Periods) -> None:
        """A feed follows its own earlier call, and the better feeds of the same variables."""
        for fetcher in self._fetchers if periods else ():
            before = [
                self._running[f] for f in (fetcher.feed, *fetcher.better) if f in self._running
            ]
            self._running[fetcher.feed] = in_background(
                partial(self._feed, fetcher, periods, before)
            )

    def wait(self) -> None:
        for future in self._running.values():
            while True:
                counts = list(self._counts.values())
                done, total = sum(count[0] for count in counts), sum(count[1] for count in counts)
                progress.report("Fetching weather, snow and NDVI", done, total)
                if wait([future], timeout=0.5).done:
                    break
            future.result()

    def collect_orders(self) -> int:
        """Take in what AppEEARS has ready, and say how many orders are worth waiting for."""
        waiting = 0
        for fetcher in self._fetchers:
            if isinstance(fetcher.feed, SnowCover):
                with self._alone(fetcher.feed):
                    waiting += snow_orders.collect(fetcher, fetcher.feed)
        return waiting

    def faults(self, max_share: float) -> list[str]:
        """A line for each feed of whose replies more than this share were doubtful."""
        return [
            f"{own.n_doubtful:,} of {own.n_checked:,} replies from {own.feed.name} were doubtful"
            for own in self._fetchers
            if own.n_doubtful > max_share * own.n_checked
        ]

    @contextmanager
    def _alone(self, feed: Feed) -> Iterator[None]:
        """One feed's trouble stops no other."""
        try:
            yield
        except StoreError:
            raise
        except ServiceDownError:
            pass  # the run reports each such service once
        except Exception as error:
            self._count(feed, has_failed=True)
            cause = str(error) if isinstance(error, SourceError) else f"unexpected {error!r}"
            problem = Problem(f"{feed.name}: {cause}", "read_error")
            if problem not in self._run.failures:
                self._run.failures.append(problem)

    def _count(self, feed: Feed, has_failed: bool) -> None:
        """For the share of failed requests, by which a run is judged."""
        # POWER's snow must not halve the share of failures among its requests for weather.
        name = feed.name if feed.is_last_resort else feed.name.partition("-")[0]
        self._run.count(f"requests_{name}")
        if has_failed:
            self._run.count(f"refusals_{name}")

    def _feed(self, fetcher: FeedFetcher, periods: Periods, before: list["Future[None]"]) -> None:
        for future in before:
            future.result()
        feed = fetcher.feed
        with self._alone(feed):
            if isinstance(feed, SnowCover):
                snow_orders.place(fetcher, feed, periods)
            elif isinstance(feed, DirectFeed):
                try:
                    self._fetch(fetcher, feed, periods)
                finally:
                    fetcher.commit()
                    with self._lock:  # the feeds of one source may share their warnings
                        known = self._run.warnings
                        known += [w for w in feed.warnings[:100] if w not in known]

    def _fetch(self, fetcher: FeedFetcher, feed: DirectFeed, periods: Periods) -> None:
        feed.look_ahead(day_at(max(own.stop for own in periods.values()) - 1))
        cells, asks = requests_of(fetcher, periods)
        feed.prepare(len(cells))
        self._take(fetcher, cells, feed.fetch_all(asks), len(asks))
        if feed.has_fall_back and not feed.is_falling_back:
            # Whatever the run's dates are, since no night would come back to an old backfill's.
            fetcher.commit()
            all_days = dict.fromkeys(periods, range(day_index(fetcher.today)))
            cells, asks = requests_of(fetcher, all_days, to_confirm=True)
            self._take(fetcher, cells, feed.confirm_all(asks), len(asks))

    def _take(
        self, fetcher: FeedFetcher, cells: dict[str, Spans], answers: Iterator[Answer], total: int
    ) -> None:
        """Hand each station its part of its cell's answers."""
        feed = fetcher.feed
        for done, (ask, series) in enumerate(answers, 1):
            self._counts[feed] = min(done, total), total
            if isinstance(series, ServiceDownError):
                raise series
            self._count(feed, isinstance(series, Exception))
            start, last = day_index(ask.first), day_index(ask.last)
            for code, spans in cells[ask.cell].items():
                if not (within := [(a, b) for a, b in spans if a <= last and b >= start]):
                    continue
                own = range(max(within[0][0], start), min(within[-1][1], last) + 1)
                if isinstance(series, Exception):
                    cause = f"{feed.name}, to {day_at(own[-1])}: {series}"
                    self._run.failures.append(
                        Problem(cause, "read_error", code, str(day_at(own[0])))
                    )
                else:
                    part = {n: v[own.start - start : own.stop - start] for n, v in series.items()}
                    fetcher.take(code, ask.cell, own, part, fetcher.today)


def weather_periods(scope: Scope) -> dict[str, range]:
    """The run's dates for the stations that services are asked for; for others, their files'."""
    start, end = scope.dates.start, scope.dates.end
    periods = {
        code: range(day_index(max(start or first, FIRST_DAY)), day_index(end or last) + 1)
        for code, (first, last) in scope.held.items()
    }
    asked_for = scope.stations.by_code if scope.sources.data_centers else ()
    return periods | dict.fromkeys(asked_for, scope.dates.weather_days)


def requests_of(
    fetcher: FeedFetcher, periods: Periods, to_confirm: bool = False
) -> tuple[dict[str, Spans], list[Ask]]:
    """By cell and station, the days wanted; and what the feed is asked, the earliest days first."""
    cells: dict[str, Spans] = defaultdict(dict)
    for code, cell, days in fetcher.wanted(periods, to_confirm):
        cells[cell][code] = spans_of(days)
    asks = [
        Ask(cell, day_at(span[0]), day_at(span[-1]))
        for cell, members in cells.items()
        for span in fetcher.spans(_days_in(members))
    ]
    return cells, sorted(asks, key=lambda ask: (ask.first, ask.last, ask.cell))


def _days_in(members: Spans) -> Ints:
    return np.concatenate(
        [np.arange(first, last + 1) for spans in members.values() for first, last in spans]
    )

"""Bringing weather, snow and NDVI into the archive, from all feeds at once."""

import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import partial

import numpy as np

from nmri.core import progress
from nmri.core.arrays import Ints
from nmri.core.threads import ahead, in_background
from nmri.errors import NmriError, StoreError
from nmri.pipeline.environment import snow_orders
from nmri.pipeline.environment.feed_fetcher import FeedFetcher, Periods
from nmri.pipeline.prepare.scope import Scope
from nmri.sources.environment.appeears import SnowCover
from nmri.sources.environment.feed import DirectFeed, Feed, Series
from nmri.sources.errors import RequestError, ServiceDownError, SourceError
from nmri.store.archive.settled_days import Spans, spans_of
from nmri.store.runs import Problem
from nmri.store.schema import FIRST_DAY, day_at, day_index

_TOO_LARGE = 413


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


def feeds_of(scope: Scope) -> list[Feed]:
    """The run's feeds, the user's favourite first."""
    names, data_centers = scope.sources.environment, scope.sources.data_centers
    return [feed for name in names for feed in scope.clients.feeds(name, data_centers)]


class EnvironmentFetcher:
    """All feeds at once, each on a thread of its own."""

    def __init__(self, scope: Scope) -> None:
        self._run, feeds = scope.run, feeds_of(scope)
        self._fetchers = [FeedFetcher(scope, feed, feeds) for feed in feeds]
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
        name = feed.name.partition("-")[0]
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
                    self._run.warnings += [
                        w for w in feed.warnings[:100] if w not in self._run.warnings
                    ]

    def _fetch(self, fetcher: FeedFetcher, feed: DirectFeed, periods: Periods) -> None:
        cells, requests = requests_of(fetcher, periods)
        feed.prepare(len(cells))

        def fetch(request: tuple[int, int, str]) -> Series | Exception:
            try:
                return _in_parts(feed, request[2], range(*request[:2]))
            except Exception as error:
                return error

        results = ahead(fetch, requests, feed.http.service.connections, lead=64)
        for done, ((start, stop, cell), series) in enumerate(
            zip(requests, results, strict=True), 1
        ):
            self._counts[feed] = done, len(requests)
            if isinstance(series, ServiceDownError):
                raise series
            self._count(feed, isinstance(series, Exception))
            for code, spans in cells[cell].items():
                own = _days_in(spans, start, stop)
                if own.size and isinstance(series, Exception):
                    cause = f"{feed.name}, to {day_at(own[-1])}: {series}"
                    self._run.failures.append(
                        Problem(cause, "read_error", code, str(day_at(own[0])))
                    )
                elif own.size and isinstance(series, dict):
                    part = {
                        name: v[own[0] - start : own[-1] + 1 - start] for name, v in series.items()
                    }
                    fetcher.take(code, cell, range(own[0], own[-1] + 1), part, fetcher.today)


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
    fetcher: FeedFetcher, periods: Periods
) -> tuple[dict[str, Spans], list[tuple[int, int, str]]]:
    """By cell and station, the days wanted; and the start, stop and cell of each request."""
    cells: dict[str, Spans] = defaultdict(dict)
    for code, cell, days in fetcher.wanted(periods):
        cells[cell][code] = spans_of(days)
    requests = sorted(
        (span.start, span.stop, cell)
        for cell, members in cells.items()
        for span in fetcher.spans(np.concatenate([_days_in(spans) for spans in members.values()]))
    )
    return cells, requests


def _days_in(spans: list[list[int]], start: int = 0, stop: int = 1 << 20) -> Ints:
    return np.concatenate(
        [np.arange(max(first, start), min(last + 1, stop)) for first, last in spans]
    )


def _in_parts(feed: DirectFeed, cell: str, span: range) -> Series:
    """Halves a period for as long as the service finds it too long."""
    try:
        return feed.fetch(cell, day_at(span[0]), day_at(span[-1]))
    except RequestError as error:
        if error.status != _TOO_LARGE or len(span) == 1:
            raise
    halves = span[: len(span) // 2], span[len(span) // 2 :]
    parts = [(_in_parts(feed, cell, half), np.full(len(half), np.nan)) for half in halves]
    return {
        name: np.concatenate([part.get(name, none) for part, none in parts])
        for name in feed.variables
    }

"""Bringing weather, snow and NDVI into the archive, from all feeds at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import date
from functools import partial

import numpy as np

from nmri.core.arrays import Ints
from nmri.core.threads import ahead, in_background
from nmri.errors import StoreError
from nmri.pipeline.environment import snow_orders
from nmri.pipeline.environment.feed_fetcher import FeedFetcher, Periods
from nmri.pipeline.prepare.dates import RunDates
from nmri.sources.environment.appeears import SnowCover
from nmri.sources.environment.feed import DirectFeed, Feed, Series
from nmri.sources.errors import RequestError, ServiceDownError, SourceError
from nmri.store.archive.commits import Archive
from nmri.store.archive.settled_days import Spans, spans_of
from nmri.store.runs import Problem, Run
from nmri.store.schema import FIRST_DAY, day_at, day_index

_TOO_LARGE = 413


class EnvironmentFetcher:
    """The services' limits, not the cluster's size, set the pace here. So it runs on threads of
    the flow's own process while the workers measure, and NASA's credentials stay there."""

    def __init__(self, archive: Archive, feeds: Sequence[Feed], dates: RunDates, run: Run) -> None:
        self._today, self._run = dates.today, run
        self._fetchers = [FeedFetcher(archive, feed, feeds, dates, run) for feed in feeds]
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

    def progress(self) -> Iterator[tuple[int, int]]:
        """Requests done and known of, until all are done."""
        for future in self._running.values():
            while True:
                counts = list(self._counts.values())
                yield sum(done for done, _ in counts), sum(total for _, total in counts)
                try:
                    future.result(timeout=0.5)
                    break
                except TimeoutError:
                    continue

    def collect_orders(self) -> int:
        """Take in what AppEEARS has ready, and say how many orders are worth waiting for."""
        waiting = 0
        for fetcher in self._fetchers:
            if isinstance(fetcher.feed, SnowCover):
                with self._alone(fetcher.feed):
                    waiting += snow_orders.collect(fetcher, fetcher.feed, self._today)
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
            if (
                problem := Problem(f"{feed.name}: {cause}", "read_error")
            ) not in self._run.failures:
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
                snow_orders.place(fetcher, feed, periods, self._today)
            elif isinstance(feed, DirectFeed):
                try:
                    self._fetch(fetcher, feed, periods)
                finally:
                    fetcher.commit()
                    self._run.warnings += [
                        w for w in feed.warnings[:100] if w not in self._run.warnings
                    ]

    def _fetch(self, fetcher: FeedFetcher, feed: DirectFeed, periods: Periods) -> None:
        cells, requests = requests_of(fetcher, periods, self._today)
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
                    fetcher.take(code, cell, range(own[0], own[-1] + 1), part, self._today)


def weather_periods(
    codes: Iterable[str], held: Mapping[str, Sequence[date]], dates: RunDates
) -> dict[str, range]:
    """The run's dates for the stations that services are asked for; for others, their files'."""
    periods = {
        code: range(
            day_index(max(dates.start or min(days), FIRST_DAY)),
            day_index(dates.end or max(days)) + 1,
        )
        for code, days in held.items()
    }
    return periods | dict.fromkeys(codes, dates.weather_days)


def requests_of(
    fetcher: FeedFetcher, periods: Periods, today: date
) -> tuple[dict[str, Spans], list[tuple[int, int, str]]]:
    """By cell and station, the days wanted; and the start, stop and cell of each request."""
    cells: dict[str, Spans] = defaultdict(dict)
    for code, cell, days in fetcher.wanted(periods, today):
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

"""One feed's part in the archive: which days it is asked for, and committing its answers."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from nmri.core.arrays import Ints
from nmri.core.records import Provider, Station
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.scope import Scope
from nmri.sources.environment.feed import Feed, Series
from nmri.store.archive.merge import Update
from nmri.store.archive.settled_days import SettledDays, spans_of
from nmri.store.schema import day_index
from nmri.store.variable import STATION_CHUNK

_COMMIT_SECONDS, _COMMIT_VALUES = 60, 500_000  # a commit takes some 100 bytes for each value
Periods = Mapping[str, range]  # by station, the places on the time axis that a run is about


class FeedFetcher:
    def __init__(self, scope: Scope, feed: Feed, all_feeds: Sequence[Feed]) -> None:
        """`all_feeds` are the run's, the user's favourite first."""
        self.feed, self.archive, self.run = feed, scope.archive, scope.run
        self.today = scope.dates.today
        self._asks_again = scope.dates.redo is Redo.ALL
        place = all_feeds.index(feed)
        self.better = [f for f in all_feeds[:place] if set(f.variables) & set(feed.variables)]
        lesser = {f.provider for f in all_feeds[place + 1 :]} - {f.provider for f in self.better}
        self._replaces = frozenset({Provider.NONE, feed.provider, *lesser})
        self._known_settled = SettledDays(self.archive.files, feed.name, feed.http.service.url)
        self._updates: list[Update] = []
        self._settled: dict[str, list[Ints]] = defaultdict(list)
        self._waiting, self._last_commit = 0, time.monotonic()

    def wanted(self, periods: Periods) -> Iterator[tuple[str, str, Ints]]:
        """Station, cell, and the days on which the feed may yet tell something new."""
        stations, feed = self.archive.state().stations, self.feed
        first, last = map(day_index, feed.period())
        # Two feeds of one provider cannot tell their values apart; the first keeps them.
        shares_provider = any(other.provider is feed.provider for other in self.better)
        open_to = list(self._replaces - ({feed.provider} if shares_provider else set()))
        are_up = [f for f in self.better if not f.http.limiter.why_down(f.http.service)]
        for start in range(0, len(stations), STATION_CHUNK):
            rows, found = range(start, start + STATION_CHUNK), []
            for row, station in enumerate(stations[start : rows.stop]):
                if station.code in periods and (cell := feed.cell(station)):
                    stop = min(periods[station.code].stop, last + 1, self._horizon(station, are_up))
                    period = range(max(periods[station.code].start, first), stop)
                    is_settled = self._known_settled.days(f"{station.code} {cell}", period)
                    days = np.array(period)[~is_settled | self._asks_again]
                    found += [(row, station.code, cell, days)] if days.size else []
            if not found:
                continue
            span = range(
                min(days[0] for *_, days in found), max(days[-1] for *_, days in found) + 1
            )
            names = [f"{variable}_source" for variable in feed.variables]
            providers = self.archive.read("environment", names, rows, span).values()
            is_open = np.any([np.isin(provider, open_to) for provider in providers], axis=0)
            for row, code, cell, days in found:
                if (days := days[is_open[row, days - span.start]]).size:
                    yield code, cell, days

    def _horizon(self, station: Station, better: Sequence[Feed]) -> int:
        """The first day that is too young. What a better feed is about to bring is left to it."""
        waits = [self.feed.latency_days] + [f.latency_days for f in better if f.reaches(station)]
        return day_index(self.today) - max(waits) + 1

    def spans(self, days: Ints) -> Iterator[range]:
        """The days as periods that the feed can serve at once."""
        for first, last in spans_of(days, self.feed.bridged_days):
            for start in range(first, last + 1, self.feed.max_days):
                yield range(start, min(start + self.feed.max_days, last + 1))

    def take(self, code: str, cell: str, span: range, series: Series, asked_on: date) -> None:
        feed, days, answered = self.feed, np.array(span), -1
        for name, values in series.items():
            if (known := ~np.isnan(values)).any():
                cells = {name: values[known], f"{name}_source": np.full(known.sum(), feed.provider)}
                station = Station(code, attributes=feed.attributes(cell))
                self._updates.append(
                    Update(station, "environment", days[known], cells, replaces=self._replaces)
                )
                self._waiting += int(known.sum())
                answered = max(answered, int(days[known][-1]))
        age = day_index(asked_on) - days
        is_settled = (age >= feed.settle_days) & ((days <= answered) | (age >= feed.max_stall_days))
        self._settled[f"{code} {cell}"].append(days[is_settled])
        if self._waiting > _COMMIT_VALUES or time.monotonic() > self._last_commit + _COMMIT_SECONDS:
            self.commit()

    def commit(self) -> None:
        if self._updates:
            self.archive.commit(self._updates, self.archive.state().commit)
            self.run.count(f"values_{self.feed.name.partition('-')[0]}", self._waiting)
        self._known_settled.add(
            {key: np.concatenate(parts) for key, parts in self._settled.items()}
        )
        self._updates, self._waiting, self._last_commit = [], 0, time.monotonic()
        self._settled.clear()

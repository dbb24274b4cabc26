"""Placing orders for snow cover, and collecting them in this run or a later one."""

from collections import defaultdict
from datetime import date

import numpy as np

from nmri.pipeline.environment.feed_fetcher import FeedFetcher, Periods
from nmri.sources.environment.appeears import TERRA_MAY_END, SnowCover
from nmri.sources.errors import NotThereError, RequestError, ServiceDownError, SourceError
from nmri.store.archive import orders
from nmri.store.runs import Problem
from nmri.store.schema import day_at, day_index

_MAX_PERIODS = 8
_KEPT_DAYS = 30  # by AppEEARS


def place(fetcher: FeedFetcher, feed: SnowCover, periods: Periods) -> None:
    """Order the days that neither the archive nor an open order has."""
    files = fetcher.archive.files
    collect(fetcher, feed, placed_before=fetcher.today)
    open_orders = [order for order in orders.load(files) if order.feed == feed.name]
    groups: dict[range, dict[str, str]] = defaultdict(dict)
    for code, cell, days in fetcher.wanted(periods):
        for order in (order for order in open_orders if order.cells.get(code) == cell):
            days = days[(days < day_index(order.first)) | (days > day_index(order.last))]
        for span in fetcher.spans(days):
            groups[span][code] = cell
    for span, cells in _fewer(groups, fetcher).items():
        codes = sorted(cells)
        for start in range(0, len(codes), feed.max_points):
            some = {code: cells[code] for code in codes[start : start + feed.max_points]}
            _place(fetcher, feed, some, span)


def _fewer(
    groups: dict[range, dict[str, str]], fetcher: FeedFetcher
) -> dict[range, dict[str, str]]:
    """Orders queue one behind another, so many small ones give way to a few with spare days."""
    if len(groups) <= _MAX_PERIODS:
        return groups
    return {
        span: {
            code: cell
            for own, cells in groups.items()
            if own.start < span.stop and span.start < own.stop
            for code, cell in cells.items()
        }
        for span in fetcher.spans(np.concatenate([np.array(own) for own in groups]))
    }


def _place(fetcher: FeedFetcher, feed: SnowCover, cells: dict[str, str], span: range) -> None:
    first, last = day_at(span[0]), day_at(span[-1])
    try:
        number = feed.order(cells, first, last, fetcher.today)
    except RequestError as error:
        if (error.status == 413 or "maximum size" in str(error)) and len(span) > 1:
            _place(fetcher, feed, cells, span[: len(span) // 2])
            _place(fetcher, feed, cells, span[len(span) // 2 :])
        else:
            _give_up(fetcher, feed, first, last, f"was refused: {error}")
        return
    order = orders.Order(
        id=number, feed=feed.name, cells=cells, first=first, last=last, placed=fetcher.today
    )
    orders.add(fetcher.archive.files, order)
    fetcher.run.count("orders_placed")


def collect(fetcher: FeedFetcher, feed: SnowCover, placed_before: date = date.max) -> int:
    """Commit the orders that are filled, and count those that are still in the queue."""
    files, waiting = fetcher.archive.files, 0
    for order in orders.load(files):
        if order.feed != feed.name or order.placed >= placed_before:
            continue
        try:
            if not feed.is_filled(order.id):
                if (fetcher.today - order.placed).days > _KEPT_DAYS:
                    raise NotThereError(f"it has waited since {order.placed}")
                waiting += 1
                continue
            found = feed.collect(order.id, order.first, order.last)
        except NotThereError as error:
            _give_up(fetcher, feed, order.first, order.last, f"({order.id}) is lost: {error}")
        except ServiceDownError:
            raise
        except SourceError as error:
            problem = Problem(f"{feed.name}: the order {order.id}: {error}", "read_error")
            if problem not in fetcher.run.failures:
                fetcher.run.failures.append(problem)
            continue
        else:
            span = range(day_index(order.first), day_index(order.last) + 1)
            for code, cell in order.cells.items():
                if code in found:
                    fetcher.take(code, cell, span, {"snow_cover": found[code]}, order.placed)
                elif _may_have_ended(feed, order.first):
                    fetcher.take(code, cell, span, {}, order.placed)
                else:
                    _give_up(fetcher, feed, order.first, order.last, f"has no row of {code}")
            fetcher.commit()
        orders.remove(files, order)
    return waiting


def _may_have_ended(feed: SnowCover, day: date) -> bool:
    return day >= TERRA_MAY_END and feed.period()[1] < date.max


def _give_up(fetcher: FeedFetcher, feed: SnowCover, first: date, last: date, cause: str) -> None:
    """The days stay open, so they are ordered again."""
    message = f"{feed.name}: the order for {first} to {last} {cause}"
    if _may_have_ended(feed, first):
        fetcher.run.warnings.append(f"{message}; Terra may have ended, and VIIRS takes over")
    else:
        fetcher.run.failures.append(Problem(message, "read_error"))

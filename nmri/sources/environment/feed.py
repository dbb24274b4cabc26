"""What every source of weather, snow or NDVI offers: daily values for a place and a period."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from nmri.core.arrays import Dates, Floats
from nmri.core.records import Provider, Station
from nmri.sources.net.http import Http

Series = dict[str, Floats]  # by the archive's variable and in its unit; NaN where there is none


class Feed(ABC):
    """A client that gives some of the environment's variables from one provider.

    The pipeline decides which days to ask for, and when to ask again, from the numbers of days
    that a subclass sets here. docs/extending.md has an example.
    """

    name: str  # the source's; with `-` and a further word if the source has several feeds
    provider: Provider  # one that the source's entry in the registry declares
    variables: tuple[str, ...]  # as the store names them
    max_days: int  # of one call of `fetch`
    latency_days: int  # younger days are not there yet
    settle_days: int  # younger days may still be revised
    # A service may stall, so days after its last value are asked for until they are this old.
    max_stall_days = 365
    warnings: Sequence[str] = ()
    bridged_days = 31  # two periods with no more between them are fetched as one

    def __init__(self, http: Http) -> None:
        self.http = http

    @classmethod
    def all_at(cls, http: Http) -> Sequence["Feed"]:
        """Return the feeds of one source, the better first. Most sources have only one."""
        return [cls(http)]

    @abstractmethod
    def check(self) -> str:
        """Make one small request, and say what came back."""

    @abstractmethod
    def cell(self, station: Station) -> str | None:
        """Return a key that stations with the same values share; None if the feed has none."""

    def reaches(self, station: Station) -> bool:
        """Return whether the feed is known, without any request, to cover the station."""
        return self.cell(station) is not None

    def requests_for(self, n_days: int) -> int:
        """Return the number of requests that one call of `fetch` makes."""
        return 1

    def period(self) -> tuple[date, date]:
        """Return the first and last day that the feed can have."""
        return date.min, date.max

    def attributes(self, cell: str) -> tuple[tuple[str, str], ...]:
        """Return the attributes to keep with a station that has values from this cell."""
        return ()


class DirectFeed(Feed):
    """A feed that answers at once, rather than taking orders."""

    @abstractmethod
    def fetch(self, cell: str, first: date, last: date) -> Series:
        """Return a cell's values for each UTC day from `first` to `last`."""

    def prepare(self, n_cells: int) -> None:
        """Learn how many cells are wanted, before any is fetched."""


def days_from(first: date, last: date) -> Dates:
    """Return the days from `first` to `last`, both included."""
    return np.arange(np.datetime64(first), np.datetime64(last + timedelta(days=1)))


def on_days(first: date, last: date, values: dict[date, float]) -> Floats:
    """Return one value for each day from `first` to `last`; NaN where there is none."""
    series = np.full((last - first).days + 1, np.nan)
    for day, value in values.items():
        if first <= day <= last:
            series[(day - first).days] = value
    return series


def point_of(station: Station) -> str | None:
    """Return a cell of about 100 m, for products with finer pixels than a grid's cells."""
    place = station.position
    return place and f"{place.latitude:.3f},{place.longitude:.3f}"

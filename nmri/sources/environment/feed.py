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
    name: str
    provider: Provider
    variables: tuple[str, ...]
    http: Http
    max_days: int  # of one call of `fetch`
    latency_days: int  # younger days are not there yet
    settle_days: int  # younger days may still be revised
    # A service may stall, so days after its last value are asked for until they are this old.
    patience_days = 365
    warnings: Sequence[str] = ()
    bridged_days = 31  # two periods with no more between them are fetched as one

    @abstractmethod
    def cell(self, station: Station) -> str | None:
        """Stations of one cell get the same values; None if the feed has none for this one."""

    def reaches(self, station: Station) -> bool:
        """Whether the feed is known, without any request, to cover the station."""
        return self.cell(station) is not None

    def requests_for(self, n_days: int) -> int:
        """How many one call of `fetch` makes."""
        return 1

    def period(self) -> tuple[date, date]:
        """The days that the feed can have."""
        return date.min, date.max

    def notes(self, cell: str) -> tuple[tuple[str, str], ...]:
        """What to keep with a station that has values from this cell."""
        return ()


class DirectFeed(Feed):
    """One that answers at once."""

    @abstractmethod
    def fetch(self, cell: str, first: date, last: date) -> Series: ...

    def prepare(self, n_cells: int) -> None:
        """Hears how many cells are wanted, before any is fetched."""


def days_from(first: date, last: date) -> Dates:
    return np.arange(np.datetime64(first), np.datetime64(last + timedelta(days=1)))


def on_days(first: date, last: date, values: dict[date, float]) -> Floats:
    series = np.full((last - first).days + 1, np.nan)
    for day, value in values.items():
        if first <= day <= last:
            series[(day - first).days] = value
    return series


def point_of(station: Station) -> str | None:
    """A cell of about 100 m, for products with finer pixels than a grid's cells."""
    place = station.position
    return place and f"{place.latitude:.3f},{place.longitude:.3f}"

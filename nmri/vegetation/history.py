"""What is known of one station, day by day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple, Self

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats, Ints
from nmri.vegetation.changes import Change, Edit


@dataclass(frozen=True)
class Environment:
    """Daily series in the archive's units; NaN where unknown."""

    temperature_mean: Floats
    temperature_min: Floats
    precipitation: Floats
    station_temperature_mean: Floats
    station_temperature_min: Floats
    station_precipitation: Floats
    snow_depth: Floats
    snow_water_equivalent: Floats
    snow_cover: Floats
    snow_map: Floats  # 1 or 0, from a daily map without clouds
    model_snow_cover: Floats  # of a weather model's cell, which is some 50 km wide
    model_snow_depth: Floats
    ndvi: Floats
    gps_snow_depth: Floats  # from reflector heights; 0 where it is within its uncertainty

    @classmethod
    def names(cls) -> list[str]:
        return [series.name for series in fields(cls)]

    @classmethod
    def of(cls, n_days: int, **known: Floats) -> Self:
        return cls(**(dict.fromkeys(cls.names(), np.full(n_days, np.nan)) | known))

    def coldest(self) -> Floats:
        """The day's minimum temperature [°C], or its mean where that is all there is."""
        return first_known(self.temperature_min, self.station_temperature_min, self.warmth())

    def warmth(self) -> Floats:
        """The day's mean temperature [°C]."""
        return first_known(self.temperature_mean, self.station_temperature_mean)


class SystemSeries(NamedTuple):
    """What was measured of a satellite system other than GPS, day by day."""

    mp1rms: Floats  # m, by the arc rule; NaN on days without a value
    n_obs: Ints
    signals: Ints  # one number from 0 for each code that MP1 was formed of

    def during(self, days: slice) -> "SystemSeries":
        return SystemSeries(self.mp1rms[days], self.n_obs[days], self.signals[days])


@dataclass(frozen=True)
class History:
    dates: Dates  # consecutive days
    mp1rms: Floats  # m; NaN on days without a value that is fit for the index
    environment: Environment
    rejected: Bools | None = None  # days measured, but too short or unmasked
    latitude: float = np.nan  # °N; the north's seasons are assumed if it is unknown
    changes: tuple[Change, ...] = ()
    edits: tuple[Edit, ...] = ()
    receiver_noise: Floats | None = None  # m; only days that were measured from RINEX have it
    systems: Mapping[str, SystemSeries] = field(default_factory=dict)  # by their letters

    def during(self, days: slice) -> Self:
        series = {name: getattr(self.environment, name)[days] for name in Environment.names()}
        return replace(
            self,
            dates=self.dates[days],
            mp1rms=self.mp1rms[days],
            environment=Environment(**series),
            rejected=None if self.rejected is None else self.rejected[days],
            receiver_noise=None if self.receiver_noise is None else self.receiver_noise[days],
            systems={letter: series.during(days) for letter, series in self.systems.items()},
        )


def first_known(*series: Floats) -> Floats:
    result = series[0]
    for other in series[1:]:
        result = np.where(np.isnan(result), other, result)
    return result


def months_since_1970(dates: Dates) -> Ints:
    """Each date's month, from 0 for January 1970.

    The calendar is asked once for each month, since asking it for each day is slow.
    """
    if not dates.size:
        return np.zeros(0, np.int64)
    days = dates.astype(np.int64)
    first, last = dates[[days.argmin(), days.argmax()]].astype("datetime64[M]")
    months = np.arange(first, last + 2)
    starts = months.astype("datetime64[D]").astype(np.int64)
    by_day = np.repeat(months[:-1].astype(np.int64), np.diff(starts))
    found: Ints = by_day[days - starts[0]]
    return found


def months_of(dates: Dates) -> Ints:
    """Each date's month, from 1 to 12."""
    return months_since_1970(dates) % 12 + 1

"""Readings through the day as daily values."""

from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Dates, Floats


class Daily(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats
    total: Floats


def by_day(times: Array, values: Floats, days: Dates, min_hours: int) -> Daily:
    """Each of the consecutive `days`; NaN unless `min_hours` of its hours have a reading.

    The mean is that of the hourly means, so a change of rate does not weight it. Of two readings
    for one moment the first counts.
    """
    known = ~np.isnan(values)
    times, firsts = np.unique(times[known], return_index=True)
    hour = (times.astype("datetime64[h]") - days[0]).astype(np.int64)
    inside = (hour >= 0) & (hour < 24 * days.size)
    hour, values = hour[inside], values[known][firsts][inside]
    counts = np.bincount(hour, minlength=24 * days.size).reshape(-1, 24)
    sums = np.bincount(hour, values, 24 * days.size).reshape(-1, 24)
    low, high = np.full(days.size, np.inf), np.full(days.size, -np.inf)
    np.minimum.at(low, hour // 24, values)
    np.maximum.at(high, hour // 24, values)
    hours = np.count_nonzero(counts, axis=1)
    mean = (sums / counts.clip(min=1)).sum(axis=1) / hours.clip(min=1)
    return Daily(
        *(np.where(hours >= min_hours, x, np.nan) for x in (mean, low, high, sums.sum(axis=1)))
    )

"""Small operations on daily series in which NaN means missing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmri.core.arrays import Array, Bools, Dates, Floats, Ints

YEAR = 365.25  # days


def window_sum(values: Array, before: int, after: int) -> Floats:
    """For each day, the sum from `before` days earlier to `after` days later."""
    total: Floats = np.concatenate([np.zeros(before + 1), values, np.zeros(after)]).cumsum()
    return total[before + after + 1 :] - total[: values.size]


def running_mean(values: Floats, half_width: int, min_days: int = 1) -> Floats:
    """Mean of the known values within `half_width` days; NaN with fewer than `min_days`."""
    known = ~np.isnan(values)
    count = window_sum(known, half_width, half_width)
    total = window_sum(np.where(known, values, 0.0), half_width, half_width)
    return total / np.where(count >= min_days, count, np.nan)


def spread(marked: Bools, before: int, after: int) -> Bools:
    """The marked days, with `before` days ahead of each and `after` days following."""
    return window_sum(marked, after, before) > 0


def mean_of_largest(values: Floats, share: float) -> float:
    """The mean of the largest `share` of the values, and of one at least."""
    count = max(1, round(share * values.size))
    return float(np.partition(values, -count)[-count:].mean())


def running_median(values: Floats, width: int) -> Floats:
    """The median of each `width` successive values, an odd number; without NaN."""
    return np.sort(sliding_window_view(values, width), axis=1)[:, width // 2]


def running_line(values: Floats, half_width: int) -> Floats:
    """A straight line through the known values within `half_width` days, at each day.

    Unlike a mean it follows a slope where the known days lie to one side. Gaps with fewer than
    three days in reach are bridged linearly. All NaN if there is no such day at all.
    """
    known = ~np.isnan(values)
    day, y = np.arange(values.size, dtype=float), np.where(known, values, 0.0)
    x = known * day
    count, sum_x, sum_y, sum_xx, sum_xy = (
        window_sum(term, half_width, half_width) for term in (known, x, y, x * day, y * day)
    )
    count = np.where(count >= 3, count, np.nan)
    mean_x, mean_y = sum_x / count, sum_y / count
    # The added term holds the slope back where a few close days would have to carry it far.
    slope = (sum_xy - sum_x * mean_y) / (sum_xx - sum_x * mean_x + half_width**2)
    return bridged(mean_y + slope * (day - mean_x))


def bridged(values: Floats) -> Floats:
    """Gaps filled linearly, and the ends held."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(values.size), known, values[known]) if known.size else values


def nearest_known(known: Bools) -> tuple[Ints, Ints]:
    """For each day the last known day up to it (or −1), and the next from it (or the length)."""
    day = np.arange(known.size)
    before = np.maximum.accumulate(np.where(known, day, -1))
    return before, np.minimum.accumulate(np.where(known, day, known.size)[::-1])[::-1]


def robust_sigma(values: Floats) -> float:
    """The standard deviation about zero that normal noise of the same bulk would have.

    From the upper quartile of sizes, which the rounding of tables disturbs less than the median.
    """
    sizes = abs(values[~np.isnan(values)])
    if not sizes.size:
        return np.nan
    rank = 3 * sizes.size // 4
    return float(np.partition(sizes, rank)[rank]) / 1.15


def extremes(values: Floats, share: float) -> tuple[float, float]:
    """The means of the smallest and of the largest `share` of the values."""
    return -mean_of_largest(-values, share), mean_of_largest(values, share)


def correlation(first: Floats, second: Floats, min_pairs: int) -> float:
    """Pearson's, over the days on which both are known."""
    both = ~np.isnan(first + second)
    if np.count_nonzero(both) < min_pairs:
        return np.nan
    x, y = first[both] - first[both].mean(), second[both] - second[both].mean()
    size = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / size) if size > 0 else np.nan


def usual_year(values: Floats, dates: Dates) -> Floats:
    """For each date, the mean over all years of the values within ten days of it."""
    known = ~np.isnan(values)
    of_year = (dates.astype(np.int64) % YEAR).astype(np.int64) % 365
    total, count = (
        window_sum(np.tile(np.bincount(of_year[known], weights, 365), 3), 10, 10)
        for weights in (values[known], None)
    )
    return bridged(total / np.where(count > 0, count, np.nan))[365 + of_year]

"""Small operations on daily series in which NaN means missing."""

import numpy as np

from nmri.arrays import Array, Bools, Floats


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

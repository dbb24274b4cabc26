"""What maps show: a week's mean of the index, and its departure from the usual for the season."""

import numpy as np

from nmri.core.arrays import Array, Dates, Ints

HALF_WEEK = 3  # days on each side
MIN_YEARS = 3
DAYS_OF_YEAR = 366


def weekly(nmri: Array) -> Array:
    """The mean of the values within three days, along the last axis; NaN where there is none.

    Unlike iNMRI it invents nothing under snow.
    """
    known = ~np.isnan(nmri)
    width, padding = 2 * HALF_WEEK + 1, [(0, 0)] * (nmri.ndim - 1) + [(HALF_WEEK + 1, HALF_WEEK)]
    total, count = (
        sums[..., width:] - sums[..., :-width]
        for part in (np.where(known, nmri, 0), known)
        for sums in [np.cumsum(np.pad(part, padding), axis=-1, dtype=np.float64)]
    )
    mean: Array = (total / np.where(count > 0, count, np.nan)).astype(nmri.dtype)
    return mean


def day_of_year(dates: Dates) -> Ints:
    """From 0, with a place for 29 February in every year, so that a date keeps its number."""
    months = dates.astype("datetime64[M]")
    firsts = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    days = (dates.astype("datetime64[D]") - months).astype(np.int64)
    number: Ints = firsts[months.astype(np.int64) % 12] + days
    return number


def usual(values: Array, dates: Dates) -> Array:
    """For each `day_of_year`, the mean over the years; NaN with under `MIN_YEARS` of them.

    The last axis of `values` goes with `dates`. 29 February takes the value of the 28th.
    """
    number, known = day_of_year(dates), ~np.isnan(values)
    mean = np.full((*values.shape[:-1], DAYS_OF_YEAR), np.nan, values.dtype)
    for day in range(DAYS_OF_YEAR):
        same = number == day - (day == 59)
        count = known[..., same].sum(axis=-1)
        mean[..., day] = np.nansum(values[..., same], -1) / np.where(
            count < MIN_YEARS, np.nan, count
        )
    return mean

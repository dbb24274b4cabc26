"""What satellites without an orbit do to a day's MP1rms.

teqc's rule counts them down to the horizon, where multipath is strongest. One such satellite
raises the day's value by some percent, which is a large part of the vegetation signal.
"""

from collections.abc import Collection

import numpy as np

from nmri.core.records import Breakdown

MAX_BIAS = 0.005  # the share of its value by which a day in the index may be off


def weighted_rms(satellites: Breakdown) -> float:
    """The mean [m] of the satellites' values, weighted by their counts; NaN if none has one."""
    known = ~np.isnan(satellites.rms) & (satellites.n_obs > 0)
    if not known.any():
        return np.nan
    return float(np.average(satellites.rms[known], weights=satellites.n_obs[known]))


def largest_bias(satellites: Breakdown, unmasked: Collection[int]) -> float:
    """The share of the day's value by which masking the PRNs `unmasked` could change it at most.

    A mask leaves a satellite some of its n observations, whose sum of squares is no larger than
    that of all. So its term n·rms in the weighted mean stays between 0 and what it is now, while
    the others' weights grow by at most n.
    """
    rows, value = [prn - 1 for prn in unmasked], weighted_rms(satellites)
    counts = satellites.n_obs.clip(min=0)
    masked = counts.sum() - counts[rows].sum()
    if not (masked and value > 0):
        return np.inf
    return float((counts[rows] * np.fmax(satellites.rms[rows], value)).sum() / (masked * value))

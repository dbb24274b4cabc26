"""A level of bare ground that bends as far as the data demand. This project's own method.

The highest days of each year are bare ground as the receiver saw it then. They move for two
reasons. The receiver ages, along a curve that is smooth and may be flat. And nature differs from
year to year by a percent or two, which is signal and has to stay in the index. Both are modelled as
Gaussian processes (Rasmussen and Williams 2006, equations 2.25, 2.26 and 2.30), and the bare level
is the receiver's part alone.

Levels are logarithms of MP1rms, so sizes are shares. Times are in years.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.vegetation.series import YEAR, running_mean

_WINDOW_DAYS, _STRIDE_DAYS, _MIN_DAYS_IN_WINDOW = 365, 91, 30
_ROUNDS, _SMOOTHING_DAYS = 3, 3
WANDER, _WANDER_YEARS = 0.015, 1.0  # nature's own, and its correlation time
_WINDOW_ERROR = 0.003  # of the mean of a window's highest days
_UNKNOWN_LEVEL, _COMING_YEARS = 1.0, 3.0
# The sizes that ageing may have, each with its prior weight: a slope [1/year], and an integrated
# random walk [1/year^1.5]. The weights favour a receiver that does not age.
_SLOPES = {0.002: 0.6, 0.01: 0.3, 0.04: 0.1}
_BENDS = {0.0: 0.7, 0.004: 0.15, 0.012: 0.1, 0.03: 0.05}


class BareLevel(NamedTuple):
    """For each day of a segment."""

    level: Floats
    sigma: Floats  # its standard error, which grows toward the ends


def bare_level(level: Floats, share: float) -> BareLevel:
    """The bare level of a segment, from the logarithm of its MP1rms, which is NaN on dropped days.

    The highest `share` of each year's days are taken for bare. There must be one value at least.
    """
    days = np.flatnonzero(~np.isnan(level))
    knots = np.linspace(days[0], days[-1], 2 + (days[-1] - days[0]) // 30)
    every_day, windows = np.arange(level.size), _windows(days)
    # Ranked by their own values, the highest days would be those that noise has raised.
    fitted, smooth = np.zeros(level.size), running_mean(level, _SMOOTHING_DAYS)
    for _ in range(_ROUNDS):
        # Days are ranked about the last estimate, or a drift would choose a window's one end.
        above = smooth - fitted
        highest = [own[np.argsort(above[own].round(7), kind="stable")] for own in windows]
        highest = [own[-max(1, round(share * own.size)) :] for own in highest]
        when = np.array([own.mean() for own in highest])
        seen = np.array([level[own].mean() for own in highest])
        mean, sigma = _ageing((when - days[0]) / YEAR, seen, (knots - days[0]) / YEAR)
        fitted = np.interp(every_day, knots, mean)
    # Bare ground is by definition the mean over the years at hand, so that mean's own error counts
    # only as far as the coming years may move it.
    lasting = WANDER**2 * 2 * _WANDER_YEARS / (np.ptp(days) / YEAR + _COMING_YEARS)
    sigma = np.sqrt((sigma**2 - lasting).clip(min=_WINDOW_ERROR**2))
    return BareLevel(fitted, np.interp(every_day, knots, sigma))


def _windows(days: Ints) -> list[Ints]:
    """The known days of years that lie a quarter apart. The last ends on the last day."""
    ends = np.arange(days[-1], days[0] + _WINDOW_DAYS - _STRIDE_DAYS // 2, -_STRIDE_DAYS)
    windows = [days[(days > end - _WINDOW_DAYS) & (days <= end)] for end in ends]
    # A year that an outage has mostly taken may hold nothing but the green season.
    least = max(_MIN_DAYS_IN_WINDOW, 0.6 * np.median([own.size for own in windows] or [0]))
    return [own for own in windows if own.size >= least] or [days]


def _ageing(when: Floats, seen: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The receiver's part of the levels `seen`, and its standard error, at the times `wanted`.

    It is the mean over all sizes of ageing, each weighted by its prior and its likelihood.
    """
    sizes = np.array(list(product(_SLOPES, _BENDS)))
    prior = np.array([_SLOPES[slope] * _BENDS[bend] for slope, bend in sizes.tolist()])
    slope, bend = sizes.T[:, :, None, None]

    def receiver(first: Floats, second: Floats) -> Floats:
        early, late = np.minimum(first, second), np.maximum(first, second)
        walk = early**2 * (3 * late - early) / 6
        covariance: Floats = _UNKNOWN_LEVEL**2 + slope**2 * first * second + bend**2 * walk
        return covariance

    nature = WANDER**2 * np.exp(-abs(when[:, None] - when) / _WANDER_YEARS)
    covariance = receiver(when[:, None], when) + nature + _WINDOW_ERROR**2 * np.eye(when.size)
    inverse, departure = np.linalg.inv(covariance), seen - seen.mean()
    gain = (cross := receiver(wanted[:, None], when)) @ inverse
    means = gain @ departure
    variances = receiver(wanted, wanted)[:, 0] - (gain * cross).sum(axis=-1)

    misfit = departure @ inverse @ departure + np.linalg.slogdet(covariance)[1]
    weights = prior * np.exp((misfit.min() - misfit) / 2)
    weights /= weights.sum()
    mean = weights @ means
    return seen.mean() + mean, np.sqrt(weights @ (variances.clip(min=0) + (means - mean) ** 2))

"""A level of bare ground that bends as far as the data demand. This project's own method.

The highest days of each year are bare ground as the receiver saw it then. They move for two
reasons. The receiver ages, along a curve that is smooth and may be flat. And nature differs from
year to year by a percent or two, which is signal and has to stay in the index. Both are modelled as
Gaussian processes (Rasmussen and Williams 2006, equations 2.25, 2.26 and 2.30), and the bare level
is the receiver's part alone.

Levels are logarithms of MP1rms, so sizes are shares. Times are in years.
"""

from dataclasses import dataclass

import numpy as np

from nmri.core.arrays import Array, Floats, Ints, median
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
_SLOPE_VARIANCES = np.array(list(_SLOPES))[:, None] ** 2
_BEND_VARIANCES = np.array(list(_BENDS))[:, None, None] ** 2
# The share of a drift in the receiver's noise that MP1rms shows, and its standard deviation. It is
# near 0.2 if only the noise grows, and 1 if all of the code's errors grow alike.
_FOLLOWS, _FOLLOWS_SIGMA = 0.5, 0.35
_PRIOR = np.outer(list(_SLOPES.values()), list(_BENDS.values()))


@dataclass(frozen=True)
class BareLevel:
    level: Floats  # for each day
    _knots: Floats  # the days between which the level is a line
    _ageing: "_Ageing"

    @property
    def sigma(self) -> Floats:
        """The standard error of each day's `level`."""
        # Bare ground is by definition the mean over the years at hand, so that mean's own error
        # counts only as far as the coming years may move it.
        years = (self._knots[-1] - self._knots[0]) / YEAR
        lasting = WANDER**2 * 2 * _WANDER_YEARS / (years + _COMING_YEARS)
        sigma = np.sqrt((self._ageing.variance() - lasting).clip(min=_WINDOW_ERROR**2))
        by_day: Floats = np.interp(np.arange(self.level.size), self._knots, sigma)
        return by_day


def bare_level(level: Floats, share: float, drift: Floats | None = None) -> BareLevel:
    """The bare level of a segment, from the logarithm of its MP1rms, which is NaN on dropped days.

    The highest `share` of each year's days are taken for bare. There must be one value at least.
    `drift` is the smooth course of the logarithm of the receiver's noise on each day. The bare
    level follows it as far as MP1rms bears that out.
    """
    days = np.flatnonzero(~np.isnan(level))
    knots = np.linspace(days[0], days[-1], 2 + (days[-1] - days[0]) // 30)
    every_day, windows = np.arange(float(level.size)), _Windows(days, share)
    # Ranked by their own values, the highest days would be those that noise has raised.
    fitted, smooth = np.zeros(level.size), running_mean(level, _SMOOTHING_DAYS)
    for _ in range(_ROUNDS):
        # Days are ranked about the last estimate, or a drift would choose a window's one end.
        highest = windows.highest(smooth - fitted)
        when, seen = windows.mean(highest), windows.mean(level[highest])
        witness = None
        if drift is not None:
            then = windows.mean(drift[highest])
            witness = then - then.mean(), np.interp(knots, every_day, drift) - then.mean()
        ageing = _Ageing((when - days[0]) / YEAR, seen, (knots - days[0]) / YEAR, witness)
        fitted = np.interp(every_day, knots, ageing.level)
    return BareLevel(fitted, knots, ageing)


class _Windows:
    """The known `days` of years that lie a quarter apart. The last year ends on the last day.

    They are the rows of one table, so that all are ranked at once.
    """

    def __init__(self, days: Ints, share: float) -> None:
        ends = np.arange(days[-1], days[0] + _WINDOW_DAYS - _STRIDE_DAYS // 2, -_STRIDE_DAYS)
        firsts, stops = days.searchsorted([ends - _WINDOW_DAYS, ends], "right")
        sizes = stops - firsts
        # A year that an outage has mostly taken may hold nothing but the green season.
        is_full = sizes >= max(_MIN_DAYS_IN_WINDOW, 0.6 * median(sizes) if sizes.size else 0)
        firsts, sizes = firsts[is_full, None], sizes[is_full, None]
        if not is_full.any():
            firsts, sizes = np.array([[0]]), np.array([[days.size]])
        columns = np.arange(sizes.max())
        self._days = days
        self._places = np.where(columns < sizes, firsts + columns, -1)  # in `days`; −1 fills a row
        self._counts = np.maximum(1, np.rint(share * sizes).astype(int))
        self._is_counted = np.arange(self._counts.max(), 0, -1) <= self._counts

    def highest(self, values: Floats) -> Ints:
        """For each window, the days with the highest `values`, in rising order.

        Values are compared to seven decimals, and of two equal ones the later is the higher.
        """
        # Each key holds both its value and its place, so a plain sort ranks the days.
        size = self._days.size
        keys = np.rint(values[self._days] * 1e7).astype(np.int64) * size + np.arange(size)
        table = np.append(keys, keys.min() - 1)[self._places]
        table.sort(axis=1)
        days: Ints = self._days[table[:, -self._is_counted.shape[1] :] % size]
        return days

    def mean(self, of_highest: Array) -> Floats:
        """Each window's mean over its own share of the days that `highest` gave."""
        means: Floats = (of_highest * self._is_counted).sum(axis=1) / self._counts[:, 0]
        return means


class _Ageing:
    """The receiver's part of the levels `seen`, as `level` at the times `wanted`.

    It is the mean over all sizes of ageing, each weighted by its prior and its likelihood. A slope
    of size s adds s²·t·tᵀ to the covariance, which is of rank one. So the system is solved only for
    each size of bend, and the slopes follow by the formula of Sherman and Morrison. The axes of the
    arrays are slope, bend and time, in this order.

    `witness` is the noise's drift at the times `when` and `wanted`. It is one more term of the
    receiver's part, with an uncertain factor.
    """

    def __init__(
        self,
        when: Floats,
        seen: Floats,
        wanted: Floats,
        witness: tuple[Floats, Floats] | None = None,
    ) -> None:
        nature = WANDER**2 * np.exp(-abs(when[:, None] - when) / _WANDER_YEARS)
        noise = nature + _WINDOW_ERROR**2 * np.eye(when.size)
        self._covariance = _level_and_bend(when[:, None], when) + noise
        self._when, self._wanted = when, wanted
        departure = seen - (usual := seen.sum() / seen.size)
        self._witness = witness
        if witness:
            self._covariance += _FOLLOWS_SIGMA**2 * np.outer(witness[0], witness[0])
            departure -= _FOLLOWS * witness[0]
        solved = np.linalg.solve(self._covariance, np.array([departure, when]).T[None])
        fit, lever = (when @ solved).T
        of_level = _UNKNOWN_LEVEL**2 * solved.sum(axis=1, keepdims=True)
        of_bend = _BEND_VARIANCES * (_walk(wanted[:, None], when) @ solved)
        if witness:
            of_bend += _FOLLOWS_SIGMA**2 * np.outer(witness[1], witness[0]) @ solved
            of_bend[..., 0] += _FOLLOWS * witness[1]
        without_slope, of_time = (of_level + of_bend).transpose(2, 0, 1)

        slope_variance = 1 / (1 / _SLOPE_VARIANCES + lever)  # once the levels are seen
        slope = slope_variance * fit
        self._slope_variance, self._time_left = slope_variance, wanted - of_time
        self._means = without_slope + slope[..., None] * self._time_left

        misfit = solved[..., 0] @ departure - slope * fit
        misfit += np.linalg.slogdet(self._covariance)[1] + np.log(_SLOPE_VARIANCES / slope_variance)
        weights = _PRIOR * np.exp((misfit.min() - misfit) / 2)
        self._weights = (weights / weights.sum())[..., None]
        self._mean = (self._weights * self._means).sum(axis=(0, 1))
        self.level: Floats = usual + self._mean

    def variance(self) -> Floats:
        """The square of the standard error of `level`."""
        cross = _level_and_bend(self._wanted[:, None], self._when)
        prior = _level_and_bend(self._wanted, self._wanted)[:, 0]
        if self._witness:
            seen, wanted = (_FOLLOWS_SIGMA * drift for drift in self._witness)
            cross, prior = cross + np.outer(wanted, seen), prior + wanted**2
        gain = cross @ np.linalg.inv(self._covariance)
        of_slope = self._slope_variance[..., None] * self._time_left**2
        within = (prior - (gain * cross).sum(axis=-1) + of_slope).clip(min=0)
        between = (self._means - self._mean) ** 2
        variance: Floats = (self._weights * (within + between)).sum(axis=(0, 1))
        return variance


def _level_and_bend(first: Floats, second: Floats) -> Floats:
    """For each size of bend, the covariance of a receiver without slope between two times."""
    covariance: Floats = _UNKNOWN_LEVEL**2 + _BEND_VARIANCES * _walk(first, second)
    return covariance


def _walk(first: Floats, second: Floats) -> Floats:
    """The covariance between two times of a level whose slope is a random walk of unit size."""
    early, late = np.minimum(first, second), np.maximum(first, second)
    covariance: Floats = early**2 * (3 * late - early) / 6
    return covariance

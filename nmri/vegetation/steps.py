"""Steps in MP1rms that no log explains. This project's own method.

Two things tell a change of hardware from nature. It is abrupt, which green-up is not. And it
lasts, so that each day of the next year differs by the same amount from a year before, which
after snow, mowing or a drought it does not. A step has to show in both measures, unless it is
larger than anything that the station's seasons do, or lies where no jump could be seen.

Levels are logarithms of MP1rms, so sizes are shares.
"""

from typing import NamedTuple

import numpy as np

from nmri.arrays import Bools, Floats, Ints
from nmri.vegetation.series import robust_sigma, running_mean, running_median, window_sum

_YEAR = 365
_SHORT, _SIDE = 7, 10  # clean days to each side of a step: the fewest, and the most that are used
_MIN_PAIRS = 10
_DOUBT = 0.3  # the weight of a low value on a day that snow or rain may have lowered
_SLOPE_DAMPING = 250.0  # days²; keeps the slope of a few days from being carried across a gap
_GAP_DRIFT = 0.0005  # a day: how far the level may wander unseen
_MIN_NOISE = 0.002
# The rest was set on P041 and on simulated stations, for about no false alarm in either.
_JUMP_SIGMAS, _YEARLY_SIGMAS, _JOINT_SIGMAS = 3.0, 2.0, 5.0
_HIDDEN_SIGMAS = 3.5
FAILING_DRIFT, _FAILING_DAYS = 0.04, 550  # a year, and for how long before a replacement
_LASTING_SHARE = 0.4  # of the jump, that the next year has to keep
_YEARLY_SHARE, _YEARLY_LIMITS = (
    0.15,
    (0.01, 0.03),
)  # how years differ: a share of the seasons' range
_UNNOTICED_DRIFT = 0.01  # a year; less cannot be told from wet and dry years
_LEAST_LARGE_STEP, _LARGE_STEP_RANGES = 0.11, 1.4


class Ordinary(NamedTuple):
    """How much a station's level moves without any step."""

    noise: float  # of a day
    inflation: float  # by how much jumps exceed what white noise would give
    yearly: float  # from one year to the next, averaged over a year
    drift: float  # the usual change from one year to the next
    large: float  # more than its seasons explain


class Jumps(NamedTuple):
    """For a step before each clean day; NaN where one side has too few days."""

    days: Ints
    size: Floats  # without the slope that both sides share
    between_medians: Floats
    noise: Floats  # of the days about the fit
    leverage: Floats  # the standard error of `size` for a noise of 1

    def sigma(self, typical_noise: float) -> Floats:
        """A few days tell their own noise poorly, so the station's has an equal say."""
        variance = (self.noise**2 + typical_noise**2) / 2 * self.leverage**2
        return np.sqrt(variance + (_GAP_DRIFT * np.diff(self.days, prepend=0)) ** 2)


def find_steps(level: Floats, clean: Bools, pieces: list[slice], min_step: float) -> list[int]:
    """The first day after each step within `pieces`, the stretches between known boundaries.

    `level` is NaN on days without a value. `clean` days are free of snow and rain. The best
    supported step splits its piece, and both parts are searched again.
    """
    values = np.where(clean, level, np.nan)
    waiting = [(piece, local_jumps(values[piece])) for piece in pieces]
    ordinary = _ordinary([values[piece] for piece in pieces], [jumps for _, jumps in waiting])
    steps = []
    while waiting:
        piece, jumps = waiting.pop()
        is_closed = piece.stop < level.size
        if found := _best_step(values[piece], jumps, is_closed, ordinary, min_step):
            steps.append(day := piece.start + _exact_day(level[piece], clean[piece], *found))
            parts = slice(piece.start, day), slice(day, piece.stop)
            waiting += [(part, local_jumps(values[part])) for part in parts]
    return sorted(steps)


def local_jumps(values: Floats) -> Jumps:
    """Least squares for two parallel lines, one through the clean days on each side."""
    days = np.flatnonzero(~np.isnan(values))
    if days.size < 2 * _SHORT:
        return Jumps(days, *np.full((4, days.size), np.nan))
    y, x = values[days], days.astype(float)
    median = running_median(np.pad(y, 2, mode="symmetric"), 5)
    limit = 2.5 * robust_sigma(np.diff(y)) / np.sqrt(2)
    y = median + (y - median).clip(-limit, limit)  # blunts spikes and leaves steps sharp

    def moments(n: Floats, sx: Floats, sy: Floats, sxx: Floats, sxy: Floats, syy: Floats) -> Floats:
        n = np.where(n >= _SHORT, n, np.nan)
        return np.array(
            [n, sx / n, sy / n, sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n]
        )

    terms = (np.ones(y.size), x, y, x * x, x * y, y * y)
    earlier = moments(*(window_sum(term, _SIDE, 0) - term for term in terms))
    later = moments(*(window_sum(term, 0, _SIDE - 1) for term in terms))
    _, apart, rise = (later - earlier)[:3]
    n, _, _, xx, xy, yy = earlier + later
    xx += _SLOPE_DAMPING
    medians = running_median(y, _SHORT)
    between = np.pad(
        medians[_SHORT:] - medians[:-_SHORT], (_SHORT, _SHORT - 1), constant_values=np.nan
    )
    noise = np.sqrt((yy - xy * xy / xx).clip(min=0) / (n - 3))
    leverage = np.sqrt(1 / earlier[0] + 1 / later[0] + apart**2 / xx)
    return Jumps(days, rise - apart * xy / xx, between, noise, leverage)


def yearly_change(values: Floats) -> tuple[Floats, Floats]:
    """For a step before each day: the mean of the changes over one year that span it, and the
    number of them."""
    smooth = running_mean(values, 5)
    change = np.full(values.size, np.nan)
    change[_YEAR:] = values[_YEAR:] - smooth[:-_YEAR]
    known = ~np.isnan(change)
    count = window_sum(known, 0, _YEAR - 1)
    total = window_sum(np.where(known, change, 0.0), 0, _YEAR - 1)
    return total / np.where(count >= _MIN_PAIRS, count, np.nan), count


def _ordinary(pieces: list[Floats], jumps: list[Jumps]) -> Ordinary:
    noises = np.concatenate([own.noise[~np.isnan(own.noise)] for own in jumps])
    noise = max(float(np.median(noises)) if noises.size else 0.0, _MIN_NOISE)
    scores = np.concatenate([own.size / own.sigma(noise) for own in jumps])

    yearly = np.concatenate([yearly_change(piece)[0] for piece in pieces])
    yearly = yearly[~np.isnan(yearly)]
    # A step spoils a year of these, so a short history cannot say what is usual.
    drift = float(np.median(yearly)) if yearly.size > 4 * _YEAR else 0.0
    years = [
        piece[first : first + _YEAR] for piece in pieces for first in range(0, piece.size, _YEAR)
    ]
    years = [year[~np.isnan(year)] for year in years]
    fullest = max(year.size for year in years)
    ranges = sorted(
        np.ptp(running_median(y, _SHORT)) for y in years if y.size >= max(fullest / 2, 30)
    )
    seasons = float(ranges[(len(ranges) - 1) // 2]) if ranges else np.inf
    return Ordinary(
        noise=noise,
        inflation=float(np.fmax(robust_sigma(scores), 1.0)),
        yearly=float(np.clip(_YEARLY_SHARE * seasons, *_YEARLY_LIMITS)),
        drift=drift - float(np.clip(drift, -_UNNOTICED_DRIFT, _UNNOTICED_DRIFT)),
        large=max(_LEAST_LARGE_STEP, _LARGE_STEP_RANGES * seasons),
    )


def _best_step(
    values: Floats, jumps: Jumps, is_closed: bool, ordinary: Ordinary, min_step: float
) -> tuple[int, float] | None:
    """The best supported step's first clean day, roughly, and its size.

    A piece `is_closed` if another boundary follows it.
    """
    if not jumps.days.size:
        return None
    jump, jump_sigma = jumps.size, ordinary.inflation * jumps.sigma(ordinary.noise)
    yearly, pairs = (series[jumps.days] for series in yearly_change(values))
    yearly -= ordinary.drift
    yearly_sigma = ordinary.yearly * np.sqrt(1 + 60 / np.maximum(pairs, _MIN_PAIRS))
    # Hardware is mostly replaced because it fails, and it drifts fast before that (Pratt 2015,
    # section 7.5). A change from year to year is then weaker evidence of a step.
    may_be_failing = is_closed & (jumps.days > values.size - _FAILING_DAYS)
    yearly_sigma = np.hypot(yearly_sigma, FAILING_DRIFT * may_be_failing)

    jump_score, yearly_score = abs(jump) / jump_sigma, np.sign(jump) * yearly / yearly_sigma
    weight = jump_sigma**-2 + yearly_sigma**-2
    size = (jump * jump_sigma**-2 + yearly * yearly_sigma**-2) / weight
    joint_score = abs(size) * np.sqrt(weight)
    lasting = (
        (jump_score >= _JUMP_SIGMAS)
        & (yearly_score >= _YEARLY_SIGMAS)
        & (joint_score >= _JOINT_SIGMAS)
        & (abs(size) >= min_step)
        & (abs(yearly) >= _LASTING_SHARE * abs(jump))
    )
    least_size = np.minimum(abs(jump), np.sign(jump) * jumps.between_medians)
    large = (least_size >= max(ordinary.large, min_step)) & (jump_score >= _JOINT_SIGMAS)
    # In an outage, under snow or in a steep green-up the jump tells little, and need only agree.
    plain = abs(yearly) / yearly_sigma
    hidden = (
        (plain >= max(_HIDDEN_SIGMAS, 0.8 * np.nanmax(plain, initial=0)))
        & (abs(jump - yearly) <= 2.5 * jump_sigma)
        & (abs(yearly) >= min_step)
    )
    fit = (jump**2 - (jump - yearly) ** 2) / jump_sigma**2 + plain**2
    for accepted, score, estimate in (
        (large, jump_score, jump),
        (lasting, joint_score, size),
        (hidden, fit, yearly),
    ):
        if accepted.any():
            best = np.argmax(np.where(accepted, score, -np.inf))
            return int(jumps.days[best]), float(estimate[best])
    return None


def _exact_day(level: Floats, clean: Bools, rough: int, size: float) -> int:
    """The split that fits best. Snowy and rainy days have a say: they can be low, but not high."""
    clean_days = np.flatnonzero(clean & ~np.isnan(level))
    place = int(np.searchsorted(clean_days, rough))
    near = clean_days[max(place - _SHORT - 2, 0) : place + _SHORT + 2]
    days = np.flatnonzero(~np.isnan(level))
    days = days[(days >= near[0]) & (days <= near[-1])]
    middle = (np.median(level[near[:_SHORT]]) + np.median(level[near[-_SHORT:]])) / 2

    def misfit(target: float) -> Floats:
        error: Floats = level[days] - target
        return abs(error) * np.where((error < 0) & ~clean[days], _DOUBT, 1.0)

    cost = np.cumsum(misfit(middle - size / 2) - misfit(middle + size / 2))[:-1]
    # Each part keeps a few clean days, or the same step could be found in it again.
    cost[(days[1:] <= clean_days[place - 5]) | (days[1:] > clean_days[place + 4])] = np.inf
    return int(days[1 + np.argmax(cost <= cost.min() + 1e-6)])

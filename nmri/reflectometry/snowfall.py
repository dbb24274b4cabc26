"""Whether a raised reflector is snow or plants. This project's own rule.

Snow rises in frost or by a jump, lies level through a cold winter, and melts in warmth. Plants rise
slowly, and in warmth.
"""

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats, Ints
from nmri.reflectometry.cold_winters import (
    APRIL,
    LEAST_DEPTH,
    MARCH,
    MAY,
    OCTOBER,
    SNOWY_SHARE,
    judge_winters,
    usual_step,
)

_FROST, _SNOWFALL = -2.0, 2.0  # °C, of a day's minimum: nothing grows, and snow can fall
_MELT = 0.004  # m a day for each degree of the minimum; a fraction of what real snow loses
_JUMP, _GROWTH, _GROWING_DAYS = 0.06, 0.01, 40  # m at once; m a day, for at most so many days
_NOISE_STEPS = 5.0  # so many of the usual steps from day to day are 3.4 σ
_CERTAIN = 0.1  # m of snow, which counts on plants of any height
_NO_WINTER_GROWTH, _NO_LASTING_SNOW = 60.0, 35.0  # ° of latitude, from which and up to which


def unlike_snow(
    days: Dates, depth: Floats, coldest: Floats, months: Ints, latitude: float
) -> Bools:
    """Return the days on which the surface is `depth` [m] above bare ground, and hardly by snow.

    `coldest` is the air's minimum [°C], and `months` counts on from any first month of autumn.
    Where the temperature is unknown, snow begins with a jump outside the summer and can then grow
    slowly until summer. At a station where such snow lasts, winter is taken for frost.

    Thin Arctic snow comes without a jump. But nothing grows in a cold winter, so all that has risen
    by then is snow. A high `latitude` [°] shows that a winter is cold, and so can its heights.
    """
    month = months % 12
    is_winter = (month >= OCTOBER) & (month <= MARCH)
    unknown = is_winter & np.isnan(coldest)
    seen = unknown & ~np.isnan(depth)
    is_cold, jump = np.full(days.size, abs(latitude) >= _NO_WINTER_GROWTH), _JUMP
    if seen.any() and not is_cold.all():
        is_cold, are_green = judge_winters(days, depth, months, seen)
        # Nearer to the equator, the plants of a wet season can stand as level as snow.
        is_cold &= not abs(latitude) < _NO_LASTING_SNOW
        if are_green:  # one jump of the noise would turn a whole season's growth into snow
            jump = max(jump, _NOISE_STEPS * usual_step(depth))
    is_all_snow = is_cold & (month >= OCTOBER) & (month <= APRIL) & ~(coldest > _FROST)
    is_summer = np.where(is_cold, month > MAY, month > APRIL)

    found = _beyond_snow(days, depth, coldest, is_summer, is_all_snow, jump)
    if (found & seen).any() and np.mean((~found & (depth > _CERTAIN))[seen]) > SNOWY_SHARE:
        frosts = np.where(unknown, _FROST, coldest)
        return _beyond_snow(days, depth, frosts, is_summer, is_all_snow, jump)
    return found


def _beyond_snow(
    days: Dates, depth: Floats, coldest: Floats, is_summer: Bools, is_all_snow: Bools, jump: float
) -> Bools:
    """The days whose `depth` [m] is well above the most snow that can be lying.

    Where the temperature is unknown, snow begins with a rise of more than `jump` [m].
    """
    measured, found = np.flatnonzero(~np.isnan(depth)), np.zeros(depth.size, bool)
    if not (depth[measured] > LEAST_DEPTH).any():
        return found
    # From the day after each measured day to the next; the first looks back a month.
    starts = np.append(np.searchsorted(days, days[measured[0]] - 30), measured[:-1] + 1)
    known = coldest[: measured[-1] + 1]
    lowest = np.fmin.reduceat(known, starts)
    # A day's height is a mean, and shows a snowfall only on the day after it.
    lately = np.fmin(lowest, coldest[np.maximum(starts - 1, 0)])
    degrees = np.cumsum(np.nan_to_num(known).clip(min=0))
    last_frost = np.maximum.accumulate(np.where(known <= _FROST, np.arange(known.size), 0))
    melt = _MELT * (degrees[measured] - degrees[np.maximum(last_frost[measured], starts - 1)])
    gaps = np.diff(days[measured].astype(int), prepend=days[0].astype(int) - _GROWING_DAYS)
    growth = _GROWTH * np.minimum(gaps, _GROWING_DAYS)

    level = depth[measured]
    rise, is_unknown = np.diff(level, prepend=0.0), np.isnan(lately)
    may_lie = is_unknown & ~is_summer[measured]
    falls = np.where(
        is_unknown,
        may_lie & (rise > jump + growth),
        (lowest <= _FROST) | ((lately <= _SNOWFALL) & (rise > _JUMP + growth)),
    )
    is_sure = is_all_snow[measured]
    snow = _most_snow(level, np.where(is_sure, np.inf, rise), melt, falls | is_sure, may_lie)
    found[measured] = (level > LEAST_DEPTH) & (snow < np.minimum(level / 2, _CERTAIN))
    return found


def _most_snow(level: Floats, rise: Floats, melt: Floats, falls: Bools, may_lie: Bools) -> Floats:
    """The most snow [m] that can be lying on each measured day.

    The `rise` [m] of the `level` [m] counts as snow on the days that it `falls`, and on those that
    it `may_lie` if there is some already. Snow loses the `melt` [m], and stays under the level.
    """
    # Deep snow keeps some slack, or the noise of the heights would wear it down.
    slack = level + LEAST_DEPTH * (level > _CERTAIN)
    snow, by_day = 0.0, []
    series = level, slack, rise, melt, falls, may_lie
    for top, loose_top, risen, melted, is_fresh, lasts in zip(
        *(values.tolist() for values in series), strict=True
    ):
        if is_fresh or (lasts and snow > LEAST_DEPTH):
            snow = max(min(snow + risen - melted, top), 0.0)
        elif snow:
            snow = max(min(snow - melted, loose_top), 0.0)
        by_day.append(snow)
    return np.array(by_day)

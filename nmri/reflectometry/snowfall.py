"""Whether a raised reflector is snow or plants. This project's own rule.

Snow rises in frost or by a jump, and melts in warmth. Plants rise slowly, and in warmth.
"""

import math

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats, Ints

LEAST_DEPTH = 0.05  # m; bare ground wanders by so much with its moisture and its plants
_FROST, _SNOWFALL = -2.0, 2.0  # °C, of a day's minimum: nothing grows, and snow can fall
_MELT = 0.004  # m a day for each degree of the minimum; a fraction of what real snow loses
_JUMP, _GROWTH, _GROWING_DAYS = 0.06, 0.01, 40  # m at once; m a day, for at most so many days
_CERTAIN = 0.1  # m of snow, which counts on plants of any height
_SNOWY_SHARE = 0.25  # of a station's winter days with so much, if nothing is to grow in its winters


def unlike_snow(days: Dates, depth: Floats, coldest: Floats, months: Ints) -> Bools:
    """The days on which the surface is `depth` [m] above bare ground, and hardly by snow.

    `coldest` is the air's minimum [°C], and `months` counts from the snow-free month. Where the
    temperature is unknown, snow begins with a jump outside the summer and can then grow slowly
    until summer. At a station where such snow lasts, winter is taken for frost.
    """
    is_winter, is_summer = (months >= 1) & (months <= 6), months >= 8
    found = _beyond_snow(days, depth, coldest, is_summer)
    unknown = is_winter & np.isnan(coldest)
    seen = unknown & ~np.isnan(depth)
    if (found & seen).any() and np.mean((~found & (depth > _CERTAIN))[seen]) > _SNOWY_SHARE:
        return _beyond_snow(days, depth, np.where(unknown, _FROST, coldest), is_summer)
    return found


def _beyond_snow(days: Dates, depth: Floats, coldest: Floats, is_summer: Bools) -> Bools:
    """Follows the most snow that can be lying."""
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
    jumps = _JUMP + _GROWTH * np.minimum(gaps, _GROWING_DAYS)

    snow, before = 0.0, 0.0
    series = measured, depth[measured], lowest, lately, melt, jumps, is_summer[measured]
    for day, level, cold, recent, melted, jump, summer in zip(
        *(values.tolist() for values in series), strict=True
    ):
        rise, before = level - before, level
        if math.isnan(recent):
            is_snow = not summer and (rise > jump or snow > LEAST_DEPTH)
        else:
            is_snow = cold <= _FROST or (recent <= _SNOWFALL and rise > jump)
        # Deep snow keeps some slack, or the noise of the heights would wear it down.
        most = level + LEAST_DEPTH * (level > _CERTAIN and not is_snow)
        snow = max(min(snow + rise * is_snow - melted, most), 0.0)
        found[day] = level > LEAST_DEPTH and snow < min(level / 2, _CERTAIN)
    return found

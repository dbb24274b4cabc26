"""Melt, rain and spikes, as outliers from the smoothed series: Pratt (2015), 7.3 and 7.4.

Snow and rain lower MP1rms, so only low days are put down to them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.vegetation.rain import RAIN_DAY_MM, rain_limit, rain_marks
from nmri.vegetation.result import Flag, flagged
from nmri.vegetation.series import centred_median, robust_sigma, running_line, window_sum
from nmri.vegetation.settings import IndexSettings

_SMOOTHING_DAYS = 10  # to each side
_SPIKE_WINDOW = 15  # days with values
_MIN_NOISE = 0.001  # no receiver is steadier; keeps rounding from making outliers
_MIN_DAYS_FOR_NOISE = 45


class Outliers(NamedTuple):
    flags: Ints
    noise: Floats  # each day's, as a share of MP1rms


def find_outliers(
    level: Floats,
    segments: Sequence[slice],
    snowy: Bools,
    summer: Bools,
    precipitation: Floats,
    settings: IndexSettings,
) -> Outliers:
    """`level` is the logarithm of MP1rms, NaN on dropped days. Nothing is smoothed across the
    edges of `segments`."""

    def departures(left_out: Bools) -> Floats:
        smooth = np.where(left_out, np.nan, level)
        departure: Floats = level - np.concatenate(
            [running_line(smooth[s], _SMOOTHING_DAYS) for s in segments]
        )
        return departure

    def noise_of(departure: Floats, days: Bools) -> Floats:
        """Each segment's, since receivers differ; the station's for a short one."""
        chosen = np.where(days, departure, np.nan)
        overall = robust_sigma(chosen if np.isfinite(chosen).any() else departure)
        noise = np.empty(level.size)
        for segment in segments:
            is_long = np.count_nonzero(~np.isnan(chosen[segment])) >= _MIN_DAYS_FOR_NOISE
            noise[segment] = robust_sigma(chosen[segment]) if is_long else overall
        return np.fmax(noise, _MIN_NOISE)

    marked = rain_marks(precipitation, settings)
    from_median = np.concatenate([_from_median(level[segment]) for segment in segments])
    lone = abs(from_median) > settings.spike_sigmas * noise_of(departures(marked), ~marked)

    snow_days = window_sum(snowy, before=21, after=7)
    melt_limit = 2 - (snow_days / settings.melt_snow_days).clip(max=1)
    departure = departures(lone)
    melt = (snow_days > 0) & (departure < -melt_limit * noise_of(departure, summer & ~lone))

    calm = ~(marked | lone | melt)
    departure = departures(~calm)
    noise = noise_of(departure, calm)
    low = ~melt & (departure < -rain_limit(precipitation, settings) * noise)
    # The filter's last step catches any low day. With no rain around, it is no rain flag.
    rain = low & (window_sum(precipitation >= RAIN_DAY_MM, 7, 7) > 0)
    flags = flagged(melt, Flag.MELT) | flagged(rain, Flag.RAIN)
    flags |= flagged(lone & (flags == 0), Flag.SPIKE)
    flags |= flagged(low & (flags == 0), Flag.OUTLIER)

    # The month around a day tells whether it is noisier than its segment.
    kept = (flags == 0) & ~np.isnan(departure)
    squares = window_sum(np.where(kept, departure, 0.0) ** 2, 15, 15)
    return Outliers(flags, np.sqrt((squares + 10 * noise**2) / (window_sum(kept, 15, 15) + 10)))


def _from_median(level: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(level))
    departure = np.full(level.size, np.nan)
    if known.size:
        departure[known] = level[known] - centred_median(level[known], _SPIKE_WINDOW)
    return departure

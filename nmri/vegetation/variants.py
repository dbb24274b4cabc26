"""iNMRI and the temperature correction of tNMRI: Pratt (2015), sections 7.8 and 8.1."""

from collections.abc import Sequence

import numpy as np

from nmri.core.arrays import Bools, Floats
from nmri.vegetation.series import bridged, nearest_known, running_mean

_MIN_DAYS_FOR_SLOPE = 60


def interpolated(nmri: Floats, measured: Bools, half_width: int, max_outage: int) -> Floats:
    """The running mean of NMRI, carried across dropped days.

    NaN before the first value and after the last, and between two values that have an outage of
    more than `max_outage` days between them.
    """
    known = ~np.isnan(nmri)
    smooth = bridged(np.where(known, running_mean(nmri, half_width), np.nan))
    last_measured, next_measured = nearest_known(measured)
    outage_days = np.append(np.cumsum(next_measured - last_measured - 1 > max_outage), 0)
    before, after = nearest_known(known)
    inside = (before >= 0) & (after < nmri.size) & (outage_days[before] == outage_days[after])
    return np.where(inside, smooth, np.nan)


def temperature_slope(mp1rms: Floats, temperature: Floats) -> float:
    """How MP1rms [m] follows temperature [°C] within a week, too fast for plants [m/°C]."""
    both = ~np.isnan(mp1rms + temperature)
    y, x = (np.where(both, series, np.nan) for series in (mp1rms, temperature))
    y, x = y - running_mean(y, 3, min_days=3), x - running_mean(x, 3, min_days=3)
    y, x = y[~np.isnan(x)], x[~np.isnan(x)]
    return float(x @ y / (x @ x)) if x.size >= _MIN_DAYS_FOR_SLOPE and x @ x > 1e-6 else np.nan


def temperature_effects(
    mp1rms: Floats, warmth: Floats, segments: Sequence[slice]
) -> tuple[list[float], list[float]]:
    """For each segment, the slope [m/°C] and the temperature that needs no correction."""
    slopes = [temperature_slope(mp1rms[segment], warmth[segment]) for segment in segments]
    origins = [
        np.nan if np.isnan(slope) else float(np.nanmean(warmth[s][~np.isnan(mp1rms[s])]))
        for slope, s in zip(slopes, segments, strict=True)
    ]
    return slopes, origins

"""Whether a station's index can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmri.arrays import Floats
from nmri.vegetation.changes import Cause
from nmri.vegetation.history import Environment
from nmri.vegetation.result import Days, Flag, Segment, Summary, Verdict
from nmri.vegetation.series import correlation, extremes, running_mean
from nmri.vegetation.snow import SNOW_NDVI
from nmri.vegetation.steps import FAILING_DRIFT

_MAX_LAG, _MIN_NDVI_PAIRS = 60, 20
_SUSPECT_TEMPERATURE = 0.65  # Pratt (2015), section 8.1
# Our choices.
_POOR_NDVI, _FAIR_NDVI = 0.3, 0.5
_MIN_RANGE_IN_NOISES = 2.5
_MANY_STEPS_A_YEAR = 0.5


class Agreement(NamedTuple):
    correlation: float
    best_lag: float  # days by which NMRI follows NDVI
    best_correlation: float


def ndvi_agreement(nmri: Floats, ndvi: Floats) -> Agreement:
    """NMRI smoothed over 15 days against snow-free NDVI, as in Small et al. (2010)."""
    smooth = np.pad(running_mean(nmri, 7), _MAX_LAG, constant_values=np.nan)
    days, lags = np.flatnonzero(ndvi >= SNOW_NDVI), np.arange(-_MAX_LAG, _MAX_LAG + 1)
    x = smooth[days + _MAX_LAG + lags[:, None]]
    known = ~np.isnan(x)
    pairs = np.where(known.sum(axis=1) >= _MIN_NDVI_PAIRS, known.sum(axis=1), np.nan)[:, None]
    x, y = np.where(known, x, 0.0), known * ndvi[days]
    x, y = (known * (v - v.sum(axis=1, keepdims=True) / pairs) for v in (x, y))
    size = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    by_lag = (x * y).sum(axis=1) / np.where(size > 1e-12, size, np.nan)
    if np.isnan(by_lag).all():
        return Agreement(np.nan, np.nan, np.nan)
    best = np.nanargmax(by_lag)
    return Agreement(float(by_lag[_MAX_LAG]), float(lags[best]), float(by_lag[best]))


def assess(
    days: Days, segments: Sequence[Segment], noise: float, environment: Environment
) -> Summary:
    """`noise` is that of a typical day's index."""
    kept = ~np.isnan(days.nmri)
    if not kept.any():
        return Summary(Verdict.NO_INDEX, "no day is left")
    ndvi = ndvi_agreement(days.nmri, environment.ndvi)
    with_temperature = correlation(-days.nmri, environment.warmth(), min_pairs=100)
    bare, green = extremes(running_mean(days.nmri, 7)[kept], 0.1)

    def share(flag: Flag) -> float:
        return np.count_nonzero(days.flags[kept] & flag) / np.count_nonzero(kept)

    steepest = max(abs(s.trend) / s.mp1rms_max for s in segments if s.n_days)
    steps = sum(Cause.UNLOGGED_STEP in segment.cause for segment in segments)
    years = (segments[-1].end - segments[0].start) / np.timedelta64(365, "D")
    by_ndvi = f"its correlation with NDVI is {ndvi.best_correlation:.2f}"
    doubts = {
        f"MP1rms correlates with temperature at {with_temperature:.2f}, so the receiver may drive "
        "it, unless the plants grow in the cool season; compare tnmri": with_temperature
        > _SUSPECT_TEMPERATURE,
        f"its seasons ({green - bare:.3f}) hardly exceed a day's noise ({noise:.3f})": green - bare
        < _MIN_RANGE_IN_NOISES * noise,
        f"{by_ndvi} at best": ndvi.best_correlation < _POOR_NDVI,
    }
    cautions = {
        f"{by_ndvi} at best": _POOR_NDVI <= ndvi.best_correlation < _FAIR_NDVI,
        f"{share(Flag.PROVISIONAL):.0%} of the values are provisional": share(Flag.PROVISIONAL)
        > 0.5,
        f"{share(Flag.SNOW_UNSCREENED):.0%} were not screened for snow": share(Flag.SNOW_UNSCREENED)
        > 0.25,
        f"{share(Flag.RAIN_UNSCREENED):.0%} were not screened for rain": share(Flag.RAIN_UNSCREENED)
        > 0.25,
        f"MP1rms drifts by {steepest:.0%} a year, as failing hardware does": steepest
        > FAILING_DRIFT,
        f"it has {steps} steps that no log explains": steps > max(2, _MANY_STEPS_A_YEAR * years),
    }
    reasons = [text for text, holds in (*doubts.items(), *cautions.items()) if holds]
    verdict = (
        Verdict.SUSPECT if any(doubts.values()) else Verdict.CAUTION if reasons else Verdict.GOOD
    )
    if not reasons:
        reasons = [f"its seasons are {(green - bare) / noise:.0f} times a day's noise"]
        reasons += [
            "there is no NDVI to compare with" if np.isnan(ndvi.best_correlation) else by_ndvi
        ]
    return Summary(verdict, "; ".join(reasons), "", *ndvi, with_temperature)

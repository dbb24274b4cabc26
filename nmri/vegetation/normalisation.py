"""From clean MP1rms to the index: Pratt (2015), sections 7.6 and 7.7.

The thesis plots MP1rms on a reversed axis. Its "bottom" and "base" are bare ground, which is
high MP1rms, and are called bare here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats
from nmri.vegetation.history import months_of, months_since_1970
from nmri.vegetation.result import Reference
from nmri.vegetation.series import (
    YEAR,
    extremes,
    mean_of_largest,
    quantile,
    robust_sigma,
    usual_year,
)

_BASELINE_DAYS = 30
_YEARS_TO_DETREND = {True: 1.8, False: 2.0}  # with and without a baseline
_MONTHS_OF_A_YEAR = 10
_WHOLE_YEAR_DAYS, _MIN_DAYS_OF_A_YEAR, _MIN_DAYS = 330, 60, 5
# The least uncertainty of `max`, as a share of it: our choice, checked on simulations.
_SETTLED, _UNDETRENDED, _BY_SEASON, _UNKNOWN_SEASON = 0.004, 0.012, 0.018, 0.05
_TIE = 1e-7  # tables are rounded, so values do fall on a mid-range
_WHOLE_YEARS = (Reference.LARGEST_25_PERCENT, Reference.LARGEST_5_PERCENT)


def normalise(mp1rms: Floats, mp1rms_max: float | Floats) -> Floats:
    """NMRI = (max − MP1rms)/max: Larson and Small (2014), equation 9. Both in one unit."""
    return 1 - mp1rms / mp1rms_max


def normalise_with_noise(mp1rms: Floats, mp1rms_max: float | Floats, noise: float) -> Floats:
    """One minus the thesis's equation 6.23, for a receiver `noise` in the unit of MP1rms.

    NaN where the noise exceeds MP1rms or `max`.
    """
    multipath, bare = mp1rms**2 - noise**2, mp1rms_max**2 - noise**2
    ratio = np.where((multipath >= 0) & (bare > 0), multipath, np.nan) / bare
    return 1 - np.sqrt(ratio)


@dataclass(frozen=True)
class Fit:
    """A segment's trend and bare-ground level."""

    slope: float = 0.0  # m/day
    origin: int = 0  # the day on which nothing is removed, so that the mean is kept
    mp1rms_max: float = np.nan  # m
    uncertainty: float = np.nan  # of `mp1rms_max` from part of a year; see `max_uncertainty`
    reference: Reference = Reference.NONE
    provisional: bool = True


def has_baseline(mp1rms: Floats, dates: Dates, southern: bool) -> bool:
    """Whether in half the years or more, 30 days before April are on the bare side of that
    year's mid-range.

    The seasons are shifted by six months in the south. Beyond the thesis, they are shifted
    once more where the index usually peaks in the local winter, as in California.
    """
    if np.isnan(mp1rms).all():
        return False
    month = months_since_1970(dates)
    greenest = month[np.argmin(usual_year(mp1rms, dates).round(7))] % 12 + 1
    grows_in_winter = greenest in ((6, 7, 8, 9) if southern else (12, 1, 2, 3))
    year, month = np.divmod(month + (6 if southern != grows_in_winter else 0), 12)
    known, is_early, verdicts = ~np.isnan(mp1rms), month < 3, []
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(year)) + 1).tolist(), year.size]):
        own, early = known[first:stop], is_early[first:stop]
        later_days = np.count_nonzero(own & ~early)
        if np.count_nonzero(early) >= 2 * _BASELINE_DAYS and later_days >= _MIN_DAYS_OF_A_YEAR:
            is_bare = _bare_half(mp1rms[first:stop][own])
            verdicts.append(np.count_nonzero(is_bare & early[own]) >= _BASELINE_DAYS)
    return bool(verdicts and 2 * sum(verdicts) >= len(verdicts))


def bare_share(baseline: bool) -> float:
    """The share of the days, the highest, that stand for bare ground."""
    return 0.25 if baseline else 0.05


def _bare_half(values: Floats) -> Bools:
    return values >= sum(extremes(values, 0.1)) / 2 * (1 - _TIE)


def trend(day: Floats, mp1rms: Floats, baseline: bool) -> float:
    """The receiver's drift [m/day]: a line through all days and then, with a baseline, three
    times through the bare half of the range."""

    def slope_of(x: Floats, y: Floats) -> float:
        x = x - x.mean()
        return float(x @ (y - y.mean()) / (x @ x)) if x.size > 1 else 0.0

    slope, from_middle = slope_of(day, mp1rms), day - day.mean()
    for _ in range(3 if baseline else 0):
        level = mp1rms - slope * from_middle
        bare = _bare_half(level).nonzero()[0]
        slope += slope_of(day[bare], level[bare])
    return slope


def fit_segments(
    mp1rms: Floats,
    measured: Bools,
    dates: Dates,
    segments: Sequence[slice],
    baseline: bool,
    like: Sequence[Fit] = (),
) -> list[Fit]:
    """Each segment by itself. One that has not seen a whole year is then set so that its index
    averages what the station's usually does on its dates. Trends turn about the same days as
    those of `like`, if given."""
    origins = [fit.origin for fit in like] or [_middle(mp1rms[s]) + s.start for s in segments]
    fits = [
        _fit_alone(mp1rms[segment], measured[segment], segment.start, origin, baseline)
        for segment, origin in zip(segments, origins, strict=True)
    ]
    partial = [fit.reference is Reference.PART_OF_A_YEAR for fit in fits]
    if not any(partial):
        return fits
    sound = [Fit() if is_partial else fit for fit, is_partial in zip(fits, partial, strict=True)]
    nmri = normalise(*detrended(mp1rms, segments, sound))
    if np.isnan(nmri).all():
        return fits
    usual = usual_year(nmri, dates)
    month = months_of(dates)
    for number, segment in enumerate(segments):
        if partial[number]:
            own_months = month[segment][~np.isnan(mp1rms[segment])]
            unusual = robust_sigma((nmri - usual)[np.isin(month, own_months)])
            fits[number] = replace(
                fits[number],
                mp1rms_max=float(np.nanmedian(mp1rms[segment] / (1 - usual[segment]))),
                uncertainty=float(np.fmax(unusual, _BY_SEASON)),
                reference=Reference.USUAL_SEASON,
            )
    return fits


def _middle(mp1rms: Floats) -> int:
    days = np.flatnonzero(~np.isnan(mp1rms))
    return round(days.mean()) if days.size else 0


def has_whole_year(mp1rms: Floats, measured: Bools) -> bool:
    """Whether a segment has seen enough of all seasons to show its own bare ground."""
    if np.count_nonzero(~np.isnan(mp1rms)) < _MIN_DAYS_OF_A_YEAR:
        return False
    # Outages do not count toward a year, but days under snow do: nothing was missed on them.
    days = np.flatnonzero(measured)
    months = np.flatnonzero(np.bincount((days / (YEAR / 12)).astype(int)))
    months_seen = np.count_nonzero(np.bincount(months % 12))
    return bool(days[-1] - days[0] + 1 >= _WHOLE_YEAR_DAYS and months_seen >= _MONTHS_OF_A_YEAR)


def shows_a_trend(mp1rms: Floats, measured: Bools, baseline: bool) -> bool:
    """Whether a segment with a whole year is long enough to tell a trend from the seasons."""

    def span(days: Bools) -> int:
        return days.size - int(days.argmax()) - int(days[::-1].argmax())

    # A long winter at either end adds nothing to what a line can be fitted to.
    has_values = span(~np.isnan(mp1rms)) - 1 >= 1.25 * YEAR
    return has_values and span(measured) >= _YEARS_TO_DETREND[baseline] * YEAR


def _fit_alone(mp1rms: Floats, measured: Bools, first_day: int, origin: int, baseline: bool) -> Fit:
    known = ~np.isnan(mp1rms)
    day, values = first_day + np.flatnonzero(known).astype(float), mp1rms[known]
    if values.size < _MIN_DAYS:
        return Fit()
    share = bare_share(baseline)
    if not has_whole_year(mp1rms, measured):
        largest = mean_of_largest(values, share)
        return Fit(0.0, origin, largest, _UNKNOWN_SEASON, Reference.PART_OF_A_YEAR)

    is_long = shows_a_trend(mp1rms, measured, baseline)
    slope = trend(day, values, baseline) if is_long else 0.0
    largest = mean_of_largest(values - slope * (day - origin), share)
    reference = Reference.LARGEST_25_PERCENT if baseline else Reference.LARGEST_5_PERCENT
    return Fit(slope, origin, largest, np.nan, reference, provisional=not is_long)


def max_uncertainty(mp1rms: Floats, segment: slice, fit: Fit) -> float:
    """The standard error of a segment's `max`, as a share of it."""
    if fit.reference not in _WHOLE_YEARS:
        return fit.uncertainty
    baseline = fit.reference is Reference.LARGEST_25_PERCENT
    day = segment.start + np.flatnonzero(~np.isnan(mp1rms[segment]))
    level = mp1rms[day] - fit.slope * (day - fit.origin)
    largest, share = fit.mp1rms_max, bare_share(baseline)
    # How well a line describes bare ground shows in how the years' own values of `max` scatter.
    years = np.split(
        level, np.searchsorted(day, np.arange(day[0] + YEAR, day[-1] - YEAR / 2, YEAR))
    )
    yearly = np.array([mean_of_largest(y, share) for y in years if y.size >= _MIN_DAYS_OF_A_YEAR])
    scatter = float(yearly.std(ddof=1)) / largest if yearly.size > 1 else 0.0
    # The largest values are also those that noise has raised, the more so the fewer they are.
    selection = robust_sigma(np.diff(level)) / np.sqrt(2) / largest * (0.5 if baseline else 1.5)
    least = _UNDETRENDED if fit.provisional else _SETTLED
    return float(np.sqrt(least**2 + scatter**2 + selection**2))


def by_day(segments: Sequence[slice], values: Sequence[float]) -> Floats:
    return np.repeat(np.asarray(values, float), [s.stop - s.start for s in segments])


def detrended(
    mp1rms: Floats, segments: Sequence[slice], fits: Sequence[Fit]
) -> tuple[Floats, Floats]:
    """MP1rms [m] without its segments' trends, and each day's `max` [m]."""
    age = np.arange(mp1rms.size) - by_day(segments, [fit.origin for fit in fits])
    level = mp1rms - by_day(segments, [fit.slope for fit in fits]) * age
    return level, by_day(segments, [fit.mp1rms_max for fit in fits])


def vegetated(nmri: Floats, baseline: bool) -> Bools:
    """The most vegetated quarter of the range with a baseline, else 5% of the days."""
    known = nmri[~np.isnan(nmri)]
    if not known.size:
        return np.zeros(nmri.size, bool)
    bare, green = extremes(known, 0.1)
    limit = green - (green - bare) / 4 if baseline else quantile(known, 0.95)
    return nmri >= limit - _TIE

"""From one segment's daily phase and amplitude to its moisture.

The phase tells only how the moisture changes. Its level comes from the assumption that the soil
dries out at some time in each year, and that the ground is nearly bare at some time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats, Ints
from nmri.reflectometry.moisture_result import MoistureFlag
from nmri.reflectometry.moisture_screens import BEST_SHARE
from nmri.vegetation.result import flagged
from nmri.vegetation.series import centred_median, mean_of_largest, quantile, running_mean

# Chew, Small and Larson (2016), as gnssrefl applies them.
_PER_DEGREE, _PER_AMPLITUDE = 0.0148, -0.5025  # m³/m³
_PLANT_DAYS = 15  # either side of a day
_DENSE = 0.65
_PLANTED = 0.9  # below this amplitude the correction exceeds 0.05 m³/m³
_WEEK, _MAX_LAG = 7, 0.1  # days, and by how much their amplitude may differ from the month's
_DRY_SHARE, _WETTEST = 0.1, 0.5
_TOO_DRY = 0.05  # m³/m³ below the dry level; noise does not reach so far, and frost does
_MIN_DAYS = 10
_YEAR, _FULL_SPAN, _FULL_DAYS = 365, 330, 90  # days; a year's days may lack a long winter
_WELL_SEEN = 0.6  # of the days that the best year has, for a year to set a level of its own
# Our own estimates of what the tracks' scatter does not show. The slope depends on the antenna,
# and the forward model's is 0.3 off the published one.
_LEVEL_ERROR, _PROVISIONAL_ERROR, _SLOPE_ERROR = 0.02, 0.05, 0.3
_PLANT_ERROR = 0.5  # of the correction, which is one rule for all kinds of plants


class Levelled(NamedTuple):
    moisture: Floats
    uncertainty: Floats
    flags: Ints
    phase: Floats  # °, above that of the driest days


def unwrapped(phase: Floats) -> Floats:
    """Return phases [°] within half a turn of their circular mean."""
    middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(phase)))))
    near: Floats = phase - 360 * np.rint((phase - middle) / 360)
    return near


def over_bare_ground(dates: Dates, amplitude: Floats) -> Floats:
    """Return the amplitude as a share of the highest of its year."""
    return amplitude / _yearly(dates, amplitude, lambda own: mean_of_largest(own, BEST_SHARE))


def levelled(
    dates: Dates, phase: Floats, error: Floats, amplitude: Floats, residual: float
) -> Levelled:
    """Return the moisture of a segment's consecutive days.

    Args:
        dates: The days.
        phase: Their mean phase [°], with any zero. It is NaN on the days that are unfit.
        error: Its standard error [°].
        amplitude: Their mean amplitude, as a share of that of bare ground.
        residual: The mean moisture of the driest tenth of the days [m³/m³].
    """
    is_fit = ~np.isnan(phase)
    plants = running_mean(np.where(is_fit, amplitude, np.nan), _PLANT_DAYS)
    is_dense = is_fit & (plants < _DENSE)
    # Around a harvest, the month's mean says little of the day's plants.
    lag = np.full(dates.size, np.nan)
    if np.count_nonzero(is_fit) >= _WEEK:
        lag[is_fit] = abs(centred_median(amplitude[is_fit], _WEEK) - plants[is_fit])
    is_odd = ~is_dense & (lag > _MAX_LAG)
    flags = flagged(is_dense, MoistureFlag.DENSE_VEGETATION)
    flags |= flagged(is_odd, MoistureFlag.ODD_AMPLITUDE)
    is_fit &= ~is_dense & ~is_odd
    if np.count_nonzero(is_fit) < _MIN_DAYS:
        nothing = np.full(dates.size, np.nan)
        flags |= flagged(is_fit, MoistureFlag.SHORT_SEGMENT)
        return Levelled(nothing, nothing, flags, nothing)
    phase = np.where(is_fit, phase, np.nan)
    water = _PER_DEGREE * phase + _PER_AMPLITUDE * (plants - 1)
    above_dry = water - _yearly(dates, water, _dry_level)
    moisture = residual + above_dry
    is_soil = (above_dry >= -max(_TOO_DRY, residual)) & (moisture <= _WETTEST)
    if 2 * np.count_nonzero(is_soil) < np.count_nonzero(is_fit):
        is_soil[:] = False  # the days that set such a level were not dry soil either
    flags |= flagged(is_fit & ~is_soil, MoistureFlag.OUT_OF_RANGE)

    days = np.flatnonzero(is_fit)
    is_full = (
        np.ptp(days) >= _FULL_SPAN and max(_counts(_years(dates, is_fit), is_fit)) >= _FULL_DAYS
    )
    flags |= flagged(is_soil & (not is_full), MoistureFlag.PROVISIONAL)
    flags |= flagged(is_soil & (plants < _PLANTED), MoistureFlag.UNDER_PLANTS)
    level_error = _LEVEL_ERROR if is_full else _PROVISIONAL_ERROR
    variance = (_PER_DEGREE * error) ** 2 + level_error**2 + (_SLOPE_ERROR * above_dry) ** 2
    variance += (_PER_AMPLITUDE * lag) ** 2 + (_PLANT_ERROR * _PER_AMPLITUDE * (plants - 1)) ** 2
    lowest = _yearly(dates, phase, lambda own: -mean_of_largest(-own, BEST_SHARE))
    return Levelled(
        np.where(is_soil, moisture.clip(min=0), np.nan),
        np.where(is_soil, np.sqrt(variance), np.nan),
        flags,
        phase - lowest,
    )


def _dry_level(water: Floats) -> float:
    """The mean of the driest tenth of the days, without a few that lie far below the others."""
    usual = water[water >= quantile(water, _DRY_SHARE) - _TOO_DRY]
    return -mean_of_largest(-usual, _DRY_SHARE)


def _yearly(dates: Dates, values: Floats, level_of: Callable[[Floats], float]) -> Floats:
    """Each day's level, which passes through the middle of each year and so makes no step."""
    is_known = ~np.isnan(values)
    if not is_known.any():
        return np.full(values.size, np.nan)
    years = _years(dates, is_known)
    counts = _counts(years, is_known)
    years = [y for y, count in zip(years, counts, strict=True) if count >= _WELL_SEEN * max(counts)]
    levels = [level_of(values[year][is_known[year]]) for year in years]
    return np.interp(np.arange(values.size), [(y.start + y.stop - 1) / 2 for y in years], levels)


def _years(dates: Dates, is_known: Bools) -> list[slice]:
    """The calendar years. The first and the last borrow from their neighbours to be whole."""
    first, last = np.flatnonzero(is_known)[[0, -1]].tolist()
    numbers = np.arange(*(dates[[first, last]].astype("datetime64[Y]") + np.arange(2)))
    if last - first <= _YEAR:
        return [slice(first, last + 1)]
    starts = (numbers.astype("datetime64[D]") - dates[0]).astype(int).clip(first, last + 1 - _YEAR)
    return [slice(start, start + _YEAR) for start in np.unique(starts).tolist()]


def _counts(years: list[slice], is_known: Bools) -> list[int]:
    return [int(is_known[year].sum()) for year in years]

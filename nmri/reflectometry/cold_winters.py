"""Whether a winter was too cold for growth, told from the heights alone. This project's own rule.

Thin snow and the grass of a mild winter may both rise slowly. But snow is there by December, stays
until spring, and then melts within weeks. Grass takes months to wilt, and a crop shoots up in May.
"""

import warnings
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmri.core.arrays import Bools, Dates, Floats, Ints

LEAST_DEPTH = 0.05  # m; bare ground wanders by so much with its moisture and its plants
SNOWY_SHARE = 0.25  # of a station's winter days, if nothing is to grow in any of its winters
# Months are counted from September in the north, and from March in the south.
OCTOBER, DECEMBER, MARCH, APRIL, MAY, JUNE, JULY, AUGUST = 1, 3, 6, 7, 8, 9, 10, 11
_LEAST_DAYS, _LEAST_MONTHS = 5, 3  # for a median, and of the five from December to April

# The shares below are of the winter's highest month.
_PLATEAU_MONTHS, _LOWEST_SHARE, _LAST_SHARE = 4, 0.5, 0.75
_FLAT_SHARE = 0.7  # no plant stays above this from December to April, but snow may fade slowly too
_PILE_SHARES = 0.2, 0.4, 0.6  # the least in December, January and February, of snow that piles up
_STORMS_SHARE = 0.22  # that such snow gains at some time within as many days as a melt takes
_MELT_DAYS, _MELT_SHARE = 15, 0.7  # a melt takes at least this share within so many days
_WILT_DAYS, _WILT_SHARE = 25, 0.5  # and wilting never takes this share within so many
_SEEN_DAYS = 55  # of the 91 from April to June, if no melt is to hide in a gap


class _Winter(Enum):
    UNCLEAR = auto()
    LEVEL = auto()  # a plateau whose end was not seen
    COLD = auto()
    GREEN = auto()


class Winters(NamedTuple):
    is_cold: Bools  # for each day, whether its year's winter was
    are_green: bool  # whether plants grow through most of the station's winters


def judge_winters(days: Dates, depth: Floats, months: Ints, counted: Bools) -> Winters:
    """Tell the years in which the surface [m] came and went as lasting snow does.

    `months` counts on from any first month of autumn. If enough of the `counted` days are of such
    years, the station's other winters were cold too.
    """
    years, month = np.divmod(months, 12)
    days_of = {kind: np.zeros(days.size, bool) for kind in _Winter}
    for year in np.unique(years[counted]):
        own = (years == year) & ~np.isnan(depth)
        days_of[_winter_of(days[own], depth[own], month[own])] |= years == year
    is_cold = days_of[_Winter.COLD]
    green, cold = days_of[_Winter.GREEN][counted].mean(), is_cold[counted].mean()
    if green > max(cold, SNOWY_SHARE):
        return Winters(is_cold, are_green=True)
    is_cold |= days_of[_Winter.LEVEL]
    return Winters(is_cold | (is_cold[counted].mean() > SNOWY_SHARE), are_green=False)


def usual_step(depth: Floats) -> float:
    """Return the median change [m] between measured days, which is about their noise."""
    return float(np.median(abs(np.diff(depth[~np.isnan(depth)]))))


def _winter_of(days: Dates, depth: Floats, month: Ints) -> _Winter:
    """Judges one year by its measured days."""
    medians = np.full(12, np.nan)
    for number in range(DECEMBER, 12):
        if (own := depth[month == number]).size >= _LEAST_DAYS:
            medians[number] = np.median(own)
    winter = medians[DECEMBER : APRIL + 1]
    seen = winter[~np.isnan(winter)]
    if seen.size < _LEAST_MONTHS or (top := seen.max()) <= LEAST_DEPTH:
        return _Winter.UNCLEAR
    # A winter crop shoots up after April, and a lowered antenna stays so in summer.
    if (medians[MAY:] > 2 * top).any() or medians[AUGUST] > top / 2:
        return _Winter.UNCLEAR

    is_spring = (month >= MARCH) & (month <= JULY)
    spring = _day_by_day(days[is_spring], depth[is_spring])
    is_end_seen = (
        np.count_nonzero((month >= APRIL) & (month <= JUNE)) >= _SEEN_DAYS
        and np.median(depth[is_spring][-_LEAST_DAYS:]) < top / 2
    )
    noise = usual_step(depth)  # it inflates the greatest of many rises or falls
    wilts = is_end_seen and _greatest_fall(spring, _WILT_DAYS) - noise / 2 < _WILT_SHARE * top
    if wilts and not (winter >= _FLAT_SHARE * top).all():
        return _Winter.GREEN
    if np.median(seen) <= LEAST_DEPTH:
        return _Winter.UNCLEAR

    melts = _greatest_fall(spring, _MELT_DAYS) >= _MELT_SHARE * top
    is_level = seen.min() >= _LOWEST_SHARE * top and seen[-1] >= _LAST_SHARE * top
    if is_level and (melts or seen.size >= _PLATEAU_MONTHS):
        return _Winter.COLD if melts or is_end_seen else _Winter.LEVEL
    if not melts or (winter[: len(_PILE_SHARES)] < top * np.array(_PILE_SHARES)).any():
        return _Winter.UNCLEAR
    # Grass that is mown in spring also ends suddenly, but it grew evenly.
    is_early = (month >= OCTOBER) & (month <= MARCH)
    storms = _greatest_fall(-_day_by_day(days[is_early], depth[is_early]), _MELT_DAYS)
    return _Winter.COLD if storms - noise >= _STORMS_SHARE * top else _Winter.UNCLEAR


def _day_by_day(days: Dates, depth: Floats) -> Floats:
    """The depths on consecutive days, with NaN in the gaps."""
    places = (days - days[:1]).astype(int)
    every = np.full(places.max(initial=-1) + 1, np.nan)
    every[places] = depth
    return every


def _greatest_fall(depth: Floats, apart: int) -> float:
    """The most that the surface sinks [m] within so many days, or NaN if that was not seen.

    It is taken between the medians of stretches of days, which the noise moves little.
    """
    width = 2 * apart // 3
    if depth.size < width + apart:
        return np.nan
    stretches = sliding_window_view(depth, width)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of gaps
        levels = np.nanmedian(stretches, axis=1)
        levels[np.count_nonzero(~np.isnan(stretches), axis=1) < 3] = np.nan
        return float(np.nanmax(levels[:-apart] - levels[apart:]))

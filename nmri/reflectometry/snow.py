"""Snow depth: the snow-free reflector height less the day's."""

import math
import warnings
from dataclasses import dataclass, field, fields
from itertools import pairwise, starmap

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from nmri.core.arrays import Bools, Dates, Floats, Ints
from nmri.errors import NmriError
from nmri.reflectometry.cold_winters import LEAST_DEPTH
from nmri.reflectometry.snowfall import unlike_snow
from nmri.reflectometry.wild_days import wild_days
from nmri.vegetation.history import months_since_1970

_MIN_BARE_DAYS = 5
_OUTLYING = 0.5  # m from the other sectors' median, which drifts do not reach
_LEAST_UNCERTAINTY = 0.015  # m
_WARM_CELSIUS = 5.0  # of a day's minimum
_SUNKEN = (0.15, 10), (0.05, 30)  # m under the snow-free surface, on so many measured days running
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class SnowDepth:
    """Daily snow depth, as `snow_depth` returns it. Each array has one value for each date.

    Attributes:
        depth: The depth of the snow [m]. Noise puts it a little below zero on some bare days.
        uncertainty: The standard uncertainty of the depth [m].
        snow_free_height: The reflector height from which the depth is counted [m].
        unlike_snow: True where the surface is raised, but hardly by snow. The depth is then NaN.
        bare_height_in_doubt: True in years when the surface lay well below the snow-free one, so
            that the depths may be too small.
        wild_height: True where the height jumped away and back as snow cannot. The depth is then
            NaN.
    """

    depth: Floats
    uncertainty: Floats
    snow_free_height: Floats
    unlike_snow: Bools
    bare_height_in_doubt: Bools
    wild_height: Bools = field(default_factory=lambda: np.zeros(0, bool))

    def where(self, chosen: Bools, other: "SnowDepth") -> "SnowDepth":
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return SnowDepth(*(np.where(chosen, *pair) for pair in pairs))


def snow_depth(
    dates: ArrayLike,
    heights: ArrayLike,
    *,
    bare_month: int = 9,
    coldest: ArrayLike | None = None,
    antenna_changes: ArrayLike = (),
    latitude: float = math.nan,
) -> SnowDepth:
    """Return daily snow depth, which is the snow-free reflector height less the day's height.

    A sector's snow-free height is its median in `bare_month`, and holds until that month comes
    again. A year without that month takes the nearest year's height. If an antenna never saw the
    month, its days with a minimum above 5 °C are used instead.

    The depth is the mean over the sectors. Its uncertainty combines their standard error with the
    scatter of the snow-free days. It is the uncertainty of the mean over the whole footprint, and a
    single pole will differ by more.

    Plants raise the reflector too. By this project's own rule, a rise counts as snow only if it
    came in frost or within a day. Nothing grows in winter beyond 60° of latitude, or where the
    surface is raised from December on and sinks within weeks in spring, so any rise counts there.
    Days that jump away from those around them and back again get no depth.

    Args:
        dates: The days, in rising order.
        heights: The reflector height [m] on each day, or a table of day × azimuth sector. It is NaN
            where there is none.
        bare_month: A month without snow or crops, from 1 to 12. Give 3 in the southern hemisphere.
        coldest: Each day's minimum air temperature [°C], if it is known.
        antenna_changes: The first days of new antennas or masts. No height is compared across one.
        latitude: The station's latitude [°]. If it is unknown, a `bare_month` from June to November
            is taken to mean the northern hemisphere.

    Returns:
        A `SnowDepth`, whose depth is NaN on days without a height or without a snow-free height.

    Raises:
        NmriError: The dates do not rise, or the arrays differ in length.

    Example:
        >>> import numpy as np
        >>> from nmri.reflectometry import snow_depth
        >>> dates = np.arange("2021-09-01", "2022-01-01", dtype="datetime64[D]")
        >>> heights = np.where(dates < np.datetime64("2021-12-10"), 2.0, 1.7)
        >>> round(float(snow_depth(dates, heights).depth[-1]), 2)
        0.3
    """
    try:
        days, changes = (np.asarray(d, "datetime64[D]").ravel() for d in (dates, antenna_changes))
        measured = np.asarray(heights, float)
        minimum = np.full(days.size, np.nan) if coldest is None else np.asarray(coldest, float)
    except (ValueError, TypeError) as error:
        raise NmriError(f"these are not dates and numbers: {error}") from None
    measured = measured[:, None] if measured.ndim == 1 else measured
    if measured.ndim != 2 or not (measured.shape[:1] == minimum.shape == days.shape and days.size):
        raise NmriError("each date needs one row of heights, and one value of `coldest` if any")
    if (np.diff(days).astype(int) <= 0).any() or not 1 <= bare_month <= 12:
        raise NmriError("the dates have to rise, and the month lies between 1 and 12")
    if abs(latitude) > 90:
        raise NmriError(f"{latitude:g} is no latitude")
    edges = sorted({0, days.size, *np.searchsorted(days, changes).tolist()})
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # of days without height
        parts = [
            _of_one_antenna(days[own], measured[own], minimum[own], bare_month, latitude)
            for own in starmap(slice, pairwise(edges))
        ]
    return SnowDepth(
        *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(SnowDepth))
    )


def sure_snow(depth: Floats, uncertainty: Floats) -> Floats:
    """The depth [m] where it stands out from its uncertainty, and 0 on the other measured days."""
    sure: Floats = depth * (depth > np.maximum(LEAST_DEPTH, 2 * uncertainty))
    return sure


def _of_one_antenna(
    days: Dates, heights: Floats, coldest: Floats, bare_month: int, latitude: float
) -> SnowDepth:
    years, months = np.divmod(months_since_1970(days) - (bare_month - 1), 12)
    bare, scatter = _snow_free(heights, years, months == 0)
    if np.isnan(bare).all():
        bare, scatter = _snow_free(heights, np.zeros_like(years), coldest > _WARM_CELSIUS)
    sectors = bare - heights
    sectors[abs(sectors - _known_median(sectors)[:, None]) > _OUTLYING] = np.nan
    depth, count = np.nanmean(sectors, axis=1), np.count_nonzero(~np.isnan(sectors), axis=1)
    # One or two sectors say little of their own spread, so it is at least the usual one.
    spread = np.nanstd(sectors, axis=1, ddof=1)
    error = np.nan_to_num(np.fmax(spread, np.nanmedian(spread)) / np.sqrt(count))
    is_wild = wild_days(days, depth)
    depth[is_wild] = np.nan
    in_doubt = _after_sinking(depth, years)
    # A crop moves the snow-free month, but not the seasons.
    is_north = 6 <= bare_month <= 11 if math.isnan(latitude) else latitude >= 0
    since_autumn = months_since_1970(days) - (8 if is_north else 2)
    is_other = unlike_snow(days, depth, coldest, since_autumn, latitude)
    depth[is_other] = np.nan
    uncertainty = np.hypot(error, np.fmax(scatter, _LEAST_UNCERTAINTY))
    uncertainty[np.isnan(depth)] = np.nan
    return SnowDepth(depth, uncertainty, np.nanmean(bare, axis=1), is_other, in_doubt, is_wild)


def _snow_free(heights: Floats, years: Ints, is_bare: Bools) -> tuple[Floats, float]:
    """Day × sector, and the scatter [m] of the bare days around it."""
    known, year_of_day = np.unique(years, return_inverse=True)
    levels = np.full((known.size, heights.shape[1]), np.nan)
    bare_heights, bare_years = heights[is_bare], years[is_bare]
    for row, year in enumerate(known):
        own = bare_heights[bare_years == year].T
        if (enough := np.count_nonzero(~np.isnan(own), axis=1) >= _MIN_BARE_DAYS).any():
            levels[row, enough] = _known_median(own[enough])
    for own in levels.T:
        if (has := np.flatnonzero(~np.isnan(own))).size:
            own[:] = own[has[abs(known[:, None] - known[has]).argmin(axis=1)]]
    bare = levels[year_of_day]
    departures = np.nanmean(bare[is_bare] - bare_heights, axis=1)
    return bare, _MAD_TO_SIGMA * float(np.nanmedian(abs(departures)))


def _known_median(table: Floats) -> Floats:
    """Each row's median without its NaN. `np.nanmedian` takes ten times as long on short rows."""
    ordered, rows = np.sort(table, axis=1), np.arange(len(table))  # NaN sorts last
    count = np.count_nonzero(~np.isnan(ordered), axis=1)
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


def _after_sinking(depth: Floats, years: Ints) -> Bools:
    """The years in which the surface lay well below the snow-free one: that month had a crop or
    snow, or the mast was raised."""
    measured, found = np.flatnonzero(~np.isnan(depth)), np.zeros(depth.size, bool)
    for metres, length in _SUNKEN:
        if measured.size >= length:
            runs = sliding_window_view(depth[measured] < -metres, length).all(axis=1)
            found |= np.isin(years, years[measured[np.flatnonzero(runs) + length // 2]])
    return found

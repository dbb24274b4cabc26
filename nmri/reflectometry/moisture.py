"""Daily soil moisture from L2C, after Chew, Small and Larson (2016).

The work is done on consecutive days in three steps. Days are screened and cut into segments
(`moisture_screens`), each segment's tracks give one phase and amplitude (`l2c_tracks`), and these
are turned into moisture and levelled (`moisture_levels`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from nmri.core.arrays import Array, Bools, Dates, Floats, Ints
from nmri.errors import NmriError
from nmri.reflectometry import moisture_screens as screens
from nmri.reflectometry.checks import require_within
from nmri.reflectometry.l2c_tracks import MIN_TRACKS, Arcs, Shared, daily_medians, shared_by_tracks
from nmri.reflectometry.moisture_levels import levelled, over_bare_ground, unwrapped
from nmri.reflectometry.moisture_result import (
    CAUTIONS,
    L2cDay,
    L2Tracking,
    MoistureFlag,
    SoilMoisture,
)
from nmri.reflectometry.moisture_screens import BEST_SHARE, stretches
from nmri.vegetation.result import flagged
from nmri.vegetation.series import mean_of_largest

RESIDUAL = 0.05  # m³/m³
MAX_AMPLITUDE = 2.0  # of one that is a share of bare ground's
_USUAL_SCATTER = 4.0  # ° between a day's tracks, where that is not known
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Conditions:
    """What is known of consecutive days from elsewhere than L2C."""

    dates: Dates
    flags: Ints  # of `MoistureFlag`
    is_first: Bools  # of new equipment
    l1_amplitude: Floats  # V/V
    may_snow: Bools
    looks_frozen: Bools  # by the signals of L1, with no temperature to bear that out


def soil_moisture(
    dates: ArrayLike,
    days: Sequence[L2cDay],
    *,
    snow: ArrayLike = False,
    frozen: ArrayLike = False,
    changes: ArrayLike = (),
    l1_amplitude: ArrayLike = np.nan,
    residual: float = RESIDUAL,
) -> SoilMoisture:
    """Return a station's daily soil moisture from the phase and amplitude of its L2C tracks.

    This is the method of Chew, Small and Larson (2016), doi:10.1007/s10291-015-0462-4, with the
    constants that gnssrefl applies. It holds for a choke-ring antenna 1 m to 3 m above flat ground.
    We have checked it against gnssrefl and on simulations, and never against probes in the soil.

    Each track is held at its mean height without snow. The day's tracks, of which it needs ten,
    give one phase φ [°] and one amplitude, and `moisture_from_phase` says what follows from those.
    Unlike in the paper, a track's zero comes from the other tracks, so that it may come and go
    without making a step.

    The signals show most snow by themselves, but not frozen soil, which looks dry. `nmri moisture`
    and the flows take `snow` and `frozen` from the weather, `snow_depth` and `soil_state`.

    Args:
        dates: The days, in rising order. They may have gaps.
        days: An `L2cDay` for each date, from `l2c_day`.
        snow: True on each day with snow.
        frozen: True on each day with frozen soil.
        changes: The first days of new equipment. Each starts a segment, which is levelled anew. So
            does a change between civil and semi-codeless L2, and a lasting jump of the amplitude.
        l1_amplitude: Each day's `daily_amplitude` on L1 [V/V]. With it, a harvest is not taken for
            such a jump.
        residual: The mean moisture of the driest tenth of the days [m³/m³].

    Returns:
        A `SoilMoisture`, whose flags give the reason for each day without a value.

    Raises:
        NmriError: The dates do not rise, the arrays differ in length, or `residual` is impossible.

    Example:
        >>> from nmri.reflectometry import MoistureFlag, l2c_arcs, l2c_day, read_snr, soil_moisture
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> arcs = l2c_arcs(read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz"))
        >>> found = soil_moisture(["2024-06-30"], [l2c_day(arcs)])
        >>> MoistureFlag.SHORT_SEGMENT in MoistureFlag(int(found.flags[0]))  # it takes ten days
        True
    """
    conditions, places = _conditions(dates, snow, frozen, changes, l1_amplitude)
    if len(days) != places.size or not all(isinstance(day, L2cDay) for day in days):
        raise NmriError("each date needs one L2cDay, as `l2c_day` gives it")
    tracking = np.zeros(conditions.dates.size, np.int64)
    tracking[places] = [day.tracking for day in days]
    return _on(places, from_arcs(conditions, tracking, arcs_of(days, places), residual))


def moisture_from_phase(
    dates: ArrayLike,
    phase: ArrayLike,
    amplitude: ArrayLike,
    *,
    scatter: ArrayLike = np.nan,
    snow: ArrayLike = False,
    frozen: ArrayLike = False,
    changes: ArrayLike = (),
    residual: float = RESIDUAL,
) -> SoilMoisture:
    """Return daily soil moisture from the tracks' mean phase and amplitude, as gnssrefl has them.

    The moisture in percent is 1.48·φ − 50.25·(Ā − 1) plus a level, where Ā is the mean amplitude
    within 15 days (Chew, Small and Larson 2016). The level makes the driest tenth of each year's
    days average `residual`, and passes smoothly from one year to the next. There is no value where
    Ā is under 0.65, since the plants are then too dense, nor one above 0.5 m³/m³.

    Args:
        dates: The days, in rising order. They may have gaps.
        phase: Each day's mean phase φ, with any zero, or NaN [°].
        amplitude: Each day's mean amplitude, as a share of that over bare ground.
        scatter: The standard deviation of each day's tracks [°]. They are taken to be ten.
        snow: True on each day with snow.
        frozen: True on each day with frozen soil.
        changes: The first days of new equipment. Each starts a segment, which is levelled anew. So
            does a lasting jump of the amplitude.
        residual: The mean moisture of the driest tenth of the days [m³/m³].

    Returns:
        A `SoilMoisture`, whose flags give the reason for each day without a value.

    Raises:
        NmriError: The dates do not rise, the arrays differ in length, or a value is impossible.

    Example:
        >>> import numpy as np
        >>> from nmri.reflectometry import moisture_from_phase
        >>> dates = np.arange("2021-01-01", "2022-01-01", dtype="datetime64[D]")
        >>> phase = np.where(dates < np.datetime64("2021-04-01"), 10.0, 0.0)  # a wet spring
        >>> moisture_from_phase(dates, phase, 1.0).moisture[[0, -1]].round(3).tolist()
        [0.198, 0.05]
    """
    conditions, places = _conditions(dates, snow, frozen, changes, np.nan)
    given = {"phase": phase, "amplitude": amplitude, "scatter": scatter}
    turn, share, spread = (_by_day(name, values, places, np.nan) for name, values in given.items())
    require_within("an amplitude", share[~np.isnan(share)], 1e-3, MAX_AMPLITUDE, "of bare ground's")
    require_within("a phase", turn[~np.isnan(turn)], -720, 720, "degrees")
    return _on(places, from_means(conditions, turn, share, spread, residual))


def arcs_of(days: Sequence[L2cDay], places: Ints) -> Arcs:
    """Return the arcs of days, which have these `places` among the consecutive ones."""
    tables = {name: np.array([getattr(day, name) for day in days]) for name in Arcs._fields[2:]}
    rows, tracks = np.nonzero(~np.isnan(tables["height"]))
    columns = (table[rows, tracks] for table in tables.values())
    return Arcs(places[rows], np.ascontiguousarray(tracks), *columns)


def from_arcs(conditions: Conditions, tracking: Ints, arcs: Arcs, residual: float) -> SoilMoisture:
    """Return the moisture of consecutive days, each with its `L2Tracking`."""
    n_days, is_assumed = tracking.size, tracking == L2Tracking.ASSUMED_CIVIL
    has_data = conditions.flags & MoistureFlag.NO_DATA == 0
    counts, has_l2c = np.bincount(arcs.day, minlength=n_days), tracking >= L2Tracking.CIVIL
    flags = (
        conditions.flags
        | flagged(has_data & (tracking == L2Tracking.NOT_MEASURED), MoistureFlag.NOT_MEASURED)
        | flagged(tracking == L2Tracking.NO_L2C, MoistureFlag.NO_L2C)
        | flagged(has_l2c & (counts < MIN_TRACKS), MoistureFlag.FEW_TRACKS)
        | flagged(is_assumed, MoistureFlag.L2C_ASSUMED)
    )
    is_first = conditions.is_first | screens.returns_of_l2c(tracking)
    height = daily_medians(arcs.day, arcs.height, n_days)
    scatter = _MAD_TO_SIGMA * daily_medians(arcs.day, abs(arcs.height - height[arcs.day]), n_days)
    size = np.log(daily_medians(arcs.day, arcs.amplitude, n_days))
    for part in stretches(is_first):
        flags[part] |= screens.of_surface(
            *(_fit(own[part], flags[part]) for own in (height, scatter))
        )
    _mark_jumps(size, conditions.l1_amplitude, is_assumed, flags, is_first)

    parts = []
    arcs = arcs.take(_is_fit(flags)[arcs.day])
    for part in stretches(is_first):
        own = arcs.take(slice(*np.searchsorted(arcs.day, [part.start, part.stop])))
        parts.append(shared_by_tracks(own._replace(day=own.day - part.start), height[part]))
    shared = Shared(*map(np.concatenate, zip(*parts, strict=True)))
    tracks = np.where(_is_fit(flags), shared.tracks, -1)
    flags |= flagged(_is_fit(flags) & (shared.tracks < MIN_TRACKS), MoistureFlag.FEW_TRACKS)
    means = _Means(shared.phase, np.exp(shared.size), shared.scatter, tracks, bare=None)
    is_first |= shared.is_untied
    for part in stretches(is_first):
        turn = unwrapped(_fit(shared.phase[part], flags[part]))
        is_raised, is_edge = screens.raised_surface(
            shared.surface[part], turn, means.amplitude[part], conditions.may_snow[part]
        )
        flags[part] |= flagged(is_raised, MoistureFlag.SURFACE_MOVED)
        is_first[part] |= is_edge
    return _by_segment(conditions, means, flags, is_first, residual)


def from_means(
    conditions: Conditions, phase: Floats, amplitude: Floats, scatter: Floats, residual: float
) -> SoilMoisture:
    """Return the moisture of consecutive days whose tracks have been averaged already."""
    flags = conditions.flags | flagged(np.isnan(phase + amplitude), MoistureFlag.NO_DATA)
    is_first, is_assumed = conditions.is_first.copy(), np.ones(phase.size, bool)
    _mark_jumps(np.log(amplitude), conditions.l1_amplitude, is_assumed, flags, is_first)
    fit = amplitude[_is_fit(flags)]
    bare = mean_of_largest(fit, BEST_SHARE) if fit.size else 1.0
    means = _Means(phase, amplitude, scatter, np.full(phase.size, -1), bare)
    return _by_segment(conditions, means, flags, is_first, residual)


@dataclass(frozen=True, eq=False)
class _Means:
    phase: Floats
    amplitude: Floats
    scatter: Floats
    tracks: Ints
    bare: float | None  # the best amplitudes' mean, if they are shares of bare ground's already


def _is_fit(flags: Ints) -> Bools:
    is_fit: Bools = flags & ~CAUTIONS.value == 0
    return is_fit


def _fit(values: Floats, flags: Ints) -> Floats:
    return np.where(_is_fit(flags), values, np.nan)


def _mark_jumps(
    size: Floats, l1_amplitude: Floats, is_assumed: Bools, flags: Ints, is_first: Bools
) -> None:
    """Add the jumps of the amplitude to `is_first`, and what follows from them to `flags`."""
    for part in stretches(is_first):
        own = _fit(size[part], flags[part])
        over_l1 = own - np.log(np.where(l1_amplitude[part] > 0, l1_amplitude[part], np.nan))
        if np.count_nonzero(~np.isnan(over_l1)) > 0.9 * np.count_nonzero(~np.isnan(own)):
            own = over_l1
        is_jump, found = screens.amplitude_jumps(own, is_assumed[part])
        is_first[part] |= is_jump
        flags[part] |= found


def _by_segment(
    conditions: Conditions, means: _Means, flags: Ints, is_first: Bools, residual: float
) -> SoilMoisture:
    require_within("the residual moisture", residual, 0, 0.3, "m³/m³")
    moisture, uncertainty, phase, amplitude = np.full((4, flags.size), np.nan)
    scatter = np.where(np.isnan(means.scatter), _USUAL_SCATTER, means.scatter)
    error = scatter / np.sqrt(means.tracks.clip(min=MIN_TRACKS))
    for part in stretches(is_first):
        dates, turn = conditions.dates[part], unwrapped(_fit(means.phase[part], flags[part]))
        is_snowy = screens.thin_snow(turn, means.amplitude[part]) & conditions.may_snow[part]
        is_frozen = screens.sudden_frost(turn, conditions.looks_frozen[part])
        flags[part] |= flagged(is_snowy, MoistureFlag.SNOW) | flagged(
            is_frozen, MoistureFlag.FROZEN
        )
        turn, own = _fit(turn, flags[part]), _fit(means.amplitude[part], flags[part])
        if means.bare is None:
            own = over_bare_ground(dates, own)
        elif (known := own[~np.isnan(own)]).size:  # new equipment has a scale of its own
            own *= means.bare / mean_of_largest(known, BEST_SHARE)
        found = levelled(dates, turn, error[part], own, residual)
        moisture[part], uncertainty[part] = found.moisture, found.uncertainty
        phase[part], amplitude[part] = found.phase, own
        flags[part] |= found.flags
    # A caution is about a value, and a day without data needs no other reason.
    flags[np.isnan(moisture)] &= ~CAUTIONS.value
    has_data = flags & MoistureFlag.NO_DATA == 0
    flags[~has_data] = MoistureFlag.NO_DATA
    segment = np.zeros(flags.size, np.int64)
    segment[has_data] = np.unique(np.cumsum(is_first)[has_data], return_inverse=True)[1] + 1
    return SoilMoisture(moisture, uncertainty, flags, segment, phase, amplitude, means.tracks)


def _conditions(
    dates: ArrayLike, snow: ArrayLike, frozen: ArrayLike, changes: ArrayLike, l1: ArrayLike
) -> tuple[Conditions, Ints]:
    """The conditions of all days from the first date to the last, and the places of the dates."""
    try:
        days, firsts = (np.asarray(own, "datetime64[D]").ravel() for own in (dates, changes))
    except (ValueError, TypeError) as error:
        raise NmriError(f"these are not dates: {error}") from None
    if not days.size or np.isnat(days).any() or (np.diff(days).astype(int) <= 0).any():
        raise NmriError("there has to be at least one date, and the dates have to rise")
    places, every_day = (days - days[0]).astype(np.int64), np.arange(days[0], days[-1] + 1)
    flags = (
        flagged(_by_day("snow", snow, places, 0) > 0, MoistureFlag.SNOW)
        | flagged(_by_day("frozen", frozen, places, 0) > 0, MoistureFlag.FROZEN)
        | flagged(_by_day("dates", 0, places, 1), MoistureFlag.NO_DATA)
    )
    l1_amplitude, always = _by_day("l1_amplitude", l1, places, np.nan), np.ones(flags.size, bool)
    is_first = np.isin(every_day, firsts)
    return Conditions(every_day, flags, is_first, l1_amplitude, always, ~always), places


def _by_day(name: str, values: ArrayLike, places: Ints, missing: float) -> Floats:
    every_day = np.full(places[-1] + 1, missing, float)
    try:
        every_day[places] = values
    except (ValueError, TypeError):
        raise NmriError(f"`{name}` needs one number for each date, or one for all") from None
    return every_day


def _on(places: Ints, found: SoilMoisture) -> SoilMoisture:
    columns: list[Array] = [getattr(found, field.name)[places] for field in fields(found)]
    return SoilMoisture(*columns)

"""From one station's days to its snow depth and the state of its soil."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from nmri.core.arrays import Array, Bools, Dates, Floats
from nmri.reflectometry.daily import MIN_ARCS
from nmri.reflectometry.freeze import GUESS, Soils, running_correlation, soil_state
from nmri.reflectometry.levelling import on_level_of_gps
from nmri.reflectometry.result import GroundFlag, GroundSeries, SoilState
from nmri.reflectometry.snow import SnowDepth, snow_depth, sure_snow
from nmri.vegetation.history import Environment, first_known
from nmri.vegetation.result import flagged
from nmri.vegetation.series import spread

_SNOW_CHANGE = 0.05  # m in a day
_WETTING_MM, _DRYING_DAYS = 2.0, 3


def derive_ground(
    dates: Dates,
    days: Mapping[str, Array],
    weather: Environment,
    soil_temperature: Floats,
    *,
    bare_month: int,
    antenna_changes: Sequence[date],
    elevations: tuple[float, float],
    latitude: float = np.nan,
) -> GroundSeries:
    """Return a station's daily snow depth, soil state and flags.

    The depth comes first, by azimuth sector where a day has sectors. The soil is then judged on
    the days without snow, since the signal does not reach it on the others.

    Args:
        dates: Consecutive days.
        days: The fields of `GroundDay` for those dates, with time as the first axis.
        weather: Temperatures, precipitation and snow cover; NaN where unknown.
        soil_temperature: [°C]. The results are compared with it, and do not depend on it.
        bare_month: The month, from 1 to 12, that gives the snow-free height.
        antenna_changes: The first days of new antennas or masts.
        elevations: The lowest and highest elevation [°] of the tracks.
        latitude: The station's latitude [°N], or NaN. Nothing grows in the far north's winter.
    """
    days = on_level_of_gps(dates, days)
    coldest, heights = weather.coldest(), days["reflector_height"]
    sectors = days["reflector_height_sector"]
    # One or two arcs may well have found another reflector.
    is_measured = ~np.isnan(heights) | (np.count_nonzero(~np.isnan(sectors), axis=1) >= MIN_ARCS)

    def depth_from(own: Floats) -> SnowDepth:
        changes = np.array(antenna_changes, "datetime64[D]")
        return snow_depth(
            dates,
            own,
            bare_month=bare_month,
            coldest=coldest,
            antenna_changes=changes,
            latitude=latitude,
        )

    snow = depth_from(heights)  # a day from a table has no sectors, and nor has its reference
    if not np.isnan(sectors).all():
        by_sector = depth_from(np.where(is_measured[:, None], sectors, np.nan))
        is_judged = ~np.isnan(by_sector.depth) | by_sector.unlike_snow | by_sector.wild_height
        snow = by_sector.where(is_judged, snow)

    is_snowy = sure_snow(snow.depth, snow.uncertainty) > 0
    is_snowy |= np.isnan(snow.depth) & (first_known(weather.snow_cover, weather.snow_map) > 0)
    soils = _soils(days, snow, is_snowy, coldest, elevations)
    was_snowy = spread(is_snowy, before=0, after=1)
    snow_change = was_snowy & (abs(np.diff(snow.depth, prepend=np.nan)) > _SNOW_CHANGE)
    rain = np.fmax(weather.precipitation, weather.station_precipitation)
    wet = spread((rain > _WETTING_MM) | (was_snowy & ~is_snowy), before=0, after=_DRYING_DAYS)
    flags = (
        flagged(np.isnan(snow.snow_free_height), GroundFlag.NO_BARE_HEIGHT)
        | flagged(snow.unlike_snow, GroundFlag.UNLIKE_SNOW)
        | flagged(snow.bare_height_in_doubt, GroundFlag.BARE_HEIGHT_IN_DOUBT)
        | flagged(snow.wild_height, GroundFlag.WILD_HEIGHT)
        | flagged(is_snowy, GroundFlag.SNOW)
        | flagged(snow_change, GroundFlag.SNOW_CHANGE)
        | flagged(wet, GroundFlag.MOISTURE_CHANGE)
        | flagged(days["swe_separable"] == 0, GroundFlag.SWE_NOT_SEPARABLE)
    )
    # Drying looks like freezing, so after rain a frozen day is little better than a guess.
    in_doubt = wet & (soils.state == SoilState.FROZEN)
    return GroundSeries(
        np.where(is_measured, snow.snow_free_height, np.nan),
        snow.depth,
        snow.uncertainty,
        soils.state,
        np.where(in_doubt, np.minimum(soils.confidence, GUESS), soils.confidence),
        running_correlation(days["adsnr_20"], soil_temperature),
        flags * is_measured | soils.flags,
        _agreement(soils, soil_temperature),
    )


def _soils(
    days: Mapping[str, Array],
    snow: SnowDepth,
    is_snowy: Bools,
    coldest: Floats,
    elevations: tuple[float, float],
) -> Soils:
    heights = np.fmax(snow.snow_free_height, days["reflector_height"])
    if np.isnan(days["track_phase"]).all() or np.isnan(heights).all():
        nothing = np.zeros(coldest.size, np.int64)
        return Soils(nothing, np.full(coldest.size, np.nan), nothing)
    return soil_state(
        days["track_amplitude"],
        days["track_phase"],
        height=float(np.nanmedian(heights)),
        elevations=elevations,
        snow=is_snowy,
        coldest=coldest,
    )


def _agreement(soils: Soils, soil_temperature: Floats) -> float:
    """Over the days that the signals decided; the warm ones would only flatter it."""
    judged = (soils.state != SoilState.UNKNOWN) & ~np.isnan(soil_temperature)
    judged &= soils.flags & GroundFlag.TOO_WARM_TO_FREEZE == 0
    agrees = (soils.state == SoilState.FROZEN) == (soil_temperature < 0)
    return float(agrees[judged].mean()) if judged.any() else np.nan

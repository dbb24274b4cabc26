"""What a station's weather, snow depth, soil state and logs mean for its soil moisture."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from nmri.core.arrays import Array, Bools, Dates, Floats
from nmri.reflectometry.moisture import Conditions
from nmri.reflectometry.moisture_result import MoistureFlag
from nmri.reflectometry.result import GroundFlag, SoilState
from nmri.vegetation.changes import HARDWARE, Action, Cause, Change, Edit, merge_changes
from nmri.vegetation.history import Environment, first_known
from nmri.vegetation.result import Flag, flagged
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.snow import screen_snow

_MINIMUM_TO_MEAN = 5.0  # °C by which a day's mean is usually above its minimum
_THAWED_SOIL, _NO_SNOWFALL = 2.0, 5.0  # °C of the soil, and of the air's minimum
_SAME_EVENT = timedelta(days=7)


def conditions_of(
    dates: Dates,
    ground: Mapping[str, Array],
    weather: Environment,
    soil_temperature: Floats,
    changes: Iterable[date],
    edits: Sequence[Edit],
) -> Conditions:
    """Return the conditions of consecutive days. Any sign of snow or frost leaves a day out.

    Args:
        dates: The days.
        ground: Their `ground_flags`, `soil_state`, `n_arcs` and `snr_amplitude_l1`. A day whose
            `n_arcs` is −1 has no data.
        weather: Temperatures, precipitation and snow; NaN where unknown.
        soil_temperature: [°C], or NaN.
        changes: The first days of new segments.
        edits: The operator's edits, of which those that exclude days count here.
    """
    coldest = weather.coldest()
    warmth = first_known(soil_temperature, weather.warmth(), coldest + _MINIMUM_TO_MEAN)
    rain = first_known(weather.precipitation, weather.station_precipitation)
    is_snowy = screen_snow(weather, rain, IndexSettings()).flags & Flag.SNOW > 0
    is_snowy |= ground["ground_flags"] & (GroundFlag.SNOW | GroundFlag.WILD_HEIGHT) > 0
    # The signals take quick drying for frost, so a thermometer in the soil overrules them.
    looks_frozen = _until_thaw(ground["soil_state"]) & ~(soil_temperature > _THAWED_SOIL)
    has_weather = ~np.isnan(warmth)
    flags = (
        flagged(ground["n_arcs"] < 0, MoistureFlag.NO_DATA)
        | flagged(is_snowy, MoistureFlag.SNOW)
        | flagged((looks_frozen & has_weather) | (warmth <= 0), MoistureFlag.FROZEN)
        | flagged(~has_weather, MoistureFlag.NO_WEATHER)
        | flagged(_excluded(dates, edits), MoistureFlag.EXCLUDED)
    )
    is_first = np.isin(dates, np.array(list(changes), "datetime64[D]"))
    l1_amplitude = np.asarray(ground["snr_amplitude_l1"], float)
    may_snow = ~(coldest > _NO_SNOWFALL)
    return Conditions(dates, flags, is_first, l1_amplitude, may_snow, looks_frozen & ~has_weather)


def _until_thaw(state: Array) -> Bools:
    """The frozen days, and those of unknown state that follow them."""
    last_known = np.where(state != SoilState.UNKNOWN, np.arange(state.size), 0)
    is_frozen: Bools = state[np.maximum.accumulate(last_known)] == SoilState.FROZEN
    return is_frozen


def hardware_changes(changes: Iterable[Change], edits: Sequence[Edit]) -> list[date]:
    """Return the first days of new receivers, antennas and cables, as the operator amends them."""
    known = merge_changes(changes)
    for edit in (edit for edit in edits if edit.action is Action.CANCEL):
        distances = [max(edit.first - c.day, c.day - edit.last, timedelta(0)) for c in known]
        nearest = min(distances, default=timedelta.max)
        known = [
            c for c, d in zip(known, distances, strict=True) if not d == nearest <= _SAME_EVENT
        ]
    days = [change.day for change in known if change.cause & (HARDWARE | Cause.OPERATOR)]
    return days + [edit.first for edit in edits if edit.action is Action.ADD]


def _excluded(dates: Dates, edits: Sequence[Edit]) -> Bools:
    is_excluded = np.zeros(dates.size, bool)
    for edit in edits:
        if edit.action is Action.EXCLUDE:
            is_excluded |= (dates >= np.datetime64(edit.first)) & (
                dates <= np.datetime64(edit.last)
            )
    return is_excluded

"""What one station's page shows."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.csv
import xarray as xr

from nmri.core.arrays import Array
from nmri.export import USUAL_VARIABLES, as_table
from nmri.plots import style
from nmri.plots.reasons import GROUPS, group_of
from nmri.plots.reflections import SIGNALS
from nmri.reflectometry.result import GroundFlag, SoilState
from nmri.report.packing import packed
from nmri.selection import flag_words
from nmri.vegetation.anomaly import weekly

DAILY_VARIABLES = (*USUAL_VARIABLES, "mp1rms_used", "ndvi")
GROUND_VARIABLES = (
    *("reflector_height", "gps_snow_depth", "gps_snow_depth_uncertainty", "gps_swe"),
    *(
        "snr_amplitude_l1",
        "snr_amplitude_l2",
        "soil_state",
        "soil_state_confidence",
        "ground_flags",
    ),
)
Json = dict[str, Any]


def measured_days(daily: xr.Dataset) -> xr.Dataset:
    """One station from its first measurement to its last."""
    measures = [daily[name].values for name in ("mp1rms", "reflector_height") if name in daily]
    known = np.flatnonzero(~np.isnan(measures).all(axis=0))
    return daily.isel(time=slice(known[0], known[-1] + 1) if known.size else slice(0))


def csv_of(daily: xr.Dataset) -> bytes:
    """The columns of `nmri export`, less the ones that the page states once."""
    kept = ("station", "time", "simulated") if daily["simulated"] else ("station", "time")
    names = (*USUAL_VARIABLES, *GROUND_VARIABLES) if _has_ground(daily) else USUAL_VARIABLES
    lean = daily[list(names)].drop_vars([n for n in daily.coords if n not in kept])
    lean = lean.copy(data={name: variable.values.round(5) for name, variable in lean.items()})
    lean.attrs = {}
    file = io.BytesIO()
    pyarrow.csv.write_csv(as_table(lean, for_spreadsheets=True), file)
    return file.getvalue()


def _has_ground(daily: xr.Dataset) -> bool:
    return "reflector_height" in daily and not np.isnan(daily["reflector_height"].values).all()


def _ground_charts(daily: xr.Dataset) -> tuple[dict[str, Array], list[tuple[str, str, list[Json]]]]:
    values = {name: daily[name].values for name in GROUND_VARIABLES}
    is_separable = values.pop("ground_flags") & GroundFlag.SWE_NOT_SEPARABLE == 0
    values["gps_swe"] = np.where(is_separable, values["gps_swe"], np.nan)
    states, confidence = values.pop("soil_state"), values.pop("soil_state_confidence")
    del values["gps_snow_depth_uncertainty"]
    soil = []
    for state, colour in ((SoilState.THAWED, style.ORANGE), (SoilState.FROZEN, style.BLUE)):
        values[state.name] = np.where(states == state, confidence, np.nan)
        soil.append(_series(state.name, state.name.lower(), colour, size=4))
    snow = [
        _series("gps_snow_depth", "snow depth", style.BLUE),
        _series("reflector_height", "antenna above the surface", "#999999"),
    ]
    amplitudes = [
        _series(f"snr_amplitude_{s.lower()}", s, SIGNALS[s][0], size=4) for s in ("L1", "L2")
    ]
    untested = " (experimental: never checked against real data)"
    return values, [
        ("Snow", "m", snow),
        ("Snow water" + untested, "mm", [_series("gps_swe", "SWE", style.BLUE, size=4)]),
        ("Strength of the reflections, which plants lower", "V/V", amplitudes),
        ("The soil's state" + untested, "confidence", soil),
    ]


def charts_of(daily: xr.Dataset, segments: xr.Dataset) -> Json:
    """For station.js. A series takes the values that it names, on the days of its group."""
    nmri, used = daily["nmri"].values, daily["mp1rms_used"].values
    values = {
        "nmri": nmri,
        "weekly": weekly(nmri),
        "mp1rms": np.where(np.isnan(used), daily["mp1rms"].values, used),
        "ndvi": daily["ndvi"].values,
    }
    groups = group_of(daily["flags"].values)
    by_reason = [
        _series("mp1rms", GROUPS[number].label, GROUPS[number].colour, group=number)
        for number in np.unique(groups[~np.isnan(values["mp1rms"])]).tolist()
    ]
    daily_and_weekly = [
        _series("nmri", "daily", "#999999"),
        _series("weekly", "mean of 7 days", style.GREEN, line=True),
    ]
    charts = [
        ("Water in the vegetation", "NMRI", daily_and_weekly),
        ("Greenness, seen from space", "NDVI", [_series("ndvi", "NDVI", style.BLUE, size=5)]),
        ("The measurement, and why days were dropped", "MP1rms (m)", by_reason),
    ]
    if _has_ground(daily):
        more_values, more_charts = _ground_charts(daily)
        values, charts = values | more_values, charts + more_charts
    known = {name: series for name, series in values.items() if not np.isnan(series).all()}
    starts = segments["start"].values[1:]
    return {
        "firstDay": _day_numbers(daily["time"].values[:1]),
        "days": daily.sizes["time"],
        "values": {name: packed(series) for name, series in known.items()},
        "groups": packed(groups, step=1),
        "boundaries": _day_numbers(starts[~np.isnat(starts)]),
        "charts": [
            {"title": title, "axis": axis, "series": shown}
            for title, axis, series in charts
            if (shown := [one for one in series if one["values"] in known])
        ],
    }


def _series(values: str, label: str, colour: str, **more: Any) -> Json:
    return {"values": values, "label": label, "colour": colour, **more}


def _day_numbers(dates: Array) -> list[int]:
    numbers: list[int] = dates.astype("datetime64[D]").astype(int).tolist()
    return numbers


def segment_rows(segments: xr.Dataset) -> list[list[str]]:
    causes = [words.replace(" ", ", ") for words in flag_words(segments["cause"]).values]
    formats = {"start": "%F", "end": "%F", "step": "+.3f", "mp1rms_max": ".3f", "n_days": ",.0f"}
    return [
        [*cells, (f"{cause}: {note}" if note else cause.replace("_", " ")), remark]
        for cells, cause, note, provisional in zip(
            _cells(segments, formats),
            causes,
            segments["note"].values,
            segments["provisional"].values,
            strict=True,
        )
        for remark in ["provisional" * bool(provisional == 1)]
        if cells[0]
    ]


def season_rows(phenology: xr.Dataset) -> list[list[str]]:
    dates = {f"season_{mark}": "%F" for mark in ("start", "peak", "end")}
    sizes = {"season_length": ".0f", "season_amplitude": ".3f", "amplitude_anomaly": "+.3f"}
    return [cells for cells in _cells(phenology, {"year": "d", **dates, **sizes}) if cells[2]]


def _cells(data: xr.Dataset, formats: Mapping[str, str]) -> list[list[str]]:
    def text(value: Any, form: str) -> str:
        if np.isnan(value):
            return ""
        return format(pd.Timestamp(value) if form == "%F" else value, form)

    columns = [[text(value, form) for value in data[n].values] for n, form in formats.items()]
    return [list(row) for row in zip(*columns, strict=True)]

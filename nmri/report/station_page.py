"""What one station's page shows: its charts, its segments and its seasons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nmri.core.arrays import Array
from nmri.plots import style
from nmri.plots.reasons import GROUPS, group_of
from nmri.reflectometry.moisture_result import NO_PROBES, MoistureFlag
from nmri.reflectometry.moisture_words import gaps_in_words
from nmri.reflectometry.result import GroundFlag, SoilState
from nmri.report.daily import has_ground
from nmri.report.packing import packed
from nmri.selection import flag_words
from nmri.vegetation.result import Verdict

Json = dict[str, Any]
_PALE_GREEN, _PALE_BLUE, _MID_GREY = "#BFE6DA", "#C6DDEE", "#8C8C8C"
_ENDS = ("start", "end")
_SHORT_SHARE = 0.05  # of the station's record
_SUMMER = range(5, 10)  # a season that peaks in these months lies within one calendar year
_UNTESTED = "This is experimental, and has never been checked against real data."


def charts_of(days: xr.Dataset, usual: Array, segments: list[Json]) -> Json:
    """Return what station.js draws. `usual` is the station's usual index for each day of the year.

    A series names its `values`, and the `mark` that it is drawn with. One with `where` takes only
    the days on which those values have that number, and `axis` is a range that the chart always
    includes. A series with nothing to show is left out, and so is a chart without series.
    """
    values = {str(name): variable.values for name, variable in days.variables.items()}
    used = values["mp1rms_used"]
    values["mp1rms"] = np.where(np.isnan(used), values["mp1rms"], used)
    values["group"] = group_of(values["flags"])
    # A day of unknown rain must not look like a dry one.
    is_unknown = np.isnan(values["precipitation"]) & np.isnan(values["station_precipitation"])
    values["rain_unknown"] = np.where(is_unknown & ~is_unknown.all(), 1, np.nan)
    charts = _vegetation_charts()
    has_moisture_flags = has_ground(days) and "moisture_flags" in values
    if has_ground(days):
        values |= _ground_values(values)
        charts += _ground_charts(has_depth=not np.isnan(values["gps_snow_depth"]).all())
    for chart in charts:
        chart["series"] = [one for one in chart["series"] if _days_with(one, values).any()]
        chart["only"] = _short_period(chart["series"], values)
    charts = [chart for chart in charts if chart["series"]]
    needed = {"day_verdict"} if charts else set()
    for series in (series for chart in charts for series in chart["series"]):
        needed |= {series["values"], *series.get("where", ())[:1], series.get("around", "nmri")}
    return {
        "firstDay": _day_numbers(values["time"][:1]),
        "days": days.sizes["time"],
        "values": {name: packed(values[name]) for name in sorted(needed)},
        "usual": packed(usual),
        "firstMonth": _first_month(values["nmri"], values["time"]),
        "shortShare": _SHORT_SHARE,
        "segments": [[s["first_day"], s["last_day"], s["verdict"]] for s in segments],
        "charts": charts,
        "withoutMoisture": gaps_in_words(values["moisture_flags"]) if has_moisture_flags else [],
    }


def _first_month(nmri: Array, dates: Array) -> int:
    """Return the month, from 1, with which the overlaid years begin, so that no season is cut."""
    months = dates.astype("datetime64[M]").astype(int) % 12 + 1
    means = pd.Series(nmri).groupby(months).mean().dropna()
    if means.empty or (peak := int(means.index[int(means.argmax())])) in _SUMMER:
        return 1
    return (peak + 5) % 12 + 1


def _vegetation_charts() -> list[Json]:
    index = [
        _series("nmri_uncertainty", "uncertainty (±1σ)", _PALE_GREEN, "band", around="nmri"),
        _series("nmri", "daily", _MID_GREY, where=("day_provisional", 0)),
        _series("nmri", "daily, provisional", style.ORANGE, "rings", where=("day_provisional", 1)),
        _series("nmri_weekly", "mean of 7 days", "#00664A", "line"),
    ]
    rain = [
        _series("rain_unknown", "not known", style.LIGHT_GREY, "shade"),
        _series("precipitation", "precipitation", style.BLUE, "bars", axis=[0, 1]),
        _series("station_precipitation", "the station's gauge", style.PURPLE, "bars", axis=[0, 1]),
    ]
    measurement = [
        _series("mp1rms", group.label, group.colour, where=("group", number))
        for number, group in enumerate(GROUPS)
    ]
    measurement.append(_series("mp1rms_bare", "bare ground", "#A6611A", "line"))
    ndvi = [_series("ndvi", "NDVI", style.GREEN, size=5)]
    return [
        _chart("nmri", "Water in the vegetation", "NMRI", index),
        _chart("rain", "Rain and snowfall", "mm a day", rain, digits=1, low=True),
        _chart("ndvi", "Greenness, seen from space", "NDVI", ndvi, low=True),
        _chart("mp1rms", "The measurement, and why days were dropped", "MP1rms, m", measurement),
    ]


def _ground_values(values: Mapping[str, Array]) -> dict[str, Array]:
    is_separable = values["ground_flags"] & GroundFlag.SWE_NOT_SEPARABLE == 0
    found = {"gps_swe": np.where(is_separable, values["gps_swe"], np.nan)}
    if "moisture_flags" in values:  # a release of nmri 0.1 has no moisture
        is_provisional = values["moisture_flags"] & MoistureFlag.PROVISIONAL > 0
        found["moisture_provisional"] = is_provisional.astype(np.uint8)
    return found


def _ground_charts(has_depth: bool) -> list[Json]:
    snow = [
        _series("gps_snow_depth", "snow depth", style.BLUE),
        # Its metres would flatten the snow's centimetres, so it waits to be chosen in the legend.
        _series("reflector_height", "antenna above the surface", _MID_GREY, isHidden=has_depth),
    ]
    water = [_series("gps_swe", "snow water equivalent", style.BLUE, size=4)]
    amplitudes = [
        _series("snr_amplitude_l1", "L1", style.BLUE, size=4),
        _series("snr_amplitude_l2", "L2", style.ORANGE, size=4),
    ]
    soil = [
        _series("soil_state_confidence", s.name.lower(), colour, size=4, where=("soil_state", s))
        | {"axis": [0, 1]}
        for s, colour in ((SoilState.THAWED, style.ORANGE), (SoilState.FROZEN, style.BLUE))
    ]
    settled, provisional = (("moisture_provisional", number) for number in (0, 1))
    error = "soil_moisture_uncertainty"
    moisture = [
        _series(error, "uncertainty (±1σ)", _PALE_BLUE, "band", around="soil_moisture"),
        _series("soil_moisture", "daily", style.BLUE, where=settled, axis=[0, 0.2]),
        _series("soil_moisture", "daily, provisional", style.ORANGE, "rings", where=provisional),
    ]
    return [
        _chart("moisture", "Soil moisture", "m³/m³", moisture, low=True, note=NO_PROBES),
        _chart("snow", "Snow", "m", snow, low=True),
        _chart("swe", "Snow water", "mm", water, digits=0, low=True, note=_UNTESTED),
        _chart("snr", "Strength of the reflections", "V/V", amplitudes, low=True),
        _chart("soil", "The soil's state", "confidence", soil, low=True, note=_UNTESTED),
    ]


def _chart(key: str, title: str, units: str, series: list[Json], **more: Any) -> Json:
    plain = {"digits": 3, "low": False, "note": ""}
    return {"key": key, "title": title, "units": units, "series": series, **plain, **more}


def _series(values: str, label: str, colour: str, mark: str = "dots", **more: Any) -> Json:
    return {"values": values, "label": label, "colour": colour, "mark": mark, **more}


def _days_with(series: Json, values: Mapping[str, Array]) -> Array:
    """Return whether the series has a value, for each day."""
    if series["values"] not in values:
        return np.zeros(values["time"].size, bool)
    known: Array = ~np.isnan(values[series["values"]])
    if "where" in series:
        name, number = series["where"]
        known &= values[name] == number
    return known


def _short_period(all_series: list[Json], values: Mapping[str, Array]) -> list[str]:
    """Return a chart's first and last date, if it is so short that it would look empty."""
    places = np.flatnonzero(np.any([_days_with(one, values) for one in all_series], axis=0))
    if not places.size or np.ptp(places) > _SHORT_SHARE * values["time"].size:
        return []
    return [str(day) for day in values["time"][places[[0, -1]]].astype("datetime64[D]")]


def _day_numbers(dates: Array) -> list[int]:
    numbers: list[int] = dates.astype("datetime64[D]").astype(int).tolist()
    return numbers


def in_words(segments: xr.Dataset, verdict: xr.DataArray) -> xr.Dataset:
    """Return some stations' segments with their causes and verdicts in words.

    A release of format 1 judges only whole stations, so its segments get the station's `verdict`.
    """
    if "segment_verdict" not in segments:
        own = verdict.broadcast_like(segments["cause"])
        no_reason = xr.full_like(own, "", object)
        segments = segments.assign(segment_verdict=own, segment_verdict_reason=no_reason)
    return segments.assign({n: flag_words(segments[n]) for n in ("cause", "segment_verdict")})


def segment_rows(segments: xr.Dataset) -> list[Json]:
    """Return one station's part of `in_words` as text, with the ends also as days since 1970."""
    formats = {"start": "%F", "end": "%F", "step": "+.3f", "mp1rms_max": ".3f", "n_days": ",.0f"}
    rows = _cells(segments, formats)
    names = ("cause", "note", "provisional", "segment_verdict", "segment_verdict_reason")
    causes, notes, provisional, verdicts, reasons = (segments[name].values for name in names)
    firsts, lasts = (_day_numbers(segments[end].values) for end in _ENDS)
    for n, row in enumerate(rows):
        cause = causes[n].replace(" ", ", ").replace("_", " ")
        row |= {
            "first_day": firsts[n],
            "last_day": lasts[n],
            "cause": ": ".join(filter(None, (cause, notes[n]))),
            "provisional": bool(provisional[n] == 1),
            "verdict": verdicts[n].replace("_", " "),
            "reason": reasons[n],
        }
    return [row for row in rows if row["start"]]


def season_rows(phenology: xr.Dataset, days: xr.Dataset) -> list[Json]:
    """Return one station's growing seasons as text, each with the lowest verdict of its days."""
    dates = {f"season_{mark}": "%F" for mark in ("start", "peak", "end")}
    sizes = {"season_length": ".0f", "season_amplitude": ".3f", "amplitude_anomaly": "+.3f"}
    rows = _cells(phenology, {"year": "d", **dates, **sizes})
    times, codes = days["time"].values, days["day_verdict"].values

    def verdict_of(row: Json) -> str:
        first, last = (np.datetime64(row[f"season_{e}"] or row["season_peak"]) for e in _ENDS)
        judged = codes[(times >= first) & (times <= last) & (codes != Verdict.NO_INDEX)]
        return Verdict(judged.min()).name.lower() if judged.size else ""

    return [
        row | {"provisional": bool(provisional == 1), "verdict": verdict_of(row)}
        for row, provisional in zip(rows, phenology["season_provisional"].values, strict=True)
        if row["season_peak"]
    ]


def _cells(data: xr.Dataset, formats: Mapping[str, str]) -> list[Json]:
    def text(value: Any, form: str) -> str:
        if np.isnan(value):
            return ""
        return format(pd.Timestamp(value) if form == "%F" else value, form)

    columns = [[text(value, form) for value in data[n].values] for n, form in formats.items()]
    return [dict(zip(formats, row, strict=True)) for row in zip(*columns, strict=True)]

"""Figures of the whole network."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.collections import LineCollection, PolyCollection

from nmri.core.arrays import Array
from nmri.core.geodesy import Box, Position, box_around, box_of, signed_longitude
from nmri.errors import NmriError
from nmri.plots import style
from nmri.plots.inputs import Day, Store, as_day, days_of
from nmri.plots.outlines import outlines
from nmri.plots.style import Figure
from nmri.store.release.reading import Reader
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.anomaly import HALF_WEEK, MIN_YEARS, day_of_year, usual, weekly

_LABELLED = 30  # stations


def network(
    store: Store,
    date: Day | None = None,
    *,
    bbox: Sequence[float] | None = None,
    release: str | None = None,
) -> Figure:
    """A map of NMRI in the week around a date, by default the last with a value.

    `bbox` is west, south, east and north [°].
    """
    nmri, box = _stations(store, bbox, release)
    day, reach = _day(nmri, date), pd.Timedelta(days=HALF_WEEK)
    week = nmri.sel(time=slice(day - reach, day + reach))
    values = weekly(week.values)[:, days_of(week).get_loc(day)]
    offset = json.loads(nmri.attrs["settings"])["offset"]
    top = max(0.1, _extreme(values - offset))
    colours = {"cmap": style.SEQUENTIAL, "vmin": offset, "vmax": offset + top}
    label = "NMRI, mean of 7 days (no unit)"
    return _map(nmri, values, box, f"NMRI on {day:%Y-%m-%d}", label, colours)


def anomaly(
    store: Store,
    date: Day | None = None,
    *,
    days: int = 31,
    bbox: Sequence[float] | None = None,
    release: str | None = None,
) -> Figure:
    """A map of how far NMRI lay from each station's usual, in so many days around a date.

    The usual is the mean of the same dates in all years, of which there have to be three.
    """
    if days < 1:
        raise NmriError(f"days is {days}, and has to be at least 1")
    nmri, box = _stations(store, bbox, release)
    dates, day = days_of(nmri), _day(nmri, date)
    within = np.flatnonzero(np.isin((dates - day).days + days // 2, np.arange(min(days, 36_600))))
    departures = []
    for first in range(0, len(nmri), STATION_CHUNK):
        smooth = weekly(nmri[first : first + STATION_CHUNK].values)
        normal = usual(smooth, dates.to_numpy())[:, day_of_year(dates[within].to_numpy())]
        departures.append(pd.DataFrame(smooth[:, within] - normal).mean(axis=1))
    values = np.concatenate(departures)
    if np.isnan(values).all():
        raise NmriError(f"no station has an index around {day:%Y-%m-%d} and in {MIN_YEARS} years")
    limit = max(0.02, _extreme(values))
    colours = {"cmap": style.DIVERGING, "vmin": -limit, "vmax": limit}
    title = f"NMRI anomaly, {dates[within[0]]:%Y-%m-%d} to {dates[within[-1]]:%Y-%m-%d}"
    return _map(
        nmri, values, box, title, "drier  ←  NMRI less its usual (no unit)  →  wetter", colours
    )


def _stations(
    store: Store, bbox: Sequence[float] | None, release: str | None
) -> tuple[xr.DataArray, Box]:
    index = Reader(store, release).dataset("nmri")
    try:
        box = Box() if bbox is None else box_of(*bbox)
    except (ValueError, TypeError):
        raise NmriError("a box is west, south, east, north, in degrees") from None
    latitude, longitude = index["latitude"].values, index["longitude"].values
    if not (inside := box.inside(latitude, longitude)).any():
        raise NmriError(
            "no station has a position" if bbox is None else "no station lies in that box"
        )
    if bbox is None:
        box = box_around(
            [Position(*p, 0) for p in zip(latitude[inside], longitude[inside], strict=True)]
        )
        margin = max(1.5, 0.06 * max(box.unwrapped_east - box.west, box.north - box.south))
        south, north = max(box.south - margin, -90), min(box.north + margin, 90)
        box = Box(box.west - margin, south, box.unwrapped_east + margin, north)
    return index["nmri"][inside].assign_attrs(settings=index.attrs["settings"]), box


def _day(nmri: xr.DataArray, date: Day | None) -> pd.Timestamp:
    dates = days_of(nmri)
    if date is not None:
        if (day := as_day(date)) not in dates:
            raise NmriError(
                f"the release runs from {dates[0]:%F} to {dates[-1]:%F}, not to {day:%F}"
            )
        return day
    for stop in range(dates.size, 0, -256):
        recent = nmri[:, max(stop - 256, 0) : stop].dropna("time", how="all")
        if recent.size:
            return days_of(recent)[-1]
    raise NmriError("none of these stations has an index")


def _extreme(values: Array) -> float:
    """One wild station must not take the colours from the others."""
    known = abs(values[~np.isnan(values)])
    return float(np.quantile(known, 0.98)) if known.size else 0.0


def _map(
    stations: xr.DataArray, values: Array, box: Box, title: str, label: str, colours: dict[str, Any]
) -> Figure:
    west, east = box.west, box.unwrapped_east
    stretch = 1 / math.cos(math.radians(np.clip((box.south + box.north) / 2, -70, 70)))
    shape = np.clip(stretch * (box.north - box.south) / (east - west), 0.45, 1.15)
    width = min(8.0, 7 / shape)
    simulated = bool(stations["simulated"].any())
    figure = style.new_figure(title, simulated, (width + 2, width * shape + 1.2))
    panel = figure.add_subplot(facecolor="#EAF1F6")
    world = outlines((west + east) / 2)
    panel.add_collection(PolyCollection(world.land, facecolor="#FAFAF7", linewidth=0))
    panel.add_collection(LineCollection(world.states, color="#BBBBBB", linewidth=0.4))
    panel.add_collection(LineCollection(world.borders, color="#888888", linewidth=0.5))

    x, y = (stations["longitude"].values - west) % 360 + west, stations["latitude"].values
    known, size = ~np.isnan(values), float(np.clip(9000 / values.size, 12, 80))
    if not known.all():
        panel.plot(x[~known], y[~known], "x", color=style.GREY, ms=size**0.5 / 2, label="no value")
    dots = panel.scatter(
        x[known], y[known], size, values[known], ec="k", lw=0.4, zorder=3, **colours
    )
    for n, code in enumerate(stations["station"].values if values.size <= _LABELLED else ()):
        panel.annotate(style.plain(code), (x[n], y[n]), (6, 3), textcoords="offset points", size=7)
    figure.colorbar(dots, label=label, extend="both", shrink=0.8)
    panel.set(xlim=(west, east), ylim=(box.south, box.north), aspect=stretch)
    panel.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    panel.xaxis.set_major_formatter(lambda x, _: f"{signed_longitude(x):g}".replace("-", "−"))
    style.legend_above(panel)
    return figure

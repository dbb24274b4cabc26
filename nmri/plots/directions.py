"""Where in the sky a station's multipath comes from."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from nmri.core.constants import N_SECTORS, SECTOR_DEGREES
from nmri.core.records import Origin, Status
from nmri.errors import NmriError, StoreError
from nmri.plots import style
from nmri.plots.inputs import Day, Site, Store, days_of
from nmri.plots.style import Figure
from nmri.store.archive.commits import Archive
from nmri.store.schema import day_index

_USUAL_DAYS = 30


def sky(rinex: str | Path, nav: str | Path) -> Figure:
    """MP1 along each satellite's track, from a RINEX observation file and its day's orbits."""
    from nmri.standalone.residuals import (
        read_residuals,  # it needs Numba, which the other figures do without
    )

    found = read_residuals(str(rinex), str(nav))
    title = f"{found.station.code}: MP1 on {found.day}"
    figure, panel = _compass(title, found.station.simulated)
    size = abs(found.residual)
    order = np.argsort(size)  # the largest on top
    dots = panel.scatter(
        np.radians(found.azimuth[order]),
        90 - found.elevation[order],
        c=size[order],
        s=3,
        linewidth=0,
        cmap=style.SEQUENTIAL,
        rasterized=True,
        vmin=0,
        vmax=np.quantile(size, 0.98),
    )
    panel.set_ylim(0, 90)
    panel.set_yticks([30, 60, 80], ["60°", "30°", "10°"])
    panel.set_xlabel("Azimuth round the edge, elevation from the rim inwards")
    figure.colorbar(dots, label="MP1, from its arc's running mean (m)", extend="max", shrink=0.7)
    return figure


def sectors(
    store: Store, station: str, *, start: Day | None = None, end: Day | None = None
) -> Figure:
    """MP1rms by direction, over these dates or else the last 30 days that were read from RINEX.

    Only a store's archive has the directions, so they belong to no release.
    """
    site = Site(store, station, start, end, None)
    daily = site["mp1rms"]
    usable = (daily["origin"] == Origin.RINEX) & (daily["status"] == Status.DONE)
    dates = days_of(daily)[usable.values][0 if start else -_USUAL_DAYS :]
    if dates.empty:
        raise NmriError(f"{site.code} has no day from RINEX here, and only RINEX tells directions")
    archive = Archive(site.reader.files)
    if (row := archive.peek().rows().get(site.code)) is None:
        raise StoreError(f"{archive.files.url} has no archive, which alone holds the directions")
    days = np.array([day_index(day) for day in dates.date])
    names = ["mp1rms_arc_sector", "n_obs_arc_sector"]
    stored = archive.read("mp1rms", names, range(row, row + 1), range(days[0], days[-1] + 1))
    rms, count = (values[0, days - days[0]] for values in stored.values())
    weight = np.where(np.isnan(rms), 0, count).sum(axis=0)
    mean = np.nansum(rms * count, axis=0) / np.where(weight > 0, weight, np.nan)

    title = f"{site.title}: MP1rms by direction, {dates[0]:%F} to {dates[-1]:%F}"
    figure, panel = _compass(title, site.simulated)
    scale = ScalarMappable(Normalize(0, np.nanmax(mean)), colormaps[style.SEQUENTIAL])
    middles, seen = np.radians((np.arange(N_SECTORS) + 0.5) * SECTOR_DEGREES), weight > 0
    width = np.radians(SECTOR_DEGREES)
    panel.bar(middles[seen], mean[seen], width, color=scale.to_rgba(mean[seen]), edgecolor="white")
    panel.yaxis.set_major_formatter("{x:g} m")
    panel.set_xlabel("Azimuth; a blank sector had no satellite")
    figure.colorbar(scale, ax=panel, label="MP1rms by the arc rule (m)", shrink=0.7)
    return figure


def _compass(title: str, simulated: bool) -> tuple[Figure, Any]:
    figure = style.new_figure(title, simulated, (8.5, 7))
    panel: Any = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    panel.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    panel.set_rlabel_position(0)
    panel.grid(color=style.GREY, linewidth=0.3)
    return figure, panel

"""Figures of one station through time."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nmri.errors import NmriError
from nmri.plots import style
from nmri.plots.inputs import Day, Site, Store, days_of
from nmri.plots.reasons import GROUPS, group_of
from nmri.plots.style import Figure
from nmri.selection import flag_words
from nmri.vegetation.anomaly import weekly
from nmri.vegetation.result import Flag
from nmri.vegetation.series import YEAR

NMRI_LABEL = "NMRI (no unit)"
_MARKS = (("start", "^"), ("peak", "o"), ("end", "v"))
_PALETTE_YEARS = 7  # more are coloured along a ramp


def station(
    store: Store,
    station: str,
    *,
    start: Day | None = None,
    end: Day | None = None,
    release: str | None = None,
) -> Figure:
    """A station from raw MP1rms to NMRI, with its dropped days by reason and its segments."""
    site = Site(store, station, start, end, release)
    index, flags = site["nmri"], site["flags"]["flags"].values
    days, nmri = index["time"].values, index["nmri"].values
    figure = style.new_figure(site.title, site.simulated, (10, 6))
    raw, lower = style.stacked_panels(figure, 2)

    measured = index["mp1rms_used"].fillna(site["mp1rms"]["mp1rms"]).values
    groups = np.where(np.isnan(measured), -1, group_of(flags))
    size = _dot_size(days)
    for number, group in enumerate(GROUPS):
        if (own := groups == number).any():
            (dots,) = raw.plot(days[own], measured[own], group.marker, label=group.label)
            dots.set(
                color=group.colour, markersize=size * (1.5 if number else 1), markeredgewidth=0.6
            )
    _mark_segments(site, raw, lower)
    raw.set_ylabel("MP1rms (m)")
    style.legend_above(raw, 10, markerscale=4 / size)

    if np.isnan(nmri).all():
        reason = "none on these dates" if index["verdict"] else str(index["verdict_reason"].values)
        words = style.plain(f"No index: {reason}")
        lower.text(0.5, 0.5, words, ha="center", wrap=True, transform=lower.transAxes)
        lower.set_yticks([])
    else:
        _draw_index(site, lower, flags & Flag.PROVISIONAL > 0)
    lower.set_ylabel(NMRI_LABEL)
    lower.set_xlim(*(days[[0, -1]] + np.array([-1, 1]) * np.timedelta64(1, "D")))
    style.date_axis(lower)
    return figure


def _dot_size(days: np.ndarray) -> float:
    return 1.6 if days.size > 500 else 3.0


def _draw_index(site: Site, panel: Axes, is_provisional: np.ndarray) -> None:
    index = site["nmri"]
    days, nmri, error = (index[name].values for name in ("time", "nmri", "nmri_uncertainty"))
    if not np.isnan(error).all():
        band = nmri - 2 * error, nmri + 2 * error
        panel.vlines(days, *band, color=style.LIGHT_GREY, linewidth=0.8, label="± 2σ")
    for own, colour, marker, label in (
        (~is_provisional, style.GREY, "o", "daily"),
        (is_provisional, style.ORANGE, "x", "provisional"),
    ):
        if not np.isnan(nmri[own]).all():
            panel.plot(days[own], nmri[own], marker, color=colour, ms=_dot_size(days), label=label)
    panel.plot(days, weekly(nmri), color=style.GREEN, linewidth=1.3, label="mean of 7 days")
    style.legend_above(panel, markerscale=4 / _dot_size(days))


def _mark_segments(site: Site, raw: Axes, lower: Axes) -> None:
    segments = site["segments"]
    causes, labels = flag_words(segments["cause"]).values, ["bare ground", "new segment"]
    table = segments[["start", "end", "mp1rms_max", "trend", "trend_origin"]].to_dataframe()
    for cause, row in zip(causes, table.to_dict("records"), strict=True):
        ends = pd.DatetimeIndex([row["start"], row["end"]])
        if ends.hasnans or ends[0] > site.days.stop or ends[1] < site.days.start:
            continue
        ends = pd.DatetimeIndex([max(ends[0], site.days.start), min(ends[1], site.days.stop)])
        bare = site["nmri"].get("mp1rms_bare")  # releases of format 1 lack it
        if bare is not None and (bare := bare.sel(time=slice(*ends))).notnull().any():
            raw.plot(bare["time"], bare, color=style.VERMILION, linewidth=1.2, label=labels[0])
            labels[0] = ""
        elif not np.isnan(row["mp1rms_max"]):
            years = np.nan_to_num((ends - row["trend_origin"]).days.to_numpy() / YEAR)
            level = row["mp1rms_max"] + row["trend"] * years
            raw.plot(ends, level, color=style.VERMILION, linewidth=1.2, label=labels[0])
            labels[0] = ""
        if cause and row["start"] >= site.days.start:
            for panel, label in ((raw, labels[1]), (lower, "")):
                panel.axvline(row["start"], color=style.GREY, linestyle="--", lw=1, label=label)
            labels[1] = ""
            lower.annotate(
                cause.replace(" ", ", ").replace("_", " "),
                (row["start"], 1),
                (-2, -2),
                xycoords=("data", "axes fraction"),
                textcoords="offset points",
                rotation=90,
                ha="right",
                va="top",
                fontsize="x-small",
            )


def ndvi(
    store: Store,
    station: str,
    *,
    start: Day | None = None,
    end: Day | None = None,
    release: str | None = None,
) -> Figure:
    """NMRI, which follows the plants' water, beside NDVI, which follows their greenness."""
    site = Site(store, station, start, end, release)
    site.require_index()
    index, greenness = site["nmri"], site["environment"]["ndvi"].values
    if not (seen := ~np.isnan(greenness)).any():
        raise NmriError(f"the store has no NDVI for {site.code} on these dates")
    days, smooth = index["time"].values, weekly(index["nmri"].values)
    figure = style.new_figure(f"{site.title}: NMRI and NDVI", site.simulated, (11, 4.8))
    panels = figure.subplot_mosaic("ac\nbc", width_ratios=(3, 1.15))
    upper, lower, against = panels["a"], panels["b"], panels["c"]
    lower.sharex(upper)
    upper.plot(days, index["nmri"], "o", color=style.GREY, markersize=1.2, label="daily NMRI")
    upper.plot(days, smooth, color=style.GREEN, linewidth=1.3, label="mean of 7 days")
    lower.plot(days[seen], greenness[seen], "s-", color=style.BLUE, ms=3, lw=0.5, label="NDVI")
    both = seen & ~np.isnan(smooth)
    label = f"{both.sum():,} days with both"
    if both.sum() > 2 and np.ptp(greenness[both]) > 0 < np.ptp(smooth[both]):
        label += f", r = {np.corrcoef(greenness[both], smooth[both])[0, 1]:.2f}"
    against.plot(greenness[both], smooth[both], "o", color=style.BLUE, ms=3, alpha=0.6, label=label)
    upper.set_ylabel(NMRI_LABEL)
    upper.tick_params(labelbottom=False)
    lower.set_ylabel("NDVI (no unit)")
    against.set(xlabel="NDVI (no unit)", ylabel="NMRI, mean of 7 days (no unit)")
    for panel in panels.values():
        style.tidy(panel)
        style.legend_above(panel)
    style.date_axis(lower)
    return figure


def seasons(
    store: Store,
    station: str,
    *,
    start: Day | None = None,
    end: Day | None = None,
    release: str | None = None,
) -> Figure:
    """A station's years overlaid, each with the start, peak and end of its season."""
    site = Site(store, station, start, end, release)
    site.require_index()
    index, phenology = site["nmri"], site["phenology"]
    seen = pd.Series(weekly(index["nmri"].values), days_of(index))
    smooth = index["inmri"].to_series().fillna(seen)
    # The axis begins half a year before the peak, so a Californian winter's season is whole.
    peak_month = int(str(smooth.groupby(days_of(index).month).mean().idxmax()))
    first_month = 1 if 5 <= peak_month <= 8 else (peak_month + 5) % 12 + 1

    def place(days: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """The year in which each day's line begins, and the days since then."""
        years = (days.year - (days.month < first_month)).to_numpy()
        months = (12 * (years - 1970) + first_month - 1).astype("datetime64[M]")
        return years, (days.to_numpy() - months) / np.timedelta64(1, "D")

    figure = style.new_figure(f"{site.title}: seasons", site.simulated, (10, 5))
    (panel,) = style.stacked_panels(figure, 1)
    years, offsets = place(days_of(index))
    shown = np.unique(years[seen.notna()]).tolist()
    are_few = len(shown) <= _PALETTE_YEARS
    ramp = colormaps[style.SEQUENTIAL]
    colours = dict(
        zip(
            shown, style.PALETTE if are_few else ramp(np.linspace(0, 0.9, len(shown))), strict=False
        )
    )
    for year, colour in colours.items():
        own, label = years == year, f"{year}" + f"–{(year + 1) % 100:02}" * (first_month > 1)
        panel.plot(offsets[own], smooth[own], ":", color=colour, linewidth=0.8)
        panel.plot(offsets[own], smooth.where(seen.notna())[own], color=colour, lw=1.3, label=label)
    handles = [*panel.get_legend_handles_labels()[0]]
    for name, marker in _MARKS:
        marked = pd.DatetimeIndex(phenology[f"season_{name}"].values).intersection(days_of(index))
        for day, year, offset in zip(marked, *place(marked), strict=True):
            colour = colours.get(year, style.GREY)
            panel.plot(offset, smooth[day], marker, color=colour, mec="black", ms=7, zorder=3)
        if marked.size:
            handles.append(Line2D([], [], ls="", marker=marker, c="white", mec="black", label=name))
    handles.append(Line2D([], [], linestyle=":", color=style.GREY, label="interpolated"))
    months = pd.date_range(f"2001-{first_month}-01", periods=12, freq="MS")
    panel.set_xticks((months - months[0]).days, months.strftime("%b"))
    panel.set(xlim=(0, 366), ylabel="NMRI, smoothed (no unit)")
    panel.legend(
        handles=handles,
        ncols=1 + len(handles) // 20,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    return figure

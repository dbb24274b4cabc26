"""Figures of satellite clocks. Rows are those that `nmri clocks` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from nmri.clocks.constellation import Constellation
from nmri.clocks.kalman import STATES, Prediction
from nmri.clocks.orbits import SYSTEMS, orbit_period
from nmri.clocks.scoring import two_sigma
from nmri.clocks.series import HOUR, NANOSECOND
from nmri.core.arrays import Floats
from nmri.plots import style
from nmri.plots.style import PALETTE, Figure, legend_above, new_figure, plain, stacked_panels, tidy

Rows = Sequence[Mapping[str, Any]]
_MARKERS = "os^vDP"
_FEATURED = ("linear-2h", "quadratic-2h", "linear+1p-2h", "linear+2p-2h", "linear+2p-6h")
_TERMS = {1: "once per orbit", 2: "twice per orbit"}


def broadcast(rows: Rows, means: Rows, simulated: bool) -> Figure:
    """After figures 3.11 and 3.13 of Pratt (2015)."""
    figure = new_figure("Broadcast representations of the clocks", simulated, (10, 8))
    by_size, by_clock = figure.subplots(2)
    mean = pd.DataFrame(means).sort_values("parameters_per_day")
    shapes = mean["model"].str.rpartition("-")[0]
    colours = dict(zip(sorted(set(shapes)), PALETTE, strict=False))
    for shape, own in mean.groupby(shapes):
        sizes, rms = own["parameters_per_day"], own["rms_ps"]
        by_size.plot(sizes, rms, ".-", color=colours[str(shape)], linewidth=1, label=shape)
    for _, today in mean[mean["model"] == "linear-2h"].iterrows():
        ring = {"s": 200, "facecolor": "none", "edgecolor": style.BLACK, "label": "linear-2h"}
        by_size.scatter(today["parameters_per_day"], today["rms_ps"], **ring)
    by_size.set(xscale="log", xlabel="Parameters a day", ylabel="Mean RMS (ps)")
    by_size.xaxis.set_major_formatter(LogFormatter())
    by_size.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(3, 0.4)))

    table = pd.DataFrame(rows).pivot(index="satellite", columns="model", values="rms_ps")
    featured = [model for model in _FEATURED if model in table]
    for index, model in enumerate(table if table.shape[1] <= 6 else featured or table.columns[:6]):
        # The colour is the shape's in the upper panel.
        look = _look(index) | {"color": colours.get(str(model).rpartition("-")[0], style.BLACK)}
        by_clock.plot(table[model].to_numpy(float), **look, linestyle="", label=model)
    by_clock.set_ylabel("RMS (ps)")
    _clock_axis(by_clock, list(table.index))
    if mean["rms_ps"].max() > 0:  # a reference clock is all zeros
        by_clock.set_yscale("log")
        by_clock.yaxis.set_major_formatter(LogFormatter())
        by_clock.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.4)))
    for panel in (by_size, by_clock):
        tidy(panel)
        legend_above(panel)
    return figure


def periodic(rows: Rows, simulated: bool) -> Figure:
    """After figures 3.1 to 3.4."""
    figure = new_figure("Periodic terms, with 1σ", simulated, (10, 6))
    amplitude, phase = stacked_panels(figure, 2)
    table = pd.DataFrame(rows)
    for index, (cycles, label) in enumerate(_TERMS.items()):
        own = table[table["per_orbit"] == cycles]
        place = np.arange(len(own)) + 0.3 * index - 0.15
        look: dict[str, Any] = _look(index) | {"linestyle": "", "elinewidth": 1, "label": label}
        amplitude.errorbar(place, own["amplitude_ps"], own["amplitude_sigma_ps"], **look)
        phase.errorbar(place, own["phase_deg"], own["phase_sigma_deg"], **look)
    amplitude.set(ylabel="Amplitude (ps)", ylim=(0, None))
    epoch = rows[0]["epoch"][:10]
    phase.set(ylabel=f"Phase on {epoch}, 0 h (°)", ylim=(-190, 190), yticks=range(-180, 181, 90))
    _clock_axis(phase, list(table["satellite"].unique()))
    legend_above(amplitude)
    return figure


def predictions(found: Mapping[str, Sequence[Prediction]], simulated: bool) -> Figure:
    """After figure C.1: the first clock's last prediction, and the RMS of all."""
    figure = new_figure("Errors of the filters' predictions", simulated, (10, 7))
    example, overall = stacked_panels(figure, 2)
    name, own = next(iter(found.items()))
    for index, states in enumerate(STATES):
        look: dict[str, Any] = {"color": PALETTE[index], "label": f"{states} states"}
        last = [each for each in own if each.states == states][-1]
        hours = (last.time - last.start) / HOUR
        example.plot(hours, last.error / NANOSECOND, linewidth=1, **look)
        if states == STATES[-1]:
            sigma = last.sigma / NANOSECOND
            label = f"±1σ of {states} states"
            example.fill_between(hours, -sigma, sigma, color=style.LIGHT_GREY, label=label)
        every = [each for some in found.values() for each in some if each.states == states]
        ahead = np.concatenate([each.time - each.start for each in every]) / HOUR
        squares = pd.Series(np.concatenate([each.error for each in every]) ** 2)
        rms = squares.groupby(ahead // 0.25 * 0.25 + 0.125).mean() ** 0.5
        overall.plot(rms / NANOSECOND, **look)
    example.set_ylabel(f"Error of {plain(name)}'s last prediction (ns)")
    overall.set(xlabel="Time ahead (h)", ylabel="RMS of all predictions (ns)", ylim=(0, None))
    legend_above(example)
    return figure


def stability(rows: Rows, simulated: bool) -> Figure:
    """A colour for each clock, or for each system if there are many."""
    figure = new_figure("Stability of the clocks", simulated, (10, 7))
    labels = {
        "adev": "Allan deviation (s/s)",
        "oadev": "Overlapping Allan deviation (s/s)",
        "mdev": "Modified Allan deviation (s/s)",
        "tdev_ps": "Time deviation (ps)",
    }
    table = pd.DataFrame(rows).sort_values("tau_s")
    groups = {name: name for name in sorted(table["satellite"].unique())}
    if len(groups) > len(PALETTE):
        groups = {name: SYSTEMS[name[0]] if orbit_period(name) else "other" for name in groups}
    order = list(dict.fromkeys(groups.values()))
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for panel, (column, label) in zip(panels, labels.items(), strict=True):
        tidy(panel)
        lines = {}
        for name, group in groups.items():
            own = table[table["satellite"] == name]
            look = _look(order.index(group)) | {"markersize": 2, "linewidth": 0.7}
            values = own[column].to_numpy(float)
            (lines[group],) = panel.plot(own["tau_s"], values, label=plain(group), **look)
        positive = (table[column].astype(float) > 0).any()  # a reference clock is all zeros
        panel.set(xscale="log", yscale="log" if positive else "linear", ylabel=label)
    for panel in panels[2:]:
        panel.set_xlabel("Averaging time τ (s)")
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=8, frameon=False)
    return figure


def constellation(estimate: Constellation, errors: Mapping[str, Floats], simulated: bool) -> Figure:
    """After figures 4.5 to 4.10. `errors` [ns] may hold "bias" and "adjustment"."""
    figure = new_figure("The constellation's clocks", simulated, (10, 8 if errors else 5))
    grid = figure.add_gridspec(1 + bool(errors), max(1, len(errors)))
    panel = figure.add_subplot(grid[0, :])
    tidy(panel)
    hours, bias = (estimate.time_s - estimate.time_s[0]) / HOUR, estimate.bias_ns / 1000
    others = panel.plot(hours, bias, color=style.LIGHT_GREY, linewidth=0.6, rasterized=True)
    others[0].set_label("the others")
    ranked = np.argsort(np.nan_to_num(np.abs(bias)).max(axis=0))
    for index, clock in enumerate(dict.fromkeys([ranked[ranked.size // 2], ranked[-1]])):
        name = estimate.satellites[clock]
        panel.plot(hours, bias[:, clock], color=PALETTE[index], linewidth=1.2, label=plain(name))
        resets = [e.time_s for e in estimate.events if (e.kind, e.satellite) == ("reset", name)]
        at = np.searchsorted(estimate.time_s, resets)
        label = f"resets of {plain(name)}"
        panel.plot(hours[at], bias[at, clock], **_look(index), linestyle="", label=label)
    panel.set(xlabel="Time since the first measurement (h)", ylabel="Estimated bias (µs)")
    legend_above(panel)
    for index, (name, values) in enumerate(errors.items()):
        panel = figure.add_subplot(grid[1, index])
        tidy(panel)
        panel.hist(values[np.isfinite(values)], bins=40, color=style.BLUE)
        if np.isfinite(limit := two_sigma(values)):
            panel.axvline(-limit, color=style.BLACK, linestyle="--", label=f"2σ: {limit:.0f} ns")
            panel.axvline(limit, color=style.BLACK, linestyle="--")
        panel.set(xlabel=f"Error of the estimated {name} (ns)", ylabel="Count")
        legend_above(panel)
    return figure


def _look(index: int) -> dict[str, Any]:
    return {"color": PALETTE[index % 8], "marker": _MARKERS[index % 6], "markersize": 4}


def _clock_axis(panel: Axes, names: list[str]) -> None:
    size = "small" if len(names) <= 50 else "xx-small"
    panel.set_xticks(range(len(names)), map(plain, names), rotation=90, fontsize=size)
    panel.set_xlim(-0.7, len(names) - 0.3)

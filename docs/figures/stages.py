"""Draws the figures of docs/method.md from one SIMULATED station: `make figures`."""

from datetime import date
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nmri.core.geodesy import Position
from nmri.plots.style import BLUE, GREEN, ORANGE, SKY, VERMILION
from nmri.simulate import daily
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import Flag
from nmri.vegetation.series import YEAR
from nmri.vegetation.settings import IndexSettings

GREY, RED = "#999999", VERMILION

site = daily.Site(
    "SIMU",
    Position(40, -105, 0),
    daily.PRAIRIE,
    ageing=0.015,
    per_degree=0.0006,
    swaps=((date(2021, 10, 5), 1.12), (date(2024, 4, 20), 0.86)),
    outages=((date(2020, 8, 1), date(2020, 9, 10)),),
)
truth = daily.simulate(site, date(2019, 1, 1), date(2024, 11, 30), seed=3)
dates, mp1rms = truth.dates, truth.mp1rms.copy()
mp1rms[[260, 1300, 1700]] *= 1.1, 1.08, 0.9
environment = Environment.of(dates.size, **truth.environment)
index = derive_index(History(dates, mp1rms, environment), IndexSettings(algorithm="v2"))
days, kept = index.days, ~np.isnan(index.days.nmri)


def panel(title, unit):
    axes = Figure(figsize=(9, 2.7), layout="constrained").subplots()
    axes.set_title(f"{title} (SIMULATED station)", loc="left", fontsize=10)
    axes.set_ylabel(unit)
    return axes


def dots(axes, values, where, colour, label, marker="."):
    axes.plot(dates[where], values[where], marker, color=colour, markersize=3, label=label)


def save(axes, name):
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2, fontsize=9)
    axes.figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=90)


def has(flags):
    return days.flags & flags > 0


axes = panel("Snow", "MP1rms (m)")
dots(axes, mp1rms, ~has(Flag.SNOW), GREY, "snow-free")
dots(axes, mp1rms, has(Flag.SNOW), SKY, "snow")
save(axes, "snow")

axes = panel("Segments, found with no log", "MP1rms (m)")
dots(axes, mp1rms, ~has(Flag.SNOW), GREY, "snow-free")
for segment in index.segments[1:]:
    axes.axvline(segment.start, color=RED, label=f"step {segment.step:+.3f} m")
save(axes, "segments")

axes = panel("Melt, rain and spikes", "MP1rms (m)")
dots(axes, mp1rms, kept, GREY, "kept")
dots(axes, mp1rms, has(Flag.MELT), GREEN, "melt", "s")
dots(axes, mp1rms, has(Flag.RAIN), BLUE, "rain", "v")
dots(axes, mp1rms, has(Flag.SPIKE | Flag.OUTLIER), RED, "spike, outlier", "D")
save(axes, "outliers")

axes = panel("Trend and bare ground", "MP1rms (m)")
dots(axes, mp1rms, kept, GREY, "kept")
for number, segment in enumerate(index.segments, 1):
    ends = np.array([segment.start, segment.end])
    level = segment.mp1rms_max + segment.trend * (ends - segment.trend_origin).astype(float) / YEAR
    axes.plot(ends, level, "--" if segment.provisional else "-", color=RED, label=f"max {number}")
save(axes, "trend")

axes = panel("The index", "NMRI")
band = days.nmri - 2 * days.nmri_uncertainty, days.nmri + 2 * days.nmri_uncertainty
axes.vlines(dates, *band, color="#DDDDDD", linewidth=0.5, label="± 2σ")
dots(axes, days.nmri, kept, GREY, "nmri")
dots(axes, days.nmri, has(Flag.VEGETATED), GREEN, "vegetated")
dots(axes, days.nmri, has(Flag.PROVISIONAL), ORANGE, "provisional")
axes.plot(dates, truth.true_nmri, color="black", linewidth=1, label="truth")
save(axes, "index")

axes = panel("iNMRI and tNMRI", "NMRI")
dots(axes, days.tnmri, kept, ORANGE, "tnmri")
axes.plot(dates, days.inmri, color=BLUE, linewidth=1, label="inmri")
axes.plot(dates, truth.true_nmri, color="black", linewidth=1, label="truth")
save(axes, "variants")

axes = panel("Seasons", "NMRI")
axes.plot(dates, days.inmri, color=GREY, linewidth=1, label="inmri")
for name, colour, marker in (("start", GREEN, "^"), ("peak", BLUE, "o"), ("end", RED, "v")):
    marks = np.isin(dates, [getattr(season, f"season_{name}") for season in index.seasons])
    axes.plot(dates[marks], days.inmri[marks], marker, color=colour, markersize=5, label=name)
save(axes, "seasons")

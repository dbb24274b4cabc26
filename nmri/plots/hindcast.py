"""The index as it was first given, against its final values."""

from nmri.plots import style
from nmri.vegetation.hindcast import NEWEST_DAYS, Hindcast


def plot_hindcast(replayed: Hindcast, name: str, simulated: bool) -> style.Figure:
    figure = style.new_figure(f"{name}: first and final values", simulated, (10, 6))
    upper, lower = style.stacked_panels(figure, 2)
    dates, error = replayed.dates, replayed.first_uncertainty
    upper.plot(dates, replayed.final, "o", color=style.GREY, ms=1.6, label="final")
    upper.plot(dates, replayed.first, "o", color=style.ORANGE, ms=1.6, label="as first given")
    upper.set_ylabel("NMRI")
    lower.vlines(dates, -2 * error, 2 * error, color=style.LIGHT_GREY, label="± 2σ as first given")
    lower.axhline(0, color=style.GREY, linewidth=0.6)
    label = f"mean of the newest {NEWEST_DAYS} days"
    lower.plot(replayed.replays, replayed.shifts, "o", color=style.VERMILION, ms=3, label=label)
    reach = max(2 * float(abs(replayed.shifts).max()), 0.03)  # a few wide bars must not set it
    lower.set_ylim(-reach, reach)
    lower.set_ylabel("First less final")
    style.legend_above(upper, markerscale=2.5)
    style.legend_above(lower)
    style.date_axis(lower)
    return figure

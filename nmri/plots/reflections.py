"""Figures of reflector heights, snow and soil."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from nmri.core.arrays import Floats
from nmri.errors import NmriError
from nmri.plots import style
from nmri.plots.inputs import Day, Store, as_code, period
from nmri.plots.style import Figure
from nmri.reflectometry.result import EXPERIMENTAL, GroundFlag, SoilState
from nmri.store.release.reading import Reader

if TYPE_CHECKING:
    from nmri.reflectometry.arcs import Arc
    from nmri.reflectometry.forward import Multipath

SIGNALS = {"L1": (style.BLUE, "o"), "L2": (style.ORANGE, "s"), "L5": (style.GREEN, "^")}
Series = Mapping[str, Any]


def ground(
    store: Store,
    station: str,
    *,
    start: Day | None = None,
    end: Day | None = None,
    release: str | None = None,
) -> Figure:
    """A station's reflector height, snow and soil, as far as the store has them."""
    reader = Reader(store, release)
    chosen = {"station": reader.codes([as_code(station)])[0], "time": period(start, end)}
    own = reader.dataset("ground").sel(chosen)
    series = {str(name): variable.values for name, variable in own.variables.items()}
    series["soil_temperature"] = (
        reader.dataset("environment")["soil_temperature"].sel(chosen).values
    )
    return draw_ground(series, str(chosen["station"]), bool(own["simulated"]))


def draw_ground(series: Series, name: str, simulated: bool) -> Figure:
    """`series` has the variables of the dataset `ground`, `time` and `soil_temperature`."""
    drawers = [
        draw
        for draw, variable in (
            (_heights, "reflector_height"),
            (_snow, "gps_snow_depth"),
            (_swe, "gps_swe"),
            (_amplitudes, "snr_amplitude_l1"),
            (_adsnr, "adsnr_20"),
            (_soil, "soil_state_confidence"),
        )
        if not np.isnan(series[variable]).all()
    ]
    if not drawers:
        raise NmriError(f"{name} has no reflector height on these dates")
    figure = style.new_figure(f"{name}: the ground", simulated, (10, 1 + 1.8 * len(drawers)))
    for draw, panel in zip(drawers, style.stacked_panels(figure, len(drawers)), strict=True):
        draw(panel, series["time"], series)
        style.legend_above(panel, markerscale=2)
        style.date_axis(panel)
    if _swe in drawers or _soil in drawers:
        figure.supxlabel(
            f"SWE and the soil's state. {EXPERIMENTAL}", x=0.01, ha="left", size="small"
        )
    return figure


def _heights(panel: Axes, days: Any, series: Series) -> None:
    panel.plot(days, series["reflector_height"], "o", color=style.BLACK, ms=1.8, label="daily")
    if not np.isnan(series["snow_free_height"]).all():
        panel.plot(days, series["snow_free_height"], color=style.VERMILION, label="snow-free")
    panel.invert_yaxis()  # so that the surface rises with the snow
    panel.set_ylabel("Reflector height (m)")


def _snow(panel: Axes, days: Any, series: Series) -> None:
    depth, error = series["gps_snow_depth"], 2 * series["gps_snow_depth_uncertainty"]
    panel.vlines(days, depth - error, depth + error, color=style.LIGHT_GREY, label="± 2σ")
    panel.plot(days, depth, "o", color=style.BLUE, markersize=1.8, label="from the height")
    panel.set_ylabel("Snow depth (m)")


def _swe(panel: Axes, days: Any, series: Series) -> None:
    in_doubt = series["ground_flags"] & GroundFlag.SWE_NOT_SEPARABLE > 0
    swe, error = series["gps_swe"], 2 * series["gps_swe_uncertainty"]
    good = days[~in_doubt], swe[~in_doubt], error[~in_doubt]
    panel.errorbar(*good, fmt="o", color=style.BLUE, ms=2, lw=0.5, label="fit, ± 2σ")
    panel.plot(days[in_doubt], swe[in_doubt], "x", color=style.GREY, ms=3, label="not separable")
    panel.set_ylabel("SWE (mm)")


def _amplitudes(panel: Axes, days: Any, series: Series) -> None:
    for signal, (colour, marker) in SIGNALS.items():
        if not np.isnan(values := series[f"snr_amplitude_{signal.lower()}"]).all():
            panel.plot(days, values, marker, color=colour, markersize=2, label=signal)
    panel.set_ylabel("SNR amplitude (V/V)")


def _adsnr(panel: Axes, days: Any, series: Series) -> None:
    panel.plot(days, series["adsnr_20"], "o", color=style.BLACK, markersize=2, label="L2 at 20°")
    panel.set_ylabel("ADSNR (V/V)")


def _soil(panel: Axes, days: Any, series: Series) -> None:
    for state, colour in ((SoilState.THAWED, style.ORANGE), (SoilState.FROZEN, style.SKY)):
        own = series["soil_state"] == state
        confidence = series["soil_state_confidence"][own]
        if own.any():
            panel.bar(
                days[own],
                confidence,
                np.timedelta64(1, "D"),
                color=colour,
                label=state.name.lower(),
            )
    panel.set(ylabel="Soil's state, confidence", ylim=(0, 1))
    if not np.isnan(series["soil_temperature"]).all():
        warmth = panel.twinx()
        warmth.plot(days, series["soil_temperature"], color=style.BLACK, linewidth=1)
        warmth.axhline(0, color=style.BLACK, linewidth=0.5, linestyle=":")
        warmth.set_ylabel("Soil temperature (°C)")
        panel.plot([], [], color=style.BLACK, linewidth=1, label="soil temperature")


def plot_arcs(arcs: Sequence["Arc"], *, name: str = "", simulated: bool = False) -> Figure:
    """The height and amplitude of each arc against its azimuth, for choosing which to use."""
    figure = style.new_figure(f"{name}: reflector heights".lstrip(": "), simulated, (10, 6))
    panels = style.stacked_panels(figure, 2)
    groups = {"rejected": ("#AAAAAA", "x"), **SIGNALS}
    for label, (colour, marker) in groups.items():
        own = [arc for arc in arcs if label == ("rejected" if arc.rejection else arc.signal)]
        for panel, quantity in zip(panels, ("height", "amplitude"), strict=True):
            points = [arc.azimuth for arc in own], [getattr(arc, quantity) for arc in own]
            panel.plot(*points, marker, color=colour, markersize=4, label=label * bool(own))
    panels[0].set_ylabel("Reflector height (m)")
    panels[0].invert_yaxis()
    panels[1].set(ylabel="Amplitude (V/V)", xlabel="Azimuth (°)", xlim=(0, 360))
    panels[1].set_xticks(range(0, 361, 30))
    style.legend_above(panels[0])
    return figure


def plot_forward(elevation: Floats, models: Mapping[str, "Multipath"]) -> Figure:
    figure = style.new_figure("Multipath by the forward model", True, (10, 7))
    panels = style.stacked_panels(figure, 3)
    for signal, model in models.items():
        curves = model.snr_db, 1000 * model.phase_error, model.code_error
        for panel, curve in zip(panels, curves, strict=True):
            panel.plot(elevation, curve, color=SIGNALS[signal][0], linewidth=0.9, label=signal)
    for panel, label in zip(
        panels, ("SNR (dB-Hz)", "Phase error (mm)", "Code error (m)"), strict=True
    ):
        panel.set_ylabel(label)
    panels[-1].set_xlabel("Elevation (°)")
    style.legend_above(panels[0])
    return figure

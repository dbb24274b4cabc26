"""Figures of reflector heights, snow and soil."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nmri.core.arrays import Bools, Floats
from nmri.core.systems import SYSTEM_NAMES
from nmri.errors import NmriError
from nmri.plots import style
from nmri.plots.frame import Frame, Where
from nmri.plots.inputs import Code, Day, Network, Site, Store, as_list
from nmri.reflectometry.moisture_result import NO_PROBES, MoistureFlag
from nmri.reflectometry.result import EXPERIMENTAL, GroundFlag, SoilState
from nmri.store.schema import RELEASE

if TYPE_CHECKING:
    from nmri.reflectometry.arcs import Arc
    from nmri.reflectometry.forward import Multipath

SIGNALS = {"L1": (style.BLUE, "o"), "L2": (style.ORANGE, "s"), "L5": (style.GREEN, "^")}
_OTHER_SYSTEMS = {
    "GLONASS": (style.PURPLE, "v"),
    "Galileo": (style.SKY, "D"),
    "BeiDou": (style.BLACK, "P"),
}
Series = Mapping[str, Any]
# Each panel's name, what a note calls it, and the variables of which it needs one.
_PANELS = {
    "height": ("reflector height", ["reflector_height"]),
    "snow": ("snow depth", ["gps_snow_depth"]),
    "swe": ("SWE", ["gps_swe"]),
    "amplitude": ("SNR amplitude", [f"snr_amplitude_{signal.lower()}" for signal in SIGNALS]),
    "adsnr": ("ADSNR", ["adsnr_20"]),
    "soil": ("the soil's state", ["soil_state_confidence"]),
    "moisture": ("soil moisture", ["soil_moisture"]),
}
# The reasons for a day without moisture that are shaded. A day takes the first that applies.
_GAPS = {
    "snow": (MoistureFlag.SNOW, "#D5D0EA"),
    "frozen": (MoistureFlag.FROZEN, "#CFE8F7"),
    "dense plants": (MoistureFlag.DENSE_VEGETATION, "#C9E9DA"),
    "surface moved": (MoistureFlag.SURFACE_MOVED, "#F1E3C8"),
    "other reason": (~MoistureFlag.NO_DATA, "#E6E6E6"),
}
# A panel is nearly empty if its values lie in under this share of so many equal parts of the time.
_LEAST_FILLED, _PARTS = 0.06, 50


def ground(
    store: Store,
    station: Code | None = None,
    *,
    start: Day | None = None,
    end: Day | None = None,
    release: str | None = None,
    panels: str | Iterable[str] | None = None,
    ax: Where = None,
) -> Figure:
    """Plot a station's reflector height, snow, frozen soil and soil moisture, as far as measured.

    A quantity that has values on only a small part of these dates would leave its panel nearly
    empty. It is left out, and the note under the plot gives its dates, so that you can ask for
    those.

    Args:
        store: A Dataset from `nmri.open`, or a store's folder or address.
        station: The station's code, such as "P041". It may be left out if there is only one.
        start: The first day, month or year to draw, such as "2021-06-01", "2021-06" or 2021.
        end: The last day, month or year to draw.
        release: The id of a release, if `store` is an address. The current one if None.
        panels: The panels to draw, however few their values: any of "height", "snow", "swe",
            "amplitude", "adsnr", "soil" and "moisture".
        ax: One matplotlib Axes, whose place the panels share, or a list with one for each panel.
            A new figure is made if it is None.

    Returns:
        The matplotlib Figure. Its `show` displays it, and its `savefig` writes it to a file.

    Raises:
        NmriError: The station is not there, the release has no dataset `ground`, or there is no
            value on these dates.

    Example:
        >>> nmri.plots.ground("nmri-demo/store", "SM05").savefig("snow.png")
    """
    chosen = list(_PANELS if panels is None else dict.fromkeys(as_list(panels)))
    if not chosen or not set(chosen) <= set(_PANELS):
        raise NmriError(
            f"the panels are {', '.join(_PANELS)}, not {', '.join(map(str, chosen)) or 'none'}"
        )
    network = Network(store, release)
    if network.reader and not any(name in network.data for name in _needed(chosen)):
        network.reader.dataset("ground")  # if there is none, this says how to measure it
    what = (
        "reflector height" if panels is None else " or ".join(_PANELS[name][0] for name in chosen)
    )
    site = Site(network, station, start, end, None, _needed(chosen), what)
    names = [variable.name for variable in RELEASE["ground"].variables]
    series: dict[str, Any] = {name: site[name] for name in (*names, "soil_temperature")}
    series |= {name: site.codes(name) for name in ("ground_flags", "moisture_flags")}
    series["time"] = site.days.to_numpy()

    notes: list[str] = []
    if panels is None:
        chosen, notes = _well_filled(series)
    elif empty := [_PANELS[name][0] for name in chosen if not _known(series, name).any()]:
        raise NmriError(f"{site.label} has no value of {' or '.join(empty)} on these dates")
    notes += site.notes(with_reason=False)
    return _draw(series, chosen, site.title, site.simulated, notes, ax)


def draw_ground(series: Series, name: str, simulated: bool) -> Figure:
    """`series` has the variables of the dataset `ground`, `time` and `soil_temperature`."""
    panels = [panel for panel in _PANELS if panel != "moisture" and _known(series, panel).any()]
    if not panels:
        raise NmriError(f"{name} has no reflector height on these dates")
    return _draw(series, panels, name, simulated, [], None)


def draw_moisture(series: Series, name: str, simulated: bool) -> Figure:
    """Draw the moisture above the phase and the amplitude from which it follows."""
    frame, days = Frame(None, (10, 7), [[row] for row in range(3)]), series["time"]
    moisture, phase, amplitude = frame.panels
    _moisture(moisture, days, series)
    phase.plot(days, series["l2c_phase"], "o", color=style.BLACK, markersize=2)
    phase.set_ylabel("Phase above the\ndriest days' (°)")
    amplitude.plot(days, series["l2c_amplitude"], "o", color=style.GREEN, markersize=2)
    amplitude.set_ylabel("Amplitude over\nbare ground's")
    frame.legend(moisture)
    frame.share_dates(frame.panels, days[0], days[-1])
    return frame.finish(f"{name}: soil moisture", simulated, [NO_PROBES])


def _needed(panels: list[str]) -> list[str]:
    return [variable for panel in panels for variable in _PANELS[panel][1]]


def _known(series: Series, panel: str) -> Bools:
    """The days on which a panel has something to show."""
    missing = np.isnan([series[name] for name in _needed([panel])])
    return np.asarray(~missing.all(axis=0), np.bool_)


def _well_filled(series: Series) -> tuple[list[str], list[str]]:
    """Return the panels that are worth their room, and notes on those that have few values."""
    days = series["time"].astype("datetime64[D]")
    parts = np.arange(days.size) * _PARTS // days.size
    known = {panel: own for panel in _PANELS if (own := _known(series, panel)).any()}
    shares = {panel: len(set(parts[own])) / len(set(parts)) for panel, own in known.items()}
    least = min(_LEAST_FILLED, max(shares.values()))
    sparse: dict[str, list[str]] = {}
    for panel, own in known.items():
        if shares[panel] < least:
            sparse.setdefault(f"{days[own][0]} to {days[own][-1]}", []).append(_PANELS[panel][0])
    notes = [
        f"Not drawn, with only a few values from {dates}: {', '.join(words)}."
        for dates, words in sparse.items()
    ]
    return [panel for panel in known if shares[panel] >= least], notes


def _draw(
    series: Series, panels: list[str], name: str, simulated: bool, notes: list[str], ax: Where
) -> Figure:
    in_order = _heights, _snow, _swe, _amplitudes, _adsnr, _soil, _moisture
    drawers = dict(zip(_PANELS, in_order, strict=True))
    frame = Frame(ax, (10, 1.4 + 1.8 * len(panels)), [[row] for row in range(len(panels))])
    days = series["time"]
    for own, panel in zip(panels, frame.panels, strict=True):
        drawers[own](panel, days, series)
        if days.size < 100:
            for line in panel.lines:
                line.set_markersize(4)
        frame.legend(panel)
    frame.share_dates(frame.panels, days[0], days[-1])
    if "moisture" in panels:
        notes = [f"Soil moisture. {NO_PROBES}", *notes]
    if "swe" in panels or "soil" in panels:
        notes = [f"SWE and the soil's state. {EXPERIMENTAL}", *notes]
    return frame.finish(f"{name}: the ground", simulated, notes)


def _heights(panel: Axes, days: Any, series: Series) -> None:
    is_wild = series["ground_flags"] & GroundFlag.WILD_HEIGHT > 0  # it would flatten the others
    heights = np.where(is_wild, np.nan, series["reflector_height"])
    panel.plot(days, heights, "o", color=style.BLACK, ms=1.8, label="daily")
    if is_wild.any():
        edge: dict[str, Any] = {
            "transform": panel.get_xaxis_transform(),
            "color": style.GREY,
            "ms": 3,
        }
        panel.plot(
            days[is_wild], np.full(is_wild.sum(), 0.96), "x", label="wild, not drawn", **edge
        )
    if not np.isnan(series["snow_free_height"]).all():
        panel.plot(days, series["snow_free_height"], color=style.VERMILION, label="snow-free")
    panel.invert_yaxis()  # so that the surface rises with the snow
    panel.set_ylabel("Reflector\nheight (m)")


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
    panel.set_ylabel("SNR amplitude\n(V/V)")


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
    panel.set(ylabel="Confidence in\nthe soil's state", ylim=(0, 1))
    if not np.isnan(series["soil_temperature"]).all():
        warmth = panel.twinx()
        warmth.plot(days, series["soil_temperature"], color=style.BLACK, linewidth=1)
        warmth.axhline(0, color=style.BLACK, linewidth=0.5, linestyle=":")
        warmth.set_ylabel("Soil temperature\n(°C)")
        panel.plot([], [], color=style.BLACK, linewidth=1, label="soil temperature")


def _group_of(arc: "Arc") -> str:
    if arc.rejection:
        return "rejected"
    return arc.signal if arc.system == "G" else SYSTEM_NAMES[arc.system]


def _moisture(panel: Axes, days: Any, series: Series) -> None:
    moisture, error = series["soil_moisture"], series["soil_moisture_uncertainty"]
    flags, is_left = series["moisture_flags"], np.isnan(series["soil_moisture"])
    edges = days.astype("datetime64[h]")[:, None] + np.array([-12, 12], "timedelta64[h]")
    for label, (reasons, colour) in _GAPS.items():
        if (own := is_left & (flags & reasons.value > 0)).any():
            shade: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "color": colour}
            panel.fill_between(
                edges.ravel(), 0, 1, own.repeat(2).tolist(), label=label, lw=0, **shade
            )
            is_left &= ~own
    if not np.isnan(moisture).all():
        low, high = (moisture - error).clip(min=0), moisture + error
        panel.vlines(days, low, high, color="#BBD4E6", label="± 1σ")
    is_provisional = flags & MoistureFlag.PROVISIONAL > 0
    for own, label, colour in (
        (~is_provisional & ~np.isnan(moisture), "daily", style.BLUE),
        (is_provisional, "daily, provisional", style.ORANGE),
    ):
        if own.any():
            panel.plot(days[own], moisture[own], "o", color=colour, markersize=2, label=label)
    segment = np.nan_to_num(series["moisture_segment"])
    known = np.flatnonzero(segment > 0)
    for number, first in enumerate(known[1:][np.diff(segment[known]) > 0]):
        label = "levelled anew" if number == 0 else "_"
        panel.axvline(edges[first, 0], color=style.GREY, linestyle="--", linewidth=0.8, label=label)
    panel.set_ylabel("Soil moisture\n(m³/m³)")
    panel.set_ylim(bottom=0)


def plot_arcs(arcs: Sequence["Arc"], *, name: str = "", simulated: bool = False) -> Figure:
    """The height and amplitude of each arc against its azimuth, for choosing which to use."""
    figure = style.new_figure(f"{name}: reflector heights".lstrip(": "), simulated, (10, 6))
    panels = style.stacked_panels(figure, 2)
    groups = {"rejected": ("#AAAAAA", "x"), **SIGNALS, **_OTHER_SYSTEMS}
    for label, (colour, marker) in groups.items():
        own = [arc for arc in arcs if label == _group_of(arc)]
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

"""`nmri moisture`: one station's soil moisture from its files, without a store."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from nmri.cli import given, ground_input, options
from nmri.cli import heights as shared
from nmri.cli.console import say, warn
from nmri.core.locations import explained
from nmri.errors import NmriError

_VALUES = ("soil_moisture", "soil_moisture_uncertainty", "l2c_phase", "l2c_amplitude")
# What a user can do about the days that have these flags.
_ADVICE = {
    "NO_L2C": "the method needs the strength of L2C: S2L, S2S or S2X in RINEX 3, or gnssrefl's "
    "SNR files made from those",
    "NOT_FLAT": "the tracks' heights scatter by more than 0.15 m; `nmri heights --plot` shows "
    "whether one side is flat, and --azimuths chooses it",
    "ANTENNA_HEIGHT": "the method holds for antennas 1 m to 3 m above the ground",
    "SURFACE_MOVED": "that is usually snow or a crop; if it is a new antenna, give its date to "
    "--equipment",
    "FEW_TRACKS": "a track is an arc of L2C that reaches from 7° to 28° of elevation",
}
_CAUTIONS = {
    "PROVISIONAL": "values are provisional: their segment is shorter than a year, so if its soil "
    "never dried out they are too low",
    "NO_WEATHER": "values have no temperature, so light snow or frost may have passed for dry "
    "soil; see --weather",
    "UNDER_PLANTS": "values are corrected for plants by over 0.05 m³/m³, and may be off by more "
    "than their uncertainty",
    "L2C_ASSUMED": "values are from files that do not say whether their L2 is L2C; it is taken "
    "to be",
}


def moisture(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="These are one station's SNR or RINEX files, or gnssrefl's daily phases. A table "
            "of its daily heights beside those phases shows the days with snow.",
        ),
    ],
    out: ground_input.Out,
    weather: ground_input.Weather = None,
    residual_moisture: Annotated[
        float | None,
        typer.Option(
            metavar="M3/M3",
            help="Level the series so that its driest tenth averages this. It is 0.05 unless the "
            "settings give another.",
        ),
    ] = None,
    bare_month: ground_input.BareMonth = None,
    equipment: options.Equipment = None,
    nav: given.Nav = None,
    station: options.FileStation = None,
    stations: given.StationList = None,
    position: given.Place = None,
    refraction: shared.Refraction = None,
    azimuths: shared.Azimuths = None,
    heights: shared.Heights = None,
    plot: options.Picture = None,
) -> None:
    """Compute a station's daily soil moisture from the civil signal L2C.

    The CSV gives it in m³/m³ with its uncertainty, and the reason for each day that has none. It
    has been checked against gnssrefl and on simulations, and never against probes in the soil.
    """
    from nmri.cli.index_output import write_csv
    from nmri.standalone.moisture_series import MoistureCollector

    flags = {"refraction": refraction, "azimuths": azimuths, "heights": heights}
    levels = {"bare_month": bare_month, "residual_moisture": residual_moisture}
    named = ground_input.Named(files, nav, station, stations, position, weather, equipment)
    collector, series, telling = ground_input.read(
        named, [out, plot], flags | levels, "G", MoistureCollector
    )
    simulated = collector.station.simulated
    with explained(NmriError, f"write {out}"):
        write_csv(out, _columns(series), simulated)
    say(_summary(series) + " (SIMULATED)" * simulated)
    if plot:
        from nmri.plots.reflections import draw_moisture
        from nmri.plots.style import save

        save(draw_moisture(series, collector.station.code or Path(files[0]).name, simulated), plot)
    telling.end()


def _columns(series: Any) -> dict[str, Sequence[Any]]:
    from nmri.reflectometry.moisture_result import MoistureFlag

    return {
        "date": list(series["time"]),
        **{name: series[name].round(4).tolist() for name in _VALUES},
        "n_l2c_tracks": ["" if count < 0 else count for count in series["n_l2c_tracks"].tolist()],
        "moisture_segment": [number or "" for number in series["moisture_segment"].tolist()],
        "flags": [MoistureFlag(flags) for flags in series["moisture_flags"].tolist()],
    }


def _summary(series: Any) -> str:
    """Warn of the days without a value and of the cautions, and return the result's line."""
    import numpy as np

    from nmri.reflectometry.moisture_result import MoistureFlag
    from nmri.reflectometry.moisture_words import REASONS, gaps_by_reason

    flags, values = series["moisture_flags"], series["soil_moisture"]
    for reason, count in gaps_by_reason(flags).items():
        advice = f"; {_ADVICE[reason.name]}" if reason.name in _ADVICE else ""
        warn(f"no value on {count:,} {'day' if count == 1 else 'days'} {REASONS[reason]}{advice}")
    for name, caution in _CAUTIONS.items():
        if flagged := np.count_nonzero(flags & MoistureFlag[name]):
            warn(f"{flagged:,} {caution}")
    known, measured = values[~np.isnan(values)], np.count_nonzero(flags != MoistureFlag.NO_DATA)
    if not known.size:
        return f"No soil moisture; days measured: {measured:,}"
    line = (
        f"Soil moisture on {known.size:,} of {measured:,} measured days, "
        f"from {known.min():.2f} to {known.max():.2f} m³/m³"
    )
    segments = series["moisture_segment"].max()
    return f"{line}, levelled in {segments} segments" if segments > 1 else line

"""`nmri snow` and `nmri soil`: one station's series from its files, without a store."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from nmri.cli import given, ground_input, options
from nmri.cli import heights as shared
from nmri.cli.console import say, warn
from nmri.core.locations import explained
from nmri.errors import NmriError

_SNOW = (
    *("reflector_height", "n_arcs", "snow_free_height"),
    *("gps_snow_depth", "gps_snow_depth_uncertainty"),
)
_SOIL = (
    *("soil_state", "soil_state_confidence", "adsnr_10", "adsnr_15", "adsnr_20"),
    *("adsnr_soil_correlation", "snr_amplitude_l1", "snr_amplitude_l2", "gps_snow_depth"),
)


def _command(columns: Sequence[str]) -> Any:
    def command(
        files: Annotated[
            list[str],
            typer.Argument(
                metavar="FILE",
                help="These are one station's SNR or RINEX files, or tables of its daily heights.",
            ),
        ],
        out: ground_input.Out,
        weather: ground_input.Weather = None,
        bare_month: ground_input.BareMonth = None,
        equipment: options.Equipment = None,
        nav: given.Nav = None,
        station: options.FileStation = None,
        stations: given.StationList = None,
        position: given.Place = None,
        refraction: shared.Refraction = None,
        azimuths: shared.Azimuths = None,
        elevations: shared.Elevations = None,
        heights: shared.Heights = None,
        systems: options.Systems = None,
        plot: options.Picture = None,
    ) -> None:
        from nmri.cli.index_output import write_csv
        from nmri.standalone.ground_series import Collector

        limits = {"azimuths": azimuths, "elevations": elevations, "heights": heights}
        flags = {"refraction": refraction, "bare_month": bare_month, **limits}
        named = ground_input.Named(files, nav, station, stations, position, weather, equipment)
        collector, series, telling = ground_input.read(
            named, [out, plot], flags, systems, Collector
        )
        with explained(NmriError, f"write {out}"):
            write_csv(out, _columns(series, columns), collector.station.simulated)
        for line in (_snow_summary if columns is _SNOW else _soil_summary)(series):
            say(line + " (SIMULATED)" * collector.station.simulated)
        if plot:
            from nmri.plots.reflections import draw_ground
            from nmri.plots.style import save

            name = collector.station.code or Path(files[0]).name
            save(draw_ground(series, name, collector.station.simulated), plot)
        telling.end()

    return command


def _columns(series: Any, names: Sequence[str]) -> dict[str, Sequence[Any]]:
    from nmri.reflectometry.result import GroundFlag, SoilState

    columns = {"date": list(series["time"].astype("datetime64[D]"))}
    columns |= {name: series[name].tolist() for name in names}
    columns["flags"] = [GroundFlag(flags) for flags in series["ground_flags"].tolist()]
    if "soil_state" in columns:
        columns["soil_state"] = list(map(SoilState, columns["soil_state"]))
    if "n_arcs" in columns:
        columns["n_arcs"] = ["" if count < 0 else count for count in columns["n_arcs"]]
    return dict(columns)


def _snow_summary(series: Any) -> list[str]:
    import numpy as np

    from nmri.reflectometry.result import GroundFlag

    for flag, advice in {
        GroundFlag.UNLIKE_SNOW: "are raised as if by plants, and have no depth; if that is snow, "
        "give --weather, or --position in the far north",
        GroundFlag.WILD_HEIGHT: "have a height that jumps away and back as snow cannot, and have "
        "no depth",
        GroundFlag.BARE_HEIGHT_IN_DOUBT: "are of years in which the surface fell below the "
        "snow-free one; choose another --bare-month (3 in the south), or give --equipment",
    }.items():
        if flagged := np.count_nonzero(series["ground_flags"] & flag):
            warn(f"{flagged:,} days {advice}")
    depth, count = series["gps_snow_depth"], np.count_nonzero(~np.isnan(series["reflector_height"]))
    if np.isnan(depth).all():
        warn("no snow depth: it takes five days in --bare-month, or five warm ones in --weather")
        return [f"Heights on {count:,} days"]
    day = int(np.nanargmax(depth))
    return [
        f"Heights on {count:,} days; the most snow is {depth[day]:.2f} m, on {series['time'][day]}"
    ]


def _soil_summary(series: Any) -> list[str]:
    import numpy as np

    from nmri.reflectometry.result import EXPERIMENTAL, SoilState

    warn(EXPERIMENTAL)
    counts = [
        f"{np.count_nonzero(series['soil_state'] == s):,} {s.name.lower()}" for s in SoilState
    ]
    lines = [f"Days: {', '.join(counts)}"]
    if not np.isnan(agreement := series["soil_state_agreement"]):
        lines.append(
            f"The soil temperature agrees on {agreement:.0%} of the days cold enough to ask"
        )
    return lines


snow, soil = _command(_SNOW), _command(_SOIL)
snow.__doc__ = "Compute a station's daily snow depth and its uncertainty."
soil.__doc__ = """Tell on which days a station's soil is frozen (experimental).

It also gives ADSNR, the average detrended signal-to-noise ratio. The frozen state has not been
checked against real data.
"""

"""`nmri heights`, and the options that the other commands on SNR share."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nmri.cli import given, options
from nmri.cli.console import say, warn
from nmri.core.systems import SYSTEM_NAMES

if TYPE_CHECKING:
    from nmri.reflectometry.arcs import Arc
    from nmri.reflectometry.settings import GroundSettings
    from nmri.standalone.given_files import GivenFiles
    from nmri.standalone.snr_files import SnrDay

SnrFiles = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE",
        help="These are SNR files from gnssrefl, RINEX files with their orbits, or folders of "
        "either.",
    ),
]
Refraction = Annotated[
    bool | None,
    typer.Option(
        "--refraction/--no-refraction",
        help="Correct the elevations for the bending of the signal. This is on unless the "
        "settings turn it off.",
    ),
]
Azimuths = Annotated[
    str | None,
    typer.Option(
        metavar="FROM,TO,...",
        help="Use only these ranges of directions, in degrees clockwise from north. For "
        "example, 90,180,300,60 is two ranges.",
    ),
]
Elevations = Annotated[
    str | None,
    typer.Option(
        metavar="LOW,HIGH",
        help="Use the part of each arc between these elevations. They are 5,25 degrees unless "
        "the settings give others.",
    ),
]
Heights = Annotated[
    str | None,
    typer.Option(
        metavar="LOW,HIGH",
        help="Search for the reflector between these heights. They are 0.5,8 metres unless the "
        "settings give others.",
    ),
]

_ARC_COLUMNS = {
    "satellite": "d",
    "signal": "",
    "direction": "",
    "hour": ".2f",
    "azimuth": ".1f",
    "height": ".3f",
    "amplitude": ".2f",
    "phase": ".0f",
    "peak_to_noise": ".2f",
}
_DAY_COLUMNS = {
    "height": ".3f",
    "scatter": ".3f",
    "arcs": "d",
    **{f"amplitude_{signal}": ".2f" for signal in ("l1", "l2", "l5")},
}


def ground_settings(**flags: Any) -> "GroundSettings":
    from nmri.settings import load_settings

    return load_settings(ground=flags).ground


def chosen_systems(systems: str | None) -> str:
    """Return the letters of `--systems`, or else those of the settings."""
    from nmri.settings import load_settings

    return load_settings(measure={"systems": systems}).measure.systems


def read_days(found: "GivenFiles", telling: given.Telling) -> Iterator["SnrDay"]:
    from nmri.standalone.snr_files import snr_days

    for day in snr_days(found, telling.notes):
        telling.tell()
        yield day
    telling.tell()


def as_json(record: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        return (
            (round(value, 5) if math.isfinite(value) else None)
            if isinstance(value, float)
            else value
        )

    return json.dumps({name: plain(value) for name, value in record.items()})


def heights(
    files: SnrFiles,
    nav: given.Nav = None,
    station: options.FileStation = None,
    stations: given.StationList = None,
    position: given.Place = None,
    refraction: Refraction = None,
    azimuths: Azimuths = None,
    elevations: Elevations = None,
    heights: Heights = None,
    systems: options.Systems = None,
    rejected: Annotated[
        bool,
        typer.Option(
            "--rejected", help="Also show the arcs that fail a check, and name that check."
        ),
    ] = False,
    daily: Annotated[
        bool, typer.Option("--daily", help="Show one line for each day instead of each arc.")
    ] = False,
    plot: options.Picture = None,
    in_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each arc, or for each day.")
    ] = False,
) -> None:
    """Show how far the reflecting surface lies below the antenna.

    It gives this reflector height, with the amplitude and the phase, for each arc and signal of
    a satellite. An arc is the part of a pass in which the satellite rises or sets.
    """
    from nmri.standalone.given_files import GivenFiles
    from nmri.standalone.snr_files import across_midnight

    settings = ground_settings(
        refraction=refraction, azimuths=azimuths, elevations=elevations, heights=heights
    )
    telling, systems = given.Telling(), chosen_systems(systems)
    hints = given.hints(nav, station, stations, position)
    found = GivenFiles(files, hints, telling.notes, systems=systems)
    everything: list[Arc] = []
    output = given.InGivenOrder(files)
    labels, simulated, columns = [], False, _DAY_COLUMNS if daily else _ARC_COLUMNS
    has_told_of_channels = False
    if systems != "G" and not daily:
        columns = {"system": "", **columns}
    for day in across_midnight(read_days(found, telling)):
        file, arcs = day.file, day.arcs(settings)
        everything += arcs if plot else []
        simulated |= day.station.simulated
        labels.append(f"{day.station.code or Path(file).name} {day.day or ''}".strip())
        _warn_if_none(file, arcs, systems)
        if not has_told_of_channels:
            has_told_of_channels = _warn_of_channels(file, arcs)
        shown = (
            [_of_day(arcs)] if daily else [_of_arc(a) for a in arcs if rejected or not a.rejection]
        )
        if in_json:
            known = {
                "file": file,
                "station": day.station.code or None,
                "date": day.day and str(day.day),
            }
            for record in shown:
                output.add(file, as_json(known | record | {"simulated": day.station.simulated}))
            continue
        label = labels[-1] + " (SIMULATED)" * day.station.simulated
        heading = f"{'' if daily else label:{len(label)}}  " + "  ".join(f"{n:>7}" for n in columns)
        if not daily:
            output.add(file, heading)
        elif len(labels) == 1:
            say(heading)
        for record in shown:
            cells = [f"{record[n]:>{max(len(n), 7)}{form}}" for n, form in columns.items()]
            cells = [f"{label * daily:{len(label)}}", *cells, record.get("rejection") or ""]
            output.add(file, "  ".join(cells).replace("nan", "  -").rstrip())
    output.say()
    if plot and labels:
        from nmri.plots.reflections import plot_arcs
        from nmri.plots.style import save

        name = labels[0] + f" to {labels[-1]}" * (len(labels) > 1)
        save(plot_arcs(everything, name=name, simulated=simulated), plot)
    telling.end()


def _warn_if_none(file: str, arcs: Sequence["Arc"], systems: str) -> None:
    from collections import Counter

    from nmri.pipeline.summary import by_cause

    if all(arc.rejection for arc in arcs):
        causes = by_cause(Counter(arc.rejection for arc in arcs))
        names = " or ".join(SYSTEM_NAMES[system] for system in systems)
        warn(f"{file}: no arc is accepted; {causes or f'no {names} signal lies within the limits'}")


def _warn_of_channels(file: str, arcs: Sequence["Arc"]) -> bool:
    """Returns whether there was a warning."""
    lacking = {a.satellite for a in arcs if a.system == "R" and a.channel is None and a.wave.size}
    if lacking:
        warn(
            f"{file}: the channels of {len(lacking)} of GLONASS's satellites are unknown, so their "
            "heights may be off by 0.25%; a navigation file of that day, with --nav, tells them"
        )
    return bool(lacking)


def _of_arc(arc: "Arc") -> dict[str, Any]:
    return {
        "system": arc.system,
        **{name: getattr(arc, name, None) for name in _ARC_COLUMNS},
        "direction": "rising" if arc.rising else "setting",
        "lowest": float(arc.elevation.min()),
        "highest": float(arc.elevation.max()),
        "minutes": arc.minutes,
        "samples": arc.elevation.size,
        "rejection": arc.rejection or None,
        **({"channel": arc.channel} if arc.system == "R" else {}),
    }


def _of_day(arcs: Sequence["Arc"]) -> dict[str, Any]:
    from nmri.reflectometry.daily import daily_amplitude, daily_height

    amplitudes = {f"amplitude_{s.lower()}": daily_amplitude(arcs, s) for s in ("L1", "L2", "L5")}
    return vars(daily_height(arcs)) | amplitudes

"""`nmri mp1`."""

from typing import Annotated

import typer

from nmri.cli import given, options
from nmri.cli.console import say


def mp1(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="These are RINEX observations, teqc reports and orbits, or folders of them.",
        ),
    ],
    nav: given.Nav = None,
    mask: options.Mask = None,
    systems: options.Systems = None,
    join: Annotated[
        bool, typer.Option("--join", help="Join the files that hold pieces of one station's day.")
    ] = False,
    station: options.FileStation = None,
    stations: given.StationList = None,
    position: given.Place = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each file and day.")
    ] = False,
    detail: Annotated[
        bool,
        typer.Option(
            "--detail",
            help="Also show the values by satellite, by azimuth and by elevation.",
        ),
    ] = False,
) -> None:
    """Measure the daily multipath (MP1rms) in GNSS files.

    MP1rms is the root mean square of the code multipath on L1, in metres.
    """
    from nmri.cli import mp1_output
    from nmri.settings import load_settings
    from nmri.standalone.measuring import measure_files

    settings = load_settings(measure={"mask_deg": mask, "systems": systems}).measuring
    telling, hints = given.Telling(), given.hints(nav, station, stations, position)
    results = measure_files(
        files, hints, settings, telling.notes, join=join, asked_mask=mask, on_notes=telling.tell
    )
    for number, (file, result) in enumerate(results):
        if number == 0 and not as_json:
            say(mp1_output.HEADING)
        shown = mp1_output.as_json if as_json else mp1_output.as_text
        say(shown(file, result, detail, settings.systems))
    telling.end()

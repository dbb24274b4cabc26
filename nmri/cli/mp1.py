"""`nmri mp1`."""

from collections import Counter
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from nmri.cli import given, options
from nmri.cli.console import say

if TYPE_CHECKING:
    from nmri.geodesy import Position
    from nmri.records import Measurement

_FULLER_ORBITS = "give fuller orbits, or also those of the day before or after, with --nav"
# A day may have several faults and only one reason, so the advice goes by the words.
_ADVICE = (
    ("orbits lack", _FULLER_ORBITS),
    ("orbits miss", _FULLER_ORBITS),
    ("no GPS orbits", "give that day's navigation file with --nav"),
    ("position", "give --stations a table of station, latitude and longitude, or --position"),
)


def mp1(
    files: Annotated[
        list[str],
        typer.Argument(help="RINEX observations, teqc reports and orbits, or folders of them."),
    ],
    nav: given.Nav = None,
    mask: options.Mask = None,
    join: Annotated[
        bool, typer.Option("--join", help="Join the pieces of each station's day.")
    ] = False,
    station: options.FileStation = None,
    stations: given.StationList = None,
    position: given.Place = None,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON a file.")] = False,
    detail: Annotated[
        bool, typer.Option("--detail", help="Also show each satellite and azimuth sector.")
    ] = False,
) -> None:
    """Show the daily MP1rms of RINEX files or teqc reports."""
    from nmri.cli import mp1_output
    from nmri.pipeline.given_files import GivenFiles
    from nmri.pipeline.measure import measure_day
    from nmri.records import Reason
    from nmri.settings import load_settings

    settings, telling = load_settings(measure={"mask_deg": mask}).measuring, given.Telling()
    found = GivenFiles(files, given.hints(nav, station, stations, position), telling.notes)
    for entry in found.others:
        found.pass_over(entry)
    if not (found.recordings or telling.notes.errors):
        telling.notes.errors.append(found.lack_of("RINEX observations or teqc reports"))

    # The files of one archive belong together, so they are joined in any case.
    by_file = groupby(found.recordings, lambda entry: entry.file.path)
    groups = [found.recordings] if join else [list(entries) for _, entries in by_file]
    has_heading, short_days = as_json, Counter[str]()
    for group in groups:
        for day, recordings in found.days(group):
            file, code = ", ".join(r.file for r in recordings), recordings[0].station.code
            known = found.position_of(code)
            result = measure_day(recordings, day, found.orbits.of(day), settings, known)
            telling.tell(*result.warnings, *(f"{file}: {t}" for t in _remarks(result, mask, known)))
            short_days[f"{code} {day}"] += result.reason is Reason.TOO_SHORT
            if not has_heading:
                say(mp1_output.HEADING)
                has_heading = True
            say((mp1_output.as_json if as_json else mp1_output.as_text)(file, result, detail))
        telling.tell()
    if any(count > 1 for count in short_days.values()):
        telling.tell("some files are pieces of one day; add --join for the day's value")
    telling.end()


def _remarks(result: "Measurement", mask: float | None, known: "Position | None") -> list[str]:
    """Why the day would stay out of the index, with what to do; and flags that had no effect."""
    from nmri.records import SAME_SITE_METRES, Origin, Station

    remarks = []
    if result.detail:
        advice = ""
        if result.origin is Origin.RINEX:
            advice = next((f"; {text}" for words, text in _ADVICE if words in result.detail), "")
        remarks.append(result.detail + advice)
    if mask is not None and result.mask_deg not in (None, mask):
        remarks.append(f"a report keeps the mask it was made with, {result.mask_deg:g}°")
    if (distance := result.station.distance_to(Station("", position=known))) > SAME_SITE_METRES:
        remarks.append(
            f"the list puts {result.station.code} {distance / 1000:.0f} km from the position in "
            "this file, and the observations do not bear that out; keeping the file's"
        )
    return remarks

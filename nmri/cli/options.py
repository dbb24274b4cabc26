"""Options that several commands share, and how their values are read.

Every command spells one station as `--station CODE`, several as `--stations CODES|FILE`, and a
place as `--position LAT,LON[,HEIGHT]`. Earlier spellings still work, but no help shows them.
"""

import math
import re
from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from nmri.core import geodesy
from nmri.core.locations import is_file, read_local
from nmri.core.records import NO_STATION_CODE, is_station_code
from nmri.errors import NmriError
from nmri.formats.dates import parse_date, parse_period
from nmri.sources.declarations import in_words
from nmri.sources.registry import REGISTRY

_POSITION_LIMITS = (
    ("the latitude, which comes first,", -90, 90, "degrees"),
    ("the longitude", -180, 360, "degrees"),
    ("the height", -10_000, 10_000, "m"),
)


def date_of(text: str) -> date:
    try:
        return parse_date(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _edge_of_period(is_end: bool) -> Callable[[str], date]:
    def edge(text: str) -> date:
        try:
            return parse_period(text)[is_end]
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return edge


def check_period(start: date | None, end: date | None) -> None:
    if start and end and start > end:
        raise NmriError(f"--start {start} is after --end {end}")


def check_distinct(inputs: Iterable[str | Path | None], outputs: Iterable[Path | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise NmriError(f"writing {path} would overwrite another file of this command")
        taken.add(path.resolve())


def store_of(store: str | None) -> str:
    """Return the store that the flag names, or else the one in the settings."""
    from nmri.settings import load_settings

    if (store := load_settings(store=store).store) is None:
        raise NmriError("no store: give --store a folder or an s3:// URL")
    return store


def box_of(text: str | None) -> geodesy.Box | None:
    try:
        return None if text is None else geodesy.box_of(*map(float, text.replace(",", " ").split()))
    except (ValueError, TypeError):
        raise NmriError(f"--bbox {text}: a box is west, south, east, north, in degrees") from None


def position_of(text: str) -> geodesy.Position:
    """Read `--position`. A height that is left out is NaN."""
    try:
        numbers = [float(word) for word in words_of([text])]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise NmriError(
            f"--position takes numbers like 39.9495,-105.1943, not {text!r}. They are latitude "
            "and longitude in degrees, and the height in metres may follow"
        )
    for number, (name, low, high, unit) in zip(numbers, _POSITION_LIMITS, strict=False):
        if not low <= number <= high:
            raise NmriError(
                f"--position {text}: {name} is {number:g}, outside {low:,} to {high:,} {unit}"
            )
    latitude, longitude, *height = numbers
    return geodesy.Position(latitude, geodesy.signed_longitude(longitude), *(height or [math.nan]))


def words_of(items: Iterable[str] | None) -> list[str]:
    """Return the names in a flag that may be repeated, and may hold commas or spaces."""
    return re.findall(r"[^,\s]+", " ".join(items or ()))


def one_station(flag: str | None, argument: str | None) -> str:
    """Return the code of `--station`, or the one that is given the earlier way, as an argument."""
    codes = {code.strip().upper() for code in (flag, argument) if code is not None}
    if not codes:
        raise NmriError("name the station with --station, as in --station P041")
    if len(codes) > 1:
        raise NmriError(f"this command takes one station, but got {' and '.join(sorted(codes))}")
    return codes.pop()


def stations_of(stations: list[str] | None, more: list[str] | None) -> list[str]:
    """Return all that follows `--stations`. In `--stations P041 P042`, P042 is an argument."""
    if more and not stations:
        is_code = all(map(is_station_code, words_of(more)))
        advice = f"; to choose stations, write --stations {','.join(more)}" if is_code else ""
        raise NmriError(f"unexpected argument {more[0]!r}{advice}")
    return [*(stations or ()), *(more or ())]


def codes_of(stations: list[str] | None, more: list[str] | None) -> list[str]:
    """Return the codes that `--stations` names or whose lists it names, in capitals."""
    from nmri.formats.station_list import read_station_list

    codes = set()
    for item in stations_of(stations, more):
        for word in [item] if is_file(item) else words_of([item]):
            if is_file(word):
                listed = read_station_list(read_local(word), word)
                codes |= {station.long_code or station.code for station in listed}
            elif is_station_code(word):
                codes.add(word.upper())
            else:
                raise NmriError(f"--stations: {word!r} {NO_STATION_CODE}, and no file")
    if stations and not codes:  # an empty variable in a script must not widen the choice
        raise NmriError("--stations names no station")
    return sorted(codes)


POSITION, STATIONS = "LAT,LON[,HEIGHT]", "CODES|FILE"
STATIONS_HELP = "Give codes, such as P041,P042, or a file that lists them."
POSITION_HELP = "Give degrees north and east, as in 39.9495,-105.1943."

Store = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="Use the store in this folder or at this s3:// address, instead of the one that "
        "the settings name.",
    ),
]
PublicStore = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="Read the store in this folder, or at this s3:// or https:// address, instead of "
        "the one that the settings name.",
    ),
]
Release = Annotated[
    str | None, typer.Option(metavar="ID", help="Read this release instead of the current one.")
]
Picture = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw the figure into this .png, .svg or .pdf file."),
]
Station = Annotated[
    str | None,
    typer.Option("--station", metavar="CODE", help="Use this station of the store, such as P041."),
]
StationArgument = Annotated[str | None, typer.Argument(hidden=True, metavar="CODE")]
ChosenStations = Annotated[
    list[str] | None,
    typer.Option(
        "--stations",
        "--station",
        metavar=STATIONS,
        help=f"Take only these stations. {STATIONS_HELP}",
    ),
]
MoreStations = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="CODE")]
Box = Annotated[
    str | None,
    typer.Option(
        metavar="W,S,E,N",
        help="Take only the stations within these western, southern, eastern and northern edges, "
        "in degrees.",
    ),
]
Start = Annotated[
    date | None,
    typer.Option(
        parser=_edge_of_period(False),
        metavar="DATE",
        help="Begin with this day, month or year, such as 2021-06-15, 2021-06 or 2021.",
    ),
]
End = Annotated[
    date | None,
    typer.Option(
        parser=_edge_of_period(True),
        metavar="DATE",
        help="End with this day, or with the last day of this month or year.",
    ),
]
Sources = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME|URL",
        help=f"Take GNSS files from {', '.join(REGISTRY.data_centers)}, a folder, a bucket or a "
        "path template. Repeat the flag to try several sources in order.",
    ),
]
Environment = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES",
        help="Take weather, snow and NDVI from these feeds, of which the earlier wins. There are "
        f"{in_words(REGISTRY.feeds, 'and')}. Give 'none' to use no feed.",
    ),
]
Mask = Annotated[
    float | None,
    typer.Option(
        metavar="DEG",
        help="Leave out satellites below this elevation. It is 10 degrees unless the settings "
        "give another.",
    ),
]
Systems = Annotated[
    str | None,
    typer.Option(
        metavar="LETTERS",
        help="Use these satellite systems, as in GREC: G is GPS, R is GLONASS, E is Galileo and C "
        "is BeiDou. It is GPS alone unless the settings give others.",
    ),
]
Algorithm = Annotated[
    str | None,
    typer.Option(
        metavar="v1|v2|v3",
        help="Compute the index by this method. It is v3 unless the settings or the store give "
        "another.",
    ),
]
SnowMonths = Annotated[
    str | None,
    typer.Option(
        metavar="MONTHS",
        help="Drop these months as snowy, such as 12,1,2. Give 'none' to drop none.",
    ),
]
Equipment = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Read changes of hardware from this site log, station.info file or file of edits. "
        "The flag can be repeated.",
    ),
]
Azimuths = Annotated[
    str | None,
    typer.Option(
        metavar="FROM,TO",
        help="Make the index from these directions only. They are in degrees clockwise from "
        "north, so 90,270 is the southern half.",
    ),
]
Elevations = Annotated[
    str | None,
    typer.Option(
        metavar="LOW,HIGH",
        help="Make the index from these elevations only. They are in degrees and in steps of 5, "
        "such as 10,30.",
    ),
]
StationCode = Annotated[
    str | None,
    typer.Option(
        metavar="CODE",
        help="Name the station of a table that names none, or pick it from a table of several.",
    ),
]
FileStation = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="Name the station of the files that have no standard name."),
]
Table = Annotated[
    Path,
    typer.Argument(
        metavar="TABLE",
        help="This is a file from PBO H2O, or your own table with the columns date and mp1rms.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Use the Dask scheduler at this address instead of a local cluster."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Start this many local workers, instead of one for each core up to 8.",
    ),
]
Ground = Annotated[
    bool | None,
    typer.Option(
        "--ground/--no-ground", help="Also measure reflector heights, snow and frozen soil."
    ),
]
Force = Annotated[
    bool, typer.Option("--force", help="Publish the release even if it fails its checks.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, for programs.")]
Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose", "-v", help="Show the logs of Prefect and Dask instead of the progress bar."
    ),
]

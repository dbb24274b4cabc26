"""Options that several commands share."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from nmri.core import geodesy
from nmri.errors import NmriError
from nmri.formats.dates import parse_date, parse_period
from nmri.sources.declarations import in_words
from nmri.sources.registry import REGISTRY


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
    """The flag's, or else the settings'."""
    from nmri.settings import load_settings

    if (store := load_settings(store=store).store) is None:
        raise NmriError("no store: give --store a folder or an s3:// URL")
    return store


def box_of(text: str | None) -> geodesy.Box | None:
    try:
        return None if text is None else geodesy.box_of(*map(float, text.replace(",", " ").split()))
    except (ValueError, TypeError):
        raise NmriError(f"--bbox {text}: a box is west, south, east, north, in degrees") from None


Store = Annotated[str | None, typer.Option(metavar="URL", help="A folder or s3://bucket/prefix.")]
PublicStore = Annotated[
    str | None, typer.Option(metavar="URL", help="A folder, an s3:// or an https:// address.")
]
Release = Annotated[str | None, typer.Option(metavar="ID", help="The current one if unset.")]
Picture = Annotated[Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")]
MoreStations = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="CODE")]
Box = Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Only stations in this box [°].")]
Start = Annotated[
    date | None,
    typer.Option(parser=_edge_of_period(False), metavar="DATE", help="First day, month or year."),
]
End = Annotated[
    date | None,
    typer.Option(parser=_edge_of_period(True), metavar="DATE", help="Last day, month or year."),
]
Sources = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME|URL",
        help=f"{', '.join(REGISTRY.data_centers)}, a folder, bucket or path template. "
        "Repeat it to try several.",
    ),
]
Environment = Annotated[
    list[str] | None,
    typer.Option(metavar="NAMES", help=f"Of {in_words(REGISTRY.feeds, 'and')}; or 'none'."),
]
Mask = Annotated[float | None, typer.Option(metavar="DEG", help="Elevation mask; 10 by default.")]
Algorithm = Annotated[
    str | None, typer.Option(metavar="v1|v2|v3", help="The method; the store's, or else v3.")
]
SnowMonths = Annotated[
    str | None, typer.Option(metavar="12,1,2", help="Months to drop as snowy, or 'none'.")
]
Equipment = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE", help="A site log, station.info or file of edits. Repeatable."),
]
Azimuths = Annotated[
    str | None, typer.Option(metavar="90,270", help="Index only this range, clockwise from north.")
]
StationCode = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="The table's station, or the one to pick from several."),
]
FileStation = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="The station of the files that have no standard name."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler instead of a local cluster.")
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Processes of the local cluster.")]
Ground = Annotated[
    bool | None, typer.Option("--ground/--no-ground", help="Also measure heights, snow and soil.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Publish even a release that fails its checks.")
]
Json = Annotated[bool, typer.Option("--json", help="For programs.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show Prefect's and Dask's logs.")]

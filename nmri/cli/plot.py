"""`nmri plot`."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import nmri
from nmri.cli import options
from nmri.cli.console import say
from nmri.errors import NmriError

if TYPE_CHECKING:
    from nmri.plots.style import Figure

app = typer.Typer(help="Draw a station or the network.", no_args_is_help=True)
_Code = Annotated[str, typer.Argument(metavar="STATION", help="Such as P041.")]
_Date = Annotated[
    date | None,
    typer.Option("--date", parser=options.date_of, metavar="DATE", help="The newest if unset."),
]


def write(figure: "Figure", out: Path) -> None:
    from nmri.plots.style import save

    save(figure, out)
    say(f"Wrote {out}")


def _of_one_station(name: str) -> Callable[..., None]:
    def command(
        code: _Code,
        store: options.PublicStore = None,
        start: options.Start = None,
        end: options.End = None,
        release: options.Release = None,
        out: options.Picture = None,
    ) -> None:
        draw = getattr(nmri.plots, name)
        figure = draw(options.store_of(store), code, start=start, end=end, release=release)
        write(figure, out or Path(f"{code.strip().upper()}-{name}.png"))

    return command


for _name, _help in {
    "station": "From raw MP1rms to NMRI, with the dropped days and the segments.",
    "ndvi": "NMRI beside NDVI.",
    "seasons": "The years overlaid, with the start, peak and end of each season.",
    "ground": "Reflector height, snow and frozen soil.",
}.items():
    app.command(_name, help=_help)(_of_one_station(_name))


@app.command()
def sky(
    what: Annotated[
        str, typer.Argument(metavar="FILE|STATION", help="A RINEX file, or a store's station.")
    ],
    nav: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The orbits of the file's day.")
    ] = None,
    store: options.PublicStore = None,
    start: options.Start = None,
    end: options.End = None,
    out: options.Picture = None,
) -> None:
    """MP1 across the sky: along each track of a file, or by direction for a store's station."""
    from nmri.core.records import is_station_code

    if nav:
        write(nmri.plots.sky(what, nav), out or Path(f"{Path(what).name}-sky.png"))
    elif is_station_code(what):
        figure = nmri.plots.sectors(options.store_of(store), what, start=start, end=end)
        write(figure, out or Path(f"{what.upper()}-sky.png"))
    else:
        raise NmriError(f"{what}: give that day's navigation file with --nav")


@app.command()
def network(
    store: options.PublicStore = None,
    day: _Date = None,
    bbox: options.Box = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """A map of NMRI in the week around a date."""
    box = options.box_of(bbox)
    figure = nmri.plots.network(options.store_of(store), day, bbox=box, release=release)
    write(figure, out or Path("network.png"))


@app.command()
def anomaly(
    store: options.PublicStore = None,
    day: _Date = None,
    days: Annotated[int, typer.Option(min=1, help="The period's length, around the date.")] = 31,
    bbox: options.Box = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """A map of how far NMRI lay from each station's usual for the season."""
    box, store = options.box_of(bbox), options.store_of(store)
    figure = nmri.plots.anomaly(store, day, days=days, bbox=box, release=release)
    write(figure, out or Path("anomaly.png"))

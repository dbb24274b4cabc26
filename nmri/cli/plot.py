"""`nmri plot`."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import nmri
from nmri.cli import options
from nmri.cli.console import say
from nmri.errors import NmriError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

app = typer.Typer(help="Draw a figure of a station, or a map of the network.", no_args_is_help=True)
_Date = Annotated[
    date | None,
    typer.Option(
        "--date",
        parser=options.date_of,
        metavar="DATE",
        help="Draw this date instead of the newest one.",
    ),
]
_Limits = Annotated[
    str | None,
    typer.Option(
        metavar="LOW,HIGH", help="Put these values at the ends of the scale, as in 0,0.15."
    ),
]
_Labels = Annotated[
    bool | None,
    typer.Option(
        "--labels/--no-labels",
        help="Name the stations where there is room. A map of up to 60 does so by default.",
    ),
]


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in options.words_of([text])]
    except ValueError:
        raise NmriError(f"{flag} takes numbers with commas between them, not {text!r}") from None


def write(figure: "Figure", out: Path) -> None:
    from nmri.plots.style import save

    save(figure, out)
    say(f"Wrote {out}")


def _of_one_station(name: str) -> Callable[..., None]:
    def command(
        code: options.StationArgument = None,
        station: options.Station = None,
        store: options.PublicStore = None,
        start: options.Start = None,
        end: options.End = None,
        release: options.Release = None,
        out: options.Picture = None,
    ) -> None:
        code = options.one_station(station, code)
        draw = getattr(nmri.plots, name)
        figure = draw(options.store_of(store), code, start=start, end=end, release=release)
        write(figure, out or Path(f"{code}-{name}.png"))

    return command


for _name, _help in {
    "series": "Draw a station's NMRI through time.",
    "rain": "Draw a station's NMRI above its precipitation.",
    "station": "Draw a station's MP1rms and NMRI, with dropped days and segments.",
    "ndvi": "Draw a station's NMRI beside its NDVI.",
    "ground": "Draw a station's reflector height, snow, frozen soil and soil moisture.",
}.items():
    app.command(_name, help=_help)(_of_one_station(_name))


@app.command()
def seasons(
    code: options.StationArgument = None,
    station: options.Station = None,
    store: options.PublicStore = None,
    start: options.Start = None,
    end: options.End = None,
    highlight: Annotated[
        str | None,
        typer.Option(metavar="YEARS", help="Colour only these years, such as 2012,2015."),
    ] = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """Overlay the years, with the start, peak and end of each season."""
    code, store = options.one_station(station, code), options.store_of(store)
    years: Any = None if highlight is None else options.words_of([highlight])
    figure = nmri.plots.seasons(store, code, start=start, end=end, release=release, highlight=years)
    write(figure, out or Path(f"{code}-seasons.png"))


@app.command()
def compare(
    more: options.MoreStations = None,
    stations: options.ChosenStations = None,
    store: options.PublicStore = None,
    start: options.Start = None,
    end: options.End = None,
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="lines|panels|image",
            help="Draw the stations in this way, instead of the one that suits their number.",
        ),
    ] = None,
    limits: _Limits = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """Draw the NMRI of several stations together."""
    codes = options.codes_of(stations, more) or None
    chosen: dict[str, Any] = {"kind": kind, "limits": _numbers("--limits", limits)}
    store = options.store_of(store)
    figure = nmri.plots.compare(store, codes, start=start, end=end, release=release, **chosen)
    write(figure, out or Path("compare.png"))


@app.command()
def sky(
    what: Annotated[
        str | None, typer.Argument(metavar="FILE", help="This is a RINEX file, which needs --nav.")
    ] = None,
    station: options.Station = None,
    nav: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the orbits of the file's day from this navigation file."
        ),
    ] = None,
    store: options.PublicStore = None,
    start: options.Start = None,
    end: options.End = None,
    limits: _Limits = None,
    out: options.Picture = None,
) -> None:
    """Draw the multipath across the sky.

    For a RINEX file it draws MP1 along the track of each satellite. For a store's --station it
    draws MP1rms by direction.
    """
    from nmri.core.records import is_station_code

    if station is not None and (what is not None or nav):
        raise NmriError("give either a RINEX file and its --nav, or --station, but not both")
    if (what := what or station) is None:
        raise NmriError("give a RINEX file and its --nav, or a store's station with --station")
    scale = _numbers("--limits", limits)
    if nav:
        write(nmri.plots.sky(what, nav, limits=scale), out or Path(f"{Path(what).name}-sky.png"))
    elif station or is_station_code(what):
        store = options.store_of(store)
        figure = nmri.plots.sectors(store, what, start=start, end=end, limits=scale)
        write(figure, out or Path(f"{what.upper()}-sky.png"))
    else:
        raise NmriError(f"{what}: give that day's navigation file with --nav")


@app.command()
def network(
    store: options.PublicStore = None,
    day: _Date = None,
    bbox: options.Box = None,
    limits: _Limits = None,
    labels: _Labels = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """Draw a map of NMRI in the week around a date."""
    box, store, scale = options.box_of(bbox), options.store_of(store), _numbers("--limits", limits)
    figure = nmri.plots.network(store, day, bbox=box, release=release, limits=scale, labels=labels)
    write(figure, out or Path("network.png"))


@app.command()
def anomaly(
    store: options.PublicStore = None,
    day: _Date = None,
    days: Annotated[
        int, typer.Option(metavar="N", min=1, help="Average over this many days around the date.")
    ] = 31,
    bbox: options.Box = None,
    limits: _Limits = None,
    labels: _Labels = None,
    release: options.Release = None,
    out: options.Picture = None,
) -> None:
    """Draw a map of how far NMRI lay from its usual value for the season."""
    box, store, scale = options.box_of(bbox), options.store_of(store), _numbers("--limits", limits)
    figure = nmri.plots.anomaly(
        store, day, days=days, bbox=box, release=release, limits=scale, labels=labels
    )
    write(figure, out or Path("anomaly.png"))

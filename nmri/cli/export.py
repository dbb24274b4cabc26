"""`nmri export` and `nmri report`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from nmri.cli import options
from nmri.cli.console import progress_bar, say, warn
from nmri.errors import NmriError


def export(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv, .parquet or .nc file.")],
    store: options.PublicStore = None,
    stations: Annotated[
        list[str] | None,
        typer.Option("--stations", "--station", metavar="CODES|FILE", help="All if unset."),
    ] = None,
    more_stations: options.MoreStations = None,
    bbox: options.Box = None,
    start: options.Start = None,
    end: options.End = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Such as nmri,ndvi; the index and its flags if unset."),
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="All of one dataset, such as phenology.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|parquet|netcdf", help="If the name does not tell."),
    ] = None,
    release: options.Release = None,
) -> None:
    """Write chosen stations and dates as CSV, Parquet or NetCDF."""
    from nmri import export
    from nmri.pipeline.summary import counted
    from nmri.store.release.reading import Reader

    options.check_period(start, end)
    if (known := export.FORMATS.get((kind or out.suffix[1:]).lower())) is None:
        raise NmriError(f"{kind or out}: the formats are .csv, .parquet and .nc (netcdf)")
    if more_stations and not stations:
        raise NmriError(f"unexpected argument {more_stations[0]!r}")
    options.check_distinct([*(stations or ()), *(more_stations or ())], [out])
    reader = Reader(options.store_of(store), release)
    data = export.gather(reader, dataset, _words(variables))
    if stations:
        data = data.sel(station=sorted(reader.codes(_codes([*stations, *(more_stations or ())]))))
    if box := options.box_of(bbox):
        data = data.isel(station=box.inside(data["latitude"].values, data["longitude"].values))
    if "time" in data.dims:
        data = data.sel(time=slice(start and str(start), end and str(end)))
    elif "year" in data.dims:
        data = data.sel(year=slice(start and start.year, end and end.year))
    elif start or end:
        warn("these variables have no dates, so --start and --end change nothing")
    if not data.sizes["station"]:
        raise NmriError("no station lies in that box")
    if not all(data.sizes.values()):
        first, last = (day[:10] for day in reader.catalog["extent"]["temporal"]["interval"][0])
        raise NmriError(f"the release runs from {first} to {last}, and has none of these dates")
    export.write(data, out, known)
    label = ", with SIMULATED data" * bool(data["simulated"].any())
    say(f"Wrote {counted(data.sizes['station'], 'station')} to {out}{label}")
    say(f"Cite as: {reader.catalog['sci:citation']}")


def _words(items: list[str] | None) -> list[str]:
    return re.findall(r"[^,\s]+", " ".join(items or ()))


def _codes(items: list[str]) -> list[str]:
    from nmri.core.locations import is_file, read_local
    from nmri.formats.station_list import read_station_list

    codes = []
    for item in items:
        listed = read_station_list(read_local(item), item) if is_file(item) else None
        codes += _words([item]) if listed is None else [station.code for station in listed]
    if not codes:
        raise NmriError("--stations names no station")
    return codes


def report(
    store: options.PublicStore = None,
    out: Annotated[
        str, typer.Option(metavar="FOLDER|URL", help="A folder or s3://bucket/prefix.")
    ] = "nmri-report",
    release: options.Release = None,
) -> None:
    """Write a static site: a map, a table, a page for each station, and the last run's health."""
    say(f"Open {write_report(options.store_of(store), out, release)} in a browser")


def write_report(store: str, out: str, release: str | None = None) -> str:
    """Returns the address of its first page."""
    from nmri.report.site import Site
    from nmri.store.release.reading import Reader

    site = Site(Reader(store, release), out)
    with progress_bar() as show:
        for done, total in site.write():
            show("Writing the report", done, total)
    return site.address

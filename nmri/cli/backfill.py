"""`nmri backfill`, `nmri nightly` and `nmri derive`."""

from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from nmri.cli import options
from nmri.cli.console import say, warn
from nmri.core import wall_clock
from nmri.errors import NmriError
from nmri.sources.declarations import in_words
from nmri.sources.registry import REGISTRY

if TYPE_CHECKING:
    from nmri.pipeline.prepare.dates import Redo
    from nmri.settings import Settings

_Stations = Annotated[
    list[str] | None,
    typer.Option(
        metavar=options.STATIONS,
        help=f"Take these stations. {options.STATIONS_HELP} The word pbo stands for that "
        "network. By default a run takes the stations of a source folder, or those of the store.",
    ),
]
_Network = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help=f"Take the stations of a network, such as {in_words(REGISTRY.network_names, 'or')}.",
    ),
]
_Orbits = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME|URL",
        help="Take the orbits that a source lacks from this data center, folder or bucket.",
    ),
]
_DryRun = Annotated[
    bool,
    typer.Option(
        "--dry-run",
        help="Say how many station-days and requests the run would take, and change nothing.",
    ),
]


def backfill(
    store: options.Store = None,
    source: options.Sources = None,
    start: options.Start = None,
    end: options.End = None,
    stations: _Stations = None,
    more_stations: options.MoreStations = None,
    network: _Network = None,
    bbox: options.Box = None,
    environment: options.Environment = None,
    orbits: _Orbits = None,
    station: options.FileStation = None,
    dry_run: _DryRun = False,
    retry_failed: Annotated[
        bool,
        typer.Option(
            "--retry-failed",
            help="Also try the days again that failed, had no file or had no orbits.",
        ),
    ] = False,
    remeasure: Annotated[
        bool,
        typer.Option(
            "--remeasure",
            help="Fetch and measure the chosen stations and dates again, even if the store has "
            "them.",
        ),
    ] = False,
    mask: options.Mask = None,
    systems: options.Systems = None,
    ground: options.Ground = None,
    algorithm: options.Algorithm = None,
    snow_months: options.SnowMonths = None,
    equipment: options.Equipment = None,
    azimuths: options.Azimuths = None,
    elevations: options.Elevations = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Fetch and measure the days that the store lacks, and publish.

    Services are asked for the days from 2007 to yesterday, and a folder is measured whole, unless
    --start and --end say otherwise. If the run stops, run it again: it goes on where it was.
    """
    settings = settings_of(
        store=store,
        source=source,
        stations=options.stations_of(stations, more_stations),
        network=network,
        orbits=orbits,
        environment=environment,
        bbox=bbox,
        station=station,
        start=start,
        end=end,
        scheduler=scheduler,
        workers=workers,
        mask=mask,
        systems=systems,
        ground=ground,
        equipment=equipment,
        algorithm=algorithm,
        snow_months=snow_months,
        azimuths=azimuths,
        elevations=elevations,
    )
    options.check_period(settings.start, settings.end)
    if station and settings.file_station:
        _require_folder(settings)
    redo = redo_of(retry_failed, remeasure)
    if dry_run:
        _dry_run(settings, redo)
    _run("backfill", settings, verbose, redo=redo, force=force)


def nightly(
    store: options.Store = None,
    source: options.Sources = None,
    stations: _Stations = None,
    more_stations: options.MoreStations = None,
    network: _Network = None,
    bbox: options.Box = None,
    environment: options.Environment = None,
    orbits: _Orbits = None,
    station: options.FileStation = None,
    dry_run: _DryRun = False,
    systems: options.Systems = None,
    ground: options.Ground = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Bring the store up to yesterday, and publish.

    It fetches and measures the days since each station last caught up, and asks again for recent
    files and weather that were late or may have changed. Run it once a day.
    """
    settings = settings_of(
        store=store,
        source=source,
        stations=options.stations_of(stations, more_stations),
        network=network,
        orbits=orbits,
        environment=environment,
        bbox=bbox,
        station=station,
        scheduler=scheduler,
        workers=workers,
        systems=systems,
        ground=ground,
    )
    if station and settings.file_station:
        _require_folder(settings)
    if dry_run:
        _dry_run(settings, None)
    _run("nightly", settings, verbose)


def derive(
    store: options.Store = None,
    algorithm: options.Algorithm = None,
    snow_months: options.SnowMonths = None,
    equipment: options.Equipment = None,
    azimuths: options.Azimuths = None,
    elevations: options.Elevations = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Compute the index again from the stored days, and publish.

    Use it after you change a setting of the index or a file of edits. Nothing is downloaded.
    """
    from nmri.settings import load_settings

    settings = load_settings(
        store=store,
        scheduler=scheduler,
        workers=workers,
        equipment=equipment,
        index={
            "algorithm": algorithm,
            "snow_months": snow_months,
            "azimuths": azimuths,
            "elevations": elevations,
        },
    )
    _run("derive", settings, verbose, force=force)


def settings_of(**flags: Any) -> "Settings":
    """The settings in force under these flags of `backfill` or `nightly`. None is not given."""
    from nmri.settings import load_settings

    stations, network = flags.pop("stations"), flags.pop("network")
    if stations or network:  # either replaces the settings' choice, whichever way that was made
        flags |= {"stations": stations or [], "network": network or []}
    sections: dict[str, Any] = {
        "file_station": flags.pop("station"),
        "measure": {"mask_deg": flags.pop("mask", None), "systems": flags.pop("systems", None)},
        "ground": {"enabled": flags.pop("ground")},
        "index": {
            name: flags.pop(name, None)
            for name in ("algorithm", "snow_months", "azimuths", "elevations")
        },
    }
    return load_settings(**flags, **sections)


def redo_of(retry_failed: bool, remeasure: bool) -> "Redo":
    from nmri.pipeline.prepare.dates import Redo

    return Redo.ALL if remeasure else Redo.FAILED if retry_failed else Redo.NOTHING


def _require_folder(settings: "Settings") -> None:
    """With services alone, `--station` is a slip for `--stations`, and would fetch them all."""
    from nmri.pipeline.prepare.remembered_settings import with_remembered
    from nmri.pipeline.prepare.sources import choose_sources
    from nmri.sources.gnss.folder import Folder

    sources = choose_sources(with_remembered(settings).work())
    if not any(isinstance(source, Folder) for source in sources.gnss):
        raise NmriError(
            "--station names the station of a folder's files, and this run reads no folder; "
            f"to choose the station, write --stations {settings.file_station}"
        )


def _run(name: str, settings: "Settings", verbose: bool, **parameters: Any) -> NoReturn:
    from nmri.cli.running import exit_status, flow_runtime, run_flow, summarise

    run = run_flow(name, settings, flow_runtime(settings, verbose), parameters)
    summarise(run)
    raise typer.Exit(exit_status(run))


def _dry_run(settings: "Settings", redo: "Redo | None") -> NoReturn:
    """Print what a backfill would take, or a nightly run if `redo` is None."""
    from nmri.cli.maintenance import files_of
    from nmri.cli.running import announced
    from nmri.pipeline.estimate import estimate
    from nmri.pipeline.prepare.dates import backfill_dates, nightly_dates
    from nmri.pipeline.summary import counted
    from nmri.store.archive.commits import Archive

    files, today = files_of(settings.store), wall_clock.today()
    work = announced("backfill" if redo else "nightly", settings, files).work()
    dates = (
        backfill_dates(work, today, redo) if redo else nightly_dates(Archive(files), work, today)
    )
    found = estimate(files, work, dates, is_nightly=redo is None)
    for note in found.notes:
        warn(note)
    say(f"For {counted(found.stations, 'station')} this would take:")
    for part in found.parts:
        amounts = [counted(part.station_days, "station-day")] * (part.name != "orbits")
        amounts.append(counted(part.requests, "request"))
        most = "at most " * (part.is_upper_bound and part.requests > 0)
        say(f"  {part.name}: {most}{', '.join(amounts)}")
    least = sum(part.requests for part in found.parts if not part.is_upper_bound)
    total = sum(part.requests for part in found.parts)
    requests = f"{least:,} to " * (least < total) + counted(total, "request")
    say(f"In all {requests}, without site logs, second guesses at names, and retries")
    raise typer.Exit

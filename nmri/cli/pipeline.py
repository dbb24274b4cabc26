"""`nmri import` and `nmri demo`."""

from pathlib import Path
from typing import Annotated

import typer

from nmri.cli import options
from nmri.cli.console import EXIT_FAILURE, say
from nmri.cli.export import write_report
from nmri.core.locations import explained, read_local
from nmri.errors import InputError, NmriError


def import_(
    tables: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="TABLE",
            help="These are files from PBO H2O, or your own tables with the columns date "
            "and mp1rms.",
        ),
    ] = None,
    store: options.Store = None,
    station: options.StationCode = None,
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
    """Put existing tables of MP1rms into the store, and publish.

    The tables may also hold weather, snow and NDVI. With --equipment you can import a history of
    hardware, with or without a table.
    """
    from nmri.cli.running import exit_status, flow_runtime, prepared, summarise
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
    store, settings = prepared("import", settings)
    if tables:
        _require_one_readable(tables, station)
    elif not settings.equipment:
        raise NmriError("nothing to import: name a table, or give --equipment")
    with flow_runtime(settings, verbose) as runtime:
        from nmri.flows.import_tables import import_tables as flow

        paths = [str(table) for table in tables or ()]
        run = runtime.run(
            flow,
            store=store,
            tables=paths,
            station=station,
            work=settings.work(),
            force=force,
        )
    summarise(run)
    raise typer.Exit(exit_status(run))


def _require_one_readable(tables: list[Path], station: str | None) -> None:
    """Say what is wrong at once, not after starting a cluster."""
    from nmri.pipeline.tables import read_table_updates

    problems = []
    for table in tables:
        try:
            problems.append(read_table_updates(read_local(table), str(table), station).problem)
        except InputError as error:
            problems.append(str(error))
        if not problems[-1]:
            return
    raise NmriError("\n".join(problems))


def demo(
    store: Annotated[
        str,
        typer.Option(metavar="URL", help="Make the store in this folder or at this s3:// address."),
    ] = "nmri-demo/store",
    keep_input: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the simulated files in this folder.")
    ] = None,
    workers: options.Workers = None,
    verbose: options.Verbose = False,
) -> None:
    """Run the whole pipeline offline, on simulated stations.

    It makes a store of twelve SIMULATED stations, and writes a website about them into the store's
    folder `report`. It needs no network and no account.
    """
    from nmri.cli.running import checked_store, flow_runtime, how_to_open, summarise
    from nmri.core import progress
    from nmri.reflectometry.settings import GroundSettings
    from nmri.settings import Work, load_settings

    # Of the user's settings only the cluster's apply: the demo must not reach their real store.
    settings = load_settings(workers=workers)
    store = checked_store(store)
    with flow_runtime(settings, verbose) as runtime:
        progress.report("Simulating stations")
        from nmri.simulate.demo import write_demo_input

        folder = keep_input or runtime.scratch / "input"
        with explained(NmriError, f"write the simulated files to {folder}"):
            files = write_demo_input(folder)
        from nmri.flows.backfill import backfill
        from nmri.flows.import_tables import import_tables

        tables = [str(table) for table in files.tables]
        imported = runtime.run(
            import_tables,
            store=store,
            tables=tables,
            work=Work(equipment=(str(files.station_info),)),
            publish=False,
        )
        ground = GroundSettings(enabled=True, bare_heights=files.antenna_heights)
        work = Work(source=(str(files.rinex.absolute()),), ground=ground)
        measured = runtime.run(backfill, store=store, work=work)
    page = write_report(store, f"{store}/report")
    say("All stations and data of this demo are SIMULATED. One file is broken on purpose.")
    summarise(imported)
    summarise(measured)
    say(how_to_open(store, files.example))
    say(f"\nTo see them on a map, open {page} in a browser.")
    if imported.failures or any(files.broken not in p.cause for p in measured.failures):
        raise typer.Exit(EXIT_FAILURE)

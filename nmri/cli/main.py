"""The entry point: the commands, and the exit status of each way to end."""

import os
import signal
import sys

import typer

from nmri.cli import (
    backfill,
    clocks,
    deploy,
    export,
    footprint,
    ground,
    heights,
    hindcast,
    index,
    maintenance,
    mp1,
    physics,
    pipeline,
    plot,
    relocate,
    remove,
    sources,
)
from nmri.cli.console import EXIT_FAILURE, EXIT_INTERRUPTED, warn
from nmri.errors import NmriError
from nmri.version import __version__

_TYPER_USAGE_ERROR = 2

app = typer.Typer(
    help="Vegetation water from GPS multipath: the Normalized Microwave Reflection Index.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # its tracebacks show local variables, secrets among them
    rich_markup_mode=None,
)
app.command()(pipeline.demo)
app.command()(sources.init)
app.command()(sources.check_sources)
app.command()(mp1.mp1)
app.command()(index.index)
app.command()(hindcast.hindcast)
app.command("import")(pipeline.import_)
app.command()(backfill.backfill)
app.command()(backfill.nightly)
app.command()(backfill.derive)
app.command()(deploy.deploy)
app.add_typer(plot.app, name="plot")
app.command()(export.report)
app.command()(export.export)
app.command()(maintenance.status)
app.command()(maintenance.verify)
app.add_typer(maintenance.releases, name="releases")
app.command()(relocate.relocate)
app.command()(remove.remove)
app.command()(heights.heights)
app.command("snow")(ground.snow)
app.command("soil")(ground.soil)
app.command()(physics.swe)
app.command()(physics.forward)
app.command()(footprint.footprint)
app.add_typer(clocks.app, name="clocks")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nmri {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    if any(name.upper().startswith("NMRI_") for name in os.environ):
        from nmri.settings import unknown_variables

        for warning in unknown_variables():
            warn(warning)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as on Ctrl-C
    try:
        app()
    except NmriError as error:
        warn(str(error), "error")
        sys.exit(EXIT_FAILURE)
    except SystemExit as ended:
        sys.exit(EXIT_FAILURE if ended.code == _TYPER_USAGE_ERROR else ended.code)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
    finally:
        # If Ctrl-C came within an `exec`, as imports have many, CPython counts it as unhandled and
        # ends by the signal instead of our status. Any later `exec` makes it forget that.
        exec("")

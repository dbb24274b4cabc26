"""The entry point: the commands, and the exit status of each way to end."""

import os
import signal
import sys
import warnings
from collections.abc import Callable

import typer

from nmri.cli import (
    backfill,
    clocks,
    deploy,
    export,
    footprint,
    ground,
    heights,
    help_pages,
    hindcast,
    index,
    maintenance,
    moisture,
    mp1,
    physics,
    pipeline,
    plot,
    relocate,
    remove,
    sources,
    stations,
)
from nmri.cli.console import EXIT_FAILURE, EXIT_INTERRUPTED, printable, warn
from nmri.errors import NmriError
from nmri.version import __version__

_TYPER_USAGE_ERROR = 2

app = typer.Typer(
    help="""nmri turns the files of GPS stations into a daily measure of the water in the plants
    around them: the Normalized Microwave Reflection Index (NMRI).

    It keeps its results in a store, which is a folder or an S3 bucket. To see it work without
    any data or account, run `nmri demo`.
    """,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # its tracebacks show local variables, secrets among them
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, dict[str, Callable[..., None] | typer.Typer]] = {
    "Get started": {
        "demo": pipeline.demo,
        "init": sources.init,
        "check-sources": sources.check_sources,
    },
    "Use a store": {
        "stations": stations.stations,
        "export": export.export,
        "report": export.report,
        "plot": plot.app,
    },
    "Fill a store": {
        "backfill": backfill.backfill,
        "nightly": backfill.nightly,
        "import": pipeline.import_,
        "derive": backfill.derive,
        "deploy": deploy.deploy,
    },
    "Maintain a store": {
        "status": maintenance.status,
        "verify": maintenance.verify,
        "relocate": relocate.relocate,
        "remove": remove.remove,
        "releases": maintenance.releases,
    },
    "Compute the index without a store": {
        "mp1": mp1.mp1,
        "index": index.index,
        "hindcast": hindcast.hindcast,
    },
    "Study snow, soil and the ground": {
        "heights": heights.heights,
        "snow": ground.snow,
        "soil": ground.soil,
        "moisture": moisture.moisture,
        "swe": physics.swe,
        "forward": physics.forward,
        "footprint": footprint.footprint,
    },
    "Study satellite clocks": {"clocks": clocks.app},
}
for _heading, _commands in _COMMANDS.items():
    for _name, _command in _commands.items():
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name, rich_help_panel=_heading)
        else:
            app.command(_name, rich_help_panel=_heading)(_command)
help_pages.use_in(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nmri {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
    ),
) -> None:
    if any(name.upper().startswith("NMRI_") for name in os.environ):
        from nmri.settings import unknown_variables

        for warning in unknown_variables():
            warn(warning)


def _as_line(message: Warning | str, *_place: object, **_more: object) -> str:
    """The library warns as Python does, but a line of source means nothing to a command's user."""
    return printable(f"warning: {message}") + "\n"


def main() -> None:
    warnings.formatwarning = _as_line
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

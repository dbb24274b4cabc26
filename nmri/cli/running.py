"""Around a flow on the command line: the checks before it, its console, and its summary."""

import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress

from flows import progress
from flows.runtime import Runtime, runtime
from nmri.cli.console import progress_bar, say, warn
from nmri.errors import NmriError
from nmri.pipeline.summary import failure_lines, summary_lines
from nmri.settings import Settings, Work
from nmri.sources.folder import Folder
from nmri.store.archive import Archive
from nmri.store.catalog import read_catalog
from nmri.store.files import open_files
from nmri.store.runs import Run

_SHOWN = 5


def checked_store(store: str | None) -> str:
    """The store's full address. One that cannot be used fails before a cluster is started."""
    if store is None:
        raise NmriError("no store: give --store a folder or an s3:// URL")
    files = open_files(store)
    read_catalog(files)
    Archive(files).state()
    return files.url


def check_work(work: Work, store: str) -> None:
    """Say what is wrong with the sources, stations or accounts at once, without any request."""
    from nmri.pipeline.choices import choose
    from nmri.pipeline.clients import Clients
    from nmri.pipeline.roster import read_wishes
    from nmri.sources.session import Session

    choices, wishes = choose(work), read_wishes(work)
    needs_api = set(wishes.networks) - {"pbo", "cors"}
    with closing(Session(work.download)) as session:
        Clients(session).require_accounts(choices.services + ["earthscope_api"] * bool(needs_api))
    has_folder = any(isinstance(source, Folder) for source in choices.sources)
    has_stations = any(not s.simulated for s in Archive(open_files(store)).peek().present)
    if not (wishes.named or wishes.networks or wishes.box or has_folder or has_stations):
        raise NmriError(
            "no stations: give --stations, --network or --bbox, or a folder as --source"
        )


@contextmanager
def flow_runtime(settings: Settings, verbose: bool) -> Iterator[Runtime]:
    with _signals_noted() as was_signalled, progress_bar(plain=verbose) as show:

        def listener(stage: str, done: int, total: int | None) -> None:
            if was_signalled():
                raise KeyboardInterrupt
            show(stage, done, total)

        try:
            with progress.listening(listener):
                progress.report("Starting Prefect and Dask")
                with runtime(settings.scheduler, settings.workers, verbose) as started:
                    yield started
        except BaseException:
            if not was_signalled():
                raise
            warn("what was committed is kept; run the command again to go on", "stopped")
            raise KeyboardInterrupt from None


@contextmanager
def _signals_noted() -> Iterator[Callable[[], bool]]:
    """Tells whether Ctrl-C or SIGTERM has come.

    Their exceptions are no sure sign: Prefect puts in its own handler, and libraries swallow or
    wrap what hits them. Python writes each signal's number to the wake-up descriptor regardless.
    """
    reader, writer = socket.socketpair()
    received: set[int] = set()

    def was_signalled() -> bool:
        with suppress(BlockingIOError):
            received.update(reader.recv(1024))
        return signal.SIGINT in received or signal.SIGTERM in received

    def unless_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            report_unraisable(unraisable)

    report_unraisable, sys.unraisablehook = sys.unraisablehook, unless_interrupt
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        previous = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield was_signalled
        finally:
            signal.set_wakeup_fd(previous)
            sys.unraisablehook = report_unraisable


def summarise(run: Run) -> None:
    _warn_some(run.warnings, "warning", run)
    _warn_some(failure_lines(run), "failed", run)
    for line in summary_lines(run):
        say(line)


def how_to_open(store: str, station: str) -> str:
    return (
        f"\nThe results are in {store}, described by its catalog.json. To open them, start\n"
        f"{sys.executable} and type:\n\n"
        "    import nmri\n"
        f"    nmri.plots.station({store!r}, {station!r}).savefig('{station}.png')\n"
        f"    nmri.open({store!r}).nmri.sel(station={station!r}).to_series().dropna()"
    )


def _warn_some(messages: Sequence[str], label: str, run: Run) -> None:
    for message in messages[:_SHOWN]:
        warn(message, label)
    if len(messages) > _SHOWN:
        warn(f"{len(messages) - _SHOWN:,} more are listed in {run.store}/{run.key}", label)

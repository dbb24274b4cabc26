"""Around a flow on the command line: the checks before it, its console, and its summary."""

import signal
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from importlib import import_module
from typing import Any

from nmri.cli.console import EXIT_PARTIAL, progress_bar, say, warn
from nmri.core import progress
from nmri.errors import NmriError
from nmri.flows.runtime.embedded import Runtime, runtime
from nmri.flows.runtime.processes import quick_imports
from nmri.pipeline.summary import failure_lines, summary_lines
from nmri.settings import Settings, Work
from nmri.sources.gnss.folder import Folder
from nmri.store.archive.commits import Archive
from nmri.store.files import Files, open_files
from nmri.store.release.catalog import read_catalog
from nmri.store.runs import Run

_SHOWN = 5


def run_flow(
    command: str,
    settings: Settings,
    services: AbstractContextManager[Runtime],
    parameters: dict[str, Any],
) -> Run:
    """Run `backfill`, `nightly` or `derive`. The services start once the checks have passed."""
    store, settings = prepared(command, settings)
    if command != "derive":
        check_network(settings.work(), store)
    with services as started:
        flow = getattr(import_module(f"nmri.flows.{command}"), command)
        run: Run = started.run(flow, store=store, work=settings.work(), **parameters)
    return run


def checked_store(store: str | None) -> str:
    """The store's full address. One that cannot be used fails before a cluster is started."""
    if store is None:
        raise NmriError("no store: give --store a folder or an s3:// URL")
    files = open_files(store)
    read_catalog(files)
    Archive(files).state()
    return files.url


def prepared(command: str, settings: Settings) -> tuple[str, Settings]:
    """The store's full address, and the settings with those that the store remembers.

    It says first what the run changes, and raises what can be known before anything slow starts.
    """
    files = open_files(checked_store(settings.store))
    return files.url, announced(command, settings, files)


def announced(command: str, settings: Settings, files: Files) -> Settings:
    """As `prepared`, for a command that must not write to the store."""
    from nmri.pipeline.prepare.notices import notices
    from nmri.pipeline.prepare.remembered_settings import SettingsChanges, with_remembered

    given, settings = settings, with_remembered(settings)
    work, measures = settings.work(), command in ("backfill", "nightly")
    try:
        if measures:
            _check_work(work, files)
    except NmriError as error:
        taken = [
            f"{name} = {', '.join(value)}"
            for name in ("source", "orbits", "environment")
            if (value := getattr(work, name)) and value != getattr(given, name)
        ]
        if not taken:
            raise
        advice = f"The store remembers {'; '.join(taken)}. A flag or a setting replaces that"
        raise NmriError(f"{error}\n{advice}") from None
    for notice in notices(command, SettingsChanges(files, work, measures), work):
        warn(notice, "note")
    return settings


def _check_work(work: Work, files: Files) -> None:
    """Say what is wrong with the sources, stations or accounts at once, without any request."""
    from nmri.pipeline.prepare.sources import choose_sources
    from nmri.pipeline.prepare.stations import asked_stations
    from nmri.sources.clients import Clients
    from nmri.sources.gnss.station_lists import list_services
    from nmri.sources.net.session import Session

    sources, asked = choose_sources(work), asked_stations(work)
    lists = list_services(asked.networks, bool(asked.box), sources.data_centers)
    with closing(Session(work.download)) as session:
        Clients(session).require_accounts(sources.services + lists)
    has_folder = any(isinstance(source, Folder) for source in sources.gnss)
    has_stations = any(not s.simulated for s in Archive(files).peek().present)
    if not (asked.named or asked.networks or asked.box or has_folder or has_stations):
        raise NmriError(
            "no stations: give --stations, --network or --bbox, or a folder as --source"
        )


def check_network(work: Work, store: str) -> None:
    """Say within seconds which services cannot be reached.

    That ends the command only if it could do nothing else. Otherwise the run's own retries may
    outlast a short break, and its record tells `nmri status` of a long one.
    """
    from nmri.pipeline.prepare.sources import choose_sources
    from nmri.sources.net.session import Session

    sources = choose_sources(work)
    if not sources.services:
        return
    with closing(Session(work.download)) as session:
        causes = session.unreachable(sources.services)
    lines = []
    for name, cause in causes.items():
        service = work.download.service(name)
        lines.append(f"no connection to {service.title} at {service.url} ({cause})")
    if len(causes) == len(sources.services):
        lines.insert(0, "the network cannot be reached; check the connection, and any proxy")
    has_source = any(isinstance(s, Folder) or s.service not in causes for s in sources.gnss)
    if not has_source and Archive(open_files(store)).peek().span is None:
        raise NmriError("\n".join(lines))
    for line in lines:
        warn(line)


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
                    with quick_imports():
                        import_module("nmri.flows.backfill")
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
    for fault in run.faults:
        warn(fault, "the run has failed")


def exit_status(run: Run) -> int:
    return EXIT_PARTIAL if run.failures or run.faults else 0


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

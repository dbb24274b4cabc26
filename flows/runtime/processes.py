"""The embedded Prefect server and Dask cluster, as children of one process that runs this module.

Starting them is mostly importing, so that process imports once and forks the server, the scheduler
and the workers. It starts no thread, which keeps forking safe, also when it replaces a dead worker.
Dask's nanny would fork from among its threads, or else import everything again for each worker.

The process prints each service's address, and runs until its standard input closes. That happens
however its parent ends, SIGKILL included, so nothing is left behind.
"""

import argparse
import asyncio
import gc
import multiprocessing
import os
import shutil
import signal
import socket
import sqlite3
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, NoReturn, TextIO

from nmri.core.cache import read_cached, write_cached

LOOPBACK = "127.0.0.1"
DASK_SETTINGS = {
    # Profiling costs time, and only a dashboard would show it.
    "distributed.worker.profile.enabled": False,
    # So does watching itself: at the default rates an idle cluster takes a tenth of a core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    # A local cluster gives up a dead worker that is not back in 15 s, and imports can take longer.
    "distributed.deploy.lost-worker-timeout": "1h",
}
# Dask opens a status port even without a dashboard; this keeps it on loopback.
_ON_LOOPBACK: Any = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
# The scheduler needs these too, since it unpickles tasks.
_CLUSTER_MODULES = ("prefect.task_engine", "nmri.flows.backfill", "nmri.flows.import_tables")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and free none, so collecting garbage meanwhile is wasted."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def drop_events() -> None:
    """Send no events from this process. The embedded server would only throw them away."""
    from prefect.events.clients import NullEventsClient
    from prefect.events.worker import EventsWorker

    EventsWorker.set_client_override(NullEventsClient)


def _serve_prefect(listener: socket.socket, database: Path) -> None:
    """Serve Prefect's API alone. Its background services poll, and one command needs none."""
    with quick_imports():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=True, webserver_only=True)
    turn = asyncio.Lock()

    async def one_at_a_time(scope: Any, receive: Any, send: Any) -> None:
        """SQLite refuses the second of two writers, and its client then waits for seconds."""
        async with turn if scope["type"] == "http" else nullcontext():
            await app(scope, receive, send)

    async def serve() -> None:
        with quick_imports():
            await _make_database(database)
        config = uvicorn.Config(one_at_a_time, log_level="warning", access_log=False)
        await uvicorn.Server(config).serve([listener])

    asyncio.run(serve())


async def _make_database(path: Path) -> None:
    """Migrating an empty database takes seconds, so each version of Prefect does it only once."""
    import prefect
    from prefect.server.database import provide_database_interface

    name = f"prefect-{prefect.__version__}-sqlite-{sqlite3.sqlite_version}"
    if empty := read_cached(name):
        path.write_bytes(empty)
        return
    await provide_database_interface().create_db()
    with closing(sqlite3.connect(path)) as migrated:
        # Some of it may still be in SQLite's write-ahead log.
        migrated.execute("VACUUM INTO ?", [str(copy := path.with_name("empty.db"))])
    write_cached(name, copy.read_bytes())


def _serve_scheduler(parent: Connection) -> None:
    import dask
    from distributed import Scheduler

    async def serve() -> None:
        async with Scheduler(port=0, **_ON_LOOPBACK) as scheduler:
            parent.send(scheduler.address)
            await scheduler.finished()

    dask.config.set(DASK_SETTINGS)
    asyncio.run(serve())


def _serve_worker(scheduler: str, memory_bytes: int, sends_events: bool) -> None:
    import dask
    from distributed import Worker

    from nmri.tasks.allocator import keep_freed_memory

    async def serve() -> None:
        options: dict[str, Any] = {"nthreads": 1, "memory_limit": memory_bytes, **_ON_LOOPBACK}
        async with Worker(scheduler, **options) as worker:
            await worker.finished()

    keep_freed_memory()
    if not sends_events:
        drop_events()
    dask.config.set(DASK_SETTINGS)
    asyncio.run(serve())


def _start(serve: Callable[..., None], *arguments: object) -> BaseProcess:
    """Fork where that is safe. Elsewhere the child is a new interpreter, with its own imports."""
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    child: BaseProcess = context.Process(target=_as_child, args=(serve, *arguments))
    child.start()
    return child


def _as_child(serve: Callable[..., None], *arguments: object) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        serve(*arguments)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # an ordinary exit would wait for a task's thread


def _supervise(database: Path | None, count: int, sends_events: bool, addresses: TextIO) -> None:
    """Start the services, and replace dead workers. Return when any other part has ended."""
    vital: list[Any] = [] if sys.platform == "win32" else [sys.stdin]
    if database:
        with socket.create_server((LOOPBACK, 0)) as listener:
            os.environ["PREFECT_API_URL"] = f"http://{LOOPBACK}:{listener.getsockname()[1]}/api"
            # The address goes out before the slow imports, so that the parent's overlap with them.
            print(os.environ["PREFECT_API_URL"], file=addresses)
            with quick_imports():
                import_module("prefect.main")
            vital.append(_start(_serve_prefect, listener, database).sentinel)
    if not count:
        wait(vital)
        return

    with quick_imports():
        for name in _CLUSTER_MODULES:
            import_module(name)
        import psutil
        from distributed.system import MEMORY_LIMIT
    receiver, sender = multiprocessing.Pipe(duplex=False)
    vital.append(_start(_serve_scheduler, sender).sentinel)
    if receiver not in wait([receiver, *vital]):
        return
    scheduler, memory_bytes = receiver.recv(), MEMORY_LIMIT // count
    print(scheduler, file=addresses)
    workers: list[BaseProcess] = []
    while not wait(vital, timeout=0.5 if workers else 0):
        workers = [worker for worker in workers if worker.is_alive()]
        for worker in workers:
            # As Dask's nanny does, before the machine runs out of memory.
            with suppress(psutil.Error):
                if psutil.Process(worker.pid).memory_info().rss > 0.95 * memory_bytes:
                    worker.kill()
        while len(workers) < count:
            workers.append(_start(_serve_worker, scheduler, memory_bytes, sends_events))


def _end_children() -> None:
    """All that a service holds is thrown away, so there is nothing to shut down gently."""
    children = multiprocessing.active_children()
    for child in children:
        child.kill()
    for child in children:
        child.join()


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("scratch")
    parser.add_argument("--database", type=Path, help="for a Prefect server; none without it")
    parser.add_argument("--workers", type=int, default=0)
    parser.add_argument("--events", action="store_true")
    given, own_id = parser.parse_args(), os.getpid()

    def stop(*_: object) -> NoReturn:
        if os.getpid() == own_id:  # a child has this handler for its first instant
            _end_children()
            shutil.rmtree(given.scratch, ignore_errors=True)
        os._exit(0)

    def stop_with_parent() -> None:
        while os.read(0, 1024):
            pass
        stop()

    signal.signal(signal.SIGTERM, stop)
    if sys.platform == "win32":  # it cannot wait for a pipe and a process at once
        threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        # Only the addresses go to the parent's pipe. What a library prints goes to the log.
        with os.fdopen(os.dup(1), "w", buffering=1) as addresses:
            os.dup2(2, 1)
            _supervise(given.database, given.workers, given.events, addresses)
    except Exception:
        traceback.print_exc()
    # If a service has failed, the parent finds the addresses cut short, and then reads the log.
    _end_children()
    stop_with_parent()


if __name__ == "__main__":
    main()

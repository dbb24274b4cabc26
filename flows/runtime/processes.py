"""The embedded Prefect server and Dask cluster, each run as a process of this module.

A service prints its address and runs until its standard input closes. That happens however its
parent ends, SIGKILL included, so nothing is left behind.
"""

import gc
import os
import shutil
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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


def serve_prefect() -> None:
    listener = socket.create_server((LOOPBACK, 0))
    # The address goes out before the slow imports, so that the cluster can start meanwhile.
    _announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api")
    with _quick_imports():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=True, webserver_only=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def serve_dask(workers: int) -> None:
    import dask
    from distributed import LocalCluster

    dask.config.set(DASK_SETTINGS)
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        # Dask opens a status port even without a dashboard; this keeps it on loopback.
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        silence_logs=False,
        preload=["nmri.flows.runtime.processes"],
    )
    dask_setup(cluster)  # the scheduler unpickles tasks too
    _announce(cluster.scheduler_address)
    threading.Event().wait()


def dask_setup(_worker: object) -> None:
    """Dask's hook for a starting worker. The imports then overlap with the server's start."""
    with _quick_imports():
        import prefect_dask.client  # noqa: F401

        import nmri.tasks.derive
        import nmri.tasks.measure  # noqa: F401


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Imports make many objects and free none, so collecting garbage meanwhile is wasted."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def _announce(address: str) -> None:
    print(address, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on


def _stop_with_parent(scratch: str) -> None:
    """All that a service holds is thrown away, so there is nothing to shut down gently."""
    while os.read(0, 1024):
        pass
    shutil.rmtree(scratch, ignore_errors=True)
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # its own group, which holds Dask's workers too
    os._exit(0)


if __name__ == "__main__":
    scratch, name, *arguments = sys.argv[1:]
    threading.Thread(target=_stop_with_parent, args=[scratch], daemon=True).start()
    if name == "prefect":
        serve_prefect()
    else:
        serve_dask(int(arguments[0]))

"""The embedded Prefect server and Dask cluster, each run as `python -m flows.services NAME`.

A service prints its address and runs until its standard input closes. That happens however its
parent ends, SIGKILL included, so nothing is left behind.
"""

import os
import shutil
import socket
import sys
import threading

LOOPBACK = "127.0.0.1"


def serve_prefect() -> None:
    listener = socket.create_server((LOOPBACK, 0))
    # The address goes out before the slow imports, so that the cluster can start meanwhile.
    _announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api")

    def stop_with_parent() -> None:
        _wait_for_parent()
        # Its database is thrown away, so there is nothing to shut down gently.
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, webserver_only=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


def serve_dask(workers: int) -> None:
    import dask
    from distributed import LocalCluster

    # Profiling and fine metrics cost time, and only a dashboard would show them.
    dask.config.set({"distributed.worker.profile.enabled": False})
    with LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers,
        threads_per_worker=1,
        host=LOOPBACK,
        # Dask opens a status port even without a dashboard; this keeps it on loopback.
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        silence_logs=False,
    ) as cluster:
        _announce(cluster.scheduler_address)
        _wait_for_parent()


def _announce(address: str) -> None:
    print(address, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on


def _wait_for_parent() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass


if __name__ == "__main__":
    if sys.argv[1] == "prefect":
        serve_prefect()
    else:
        serve_dask(int(sys.argv[2]))

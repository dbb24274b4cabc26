"""A Prefect server and a Dask cluster for one command: the user's, or embedded ones.

Prefect reads its settings once, on import. So this module must not import it, and `runtime` has
to be entered before any flow is imported.
"""

import http.client
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from nmri.errors import NmriError
from nmri.flows.runtime.processes import LOOPBACK
from nmri.store.runs import Run
from nmri.tasks.login import hide_login

_START_SECONDS, _STOP_SECONDS = 180, 30
_MAX_DEFAULT_WORKERS = 8


class ChildProcess:
    """A process of `nmri.flows.runtime.processes`."""

    def __init__(self, arguments: Sequence[str], scratch: Path, verbose: bool) -> None:
        self._name, self._address = arguments[0], ""
        self._log = log = None if verbose else scratch / f"{self._name}.log"
        with ExitStack() as stack:
            self._process = subprocess.Popen(
                # -P keeps a `flows` or `tasks` in the user's folder from hiding ours.
                [
                    sys.executable,
                    "-P",
                    "-m",
                    "nmri.flows.runtime.processes",
                    str(scratch),
                    *arguments,
                ],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context(log.open("wb")) if log else None,
                start_new_session=True,  # Ctrl-C reaches this process only, which stops the rest
            )

    def address(self) -> str:
        assert self._process.stdout is not None
        self._address = self._address or self._process.stdout.readline().decode().strip()
        if not self._address or self._process.poll() is not None:
            log = self._log.read_text(errors="replace")[-2000:] if self._log else ""
            raise NmriError(f"the embedded {self._name} service did not start\n{log}".strip())
        return self._address

    def stop(self) -> None:
        try:
            self._process.communicate(timeout=_STOP_SECONDS)  # closes its input
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class Runtime:
    def __init__(
        self, server: ChildProcess | None, cluster: ChildProcess | str, scratch: Path, verbose: bool
    ) -> None:
        self.scratch = scratch  # a folder that goes when the runtime does
        self._server, self._cluster, self._verbose = server, cluster, verbose

    def scheduler(self) -> str:
        """The Dask scheduler's address, once both it and the Prefect server are up."""
        deadline = time.monotonic() + _START_SECONDS
        while self._server and not _is_healthy(self._server.address()):
            if time.monotonic() > deadline:
                raise NmriError(
                    f"the embedded Prefect server took over {_START_SECONDS} s to start"
                )
            time.sleep(0.1)
        return self._cluster if isinstance(self._cluster, str) else self._cluster.address()

    def run(self, flow: Any, **parameters: Any) -> Any:
        from prefect_dask import DaskTaskRunner

        if not self._verbose:
            _silence_console()
        address = self.scheduler()
        check_prefect()
        _check_scheduler(address)
        on_cluster = flow.with_options(task_runner=DaskTaskRunner(address=address))
        state = on_cluster(**parameters, return_state=True)
        # A run with faults ends as failed, and still has its record.
        result = state.result(raise_on_failure=False, _sync=True)
        return result if isinstance(result, Run) else state.result(_sync=True)


@contextmanager
def runtime(scheduler: str | None, workers: int | None, verbose: bool) -> Iterator[Runtime]:
    """Start what is not configured, and stop it on leaving. Start-up goes on in the background."""
    hide_login()
    scheduler = scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS")
    has_server = bool(os.environ.get("PREFECT_API_URL"))
    if scheduler and not has_server and not _is_local(scheduler):
        raise NmriError(
            f"the workers at {scheduler} cannot reach a Prefect server on this machine's "
            "loopback; set PREFECT_API_URL to one that they can"
        )
    with ExitStack() as stack:
        folder = tempfile.TemporaryDirectory(prefix="nmri-", ignore_cleanup_errors=True)
        scratch = Path(stack.enter_context(folder))

        def start(*arguments: str) -> ChildProcess:
            service = ChildProcess(arguments, scratch, verbose)
            stack.callback(service.stop)
            return service

        def assign(variables: Mapping[str, str | None]) -> None:
            stack.enter_context(_environment(variables))

        assign({"DASK_TEMPORARY_DIRECTORY": str(scratch), "DO_NOT_TRACK": "1"})
        server = None
        if not has_server:
            assign(_embedded_prefect_variables(scratch))
            server = start("prefect")
            assign({"PREFECT_API_URL": server.address()})
        count = workers or min(_cores(), _MAX_DEFAULT_WORKERS)
        yield Runtime(server, scheduler or start("dask", str(count)), scratch, verbose)


def _embedded_prefect_variables(home: Path) -> dict[str, str | None]:
    # Settings meant for the user's own server, its database above all, must not apply.
    prefixes = ("PREFECT_API_", "PREFECT_SERVER_", "PREFECT_PROFILE")
    no_proxy = os.environ.get("no_proxy", os.environ.get("NO_PROXY"))
    return {
        **dict.fromkeys(name for name in os.environ if name.startswith(prefixes)),
        "no_proxy": f"{no_proxy},{LOOPBACK}" if no_proxy else LOOPBACK,
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home / 'prefect.db'}",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "PREFECT_LOGGING_TO_API_ENABLED": "false",
    }


def _silence_console() -> None:
    """Mute the handlers that Prefect and Dask installed on import. A user's Prefect server still
    receives the flow's log."""
    for name in (None, *logging.root.manager.loggerDict):
        for handler in logging.getLogger(name).handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.addFilter(lambda record: False)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _is_local(address: str) -> bool:
    host = urlsplit(address if "://" in address else f"tcp://{address}").hostname or ""
    return host in ("localhost", "::1") or host.startswith("127.")


def _is_healthy(api_url: str) -> bool:
    connection = http.client.HTTPConnection(urlsplit(api_url).netloc, timeout=1)
    try:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


def check_prefect() -> None:
    """Raise one plain line, instead of Prefect's traceback, for a wrong address or login."""
    import httpx
    from prefect import get_client

    with get_client(sync_client=True) as client:
        host = client.api_url.netloc.decode()
        try:
            client.hello()  # Prefect's health check asks for no login
        except httpx.HTTPStatusError as error:
            if (status := error.response.status_code) in (401, 403):
                raise NmriError(f"PREFECT_API_URL at {host} refuses the login") from None
            raise NmriError(f"cannot reach PREFECT_API_URL at {host}: status {status}") from None
        except httpx.HTTPError as error:
            kind = type(error).__name__
            raise NmriError(f"cannot reach PREFECT_API_URL at {host}: {kind}") from None


def _check_scheduler(scheduler: str) -> None:
    """A wrong address gets one plain line instead of Dask's traceback."""
    from distributed import Client

    try:
        Client(scheduler, timeout=15, set_as_default=False).close()  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise NmriError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None


@contextmanager
def _environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    def assign(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    assign(changes)
    try:
        yield
    finally:
        assign(before)

"""The connection of a flow to the Dask cluster at a given address."""

from contextlib import suppress
from typing import Any

from distributed import Client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from nmri.errors import NmriError

_WAIT_SECONDS = 15


class ClusterRunner(DaskTaskRunner):  # type: ignore[misc]
    """Keeps to its address, where `DaskTaskRunner` prefers the process's default Dask client."""

    _client: Any

    @property
    def client(self) -> Any:
        if self._client is None and self.address:
            connection = PrefectDaskClient(self.address, **self.client_kwargs)
            self._client = self._exit_stack.enter_context(connection)
        return super().client


def check_scheduler(address: str) -> None:
    """Raise one plain line, instead of Dask's traceback, for a wrong address."""
    try:
        _connect(address).close()
    except (OSError, ValueError) as error:
        raise NmriError(f"cannot reach the Dask scheduler at {address}: {error}") from None


def flush_workers(address: str) -> None:
    """Have the workers send their last states and logs, or those tasks would stay `Running`."""
    with suppress(OSError), _connect(address) as client:
        client.run(_flush, on_error="ignore")


async def _flush() -> None:
    services: tuple[Any, ...] = EventsWorker, APILogWorker
    for service in services:
        await service.drain_all(timeout=_WAIT_SECONDS)


def _connect(address: str) -> Any:
    return Client(address, timeout=_WAIT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]

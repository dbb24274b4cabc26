"""The outside services as a cluster sees them: all processes share the scheduler's rate limiter."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import get_client
from distributed.protocol.serialize import ToPickle

from nmri.sources.clients import Clients
from nmri.sources.net.rate_limiter import RateLimiter, RateLimiterClient
from nmri.sources.net.services import DownloadSettings
from nmri.sources.net.session import Session

_HANDLER = "nmri_desk"
_KEPT_RUNS = 4


@dataclass(frozen=True)
class Access:
    """What a task needs to call services. It holds no secret."""

    run: str
    settings: DownloadSettings


def _install(dask_scheduler: Any) -> None:
    limiter = RateLimiter(alive=dask_scheduler.clients)

    def handle(call: tuple[str, tuple[Any, ...]]) -> Any:
        return ToPickle(getattr(limiter, call[0])(*call[1]))

    dask_scheduler.handlers.setdefault(_HANDLER, handle)


def _caller(client: Any) -> Any:
    def call(method: str, *arguments: Any) -> Any:
        # Pickled objects keep their own repr, so Dask's debug log shows no token.
        return client.sync(getattr(client.scheduler, _HANDLER), call=ToPickle((method, arguments)))

    return call


@contextmanager
def flow_clients(client: Any, access: Access) -> Iterator[Clients]:
    """The clients of the flow's own process, which alone holds the credentials."""
    client.run_on_scheduler(_install)
    call = _caller(client)
    call("begin", access.run, client.id)
    session = Session(access.settings, RateLimiterClient(access.run, call, client.id))
    try:
        yield Clients(session)
    finally:
        session.close()
        with suppress(Exception):  # the scheduler may be what ended the run
            call("end", access.run)


_clients: dict[str, Clients] = {}
_lock = threading.Lock()


def worker_clients(access: Access) -> Clients:
    """Kept from task to task, for their connections, token and listings."""
    with _lock:
        if access.run not in _clients:
            client = get_client()
            limiter = RateLimiterClient(access.run, _caller(client), client.id)
            _clients[access.run] = Clients(Session(access.settings, limiter, borrows=True))
            if len(_clients) > _KEPT_RUNS:
                del _clients[next(iter(_clients))]
        return _clients[access.run]


def worker_limiter(access: Access) -> RateLimiterClient:
    return worker_clients(access).session.limiter

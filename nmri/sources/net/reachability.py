"""Whether the services can be reached at all, found out within seconds and without a request."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import httpx

from nmri.core.threads import in_background

_SECONDS = 4.0


class _ConnectedError(Exception):
    """Ends an attempt at the moment when its request would be sent."""


def unreachable(client: httpx.Client, urls: Mapping[str, str]) -> dict[str, str]:
    """The cause, by name, for each of the `urls` to which no connection can be made."""
    attempts = {name: in_background(partial(_connect, client, url)) for name, url in urls.items()}
    deadline, causes = time.monotonic() + _SECONDS, {}
    for name, attempt in attempts.items():
        try:
            # The look-up of a name obeys no timeout, hence the threads.
            causes[name] = attempt.result(max(0, deadline - time.monotonic()))
        except TimeoutError:
            causes[name] = f"no connection within {_SECONDS:.0f} s"
    return {name: cause for name, cause in causes.items() if cause}


def _connect(client: httpx.Client, url: str) -> str:
    """Go by the client's proxy and certificates, as the run's requests will. Empty if it works."""

    def stop_when_connected(event: str, details: dict[str, Any]) -> None:
        is_sending = event.endswith("send_request_headers.started")
        if is_sending and details["request"].method != b"CONNECT":  # that one asks a proxy
            raise _ConnectedError

    try:
        client.head(url, timeout=2 * _SECONDS, extensions={"trace": stop_when_connected})
    except _ConnectedError:
        pass
    except (httpx.NetworkError, httpx.ProxyError) as error:
        return f"{type(error).__name__}: {error}"
    except httpx.HTTPError as error:
        return type(error).__name__
    return ""

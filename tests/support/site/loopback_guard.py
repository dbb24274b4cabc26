"""Refuses, and writes down, any use of the network beyond loopback.

A library may swallow the refusal, so the tests also fail on any line in the log.
"""

import ipaddress
import os
import sys
import traceback

LOG_VARIABLE = "LOOPBACK_GUARD_LOG"


def offence(event, arguments):
    """The host that an audit event aims at, unless it is loopback."""
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        address = arguments[1]
        host = address[0] if isinstance(address, tuple) else "localhost"  # else a Unix socket
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0] or "localhost"
    else:
        return None
    host = host.decode() if isinstance(host, bytes) else host
    try:
        return None if host == "localhost" or ipaddress.ip_address(host).is_loopback else host
    except ValueError:
        return host or "every interface"


def _hook(event, arguments):
    if event.startswith("socket.") and (host := offence(event, arguments)):
        with open(os.environ[LOG_VARIABLE], "a") as log:  # noqa: PTH123
            log.write(f"{event} {host}\n{''.join(traceback.format_stack(limit=8))}")
        raise PermissionError(f"tests stay on loopback, and {host} is not")


def install():
    sys.addaudithook(_hook)

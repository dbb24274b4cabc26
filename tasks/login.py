"""Keeps a password in `PREFECT_API_URL` out of logs, errors and records.

Prefect, httpx and websockets quote the server's address in many messages and tracebacks. Rather
than mask each of them, the login moves to `PREFECT_API_AUTH_STRING`, which Prefect sends in the
same header and treats as a secret. This module must not import Prefect: see
`flows/runtime/embedded.py`.
"""

import logging
import os
import re
import sys
from urllib.parse import unquote

# Up to the last @, since a parser would quote part of a password with an unescaped / or # in it.
_WITH_LOGIN = re.compile(r"\s*(?P<scheme>[a-z]+://)?(?P<login>.*)@(?P<rest>[^@]*)", re.I | re.S)
# At the level DEBUG these write out a request's headers.
_WIRE_LOGGERS = ("websockets.client", "hpack.hpack", "hpack.table")


def hide_login() -> None:
    """Take any user and password out of Prefect's address, for this process and its children."""
    for name in _WIRE_LOGGERS:
        logging.getLogger(name).addFilter(_is_above_debug)
    address = os.environ.get("PREFECT_API_URL")
    # Once imported, Prefect has read its settings, perhaps from a profile or a file.
    if context := sys.modules.get("prefect.context"):
        address = address or context.get_settings_context().settings.api.url
    if not (parts := _WITH_LOGIN.fullmatch(address or "")):
        return
    user, _, password = parts["login"].partition(":")
    os.environ["PREFECT_API_URL"] = (parts["scheme"] or "") + parts["rest"]
    if user or password:
        os.environ["PREFECT_API_AUTH_STRING"] = f"{unquote(user)}:{unquote(password)}"
    if context:
        context.refresh_global_settings_context()


def _is_above_debug(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG

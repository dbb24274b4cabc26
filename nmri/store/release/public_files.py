"""A store as its readers reach it: also on the web, and in a public bucket without an account."""

import errno
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import quote

from nmri.core.locations import is_bucket, normalise
from nmri.errors import NmriError, StoreError
from nmri.store.files import Bucket, Files, open_files

_PAUSES = (0.3, 1.5, None)  # s, after each try
_PASSING = (408, 429, 500, 502, 503, 504)


class _Web(Files):
    def __init__(self, url: str) -> None:
        import httpx

        super().__init__(url)
        self._client = httpx.Client(follow_redirects=True, timeout=60)

    def _read(self, key: str) -> bytes:
        import httpx

        for pause in _PAUSES:
            try:
                # Only `catalog.json` ever changes, and a cache must not hide that.
                fresh = {"Cache-Control": "no-cache"} if key == "catalog.json" else {}
                reply = self._client.get(f"{self.url}/{quote(key)}", headers=fresh)
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                cause = str(error) or type(error).__name__
            else:
                if reply.status_code == 200:
                    return reply.content
                if reply.status_code in (404, 410):
                    raise FileNotFoundError(key)
                cause = f"the server answers {reply.status_code} {reply.reason_phrase}"
                if reply.status_code not in _PASSING:
                    break
            time.sleep(pause or 0)
        raise OSError(cause)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise OSError(errno.EROFS, "a web address serves only the files that are asked for by name")

    _names = _keys = _delete = _read_versioned = _write = _replace = _refuse


def public_files(store: str | Path) -> Files:
    """`store` may also be the address of a `catalog.json`."""
    if not isinstance(store, str | os.PathLike):
        raise NmriError(
            f"a store is given by its folder or address, not as a {type(store).__name__}"
        )
    address = re.sub(r"(^|[/\\])catalog\.json$", lambda found: found[1] or ".", str(store))
    if re.match(r"https?://", address, re.IGNORECASE):
        # The address is shown in errors, so a refusal must not repeat it either.
        if not re.fullmatch(r"\w+://[^/@?#\s]+(/[^?#]*)?", address):
            raise NmriError("a store's web address has no password, query or fragment")
        return _Web(address.rstrip("/"))
    url = normalise(address)
    return _bucket(url) if is_bucket(url) else open_files(url)


def _bucket(url: str) -> Files:
    """With the user's credentials, or without any if there are none or they are refused."""
    signed = Bucket(url)
    try:
        signed.read("catalog.json")
    except StoreError as refusal:
        cause = refusal.__cause__
        if isinstance(cause, PermissionError) or re.search("Credential|Token|SSO", repr(cause)):
            with suppress(StoreError):
                anonymous = Bucket(url, anonymous=True)
                anonymous.read("catalog.json")
                return anonymous
            raise StoreError(f"{refusal}; and it is not open to anonymous readers") from cause
        raise
    return signed

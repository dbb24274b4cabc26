"""Files in the user's cache folder, for what is slow to make and safe to lose."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def read_cached(name: str) -> bytes | None:
    """Return what was cached under this name, or None if that is absent or damaged."""
    try:
        stored = _path(name).read_bytes()
    except (OSError, RuntimeError):  # the latter if the user has no home
        return None
    digest, data = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return data if hashlib.sha256(data).digest() == digest else None


def write_cached(name: str, data: bytes) -> None:
    """Cache `data`, if the folder can be written. Several processes may do so at once."""
    with suppress(OSError, RuntimeError):
        path = _path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            whole = Path(folder, name)
            whole.write_bytes(hashlib.sha256(data).digest() + data)
            whole.replace(path)


def _path(name: str) -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "nmri", name)

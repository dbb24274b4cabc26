"""A temporary file for packed data that wait their turn, so that memory need not hold them."""

import tempfile
import threading
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple, Self

import numpy as np

from nmri.core.arrays import Bytes
from nmri.core.locations import explained
from nmri.errors import StoreError


class Extent(NamedTuple):
    """Where something lies in a spool, in bytes."""

    start: int
    size: int


class Spool:
    """Several threads may use it at once. The file has no name, so even a kill leaves nothing."""

    def __init__(self) -> None:
        with _explained("write"):
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # on a full disk, closing tries the failed write once more
            self._file.close()

    def append(self, content: bytes | Bytes) -> Extent:
        with self._lock, _explained("write"):
            extent = Extent(self._file.seek(0, 2), len(content))
            self._file.write(memoryview(content))  # type: ignore[arg-type]
            self._file.flush()
        return extent

    def read(self, extent: Extent) -> Bytes:
        """Return an array, which Dask sends as it is, where it would first copy `bytes`."""
        content = np.empty(extent.size, np.uint8)
        with self._lock, _explained("read"):
            self._file.seek(extent.start)
            if self._file.readinto(content.data) != extent.size:
                raise OSError("it is shorter than what was written")
        return content


def _explained(verb: str) -> AbstractContextManager[None]:
    return explained(StoreError, f"{verb} a temporary file in {tempfile.gettempdir()}")

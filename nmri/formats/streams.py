"""Compressed streams: .Z, gzip, bzip2, xz, lzma and zstd, each undone within a limit of size."""

import bz2
import lzma
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, cast

from isal import igzip_lib

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# A usual day is fed at once and comes out as one part, which then needs no joining.
_FEED_BYTES, _PART_BYTES = 8 << 20, 32 << 20
# Beyond this much, a stream is first only counted, so that too large a one costs no memory.
_TRUSTED_BYTES = 128 << 20
_LZMA_MEMORY_BYTES = 256 << 20  # the strongest preset of xz needs 65 MiB
_PADDING = re.compile(rb"\0*")
_DAMAGE: tuple[type[Exception], ...] = (
    ValueError,
    OSError,
    EOFError,
    cast(type[Exception], igzip_lib.error),  # its stub declares an instance
    lzma.LZMAError,
    zstd.ZstdError,
)


@dataclass(frozen=True)
class Expanded:
    data: bytes
    cut_off: bool  # the compressed stream ended early, so `data` is only its beginning


class TooLargeError(Exception):
    """The expanded bytes would be more than there is room for."""


class DamageError(Exception):
    """Packed bytes that cannot be undone. The message is the cause, for the user."""


_ANY_FAILURE: tuple[type[Exception], ...] = (TooLargeError, *_DAMAGE)


@dataclass(frozen=True)
class Codec:
    name: str
    magic: re.Pattern[bytes]
    new_decoder: Callable[[], Any] | None  # None for .Z, which is not undone piece by piece

    def undo(self, data: bytes, room: int) -> Expanded:
        """Expand `data` to at most `room` bytes. Raises `TooLargeError` or `DamageError`."""
        try:
            return _undo_lzw(data, room) if self.new_decoder is None else self._undo(data, room)
        except _DAMAGE as error:
            raise DamageError(f"cannot undo its {self.name} compression ({error})") from None

    def beginning(self, data: bytes, size: int) -> bytes:
        """The first `size` expanded bytes, or as many as can be had. It never raises."""
        found = bytearray()
        try:
            if self.new_decoder is None:
                # A code has 16 bits at most, and stands for one byte at least.
                return _undo_lzw(data[: 4 * size], _PART_BYTES).data[:size]
            for part in self._parts(data, size):
                found += part or b""
                if len(found) >= size:
                    break
        except _ANY_FAILURE:
            pass
        return bytes(found[:size])

    def _undo(self, data: bytes, room: int) -> Expanded:
        kept, size = [], 0
        for part in self._parts(data, _PART_BYTES):
            if (size := size + len(part or b"")) > room:
                raise TooLargeError
            if size <= _TRUSTED_BYTES:
                kept.append(part)
        if size > _TRUSTED_BYTES:
            kept.clear()
            kept += self._parts(data, _PART_BYTES)
        return Expanded(b"".join(filter(None, kept)), cut_off=kept[-1] is None)

    def _parts(self, data: bytes, part_bytes: int) -> Iterator[bytes | None]:
        """The expanded bytes, and at the end None if they are cut off.

        A file may be several streams in a row, as `cat` leaves them, with zeros between them.
        """
        assert self.new_decoder is not None
        largest_feed = min(_FEED_BYTES, part_bytes)
        view, offset, feed = memoryview(data), 0, largest_feed
        while self.magic.match(data, offset):
            decoder, began = self.new_decoder(), offset
            while not decoder.eof:
                piece = view[offset : offset + feed] if decoder.needs_input else view[:0]
                if decoder.needs_input and not piece:
                    yield None
                    return
                offset, feed = offset + len(piece), min(2 * feed, largest_feed)
                yield decoder.decompress(piece, part_bytes)
            offset -= len(decoder.unused_data)
            feed = offset - began  # or many small streams would each copy a large remainder
            if padding := _PADDING.match(data, offset):
                offset = padding.end()


def _undo_lzw(data: bytes, room: int) -> Expanded:
    from nmri.formats import lzw  # Numba is slow to import, and tables seldom need it

    expanded = lzw.decompress(data, room)
    if expanded is None:
        raise TooLargeError
    return Expanded(expanded, cut_off=False)


def _lzma_decoder() -> lzma.LZMADecompressor:
    return lzma.LZMADecompressor(memlimit=_LZMA_MEMORY_BYTES)


_CODECS = (
    Codec(".Z", re.compile(rb"\x1f\x9d"), None),
    Codec(
        "gzip", re.compile(rb"\x1f\x8b"), lambda: igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
    ),
    Codec("bzip2", re.compile(rb"BZh"), bz2.BZ2Decompressor),
    Codec("xz", re.compile(rb"\xfd7zXZ"), _lzma_decoder),
    Codec("lzma", re.compile(rb"\x5d\x00\x00"), _lzma_decoder),
    # The second form is a frame to be skipped, which the parallel pzstd puts before each other.
    Codec("zstd", re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"), zstd.ZstdDecompressor),
)


def codec_of(data: bytes) -> Codec | None:
    """The compression that `data` begins with, if any."""
    return next((codec for codec in _CODECS if codec.magic.match(data)), None)

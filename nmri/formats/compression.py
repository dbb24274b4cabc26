"""Undo .Z, gzip, bzip2 and zip, told apart by content."""

import bz2
import codecs
import io
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from isal import isal_zlib

from nmri.errors import InputError

# A plain 1 s day of every constellation and signal is about 1 GB.
MAX_EXPANDED_BYTES = 4 << 30
_MAX_LAYERS = 3


@dataclass(frozen=True)
class Expanded:
    data: bytes
    cut_off: bool  # the compressed stream ended early, so `data` is only its beginning


def expand(data: bytes, file: str) -> Expanded:
    """Take off every layer of compression, and a UTF-8 byte-order mark."""
    cut_off = False
    for _ in range(_MAX_LAYERS + 1):
        codec = next((c for magic, c in _CODECS.items() if data.startswith(magic)), None)
        if codec is None:
            return Expanded(data.removeprefix(codecs.BOM_UTF8), cut_off)
        name, undo = codec
        try:
            layer = undo(data)
        except _TooLargeError:
            cause = f"expands to more than the limit of {MAX_EXPANDED_BYTES >> 20} MiB"
            raise InputError(file, cause) from None
        except _DAMAGE as error:
            raise InputError(file, f"cannot undo its {name} compression ({error})") from None
        data, cut_off = layer.data, cut_off or layer.cut_off
    raise InputError(file, f"compressed more than {_MAX_LAYERS} times over")


class _TooLargeError(Exception):
    pass


def _undo_lzw(data: bytes) -> Expanded:
    from nmri.formats import lzw  # Numba is slow to import, and tables seldom need it

    expanded = lzw.decompress(data, MAX_EXPANDED_BYTES)
    if expanded is None:
        raise _TooLargeError
    return Expanded(expanded, cut_off=False)


def _undo_members(data: bytes, new_decoder: Callable[[], Any]) -> Expanded:
    """gzip and bzip2 files may be several streams in a row, as `cat` leaves them."""
    magic, parts, room = data[:2], [], MAX_EXPANDED_BYTES
    while data.startswith(magic):
        decoder = new_decoder()
        parts.append(decoder.decompress(data, room + 1))
        room -= len(parts[-1])
        if room < 0:
            raise _TooLargeError
        if not decoder.eof:
            return Expanded(b"".join(parts), cut_off=True)
        data = decoder.unused_data
    return Expanded(b"".join(parts), cut_off=False)


def _undo_gzip(data: bytes) -> Expanded:
    return _undo_members(data, lambda: isal_zlib.decompressobj(16 + zlib.MAX_WBITS))


def _undo_bzip2(data: bytes) -> Expanded:
    return _undo_members(data, bz2.BZ2Decompressor)


def _undo_zip(data: bytes) -> Expanded:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX/")
        ]
        if len(members) != 1:
            raise ValueError(f"it holds {len(members)} files instead of one; unpack it first")
        if members[0].file_size > MAX_EXPANDED_BYTES:
            raise _TooLargeError
        return Expanded(archive.read(members[0]), cut_off=False)


_CODECS: dict[bytes, tuple[str, Callable[[bytes], Expanded]]] = {
    b"\x1f\x9d": (".Z", _undo_lzw),
    b"\x1f\x8b": ("gzip", _undo_gzip),
    b"BZh": ("bzip2", _undo_bzip2),
    b"PK\x03\x04": ("zip", _undo_zip),
}
_DAMAGE: tuple[Any, ...] = (
    ValueError,
    OSError,
    EOFError,
    RuntimeError,
    zlib.error,
    isal_zlib.error,
    zipfile.BadZipFile,
)

"""Undo compression and archives, told apart by content, and what editors do to text.

`expand` gives the text of one file. `unpack` gives the files of an archive, for `expand` to take.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from nmri.core import limits
from nmri.errors import InputError
from nmri.formats.archives import (
    Listing,
    NotAnArchiveError,
    StoredFile,
    UnsupportedError,
    is_tar,
    is_zip,
    list_archive,
)
from nmri.formats.streams import DamageError, TooLargeError, codec_of
from nmri.formats.streams import Expanded as Expanded

_MAX_LAYERS = 6  # a zip of a .tar.gz of .Z files has four
_TAR_HEADER_BYTES = 512
_BZIP2_BLOCK_BYTES = 1 << 20  # bzip2 gives nothing before it has had a whole block
_OTHER_PACKINGS = {
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "LZ4": rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18",
    "lzip": rb"LZIP[\0\1]",
    "lzop": rb"\x89LZO\0",
    "a Windows cabinet (.cab)": rb"MSCF\0\0\0\0",
    "a zip in several parts": rb"PK\x07\x08",
    "Unix pack (.z)": rb"\x1f\x1e",
    "SCO compress": rb"\x1f\xa0",
    "ARJ": rb"\x60\xea.[\0-\x0a]",
    "LHA": rb"..-l[hz][0-7ds]-",
    "cpio": rb"07070[127][0-9A-Fa-f]{70}",
    "Snappy": rb"\xff\x06\0\0sNaPpY",
    "StuffIt": rb"StuffIt[ !]|SIT!\0",
    "xar": rb"xar!\0",
    "ZPAQ": rb"7kSt\xa0|zPQ[\1\2]",
}
# With those that are not read, so that such a file still counts for its station and day.
_SUFFIXES = re.compile(
    r"(?:\.(?:z|gz|bz2|xz|lzma|zstd?|zip|tar|tgz|taz|tbz2?|txz|tzst|7z|rar|lz4?|lzo|cab)){1,6}$",
    re.IGNORECASE,
)
_FAULTS = (DamageError, TooLargeError, UnsupportedError, NotAnArchiveError)


class UnknownPackingError(InputError):
    """A file that is packed in a way that is not read. The message names that way."""


class DocumentError(InputError):
    """A workbook or an office document, where text was expected."""


@dataclass(frozen=True)
class Member:
    """One file of an archive, or the whole of a file that is no archive.

    `expanded` is the safe way to its text, since it heeds `cut_off` and `error`.
    """

    name: str  # the path in the archive; empty if the file is no archive, or holds only this one
    inner_name: str  # the last part of the stored path; empty if there is none
    data: bytes  # it may still be compressed
    cut_off: bool = False  # the archive ends early, in or just after this file
    error: InputError | None = None  # why it could not be taken out; `data` is then of no use

    def expanded(self, file: str, limit: int = limits.MAX_FILE_BYTES) -> Expanded:
        """What `expand` makes of this member, which messages call `file`."""
        if self.error is not None:
            raise type(self.error)(file, self.error.cause)
        found = expand(self.data, file, limit)
        return Expanded(found.data, found.cut_off or self.cut_off)


def expand(data: bytes, file: str, limit: int = limits.MAX_FILE_BYTES) -> Expanded:
    """Take off every layer of compression, and any zip or tar that holds a single file.

    Lines end in LF or CRLF, and UTF-16 becomes UTF-8. An archive of several files is an
    `InputError`, any other packing an `UnknownPackingError`, and a workbook a `DocumentError`.
    """
    size, cut_off = len(data), False
    room = min(limit, _room_for(size))
    for _ in range(_MAX_LAYERS + 1):
        try:
            layer = _undo_layer(data, room)
        except _FAULTS as fault:
            raise _explained(fault, file, room, size if room < limit else None) from None
        if layer is None:
            require_size(len(data), file, limit)
            return Expanded(_plain(data), cut_off)
        data, cut_off = layer.data, cut_off or layer.cut_off
    raise InputError(file, f"packed more than {_MAX_LAYERS} times over")


def unpack(data: bytes, file: str, only: str | None = None) -> Iterator[Member]:
    """Yield each real file of a zip or tar, and of the archives in it; or else the file itself.

    It never raises. A file that cannot be taken out is a member with an `error`, and the others
    still come. Where files are lost that cannot even be named, as in a tar that is cut off, one
    more member has the error and the name of the archive (empty for the outermost).

    With `only`, just the member of that name is yielded, and the others are not expanded.
    """
    members = _Unpacking(file, len(data), only).members(Member("", "", data), depth=0)
    return (member for member in members if only in (None, member.name))


def is_archive(data: bytes) -> bool:
    """Whether a zip (or workbook) or a tar lies under any compression. A file's head will do.

    The head of a tar looks to `expand` like a single file that is cut off, so ask this first.
    """
    for _ in range(_MAX_LAYERS + 1):
        if is_tar(data) or is_zip(data):
            return True
        codec = codec_of(data)
        if codec is None:
            break
        head = codec.beginning(data, _TAR_HEADER_BYTES)
        data = codec.beginning(data, _BZIP2_BLOCK_BYTES) if codec_of(head) else head
    return False


def bare_name(file: str) -> str:
    """A file's name without its folders and the suffixes of its packing."""
    return _SUFFIXES.sub("", re.split(r"[/\\]", file)[-1])


def require_size(size: int, file: str, limit: int) -> None:
    if size > limit:
        raise InputError(file, limits.too_large(size, limit))


def _room_for(packed_bytes: int) -> int:
    return max(limits.ANY_RATIO_BYTES, limits.MAX_RATIO * packed_bytes)


def _undo_layer(data: bytes, room: int) -> Expanded | None:
    """What lies under the outermost packing; None if there is none."""
    if listing := list_archive(data):
        if listing.damage:
            raise DamageError(f"cannot undo its {listing.format} packing ({listing.damage})")
        if len(listing.files) > 1:
            count = len(listing.files)
            raise DamageError(
                f"this {listing.format} archive holds {count} files instead of one; unpack it first"
            )
        if listing.files[0].expands_to > room:
            raise TooLargeError
        content = listing.files[0].read()
        return Expanded(content.data, content.cut_off or listing.cut_off)
    if codec := codec_of(data):
        return codec.undo(data, room)
    for name, magic in _OTHER_PACKINGS.items():
        if re.match(magic, data, re.DOTALL):
            raise UnsupportedError(name)
    return None


def _explained(fault: Exception, file: str, room: int, packed_bytes: int | None) -> InputError:
    """The error for the user. `packed_bytes` is given where it is what set the `room`."""
    if isinstance(fault, TooLargeError):
        cause = f"expands to more than the limit of {room >> 20} MiB"
        if packed_bytes is not None:
            cause += f" for {packed_bytes:,} packed bytes"
        return InputError(file, cause)
    if isinstance(fault, UnsupportedError):
        return UnknownPackingError(file, f"packed as {fault}, which is not read; unpack it first")
    if isinstance(fault, NotAnArchiveError):
        return DocumentError(file, f"this is {fault}, not a text file or an archive of data")
    return InputError(file, str(fault))


class _Unpacking:
    """A walk through an archive and those in it, which all draw on one allowance."""

    def __init__(self, file: str, packed_bytes: int, only: str | None) -> None:
        self._file, self._packed_bytes, self._only = file, packed_bytes, only
        self._bytes_left = _room_for(packed_bytes)
        self._files_left = limits.MAX_ARCHIVE_FILES

    def members(self, outer: Member, depth: int) -> Iterator[Member]:
        """The files in `outer`, or `outer` itself if it is no archive."""
        if outer.error is not None or not is_archive(outer.data):
            yield outer
            return
        try:
            listing, depth = self._listing(outer, depth)
        except NotAnArchiveError:
            yield outer
            return
        except _FAULTS as fault:
            yield self._failed(outer, fault)
            return

        is_alone = len(listing.files) == 1 and not listing.damage
        for stored in listing.files:
            name = outer.name if is_alone else f"{outer.name}/{stored.path}".removeprefix("/")
            if self._only is None or not name or f"{self._only}/".startswith(f"{name}/"):
                member = self._taken_out(stored, name)
                if is_alone and listing.cut_off:
                    member = replace(member, cut_off=True)
                yield from self.members(member, depth + 1)
        if listing.damage or (listing.cut_off and not is_alone):
            cause = listing.damage or f"it is cut off in or after {listing.files[-1].path}"
            fault_of_all = DamageError(f"files of this {listing.format} may be lost: {cause}")
            yield self._failed(replace(outer, data=b""), fault_of_all)

    def _listing(self, outer: Member, depth: int) -> tuple[Listing, int]:
        """The archive under the compression of `outer`, and how many layers deep it lies."""
        data, cut_off = outer.data, outer.cut_off
        for layers in range(depth, _MAX_LAYERS):
            if listing := list_archive(data):
                self._files_left -= len(listing.files)
                if self._files_left < 0:
                    limit = limits.MAX_ARCHIVE_FILES
                    raise DamageError(f"the archive holds more than the limit of {limit:,} files")
                return replace(listing, cut_off=listing.cut_off or cut_off), layers
            room = self._room()
            try:
                layer = _undo_layer(data, room) or Expanded(data, cut_off)
            except TooLargeError:
                self._bytes_left -= room  # or each of many bombs would take as long again
                raise
            self._bytes_left -= len(layer.data)
            data, cut_off = layer.data, cut_off or layer.cut_off
        raise DamageError(f"packed more than {_MAX_LAYERS} times over")

    def _taken_out(self, stored: StoredFile, name: str) -> Member:
        try:
            if stored.expands_to > self._room():
                raise TooLargeError
            self._bytes_left -= stored.expands_to
            content = stored.read()
        except _FAULTS as fault:
            return self._failed(Member(name, stored.base_name, b""), fault)
        return Member(name, stored.base_name, content.data, content.cut_off)

    def _room(self) -> int:
        return min(self._bytes_left, limits.MAX_FILE_BYTES)

    def _failed(self, member: Member, fault: Exception) -> Member:
        file = f"{self._file}/{member.name}" if member.name else self._file
        room = _room_for(self._packed_bytes)
        if room < limits.MAX_FILE_BYTES:
            return replace(member, error=_explained(fault, file, room, self._packed_bytes))
        return replace(member, error=_explained(fault, file, limits.MAX_FILE_BYTES, None))


def _plain(data: bytes) -> bytes:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        data = data.decode("utf-32", errors="replace").encode()
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    elif data[:2].count(0) == 1:
        data = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data.replace(b"\r", b"\n") if b"\r" in data[:4096] and b"\n" not in data[:4097] else data

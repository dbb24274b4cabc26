"""The files in a zip or tar archive. Nothing is ever written to disk."""

import io
import re
import stat
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from nmri.core import limits
from nmri.formats.streams import DamageError, Expanded

_BLOCK = tarfile.BLOCKSIZE
_NOT_ZERO = re.compile(rb"[^\0]")
_ZIP_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, OverflowError, zlib.error)
_ZIP_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "zstd", 95: "xz", 98: "PPMd"}


class UnsupportedError(Exception):
    """A way of packing that is not read. The message names it."""


class NotAnArchiveError(Exception):
    """A workbook or document, which is a zip only by construction. The message says which."""


@dataclass(frozen=True)
class StoredFile:
    path: str  # printable, and unique in its archive
    base_name: str
    expands_to: int  # bytes; 0 for a file that is stored as it is
    read: Callable[[], Expanded]  # raises `DamageError` or `UnsupportedError`


@dataclass(frozen=True)
class Listing:
    format: str
    files: list[StoredFile]
    cut_off: bool = False  # more files may have followed
    damage: str = ""  # why files are missing from the list, if some are


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(data: bytes) -> bool:
    """By the mark in its first header, or by that header's checksum, as old ones have no mark."""
    if data[257:265] in (b"ustar\x0000", b"ustar  \0"):
        return True
    try:
        tarfile.TarInfo.frombuf(data[:_BLOCK], "utf-8", "replace")
    except (tarfile.HeaderError, ValueError):
        return False
    return True


def list_archive(data: bytes) -> Listing | None:
    """The real files of a zip or tar, in its order; None if `data` is neither.

    Raises `DamageError` if nothing can be listed, and `NotAnArchiveError` for a workbook.
    """
    if is_tar(data):
        listing = _list_tar(data)
    elif is_zip(data):
        listing = _list_zip(data)
    else:
        return None
    files = [file for file in listing.files if "__MACOSX" not in file.path.split("/")]
    if len(files) > 1:  # a lone file is what the archive was made for, wherever it lay
        files = [file for file in files if not _is_hidden(file.path)]
    if not files:
        reason = "it is cut off" if listing.cut_off else "it holds no file"
        raise DamageError(f"cannot undo its {listing.format} packing ({listing.damage or reason})")
    return replace(listing, files=_with_unique_paths(files))


def _is_hidden(path: str) -> bool:
    return any(part.startswith(".") and part != ".." for part in path.split("/"))


def _with_unique_paths(files: list[StoredFile]) -> list[StoredFile]:
    """A file that was added twice is in the archive twice."""
    seen: Counter[str] = Counter()
    unique = []
    for file in files:
        seen[file.path] += 1
        count = seen[file.path]
        unique.append(file if count == 1 else replace(file, path=f"{file.path} ({count})"))
    return unique


def _stored_file(path: str, expands_to: int, read: Callable[[], Expanded]) -> StoredFile:
    printable = "".join(letter if letter.isprintable() else "?" for letter in path)
    parts = [part for part in re.split(r"[/\\]", printable) if part not in ("", ".")] or ["?"]
    return StoredFile("/".join(parts), parts[-1], expands_to, read)


def _require_few(count: int) -> None:
    if count > limits.MAX_ARCHIVE_FILES:
        raise DamageError(f"it holds more than the limit of {limits.MAX_ARCHIVE_FILES:,} files")


def _list_zip(data: bytes) -> Listing:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, *_ZIP_DAMAGE):
        cause = "its list of files is cut off or damaged"
        raise DamageError(f"cannot undo its zip compression ({cause})") from None
    _require_few(len(archive.infolist()))
    if document := _document_kind(set(archive.namelist()), data):
        raise NotAnArchiveError(document)
    files = [
        _stored_file(info.filename, info.file_size, partial(_read_zipped, archive, info))
        for info in archive.infolist()
        if not info.filename.endswith(("/", "\\")) and not stat.S_ISLNK(info.external_attr >> 16)
    ]
    return Listing("zip", files)


def _document_kind(names: set[str], data: bytes) -> str:
    if "[Content_Types].xml" in names or "xl/workbook.xml" in names:
        is_workbook = any(name.startswith("xl/") for name in names)
        return "an Excel workbook" if is_workbook else "an Office document"
    if "mimetype" in names and not names.isdisjoint(("content.xml", "META-INF/manifest.xml")):
        is_workbook = b"opendocument.spreadsheet" in data[:200]
        return "an OpenDocument workbook" if is_workbook else "an OpenDocument document"
    return ""


def _read_zipped(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Expanded:
    if info.flag_bits & 1:
        raise UnsupportedError("zip with a password")
    # With other methods zipfile expands without bounds, whatever size the file states.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        method = _ZIP_METHODS.get(info.compress_type, f"number {info.compress_type}")
        raise UnsupportedError(f"zip by the method {method}")
    try:
        with archive.open(info) as member:
            return Expanded(member.read(info.file_size + 1), cut_off=False)
    except (zipfile.BadZipFile, *_ZIP_DAMAGE):
        # The library's own words may quote the damaged bytes.
        raise DamageError("cannot undo its zip compression (the data are damaged)") from None


def _list_tar(data: bytes) -> Listing:
    """tarfile passes over a damaged header without a word, so the gaps are looked at here."""
    files, end, damaged_at = [], 0, []
    try:
        with tarfile.open(
            fileobj=io.BytesIO(data), mode="r:", ignore_zeros=True, errors="replace"
        ) as archive:
            for count, info in enumerate(archive, 1):
                _require_few(count)
                if info.size < 0:
                    break
                if stray := _NOT_ZERO.search(data, end, info.offset):
                    damaged_at.append(stray.start())
                end = archive.offset
                if info.isreg():
                    files.append(_stored_file(info.name, 0, partial(_read_tarred, data, info)))
    except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError):
        pass  # what is left after `end` tells below whether it is cut off or damaged
    # A whole archive ends in blocks of zeros.
    cut_off = len(data) < end + _BLOCK or data[-_BLOCK:] != bytes(_BLOCK)
    if not cut_off and (stray := _NOT_ZERO.search(data, end)):
        damaged_at.append(stray.start())
    damage = f"a file's header is damaged near byte {damaged_at[0]:,}" if damaged_at else ""
    return Listing("tar", files, cut_off, damage)


def _read_tarred(data: bytes, info: tarfile.TarInfo) -> Expanded:
    if info.issparse():
        raise UnsupportedError("a sparse file in a tar")
    content = data[info.offset_data : info.offset_data + info.size]
    return Expanded(content, cut_off=len(content) < info.size)

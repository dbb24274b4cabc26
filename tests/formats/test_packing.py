"""xz, zstd, tar, archives of several files, and the packings that are refused by name."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile

import ncompress
import pytest
from support.data import case

from nmri.core import limits
from nmri.errors import InputError
from nmri.formats import streams
from nmri.formats.compression import (
    DocumentError,
    Expanded,
    Member,
    UnknownPackingError,
    expand,
    is_archive,
    unpack,
)

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TEXT = b"".join(b"%d %d\n" % (n, n * n) for n in range(40_000))
THREE = {"day/a.o": TEXT, "day/b.o": TEXT[::-1], "c.o": b"short\n"}
MIB = 1 << 20


def tarred(files, format=tarfile.GNU_FORMAT):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=format) as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            if name.endswith("/"):
                info.type = tarfile.DIRTYPE
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xz(data):
    return lzma.compress(data, preset=0)


def zst(data):
    return zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1})


def lzw(data):
    return ncompress.compress(data)


def texts(data):
    """Each member's text by its name, or the cause of its error."""
    found = {}
    for member in unpack(data, "f"):
        try:
            found[member.name] = member.expanded("f").data
        except InputError as error:
            found[member.name] = error.cause
    return found


STREAMS = {"xz": xz, "lzma": lambda d: lzma.compress(d, lzma.FORMAT_ALONE, preset=0), "zstd": zst}
ONE_FILE = STREAMS | {
    "tar": lambda d: tarred({"x": d}),
    "pax tar": lambda d: tarred({"ä" * 120: d}, tarfile.PAX_FORMAT),
    "tar.gz": lambda d: gzip.compress(tarred({"folder/": b"", "folder/x": d}), 1),
    "tar of .Z": lambda d: tarred({"x.Z": lzw(d)}),
    "zip of tar.xz of gz": lambda d: zipped({"a": xz(tarred({"x": gzip.compress(d, 1)}))}),
}
ARCHIVES = {
    "zip": zipped,
    "tar": tarred,
    "tar.Z": lambda files: lzw(tarred(files)),
    "tar.bz2.gz": lambda files: gzip.compress(bz2.compress(tarred(files))),
    "tar.zst of gz": lambda files: zst(tarred({n: gzip.compress(d, 1) for n, d in files.items()})),
    "zip in a zip": lambda files: zipped({"inner.zip": zipped(files)}),
}


@pytest.mark.parametrize("packing", ONE_FILE)
def test_one_file_is_expanded(packing):
    packed = ONE_FILE[packing](TEXT)
    assert expand(packed, "f") == Expanded(TEXT, cut_off=False)
    assert texts(packed) == {"": TEXT}


@pytest.mark.parametrize("packing", [*STREAMS, "tar", "tar.gz", "tar of .Z"])
def test_a_cut_file_gives_its_beginning_and_says_so(packing):
    packed = ONE_FILE[packing](TEXT)
    cut = packed[: len(packed) * 3 // 4]
    (member,) = unpack(cut, "f")
    for found in expand(cut, "f"), member.expanded("f"):
        assert found.cut_off and len(found.data) > 100_000 and TEXT.startswith(found.data)


@pytest.mark.parametrize("packing", ONE_FILE)
def test_expansion_is_limited(packing):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        expand(ONE_FILE[packing](b"x" * (MIB + 1)), "f", MIB)


@pytest.mark.parametrize("packing", ["xz", "zstd"])
def test_a_damaged_stream_is_named(packing):
    packed = STREAMS[packing](TEXT)
    with pytest.raises(InputError, match=f"^f: cannot undo its {packing}"):
        expand(packed[:100] + b"\xff" * 40 + packed[140:], "f")


def test_joined_streams_with_padding_or_frames_to_skip():
    skipped = b"\x50\x2a\x4d\x18\x04\0\0\0abcd"
    assert expand(xz(b"one ") + bytes(8) + xz(b"two"), "f").data == b"one two"
    assert expand(skipped + zst(b"one ") + skipped + zst(b"two"), "f").data == b"one two"


def test_a_tar_without_the_ustar_mark():
    old = bytearray(tarred({"x": TEXT}))
    old[257:265], old[148:156] = bytes(8), b" " * 8
    old[148:156] = b"%06o\0 " % sum(old[:512])
    assert expand(bytes(old), "f").data == TEXT


@pytest.mark.parametrize("packing", ARCHIVES)
def test_each_file_of_an_archive(packing):
    packed = ARCHIVES[packing](THREE)
    assert texts(packed) == THREE
    assert [member.inner_name for member in unpack(packed, "f")] == ["a.o", "b.o", "c.o"]
    with pytest.raises(InputError, match="holds 3 files"):
        expand(packed, "f")


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_clutter_is_no_file(pack):
    files = {"d/": b"", "./d/x.o": TEXT, "d/._x.o": b"1", ".git/HEAD": b"2", "__MACOSX/d/x": b"3"}
    assert list(unpack(pack(files), "f")) == [Member("", "x.o", TEXT)]


def test_names_in_nested_archives():
    packed = zipped({"a.tgz": gzip.compress(tarred(THREE)), "b.zip": zipped({"in/x.o": b"x"})})
    names = [(member.name, member.inner_name) for member in unpack(packed, "f")]
    assert names[1:] == [("a.tgz/day/b.o", "b.o"), ("a.tgz/c.o", "c.o"), ("b.zip", "x.o")]
    assert [member.data for member in unpack(packed, "f", only="a.tgz/c.o")] == [b"short\n"]


def test_names_are_unique_and_printable():
    joined = tarred({"x\x1b.o": b"1"}) + tarred({"x\x1b.o": b"2"})
    assert texts(joined) == {"x?.o": b"1", "x?.o (2)": b"2"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzw, xz])
def test_an_ordinary_file_is_handed_on_as_it_is(pack, monkeypatch):
    monkeypatch.delattr(streams.Codec, "undo")
    packed = pack(TEXT)  # once, since gzip stamps the time
    assert list(unpack(packed, "f")) == [Member("", "", packed)]


def test_the_head_of_a_file_tells_an_archive():
    assert is_archive(gzip.compress(tarred(THREE))[:2000])
    assert not is_archive(gzip.compress(TEXT)[:2000])


def test_a_damaged_file_in_a_zip_costs_no_other():
    packed = zipped(THREE)
    found = texts(packed[:100] + b"\xff" * 40 + packed[140:])
    assert found == THREE | {"day/a.o": "cannot undo its zip compression (the data are damaged)"}


@pytest.mark.parametrize("lost", THREE)
def test_a_damaged_header_in_a_tar_is_reported_and_costs_no_other(lost):
    found = texts(tarred(THREE).replace(lost.encode(), lost.upper().encode()))
    assert "a file's header is damaged" in found.pop("")
    assert found == {name: text for name, text in THREE.items() if name != lost}


def test_a_cut_tar_gives_what_it_has_and_reports_the_rest():
    first, second, rest = unpack(tarred(THREE)[: len(TEXT) + 10_000], "f")
    assert first.expanded("f") == Expanded(TEXT, cut_off=False)
    assert second.expanded("f").cut_off
    assert "cut off in or after day/b.o" in str(rest.error)


def test_the_files_of_an_archive_share_one_limit(monkeypatch):
    monkeypatch.setattr(limits, "ANY_RATIO_BYTES", 3 * MIB)
    inner = zipped({"x": bytes(MIB - 5000), "y": bytes(MIB - 5000)})
    found = texts(zipped({"1.zip": inner, "2.zip": inner}))
    assert [name for name, text in found.items() if isinstance(text, str)] == ["2.zip/y"]
    assert "more than the limit of 3 MiB" in found["2.zip/y"]


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_the_number_of_files_is_limited(pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARCHIVE_FILES", 2)
    assert texts(pack(THREE)) == {"": "it holds more than the limit of 2 files"}


def test_the_depth_is_limited():
    packed = b"x"
    for _ in range(7):
        packed = zipped({"x": packed})
    assert texts(packed) == {"": "packed more than 6 times over"}


def with_password(packed):
    flags = packed.index(b"PK\x01\x02") + 8
    return packed[:flags] + b"\x01" + packed[flags + 1 :]


@pytest.mark.parametrize(
    ("packed", "name"),
    [
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z"),
        (gzip.compress(b"Rar!\x1a\x07\1\0", mtime=0), "RAR"),
        (b"\x04\x22\x4d\x18\x64\x40", "LZ4"),
        (b"LZIP\1\x0c", "lzip"),
        (b"MSCF\0\0\0\0\x80", "cab"),
        (zipped({"x": b"x"}, zipfile.ZIP_LZMA), "method LZMA"),
        (with_password(zipped({"x": b"x"})), "password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_packings_are_refused_by_name(packed, name):
    with pytest.raises(UnknownPackingError, match=name):
        expand(packed, "f")
    (member,) = unpack(packed, "f")
    with pytest.raises(UnknownPackingError, match=name):
        member.expanded("f")


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (["[Content_Types].xml", "xl/workbook.xml"], "Excel workbook"),
        (["[Content_Types].xml", "word/document.xml"], "Office document"),
        (["mimetype", "content.xml"], "OpenDocument workbook"),
    ],
)
def test_a_workbook_is_no_archive(parts, words):
    content = b"application/vnd.oasis.opendocument.spreadsheet"
    packed = zipped(dict.fromkeys(parts, content), zipfile.ZIP_STORED)
    assert list(unpack(packed, "f")) == [Member("", "", packed)]
    with pytest.raises(DocumentError, match=words):
        expand(packed, "f")


@pytest.mark.real_data
def test_the_shared_cases():
    from_xz, from_tar = (
        expand(case(f"10-packing/farb0760.16o.{suffix}").read_bytes(), "f").data
        for suffix in ("xz", "tar")
    )
    assert from_xz == from_tar and b"RINEX VERSION" in from_xz[:80]
    with pytest.raises(DocumentError, match="Excel workbook"):
        expand(case("10-packing/p041.xlsx").read_bytes(), "f")

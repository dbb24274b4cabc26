import bz2
import gzip
import io
import zipfile

import ncompress
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data import shared, shared_names

from nmri.errors import InputError
from nmri.formats import lzw
from nmri.formats.compression import expand

TEXT = b"".join(b"%d %d\n" % (n, n * n) for n in range(40_000))


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"folder/{number}", content)
    return buffer.getvalue()


def lzw_packed(data):
    return ncompress.compress(data)


PACKERS = {"Z": lzw_packed, "gz": gzip.compress, "bz2": bz2.compress, "zip": zipped}


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_told_by_content(packer):
    assert expand(PACKERS[packer](TEXT), "misnamed.txt").data == TEXT


def test_layers_and_joined_streams():
    assert expand(gzip.compress(ncompress.compress(TEXT)), "f").data == TEXT
    assert expand(gzip.compress(TEXT) + gzip.compress(b"more"), "f").data == TEXT + b"more"


@pytest.mark.parametrize("packer", ["Z", "gz"])
def test_a_cut_stream_gives_its_beginning(packer):
    expanded = expand(PACKERS[packer](TEXT)[:50_000], "f")
    assert len(expanded.data) > 50_000 and TEXT.startswith(expanded.data)
    assert expanded.cut_off == (packer == "gz")


@pytest.mark.parametrize("packer", PACKERS)
def test_damage_names_the_file(packer):
    packed = PACKERS[packer](TEXT)
    with pytest.raises(InputError, match=r"^day\.x: cannot undo its"):
        expand(packed[:100] + b"\xff" * 40 + packed[140:], "day.x")


@pytest.mark.parametrize("packer", PACKERS)
def test_expansion_is_limited(packer):
    assert len(expand(PACKERS[packer](bytes(1 << 20)), "f", 1 << 20).data) == 1 << 20
    with pytest.raises(InputError, match="limit of 1 MiB"):
        expand(PACKERS[packer](bytes((1 << 20) + 1)), "f", 1 << 20)


def test_a_zip_of_several_files_is_refused():
    with pytest.raises(InputError, match="holds 2 files"):
        expand(zipped(b"a", b"b"), "f")


@pytest.mark.parametrize("path", shared_names("rinex/**/*.Z"))
@pytest.mark.real_data
def test_lzw_equals_ncompress_on_real_files(path):
    packed = shared(path).read_bytes()
    assert lzw.decompress(packed, 1 << 30) == ncompress.decompress(packed)


@given(st.lists(st.tuples(st.binary(max_size=20), st.integers(1, 3000)), max_size=8))
def test_lzw_undoes_ncompress(runs):
    data = b"".join(piece * times for piece, times in runs)
    assert lzw.decompress(ncompress.compress(data), 1 << 30) == data


def test_lzw_across_cleared_tables():
    noise = np.random.default_rng(0).bytes(200_000)
    data = TEXT + noise + TEXT + b"a" * 100_000 + noise
    assert lzw.decompress(ncompress.compress(data), 1 << 30) == data

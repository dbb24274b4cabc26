"""Inputs past the limits are refused in little memory, and damaged ones never reach a traceback."""

import bz2
import gzip
import io
import os
import re
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import ncompress
import pytest
from support import odd_rinex as odd
from support.data import REPOSITORY, shared
from support.needs import has_real_data
from support.samples import sample

from nmri.errors import InputError
from nmri.formats import compression, observations, streams
from nmri.formats.compression import expand
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables
from nmri.formats.teqc import read_report

MIB = 1 << 20


def peak_of_refusal(call, words):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(bytes(16 * MIB)) * 400,
        lambda: gzip.compress(gzip.compress(bytes(16 * MIB)) * 400),
        lambda: bz2.compress(bytes(16 * MIB)) * 400,
        lambda: ncompress.compress(bytes(100 * MIB)),
    ],
)
def test_bombs(make):
    packed = make()
    assert peak_of_refusal(lambda: expand(packed, "bomb"), "more than the limit") < 250 * MIB


def test_a_zip_that_lies_about_its_size():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day", bytes(100 * MIB))
    packed = buffer.getvalue().replace(
        (100 * MIB).to_bytes(4, "little"), (100).to_bytes(4, "little")
    )
    assert peak_of_refusal(lambda: expand(packed, "bomb"), "cannot undo its zip") < 10 * MIB


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_large_stream_is_counted_and_then_expanded(pack, monkeypatch):
    monkeypatch.setattr(streams, "_TRUSTED_BYTES", 1000)
    monkeypatch.setattr(streams, "_PART_BYTES", 700)
    text = odd.day(odd.epochs()[:50]).encode()
    assert expand(pack(text) * 3, "day") == compression.Expanded(text * 3, cut_off=False)


def test_a_huge_file_is_not_read(cli):
    with Path("farb0760.16o").open("wb") as file:
        file.truncate(5 << 30)
    assert "5,120 MiB are more than the limit of 4,096 MiB" in cli("mp1", "farb0760.16o").err


def test_epochs(monkeypatch):
    monkeypatch.setattr(observations, "MAX_EPOCHS", 100)
    assert observations.read_observations(
        odd.day(odd.epochs()[:100]).encode(), "day", ["L1"]
    ).time.size
    with pytest.raises(InputError, match="limit of 100 epochs"):
        observations.read_observations(odd.day(odd.epochs()[:101]).encode(), "day", ["L1"])


def test_stations_dates_and_columns():
    rows = "".join(f"{n:04},{year}-01-01,0.3\n" for n in range(200) for year in (1900, 2099))
    assert (
        peak_of_refusal(
            lambda: read_tables(f"station,date,mp1rms\n{rows}".encode(), "t"), "station-days"
        )
        < 10 * MIB
    )
    with pytest.raises(InputError, match="limit of 50,000 stations"):
        read_station_list("\n".join(f"{n:04X}" for n in range(50_001)).encode(), "list")
    with pytest.raises(InputError, match="line 1: more than the limit of 1000 columns"):
        read_tables(b"date,mp1rms" + b",x" * 1000, "t")


@pytest.mark.usefixtures("both_inputs")
def test_a_count_that_the_store_cannot_hold():
    text = sample("teqc/reports/farb0760.16S").decode()
    text = re.sub(r"(Obs complete *: *|\nG05 +)\d+", rf"\g<1>{'9' * 30}", text)
    with pytest.raises(InputError, match="impossible count"):
        read_report(text.encode(), "report")


@pytest.mark.usefixtures("both_inputs")
def test_fuzzing_with_bounds_checks(tmp_path):
    """Numba checks bounds only if told so before it compiles, hence a process of its own."""
    kernels = tmp_path.parent / "kernels-with-bounds-checks"  # both inputs may share them
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(kernels)}
    data = shared("") if has_real_data() else "simulated"
    command = [sys.executable, REPOSITORY / "tests/support/fuzz.py", data, "400"]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr[-3000:]
    counts = [line.split()[-2:] for line in ended.stdout.splitlines()]
    assert len(counts) == 8 and all(int(read) > 5 < int(refused) for read, refused in counts)

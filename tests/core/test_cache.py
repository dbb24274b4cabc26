"""The cache that holds the embedded server's empty database."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from nmri.core.cache import read_cached, write_cached


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"?"])
def test_a_damaged_file_counts_as_absent_and_is_replaced(damage):
    write_cached("db", b"tables")
    path = Path("cache/nmri/db")
    path.write_bytes(damage(path.read_bytes()))
    assert read_cached("db") is None
    write_cached("db", b"tables")
    assert read_cached("db") == b"tables"


def test_a_cache_that_cannot_be_written_is_no_error():
    Path("cache").write_text("a file where the folder would be")
    write_cached("db", b"tables")
    assert read_cached("db") is None


def test_readers_among_writers_always_find_a_whole_file():
    versions = [bytes([number]) * 100_000 for number in range(32)]

    def write_and_read(data):
        write_cached("db", data)
        return read_cached("db")

    with ThreadPoolExecutor(8) as pool:
        assert {*pool.map(write_and_read, versions)} <= {*versions}
    assert [path.name for path in Path("cache/nmri").iterdir()] == ["db"]

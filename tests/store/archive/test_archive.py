"""The archive in a folder and on S3, read back with plain xarray."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import s3fs
import xarray as xr
import zarr
from support.outside.server import Reply, Server

from nmri.core.geodesy import Position
from nmri.core.records import Origin, Reason, Station, Status
from nmri.errors import StoreError
from nmri.store.archive.commits import _STAMP, Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files

HERE = Station("P041", "Marshall Field", Position(39.9, -105.2, 1700))


def result(value, days=(5000,), status=Status.DONE, origin=Origin.RINEX, station=HERE, **more):
    cells = {"mp1rms": value, "status": status, "origin": origin, "source": "s", "inputs": 7} | more
    values = {
        k: np.full(len(days), v, object if isinstance(v, str) else None) for k, v in cells.items()
    }
    return Update(station, "mp1rms", np.array(days), values)


def commit(store, *updates):
    archive = Archive(open_files(store))
    return archive.commit(updates, archive.state().commit)


def opened(store):
    return xr.open_zarr(f"{store}/archive/mp1rms.zarr", chunks=None)


def cell(store, *names):
    day = opened(store).sel(station="P041", time="2007-09-10")  # day 5000
    return tuple(day[name].item() for name in names)


def test_both_axes_grow_at_the_end_and_missing_is_not_zero(store):
    commit(store, result(0.25, receiver="NetRS «é»"))
    commit(
        store, *(result(0.5, [1023, 1024, 9000], station=Station(f"A{n:03}")) for n in range(130))
    )
    archive = opened(store)
    assert archive.station.values[[0, 1, -1]].tolist() == ["P041", "A000", "A129"]
    assert (str(archive.time.values[0])[:10], archive.time.size) == ("1994-01-01", 9001)
    assert int(archive.mp1rms.count()) == int((archive.status == Status.DONE).sum()) == 391
    assert cell(store, "mp1rms", "receiver", "latitude") == (0.25, "NetRS «é»", 39.9)
    assert np.isnan(cell(store, "n_obs", "mp1rms_arc")).all()
    assert archive.sector.values[:2].tolist() == [15, 45] and archive.satellite.values[-1] == 32


@pytest.mark.parametrize(
    "worse",
    [
        result(np.nan, status=Status.FAILED, inputs=8),
        result(0.5, status=Status.REJECTED, inputs=8),
        result(0.5, origin=Origin.TABLE, inputs=8),
    ],
)
def test_a_worse_result_erases_nothing_but_counts_as_tried(worse):
    commit("store", result(0.25))
    assert commit("store", worse).outranked == {("P041", 5000)}
    assert cell("store", "mp1rms", "status", "inputs", "inputs_outranked") == (
        0.25,
        Status.DONE,
        7,
        8,
    )


def test_a_better_result_replaces_the_whole_day():
    commit(
        "store", result(0.5, status=Status.REJECTED, reason=Reason.NO_ORBITS, hours=24, detail="x")
    )
    commit("store", result(0.25, origin=Origin.TABLE))
    assert cell("store", "mp1rms", "reason", "detail") == (0.25, Reason.NONE, "")
    assert np.isnan(cell("store", "hours"))


def test_the_better_of_two_results_in_one_commit_wins():
    commit("store", result(0.25, hours=24), result(np.nan, status=Status.FAILED, detail="x"))
    assert cell("store", "mp1rms", "detail") == (0.25, "")


def test_two_sites_with_one_code_are_not_merged():
    commit("store", result(0.25, [4999]))
    elsewhere = Station("P041", position=Position(48.0, 11.0, 500))
    ((_, cause),) = commit("store", result(0.5, station=elsewhere)).refused
    assert "km from this one" in cause
    assert cell("store", "status", "reason", "latitude") == (Status.FAILED, Reason.OTHER_SITE, 39.9)
    assert np.isnan(cell("store", "mp1rms"))


def test_runs_at_once_lose_nothing(store):
    def run(number):
        for day in range(2):
            commit(store, result(number + 1, [5000 + day], station=Station(f"RUN{number}")))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, range(3)))
    values = opened(store).mp1rms.sortby("station")[:, 5000:]
    np.testing.assert_array_equal(values, np.repeat([[1], [2], [3]], 2, axis=1))


def interrupted(store, key, interruption):
    """An archive that calls `interruption` once, just before it would replace `key`."""
    files, waiting = open_files(store), [interruption]
    replace = files.replace

    def replace_late(name, data, version):
        if key in name and waiting:
            waiting.pop()()
        return replace(name, data, version)

    files.replace = replace_late
    return Archive(files)


@pytest.mark.parametrize(
    ("store", "key"),
    [("folder", key) for key in ("state.json", "/mp1rms/c/", "/reason/c/", "/status/c/")]
    + [("folder", "mp1rms.zarr/zarr.json"), ("s3", "state.json"), ("s3", "/mp1rms/c/")],
    indirect=["store"],
)
def test_a_stalled_run_that_wakes_up_overwrites_nothing(store, key):
    def another_run():
        commit(store, result(0.25, [5000, 6000]))

    commit(store, result(0.1, [4999], reason=Reason.TOO_SHORT))
    late = result(0.5, status=Status.REJECTED, reason=Reason.NO_ORBITS, inputs=8)
    interrupted(store, key, another_run).commit([late], seen=1)
    assert cell(store, "mp1rms", "status", "reason") == (0.25, Status.DONE, Reason.NONE)
    assert opened(store).time.size == 6001


def test_an_equal_result_from_an_older_plan_does_not_replace_a_newer_one():
    commit("store", result(0.25))
    Archive(open_files("store")).commit([result(0.5, inputs=8)], seen=0)
    assert cell("store", "mp1rms", "inputs") == (0.25, 7)


def test_the_next_run_completes_a_commit_that_died(store):
    def die():
        raise KeyboardInterrupt

    commit(store, result(0.1, [5001]))
    with pytest.raises(KeyboardInterrupt):
        interrupted(store, "/hours/c/", die).commit([result(0.25, hours=24)], seen=1)
    assert cell(store, "status") == (Status.NOT_TRIED,)
    Archive(open_files(store)).state()
    assert cell(store, "mp1rms", "hours", "status") == (0.25, 24, Status.DONE)


def test_the_metadata_is_what_zarr_would_consolidate():
    commit("store", result(0.25))
    root = Path("store/archive/mp1rms.zarr/zarr.json")
    ours = json.loads(root.read_text())
    with pytest.warns(UserWarning, match="Consolidated"):
        zarr.consolidate_metadata(root.parent)
    theirs = json.loads(root.read_text())
    for array in theirs["consolidated_metadata"]["metadata"].values():
        del array["attributes"][_STAMP]
    assert ours == theirs


def test_replace_needs_the_version_that_was_read(store):
    files = open_files(store)
    assert files.replace("a/b", b"1", None) and not files.replace("a/b", b"2", None)
    _, version = files.read_versioned("a/b")
    assert files.replace("a/b", b"3", version) and not files.replace("a/b", b"4", version)
    assert (files.read("a/b"), files.read("a/c")) == (b"3", None)


def test_an_empty_folder_on_an_s3_server_with_real_folders_holds_no_file(s3):
    """Such a server, as SeaweedFS, lists nothing in the folder and yet answers a HEAD for it."""

    class WithFolders(Server):
        def answer(self, request):
            is_listing = "list-type" in request.query
            return Reply(200, "<ListBucketResult></ListBucketResult>" if is_listing else "")

    with closing(WithFolders()) as server:
        files = open_files("s3://bucket/store")
        files._s3 = s3fs.S3FileSystem(endpoint_url=server.url)
        assert files.keys("releases/pruned") == [] and server.log


def test_a_newer_format_is_refused_by_name():
    commit("store", result(0.25))
    files = open_files("store")
    newer = json.loads(files.read("archive/state.json")) | {"format_version": 99}
    files.write("archive/state.json", json.dumps(newer).encode())
    with pytest.raises(StoreError, match="has store format 99"):
        commit("store", result(0.5))


def test_a_damaged_chunk_is_named_and_not_overwritten():
    commit("store", result(0.25))
    files, key = open_files("store"), "archive/mp1rms.zarr/status/c/0/4"
    files.write(key, files.read(key)[:30])
    with pytest.raises(StoreError, match=f"{key} is damaged"):
        commit("store", result(0.5))

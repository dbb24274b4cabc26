"""Releases beside other runs, and after damage, a loss or a removal."""

import errno
import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from support.archives import DAYS, STORE, archive, commit, fed, files_in, imported, measured, table

import nmri
from nmri.errors import StoreError
from nmri.store.archive import snapshot
from nmri.store.archive.commits import Archive
from nmri.store.archive.packed_chunks import PackedChunks

pytestmark = pytest.mark.usefixtures("services")


def current():
    return json.loads(Path("store/catalog.json").read_text())


def publishes(cli, *arguments):
    ended = cli("derive", *STORE, *arguments)
    assert ended.status == 0, ended.err
    return "Published" in ended.out


def test_a_lost_chunk_stops_even_a_forced_release_until_the_loss_is_accepted(cli):
    commit(measured("AAAA"), measured("AAAA", [8000]), fed("AAAA"))
    assert publishes(cli)
    before = current()
    for key in ("environment.zarr/precipitation", "mp1rms.zarr/inputs"):
        Path("store/archive", key, "c/0/9").unlink()
    ended = cli("derive", *STORE, "--force")
    assert ended.status == 1 and current() == before
    assert "it held precipitation of AAAA from 2019-03-27 to 2020-01-10" in ended.err
    assert cli("remove", *STORE, "--lost").status == 0 and publishes(cli)
    assert nmri.open("store", "mp1rms").sizes["time"] == 1 and cli("verify", *STORE).status == 0


def test_a_damaged_release_is_replaced(cli):
    def chunk():
        return Path("store/releases", current()["nmri:release"], "mp1rms.zarr/mp1rms/c/0/0")

    commit(measured("AAAA"))
    assert publishes(cli)
    chunk().unlink()
    assert publishes(cli)
    chunk().write_bytes(b"damaged")
    assert publishes(cli, "--force") and cli("verify", *STORE).status == 0
    assert not publishes(cli, "--force")


def test_a_chunk_that_a_worker_cannot_decode_is_named_and_stops_the_release(cli):
    commit(measured("AAAA"), fed("AAAA"))
    chunk = Path("store/archive/environment.zarr/precipitation/c/0/9")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    ended = cli("derive", *STORE, "--force")
    assert ended.status == 1 and not Path("store/catalog.json").exists()
    assert "is damaged" in ended.err and "it held precipitation of AAAA" in ended.err


def test_publishing_is_tried_again_and_never_rewrites_a_whole_release(cli, monkeypatch):
    commit(measured("AAAA"))
    kind, when_published = type(archive().files), []
    replace, write = kind._replace, kind._write

    def losing_the_reply(files, key, *arguments):
        is_replaced = replace(files, key, *arguments)
        if key == "catalog.json" and not when_published:
            when_published.append(files_in("store/releases"))
            raise OSError(errno.EIO, "the reply was lost")
        return is_replaced

    def refusing_afterwards(files, key, data):
        assert not (when_published and key.startswith("releases/"))
        write(files, key, data)

    monkeypatch.setattr(kind, "_replace", losing_the_reply)
    monkeypatch.setattr(kind, "_write", refusing_afterwards)
    assert publishes(cli) and when_published == [files_in("store/releases")]


def test_a_large_cluster_gets_several_tasks_for_a_block(cli, monkeypatch):
    from nmri.flows.runtime.fan_out import Cluster  # Prefect reads its settings on import

    codes, titles, submit = [f"S{n:03}" for n in range(50)], [], Cluster.submit
    commit(*(measured(code, value=0.3 + n / 1000) for n, code in enumerate(codes)))

    def noting(cluster, task, **parameters):
        titles.append(parameters["title"])
        return submit(cluster, task, **parameters)

    monkeypatch.setattr(Cluster, "threads", lambda cluster: 50)
    monkeypatch.setattr(Cluster, "submit", noting)
    assert publishes(cli)
    assert titles == ["derive S000-S024", "derive S025-S049", "encode metadata", "encode S000-S049"]
    released = nmri.open("store", "mp1rms").mp1rms[:, 0]
    np.testing.assert_allclose(released, 0.3 + np.arange(50) / 1000, rtol=1e-6)


def test_an_archive_from_before_the_release_is_published_only_by_force(cli):
    commit(measured("AAAA"))
    shutil.copytree("store/archive", "backup")
    commit(measured("AAAA", value=0.4))
    commit(measured("AAAA", value=0.5))
    assert publishes(cli)
    shutil.rmtree("store/archive")
    Path("backup").rename("store/archive")
    ended = cli("derive", *STORE)
    assert ended.status == 1 and "older than the current release" in ended.err
    assert publishes(cli, "--force") and cli("verify", *STORE).status == 0
    np.testing.assert_allclose(nmri.open("store", "mp1rms").mp1rms, 0.3)


def committing_during_reads(monkeypatch, times):
    """Another run replaces all days whenever a release reads their hours. Returns the value that
    each of its commits gave them."""
    kind, values, busy = type(archive().files), {}, []
    read = kind.read

    def read_late(files, key):
        if key.startswith("archive/mp1rms.zarr/hours/") and len(values) < times and not busy:
            busy.append(True)
            commit(measured("AAAA", value=(value := 0.4 + len(values) / 10)))
            values[Archive(files).peek().commit] = value
            busy.clear()
        return read(files, key)

    monkeypatch.setattr(kind, "read", read_late)
    return values


def test_a_release_beside_a_backfill_is_the_commit_that_it_names(cli, monkeypatch):
    commit(measured("AAAA"))
    values = committing_during_reads(monkeypatch, 3)
    assert publishes(cli) and values
    value = {1: 0.3, **values}[current()["nmri:archive_commit"]]
    released = nmri.open("store", "mp1rms")
    np.testing.assert_allclose(released.mp1rms, value, rtol=1e-6)
    np.testing.assert_allclose(released.hours, 24 * value, rtol=1e-6)
    assert not json.loads(cli("status", *STORE, "--json").out)["is_behind"]


def test_a_snapshot_reads_again_only_what_changed_and_then_stays(monkeypatch):
    commit(measured("AAAA"), measured("AAAA", [100]))
    waiting, fetched, source = [measured("AAAA", value=0.5)], [], archive()

    def fetch(chunk):
        fetched.append(chunk.place)
        return Archive.fetch(source, chunk)

    def report(done, total):
        if waiting:
            commit(waiting.pop(), measured("BBBB"))

    monkeypatch.setattr(source, "fetch", fetch)
    with snapshot.snapshot_of(source, {"mp1rms": ["hours"], "environment": []}, report) as copy:
        commit(measured("AAAA", value=0.25))
        assert (copy.state.commit, len(copy.state.stations)) == (2, 2)
        assert PackedChunks(copy.chunks(0), [0]).read("mp1rms", "hours", DAYS).tolist() == [
            [12] * 10
        ]
    assert sorted(fetched) == [(0, 0), (0, 9)]


def test_a_snapshot_gives_up_in_words(monkeypatch):
    commit(measured("AAAA"))
    monkeypatch.setattr(snapshot, "_MAX_ROUNDS", 1)
    committing_during_reads(monkeypatch, 1)
    with (
        pytest.raises(StoreError, match="without a pause"),
        snapshot.snapshot_of(archive(), {"mp1rms": ["hours"], "environment": []}),
    ):
        pass


def test_later_releases_shrink_without_force_and_earlier_ones_stay(cli):
    imported(
        table("a.csv", "AAAA", mp1rms=0.3), table("t.csv", "TYPO", date(1996, 5, 1), 50, mp1rms=0.5)
    )
    assert cli("import", table("z.csv", "ZZZZ", mp1rms=0.7), *STORE).status == 0
    wrong = current()["nmri:release"]
    assert cli("remove", *STORE, "--table", "t.csv").status == 0
    assert json.loads(cli("status", *STORE, "--json").out)["is_behind"]
    assert publishes(cli) and cli("verify", *STORE).status == 0
    released = nmri.open("store", "mp1rms").mp1rms
    assert released.station.values.tolist() == ["AAAA", "ZZZZ"]
    np.testing.assert_allclose(released, [[0.3] * 10, [0.7] * 10])
    assert nmri.open("store", "mp1rms", wrong).mp1rms.shape == (3, 8655)


def test_a_backfill_fetches_removed_days_again(cli, outside):
    command = (
        "backfill",
        *STORE,
        "--stations",
        "SM01",
        "--start",
        "2008-06-01",
        "--end",
        "2008-06-04",
    )
    outside.world.gaps = {("SM01", date(2008, 6, 3))}  # old enough to be settled as absent
    assert cli(*command).status == 0
    before = [nmri.open("store", name).load() for name in ("mp1rms", "environment")]
    assert cli("remove", *STORE, "--start", "2008-06-02").status == 0
    ended = cli(*command)
    assert ended.status == 0 and "Asked cors for 3 station-days and found 2" in ended.out
    for name, dataset in zip(("mp1rms", "environment"), before, strict=True):
        assert nmri.open("store", name).equals(dataset)

"""Things die. Readers keep the last good release, and the next run ends as an undisturbed one."""

import gzip
import hashlib
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from support.data import copied, lacking
from support.outside import world
from support.outside.server import Reply
from support.s3_proxy import S3Proxy

import nmri
from nmri.core.records import Reason, Status
from nmri.store.files import concurrently, open_files

pytestmark = pytest.mark.usefixtures("services")
_undisturbed = {}  # by the date of the run


def days():
    return [world.ago(back) for back in range(44, 0, -1)]


def old_days():
    return "--start", days()[10], "--end", days()[-4]


def all_days():
    return "--start", days()[0]


@pytest.fixture(autouse=True)
def _short_histories_get_an_index(monkeypatch, outside):
    monkeypatch.setenv("NMRI_INDEX__MIN_SPAN_DAYS", "30")
    monkeypatch.setenv("NMRI_INDEX__MIN_DAYS", "10")
    monkeypatch.setenv("NMRI_INDEX__ALGORITHM", "v1")
    monkeypatch.setenv("NMRI_DOWNLOAD__SETTLE_DAYS", "3")
    monkeypatch.setenv("NMRI_STATIONS", "SM01,SM06")


def values(store):
    """A checksum of each unpacked chunk of the current release. The manifest's will not do,
    since equal values may be packed into different bytes."""
    files, folder = open_files(store), f"releases/{current(store)}"
    chunks = [key for key in json.loads(files.read(f"{folder}/manifest.json")) if "/c/" in key]
    packed = concurrently(lambda key: files.read(f"{folder}/{key}"), chunks)
    return {
        key: hashlib.sha256(gzip.decompress(content)).hexdigest()
        for key, content in zip(chunks, packed, strict=True)
    }


@pytest.fixture
def heals(cli, outside):
    """Asserts that one more run makes the store the undisturbed one, and whole."""
    if world.ago(0) not in _undisturbed:
        earlier = len(outside.cors.log)
        assert cli("backfill", "--store", "undisturbed", *all_days()).status == 0
        assert nmri.open("undisturbed").nmri.count() > 60
        _undisturbed[world.ago(0)] = values("undisturbed")
        del outside.cors.log[earlier:]

    def check(store, run_again=True):
        if run_again:
            assert (ended := cli("backfill", "--store", store, *all_days())).status == 0, ended.err
        assert values(store) == _undisturbed[world.ago(0)]
        assert cli("verify", "--store", store).status == 0

    return check


@pytest.fixture
def published(cli, real_bucket, outside, tmp_path):
    """A store with a release, which a reader opens over and over until the test ends."""
    if not (first := tmp_path.parent / f"first-release-{world.ago(0)}").exists():
        assert cli("backfill", "--store", first, *old_days()).status == 0
        outside.forget()
    with reading(store := copied(str(first), f"{real_bucket}/store")):
        yield store


@contextmanager
def reading(store):
    seen, errors, stop = {}, [], threading.Event()

    def read():
        for round_ in itertools.count():
            try:
                release = current(store)
                if release not in seen or round_ % 40 == 0:
                    index = nmri.open(store, release=release).nmri.values
                    assert np.count_nonzero(~np.isnan(index)) > 40
                    assert seen.setdefault(release, index).tobytes() == index.tobytes()
            except Exception as error:
                errors.append(error)
            if stop.wait(0.25):
                return

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield
    finally:
        stop.set()
        reader.join()
    assert seen and not errors


@pytest.fixture
def proxy(real_bucket):
    started = S3Proxy(os.environ["AWS_ENDPOINT_URL"])
    yield started
    started.close()


@contextmanager
def started(proxy, *arguments):
    variables = os.environ | {"AWS_ENDPOINT_URL": proxy.url, "AWS_MAX_ATTEMPTS": "1"}
    command = [sys.executable, "-m", "nmri", *map(str, arguments)]
    with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def at(server, method, part, action):
    """Act once, at the first such request. Returns an event that tells when."""
    reached = threading.Event()

    def override(request):
        if request.method == method and part in request.path and not reached.is_set():
            reached.set()
            return action()
        return None

    server.override = override
    return reached


def current(store):
    return json.loads(open_files(store).read("catalog.json"))["nmri:release"]


def test_the_flow_is_killed_while_measuring_committing_and_publishing(
    published, proxy, outside, heals, cli
):
    """One store takes all the blows, each on top of what the last left behind."""
    before = current(published)
    for server, method, part in [
        (outside.cors, "GET", f"{days()[3]:%j}/sm06"),
        (proxy, "PUT", "archive/mp1rms.zarr/n_obs/c"),
        (proxy, "PUT", "flags.zarr"),
    ]:
        with started(proxy, "backfill", "--store", published, *all_days()) as flow:
            at(server, method, part, flow.kill)
            assert flow.wait(120) == -signal.SIGKILL, flow.stderr.read()
        assert current(published) == before
    assert cli("verify", "--store", published).status == 0
    assert "was killed" in cli("status", "--store", published).out
    assert "unfinished" in cli("releases", "list", "--store", published).out
    outside.forget()
    heals(published)
    assert not outside.cors.log  # the killed commit was completed, not measured again


def test_the_trial_s3_server_outlives_a_client_that_stalls_and_dies(bucket):
    address, files = urlsplit(os.environ["AWS_ENDPOINT_URL"]), open_files(bucket)
    with socket.create_connection((address.hostname, address.port)) as stalled:
        head = f"PUT /{urlsplit(bucket).netloc}/half HTTP/1.1\r\nContent-Length: 9\r\n\r\n"
        stalled.sendall(f"{head}half".encode())
        files.write("whole", b"whole")
    assert files.names("") == ["whole"]


def test_s3_fails_and_goes_away(published, proxy, heals):
    before, command = current(published), ("backfill", "--store", published, *all_days())
    denied = Reply(403, "<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>")
    proxy.override = lambda r: denied if r.method == "PUT" and "/hours/c" in r.path else None
    with started(proxy, *command) as flow:
        errors = flow.communicate(timeout=120)[1]
    assert flow.returncode == 1 and "error: cannot write" in errors and "Traceback" not in errors

    def go_away():
        proxy.override = lambda request: Reply(0)
        return Reply(0)

    at(proxy, "PUT", "releases/", go_away)
    with started(proxy, *command) as flow:
        errors = flow.communicate(timeout=240)[1]
    assert flow.returncode == 1 and "error: cannot write" in errors and "Traceback" not in errors
    assert current(published) == before

    # Passing errors, after writes that did take effect, do not even end the run.
    slow = Reply(
        503,
        "<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>",
    )
    seen = set()

    def first_reply_is_lost(request):
        is_chosen = request.path.endswith(("state.json", "store/catalog.json", "nmri/c/0/0"))
        if request.method == "PUT" and is_chosen and request.path not in seen:
            seen.add(request.path)
            proxy.answer(request)
            return slow
        return None

    proxy.override = first_reply_is_lost
    with started(proxy, *command) as flow:
        assert flow.wait(120) == 0, flow.stderr.read()
    assert len(seen) >= 2
    heals(published, run_again=False)


def test_a_backfill_stalls_in_mid_commit_while_a_nightly_run_goes_by(published, proxy, heals, cli):
    with started(proxy, "backfill", "--store", published, *all_days()) as backfill:
        stalled = at(
            proxy,
            "PUT",
            "archive/mp1rms.zarr/n_obs/c",
            lambda: backfill.send_signal(signal.SIGSTOP),
        )
        assert stalled.wait(120)
        assert cli("nightly", "--store", published).status == 0
        assert values(published) == _undisturbed[world.ago(0)]
        backfill.send_signal(signal.SIGCONT)
        assert backfill.wait(120) == 0, backfill.stderr.read()
    heals(published, run_again=False)


def test_a_nightly_run_and_a_backfill_at_once(published, proxy, heals, cli, outside):
    older = "--start", days()[0], "--end", days()[10]
    with started(proxy, "backfill", "--store", published, *older) as backfill:
        assert at(outside.cors, "GET", "sm01", lambda: None).wait(120)
        assert (ended := cli("nightly", "--store", published)).status == 0, ended.err
        assert backfill.wait(120) == 0, backfill.stderr.read()
    assert len(outside.cors.paths("d.gz")) == 2 * (10 + 3)  # neither did the other's work
    heals(published)


def test_a_worker_is_killed_and_one_file_kills_every_worker(cli, real_bucket):
    folder, store = Path("rinex"), f"{real_bucket}/store"
    folder.mkdir()
    for day in days()[:-1]:
        (folder / f"brdc{day:%j0.%y}n").write_bytes(world.orbits(day))
        for code in ("SM01", "SM06"):
            (folder / f"{code.lower()}{day:%j0.%y}d").write_bytes(world.rinex(code, day))
    command = "backfill", "--source", folder, "--store"
    assert cli(*command, "undisturbed").status == cli(*command, "first", *old_days()).status == 0
    copied("first", store)

    once, deadly = (folder / f"sm01{day:%j0.%y}d.kills" for day in (days()[-2], days()[2]))
    once.write_text("once")
    deadly.touch()
    with reading(store):
        ended = cli(*command, store)
        assert ended.status == 3 and f"{deadly.stem}: it kills every worker" in ended.err
        assert not once.exists()
        daily = nmri.open(store, "mp1rms")
        assert (daily.status != Status.DONE).sum() == 1 and daily.reason[
            0, 2
        ] == Reason.KILLS_WORKER
        assert "Measured 0" in cli(*command, store).out  # and so it kills no more

        deadly.unlink()
        assert "Measured 1 station-day" in cli(*command, store, "--retry-failed").out
    assert values(store) == values("undisturbed")


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 8 MB, which goes with the process that holds it."""
    (tmp_path / "disk").mkdir()
    script = "mount -t tmpfs -o size=8m small disk && echo ready && read _"
    command = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid()), "sh", "-c", script]
    with (
        suppress(FileNotFoundError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder,
    ):
        if holder.stdout.readline():
            yield Path(f"/proc/{holder.pid}/root{tmp_path}/disk")
            return
    lacking("this system does not let a test mount a small disk")


def test_a_full_disk(cli, small_disk, heals):
    store = str(small_disk / "store")
    assert cli("backfill", "--store", store, *old_days()).status == 0
    before, disk = current(store), os.statvfs(small_disk)
    with reading(store):
        # Too little room for a commit, and then for a release.
        for room in (24_000, 400_000):
            (small_disk / "ballast").write_bytes(bytes(disk.f_bavail * disk.f_bsize - room))
            ended = cli("backfill", "--store", store, *all_days())
            assert ended.status == 1 and "No space left on device" in ended.err
            assert ("releases/" in ended.err) == (room > 100_000) and current(store) == before
            (small_disk / "ballast").unlink()
            disk = os.statvfs(small_disk)
        heals(store)

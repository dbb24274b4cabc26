"""Nightly runs, dry runs, the checks before publishing, and the commands of care."""

import json
import shutil
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from support.data import REPOSITORY, copied, shared
from support.outside.server import Reply
from support.outside.world import ago
from support.samples import sample_file

import nmri
from nmri.core import progress
from nmri.core.records import Station, Status
from nmri.pipeline.summary import markdown
from nmri.store.files import open_files
from nmri.store.release import catalog, stac
from nmri.store.release import checks as release_checks
from nmri.store.release import retention as releases
from nmri.store.runs import Problem, Run

pytestmark = pytest.mark.usefixtures("services")
STORE = "--store", "store"


def last_run():
    return json.loads(max(Path("store/runs").iterdir()).read_text())


def snapshot():
    return {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()}


def test_missed_nights_and_late_files_heal_by_themselves(cli, outside, monkeypatch):
    from prefect.artifacts import Artifact

    monkeypatch.setenv("NMRI_DOWNLOAD__SETTLE_DAYS", "4")
    monkeypatch.setenv("NMRI_STATIONS", "SM01,SM06")
    assert cli("backfill", *STORE, "--start", ago(30), "--end", ago(21)).status == 0
    outside.world.gaps, outside.power.last_day = {("SM06", ago(2))}, ago(10)
    outside.cors.override = lambda request: (
        Reply(500) if f"{ago(15):%j}/sm01" in request.path else None
    )
    assert "Asked cors for 40 station-days" in cli("nightly", *STORE).out
    assert cli("status", *STORE, "--max-age", "1").status == 0
    status = json.loads(cli("status", *STORE, "--json").out)
    assert status["days"] == status["recent_days"] == {"done": 58, "absent": 1, "failed": 1}
    assert (status["failed"], status["done_with_weather"]) == ({"read_error": 1}, 41)

    outside.world.gaps, outside.power.last_day, outside.cors.override = (
        set(),
        date.max,
        lambda request: None,
    )
    assert "Asked cors for 2 station-days and found 2" in cli("nightly", *STORE).out
    assert (nmri.open("store", "mp1rms").status == Status.DONE).all()
    assert (
        nmri.open("store", "environment").precipitation.count() == 58
    )  # yesterday's is not out yet
    assert last_run()["seconds"]["Deriving NMRI"] > 0
    assert last_run()["id"] in Artifact.get("nmri-nightly").data
    said = cli("status", *STORE).out
    assert "1 day ago" in said and "100.0% done" in said and "went well" in said
    assert "stays current" in cli("nightly", *STORE).out
    assert last_run()["settings"]["period"] == [str(ago(5)), str(ago(1))]
    assert cli("status", *STORE, "--max-age", "0").status == 1


def test_a_dry_run_counts_what_the_run_then_does(cli, outside):
    command = "backfill", *STORE, "--stations", "P041,SM01", "--start", "2008-06-01", "--end"
    assert "cors: 6 station-days, 6 requests" in cli(*command, "2008-06-03", "--dry-run").out
    assert not Path("store").exists() and not outside.requests()
    cli(*command, "2008-06-03")
    outside.forget()
    before, said = snapshot(), cli(*command, "2008-06-10", "--dry-run").out
    assert "cors: 14 station-days" in said and "power: 14 station-days, 9 requests" in said
    assert snapshot() == before and not outside.requests()
    cli(*command, "2008-06-10")
    assert f"In all {len(outside.requests())} requests" in said

    outside.world.gaps = {("SM01", date(2008, 6, 11))}
    cli(*command, "2008-06-11")
    outside.world.gaps = set()
    assert "cors: 0 station-days" in cli(*command, "2008-06-11", "--dry-run").out
    assert "Measured 1 station-day: 1 done" in cli(*command, "2008-06-11", "--retry-failed").out
    assert "Measured 4 station-days: 4 done" in cli(*command, "2008-06-02", "--remeasure").out
    outside.forget()
    assert "Published" in cli("derive", *STORE, "--algorithm", "v1").out and not outside.requests()


@pytest.mark.real_data
def test_a_dry_run_of_a_folder(cli):
    said = cli(
        "backfill", *STORE, "--source", shared("rinex"), "--stations", "BRUS,NYA1", "--dry-run"
    ).out
    assert ": 9 station-days" in said and not Path("store").exists()


@pytest.mark.usefixtures("both_inputs")
def test_a_release_that_fails_its_checks_is_not_published(cli):
    cli("import", sample_file("products/p041_v1.csv"), *STORE)
    before = nmri.open("store").attrs["release"]
    command = "derive", *STORE, "--snow-months", "4,5,6,7"
    ended = cli(*command)
    assert ended.status == 1 and "values of nmri, and the current one" in ended.err
    assert "not published" in last_run()["error"] and "not published" in cli("status", *STORE).out
    assert [path.name for path in Path("store/releases").iterdir()] == [before]
    assert "published although" in cli(*command, "--force").err


@pytest.mark.parametrize(
    ("change", "values", "words"),
    [
        ({}, [0.1] * 99 + [5.0], None),
        ({}, [0.1] * 98 + [np.inf, -3], "2 of its 100 values of nmri lie outside"),
        ({}, [0.1] * 79, "79 values of nmri"),
        ({"last_day": date(2020, 1, 9)}, [0.1] * 100, "time axis"),
        ({"first_day": date(2020, 1, 2)}, [0.1] * 100, "time axis"),
        ({"stations": []}, [0.1] * 100, "0 stations"),
    ],
)
def test_each_objection(change, values, words):
    facts = {
        "stations": [Station("P041")],
        "first_day": date(2020, 1, 1),
        "last_day": date(2020, 1, 10),
    }
    facts |= {"id": "x", "archive_commit": 1, "settings": {}, "counts": {"nmri": 100, "mp1rms": 0}}
    tally = release_checks.Tally(offset=0)
    tally.add("nmri", np.array(values))
    current = stac.describe(stac.Release(**facts))
    found = release_checks.objections(stac.Release(**facts | change), tally, current)
    assert [words in objection for objection in found] == [True] * bool(words)


def test_releases_are_listed_pinned_rolled_back_and_pruned(cli, bucket):
    for day in (1, 2, 3, 4):
        Path("abcd.csv").write_text(f"date,mp1rms\n2020-01-0{day},0.3")
        cli("import", "abcd.csv", *STORE)
    for store in (copied("store", f"{bucket}/store"), "store"):
        care_for_four_releases(cli, store)
    assert "Published" in cli("derive", *STORE).out
    assert nmri.open("store", "mp1rms").sizes["time"] == 4


def care_for_four_releases(cli, store):
    def run(*arguments):
        return cli(*arguments, "--store", store)

    first, second, third, last = (
        json.loads(line)["id"] for line in run("releases", "list", "--json").out.splitlines()
    )
    assert run("releases", "pin", second, "--note", "the paper").status == 0
    assert "pinned the paper" in run("releases", "list").out
    assert "4 of 4 releases stay" in run("releases", "prune").out
    assert run("releases", "rollback").status == run("verify").status == 0
    assert nmri.open(store, "mp1rms").sizes["time"] == 3 and "archive has more" in run("status").out

    prune = "releases", "prune", "--keep-days", "0", "--no-monthly"
    assert f"Would delete {first}\nWould delete {last}\n2 of 4" in run(*prune, "--dry-run").out
    run(*prune)
    assert {key.split("/")[1] for key in open_files(store).keys("releases")} == {second, third}
    if store == "store":
        Path(f"store/releases/{first}/nmri.zarr").mkdir(parents=True)  # as SeaweedFS leaves it
    assert [kept.id for kept in releases.list_releases(open_files(store))] == [second, third]
    assert catalog.linked_releases(catalog.read_catalog(open_files(store))) == [third, second]
    assert nmri.open(store, "mp1rms", release=second).sizes["time"] == 2
    for command in ("rollback", "pin"):
        assert "has no release" in run("releases", command, first).err
    assert run("releases", "unpin", second).status == 0 and "1 of 2" in run(*prune).out
    assert "not the id" in run("releases", "unpin", "../x").err


def test_a_second_rollback_passes_over_the_release_that_was_rolled_back_from(cli, odd_store):
    shutil.copytree(odd_store, "store")
    files = open_files("store")
    good, bad = files.names("releases")
    assert good in cli("releases", "rollback", *STORE).out
    assert "Published" in cli("derive", "--force", *STORE).out
    links = {link["rel"]: link.get("title") for link in catalog.read_catalog(files)["links"]}
    assert links["predecessor-version"] == good == releases.previous(files) != bad


def test_pruning_takes_neither_an_unreadable_nor_a_damaged_release_for_unfinished(
    cli, odd_store, monkeypatch
):
    shutil.copytree(odd_store, "store")
    files = open_files("store")
    older = files.names("releases")[0]
    monkeypatch.setattr(releases, "_WRITING_TIME", timedelta(0))
    with monkeypatch.context() as outage:
        read = type(files)._read

        def failing(self, key):
            if key.startswith(f"releases/{older}"):
                raise OSError("Input/output error")
            return read(self, key)

        outage.setattr(type(files), "_read", failing)
        assert "Input/output error" in cli("releases", "prune", *STORE).err
    Path("store/releases", older, "catalog.json").write_text("{")
    assert "2 of 2 releases stay" in cli("releases", "prune", *STORE).out
    assert "is not the catalog" in cli("releases", "list", *STORE).out


def test_pruning_spares_30_days_one_a_month_and_pinned_ones():
    now = datetime(2026, 6, 15, 12, tzinfo=UTC)
    times = [now - timedelta(days=back, hours=1) for back in range(100, -1, -1)]
    kept = [
        releases.Kept(
            f"{time:%m%d}",
            time,
            None if f"{time:%m%d}" in ("0401", "0613") else {"a": 1},
            False,
            "" if f"{time:%m%d}" == "0420" else None,
        )
        for time in times
    ]
    stay = [
        release.id for release in kept if release not in releases.expendable(kept, now, 30, True)
    ]
    assert stay[:5] == ["0307", "0402", "0420", "0501", "0517"] and len(stay) == 4 + 29


@pytest.fixture
def old_store():
    """What `nmri demo` made at the first release. Never renew it: add one for each format."""
    zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip").extractall("store")


@pytest.mark.parametrize("released_format", [1, 2])
def test_a_store_of_each_release_opens_whole_and_goes_on(cli, released_format):
    from nmri.simulate.demo import simulations

    zipfile.ZipFile(REPOSITORY / f"tests/stores/format-{released_format}.zip").extractall("store")
    assert cli("verify", *STORE).status == 0 and "kills" not in cli("status", *STORE).out
    before, truth = nmri.open("store").load(), simulations()[0]
    assert before.sizes == {"station": 12, "time": 2008} and before.simulated.all()
    assert np.sqrt(np.nanmean((before.nmri[0].values - truth.true_nmri) ** 2)) < 0.025
    for name in json.loads(Path("store/catalog.json").read_text())["assets"]:
        assert nmri.open("store", name).load().sizes["station"] == 12
    Path("SM01.csv").write_text("# simulated = yes\ndate,mp1rms\n2024-07-01,0.26")
    assert cli("import", "SM01.csv", *STORE).status == cli("verify", *STORE).status == 0
    old, new = nmri.open("store", "mp1rms", before.attrs["release"]), nmri.open("store", "mp1rms")
    np.testing.assert_array_equal(new.mp1rms[:, :-1], old.mp1rms)


@pytest.mark.parametrize(
    ("pattern", "damage", "words"),
    [
        ("releases/*/nmri.zarr/nmri/c/0/1", Path.unlink, "is missing"),
        ("releases/*/flags.zarr/flags/c/0/0", lambda path: path.write_bytes(b"x"), "has changed"),
        ("releases/*", shutil.rmtree, "has no release"),
        ("archive/mp1rms.zarr/hours/c/0/*", lambda path: path.write_bytes(b"x"), "is damaged"),
        ("archive/mp1rms.zarr/mp1rms/c/0/9", Path.unlink, "is missing; it held mp1rms of SM01"),
        ("archive/state.json", Path.unlink, "state.json is missing"),
        (
            "catalog.json",
            lambda path: path.write_text(path.read_text().replace("2024-06", "2025-06")),
            "differs",
        ),
    ],
)
def test_verify_finds_damage(cli, old_store, pattern, damage, words):
    damage(max(Path("store").glob(pattern)))
    before, ended = snapshot(), cli("verify", *STORE)
    assert ended.status == 1 and words in ended.err and snapshot() == before


def test_care_of_what_is_no_store(cli):
    for command in (["status"], ["verify"], ["releases", "list"], ["releases", "prune"]):
        assert cli(*command, "--store", "nowhere").status == 1
    assert not Path("nowhere").exists()


def test_progress_tells_the_time_left():
    lines, now = [], [0.0]
    listener = progress.as_lines(lines.append, lambda: now[0])
    for now[0], done in [(0, 0), (9, 5), (600, 300)]:
        listener("Measuring", done, 9300)
    assert lines == ["Measuring...", "Measuring: 300 of 9,300, about 5 h left"]


def test_a_files_name_stays_text_in_the_summary():
    run = Run("nightly", "store", {}, failures=[Problem("<img src=x> [a](b)\n# c")])
    assert r"- \<img src=x\> \[a\](b) \# c" in markdown(run)

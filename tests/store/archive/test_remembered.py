"""A store remembers what it was made with."""

import json
import zipfile
from pathlib import Path

import pytest
from support import days
from support.data import REPOSITORY
from support.outside import SECRETS
from support.outside.world import ago

import nmri
from nmri.pipeline.prepare.remembered_settings import with_remembered
from nmri.settings import load_settings

pytestmark = pytest.mark.usefixtures("services")
STORE = "--store", "store"
ONE_DAY = "--stations", "SM01", "--start", ago(3), "--end", ago(3)


def in_force(**flags):
    return with_remembered(load_settings(store="store", **flags))


def published():
    return json.loads(Path("store/catalog.json").read_text())


def table(day=1):
    return days.put("abcd.csv", f"date,mp1rms\n2020-01-0{day},0.3".encode())


def test_a_night_goes_on_with_the_settings_of_the_backfill(cli, outside, monkeypatch):
    with monkeypatch.context() as once:
        once.setenv("NMRI_ABOUT__PUBLISHER", "A lab")
        flags = "--mask", "20", "--algorithm", "v1", "--environment", "none"
        assert "note:" not in cli("backfill", *STORE, *ONE_DAY, *flags).err
    ended = cli("nightly", *STORE, *ONE_DAY[:2])
    assert "Asked cors for 2 station-days" in ended.out and "note:" not in ended.err
    assert nmri.open("store", "mp1rms").mask_deg.values.tolist() == [[20, 20, 20]]
    assert published()["nmri:settings"]["algorithm"] == "v1" and not outside.power.log
    assert published()["nmri:about"]["publisher"] == "A lab"


def test_a_store_from_a_folder_stays_with_it_from_any_working_folder(cli, outside, monkeypatch):
    days.put("a, b/one.obs", days.rinex(marker=""))
    days.put("a, b/orbits", days.orbits())
    assert cli("backfill", *STORE, "--source", "a, b", "--station", "SM01").status == 0
    days.put("a, b/two.obs", days.rinex(days.AFTER, marker=""))
    days.put("a, b/more orbits", days.orbits(days.AFTER))
    with monkeypatch.context() as elsewhere:
        elsewhere.chdir("a, b")
        assert "1 done" in cli("nightly", "--store", "../store").out and not outside.requests()
    assert in_force(source="cors").file_station is None
    Path("a, b").rename("moved")
    assert "The store remembers source = " in cli("nightly", *STORE).err


def test_the_file_variables_and_flags_rank_above_and_a_change_is_said_first(cli, monkeypatch):
    cli("import", table(), *STORE, "--algorithm", "v1", "--snow-months", "1,2")
    Path("nmri.toml").write_text("[index]\nsnow_months = [3]")
    assert (in_force().index.algorithm, in_force().index.snow_months) == ("v1", (3,))
    monkeypatch.setenv("NMRI_INDEX__ALGORITHM", "v3")  # the default counts when it is given
    said = cli("derive", *STORE, "--snow-months", "default").err.splitlines()
    assert said[:2] == [
        "note: this run changes the store's index.algorithm from v1 to v3",
        "note: this run changes the store's index.snow_months from 1, 2 to unset",
    ]
    Path("nmri.toml").unlink()
    monkeypatch.delenv("NMRI_INDEX__ALGORITHM")
    assert (in_force().index.algorithm, in_force().index.snow_months) == ("v3", None)


def test_runs_that_come_to_nothing_change_nothing(cli, outside):
    Path("empty").mkdir()
    assert cli("backfill", *STORE, "--source", "empty", "--mask", "5").status == 1
    cli("import", table(), *STORE)
    assert cli("backfill", *STORE, "--source", "empty", "--mask", "5").status == 1
    cli("backfill", *STORE, *ONE_DAY, "--mask", "7", "--dry-run")
    assert (in_force().source, in_force().measure.mask_deg) == ((), 10)


def test_a_store_whose_only_station_was_removed_keeps_its_settings(cli):
    cli("import", table(), *STORE, "--algorithm", "v1")
    assert cli("remove", *STORE, "--stations", "ABCD").status == 0
    assert in_force().index.algorithm == "v1"


def test_a_new_account_is_used_and_a_lost_one_is_missed(cli, outside, monkeypatch):
    cli("backfill", *STORE, *ONE_DAY)
    with monkeypatch.context() as logged_in:
        logged_in.setenv("ES_OAUTH2__REFRESH_TOKEN", SECRETS["ES_OAUTH2__REFRESH_TOKEN"])
        assert "source from cors to earthscope, cors" in cli("nightly", *STORE, *ONE_DAY[:2]).err
    assert "dummy" not in Path("store/archive/settings.json").read_text()
    ended = cli("nightly", *STORE)
    assert ended.status == 1 and "earthscope needs an account" in ended.err


def test_a_store_of_format_1_has_the_settings_of_its_release_and_its_last_backfill(cli):
    zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip").extractall("store")
    backfill = max(Path("store/runs").iterdir())
    record = json.loads(backfill.read_text())
    night = record | {"command": "nightly", "settings": record["settings"] | {"source": ["cors"]}}
    Path("store/runs/20261222T080000.000Z-0000.json").write_text(json.dumps(night))
    backfill.write_text(backfill.read_text().replace('"mask_deg": 10.0', '"mask_deg": 20.0'))
    catalog = Path("store/catalog.json")
    catalog.write_text(catalog.read_text().replace('"algorithm": "v2"', '"algorithm": "v1"'))
    for _ in range(2):  # from the records, and then from what the first run has kept
        found = in_force()
        assert (found.measure.mask_deg, found.index.algorithm) == (20, "v1")
        assert found.source == ("/demo/input/rinex",) and found.ground.bare_heights["SM01"] == 2
        cli("derive", *STORE, "--force")
        backfill.unlink(missing_ok=True)


def test_a_damaged_file_of_settings_is_named(cli):
    cli("import", table(), *STORE)
    for content, words in [("{", "is damaged"), ('{"index.algorithm": "v9"}', "index.algorithm")]:
        Path("store/archive/settings.json").write_text(content)
        ended = cli("derive", *STORE)
        assert ended.status == 1 and "settings.json" in ended.err and words in ended.err

"""`nmri remove`, on the archive alone. What it does to releases is in test_publishing.py."""

import json
import shutil
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.archives import (
    DAYS,
    FIRST,
    STORE,
    archive,
    commit,
    fed,
    files_in,
    imported,
    killed_at,
    measured,
    series,
    table,
)
from support.data import REPOSITORY

from nmri.core.geodesy import Position
from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord
from nmri.store.archive import equipment, orders
from nmri.store.archive import settled_days as asked
from nmri.store.archive.settled_days import SettledDays
from nmri.store.archive.state import Removed
from nmri.store.files import open_files
from nmri.store.release import checks as release_checks
from nmri.store.release import stac
from nmri.store.schema import day_index
from nmri.vegetation.changes import Witness

SPAN = DAYS[0], DAYS[-1]
TYPO_DAY = day_index(date(1996, 5, 1))
NOTHING = ["nan"] * 10


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """AAAA is measured and fed. A good table gives BBBB, and a wrong one TYPO and AAAA's rain."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("remove"))
        commit(measured("AAAA"), fed("AAAA"))
        imported(table("good.csv", "BBBB", mp1rms=0.4, precipitation=1))
        Path("wrong.csv").write_text(
            "station,date,mp1rms,precipitation\nTYPO,1996-05-01,0.5,3\nAAAA,2020-01-02,0.9,99\n"
            "BBBB,2020-01-03,0.9,99"
        )
        run = imported("wrong.csv")
        commit(fed("TYPO"))
    return folder / "store", run


@pytest.fixture
def wrong_run(template):
    shutil.copytree(template[0], "store")
    return template[1]


def rain(code):
    return series(code, "precipitation", "environment")


def assert_import_undone():
    state = archive().state()
    assert (list(state.rows()), state.span) == (["AAAA", "BBBB"], SPAN)
    assert series("AAAA") == ["0.3"] * 10  # the table never outranked the measured day
    assert rain("AAAA") == ["2.0", "nan", *["2.0"] * 8]  # what it replaced does not come back
    assert series("BBBB") == ["0.4", "0.4", "nan", *["0.4"] * 7]
    assert rain("BBBB") == ["1.0", "1.0", "nan", *["1.0"] * 7]
    assert (state.removed.stations, state.removed.values) == (1, 2)
    plain = xr.open_zarr("store/archive/environment.zarr")
    assert "TYPO" not in plain.station.values and int(plain.precipitation.count()) == 18


@pytest.mark.parametrize("by", ["--table", "--run"])
def test_an_import_is_undone(cli, wrong_run, by):
    ended = cli("remove", *STORE, by, "some/folder/wrong.csv" if by == "--table" else wrong_run)
    assert ended.status == 0 and "Removed 2 days of MP1rms and 13 values" in ended.out
    assert "1 station altogether: TYPO" in ended.out and "`nmri derive`" in ended.out
    assert "run from 2020-01-01 to 2020-01-10, no longer from 1996-05-01" in ended.out
    assert_import_undone()
    record = json.loads(max(Path("store/runs").iterdir()).read_text())
    assert (record["command"], record["counts"]["removed_days"]) == ("remove", 2)


def test_a_dry_run_says_the_same_and_changes_nothing(cli, wrong_run):
    before, command = files_in(), ("remove", *STORE, "--table", "wrong.csv")
    planned = cli(*command, "--dry-run").out
    assert files_in() == before
    assert planned.replace("Would remove", "Removed").replace("would ", "") in cli(*command).out


@pytest.mark.parametrize("writes", [7, 22, 36])
def test_a_removal_that_is_killed_is_completed_by_running_it_again(
    cli, wrong_run, monkeypatch, writes
):
    command = "remove", *STORE, "--table", "wrong.csv"
    with monkeypatch.context() as patch:
        killed_at(patch, writes)
        assert cli(*command).status == 130
    assert cli(*command).status == 0
    assert_import_undone()


def test_dates_go_and_can_be_asked_for_and_imported_again(cli, wrong_run):
    files = open_files("store")
    SettledDays(files, "power", "url").add({"AAAA cell": DAYS, "BBBB cell": DAYS})
    assert cli("remove", *STORE, "--stations", "bbbb", "--start", "2020-01-09").status == 0
    assert series("BBBB")[7:] == ["0.4", "nan", "nan"] and series("AAAA") == ["0.3"] * 10
    settled = SettledDays(files, "power", "url")
    assert settled.days("BBBB cell", DAYS).tolist() == [True] * 8 + [False] * 2
    assert settled.days("AAAA cell", DAYS).all()
    imported(table("good.csv", "BBBB", mp1rms=0.4, precipitation=1))
    assert (series("BBBB"), rain("BBBB")) == (["0.4"] * 10, ["1.0"] * 10)

    said = cli("remove", *STORE, "--end", "2020-01-02").out
    assert "Without any MP1rms then: TYPO" in said and archive().state().span == (DAYS[2], DAYS[-1])
    assert series("AAAA", "receiver")[:3] == ["", "", "NetRS"]


def test_a_station_goes_with_all_that_is_its_own_and_frees_its_code(cli, wrong_run):
    files, elsewhere = open_files("store"), Position(48.0, 11.0, 500.0)
    logs = [EquipmentRecord("https://logs", code, next(iter(Witness))) for code in ("AAAA", "BBBB")]
    equipment.save(files, logs)
    cells = {"AAAA": "a", "BBBB": "b"}
    orders.add(
        files, orders.Order(id="1", feed="", cells=cells, first=FIRST, last=FIRST, placed=FIRST)
    )
    assert cli("remove", *STORE, "--stations", "AAAA", "TYPO").status == 0
    status = json.loads(cli("status", *STORE, "--json").out)
    assert (status["stations"], status["days"], status["silent"]) == (1, {"done": 10}, {})
    assert "For 1 station this" in cli("nightly", *STORE, "--dry-run").out
    assert [record.station for record in equipment.load(files)[0]] == ["BBBB"]
    assert orders.load(files)[0].cells == {"BBBB": "b"}

    assert not commit(measured("AAAA", DAYS[:1], 0.2, elsewhere)).refused
    assert (series("AAAA"), rain("AAAA")) == (["0.2", *NOTHING[1:]], NOTHING)
    assert xr.open_zarr("store/archive/mp1rms.zarr").latitude.sel(station="AAAA") == 48


def test_a_run_that_began_earlier_neither_settles_removed_days_nor_feeds_a_removed_station(
    cli, wrong_run
):
    earlier = SettledDays(open_files("store"), "power", "url")
    cli("remove", *STORE, "--stations", "AAAA")
    commit(fed("AAAA"), fed("BBBB", [DAYS.stop]))
    earlier.add({"AAAA cell": DAYS, "BBBB cell": DAYS})
    later = SettledDays(open_files("store"), "power", "url")
    assert not later.days("AAAA cell", DAYS).any() and later.days("BBBB cell", DAYS).all()
    assert "AAAA" not in archive().state().rows()


def test_a_station_that_another_run_measures_meanwhile_stays(cli, wrong_run, monkeypatch):
    waiting = [measured("TYPO")]

    def commit_first(*arguments, forget=asked.forget):
        if waiting:
            commit(waiting.pop())
        forget(*arguments)

    monkeypatch.setattr(asked, "forget", commit_first)
    assert "altogether" not in cli("remove", *STORE, "--table", "wrong.csv").out
    assert series("TYPO") == ["0.3"] * 10 and archive().state().span == SPAN
    assert series("TYPO", days=range(TYPO_DAY, TYPO_DAY + 1)) == ["nan"]


def test_what_is_no_choice_removes_nothing(cli, wrong_run):
    before = files_in("store/archive")
    for arguments, words in [
        ([], "say what to remove"),
        (["--stations", "", "--end", "2020"], "names no station"),
        (["--stations", "AAAA,NONE"], "has no station NONE"),
        (["--table", "other.csv"], "nothing that fits"),
        (["--start", "2021"], "nothing that fits"),
        (["--run", "yesterday"], "has no run yesterday"),
        (["--start", "2020", "--end", "2019"], "is after"),
        (["--lost", "--stations", "AAAA"], "no other choice"),
    ]:
        ended = cli("remove", *STORE, *arguments)
        assert ended.status == 1 and words in ended.err
    assert files_in("store/archive") == before
    assert "is no store" in cli("remove", "--store", "nowhere", "--imported").err
    assert not Path("nowhere").exists()


def test_the_weather_that_format_1_imported_has_no_table(cli):
    with zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip") as packed:
        packed.extractall("store", [n for n in packed.namelist() if n.startswith("archive/")])
    name, before = series("SM01", "source")[0], files_in()
    ended = cli("remove", *STORE, "--table", name, "--stations", "SM01", "--dry-run")
    assert "days of MP1rms and 0 values" in ended.out and "--imported" in ended.err
    assert files_in() == before
    assert "format 2" in cli("remove", *STORE, "--imported", "--stations", "SM01").err
    assert series("SM01") == rain("SM01") == NOTHING != rain("SM02")


@pytest.mark.parametrize(
    ("removed", "words"),
    [
        ({}, []),
        ({"stations": 1}, ["1 stations"]),  # that one had gone before the current release
        ({"values": 60}, ["40 values of mp1rms"]),
        ({"thinned": {"AAAA": 5}}, ["0 values of nmri"]),
        ({"shortened": 5}, ["time axis"]),
        ({"span": (DAYS[1], DAYS[-1])}, ["time axis"]),
    ],
)
def test_a_release_may_lack_what_was_removed_and_no_more(removed, words):
    last, stations = date(2020, 1, 10), [Station("AAAA"), Station("BBBB")]
    counts, earlier = {"nmri": 90, "mp1rms": 100}, {"stations": 1, "mp1rms": 15}
    current = stac.describe(
        stac.Release("old", stations, FIRST, last, 5, {}, counts=counts, removed=earlier)
    )
    tally = release_checks.Tally(offset=0)
    for name, value in (("mp1rms", 0.3), ("nmri", np.nan)):
        tally.add(name, np.full((1, 40), value))
        tally.add_stations(name, ["AAAA"], np.full((1, 40), value))
    enough = {"stations": 2, "values": 75, "thinned": {"AAAA": 6}, "shortened": 6}
    removed = Removed(**enough | {"span": (DAYS[2], DAYS[-1])} | removed)
    release = stac.Release("new", stations[:1], date(2020, 1, 3), last, 6, {})
    found = release_checks.objections(release, tally, current, removed)
    assert len(found) >= len(words) and all(any(w in f for f in found) for w in words)
    assert bool(found) == bool(words)

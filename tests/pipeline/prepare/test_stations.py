"""Choosing stations and sources, and the commands `init` and `check-sources`."""

import re
from datetime import date
from pathlib import Path

import pytest
from support.data import shared

from nmri.errors import InputError
from nmri.formats.station_list import read_station_list
from nmri.pipeline.prepare.sources import choose_sources
from nmri.pipeline.prepare.stations import asked_stations, choose_stations
from nmri.settings import Work, load_settings
from nmri.sources.gnss.folder import Folder
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Run


def station_list_of(clients, **settings):
    work, run = Work(**settings), Run("", "", {})
    period = date(2008, 1, 1), date(2009, 1, 1)
    archive = Archive(open_files("store"))
    return choose_stations(
        asked_stations(work), archive, clients, choose_sources(work).data_centers, period, run
    ).by_code


@pytest.mark.real_data
def test_unavcos_list():
    stations = read_station_list(shared("services/unavco_stations_2019.csv").read_bytes(), "list")
    by_code = {station.code: station for station in stations}
    assert len(by_code) == 2031 and by_code["C043"].position is None
    assert by_code["BUMS"].position == pytest.approx((-85.961, 174.498, 2648.9))
    assert by_code["BUMS"].name == "Bumstead Nunatak"


@pytest.mark.parametrize(
    "text",
    [
        "p041\nP042 # a comment\n\n",
        "P04100USA, p042, p04100usa",
        "Station\nP041\nP042",
        "My sites\nSITE;Lat;Lon;Land cover\np041;39,95;254,8;grass\nP042;;;",
    ],
)
def test_lists_as_people_write_them(text):
    stations = read_station_list(text.encode("utf-16"), "list")
    assert [station.code[:4] for station in stations] == ["P041", "P042"]
    if "cover" in text:
        assert stations[0].position[:2] == pytest.approx((39.95, -105.2))
        assert stations[0].attributes == (("land_cover", "grass"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P041\n../x", "line 2: '../x' is no four"),
        ("P041,39.9,-105.2", "needs a header line"),
        ("station,lat,lon\nP041,-105.2,39.9", "line 2: -105.2, 39.9 is no latitude"),
        ("station,cover\nP041,a\nP041,b", "line 3: P041 is on line 2 too"),
        ("station,lat\nP041,3", "only one of"),
        ("", "empty"),
    ],
)
def test_bad_lists(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_station_list(text.encode(), "list")


def test_many_codes_in_one_flag():
    assert len(asked_stations(Work(stations=",".join(f"P{n:03}" for n in range(999)))).named) == 999


def test_pbo_without_an_account_is_those_of_its_stations_that_a_service_places(clients):
    stations = station_list_of(clients, stations="pbo")
    assert stations.keys() == {"AB02", "AC60", "P041"}
    assert list(station_list_of(clients, stations="PBO", bbox="-109,37,-102,41")) == ["P041"]


@pytest.mark.real_data
def test_pbo_is_one_word_even_without_an_account(clients):
    stations = station_list_of(clients, stations="pbo")
    assert len(stations) == 922 and all(station.position for station in stations.values())
    assert {"P041", "AB33", "AV09"} <= stations.keys() and "C110" not in stations
    colorado = station_list_of(clients, stations="PBO", bbox="-109,37,-102,41")
    assert "P041" in colorado and "P001" not in colorado and 5 < len(colorado) < 30


@pytest.mark.usefixtures("both_inputs")
def test_networks_and_boxes_with_an_account(accounts, clients):
    assert "SM01" in station_list_of(clients, network="pbo")
    assert len(station_list_of(clients, network="NOTA", stations="P041")) == 231
    assert {"P041", "SM01"} < station_list_of(clients, bbox="254,39,255,41").keys()
    assert list(station_list_of(clients, bbox="-106,39,-105,41", source="cors")) == ["P041", "SM01"]


def test_accounts_add_the_better_sources(monkeypatch):
    def names(**settings):
        sources = choose_sources(Work(**settings))
        return " ".join([source.name for source in sources.gnss] + list(sources.environment))

    assert names() == "cors power ims"
    assert names(download={"urls": {"power": "https://mirror.invalid"}}) == "cors power"
    monkeypatch.setenv("ES_OAUTH2__REFRESH_TOKEN", "dummy")
    monkeypatch.setenv("EARTHDATA_TOKEN", "dummy")
    assert names() == "earthscope-teqc earthscope-rinex2 earthscope-rinex3 cors nldas power ims"
    assert "teqc" not in names(index={"variable": "mp1rms_arc"})
    assert choose_sources(Work(source=".")).services == []


def test_a_template_lists_only_the_folders_it_needs(monkeypatch):
    for path in (
        *("2020/001/p041/a.obs", "2020/001/p042/a.obs", "2020/001/p041/notes.txt"),
        *(
            "2020/001/brdc0010.20n",
            "2020/002/p041/a.obs",
            "2021/001/p041/a.obs",
            "old/001/p041/a.obs",
        ),
    ):
        Path("in", path).parent.mkdir(parents=True, exist_ok=True)
        Path("in", path).touch()
    folder, listed = Folder("in/{year}/{doy}/{station}/*.obs"), []
    children = folder._children
    monkeypatch.setattr(folder, "_children", lambda path: listed.append(path) or children(path))
    files = folder.files(
        lambda code, first, last: code in (None, "P041") and first <= date(2020, 1, 1)
    )
    assert [file.path for file in files] == ["2020/001/brdc0010.20n", "2020/001/p041/a.obs"]
    assert listed == ["", "2020/", "2020/001/", "2020/001/p041/"]


@pytest.mark.parametrize("left_out", ["azimuths = [300, 60]", "elevations = [10, 30]"])
def test_init_writes_settings_that_all_work(cli, left_out):
    """The index takes a range of azimuths or one of elevations, and not both."""
    assert cli("init").status == 0
    assert load_settings().work() == Work()
    assert "--force" in cli("init").err
    text = re.sub(r"^# (?=\w+ = )", "", Path("nmri.toml").read_text(), flags=re.MULTILINE)
    Path("nmri.toml").write_text(text.replace(left_out, ""))
    settings = load_settings()
    assert settings.start == date(2020, 1, 1) and settings.download.per_minute == {"power": 30}


def test_check_sources_without_an_account(cli, outside):
    ended = cli("check-sources")
    assert ended.status == 0 and len(outside.requests()) == 3 + 9  # nine of the Zarr stores
    assert re.match(
        r"ok +cors .*30 satellites\nok +power +its Zarr .*°C; its API .*°C\nok +ims .*\n"
        r"not used earthscope .*es login",
        ended.out,
    )


def test_check_sources_says_what_works_and_what_does_not(cli, outside, accounts, monkeypatch):
    assert (
        cli("check-sources", "--all").out.count("ok  ") == 10 + 10 + 4
    )  # archives and their lists
    outside.ornl.override = lambda request: "page"
    outside.power.close()
    outside.power_zarr.close()
    monkeypatch.setenv("EARTHDATA_PASSWORD", "hunter2")
    ended = cli("check-sources", "--all")
    failed = dict(re.findall(r"^FAILED +(\w+) +(.*)", ended.out, re.MULTILINE))
    assert ended.status == 1 and failed.keys() == {"nldas", "appeears", "cddis", "power", "ornl"}
    assert "web page" in failed["ornl"] and "refuses the credentials" in failed["nldas"]

"""The portal's files: what they hold, and what they must not."""

import html
import json
import re
import zipfile
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.data import REPOSITORY

import nmri
from nmri.errors import NmriError
from nmri.report.access import Address, public_address
from nmri.report.daily import provisional_periods
from nmri.report.folder import Folder
from nmri.report.health import without_folders
from nmri.vegetation.result import ADVISORY, DROPPING


@pytest.fixture
def site(demo_store):
    return Path(demo_store, "report")


def charts_in(page):
    return json.loads(re.search(r'application/json">(.*)</script>', page.read_text())[1])


def test_a_stations_csv_has_what_is_charted_with_units_position_and_release(site, demo_store):
    table = pd.read_csv(site / "stations/SM04.csv", index_col="date")
    stored = nmri.open_joined(demo_store).sel(station="SM04")
    # The page makes `group` of the flags, and `rain_unknown` of the empty cells.
    charted = {*charts_in(site / "stations/SM04.html")["values"]} - {"group", "rain_unknown"}
    assert {"precipitation", "nmri_uncertainty", "day_provisional"} <= charted <= {*table}
    for name in ("nmri", "nmri_uncertainty", "mp1rms_bare", "precipitation", "ndvi"):
        np.testing.assert_allclose(table[name], stored[name], atol=1e-5)
    week = stored.nmri.to_series().astype(float).rolling(7, 1, center=True).mean()
    np.testing.assert_allclose(table.nmri_weekly, week, atol=6e-6)
    assert table.nmri_usual["2020-06-15"] == pytest.approx(
        week[week.index.strftime("%m-%d") == "06-15"].mean(), abs=1e-5
    )
    is_provisional = nmri.decode_flags(stored["flags"]).provisional.values
    assert is_provisional.any() and (table.day_provisional == is_provisional).all()
    assert table.simulated.all() and "snow" in table["flags"]["2020-02-01"]
    constants = [
        "latitude",
        "longitude",
        "height",
        "release",
        "mp1rms_units",
        "precipitation_units",
    ]
    assert table[constants].drop_duplicates().values.tolist() == [
        [45.4, -111.2, 1890, stored.release, "m", "mm"]
    ]
    released = [
        "station",
        "nmri",
        "nmri_uncertainty",
        "inmri",
        "tnmri",
        "mp1rms",
        "flags",
        "segment",
    ]
    assert [*table][:8] == released


def test_the_bulk_files_hold_every_value(site, demo_store):
    stored = nmri.open(demo_store)
    values = stored.nmri.to_series().dropna()
    folder = site / "downloads"
    csv = pd.read_csv(folder / "nmri-daily.csv.gz", usecols=["station", "date", "nmri"])
    for table in (csv, pd.read_parquet(folder / "nmri-daily.parquet")):
        table = table.dropna(subset="nmri")
        assert [*zip(table.station, pd.to_datetime(table.date), strict=True)] == [*values.index]
        np.testing.assert_allclose(table.nmri, values, atol=6e-6)
    with xr.open_dataset(folder / "nmri-daily.nc") as netcdf:
        np.testing.assert_array_equal(netcdf.nmri, stored.nmri)
        from_file, from_store = (nmri.final(nmri.trusted(d)).nmri for d in (netcdf, stored))
        np.testing.assert_array_equal(from_file, from_store)
    stations = pd.read_csv(folder / "nmri-stations.csv")
    assert [*stations.verdict] == [*nmri.flag_words(stored.verdict).values]


def test_the_columns_of_the_bulk_files_are_explained(site):
    folder = site / "downloads"
    columns = pd.read_csv(folder / "nmri-columns.csv", index_col=["table", "name"])
    for table in ("daily", "stations", "seasons", "segments"):
        names = pd.read_csv(next(folder.glob(f"nmri-{table}.csv*")), nrows=0).columns
        unexplained = set(names) - set(columns.loc[table].index)
        assert {name for name in unexplained if not name.endswith("_units")} <= {"release"}
    assert columns.units["daily", "gps_snow_depth"] == columns.units["segments", "step"] == "m"


def test_the_glossary_explains_every_flag_and_says_which_drop_a_day(site):
    page = (site / "glossary.html").read_text().partition('id="moisture-flags"')[0]
    _, dropping, remarks = page.split("<table")
    for text, flags in [(dropping, DROPPING), (remarks, ADVISORY)]:
        assert set(re.findall(r"<td><code>(\w+)", text)) == {flag.name.lower() for flag in flags}


def test_a_season_has_the_lowest_verdict_of_its_days(site):
    # SM04's receiver changed on 2023-08-08, within that year's season, to one judged caution.
    seasons = (site / "stations/SM04.html").read_text().split('id="seasons"')[1]
    found = dict(re.findall(r'<td>(\d{4})</td><td><span [^>]*data-verdict="(\w+)"', seasons))
    assert found == dict.fromkeys(["2019", "2020", "2021", "2022"], "good") | {"2023": "caution"}


def test_provisional_periods_span_gaps_and_the_week_that_is_averaged():
    index, marks = np.full(30, 0.1), np.zeros(30, "u1")
    marks[5:11] = marks[28:] = 1
    index[7], marks[7] = np.nan, 0
    days = xr.Dataset(
        {"nmri": ("time", index), "day_provisional": ("time", marks)},
        {"time": pd.date_range("1970-01-01", periods=30)},
    )
    assert provisional_periods(days) == [[2, 13], [25, 32]]
    assert provisional_periods(days.isel(time=slice(0))) == []


def test_every_link_leads_to_a_place_within_the_site(site):
    for page in [*site.glob("*.html"), site / "stations/SM05.html"]:
        for link in map(urlsplit, re.findall(r'(?:href|src)="(?!data:)(.*?)"', page.read_text())):
            target = page.parent / link.path if link.path else page
            assert not (link.scheme or link.netloc) and target.is_file(), (page.name, link)
            if link.fragment and "=" not in link.fragment:
                assert f'id="{link.fragment}"' in target.read_text(), (page.name, link)


def test_a_failure_is_told_on_the_operators_page_alone(site):
    pages = {page.name: page.read_text() for page in site.glob("*.html")}
    assert "sm071800.24d.Z, line" in pages.pop("operator.html")
    assert not any("sm071800" in text or "last run" in text for text in pages.values())


def test_the_browser_library_is_the_installed_one_and_not_a_committed_copy(site):
    installed = distribution("bokeh").locate_file("bokeh/server/static/js/bokeh.min.js")
    (script,) = site.glob("assets/bokeh-*.js")
    assert script.read_bytes() == installed.read_bytes()
    assert all(path.stat().st_size < 20_000 for path in REPOSITORY.glob("nmri/**/*.js"))


def test_a_store_of_format_1_makes_a_site_that_replaces_an_earlier_one(cli):
    zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip").extractall("old store")
    site = Path("nmri-report")
    earlier = ["index.html", "stations/GONE.html", "assets/vendor/leaflet.js"]
    earlier += ["data/mine.js", "stations/README.html"]
    for path in (site / name for name in earlier):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text('<meta name="generator" content="nmri">')
    ended = cli("report", "--store", "old store")
    assert ended.status == 0 and "--address" in ended.out
    assert [(site / name).exists() for name in earlier] == [True, False, False, True, True]
    assert not any("old store" in page.read_text() for page in site.glob("*.html"))
    assert "names no licence" in (site / "data.html").read_text()
    # That format judges only whole stations.
    verdict = nmri.flag_words(nmri.open("old store").verdict).sel(station="SM04").item()
    table = pd.read_csv(site / "stations/SM04.csv").dropna(subset="nmri")
    segments = charts_in(site / "stations/SM04.html")["segments"]
    assert {*table.day_verdict} == {segment[2] for segment in segments} == {verdict}
    assert [*table.day_provisional] == [*table["flags"].fillna("").str.contains("provisional")]


def test_the_snippet_of_a_release_without_verdicts_keeps_its_days(cli, odd_store):
    first = min(path.name for path in Path(odd_store, "releases").iterdir())
    assert (
        cli("report", "--store", odd_store, "--release", first, "--address", odd_store).status == 0
    )
    assert "algorithm <b>v1</b>" in Path("nmri-report/method.html").read_text()
    page = Path("nmri-report/data.html").read_text()
    snippet = re.search(r'id="with-nmri"><code>(.*?)</code>', page, re.DOTALL)[1]
    exec(html.unescape(snippet), names := {})
    assert names["site"].release == first and names["site"].nmri.count() > 500


@pytest.mark.parametrize("page", ["index.html", "data.html"])
def test_it_replaces_only_its_own_site(cli, demo_store, page):
    Path(page).write_text("mine")
    ended = cli("report", "--store", demo_store, "--out", ".")
    assert ended.status == 1 and page in ended.err and Path(page).read_text() == "mine"
    assert not Path("assets").exists()


def test_nothing_is_deleted_from_a_folder_that_held_no_site():
    Path("stations").mkdir()
    Path("stations/P041.csv").write_text("mine")
    Folder(".").remove_leftovers()
    assert Path("stations/P041.csv").exists()


@pytest.mark.parametrize(
    ("store", "published", "given", "shown"),
    [
        ("/srv/store", "", None, None),
        ("/srv/store", "", "/mnt/our lab/store/", Address("/mnt/our lab/store")),
        ("/srv", "", None, Address("../..", is_relative=True)),
        ("s3://bucket/store", "", None, Address("s3://bucket/store")),
        ("s3://bucket/store", "", "none", None),
        ("s3://bucket/store", "https://a.example/catalog.json", None, Address("https://a.example")),
        ("s3://bucket/store", "https://doi.org/10.1/x", None, Address("s3://bucket/store")),
        ("/srv/store", "https://a.example/n#dummy-key", None, None),
        ("/srv/store", "https://a.example", "https://b.example/n/", Address("https://b.example/n")),
    ],
)
def test_the_stores_address_is_a_public_one(store, published, given, shown):
    assert public_address(store, "/srv/www/site", published, given) == shown


@pytest.mark.parametrize(
    "given", ["https://me:dummy@a.example", "s3://a/b?key=dummy", "dummy", '/srv/"dummy']
)
def test_an_address_that_may_hold_a_secret_is_refused_and_not_repeated(given):
    with pytest.raises(NmriError, match="--address") as refusal:
        public_address("/srv/store", "/srv/site", "", given)
    assert "dummy" not in str(refusal.value)


@pytest.mark.parametrize(
    ("cause", "shown"),
    [
        (
            "/srv/my data/in/2020/a.20o, line 3: 1/2 is no number",
            "…/a.20o, line 3: 1/2 is no number",
        ),
        ("cannot read s3://private/raw/a.20o: denied", "cannot read …/a.20o: denied"),
        ("cannot write '/home/ann/tmp/x' in V/V", "cannot write '…/x' in V/V"),
        ("/srv/store is full", "… is full"),
    ],
)
def test_the_health_names_no_folder(cause, shown):
    record = {"store": "/srv/store", "settings": {"source": ["cors", "/srv/my data/in/"]}}
    assert without_folders(cause, record) == shown

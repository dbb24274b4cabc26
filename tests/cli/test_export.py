"""`nmri export`."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import xarray as xr
from support.stores import FORMULA, MARKUP

import nmri
from nmri import export
from nmri.formats.delimited import as_spreadsheet_text

CHOSEN = "--stations", "sm06,SM01", "SM12", "--start", "2020-02-28", "--end", "2020-08-01"


def read(name):
    if name.endswith(".nc"):
        with xr.open_dataset(name) as dataset:
            return (
                dataset.to_dataframe(["station", "time"])
                .reset_index()
                .rename(columns={"time": "date"})
            )
    return pd.read_csv(name) if name.endswith(".csv") else pd.read_parquet(name)


@pytest.mark.parametrize("name", ["a/b.csv", "b.parquet", "b.nc"])
def test_each_format_holds_the_stores_values(cli, demo_store, name, monkeypatch):
    monkeypatch.setattr(export, "STATION_CHUNK", 2)
    ended = cli("export", "--store", demo_store, *CHOSEN, "--out", name)
    assert ended.status == 0 and "SIMULATED" in ended.out and "Cite as" in ended.out
    index = nmri.open(demo_store).sel(station=["SM01", "SM06", "SM12"], time=slice(*CHOSEN[4::2]))
    table = read(name)
    assert len(table) == 3 * 156 and table.simulated.all()
    np.testing.assert_array_equal(table.nmri.astype("float32"), index.nmri.values.ravel())
    np.testing.assert_array_equal(table.segment.astype("float32"), index.segment.values.ravel())
    row = table.iloc[156 + 1]
    assert (row.station, str(row.date)[:10], row.latitude) == ("SM06", "2020-02-29", 63.4)
    assert row["flags"] & 512 if name.endswith(".nc") else "snow" in row["flags"].split()
    assert [path.name for path in Path(name).parent.iterdir()] == [Path(name).name]


def test_formulas_stay_text_in_csv_and_are_untouched_elsewhere(cli, odd_store):
    for name in ("a.csv", "a.parquet", "a.nc"):
        assert cli("export", "--store", odd_store, "--end", "2017-01-01", "--out", name).status == 0
    with Path("a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["", MARKUP, f"'{FORMULA}"]
    assert rows[2]["longitude"].startswith("-174.") and rows[0]["nmri"] == rows[0]["height"] == ""
    assert (
        read("a.parquet")["name"].tolist() == read("a.nc")["name"].tolist() == ["", MARKUP, FORMULA]
    )
    schema = pyarrow.parquet.read_schema("a.parquet")
    assert (
        schema.field("mp1rms").metadata[b"units"] == b"m" and b"Lab" in schema.metadata[b"citation"]
    )


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(1)", " =1", "\tA", "\r=1", "＝1"])
def test_what_spreadsheets_run(text):
    assert as_spreadsheet_text(text) == f"'{text}" and as_spreadsheet_text(f"a{text}")[0] == "a"


def test_other_variables_and_datasets(cli, demo_store):
    def table(*flags):
        assert (
            cli("export", "--store", demo_store, "--out", "t", "--format", "csv", *flags).status
            == 0
        )
        return pd.read_csv("t")

    mixed = table("--variables", "ndvi,verdict", "--bbox", "-125,30,-118,40")
    assert mixed.station.unique().tolist() == ["SM07", "SM08"] and set(mixed.verdict) == {"good"}
    assert mixed.ndvi.count() == 2 * 125 and "nmri" not in mixed
    Path("mine.txt").write_text("station\nSM01\nSM02\n")
    segments = table("--dataset", "segments", "--stations", "mine.txt")
    assert segments[["station", "segment", "start"]].values.tolist()[1:] == [
        ["SM02", 1, "2019-01-01"],
        ["SM02", 2, "2021-09-14"],
    ]
    assert len(table("--variables", "step", "--stations", "mine.txt")) == len(segments)
    assert len(table("--variables", "cause", "--stations", "mine.txt")) == len(segments)
    days = table("--stations", "SM01", "--start", "2020", "--end", "2020-02").date
    assert (days.min(), days.max()) == ("2020-01-01", "2020-02-29")
    seasons = table("--dataset", "phenology", "--stations", "SM01", "--start", "2022-03-01")
    assert seasons.year.tolist()[:2] == [2022, 2023] and seasons.season_peak[0].startswith("2022-0")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--stations", "SM13"], "no station SM13; it has 12, such as SM1"),
        (["--variables", "nmir"], "did you mean nmri?"),
        (["--variables", "nmri,season_peak"], "do not fit in one table"),
        (["--start", "2030-01-01"], "runs from 2019-01-01 to 2024-06-30"),
        (["--bbox", "0,0,1,1"], "no station lies in that box"),
        (["--bbox", "0,0,1"], "west, south, east, north"),
        (["--dataset", "ndvi"], "there are nmri, mp1rms"),
        (["--format", "xlsx"], "the formats are"),
        (["--out", "kept.csv/below.csv"], "cannot write"),
    ],
)
def test_mistakes_are_named_and_cost_no_earlier_file(cli, demo_store, flags, words):
    Path("kept.csv").write_text("earlier")
    ended = cli("export", "--store", demo_store, "--out", "kept.csv", *flags)
    assert ended.status == 1 and words in ended.err and Path("kept.csv").read_text() == "earlier"

"""`nmri import` and `nmri backfill`, on a Prefect server and a Dask cluster that already run."""

import json
import os
import re
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.data import open_plainly, published_p041, shared, teqc_reference, text_of
from support.samples import sample, sample_mp1rms

import nmri
from nmri.core.records import Origin, Reason, Status
from nmri.store.files import open_files
from nmri.store.release import catalog, stac

pytestmark = pytest.mark.usefixtures("services")
FARB, FARB_NAV = "farb0760.16d", "brdc0760.16n"


def source(*names):
    Path("in").mkdir(exist_ok=True)
    for name in names:
        Path("in", name).write_bytes(sample(f"rinex/{name}"))
    return "in"


def day_of(store, station, day):
    return xr.open_zarr(f"{store}/archive/mp1rms.zarr").sel(station=station, time=day).load()


def last_run():
    return json.loads(max(Path("store/runs").iterdir()).read_text())


@pytest.mark.real_data
def test_real_input_to_a_published_release(cli, bucket):
    store = f"{bucket}/store"
    imported = cli("import", shared("products/p041_v1.csv"), "--store", store)
    first = nmri.open(store)
    measured = cli("backfill", "--source", shared("rinex"), "--store", store)
    assert (imported.status, measured.status) == (0, 0)
    assert "Measured 44 station-days: 20 done, 24 rejected" in measured.out
    assert len(measured.out.splitlines()) < 8 and "INFO" not in measured.err

    index, daily = open_plainly(store, "nmri"), open_plainly(store, "mp1rms").load()
    assert cli("index", shared("products/p041_v1.csv"), "--out", "p041.csv").status == 0
    alone = pd.read_csv("p041.csv", index_col="date", parse_dates=True).nmri.dropna()
    ours = index.nmri.sel(station="P041").to_series().dropna()
    assert len(ours) > 2000 and list(ours.index) == list(alone.index)
    np.testing.assert_allclose(ours, alone, atol=1e-6)
    assert daily.mp1rms.sel(station="FARB", time="2016-03-16") == pytest.approx(0.456409, abs=1e-6)
    for row in teqc_reference():
        assert float(abs(daily.mp1rms - float(row["mp1rms_m"])).min()) < 2e-6
    assert daily.station.values.tolist() == sorted(daily.station.values)
    assert [str(day)[:10] for day in daily.time.values[[0, -1]]] == ["2002-01-10", "2025-10-27"]

    for station, day, status, reason in [
        ("ALGO", "2006-01-02", Status.DONE, Reason.NONE),
        ("BRUS", "2011-10-09", Status.REJECTED, Reason.NO_ORBITS),
        ("BREW", "2019-02-16", Status.REJECTED, Reason.INCOMPLETE_ORBITS),
        ("CEDA", "2018-07-29", Status.REJECTED, Reason.NO_GPS),
        ("KMS3", "2022-06-08", Status.REJECTED, Reason.TOO_SHORT),
        ("P041", "2018-01-01", Status.REJECTED, Reason.TOO_SHORT),
        ("NYA1", "2024-05-04", Status.ABSENT, Reason.NO_FILE),
        ("NYA1", "2024-05-02", Status.NOT_TRIED, Reason.NONE),
    ]:
        cell = daily.sel(station=station, time=day)
        assert (cell.status, cell.reason) == (status, reason), station
    assert "too short: it spans 1 day" in index.verdict_reason.sel(station="FARB").values.item()
    flags = open_plainly(store, "flags").flags
    dropping = sum(
        mask
        for mask, name in zip(flags.flag_masks, flags.flag_meanings.split(), strict=True)
        if name in flags.dropping_flags.split()
    )
    np.testing.assert_array_equal(flags.values & dropping > 0, index.nmri.isnull())
    weather = open_plainly(store, "environment").sel(station="P041", time="2010")
    np.testing.assert_allclose(weather.precipitation, published_p041().precipitation["2010"], 1e-6)
    farb = day_of(store, "FARB", "2016-03-16")
    assert farb.mp1rms_satellite.sel(satellite=30) == pytest.approx(1.176822, abs=1e-6)
    assert (farb.n_obs_sector.sum(), farb.receiver, farb.signals) == (
        22991,
        "TRIMBLE NETRS",
        "C1 L1 L2",
    )

    again = cli("backfill", "--source", shared("rinex"), "--store", store)
    assert (
        again.status == 0
        and "Measured 0 station-days" in again.out
        and "stays current" in again.out
    )
    pinned = nmri.open(store, release=first.release)
    assert pinned.station.values.tolist() == ["P041"] and nmri.open(store).release != first.release
    xr.testing.assert_identical(pinned, first)


@pytest.mark.real_data
def test_a_bucket_as_source_with_stations_and_dates(cli, s3, bucket):
    for name in (FARB, FARB_NAV, "york0440.15d.gz", "brus2820.11d.gz", "brus2830.11d.gz"):
        s3.pipe_file(f"{bucket}/gnss/deep/er/{name}", shared(f"rinex/{name}").read_bytes())
    s3.pipe_file(f"{bucket}/gnss/README", b"no RINEX here")
    where = "--source", f"{bucket}/gnss/", "--store", "store"
    ended = cli("backfill", *where, "--stations", "farb,brus", "none", "--start", "2011-10-10")
    assert ended.status == 0 and "Measured 2 station-days: 1 done, 1 rejected" in ended.out
    assert "no file of station NONE" in ended.err
    assert nmri.open("store", "mp1rms").mp1rms.count("time").to_series().to_dict() == {
        "BRUS": 1,
        "FARB": 1,
    }


@pytest.mark.usefixtures("both_inputs")
def test_a_day_is_taken_up_again_when_it_can_improve(cli):
    def backfill(*flags):
        ended = cli("backfill", "--source", "in", "--store", "store", *flags)
        assert ended.status == 0 and "Measured 1 station-day" in ended.out
        return day_of("store", "FARB", "2016-03-16")

    Path(source(), FARB).write_bytes(sample(f"rinex/{FARB}")[:300_000])
    partial = backfill()
    assert partial.reason == Reason.TOO_SHORT and "cut off" in partial.detail.item()
    source(FARB)
    assert backfill().reason == Reason.NO_ORBITS
    Path("in/farb0760.16S").write_bytes(sample("teqc/published/farb0760.16s"))
    report = backfill()
    assert (report.status, report.origin, report.mask_deg) == (Status.DONE, Origin.TEQC_REPORT, 5)
    source(FARB_NAV)
    whole = backfill()
    assert (whole.origin, whole.detail) == (Origin.RINEX, "")
    assert whole.mp1rms == pytest.approx(sample_mp1rms(), abs=1e-6)
    assert backfill("--mask", "15").mask_deg == 15


@pytest.mark.real_data
def test_pieces_duplicates_and_several_days_in_one_file(cli):
    def halves(name):
        text = text_of(f"rinex/{name}")
        start = text.index(b"\n", text.index(b"END OF HEADER")) + 1
        return text[:start], text[start:]

    header, body = halves("bell0300.02o")
    epochs = [m.start() for m in re.finditer(rb"(?m)^ 0?2 +1 30 ", body)]
    source("brdc0300.02n", "arl2800.06n.gz", "arl2810.06n.gz")
    Path("in/bell030a.02o").write_bytes(header + body[: epochs[1500]])
    Path("in/bell030m.02o").write_bytes(header + body[epochs[1400] :])
    Path("in/copy of a piece").write_bytes(header + body[epochs[1400] :])
    Path("in/two days").write_bytes(
        b"".join(halves("arl2800.06o.gz")) + halves("arl2810.06o.gz")[1]
    )
    assert cli("backfill", "--source", "in", "--store", "store").status == 0
    expected = {
        ("BELL", "2002-01-30"): 0.173520,
        ("ALGO", "2006-01-01"): 0.235676,
        ("ALGO", "2006-01-02"): 0.227192,
    }
    for (station, day), value in expected.items():
        assert day_of("store", station, day).mp1rms == pytest.approx(value, abs=1e-6)


@pytest.mark.usefixtures("both_inputs")
def test_broken_files_fail_alone_and_erase_nothing(cli):
    source(FARB, FARB_NAV)
    Path("in/page0760.16d.Z").write_text("<html>Sign in</html>")
    Path("in/brdc0770.16n").write_bytes(sample(f"rinex/{FARB_NAV}").replace(b"D+0", b"X+0"))
    ended = cli("backfill", "--source", "in", "--store", "store")
    assert ended.status == 3 and "1 done, 1 failed" in ended.out
    causes = [failure["cause"] for failure in last_run()["failures"]]
    assert "brdc0770.16n, line" in causes[0] and "page0760.16d.Z: this is a web page" in causes[1]
    assert day_of("store", "PAGE", "2016-03-16").reason == Reason.BAD_FILE
    again = cli("backfill", "--source", "in", "--store", "store")
    assert again.status == 3 and "Measured 0" in again.out
    assert [failure["cause"] for failure in last_run()["failures"]] == causes

    Path("in", FARB).write_bytes(b"\x1f\x8bdamaged beyond repair")
    assert cli("backfill", "--source", "in", "--store", "store").status == 3
    assert day_of("store", "FARB", "2016-03-16").mp1rms == pytest.approx(sample_mp1rms(), abs=1e-6)


def test_new_settings_may_reject_a_day_and_old_ones_bring_it_back(cli, monkeypatch):
    source(FARB, FARB_NAV)
    for hours, status in ((18, Status.DONE), (23, Status.REJECTED), (18, Status.DONE)):
        monkeypatch.setenv("NMRI_MEASURE__MIN_HOURS", str(hours))
        cli("backfill", "--source", "in", "--store", "store")
        assert day_of("store", "FARB", "2016-03-16").status == status


@pytest.mark.parametrize("order", [("in", "reports"), ("reports", "in")])
@pytest.mark.usefixtures("both_inputs")
def test_two_sources_of_one_day_are_each_measured_once(cli, order):
    source(FARB, FARB_NAV)
    Path("reports").mkdir()
    Path("reports/farb0760.16s").write_bytes(sample("teqc/published/farb0760.16s"))
    with zipfile.ZipFile("reports/photos.zip", "w") as unrelated:
        unrelated.writestr("a", "1"), unrelated.writestr("b", "2")
    runs = [cli("backfill", "--source", folder, "--store", "store") for folder in order * 2]
    assert [run.status for run in runs] == [0] * 4
    assert all("Measured 0" in run.out and "stays current" in run.out for run in runs[2:])
    assert day_of("store", "FARB", "2016-03-16").origin == Origin.RINEX


@pytest.mark.usefixtures("both_inputs")
def test_a_wrong_position_can_be_mended(cli):
    def backfill():
        ended = cli("backfill", "--source", "in", "--store", "store")
        return ended, day_of("store", "FARB", "2016-03-16")

    elsewhere = b"-3700000.0".rjust(14) * 3 + b" " * 18
    Path(source(FARB_NAV), FARB).write_bytes(
        re.sub(rb"(?m)^.{60}(?=APPROX POS)", elsewhere, sample(f"rinex/{FARB}"))
    )
    _, day = backfill()
    assert day.reason == Reason.NO_POSITION and np.isnan(day.latitude)

    Path("farb.csv").write_text(
        "# latitude = 37.697\n# longitude = 123.001\ndate,mp1rms\n2016-01-01,0.4"
    )
    cli("import", "farb.csv", "--store", "store")
    source(FARB)
    ended, _ = backfill()
    assert ended.status == 3 and "nmri relocate" in ended.err
    assert (
        cli(
            "relocate",
            "farb",
            "--latitude",
            "37.697",
            "--longitude",
            "-123.001",
            "--store",
            "store",
        ).status
        == 0
    )
    _, day = backfill()
    assert (day.status, day.longitude) == (Status.DONE, pytest.approx(-123.001))


@pytest.mark.usefixtures("both_inputs")
def test_a_file_without_position_waits_for_the_stations(cli):
    nowhere = b"0.0".rjust(14) * 3 + b" " * 18
    Path(source(FARB_NAV), FARB).write_bytes(
        re.sub(rb"(?m)^.{60}(?=APPROX POS)", nowhere, sample(f"rinex/{FARB}"))
    )
    backfill = "backfill", "--source", "in", "--store", "store"
    assert "1 no position" in cli(*backfill).out and "Measured 0" in cli(*backfill).out
    cli("relocate", "FARB", "--latitude", "37.6972", "--longitude", "-123.0008", "--store", "store")
    assert "1 done" in cli(*backfill).out and "Measured 0" in cli(*backfill).out
    assert day_of("store", "FARB", "2016-03-16").mp1rms == pytest.approx(sample_mp1rms(), abs=1e-4)


def test_tables_are_not_merged_by_a_word_of_their_names_nor_imported_twice(cli):
    names = ["site_p041.csv", "site_p042.csv", "site_north.csv", "site_south.csv"]
    for number, name in enumerate(names):
        Path(name).write_text(f"date,mp1rms,precip\n2010-01-01,0.{number + 1},0\n")
    ended = cli("import", *names, "--store", "store")
    assert ended.status == 3 and "site_south.csv: site_north.csv holds SITE" in ended.err
    values = nmri.open("store", "mp1rms").mp1rms.squeeze().to_series().to_dict()
    assert values == pytest.approx({"P041": 0.1, "P042": 0.2, "SITE": 0.3})
    assert "stays current" in cli("import", *names[:3], "--store", "store").out


def test_a_bad_table_or_another_site_stops_no_other(cli):
    rows = "date,mp1rms\n2010-01-01,0.3\n"
    Path("good.csv").write_text("# latitude = 40\n# longitude = 255\n" + rows)
    Path("good_elsewhere.csv").write_text(
        "# station = good\n# latitude = 10\n# longitude = 20\n" + rows.replace("0.3", "0.9")
    )
    Path("late.csv").write_text(rows.replace("2010", "2071"))
    Path("unit.csv").write_text(rows.replace("0.3", "30"))
    ended = cli(
        "import",
        "good.csv",
        "good_elsewhere.csv",
        "late.csv",
        "unit.csv",
        "gone.csv",
        "--store",
        "store",
    )
    assert ended.status == 3 and "Imported 1 station-day from 1 table" in ended.out
    for cause in (
        "km from this one",
        "2071-01-01 is outside",
        "state its unit",
        "gone.csv: cannot read",
    ):
        assert cause in ended.err
    daily = nmri.open("store", "mp1rms")
    assert (daily.mp1rms.item(), daily.longitude.item()) == (pytest.approx(0.3), -105)


def test_many_stations_are_sorted_across_chunks(cli):
    order = np.random.default_rng(0).permutation(300)
    rows = [f"S{n:03},2010-01-{1 + n % 20:02},{0.1 + n / 1000}" for n in order]
    Path("network.csv").write_text("\n".join(["station,date,mp1rms", *rows]))
    assert cli("import", "network.csv", "--store", "store").status == 0
    daily = nmri.open("store", "mp1rms").mp1rms
    np.testing.assert_allclose(daily.max("time"), 0.1 + np.arange(300) / 1000, rtol=1e-6)
    np.testing.assert_array_equal(daily.argmax("time"), np.arange(300) % 20)


def test_catalog_run_record_and_prefects_own_record(cli):
    from prefect import get_client

    assert cli("backfill", "--source", source(FARB, FARB_NAV), "--store", "store").status == 0
    release = last_run()["release"]
    document = json.loads(Path("store/catalog.json").read_text())
    assert document["extent"]["temporal"]["interval"][0][0] == "2016-03-16T00:00:00Z"
    assert last_run()["counts"]["done"] == 1 and last_run()["settings"]["measure"]["mask_deg"] == 10

    with get_client(sync_client=True) as client:
        runs = [
            run
            for run in client.read_flow_runs(sort="START_TIME_DESC")
            if run.parameters.get("store") == str(Path("store").absolute())
        ]
    assert [run.state_name for run in runs] == ["Completed"]
    stored = b"".join(path.read_bytes() for path in Path("store").rglob("*.json"))
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in stored.decode() + repr(runs)

    stale = stac.Release("stale", [], date(2016, 1, 1), date(2016, 1, 1), 0, {})
    assert not catalog.publish(open_files("store"), stale) and nmri.open("store").release == release
    for arguments, message in [
        (("nowhere",), "no published release"),
        (("store", "ndvi"), "there are nmri, mp1rms"),
        (("store", "nmri", "../../x"), "not the id of a release"),
    ]:
        with pytest.raises(nmri.NmriError, match=message):
            nmri.open(*arguments)
    Path("store/catalog.json").write_text(json.dumps(document | {"nmri:format_version": 99}))
    with pytest.raises(nmri.NmriError, match="store format 99"):
        nmri.open("store")


def test_a_release_that_does_not_read_back_is_not_published(cli, monkeypatch):
    from nmri.store.files import Files

    write = Files.write
    lossy = lambda files, key, data: None if "/mp1rms/c/" in key else write(files, key, data)  # noqa: E731
    monkeypatch.setattr(Files, "write", lossy)
    ended = cli("backfill", "--source", source(FARB), "--store", "store")
    assert ended.status == 1 and "mp1rms/c/0/0 is missing" in last_run()["error"]
    assert not Path("store/catalog.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--store", "store"], "no stations"),
        (["--source", "."], "no store"),
        (["--start", "2010-13-01"], "there is no date"),
        (["--source", "nowhere", "--store", "store"], "is not a folder"),
        (["--source", ".", "--store", "store"], "holds no RINEX observations"),
        (["--source", ".", "--store", "s3://no-such-bucket/x"], "no-such-bucket"),
        (["--source", ".", "--store", "s3://key:hunter2@bucket"], "credentials go in AWS_"),
        (["--source", ".", "--store", "store", "--stations", "../.."], "no four-character"),
        (
            ["--source", ".", "--store", "store", "--start", "2020-01-01", "--end", "2019-01-01"],
            "is after",
        ),
    ],
)
def test_mistakes_get_one_plain_error(cli, arguments, message):
    ended = cli("backfill", *arguments)
    assert ended.status == 1 and message in ended.err
    assert "Traceback" not in ended.err and "hunter2" not in ended.err

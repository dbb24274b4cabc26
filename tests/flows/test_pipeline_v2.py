"""v2 through the pipeline: the same values as `nmri index`, and all that only a store has."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import open_plainly
from support.needs import has_real_data
from support.samples import sample_file
from support.stations import SITES, made_up, simulated

import nmri
from nmri.core.records import Origin, Station, Status
from nmri.simulate.writers import table_csv
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files
from nmri.vegetation.changes import Cause, Witness
from nmri.vegetation.result import Flag

pytestmark = pytest.mark.usefixtures("services")
DATES, TRUTH, MP1RMS = made_up()
DAYS = (DATES - np.datetime64("1994-01-01")).astype(int)


def boundaries(station):
    segments = nmri.open("store", "segments").sel(station=station)
    rows = zip(
        segments.start.values[1:],
        segments.cause.values[1:],
        segments.witness.values[1:],
        strict=True,
    )
    return [(str(start)[:10], cause, witness) for start, cause, witness in rows if cause]


def measure(code, mp1rms, **more):
    """Put days into the archive as if they had been measured from RINEX."""
    done = {"status": np.full(DAYS.size, Status.DONE), "origin": np.full(DAYS.size, Origin.RINEX)}
    update = Update(Station(code), "mp1rms", DAYS, {"mp1rms": mp1rms, **done, **more})
    Archive(open_files("store")).commit([update], seen=0)
    Path("edits.csv").write_text("station,action,date,end\n")


@pytest.mark.usefixtures("both_inputs")
def test_the_pipeline_equals_the_command_and_every_value_can_be_retraced(cli):
    tables = {"P041": sample_file("products/p041_v1.csv")}
    for site in SITES:
        truth, _ = simulated(site, seed=100)
        tables[site.code] = Path(f"{site.code}.csv")
        tables[site.code].write_text(table_csv(truth, np.True_))
    assert cli("import", *tables.values(), "--store", "store").status == 0
    index, segments, seasons, weather = (
        open_plainly("store", name).load()
        for name in ("nmri", "segments", "phenology", "environment")
    )
    first_step = ("P041", "2013-02-21") if has_real_data() else ("PRAI", "2011-09-05")
    assert boundaries(first_step[0])[0][0] == first_step[1]

    for code, table in tables.items():
        assert cli("index", table, "--out", "o.csv", "--phenology", "p.csv").status == 0
        ours = index.sel(station=code)
        alone = pd.read_csv("o.csv", index_col="date", parse_dates=True).reindex(ours.time.values)
        for name in ("nmri", "nmri_uncertainty", "inmri", "tnmri", "segment"):
            np.testing.assert_allclose(ours[name], alone[name], atol=1e-6, err_msg=f"{code} {name}")
        peaks = pd.read_csv("p.csv", index_col="year", parse_dates=["season_peak"]).season_peak
        assert len(peaks) >= 6
        np.testing.assert_array_equal(
            seasons.season_peak.sel(station=code, year=peaks.index.values), peaks
        )

        # The recipes of docs/data.md: v3's here, and v2's below.
        day = ours.dropna("time", subset=["nmri"])
        np.testing.assert_allclose(1 - day.mp1rms_used / day.mp1rms_bare, day.nmri, atol=1e-6)
        own = segments.sel(station=code).sel(segment_number=day.segment.astype(int))
        np.testing.assert_array_equal(day.day_verdict, own.segment_verdict)

    assert cli("derive", "--store", "store", "--algorithm", "v2").status == 0
    index, segments = (open_plainly("store", name).load() for name in ("nmri", "segments"))
    for code in tables:
        day = index.sel(station=code).dropna("time", subset=["nmri"])
        own = segments.sel(station=code).sel(segment_number=day.segment.astype(int))
        years = (day.time - own.trend_origin) / np.timedelta64(1, "D") / 365.25
        np.testing.assert_allclose(
            1 - (day.mp1rms_used - own.trend * years) / own.mp1rms_max, day.nmri, atol=1e-6
        )
        warmth = weather.temperature_mean.fillna(weather.station_temperature_mean).sel(
            station=code, time=day.time
        )
        corrected = day.mp1rms_used - own.temperature_slope * (warmth - own.temperature_origin)
        np.testing.assert_allclose(
            1 - (corrected - own.tnmri_trend * years) / own.tnmri_max, day.tnmri, atol=1e-5
        )

    assert cli("import", tables["P041"], "--store", "store", "--algorithm", "v1").status == 0
    assert boundaries("P041") == [] and nmri.open("store").inmri.count() == 0


def test_headers_logs_and_edits_come_together_and_edits_can_be_withdrawn(cli):
    def texts(*changes):
        return (
            np.searchsorted(np.array(changes, "datetime64[D]"), DATES, "right")
            .astype(str)
            .astype(object)
            + "a"
        )

    mp1rms = MP1RMS * np.where(np.datetime64("2012-11-20") <= DATES, 1.08, 1)
    measure(
        "ABCD",
        mp1rms,
        receiver_serial=texts("2011-03-20"),
        firmware=texts("2010-10-01", "2012-11-20"),
    )
    Path("station.info").write_text(
        "*SITE  Session Start      Receiver SN\n"
        " ABCD  2009 001 00 00 00  1\n ABCD  2011 060 09 00 00  1a\n"
    )
    logged = "2011-03-01", Cause.RECEIVER, Witness.STATION_INFO | Witness.DAILY_FILES
    firmware = "2012-11-20", Cause.FIRMWARE, Witness.DAILY_FILES | Witness.SERIES
    assert cli("import", "--equipment", "station.info", "--store", "store").status == 0
    assert boundaries("ABCD") == [logged, firmware]

    Path("edits.csv").write_text(
        "station,action,date,end\nABCD,cancel,2011-03-01,\n"
        "ABCD,exclude,2013-01-01,2013-01-10\nABCE,add,2011-01-01,"
    )
    ended = cli("import", "--equipment", "edits.csv", "--store", "store")
    assert boundaries("ABCD") == [firmware] and "no station ABCE to edit" in ended.err
    assert np.count_nonzero(nmri.open("store", "flags").flags.values & Flag.EXCLUDED) == 10
    assert "stays current" in cli("import", "--equipment", "edits.csv", "--store", "store").out

    Path("edits.csv").write_text("station,action,date\nABCD,cancel,soon\n")
    assert cli("import", "--equipment", "edits.csv", "--store", "store").status == 3
    assert boundaries("ABCD") == [firmware]
    Path("other").mkdir()
    Path("other/edits.csv").write_text("station,action,date\nWXYZ,add,2011-01-01\n")
    cli("import", "--equipment", "other/edits.csv", "--store", "store")
    assert boundaries("ABCD") == [firmware]
    Path("edits.csv").write_text("station,action,date\n")
    ended = cli("import", "--equipment", "edits.csv", "--store", "store")
    assert "ABCD: the edit 'cancel 2011-03-01' is withdrawn" in ended.err
    assert boundaries("ABCD") == [logged, firmware]


def test_the_index_of_a_range_of_azimuths_or_of_the_arc_value(cli, monkeypatch):
    """A meadow to the east and a car park to the west."""
    paved = 0.3 * np.random.default_rng(1).normal(1, 0.004, DAYS.size)
    sectors = np.where(np.arange(12) < 6, MP1RMS[:, None], paved[:, None])
    measure(
        "HALF",
        sectors.mean(axis=1),
        mp1rms_arc=MP1RMS,
        mp1rms_sector=sectors,
        n_obs_sector=np.full(sectors.shape, 2000),
    )
    measure("NONE", MP1RMS)

    def peak(*flags):
        # NONE loses its index, which is half of all values.
        assert cli("derive", "--force", "--store", "store", *flags).status == 0
        return float(nmri.open("store").inmri.sel(station="HALF").max())

    assert peak() == pytest.approx(0.05, abs=0.01)
    assert peak("--azimuths", "180,360") < 0.012
    assert peak("--azimuths", "30,150") == pytest.approx(0.1, abs=0.01)
    assert "by sector" in nmri.open("store").verdict_reason.sel(station="NONE").values.item()
    clash = cli("derive", "--store", "store", "--elevations", "10,30")
    assert clash.status == 1 and "remembered" in clash.err and "index.azimuths" in clash.err
    monkeypatch.setenv("NMRI_INDEX__VARIABLE", "mp1rms_arc")
    assert peak("--azimuths", "default") == pytest.approx(0.1, abs=0.01)


def test_weather_that_comes_late_settles_its_days(cli):
    table = pd.DataFrame({"date": DATES, "mp1rms": MP1RMS, "precip": 0.0, "snow_cover": 0.0})

    def last_flags():
        assert cli("import", "late.csv", "--store", "store").status == 0
        return set(nmri.open("store", "flags").flags.values[0, -5:])

    table.assign(precip=table.precip[:-5], snow_cover=table.snow_cover[:-5]).to_csv(
        "late.csv", index=False
    )
    assert last_flags() == {Flag.RAIN_UNSCREENED | Flag.SNOW_UNSCREENED | Flag.NO_SNOW_COVER}
    table[-5:].assign(mp1rms=np.nan, snow_cover=1).to_csv("late.csv", index=False)
    assert last_flags() == {Flag.SNOW}

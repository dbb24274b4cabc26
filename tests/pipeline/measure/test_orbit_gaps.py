"""Orbits that lack a few satellites are filled from elsewhere, or the day stays out and waits."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support.data import shared, text_of
from support.days import AFTER, BEFORE, DAY, MP1RMS, orbits, put, rinex, stored
from support.outside.server import Reply

import nmri
from nmri.core.gpstime import start_of
from nmri.core.records import Breakdown, Reason, Status
from nmri.formats.navigation import read_navigation
from nmri.multipath.orbit_gaps import largest_bias
from nmri.multipath.orbits import day_orbits
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring

DELF = 0.218262  # teqc's value with whole orbits
RIGHT = pytest.approx(MP1RMS, abs=2e-4)


def test_the_bound_on_the_bias_by_hand():
    satellites = Breakdown(np.array([0.2, 0.2, 0.6]), np.array([500, 490, 10]))
    assert largest_bias(satellites, [3]) == pytest.approx(10 * 0.6 / (990 * 0.204))
    assert largest_bias(satellites, [1, 2, 3]) == np.inf


@pytest.mark.real_data
def test_no_missing_satellite_at_delf_gives_a_biased_day_that_is_done():
    recording = read_recording(shared("rinex/delf0010.21d.gz").read_bytes(), "delf0010.21d")
    whole, (day,) = read_navigation(text_of("rinex/brdc0010.21n.gz"), "nav"), recording.days
    biases = []
    for prn in np.unique(recording.content.prn).tolist():
        table = day_orbits(whole[whole["prn"] != prn], start_of(day))
        result = measure_day([recording], day, table, Measuring())
        assert (result.reason, result.awaited_satellites) == (Reason.INCOMPLETE_ORBITS, {prn})
        biases.append(result.teqc.rms / DELF - 1)
    print(f"median {np.median(biases):+.1%}, largest {max(biases):+.1%}")
    assert np.median(biases) > 0.02


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("observations", "own", "other", "teqc"),
    [
        ("arl2800.06o.gz", "arl2800.06n.gz", "rinex/arl2810.06n.gz", 0.235676),
        ("arl2810.06o.gz", "arl2810.06n.gz", "rinex/arl2800.06n.gz", 0.227192),
        (
            "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
            "ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
            "multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
            0.217893,
        ),
    ],
)
def test_a_real_neighbour_or_sp3_fills_gaps_to_teqcs_value(cli, observations, own, other, teqc):
    text = text_of(f"rinex/{own}")
    put("gaps", re.sub(rb"(?m)^( [5-7] 06 |G0[5-7] 2020 ).*\n(.*\n){7}", b"", text))
    command = "mp1", shared(f"rinex/{observations}"), "gaps", "--json"
    assert json.loads(cli(*command).out)["reason"] == "incomplete_orbits"
    filled = json.loads(cli(*command, shared(other)).out)
    assert (filled["status"], filled["mp1rms"]) == ("done", pytest.approx(teqc, rel=5e-4))


@pytest.mark.real_data
def test_a_real_gap_rejects_the_day_from_rinex_and_from_teqcs_report_alike(cli):
    files = "rinex/brew0470.19d.gz", "rinex/abmf0470.19n.gz", "teqc/reports/brew0470.19S"
    ended = cli("mp1", *map(shared, files), "--json")
    found = [(line["mp1rms"], line["reason"]) for line in map(json.loads, ended.out.splitlines())]
    assert found == [(0.340906, "incomplete_orbits")] * 2
    assert ended.err.count("the orbits lack G04") == 2


def test_a_handful_of_observations_without_orbit_do_no_harm():
    recording = read_recording(rinex(), "sm011610.21d")
    recording.content.prn[np.flatnonzero(recording.content.prn == 5)[100:110]] = 32
    table = day_orbits(read_navigation(orbits(), "nav"), start_of(DAY))
    result = measure_day([recording], DAY, table, Measuring())
    assert (result.status, result.teqc.rms) == (Status.DONE, pytest.approx(MP1RMS, rel=0.005))


@pytest.mark.usefixtures("services")
def test_a_folders_day_waits_until_each_of_its_satellites_has_an_orbit(cli):
    def backfill(*more):
        ended = cli("backfill", "--source", "in", "--store", "store", "--start", DAY, *more)
        assert ended.status == 0, ended.err
        return ended.out

    put("in/sm011610.21d", rinex())
    put("in/brdc1610.21n", orbits(without=(5, 9)))
    assert "1 incomplete orbits" in backfill() and "G05, G09" in stored().detail.item()
    assert nmri.open("store").mp1rms_used.isnull().all()
    assert "Measured 0" in (out := backfill()) and "stays current" in out

    put("in/brdc1600.21n", orbits(BEFORE, without=(9,)))
    assert "Measured 1 station-day: 1 rejected" in backfill()
    assert stored().awaited_satellites == 1 << 8 and "Measured 0" in backfill()

    put("elsewhere/auto1610.21n", orbits(without=(5,)))
    assert "Measured 1 station-day: 1 done" in backfill("--orbits", "elsewhere")
    assert (stored().mp1rms, stored().awaited_satellites) == (RIGHT, 0)
    assert "the orbits of G05 are from SP3 or another day" in stored().detail.item()

    # Without that source the same files give a worse result, which must not replace this one.
    backfill("--remeasure")
    assert (stored().status, stored().mp1rms) == (Status.DONE, RIGHT)


@pytest.mark.usefixtures("services")
def test_a_template_reaches_the_neighbouring_days_orbits_in_the_first_run(cli):
    put("in/2021/161/sm011610.21d", rinex())
    put("in/2021/161/brdc1610.21n", orbits(without=(5, 9)))
    put("in/2021/162/brdc1620.21n", orbits(AFTER))
    dates = "--start", DAY, "--end", DAY
    ended = cli("backfill", "--source", "in/{year}/{doy}/*d", "--store", "store", *dates)
    assert "Measured 1 station-day: 1 done" in ended.out and stored().mp1rms == RIGHT


@pytest.mark.usefixtures("services")
def test_a_services_file_is_fetched_again_only_when_its_orbits_have_come(cli, outside):
    def backfill():
        outside.forget()
        where = "--stations", "SM01", "--start", DAY, "--end", DAY, "--environment", "none"
        assert cli("backfill", "--store", "store", *where).status == 0
        return len(outside.cors.paths("sm011610")), stored().reason

    def serve(day, **more):
        outside.cors.files[f"rinex/{day:%Y/%j}/brdc{day:%j0.%y}n.gz"] = orbits(day, **more)

    outside.cors.files["rinex/2021/161/sm01/sm011610.21d.gz"] = gzip.compress(rinex())
    for day in (BEFORE, DAY, AFTER):
        serve(day, without=(5,))
    assert backfill() == (1, Reason.INCOMPLETE_ORBITS)
    assert backfill() == (0, Reason.INCOMPLETE_ORBITS)
    serve(AFTER)
    assert backfill() == (1, Reason.NONE) and stored().mp1rms == RIGHT
    assert backfill() == (0, Reason.NONE) and not outside.cors.paths("brdc16")


@pytest.mark.usefixtures("services")
def test_a_neighbour_that_cannot_be_fetched_is_named_and_the_other_serves(cli, outside):
    outside.cors.files |= {
        "rinex/2021/161/sm01/sm011610.21d.gz": rinex(),
        "rinex/2021/161/brdc1610.21n.gz": orbits(without=(5,)),
        "rinex/2021/162/brdc1620.21n.gz": orbits(AFTER),
    }
    outside.cors.override = lambda request: Reply(500) if "brdc1600" in request.path else None
    Path("nmri.toml").write_text(f'start = {DAY}\nend = {DAY}\nenvironment = "none"')
    ended = cli("backfill", "--store", "store", "--stations", "SM01")
    assert "Measured 1 station-day: 1 done" in ended.out and stored().mp1rms == RIGHT
    assert f"cannot fetch the orbits of {BEFORE} to fill a gap" in ended.err

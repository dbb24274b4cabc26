"""The small real inputs of `cases/`, with the right values that their README gives."""

import json
import lzma
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from support.data import case, shared, text_of
from support.days import put, stored

pytestmark = pytest.mark.real_data
FARB_NAV, ESBC_NAV = "rinex/brdc0760.16n", "rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
FARB, FARB_LIST = "02-wrong-position/right/farb0760.16d.gz", "02-wrong-position/stations.csv"


@pytest.fixture
def run(cli):
    """A command's lines of JSON without the files' names, and its standard error."""

    def command(*arguments, status=0):
        ended = cli(*arguments, "--json")
        assert ended.status == status, ended.err
        return [json.loads(line) | {"file": ""} for line in ended.out.splitlines()], ended.err

    return command


def test_steps_of_milliseconds_are_slips_as_in_teqc(run):
    assert run("mp1", case("01-ms-jumps/zimm0610.04d.gz"))[0][0]["mp1rms"] == 0.401420


def test_a_list_wins_over_a_header_that_is_300_km_off(run):
    wrong = case("02-wrong-position/farb0760.16d.gz"), "--nav", shared(FARB_NAV)
    (line,), err = run("mp1", *wrong, "--stations", case(FARB_LIST))
    assert line["mp1rms"] == pytest.approx(0.366261, abs=2e-6) and "km from the station's" in err
    assert "were made near 37.697,-123.001" in run("mp1", *wrong)[1]


def test_l2w_on_some_satellites_and_l2c_on_the_rest(run):
    (line,), _ = run("mp1", case("03-l2w-or-l2c/esbc1770.20d.gz"), "--nav", shared(ESBC_NAV))
    assert (line["mp1rms"], line["n_obs"]) == (0.206587, 2111)
    assert line["signals"].endswith("L2W/L2L")


@pytest.mark.usefixtures("services")
def test_files_from_five_to_five_make_a_whole_day(cli):
    assert cli("backfill", "--source", case("04-day-from-0500"), "--store", "store").status == 0
    day = stored("H005", "2024-05-07")
    assert (day.mp1rms, round(float(day.hours))) == (pytest.approx(0.458589, abs=1e-6), 24)
    assert stored("FARB", "2016-03-16").mp1rms > 0


def test_heights_from_hourly_pieces_in_any_order(run):
    pieces, flags = sorted(case("05-hourly-heights").glob("*.gz")), ("--nav", shared(ESBC_NAV))
    whole = case("05-hourly-heights/whole/esbc1770.20d.gz")
    assert run("heights", *pieces[::-1], *flags)[0] == run("heights", whole, *flags)[0]
    (day,), _ = run("heights", *pieces, *flags, "--daily")
    assert day["height"] == pytest.approx(3.166, abs=5e-4)


def test_two_plots_are_refused_with_the_way_to_name_them(run):
    found, err = run("mp1", *case("06-marker-prefix").iterdir(), "--join", status=1)
    assert not found and "'PLOT1'" in err and "'PLOT2'" in err and "--station" in err


def test_a_blank_marker_under_a_free_name(run):
    file = case("07-no-marker/ESBC_2020-06-25.obs")
    assert "--station" in run("mp1", file, status=1)[1]
    renamed = put("esbc1770.20o", file.read_bytes())
    assert run("mp1", file, "--station", "esbc")[0] == run("mp1", renamed)[0]


@pytest.mark.parametrize("file", ["08-heights-no-position", "02-wrong-position"])
def test_heights_take_a_position_from_a_list_or_a_flag(run, file):
    command = "heights", case(f"{file}/farb0760.16d.gz"), "--nav", shared(FARB_NAV)
    assert "--position" in run(*command, status=1)[1]
    right = [arc["height"] for arc in run("heights", case(FARB), "--nav", shared(FARB_NAV))[0]]
    for flags in (["--stations", case(FARB_LIST)], ["--position", "37.6972,-123.0008,-23"]):
        found = [arc["height"] for arc in run(*command, *flags)[0]]
        assert right and found == pytest.approx(right, abs=0.002)


@pytest.mark.parametrize("command", ["snow", "soil"])
def test_snow_and_soil_join_pieces_and_take_a_position(cli, command):
    def series(*arguments):
        assert cli(command, *arguments, "--out", "out.csv").status == 0
        return Path("out.csv").read_text()

    pieces, nav = sorted(case("05-hourly-heights").glob("*.gz")), shared(ESBC_NAV)
    assert series(*pieces[::-1], nav) == series(case("05-hourly-heights/whole"), "--nav", nav)
    series(case("08-heights-no-position"), shared(FARB_NAV), "--stations", case(FARB_LIST))
    assert pd.read_csv("out.csv").date.tolist() == ["2016-03-16"]


@pytest.mark.parametrize("suffix", ["xz", "tar"])
def test_other_packings_read_as_unpacked(run, suffix):
    packed = case(f"10-packing/farb0760.16o.{suffix}")
    if suffix == "xz":
        plain = lzma.decompress(packed.read_bytes())
    else:
        with tarfile.open(packed) as archive:
            plain = archive.extractfile("farb076a.16o").read()
    (line,), _ = run("mp1", packed)
    assert line["mp1rms"] > 0 and [line] == run("mp1", put("farb0760.16o", plain))[0]


def test_orbits_that_are_of_no_use_are_named_and_do_no_harm(run):
    (line,), err = run("mp1", case(FARB), "--nav", case("11-orbits/first-epochs.sp3"))
    assert line["mask_deg"] is None and "an SP3 file" in err and "no GPS orbits for 2016" in err
    for glonass in (["--nav", case("11-orbits/brdc0760.16g")], [case("11-orbits/brdc0760.16g")]):
        (line,), err = run("mp1", case(FARB), "--nav", shared(FARB_NAV), *glonass)
        assert line["mp1rms"] == 0.366261 and "GLONASS" in err


def test_sp3_orbits_give_teqcs_value(run):
    files = (
        "rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz",
        "multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz",
    )
    alone, err = run("mp1", *map(shared, files))
    assert alone[0]["mask_deg"] == 10, err
    assert run("mp1", *map(shared, files), shared(ESBC_NAV))[0][0]["mp1rms"] == 0.217893


def test_l1_and_l5_are_not_enough(run):
    _, err = run("mp1", case("13-l1-l5/esbc1770.20d.gz"))
    assert "MP1 needs L1 and L2, and the file has no L2 phase. Its L5 cannot" in err


def test_an_arc_across_midnight_in_either_order(run):
    files = sorted(case("14-midnight-order").iterdir())
    found, in_order = (run("heights", *own, "--no-refraction")[0] for own in (files[::-1], files))
    assert found[0]["height"] == pytest.approx(2.0, abs=0.002)
    assert sorted(found, key=str) == sorted(in_order, key=str)


@pytest.mark.parametrize("name", ["cote0160.19S", "kiru0160.19S", "nklg0160.19S"])
def test_a_report_with_glonass_gives_the_mean_of_its_gps_rows(run, name):
    text = text_of(f"teqc/published/{name}").decode("latin-1")
    section = text.split("MP12 RMS summary (per SV):")[1].split("mean MP12 rms")
    rows = [row.split() for row in section[0].splitlines() if row[:1] in ("G", "R")]
    table = pd.DataFrame([(r[0][0], int(r[1]) - int(r[2]), float(r[4])) for r in rows])

    def mean(part):
        return (part[1] * part[2]).sum() / part[1].sum()

    # Over all rows, these weights give teqc's own value.
    assert mean(table) == pytest.approx(float(section[1].split()[1]), abs=3e-4)
    (line,), err = run("mp1", shared(f"teqc/published/{name}"))
    assert line["mp1rms"] == pytest.approx(mean(table[table[0] == "G"]), abs=1e-6)
    assert (line["constellations"], line["status"]) == ("G", "done") and "systems GR" in err

    short = put(name, text[: text.index("Processing param")].encode("latin-1"))
    assert run("mp1", short)[0][0]["reason"] == "mixed_systems"

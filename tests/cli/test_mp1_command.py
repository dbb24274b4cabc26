import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.data import shared, teqc_reference, text_of
from support.samples import sample, sample_file

FARB, FARB_NAV = "rinex/farb0760.16d", "rinex/brdc0760.16n"


def lines(ended):
    return [json.loads(line) for line in ended.out.splitlines()]


@pytest.mark.real_data
def test_masked_value_with_orbits_matched_by_content(cli):
    Path("anything").write_bytes(shared(FARB_NAV).read_bytes())
    other = shared("rinex/brdc0300.02n")
    ended = cli("mp1", shared(FARB), "--nav", other, "--nav", "anything", "--json", "--detail")
    (line,) = lines(ended)
    assert (ended.status, ended.err) == (0, "")
    expected = {"station": "FARB", "date": "2016-03-16", "mp1rms": 0.456409, "n_obs": 22991}
    assert line.items() >= (expected | {"mask_deg": 10, "signals": "C1 L1 L2"}).items()
    assert line["satellites"]["G30"]["mp1rms"] == 1.176822
    assert sum(sector["n_obs"] for sector in line["sectors"].values()) == 22991


@pytest.mark.real_data
def test_the_table_for_people(cli):
    ended = cli("mp1", shared(FARB), "--nav", shared(FARB_NAV), "--detail")
    assert re.search(r"FARB +2016-03-16 +0\.4564 +0\.\d{4} +22991 +22\.5 +10°", ended.out)
    assert "receiver: TRIMBLE NETRS" in ended.out and re.search(r"G30 +1\.1768", ended.out)


@pytest.mark.parametrize("nav", [None, "rinex/brdc0300.02n"])
@pytest.mark.real_data
def test_without_the_days_orbits_the_value_is_unmasked_and_says_so(cli, nav):
    ended = cli(
        "mp1", shared("rinex/york0440.15d.gz"), "--json", *(["--nav", shared(nav)] if nav else [])
    )
    assert (
        ended.status == 0 and "no GPS orbits for 2015-02-13, so the value is unmasked" in ended.err
    )
    assert lines(ended)[0].items() >= {"mp1rms": 0.42757, "mask_deg": None}.items()


@pytest.mark.usefixtures("both_inputs")
def test_orbits_of_a_few_satellites_are_no_mask(cli):
    Path("few.16n").write_bytes(re.sub(rb"(?m)^[12]\d 16 (.*\n){8}", b"", sample(FARB_NAV)))
    ended = cli("mp1", sample_file(FARB), "--nav", "few.16n", "--json")
    assert lines(ended)[0]["mask_deg"] is None and "the orbits miss" in ended.err


@pytest.mark.parametrize("position", [b"0.0", b"-3700000.0"])
@pytest.mark.usefixtures("both_inputs")
def test_no_position_or_a_wrong_one_is_no_mask(cli, position):
    text = re.sub(rb"(?m)^.{60}(?=APPROX POS)", position.rjust(14) * 3 + b" " * 18, sample(FARB))
    Path("farb0760.16d").write_bytes(text)
    (line,) = lines(cli("mp1", "farb0760.16d", "--nav", sample_file(FARB_NAV), "--json"))
    assert (line["mask_deg"], line["reason"]) == (None, "no_position")


@pytest.mark.real_data
def test_station_and_date_of_oddly_named_files(cli):
    Path("abcd0010.10d").write_bytes(text_of(FARB))
    ended = cli("mp1", "abcd0010.10d", shared("rinex/arl2800.06o.gz"), "--json")
    found = [(line["station"], line["date"]) for line in lines(ended)]
    assert found == [("ABCD", "2016-03-16"), ("ALGO", "2006-01-01")]
    assert "the name says 2010-01-01" in ended.err and "the marker 'FARB'" in ended.err


@pytest.mark.real_data
def test_a_file_without_gps_has_no_value(cli):
    (line,) = lines(cli("mp1", shared("rinex/CEDA00USA_R_20182100000_23H_15S_MO.rnx.gz"), "--json"))
    assert (line["date"], line["mp1rms"], line["reason"]) == ("2018-07-29", None, "no_gps")


@pytest.mark.usefixtures("both_inputs")
def test_bad_files_are_named_and_stop_no_other(cli):
    Path("empty").touch()
    Path("page0010.18o").write_text("<!DOCTYPE html><title>Sign in</title>")
    files = sample_file(FARB_NAV), sample_file(FARB)
    ended = cli("mp1", "missing", "empty", "page0010.18o", *files, "--json")
    assert ended.status == 1 and len(lines(ended)) == 1
    assert lines(ended)[0]["mask_deg"] == 10  # by the orbits among the files
    for cause in ("missing: cannot read it", "empty: the file is empty", "a web page"):
        assert cause in ended.err


@pytest.mark.real_data
def test_teqc_reports_give_teqcs_values(cli):
    found = lines(cli("mp1", *shared("teqc/reports").iterdir(), "--json"))
    expected = [
        (float(r["mp1rms_m"]), int(r["n_obs"]), 10 if r["nav"] else None) for r in teqc_reference()
    ]
    assert sorted((r["mp1rms"], r["n_obs"], r["mask_deg"]) for r in found) == sorted(expected)
    assert {r["constellations"] for r in found} == {"G"}


@pytest.mark.real_data
def test_reports_that_others_made(cli):
    ended = cli("mp1", *sorted(shared("teqc/published").iterdir()), "--json")
    keys = (
        "station",
        "date",
        "mask_deg",
        "method",
        "interval",
        "receiver",
        "constellations",
    )
    assert [tuple(line[key] for key in keys) for line in lines(ended)] == [
        ("COTE", "2019-01-16", 10, "teqc 2018Dec12", 30, "TRIMBLE NETR9", "G"),
        ("FARB", "2016-03-16", 5, "teqc 2015Nov6", 30, "TRIMBLE NETRS", "G"),
        ("KIRU", "2019-01-16", 10, "teqc 2019Feb25", 30, "SEPT POLARX4", "G"),
        ("NKLG", "2019-01-16", 10, "teqc 2018Dec12", 30, "TRIMBLE NETR9", "G"),
    ]
    assert lines(ended)[1]["mp1rms"] == 0.494603
    # The values for GPS alone are in test_cases.py.
    mixed = re.findall(r"([\d.]+) m mixes the systems GR", ended.err)
    assert mixed == ["0.317731", "0.401981", "0.463009"]


@pytest.mark.real_data
def test_short_old_and_cut_reports(cli):
    text = text_of("teqc/published/farb0760.16s")
    Path("old").write_bytes(text[: text.index(b"Processing param")].replace(b"MP12 ", b"MP1  "))
    Path("cut").write_bytes(text[: text.index(b"0.494603") + 3])
    ended = cli("mp1", "old", "cut", "--json")
    assert [(line["mp1rms"], line["mask_deg"]) for line in lines(ended)] == [(0.494603, 5)]
    assert ended.status == 1 and "cut: the value of the line 'Moving average MP12'" in ended.err


def test_it_imports_no_prefect():
    command = [sys.executable, "-X", "importtime", "-m", "nmri", "mp1", sample_file(FARB)]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert " numba\n" in ended.stderr and not re.search(r" (prefect|distributed)\n", ended.stderr)

"""The multipath of GLONASS, Galileo and BeiDou, against gnssmultipath and known noise."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.data import shared
from support.days import DAY, HOME
from support.four_systems import CHANNELS, NOISE, measured, orbits, rinex
from support.needs import cache_by_input
from support.writers import teqc_report

import nmri
from nmri.core.records import Reason, Status
from nmri.core.systems import SYSTEM_NAMES
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.updates import from_outcomes
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles
from nmri.store.archive.precedence import Ranking

ESBC = "rinex/ESBC00DNK_R_20201770000_01D_{}.gz"
KMS = "rinex/fragments/KMS300DNK_R_20221591000_01H_{}"
REAL_DAYS = {
    "ESBC_2020177": (ESBC.format("30S_MO.crx"), ESBC.format("MN.rnx")),
    **{
        f"NYA1_2024{day}": (
            f"rinex/NYA100NOR_S_2024{day}0000_01D_30S_MO.crx.gz",
            f"rinex/NYA100NOR_S_2024{day}0000_01D_GN.rnx.gz",
            f"multi_gnss/NYA100NOR_S_2024{day}0000_01D_EN.rnx.gz",
        )
        for day in (127, 128)
    },
}


@cache_by_input
def real_day(name, systems="GREC"):
    file, *navigation = REAL_DAYS[name]
    recording = read_recording(shared(file).read_bytes(), file, systems=systems)
    table = OrbitFiles({nav: shared(nav).read_bytes() for nav in navigation}, systems)
    (day,) = recording.days
    return measure_day([recording], day, table.of(day), Measuring(systems=systems))


def assert_same_gps(one, other):
    cells = [
        next(from_outcomes([Outcome(result, 1)], Ranking("own"), 0)).values
        for result in (one, other)
    ]
    for name in (cells[0].keys() & cells[1].keys()) - {"detail", "systems_tried", "awaited_orbits"}:
        if not name.endswith(("_system", "_glonass", "_galileo", "_beidou")):
            np.testing.assert_array_equal(cells[0][name], cells[1][name], name)


def missing_for(result, system):
    """The one warning of a system that has no value."""
    own = result.of_system(system)
    assert np.isnan(own.rms) and np.isnan(own.noise) and own.n_obs is None
    (warning,) = (text for text in result.warnings if SYSTEM_NAMES[system] in text)
    return warning


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "system"),
    [("ESBC_2020177", s) for s in "GREC"]
    + [(f"NYA1_2024{d}", s) for d in (127, 128) for s in "GE"],
)
def test_against_gnssmultipath(name, system):
    own = real_day(name).of_system(system)
    with shared("multi_gnss/gnssmultipath_rms.csv").open() as file:
        rows = [
            r
            for r in csv.DictReader(file)
            if (r["day"], r["system"]) == (name, SYSTEM_NAMES[system])
        ]
    first = rows[0]  # for GPS at ESBC that is C1C, and ours is C1W
    assert own.signals.startswith(first["code"]) or own.signals.startswith("C1W")
    assert own.n_obs == pytest.approx(int(first["n"]), rel=0.03)
    assert (0.75 if system == "C" else 0.88) <= own.rms / float(first["rms_m"]) <= 1.02


@pytest.mark.real_data
@pytest.mark.parametrize("systems", ["GREC", "E"])
def test_gps_is_the_same_to_the_bit_whatever_the_systems(systems):
    assert_same_gps(real_day("ESBC_2020177", "G"), real_day("ESBC_2020177", systems))


@pytest.mark.real_data
def test_the_command_gives_each_system_of_rinex_4(cli):
    files = shared(KMS.format("30S_MO.crx")), shared(KMS.format("MN.rnx.gz"))
    line = json.loads(cli("mp1", *files, "--systems", "c,e,g,r", "--json").out)
    assert {letter: own["signals"] for letter, own in line["systems"].items()} == {
        "G": "C1W L1C L2W",
        "R": "C1C L1C L2C",
        "E": "C1C L1C L7Q",
        "C": "C2I L2I L6I",
    }
    assert all(0.05 < own["mp1rms_arc"] < 0.7 and own["n_obs"] for own in line["systems"].values())
    assert line["systems"]["G"]["mp1rms_arc"] == line["mp1rms_arc"]
    assert "Galileo" in cli("mp1", *files, "--systems", "E").out

    with pytest.warns(UserWarning, match="hours of data"):
        day = nmri.measure(files, systems="GE").squeeze()
    galileo = day.mp1rms_arc_system.sel(system="E")
    assert galileo == pytest.approx(line["systems"]["E"]["mp1rms_arc"], abs=1e-6)
    assert day.signals_galileo == "C1C L1C L7Q" and day.n_obs_arc_system.sel(system="R").isnull()


def test_the_command_says_which_orbits_to_give_and_refuses_an_unknown_system(cli):
    Path("sm011610.21o").write_bytes(rinex())
    ended = cli("mp1", "sm011610.21o", "--systems", "E", "--json")
    assert ended.status == 0 and "orbits of Galileo with --nav" in ended.err
    assert json.loads(ended.out)["systems"]["E"]["mp1rms_arc"] is None
    ended = cli("mp1", "sm011610.21o", "--systems", "GJ")
    assert ended.status != 0 and "E for Galileo" in ended.err


def test_each_system_gives_the_noise_of_its_code():
    result = measured()
    assert result.status is Status.DONE and not result.warnings
    for system, sigma in NOISE.items():
        own = result.of_system(system)
        assert (own.rms, own.noise) == pytest.approx((sigma, sigma), rel=0.05)
        assert own.n_obs == result.arc.n_obs
    assert result.of_system("C").signals == "C2I L2I L7I/L5P"


@pytest.mark.parametrize(
    ("version", "types"),
    [(3.02, b"C1I L1I"), (3.02, b"C1X L1X"), (3.02, b"C2I L2I"), (3.05, b"C1I L1I")],
)
def test_beidous_b1i_is_found_under_either_number(version, types):
    result = measured(rinex(version=version).replace(b"C2I L2I", types))
    assert result.of_system("C").rms == measured().of_system("C").rms


def test_phases_of_another_frequency_than_their_name_give_no_value():
    result = measured(rinex(version=3.04).replace(b"C2I L2I", b"C1X L1X"))  # which now is B1C
    assert "are not of the frequencies" in missing_for(result, "C")


@pytest.mark.parametrize("stated", [{}, dict.fromkeys(CHANNELS, 0)], ids=["none", "outdated"])
def test_the_orbits_give_the_channels_that_the_header_does_not(stated):
    table = orbits(channels={100 + prn: channel for prn, channel in CHANNELS.items()})
    assert measured(rinex(channels=stated), table=table).of_system("R") == measured().of_system("R")


@pytest.mark.parametrize("stated", [{}, CHANNELS | {5: CHANNELS[5] + 1}], ids=["none", "wrong"])
def test_the_observations_give_the_channels_that_nothing_else_does(stated):
    result = measured(rinex(channels=stated))
    assert result.of_system("R") == measured().of_system("R") and not result.warnings


def test_a_satellite_that_no_channel_fits_is_left_out_and_named():
    lines = rinex().split(b"\n")
    first = next(number for number, line in enumerate(lines) if line.startswith(b">"))
    for number, line in enumerate(lines[first:], first):
        if line.startswith(b"R05"):  # its phases change places
            lines[number] = line[:19] + line[35:].ljust(16) + line[19:33]
    result, without = measured(b"\n".join(lines)), rinex(keep=lambda _, name: name != "R05")
    assert result.of_system("R") == measured(without).of_system("R")
    assert len(result.warnings) == 1 and result.warnings[0].endswith("fit the phases of R05")


def test_a_geostationary_satellite_is_left_out_in_silence():
    result = measured(table=orbits(geostationary=frozenset({320})))
    without = measured(rinex(keep=lambda _, name: name != "C20"))
    assert result.of_system("C") == without.of_system("C") and not result.warnings


def test_a_system_without_orbits_has_no_value_and_awaits_them():
    result = measured(table=orbits("GRC"))
    assert f"no Galileo orbits for {DAY}" in missing_for(result, "E")
    assert result.of_system("E").awaited == {s for s in orbits().satellites if s // 100 == 2}
    assert result.status is Status.DONE and result.of_system("C").rms > 0


def test_orbits_may_lack_a_few_satellites_but_not_many():
    result = measured(table=orbits(without=[205]))
    assert "lack E05" in result.warnings[0] and not result.of_system("E").awaited
    assert result.of_system("E").rms == pytest.approx(NOISE["E"], rel=0.05)
    result = measured(table=orbits(without=range(201, 206)))
    assert "lack E01, E02, E03, E04, E05" in missing_for(result, "E")
    assert result.of_system("E").awaited == set(range(201, 206))


def test_the_orbits_of_other_systems_alone_leave_gps_as_without_any():
    result, recording = measured(table=orbits("E")), read_recording(rinex(), "file0", "SM01")
    assert_same_gps(result, measure_day([recording], DAY, None, Measuring()))
    assert result.reason is Reason.NO_ORBITS and result.of_system("E").rms > 0


def test_a_system_with_too_few_hours_has_no_value():
    result = measured(rinex(keep=lambda second, name: name[0] != "E" or second < 36_000))
    assert "10.0 hours of data, and 18 are needed" in missing_for(result, "E")


def test_a_system_is_never_measured_from_a_wrong_position():
    recording = read_recording(rinex(), "file", systems="GE")
    place = recording.station.position._replace(latitude=41.0)
    moved = replace(recording, station=replace(recording.station, position=place))
    result = measure_day([moved], DAY, orbits(), Measuring(systems="GE"))
    assert "position is unknown or wrong" in missing_for(result, "E")


def test_a_file_without_gps_still_gives_the_others():
    result = measured(rinex(keep=lambda _, name: name[0] == "E"))
    assert result.reason is Reason.NO_GPS and result.of_system("E") == measured().of_system("E")
    assert "the file has no BeiDou observations" in missing_for(result, "C")


def test_overlapping_pieces_give_the_whole_days_values():
    assert measured(rinex((11, 24)), rinex((0, 12))).other_systems == measured().other_systems


def test_a_report_says_that_it_has_no_other_systems():
    result = measured(teqc_report("SM01", DAY, HOME, 0.4))
    assert result.status is Status.DONE and not result.other_systems
    assert result.warnings == ("file0: a report has no values by system; those need RINEX",)

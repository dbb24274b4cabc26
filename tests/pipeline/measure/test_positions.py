"""The observations decide between a header's position and the station's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.data import shared, teqc_reference
from support.days import AFTER, AWAY, DAY, HOME, MP1RMS, orbits, put, rinex, stored, tracks
from support.outside import world

from nmri.core.constants import MILLISECOND
from nmri.core.geodesy import Position, ground_distance
from nmri.core.records import Reason, Status
from nmri.multipath.positioning import observed_position
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles

RIGHT = pytest.approx(MP1RMS, abs=1e-4)
LIST = f"station,latitude,longitude,height\nSM01,{HOME.latitude},{HOME.longitude},1600\n".encode()


def masked_days():
    for row in filter(lambda row: row["nav"], teqc_reference()):
        recording = read_recording(shared(f"rinex/{row['obs']}").read_bytes(), row["obs"])
        files = OrbitFiles({"nav": shared(f"rinex/{row['nav']}").read_bytes()})
        yield recording, files.of(recording.days[0])


@pytest.mark.real_data
def test_real_days_give_their_surveyed_positions_from_the_other_side_of_the_earth():
    errors = []
    for recording, table in masked_days():
        true = recording.station.position
        guess = Position(-true.latitude, true.longitude - np.copysign(180, true.longitude), 0)
        found = observed_position(*recording.content.ranges, table, guess)
        errors.append(ground_distance(found, true))
    print(f"median {np.median(errors):.0f} m, largest {max(errors):.0f} m")
    assert len(errors) == 21 and max(errors) < 100


@pytest.mark.real_data
def test_a_position_that_is_just_tolerated_moves_real_days_by_under_half_a_percent():
    biases = []
    for recording, table in masked_days():
        true, day = recording.station.position, recording.days[0]
        right = measure_day([recording], day, table, Measuring()).teqc.rms
        for shift in (-0.043, 0.043):  # 4.8 km
            station = replace(recording.station, position=true._replace(latitude=true[0] + shift))
            result = measure_day([replace(recording, station=station)], day, table, Measuring())
            assert "5 km from the stated position" in "".join(result.warnings)
            biases.append(abs(result.teqc.rms / right - 1))
    print(f"largest {max(biases):.2%}")
    assert 0 < max(biases) < 0.005


def test_clock_jumps_and_a_satellite_with_wild_ranges_do_not_move_the_position():
    day, table = tracks(), OrbitFiles({"nav": orbits()}).of(DAY)
    code = day.values["C1"] + MILLISECOND * (day.time // 1000 + (day.prn == 5) * (day.time // 900))
    found = observed_position(day.time, day.prn, code, table, AWAY)
    assert ground_distance(found, HOME) < 100


@pytest.mark.parametrize("rows", [0, 1, 12])
def test_too_few_observations_give_no_position(rows):
    day, table = tracks(), OrbitFiles({"nav": orbits()}).of(DAY)
    few = day.time[:rows], day.prn[:rows], day.values["C1"][:rows]
    assert observed_position(*few, table, HOME) is None


def test_ranges_that_do_not_belong_to_the_orbits_give_no_position():
    day, table = tracks(), OrbitFiles({"nav": orbits()}).of(DAY)
    assert observed_position(day.time, day.prn % 30 + 1, day.values["C1"], table, HOME) is None


@pytest.fixture
def mp1(cli):
    def run(content, *more):
        ended = cli("mp1", put("sm011610.21d", content), put("nav", orbits()), "--json", *more)
        return json.loads(ended.out), ended.err

    return run


def test_a_wrong_header_alone_is_rejected_with_the_place_of_the_observations(mp1):
    line, err = mp1(rinex(header=AWAY))
    assert (line["reason"], line["mask_deg"]) == ("no_position", None)
    assert "made near 39.990,-105.130, 299 km from the stated position" in err


@pytest.mark.parametrize("content", [lambda: LIST, lambda: world.site_log("SM01")])
def test_a_list_or_a_site_log_wins_over_a_wrong_header(mp1, content):
    line, err = mp1(rinex(header=AWAY), "--stations", put("known", content()))
    assert (line["status"], line["mp1rms"]) == ("done", RIGHT)
    assert "header's position is 299 km from the station's" in err


def test_a_right_header_wins_over_a_wrong_list(mp1):
    line, err = mp1(rinex(position=AWAY), "--stations", put("list.csv", LIST))
    assert line["mp1rms"] == RIGHT and "keeping the file's" in err


def test_a_position_by_flag_is_checked_too(mp1):
    assert mp1(rinex(header=AWAY), "--position", "39.99,254.87")[0]["mp1rms"] == RIGHT
    assert mp1(rinex(), "--position", "39.99,105.13")[0]["reason"] == "no_position"


@pytest.mark.usefixtures("services")
@pytest.mark.parametrize("flag", ["--stations", "--equipment"])
def test_a_folders_wrong_header_gives_way_and_another_site_stays_apart(cli, flag):
    put("in/sm011610.21d", rinex(header=AWAY))
    put("in/brdc1610.21n", orbits())
    command = "backfill", "--source", "in", "--store", "store"
    assert "1 no position" in cli(*command).out and np.isnan(stored().latitude)

    known = put("known", LIST if flag == "--stations" else world.site_log("SM01"))
    ended = cli(*command, flag, known)
    assert ended.status == 0 and "which the observations bear out" in ended.err
    assert (stored().mp1rms, stored().latitude) == (RIGHT, pytest.approx(HOME.latitude))

    put("in/other/sm011620.21d", rinex(AFTER, position=AWAY))
    put("in/brdc1620.21n", orbits(AFTER))
    assert cli(*command, flag, known).status == 3
    assert stored(day=AFTER).reason == Reason.OTHER_SITE

    # The station's own file counts, though the other site's is fuller.
    put("in/sm011620.21d", rinex(AFTER, hours=(0, 20)))
    assert cli(*command, flag, known).status == 0
    assert (stored(day=AFTER).status, round(float(stored(day=AFTER).hours))) == (Status.DONE, 20)


@pytest.mark.usefixtures("services")
def test_a_services_site_log_wins_over_a_wrong_header_but_not_over_another_site(cli, outside):
    outside.cors.files |= {
        "rinex/2021/161/sm01/sm011610.21d.gz": rinex(header=AWAY),
        "rinex/2021/162/sm01/sm011620.21d.gz": rinex(AFTER, position=AWAY),
        "rinex/2021/161/brdc1610.21n.gz": orbits(),
        "rinex/2021/162/brdc1620.21n.gz": orbits(AFTER),
    }
    Path("nmri.toml").write_text(f'start = {DAY}\nend = {AFTER}\nenvironment = "none"')
    ended = cli("backfill", "--store", "store", "--stations", "SM01")
    assert ended.status == 3 and "which the observations bear out" in ended.err
    assert (stored().mp1rms, stored(day=AFTER).reason) == (RIGHT, Reason.OTHER_SITE)

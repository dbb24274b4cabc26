"""The orbits of GLONASS, Galileo and BeiDou, against SP3, pseudoranges and closed forms."""

import random
import re
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from support import days
from support.data import text_of
from support.fuzz import damaged
from support.navigation import navigation_file, position, record, records

from nmri.core.constants import EARTH_ROTATION, SPEED_OF_LIGHT
from nmri.core.geodesy import Position, to_cartesian
from nmri.core.gpstime import start_of
from nmri.core.records import EPHEMERIS
from nmri.core.systems import offset_of, satellite_name, system_of
from nmri.formats.identify import standard_name
from nmri.formats.navigation import by_system, read_navigation
from nmri.formats.observations import read_observations
from nmri.formats.sp3 import read_sp3
from nmri.multipath.glonass import GLONASS_STATE, glonass_positions
from nmri.multipath.orbits import day_orbits, look_angles, orbit_positions
from nmri.multipath.other_orbits import positions_while_valid, sound_records
from nmri.standalone.orbit_files import OrbitFiles

DAY = date(2021, 6, 13)  # a Sunday, so BeiDou's week begins 14 s into it
START, NOON = start_of(DAY), datetime.fromisoformat("2021-06-13 12:00")
TIME = START + np.arange(0, 86_400, 30.0)
ESBC_START, ESBC = start_of(date(2020, 6, 25)), Position(55.49356, 8.45682, 59.5)
ESBC_NAV = "rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
ESBC_SP3 = "multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"


def table_of(text, start=START):
    return day_orbits(read_navigation(text, "f", "GREC"), start)


def track(table, satellite, time=TIME):
    return orbit_positions(table, time, np.full(time.size, satellite))


def misses(table, system, prn=2):
    found = track(table, offset_of(system) + prn)
    return np.linalg.norm(found - position(system, prn, TIME), axis=1)


def is_healthy(table, satellite):
    return look_angles(table, ESBC, TIME, np.full(TIME.size, satellite)).healthy


def test_the_worked_example_of_glonass():
    """Appendix J of the general description of its CDMA signals (2016), in kilometres.

    Its inputs give a pull of the Moon and the Sun that is not the one it computes, which is this.
    """
    state = np.zeros(1, EPHEMERIS)
    pull = np.array([-5.035590e-10, 7.379024e-10, -1.648033e-9])
    pull += [4.428827e-10, 3.541631e-10, -8.911601e-10]
    motion = [7003.008789, -12206.626953, 21280.765625, 0.7835417, 2.8042530, 1.3525150, *pull]
    state.view(GLONASS_STATE)["motion"] = 1000 * np.array(motion)
    found = glonass_positions(state, np.array([600.0]))[0]
    assert np.linalg.norm(found - [7523174.819, -10506961.965, 21999239.413]) < 0.5


@pytest.mark.parametrize(
    ("version", "kind", "systems"),
    [
        ("2.01", "GLONASS NAV DATA", "R"),
        ("2.11", "G: GLONASS NAV DATA", "R"),
        ("2.11", "L", "E"),
        ("2.12", "E: GALILEO NAV DATA", "E"),
        ("2.11", "C: BEIDOU NAV DATA", "C"),
        *((version, "N: GNSS NAV DATA    M: MIXED", "REC") for version in ("3.00", "3.05", "4.01")),
    ],
)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n\r\n"])
def test_every_version_gives_the_circles(version, kind, systems, ending):
    head, mark, body = navigation_file(records(DAY, systems), version, kind=kind).partition(
        b"HEADER"
    )
    table = table_of(head + mark + body.replace(b"\n", ending).replace(b"E+", b"D+"))
    assert table.systems == systems and len(table.all_day()) == 3 * len(systems)
    for system in systems:  # GLONASS's integration adds a flattening that the circles lack
        assert misses(table, system).max() < (400 if system == "R" else 8)
    assert table.channels == ({101: -6, 102: -5, 103: -4} if "R" in systems else {})
    assert not table.unvouched and not table.geostationary


def test_glonass_time_takes_the_leap_seconds_of_its_date():
    times = [datetime.fromisoformat(text) for text in ("2016-12-31 23:45", "2017-01-01 00:15")]
    found = read_navigation(navigation_file([record("R", 1, when) for when in times]), "f", "R")
    assert (found["time"] - start_of(date(2017, 1, 1))).tolist() == [-900 + 17, 900 + 18]


def test_messages_with_other_fields_are_passed_over():
    text = navigation_file(records(DAY, "RC"), "4.02")
    text = text.replace(b"C02 D1", b"C02 CNV1").replace(b"R03 FDMA", b"R03 L3OC")
    assert table_of(text).satellites == {101, 102, 301, 303}


@pytest.mark.parametrize(
    ("system", "health", "is_usable"),
    [
        *(("R", 1, False), ("R", 4, False), ("C", 1, False)),
        *(("E", 0b1001001, True), ("E", 48, False), ("E", 390, False)),
    ],
)
def test_health_holds_if_either_of_two_messages_tells_it(system, health, is_usable):
    when = NOON + timedelta(minutes=15 * (system == "R"))
    table = table_of(navigation_file([*records(DAY, system), record(system, 2, when, health)]))
    unhealthy = TIME[~is_healthy(table, offset_of(system) + 2)]
    assert unhealthy.size == (0 if is_usable else 120)
    assert (abs(unhealthy - START - 43_200) < 3000).all()
    assert is_healthy(table, offset_of(system) + 1).all()


def test_a_channel_is_what_most_records_say():
    own = [record("R", 1, NOON + timedelta(hours=n), channel=c) for n, c in enumerate([3, 5, 5])]
    own += [record("R", 2, NOON, channel=252), record("R", 3, NOON, channel=99)]
    table = table_of(navigation_file(own))
    assert table.channels == {101: 5, 102: -4} and 103 in table.satellites


@pytest.mark.parametrize("system", "REC")
@pytest.mark.parametrize("fault", ["another satellite's", "late", "a wrong digit", "zeros"])
def test_wild_records_are_left_out(system, fault):
    hours = range(8, 14) if fault == "another satellite's" else [12]
    own = records(DAY, system, [1, 3]) + records(DAY, system, [2], {*range(24)} - {*hours})
    for _, _, when, rows in records(DAY, system, [2], hours):
        if fault == "another satellite's":
            rows = record(system, 2, when, orbit_of=7)[3]
        elif fault == "late":
            when, rows[2][0] = when + timedelta(seconds=3), rows[2][0] + 3 * (system != "R")
        elif fault == "a wrong digit":
            rows[0][1 if system == "R" else 2] += 1e-3 if system == "R" else 1e-7
        else:
            rows = np.zeros((len(rows), 4))
        own += [(system, 2, when, rows)] * 2
    found = sound_records(read_navigation(navigation_file(own), "f", system))
    assert np.bincount(found["prn"].astype(int) % 100).tolist() == [0, 24, 24 - len(hours), 24]


def test_two_records_that_contradict_each_other_give_no_orbit():
    wrong = [
        record("E", 1, NOON, orbit_of=7),
        record("E", 2, NOON + timedelta(hours=1), orbit_of=7),
    ]
    own = [record("E", prn, NOON) for prn in (1, 2, 3)]
    assert table_of(navigation_file(own + wrong)).satellites == {203}


@pytest.mark.parametrize(("system", "hours"), [("R", 6), ("E", 12), ("C", 12)])
def test_an_old_record_gives_no_position(system, hours):
    table = table_of(navigation_file(records(DAY, system, hours=[0])))
    known = TIME[~np.isnan(misses(table, system))] - START
    assert abs(known[-1] / 3600 - hours) < 0.3 and not table.all_day()


def test_damage_to_other_systems_never_touches_gps():
    gps, chance = navigation_file([], gps=days.orbits(DAY)), random.Random(0)
    others = navigation_file(records(DAY, hours=range(6))).partition(b"HEADER\n")[2]
    alone = day_orbits(read_navigation(gps, "f"), START)
    for _ in range(60):
        table = table_of(gps + damaged(others, chance).replace(b"G", b"?"))
        assert np.array_equal(table.positions[:32], alone.positions, equal_nan=True)
        for satellite in table.satellites - alone.satellites:
            found = track(table, satellite)[:120]
            if satellite % 100 <= 3 and not np.isnan(found).any():
                truth = position(system_of(satellite), satellite % 100, TIME[:120])
                assert abs(found - truth).max() < 20_000


def test_a_neighbouring_day_gives_satellites_but_no_system():
    before = DAY - timedelta(days=1)
    files = {
        "a": navigation_file(records(DAY, "E", [1])),
        "b": navigation_file(records(before, "EC", [1, 2])),
    }
    table = OrbitFiles(files, "GREC").of(DAY)
    assert (table.satellites, table.unvouched) == ({201, 202}, {202})
    assert OrbitFiles(files).of(DAY) is None


@pytest.mark.parametrize(
    ("name", "systems"),
    [
        *(("brdc1770.20n.Z", "G"), ("brdc1770.20g", "R"), ("zimm1770.20L", "E")),
        *(("zimm1770.20f.gz", "C"), ("brdm1770.20p.Z", "REC"), ("zimm1770.20o", "")),
        ("ceda2100.18e.Z", "E"),
        ("NYA100NOR_S_20241240000_01D_CN.rnx.gz", "C"),
        ("NYA100NOR_S_20241240000_01D_MN.rnx.gz", "GREC"),
        ("NYA100NOR_S_20241240000_01D_JN.rnx.gz", ""),
    ],
)
def test_the_systems_that_a_name_promises(name, systems):
    assert standard_name(name).orbit_systems == systems


@pytest.mark.real_data
def test_broadcast_and_sp3_elevations_agree_at_esbc():
    """All day, with the last quarter of an hour, which lies beyond the SP3 file's last epoch."""
    broadcast, precise = (table_of(text_of(name), ESBC_START) for name in (ESBC_NAV, ESBC_SP3))
    assert (broadcast.systems, precise.systems) == ("GREC", "GRE")
    assert precise.all_day() == precise.satellites == precise.unvouched and not precise.channels
    time, worst = ESBC_START + np.arange(0, 86_400, 30.0), {}
    for satellite in precise.satellites:
        prn = np.full(time.size, satellite)
        ours, theirs = (look_angles(t, ESBC, time, prn).elevation for t in (broadcast, precise))
        worst[satellite] = abs(ours - theirs)[theirs > 0].max()
    assert len(worst) == 75 and np.max(list(worst.values())) < 0.02


@pytest.mark.real_data
def test_broadcast_positions_against_sp3_for_as_long_as_they_are_used():
    found = sound_records(read_navigation(text_of(ESBC_NAV), "f", "RE"))
    tracks = read_sp3(text_of(ESBC_SP3), "f", "RE").tracks
    assert {214, 218} < set(tracks) and len(tracks) == 45
    for satellite, truth in tracks.items():
        own = found[found["prn"] == satellite, None].repeat(len(truth), axis=1)
        miss = np.linalg.norm(positions_while_valid(own, truth[:, 0]) - truth[:, 1:], axis=-1)
        assert miss[abs(own["time"] - truth[:, 0]) < 930].max() < 10
        assert np.nanmax(miss) < 17e6 * np.radians(0.02)  # no satellite comes nearer


@pytest.mark.real_data
def test_real_pseudoranges_of_beidou_fit_its_orbits():
    """No SP3 file at hand has BeiDou. Its 14 s would show as kilometres, and C05's tilt as more."""
    text, name = text_of(ESBC_NAV), "rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
    table, seen = table_of(text, ESBC_START), read_observations(text_of(name), name, ["C2I"], "C")
    station, kept = to_cartesian(seen.header.position), seen.time % 600 == 0
    kept &= ~np.isnan(seen.column("C2I"))
    time, satellite, code = seen.time[kept], seen.prn[kept] + 300, seen.column("C2I")[kept]
    for number in np.unique(satellite):
        pattern = rf"\n{satellite_name(number)} (.{{19}})(.{{19}})(.{{19}})"
        clocks = re.findall(pattern, text.decode("latin-1"))
        dated = [np.datetime64("{}-{}-{}T{}:{}".format(*when.split())) for when, _, _ in clocks]
        seconds = (np.array(dated) - np.datetime64("1980-01-06")) / np.timedelta64(1, "s") + 14
        age = time[satellite == number, None] - seconds
        nearest = abs(age).argmin(axis=1)
        bias, drift = np.array([clock[1:] for clock in clocks], float)[nearest].T
        code[satellite == number] += SPEED_OF_LIGHT * (bias + drift * age[range(len(age)), nearest])
    x, y, z = orbit_positions(table, time - code / SPEED_OF_LIGHT, satellite).T
    turned = (x + 1j * y) * np.exp(-1j * EARTH_ROTATION * code / SPEED_OF_LIGHT)
    left = code - np.linalg.norm(np.c_[turned.real, turned.imag, z] - station, axis=1)
    is_high = look_angles(table, ESBC, time, satellite).elevation > 10
    for epoch in np.unique(time):  # the receiver's clock
        left[time == epoch] -= np.median(left[(time == epoch) & is_high])
    assert table.geostationary == {305} and np.count_nonzero(is_high & (satellite == 305)) > 50
    assert len(set(satellite[is_high])) > 25 and abs(left[is_high]).max() < 30


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        (ESBC_NAV, {"G": 257, "R": 510, "E": 1602, "C": 357}),
        # Four records of C16 put it inside the Earth.
        ("rinex/ELKO00USA_R_20182100000_01D_MN.rnx.gz", {"G": 225, "R": 494, "E": 1293, "C": 102}),
        (
            "rinex/fragments/KMS300DNK_R_20221591000_01H_MN.rnx.gz",
            {"G": 30, "R": 24, "E": 108, "C": 36},
        ),
        ("multi_gnss/NYA100NOR_S_20241240000_01D_CN.rnx.gz", {"C": 194}),
    ],
)
def test_real_files_lose_no_sound_record(name, counts):
    found = by_system(read_navigation(text_of(name), name, "GREC"))
    assert {system: own.size for system, own in found.items()} == counts
    for own in (own for system, own in found.items() if system != "G"):
        assert sound_records(own).size == len({*zip(own["prn"], own["time"] // 3600, strict=True)})


@pytest.mark.real_data
def test_channels_are_those_of_the_observation_header():
    header = text_of("rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz")[:20_000].decode("latin-1")
    lines = "".join(line[:60] for line in header.splitlines() if "GLONASS SLOT" in line)
    stated = {100 + int(slot): int(k) for slot, k in re.findall(r"R(\d\d) ([ -]\d)", lines)}
    found = table_of(text_of(ESBC_NAV), ESBC_START).channels
    assert len(found) == 23 and found.items() <= stated.items()

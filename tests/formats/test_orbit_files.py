"""SP3 files, other systems' navigation files, and what names and heads say of a file."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from support.data import case, text_of

from nmri.core.constants import EARTH_GM
from nmri.core.gpstime import start_of
from nmri.core.records import EPHEMERIS, UNKNOWN_HEALTH
from nmri.errors import InputError
from nmri.formats.identify import Kind, kind_of, looks_like_gnss, standard_name, wrong_kind
from nmri.formats.navigation import days_covered, describe_orbits, read_navigation
from nmri.formats.sp3 import read_sp3
from nmri.multipath.orbits import satellite_positions
from nmri.multipath.osculating import keplerian_elements

DAY = date(2020, 6, 25)
START = start_of(DAY)
TRUTH = np.zeros(2, EPHEMERIS)
TRUTH["prn"], TRUTH["time"], TRUTH["sqrt_axis"], TRUTH["inclination"] = (5, 17), START, 5153.6, 0.96
TRUTH["eccentricity"], TRUTH["node"], TRUTH["perigee"] = (0.02, 0.0), (1.0, 4.0), (2.0, 0.0)


def sp3(epochs=96, version="c", system="GPS", ahead=0, letter="G", first_hour=0, velocities=False):
    """The two orbits of `TRUTH` every 15 minutes, by a clock that is `ahead` of GPS time [s]."""
    lines = [
        f"#{version}{'V' if velocities else 'P'}2020  6 25  0  0  0.00000000      96 ORBIT IGS14",
        "## 2111 345600.00000000   900.00000000 59025 0.0000000000000",
        f"%c G  cc {system} ccc cccc",
    ]
    for seconds in range(3600 * first_hour, 3600 * first_hour + 900 * epochs, 900):
        at = datetime.fromisoformat(str(DAY)) + timedelta(seconds=seconds)
        lines.append(f"*  {at.year} {at.month:2} {at.day:2} {at.hour:2} {at.minute:2}  0.00000000")
        positions = satellite_positions(TRUTH, START + seconds - ahead) / 1000
        for prn, (x, y, z) in zip((5, 17), positions, strict=True):
            lines.append(f"P{letter}{prn:2}{x:14.6f}{y:14.6f}{z:14.6f}{1:14.6f}")
            if velocities:
                lines.append(f"V{letter}{prn:2}{y:14.6f}{z:14.6f}{x:14.6f}{1:14.6f}")
    return "\n".join([*lines, "EOF\n"]).encode()


def largest_miss(ephemerides, prn, time, positions):
    """[m], with the nearest record for each time."""
    own = ephemerides[ephemerides["prn"] == prn]
    nearest = own[abs(own["time"] - time[:, None]).argmin(axis=1)]
    return np.linalg.norm(satellite_positions(nearest, time) - positions, axis=-1).max()


def miss_of_truth(text):
    found, time = read_navigation(text, "f"), START + np.arange(0, 86_400, 100.0)
    return max(largest_miss(found, o["prn"], time, satellite_positions(o, time)) for o in TRUTH)


def test_the_elements_of_a_circle_at_its_node():
    radius, tilt = 26_560e3, np.radians(55)
    velocity = np.sqrt(EARTH_GM / radius) * np.array([[-np.cos(tilt), 0, np.sin(tilt)]])
    (found,) = keplerian_elements(np.zeros(1), np.array([[0, radius, 0]]), velocity)
    names = ("sqrt_axis", "eccentricity", "inclination", "node")
    assert [found[name] for name in names] == pytest.approx([radius**0.5, 0, tilt, np.pi / 2])
    assert found["perigee"] + found["mean_anomaly"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"version": "a", "letter": " ", "system": "ccc"},
        {"version": "d", "velocities": True},
        {"system": "UTC", "ahead": -18},
        {"system": "TAI", "ahead": 19},
        {"system": "BDT", "ahead": -14},
    ],
    ids=str,
)
def test_sp3_gives_back_the_orbit_that_it_was_made_from(form):
    assert miss_of_truth(sp3(**form)) < 2
    assert days_covered(read_navigation(sp3(**form), "f")) == [DAY]


def test_a_record_every_half_hour_and_at_the_end():
    found = read_navigation(sp3(), "f")
    assert found.size == 2 * 49 and (found["health"] == UNKNOWN_HEALTH).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line[:4] + b"      0.000000" * 3,
        lambda line: line[:4] + b" 999999.999999" * 3,
        lambda line: line[:4] + b"%14.6f" % (float(line[4:18]) + 10) + line[18:],
        lambda line: line[:40],
        lambda line: line[:10] + b"\xff*" + line[12:],
    ],
    ids=["zeros", "nines", "wrong digit", "short", "garbled"],
)
def test_a_bad_position_is_bridged(change):
    lines = sp3().split(b"\n")
    lines[3 + 3 * 40 + 1] = change(lines[3 + 3 * 40 + 1])
    assert miss_of_truth(b"\n".join(lines)) < 150


@pytest.mark.parametrize("stand_in", [b"", b"*  2020  6 25 1x  0  0.00000000\n"])
def test_positions_without_their_epoch_line_are_given_no_other_time(stand_in):
    text = sp3().replace(b"*  2020  6 25 10  0  0.00000000\n", stand_in)
    whole = read_sp3(sp3(), "f").tracks[5]
    assert np.array_equal(read_sp3(text, "f").tracks[5], np.delete(whole, 40, axis=0))


def test_a_cut_file_gives_its_beginning():
    found = read_navigation(sp3()[:-30], "f")
    assert found["time"][found["prn"] == 17].max() == START + 94 * 900


@pytest.mark.parametrize(
    ("epochs", "first_hour", "days"), [(97, 0, [0]), (192, 0, [0, 1]), (192, 18, [0, 1, 2])]
)
def test_days_of_sp3(epochs, first_hour, days):
    found = days_covered(read_navigation(sp3(epochs, first_hour=first_hour), "f"))
    assert found == [DAY + timedelta(days=day) for day in days]


def test_an_unknown_time_system_is_refused():
    with pytest.raises(InputError, match="line 3: its time system XYZ is not known"):
        read_navigation(sp3(system="XYZ"), "f")


def navigation(version, kind, body=""):
    first = f"{version:>9}{'':11}{kind:40}RINEX VERSION / TYPE"
    return f"{first}\n{'':60}END OF HEADER\n{body}".encode()


RECORD = " 1 16  3 16  0 15  0.0" + " 0.100000000000D+01" * 3 + "\n"
RECORD += ("   " + " 0.100000000000D+01" * 4 + "\n") * 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (sp3(2), "an SP3 file whose 2 epochs of 2020-06-25 are too few to interpolate"),
        (sp3(0), "an SP3 file without a usable GPS orbit"),
        (sp3(letter="R"), "an SP3 file of GLONASS orbits"),
        (navigation("2.01", "GLONASS NAV DATA", RECORD * 4), "a navigation file of GLONASS orbits"),
        (navigation("2.11", "H: GEO NAV MSG DATA", RECORD * 4), "a navigation file of SBAS orbits"),
        (navigation("2.12", "L", RECORD * 4), "a navigation file of Galileo orbits"),
        (navigation("2.11", "C: BEIDOU NAV DATA"), "a navigation file of BeiDou orbits"),
        (navigation("3.04", "N", "E01 2020 06 25\n"), "a navigation file of Galileo orbits"),
        (navigation("2.11", "N: GPS NAV DATA"), "a navigation file without a usable GPS orbit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_gives_no_orbit_is_described(text, words):
    assert kind_of(text) is Kind.NAVIGATION
    assert read_navigation(text, "f").size == 0
    assert describe_orbits(text, "f") == words


@pytest.mark.parametrize(
    ("name", "day", "holds_orbits"),
    [
        ("x/igs16570.sp3.Z", "2011-10-09", True),
        ("igu16573_06.sp3", "2011-10-12", True),
        ("COD16576.EPH.Z", "2011-10-15", True),
        ("igl16570.sp3", "2011-10-09", False),
        ("GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", "2020-06-25", True),
        ("IGS0OPSULT_20201771800_02D_15M_ORB.SP3", "2020-06-26", True),
        ("ESBC00DNK_R_20201770000_01D_MN.rnx.zst", "2020-06-25", True),
        ("ESBC00DNK_R_20201770000_01D_GN.rnx.xz", "2020-06-25", True),
        ("ESBC00DNK_R_20201770000_01D_RN.rnx", "2020-06-25", False),
        ("brdc1770.20n.tar.gz", "2020-06-25", True),
        ("brdc1770.20g.7z", "2020-06-25", False),
    ],
)
def test_names_of_orbits(name, day, holds_orbits):
    found = standard_name(name)
    assert (str(found.day), found.holds_orbits, found.holds_multipath) == (day, holds_orbits, False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (sp3(2), "this is an SP3 orbit file, not X"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not X: it holds binary data"),
        (b"caf\xe9 au lait\nmore", "not X: it begins with 'caf? au lait'"),
    ],
    ids=["sp3", "binary", "text"],
)
def test_a_wrong_file_is_named_without_its_raw_bytes(text, words):
    assert wrong_kind(text, "f", "X").cause == words


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        (navigation("1", "OBSERVATION DATA"), "f", "RINEX 1"),
        (navigation("2.11", "OBSERVATION DATA")[5:], "f", "damaged or unknown first line"),
        (b"1.0" + b" " * 57 + b"CRINEX VERS   / TYPE\n", "f", "Hatanaka"),
        (b"1.0\n> 2020 06 25 00 00 30.0000000  0 12\n", "f", "without their header"),
        (navigation("3.00", "CLOCK DATA"), "f", "clocks"),
        (sp3(2)[3:], "f", "SP3"),
        (b"tail" + b"\xb5\x62\x02\x15\x04\x00abcdck" * 5, "f", "UBX"),
        (b"$@cc\xbb\x0f\x0c\x00abcd" * 5, "f", "SBF"),
        (b"\xd3\x00\x04abcdcrc" * 5, "f", "RTCM"),
        (b"JP055RLOGF JPS", "f", "JPS"),
        (b" 22    8.6547  182.4940   0.   0.00   0.00  31.90  17.40   0.00\n" * 2, "f", "SNR"),
        (b"\1\2", "a/P041202006250000a.T02", "Trimble"),
        (b"\1\2", "p0411770.bnx.gz", "BINEX"),
        (b"\1\2", "p041177a.m00", "MDB"),
        (b"\1\2", "p0411770.20S", "by its name"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gnss_data_that_are_not_read(text, name, words):
    assert words in looks_like_gnss(text, name)


@pytest.mark.parametrize(
    "text",
    [
        b"Notes on RINEX\n",
        b"date,mp1rms\n2012-01-01,0.3\n",
        np.random.default_rng(0).bytes(50_000),
        navigation("2.11", "OBSERVATION DATA"),
    ],
    ids=["notes", "table", "noise", "readable"],
)
def test_other_files_do_not_look_like_unread_gnss_data(text):
    assert looks_like_gnss(text, "nav") == ""


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["igs16570.sp3.gz", "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"])
def test_real_sp3_positions_are_met_between_the_records(name):
    text = text_of(f"multi_gnss/{name}")
    found, tracks = read_navigation(text, name), read_sp3(text, name).tracks
    assert found.size == 49 * len(tracks) >= 49 * 30
    assert max(largest_miss(found, prn, t[:, 0], t[:, 1:]) for prn, t in tracks.items()) < 40


@pytest.mark.real_data
def test_real_sp3_agrees_with_the_broadcast_orbits():
    precise = read_navigation(text_of("multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"), "f")
    broadcast = read_navigation(text_of("rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"), "f")
    of_the_day = abs(broadcast["time"] - START - 43_200) < 43_000
    broadcast = broadcast[of_the_day & np.isin(broadcast["prn"], precise["prn"])]
    for prn in np.unique(precise["prn"]):
        own = broadcast[broadcast["prn"] == prn]
        assert largest_miss(precise, prn, own["time"], satellite_positions(own, own["time"])) < 6


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "words"), [("first-epochs.sp3", "2020-06-25 is too few"), ("brdc0760.16g", "GLONASS")]
)
def test_the_shared_cases(name, words):
    assert words in describe_orbits(case(f"11-orbits/{name}").read_bytes(), name)

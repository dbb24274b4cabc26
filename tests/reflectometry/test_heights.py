"""Reflector heights, against gnssrefl, SciPy and closed forms."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lombscargle
from support.data import shared, text_of
from support.snr import REAL_DAYS, gnssrefl_arcs, simulated_snr, snr_text

from nmri import reflectometry as gnss
from nmri.core.constants import WAVELENGTHS
from nmri.formats.signals import read_signals
from nmri.reflectometry.refraction import refracted
from nmri.reflectometry.spectrum import amplitudes, detrended

STRAIGHT = gnss.ArcSettings(refraction=False)


def lines(ended):
    return pd.DataFrame(map(json.loads, ended.out.splitlines()))


@pytest.mark.parametrize("name", REAL_DAYS)
@pytest.mark.real_data
def test_against_gnssrefl(cli, name):
    theirs = gnssrefl_arcs(name)
    ours = lines(cli("heights", shared(f"snr/{name}"), "--no-refraction", "--json"))
    ours = ours.merge(theirs[["satellite", "signal"]].drop_duplicates())
    pairs = theirs.merge(ours, on=["satellite", "signal"])
    pairs = pairs[abs(pairs.hour_x - pairs.hour_y) < 0.3]
    found, added = len(pairs) / len(theirs), (len(ours) - len(pairs)) / len(theirs)
    off = abs(pairs.height_x - pairs.height_y)
    print(f"{name}: {found:.1%} of {len(theirs)} found, {added:.1%} added, {off.median():.4f} m")
    assert found >= 0.95 and added <= 0.1 and off.median() <= 0.005
    assert abs(pairs.azimuth_x - pairs.azimuth_y).median() < 0.1
    assert abs(pairs.amplitude_y / pairs.amplitude_x - 1).median() < 0.03


@pytest.mark.real_data
def test_an_arc_across_midnight_is_completed_from_the_day_before(cli):
    names = list(REAL_DAYS)[:2]
    ours = lines(cli("heights", *(shared(f"snr/{n}") for n in names), "--no-refraction", "--json"))
    ours = ours.query("satellite == 25 and signal == 'L2' and (hour < 0.5 or hour > 23.5)")
    theirs = gnssrefl_arcs(names[1]).query("satellite == 25 and signal == 'L2'").iloc[0]
    (arc,) = ours[ours.date == "2025-01-11"].itertuples()
    assert abs(arc.hour - theirs.hour) < 0.01 and abs(arc.height - theirs.height) < 0.005


def test_the_spectrum_is_scipys():
    random = np.random.default_rng(0)
    x, y = random.uniform(-0.2, 0.2, 150), random.normal(0, 1, 150)
    power = lombscargle(x, y, 30 + 1.5 * np.arange(400))
    np.testing.assert_allclose(amplitudes(x, y, 30.0, 1.5, 400), 2 * np.sqrt(power / 150), 1e-8)


def pure_arc(height=2.345, amplitude=12.0, phase=40, signal="L1", top=30, minutes=60, step=15):
    seconds = np.arange(0.0, 60 * minutes, step)
    elevation = np.linspace(4, top, seconds.size)
    angle = 4 * np.pi * height * np.sin(np.radians(elevation)) / WAVELENGTHS[signal]
    volts = 60 + 5 * elevation + amplitude * np.cos(angle + np.radians(phase))
    return gnss.Snr(
        seconds=seconds,
        satellite=np.full(seconds.size, 7),
        elevation=elevation,
        azimuth=np.full(seconds.size, 350.0),
        snr_db={signal: 20 * np.log10(volts)},
    )


@pytest.mark.parametrize("signal", WAVELENGTHS)
def test_a_pure_wave_gives_its_height_amplitude_and_phase(signal):
    (arc,) = gnss.find_arcs(pure_arc(height=5.432, signal=signal), STRAIGHT)
    assert (arc.satellite, arc.signal, arc.rising, arc.rejection) == (7, signal, True, "")
    assert arc.height == pytest.approx(5.432, abs=0.002)
    assert arc.amplitude == pytest.approx(12, rel=0.02) and arc.phase == pytest.approx(40, abs=3)


@pytest.mark.parametrize(
    ("arc", "rejection"),
    [
        ({"amplitude": 4}, "amplitude too low"),
        ({"amplitude": 0}, "amplitude too low"),
        ({"height": 8.03}, "peak at a limit of height"),
        ({"top": 22}, "does not reach the upper limit"),
        ({"minutes": 100}, "too slow"),
        ({"step": 300}, "too few samples"),
    ],
)
def test_each_check_gives_its_reason(arc, rejection):
    assert [a.rejection for a in gnss.find_arcs(pure_arc(**arc), STRAIGHT)] == [rejection]


@pytest.mark.parametrize("distinct", [3, 200])
def test_the_trend_is_numpys_polynomial(distinct):
    x = np.resize(np.linspace(5, 30, distinct), 200)
    y = np.random.default_rng(0).normal(100 + x**2, 10)
    trend = np.polynomial.Polynomial.fit(x, y, min(4, distinct - 1))
    np.testing.assert_allclose(detrended(x, y, 4), y - trend(x), atol=1e-9)


def test_adsnr_is_the_waves_mean_within_a_degree():
    angles = np.radians(np.linspace(19, 21, 999))
    expected = 12 * np.cos(4 * np.pi * 2.0 * np.sin(angles) / WAVELENGTHS["L2"] + np.radians(140))
    l2 = pure_arc(2.0, phase=140, signal="L2", step=1)
    arcs = gnss.find_arcs(l2, STRAIGHT) + gnss.find_arcs(pure_arc())
    assert gnss.adsnr(arcs, 20) == pytest.approx(expected.mean(), abs=0.8)
    assert abs(expected.mean()) > 3


def test_gaps_order_repeats_noise_and_azimuths():
    snr = pure_arc()

    def taking(rows):
        columns = {
            n: getattr(snr, n)[rows] for n in ("seconds", "satellite", "elevation", "azimuth")
        }
        return gnss.find_arcs(gnss.Snr(**columns, snr_db={"L1": snr.snr_db["L1"][rows]}), STRAIGHT)

    assert [a.height for a in taking(np.r_[239:-1:-1, 0:240])] == [taking(slice(None))[0].height]
    halves = [arc.rejection for arc in taking(np.r_[0:80, 125:240])]
    assert halves == ["does not reach the upper limit", "does not reach the lower limit"]
    assert taking(slice(0)) == []
    noise = np.random.default_rng(1).normal(45, 3, (40, 240))
    verdicts = [gnss.find_arcs(replace(snr, snr_db={"L1": row}))[0].rejection for row in noise]
    assert verdicts.count("peak too low against the noise") > 25
    for azimuths, count in [((300, 60), 1), ((0, 340), 0), ((90, 180, 345, 355), 1)]:
        assert len(gnss.find_arcs(snr, gnss.ArcSettings(azimuths=azimuths))) == count


def test_refraction():
    # The almanac's mean refraction, in minutes, for apparent elevations of 5°, 10° and 20°.
    bending = np.array([9.9, 5.3, 2.6])
    geometric = np.array([5, 10, 20]) - bending / 60
    np.testing.assert_allclose(60 * (refracted(geometric) - geometric), bending, atol=0.15)
    assert (refracted(geometric, 3000) - geometric) / (
        refracted(geometric) - geometric
    ) == pytest.approx(0.742, abs=0.002)
    snr = pure_arc(height=6.0)
    lift = refracted(snr.elevation) - snr.elevation
    below = replace(
        snr, elevation=snr.elevation - np.interp(snr.elevation, snr.elevation + lift, lift)
    )
    bent, straight = (gnss.find_arcs(below, settings)[0].height for settings in (None, STRAIGHT))
    assert abs(bent - 6) < 0.003 and 0.02 < 6 - straight < 0.05


def test_plants_lower_the_daily_amplitude_even_past_the_checks():
    covers = [(), (gnss.Canopy(0.5, 0.5),), (gnss.Canopy(1.5, 3.0),)]
    days = [
        gnss.find_arcs(simulated_snr(gnss.Ground(layers=c), np.random.default_rng(0)))
        for c in covers
    ]
    bare, grass, corn = (gnss.daily_amplitude(arcs, "L2") for arcs in days)
    assert bare > grass > corn > 0
    strict = gnss.ArcSettings(min_amplitude=50)
    weak = gnss.find_arcs(simulated_snr(gnss.Ground(), np.random.default_rng(0)), strict)
    assert all(arc.rejection for arc in weak) and gnss.daily_amplitude(weak, "L2") == bare


@pytest.mark.real_data
def test_rinex_gives_what_its_snr_file_would(cli):
    rinex, nav = shared("rinex/york0440.15d.gz"), "--nav"
    assert "give that day's navigation file" in cli("heights", rinex).err
    rinex, nav = shared("rinex/farb0760.16d"), shared("rinex/brdc0760.16n")
    flags = "--json", "--no-refraction", "--rejected"
    direct = lines(cli("heights", rinex, "--nav", nav, *flags))
    snr = gnss.read_snr(rinex, nav=nav)
    Path("farb0760.16.snr66").write_text(snr_text(snr).replace("nan", "0.0"))
    again = lines(cli("heights", "farb0760.16.snr66", *flags))
    assert direct.height.count() > 50 and set(again.date) == set(direct.date) == {"2016-03-16"}
    assert (abs(direct.height - again.height) < 0.001).sum() >= 0.97 * direct.height.count()


@pytest.mark.real_data
def test_rinex_3_takes_the_civil_signal_where_a_satellite_has_one():
    import hatanaka

    name = "rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
    text = text_of(name)[:60_000]
    plain = hatanaka.crx2rnx(text_of(name)).decode()[:200_000]
    types = " ".join(line[6:60] for line in plain.split("\nG   ")[1].split("\n")[:2]).split()
    types = [name for name in types if name[0] in "CLDS" and len(name) == 3]
    time, prn, snr_db, *_ = read_signals(text, name, with_strengths=True).strengths["G"]
    values = np.column_stack(list(snr_db.values()))
    epoch = plain.split("\n>")[1].split("\n")[1:]
    kinds = set()
    for line in (line.ljust(400) for line in epoch if line[0] == "G"):
        cell = {name: line[3 + 16 * n : 17 + 16 * n].strip() for n, name in enumerate(types)}
        expected = [cell["S1C"], cell["S2L"] or cell["S2W"], cell["S5Q"]]
        row = values[(time == time[0]) & (prn == int(line[1:3]))]
        np.testing.assert_array_equal(row, [[float(number or "nan") for number in expected]])
        kinds.add(bool(cell["S2L"]))
    assert kinds == {True, False}


@pytest.fixture(scope="module")
def small():
    return snr_text(pure_arc())


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: "\ufeff% a comment\n\n" + text,
        lambda text: "sat el az t rate s6 s1 s2 s5\n" + text,
        lambda text: "\n".join(",".join(line.split()) for line in text.splitlines()),
        lambda text: "\n".join(";".join(line.split()) for line in text.splitlines()).replace(
            ".", ","
        ),
        lambda text: "\n".join(" ".join(line.split()[:7]) for line in text.splitlines()),
        lambda text: text + text.replace("  7 ", "207 "),  # Galileo
        lambda text: text[:-30],
    ],
)
def test_snr_files_as_users_save_them(cli, small, change):
    Path("day.gz").write_bytes(gzip.compress(change(small).encode()))
    (arc,) = lines(cli("heights", "day.gz", "--json", "--no-refraction")).to_dict("records")
    assert arc["height"] == pytest.approx(2.345, abs=0.01) and arc["satellite"] == 7


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("7 5 10 0 0 0 ****** 0 0", "line 3: '******' is no number"),
        ("7 5 10 0 0 0 40", "line 3: 7 columns after 9"),
        ("7 95 10 0 0 0 40 0 0", "line 3: 95 is no elevation"),
        ("7 nan 10 0 0 0 40 0 0", "line 3: nan is no elevation"),
        ("7 5 10 0 0 0 400 0 0", "line 3: 400 is no L1 SNR"),
    ],
)
def test_a_bad_file_is_named_and_stops_no_other(cli, small, line, words):
    rows = small.splitlines()
    Path("bad").write_text("\n".join([*rows[:2], line, *rows[2:]]))
    Path("good").write_text(small)
    ended = cli("heights", "bad", "good", "--json")
    assert ended.status == 1 and f"bad, {words}" in ended.err and len(lines(ended)) == 1


@pytest.mark.real_data
def test_text_daily_values_and_the_plot(cli):
    day = shared("snr/p0410010.snr.gz")
    ended = cli("heights", day, "--no-refraction", "--daily", "--plot", "arcs.png")
    theirs = gnssrefl_arcs("p0410010.snr.gz")
    assert float(ended.out.splitlines()[1].split()[1]) == pytest.approx(
        theirs.height.mean(), abs=0.02
    )
    assert Path("arcs.png").exists() and "too slow" in cli("heights", day, "--rejected").out
    assert "no arc is accepted" in cli("heights", day, "--azimuths", "359,1").err
    assert "at least 0.5 above" in cli("heights", day, "--elevations", "25,5").err

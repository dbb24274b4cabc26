"""Reflector heights from GLONASS, Galileo and BeiDou. Inputs are SIMULATED unless marked real."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import shared, text_of

from nmri import NmriError
from nmri import reflectometry as gnss
from nmri.formats.l2_tracking import tracking_by_level
from nmri.formats.signals import read_signals
from nmri.reflectometry.levelling import on_level_of_gps
from nmri.reflectometry.signals import usual_channels

ESBC = "rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz"
ESBC_NAV = "rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
MCHL = "snr/mchl0100.25.snr66.gz", "snr/mchl0110.25.snr66.gz"
HEIGHT = 6.0  # m; one channel of GLONASS more or less is 2 mm of this
COLUMNS = {6: 5, 1: 6, 2: 7, 5: 8, 7: 9, 8: 10}  # of an SNR file, by RINEX's band
# Satellite, band, name and frequency [MHz]. All but GLONASS's are multiples of 1.023 MHz.
SIGNALS = [
    (110, 1, "L1", 1598.0625),  # channel −7
    (110, 2, "L2", 1242.9375),
    (104, 1, "L1", 1605.375),  # channel 6
    (104, 2, "L2", 1248.625),
    *((211, *s[:2], 1.023 * s[2]) for s in [(1, "E1", 1540), (5, "E5a", 1150), (6, "E6", 1250)]),
    *((211, *s[:2], 1.023 * s[2]) for s in [(7, "E5b", 1180), (8, "E5", 1165)]),
    *((323, *s[:2], 1.023 * s[2]) for s in [(1, "B1C", 1540), (2, "B1I", 1526), (5, "B2a", 1150)]),
    *((323, *s[:2], 1.023 * s[2]) for s in [(6, "B3", 1240), (7, "B2b", 1180), (8, "B2", 1165)]),
]
GPS = [(7, 1, "L1", 1575.42), (7, 2, "L2", 1227.6)]


def lines(ended):
    return pd.DataFrame(map(json.loads, ended.out.splitlines()))


def snr_file(name, signals):
    """Each satellite rises once, above a mirror that lies `HEIGHT` below the antenna."""
    elevation, tables = np.linspace(4, 30, 360), {}
    for satellite, band, _, megahertz in signals:
        table = tables.setdefault(satellite, np.zeros((360, 11)))
        table[:, :4] = np.transpose(
            np.broadcast_arrays(satellite, elevation, 80, range(0, 3600, 10))
        )
        angle = 4 * np.pi * HEIGHT * np.sin(np.radians(elevation)) * megahertz / 299.792458
        table[:, COLUMNS[band]] = 20 * np.log10(60 + 5 * elevation + 12 * np.cos(angle))
    np.savetxt(name, np.concatenate(list(tables.values())), "%.4f")
    return name


def heights(cli, *arguments):
    return lines(cli("heights", *arguments, "--no-refraction", "--json"))


@pytest.mark.real_data
def test_glonass_and_galileo_against_gnssrefl(cli):
    columns = {2: "height", 3: "number", 4: "hour", 10: "code"}
    path = shared("multi_gnss/gnssrefl_mchl_2025_011.txt")
    theirs = pd.read_csv(path, comment="%", sep=r"\s+", header=None)[list(columns)]
    theirs = theirs.rename(columns=columns)
    names = {101: "L1", 102: "L2", 201: "E1", 205: "E5a", 206: "E6", 207: "E5b", 208: "E5"}
    theirs = theirs.assign(
        system=(theirs.number // 100).map({1: "R", 2: "E"}),
        satellite=theirs.number % 100,
        signal=theirs.code.map(names),
    )
    ours = heights(cli, *map(shared, MCHL), "--systems", "RE").query("date == '2025-01-11'")
    for system, own in theirs.groupby("system"):
        pairs = own.merge(ours, on=["system", "satellite", "signal"])
        pairs = pairs[abs(pairs.hour_x - pairs.hour_y) < 0.3]
        found, off = len(pairs) / len(own), abs(pairs.height_x - pairs.height_y)
        added = ((ours.system == system).sum() - len(pairs)) / len(own)
        print(f"{system}: {found:.1%} of {len(own)} found, {added:.1%} added, {off.median():.4f} m")
        assert found >= 0.95 and added <= 0.1 and off.groupby(pairs.signal).median().max() <= 0.005


@pytest.mark.real_data
def test_each_system_in_rinex_sees_the_ground_that_gps_sees(cli):
    arcs = heights(cli, shared(ESBC), "--nav", shared(ESBC_NAV), "--systems", "GREC")
    level = arcs.query("25 < azimuth < 100")  # 7.2 m below, where a wrong wavelength would show
    median = level.groupby("system").height.median()
    assert len(median) == 4 and (abs(median - median["G"]) < 0.03).all()
    assert set(arcs.query("system == 'C'").signal) == {"B1I", "B2b", "B3"}
    assert set(arcs.query("system == 'R' and satellite == 4").channel) == {6}
    assert arcs.query("system == 'R'").channel.notna().all()


def test_each_column_of_an_snr_file_has_its_signals_wavelength(cli):
    arcs = heights(cli, snr_file("sm010010.24.snr66", SIGNALS), "--systems", "REC")
    expected = {("GREC"[n // 100], n % 100, name) for n, _, name, _ in SIGNALS}
    assert set(zip(arcs.system, arcs.satellite, arcs.signal, strict=True)) == expected
    np.testing.assert_allclose(arcs.height, HEIGHT, atol=0.002)


def test_gps_alone_is_the_default_and_the_settings_can_choose(cli, monkeypatch):
    file = snr_file("sm010010.24.snr66", SIGNALS + GPS)
    arcs = heights(cli, file)
    assert list(arcs.system) == ["G", "G"] and "channel" not in arcs
    assert "system" not in cli("heights", file).out
    monkeypatch.setenv("NMRI_MEASURE__SYSTEMS", "E")
    assert set(heights(cli, file).system) == {"E"} and "system" in cli("heights", file).out


def test_an_unknown_channel_is_the_middle_one_and_is_warned_of(cli):
    flags = "--systems", "R", "--no-refraction", "--json"
    ended = cli("heights", snr_file("sm010010.12.snr66", SIGNALS[:1]), *flags)
    (arc,) = lines(ended).itertuples()
    assert arc.channel is None and "may be off by 0.25%" in ended.err
    assert arc.height == pytest.approx(HEIGHT * 1598.0625 / 1602, abs=0.002)


@pytest.mark.real_data
def test_a_navigation_file_tells_the_channels_of_an_snr_file(monkeypatch):
    monkeypatch.setattr("nmri.reflectometry.signals._CHANNELS_SINCE", date.max)
    file = snr_file("esbc1770.20.snr66", SIGNALS)
    assert not gnss.read_snr(file, system="R").channels
    assert gnss.read_snr(file, nav=shared(ESBC_NAV), system="R").channels[10] == -7


@pytest.mark.real_data
def test_the_usual_channels_are_those_of_real_headers():
    for name, day in [(ESBC, date(2020, 6, 25)), ("rinex/houz3000.25d.gz", date(2025, 10, 27))]:
        signals = read_signals(text_of(name)[:60_000], name, with_strengths=True, systems="GR")
        channels = signals.strengths["R"].channels
        assert len(channels) >= 23 and channels.items() <= usual_channels(day).items()


def test_beidou_2_shows_that_an_snr_files_first_column_is_b1i(cli):
    file = snr_file("sm010010.16.snr66", [(311, 1, "B1I", 1561.098)])
    (arc,) = heights(cli, file, "--systems", "C").itertuples()
    assert arc.signal == "B1I" and arc.height == pytest.approx(HEIGHT, abs=0.002)


def test_a_system_that_no_file_has_is_warned_of(cli):
    ended = cli("heights", snr_file("sm010010.24.snr66", GPS), "--systems", "GC")
    assert ended.status == 0 and "no file gave any signal strengths of BeiDou" in ended.err


def test_unknown_systems_and_signals_are_refused(cli):
    file = snr_file("sm010010.24.snr66", SIGNALS)
    assert "J" in (ended := cli("heights", file, "--systems", "GJ")).err and ended.status
    with pytest.raises(NmriError, match="no system 'GR'"):
        gnss.read_snr(file, system="GR")
    galileo = gnss.read_snr(file, system="E")
    with pytest.raises(NmriError, match="GPS has no signal 'E1'"):
        gnss.find_arcs(gnss.Snr(**vars(galileo) | {"system": "G"}))


def rinex(version, system, types):
    """One epoch of one satellite, whose strengths are 41, 42 and so on."""
    values = "".join(f"{41 + n:14.3f}  " for n in range(len(types)))
    if version < 3:
        listed = f"{len(types):6}" + "".join(f"{name:>6}" for name in types), "# / TYPES OF OBSERV"
        epoch = f" 24  1  1  0  0  0.0000000  0  1{system}11\n{values}"
    else:
        listed = f"{system}{len(types):5} " + " ".join(types), "SYS / # / OBS TYPES"
        epoch = f"> 2024 01 01 00 00  0.0000000  0  1\n{system}11{values}"
    first = f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"
    header = "".join(
        f"{text:60}{label}\n" for text, label in (first, listed, ("", "END OF HEADER"))
    )
    return f"{header}{epoch}\n".encode()


@pytest.mark.parametrize(
    ("version", "system", "types", "signals"),
    [
        (2.11, "R", "S1 S2", "L1 L2"),
        (2.11, "E", "S1 S5 S7 S8 S6", "E1 E5a E5b E5 E6"),
        (3.01, "C", "S2I S7I S6I", "B1I B2b B3"),
        (3.02, "C", "S1I S7I", "B1I B2b"),
        (3.02, "C", "S1X", "B1I"),
        (3.04, "C", "S1X S2X S5P S8X", "B1C B1I B2a B2"),
        (3.05, "R", "S1C S2P S3Q", "L1 L2 L3"),
        (4.01, "C", "S1P S7D S6I", "B1C B2b B3"),
        (4.01, "E", "S1C S5Q", "E1 E5a"),
    ],
)
def test_rinex_names_each_signal_by_its_version(version, system, types, signals):
    text = rinex(version, system, types.split())
    found = read_signals(text, "file", with_strengths=True, systems=system).strengths[system]
    expected = {signal: [41 + n] for n, signal in enumerate(signals.split())}
    assert {signal: values.tolist() for signal, values in found.snr_db.items()} == expected


def test_what_is_tied_to_gps_takes_no_arc_of_glonass():
    file = snr_file("sm010010.24.snr66", [*SIGNALS, *GPS, (9, 1, "L1", 1575.42)])
    gps, glonass = (gnss.find_arcs(gnss.read_snr(file, system=system)) for system in "GR")
    alone, both = gnss.ground_day(gps), gnss.ground_day(gps + glonass)
    assert (alone.n_arcs, both.n_arcs, alone.height_systems, both.height_systems) == (3, 7, 1, 3)
    assert both.reflector_height_gps == alone.reflector_height != both.reflector_height
    np.testing.assert_array_equal(both.reflector_height_sector_gps, alone.reflector_height_sector)
    for name in ("snr_amplitude_l1", "snr_amplitude_l2", "adsnr_20", "track_phase"):
        np.testing.assert_array_equal(getattr(both, name), getattr(alone, name))
    assert np.isnan([gnss.daily_amplitude(glonass, "L1"), gnss.adsnr(glonass)]).all()


def test_a_system_that_comes_does_not_pass_for_snow(cli):
    """Galileo comes in October, and its ground lies 20 cm above GPS's."""
    gps = [(n, 1, "L1", 1575.42) for n in range(1, 4)]
    galileo = [(n, 1, "E1", 1575.42 * 5.8 / HEIGHT) for n in range(201, 210)]
    texts = [Path(snr_file("day", own)).read_text() for own in (gps, gps + galileo)]
    Path("in").mkdir()
    for day in range(268, 280):
        Path(f"in/sm01{day}0.23.snr66").write_text(texts[day > 274])
    assert cli("snow", "in", "--systems", "GE", "--out", "snow.csv").status == 0
    series = pd.read_csv("snow.csv")
    assert series.reflector_height.diff().min() == pytest.approx(-0.15, abs=0.005)
    np.testing.assert_allclose(series.gps_snow_depth, 0, atol=0.002)


def levelled(systems, heights, gps):
    days = {"height_systems": systems, "reflector_height": heights, "reflector_height_gps": gps}
    days = {name: np.array(values) for name, values in days.items()}
    days["reflector_height_sector"] = days["reflector_height"][:, None]
    days["reflector_height_sector_gps"] = days["reflector_height_gps"][:, None]
    found = on_level_of_gps(np.datetime64("2024-01-20") + np.arange(len(systems)), days)
    np.testing.assert_array_equal(found["reflector_height_sector"][:, 0], found["reflector_height"])
    return pytest.approx(found["reflector_height"].tolist(), nan_ok=True)


def test_levelling_keeps_the_steadier_series_and_any_snow():
    gps, with_galileo = [2.0, 2.02, 1.98, 2.0, 1.5], [2.0, 1.95, 1.95, 1.95, 1.45]
    assert levelled([1, 5, 5, 5, 5], with_galileo, gps) == [2.0, 2.0, 2.0, 2.0, 1.5]


def test_levelling_does_not_follow_another_reflector():
    assert levelled([5, 5, 5], [1.95, 7.0, 1.95], [2.0, 2.01, 2.0]) == [2.0, 2.01, 2.0]


def test_a_height_that_cannot_be_levelled_is_left_out():
    nan = np.nan
    assert levelled([1, 4, 5, 5], [2.0, 1.9, 1.9, 1.8], [2.0, nan, 2.0, nan]) == [
        2.0,
        nan,
        2.0,
        1.9,
    ]
    assert levelled([4, 4, 6], [1.9, 1.8, 1.7], [nan] * 3) == [1.9, 1.8, nan]


@pytest.mark.parametrize(
    ("loss", "has_c2", "day", "expected"),
    [
        (2, True, date(2015, 1, 1), "civil"),
        (17, True, date(2015, 1, 1), "semi-codeless"),
        (2, False, date(2015, 1, 1), None),
        (2, None, None, None),
        (17, None, None, "semi-codeless"),
        (2, None, date(2007, 1, 1), "semi-codeless"),  # before PRN 7 could send L2C
    ],
)
def test_l2c_is_told_by_its_level_its_code_and_the_date(loss, has_c2, day, expected):
    l1, code = np.linspace(38, 50, 40), None if has_c2 is None else np.full(40, has_c2)
    assert tracking_by_level(np.full(40, 7), l1, l1 - loss, day, code).get(7) == expected


@pytest.mark.real_data
@pytest.mark.parametrize(("name", "civil"), [("smne1760.18d.Z", 19), ("zimm0010.21o.gz", 0)])
def test_the_code_c2_does_not_prove_a_civil_strength(name, civil):
    """Both files have C2. In June 2018, the 7 satellites of Block IIR-M and 12 of IIF sent L2C."""
    strengths = read_signals(text_of(f"rinex/{name}"), name, with_strengths=True).strengths["G"]
    kinds = list(strengths.l2_tracking.values())
    assert (kinds.count("civil"), kinds.count("semi-codeless")) == (civil, 31 - civil)


@pytest.mark.real_data
def test_an_arc_of_rinex_3_knows_how_its_l2_was_tracked():
    arcs = gnss.find_arcs(gnss.read_snr(shared(ESBC), nav=shared(ESBC_NAV)))
    kinds = {(arc.signal, arc.satellite, arc.l2_tracking) for arc in arcs}
    assert {("L2", 1, "civil"), ("L2", 2, "semi-codeless"), ("L1", 1, "")} <= kinds

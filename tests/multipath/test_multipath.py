"""MP1rms against teqc's output, and against closed forms."""

import gzip
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support.data import shared, teqc_reference, text_of
from support.needs import cache_by_input

from nmri.core.constants import L1_WAVELENGTH, L2_WAVELENGTH
from nmri.core.geodesy import Position, from_cartesian, to_cartesian
from nmri.formats.navigation import days_covered, read_navigation
from nmri.formats.teqc import read_report
from nmri.multipath.arc_rule import arc_residuals
from nmri.multipath.combination import ALPHA, mp1
from nmri.multipath.daily import daily_multipath
from nmri.multipath.orbits import LookAngles, look_angles, satellite_positions
from nmri.multipath.teqc_rule import teqc_residuals
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles

NYA1_124 = "NYA100NOR_S_20241240000_01D_30S_MO.crx.gz"
RESIDUAL_DAYS = {
    "acor1480": "acor1480.08o.gz",
    "bell0300": "bell0300.02o",
    "brew0470": "brew0470.19d.gz",
    "cksv1210": "cksv1210.20o.Z",
    "farb0760": "farb0760.16d",
    "nya11240": NYA1_124,
    "rovn0010": "rovn0010.21d.gz",
    "wsra0010": "wsra0010.21d.gz",
}
MASKED_DAYS = [day for day in RESIDUAL_DAYS if day not in ("acor1480", "cksv1210")]


@cache_by_input
def loaded(name):
    nav = next(row["nav"] for row in teqc_reference() if row["obs"] == name)
    recording = read_recording(shared(f"rinex/{name}").read_bytes(), name)
    orbits = OrbitFiles({nav: shared(f"rinex/{nav}").read_bytes()} if nav else {})
    return recording, orbits.of(recording.days[0])


def measured(name, **settings):
    recording, orbits = loaded(name)
    return measure_day([recording], recording.days[0], orbits, Measuring(**settings))


def teqc_epochs(name, signals):
    """teqc's COMPACT3 values for our rows; NaN where it has none."""
    values, names = {}, []
    lines = iter(gzip.decompress(shared(f"teqc/residuals/{name}.gz").read_bytes()).splitlines()[2:])
    for line in lines:
        second, count, *listed = line.split()
        if count != b"0":
            names = listed or names  # a count of -1 repeats the last list
            for satellite, cell in zip(names, next(lines).split(), strict=True):
                values[round(float(second)), int(satellite[1:])] = float(cell.rstrip(b"S"))
    seconds = np.round(signals.time - signals.epochs[0]).astype(int)
    return np.array([values.get(key, np.nan) for key in zip(seconds, signals.prn, strict=True)])


@pytest.mark.real_data
def test_all_36_days_equal_teqc_to_its_last_digits():
    rows = teqc_reference()
    differences = {r["obs"]: measured(r["obs"]).teqc.rms - float(r["mp1rms_m"]) for r in rows}
    sizes = 1000 * np.abs(list(differences.values()))
    print(f"median {np.median(sizes):.4f} mm, largest {sizes.max():.4f} mm")
    assert len(differences) == 36
    assert {name: d for name, d in differences.items() if not abs(d) < 2e-6} == {}


@pytest.mark.real_data
def test_counts_and_masks_equal_teqc():
    for row in teqc_reference():
        result = measured(row["obs"])
        assert result.mask_deg == (float(row["mask_deg"]) if row["nav"] else None)
        # teqc's count is of complete observations, which must have an L2 code as well.
        tolerance = 0.05 if row["obs"].startswith("brus") else 0.002
        assert result.teqc.n_obs == pytest.approx(int(row["n_obs"]), rel=tolerance)


@pytest.mark.real_data
def test_another_mask_and_another_version_of_teqc():
    """NOAA's own report for FARB: teqc 2015Nov6 at 5°."""
    result = measured("farb0760.16d", mask_deg=5, teqc_version="2015Nov6")
    theirs = read_report(text_of("teqc/published/farb0760.16s"), "f").satellites
    assert result.teqc.rms == pytest.approx(0.494603, abs=2e-6)
    np.testing.assert_allclose(result.teqc.satellites.rms, theirs.rms, atol=5e-6)
    assert (result.teqc.n_obs, round(result.hours, 2)) == (24271, 22.53)


@pytest.mark.real_data
def test_the_two_versions_of_teqc_differ_enough_to_matter():
    names = [row["obs"] for row in teqc_reference()]
    shares = [
        measured(n, teqc_version="2015Nov6").teqc.rms / measured(n).teqc.rms - 1 for n in names
    ]
    print(f"median {np.median(shares):.1%}, from {min(shares):.1%} to {max(shares):.1%}")
    assert np.median(np.abs(shares)) > 0.005


@pytest.mark.parametrize("day", RESIDUAL_DAYS)
@pytest.mark.real_data
def test_every_residual_equals_teqc(day):
    signals = loaded(RESIDUAL_DAYS[day])[0].content
    ours = teqc_residuals(
        signals.time, signals.prn, mp1(signals.code, signals.phase1, signals.phase2), True
    )
    np.testing.assert_allclose(ours, teqc_epochs(f"{day}.m12", signals), atol=0.00051)


@pytest.mark.parametrize("day", MASKED_DAYS)
@pytest.mark.real_data
def test_elevations_equal_teqc(day):
    recording, orbits = loaded(RESIDUAL_DAYS[day])
    signals = recording.content
    ours = look_angles(orbits, recording.station.position, signals.time, signals.prn).elevation
    difference = abs(ours - teqc_epochs(f"{day}.ele", signals))
    assert np.isfinite(difference).mean() > 0.95
    assert np.nanpercentile(difference, 99.9) < 0.005


@pytest.mark.parametrize("day", MASKED_DAYS)
@pytest.mark.real_data
def test_each_satellite_equals_teqc(day):
    (path,) = shared("teqc/reports").glob(f"{day}.*")
    theirs = read_report(path.read_bytes(), day).satellites
    ours = measured(RESIDUAL_DAYS[day]).teqc.satellites
    np.testing.assert_allclose(ours.rms, theirs.rms, atol=2e-6)
    np.testing.assert_array_equal(ours.n_obs, theirs.n_obs)


@pytest.mark.real_data
def test_a_satellite_without_ephemeris_is_left_out_of_the_arc_value_only():
    result = measured("brew0470.19d.gz")  # teqc: "SVs w/o NAV : 4"
    assert result.teqc.satellites.n_obs[3] > 500 and result.arc.satellites.n_obs[3] == 0


@pytest.mark.parametrize("station", ["brus", "NYA1"])
@pytest.mark.real_data
def test_the_arc_value_scatters_less_from_day_to_day(station):
    days = [measured(row["obs"]) for row in teqc_reference() if row["obs"].startswith(station)]
    teqc, arc = np.array([(day.teqc.rms, day.arc.rms) for day in days]).T
    teqc_scatter, arc_scatter = (values.std(ddof=1) / values.mean() for values in (teqc, arc))
    print(f"{station}: mp1rms {teqc_scatter:.1%}, mp1rms_arc {arc_scatter:.1%}")
    assert arc_scatter <= 0.6 * teqc_scatter
    assert arc.std(ddof=1) <= 0.6 * teqc.std(ddof=1)


@pytest.mark.parametrize("name", ["clar1210.15d", "RHOF0790.02D"])
@pytest.mark.real_data
def test_the_arc_value_hardly_depends_on_the_interval(name):
    recording, _ = loaded(name)
    signals = recording.content
    kept = np.round(signals.time) % 30 == 0
    columns = {c: getattr(signals, c)[kept] for c in ("time", "prn", "code", "phase1", "phase2")}
    thinned = replace(
        recording, content=replace(signals, epochs=np.unique(columns["time"]), **columns)
    )
    slow, fast = measure_day([thinned], recording.days[0], None, Measuring()), measured(name)
    print(
        f"{name}: {slow.teqc.rms / fast.teqc.rms - 1:+.1%}, {slow.arc.rms / fast.arc.rms - 1:+.1%}"
    )
    assert (fast.interval, slow.interval) == (15, 30)
    assert slow.arc.rms == pytest.approx(fast.arc.rms, rel=0.01)


def test_mp1_cancels_range_and_ionosphere():
    distance, delay, multipath = (
        np.array([2.1e7, 2.4e7]),
        np.array([3.0, 11.0]),
        np.array([0.4, -0.7]),
    )
    phases = (distance - delay) / L1_WAVELENGTH, (distance - ALPHA * delay) / L2_WAVELENGTH
    np.testing.assert_allclose(mp1(distance + delay + multipath, *phases), multipath, atol=1e-6)


def sine_pass():
    """Six hours of one satellite with a wave of 0.5 m, five of which fill 51 epochs."""
    time = np.arange(0.0, 21_600, 30)
    return time, np.ones(time.size, np.int64), 0.5 * np.sin(2 * np.pi * time / 306)


@pytest.mark.parametrize(
    ("jump", "ionosphere_jump"), [(0, 0), (3.1, 1.2), (5e4, 0), (299_792.458, 0)]
)
def test_the_arc_rule_gives_a_waves_rms_whatever_slips(jump, ionosphere_jump):
    time, prn, wave = sine_pass()
    after = time > 10_000
    residuals = arc_residuals(time, prn, 1e6 + wave + jump * after, ionosphere_jump * after)
    assert np.sqrt(np.mean(residuals**2)) == pytest.approx(0.5 / np.sqrt(2), rel=0.02)


def test_sectors_take_the_multipath_of_their_own_azimuths():
    time, prn, wave = sine_pass()
    in_east = time < 10_800
    angles = LookAngles(np.full(time.size, 20.0), np.where(in_east, 100.0, 359.0), prn > 0)
    for rule in daily_multipath(time, prn, wave * np.where(in_east, 2, 1), 0 * time, angles, 10):
        assert rule.sectors.n_obs.tolist() == [0, 0, 0, 360, 0, 0, 0, 0, 0, 0, 0, 360]
        assert rule.sectors.rms[[3, 11]] == pytest.approx([0.707, 0.354], rel=0.04)
        assert np.isnan(rule.sectors.rms[0])


@pytest.mark.real_data
def test_the_sky_is_empty_toward_the_pole():
    """Orbits inclined at 55° leave a hole in the north of a northern station's sky."""
    counts = measured("farb0760.16d").teqc.sectors.n_obs
    assert set(np.argsort(counts)[:2]) == {0, 11}


@pytest.mark.real_data
def test_azimuth_runs_clockwise_from_north():
    _, orbits = loaded("farb0760.16d")
    time = np.array([orbits.first_node + 3000])
    x, y, z = orbits.positions[0, 10]
    below = from_cartesian(*np.array([x, y, z], float) * 6.37e6 / np.hypot(np.hypot(x, y), z))
    south_of_it = below._replace(latitude=below.latitude - 10)
    west_of_it = below._replace(longitude=below.longitude - 3)
    azimuth = [
        look_angles(orbits, p, time, np.array([1])).azimuth[0] for p in (south_of_it, west_of_it)
    ]
    assert abs((azimuth[0] + 180) % 360 - 180) < 0.1 and azimuth[1] == pytest.approx(90, abs=3)


@pytest.mark.parametrize(
    ("path", "day"),
    [
        ("brdc0760.16n", date(2016, 3, 16)),
        ("brdc1030.03n.gz", date(2003, 4, 13)),
        ("arl2800.06n.gz", date(2006, 1, 1)),
        ("ELKO00USA_R_20182100000_01D_MN.rnx.gz", date(2018, 7, 29)),
        ("fragments/KMS300DNK_R_20221591000_01H_MN.rnx.gz", date(2022, 6, 8)),
    ],
)
@pytest.mark.real_data
def test_successive_ephemerides_describe_the_same_orbit(path, day):
    """Each is a fit of its own, so they agree only if every field is read and used rightly."""
    ephemerides = np.sort(read_navigation(text_of(f"rinex/{path}"), path), order=["prn", "time"])
    assert days_covered(ephemerides) == [day]
    first, second = ephemerides[:-1], ephemerides[1:]
    pairs = (first["prn"] == second["prn"]) & (abs(second["time"] - first["time"] - 7200) < 20)
    time = first["time"][pairs] + 3600
    apart = satellite_positions(first[pairs], time) - satellite_positions(second[pairs], time)
    assert pairs.sum() >= 5 and np.median(np.linalg.norm(apart, axis=1)) < 1.5


def test_geodetic_position_equals_teqc():
    place = from_cartesian(-1285759.2485, 417822.7464, -6214243.8848)  # COTE's report
    assert place == pytest.approx(Position(-77.805909, 161.997814, 1891.2280), abs=1e-4)
    np.testing.assert_allclose(to_cartesian(place), [-1285759.2485, 417822.7464, -6214243.8848])

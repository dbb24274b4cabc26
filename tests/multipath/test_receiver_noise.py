"""The bands of elevation, and the receiver's noise."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import days
from support.data import shared
from support.days import DAY, HOME
from support.needs import cache_by_input

import nmri
from nmri.multipath.daily import arc_multipath
from nmri.multipath.noise import pooled, receiver_noise
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.simulate.signals import visible
from nmri.standalone.orbit_files import OrbitFiles

NYA1 = "NYA100NOR_S_20241240000_01D_{}.gz"
REAL_DAYS = {
    "ARL2": ("arl2800.06o.gz", "arl2800.06n.gz"),
    "NYA1": (NYA1.format("30S_MO.crx"), NYA1.format("GN.rnx")),
}


@cache_by_input
def loaded(station):
    file, nav = (shared(f"rinex/{name}") for name in REAL_DAYS[station])
    recording = read_recording(file.read_bytes(), file.name)
    return recording, OrbitFiles({"nav": nav.read_bytes()}).of(recording.days[0])


def real_day(station, added=0.0, seed=0):
    recording, orbits = loaded(station)
    code = recording.content.code
    noisy = replace(
        recording.content, code=code + np.random.default_rng(seed).normal(0, added, code.size)
    )
    return measure_day([replace(recording, content=noisy)], recording.days[0], orbits, Measuring())


def simulated(sigma, position=HOME, every=1, mask=10.0, hours=24):
    """The arc rule's result for white noise whose size [m] is a function of elevation."""
    time, prn, angles = visible(position, DAY)
    kept = ((time - time[0]) % (30 * every) == 0) & (time - time[0] < 3600 * hours)
    angles = angles._make(column[kept] for column in angles)
    mp1 = np.random.default_rng(0).normal(0, sigma(angles.elevation), kept.sum())
    return arc_multipath(time[kept], prn[kept], mp1, 0 * mp1, angles, mask)


@pytest.mark.real_data
@pytest.mark.parametrize(("station", "rise"), [("ARL2", 0.21), ("NYA1", 0.09)])
@pytest.mark.parametrize("seed", range(5))
def test_noise_that_is_added_to_a_real_day_is_found_and_can_be_taken_out(station, rise, seed):
    before, after = real_day(station), real_day(station, 0.15, seed)
    assert after.arc.rms / before.arc.rms - 1 == pytest.approx(rise, abs=0.015)
    found = np.sqrt(after.receiver_noise**2 - before.receiver_noise**2)
    assert found == pytest.approx(0.15, rel=0.1)
    clean = [np.sqrt(day.arc.rms**2 - day.receiver_noise**2) for day in (before, after)]
    assert clean[1] == pytest.approx(clean[0], rel=0.03)


def test_each_band_has_the_residuals_of_its_own_elevations():
    bands = simulated(lambda elevation: np.where(elevation < 30, 0.4, 0.1)).bands
    assert bands.n_obs[0] == 0 and np.isnan(bands.rms[0])  # nothing is tracked below 5°
    np.testing.assert_allclose(bands.rms[1:6], 0.4, rtol=0.06)
    np.testing.assert_allclose(bands.rms[7:16], 0.1, rtol=0.08)


def test_the_bands_ignore_the_mask_and_give_the_count_of_any():
    low, high = (simulated(lambda _: 0.2, mask=mask) for mask in (5, 25))
    np.testing.assert_array_equal(low.bands, high.bands)
    assert [pooled(*low.bands, mask, 90)[1] for mask in (5, 25)] == [low.n_obs, high.n_obs]


def test_bands_are_pooled_by_their_squares_and_a_day_without_them_has_no_value():
    rms, n_obs = np.full((2, 18), np.nan), np.full((2, 18), -1)
    rms[0, 2:5], n_obs[0, 2:5] = [1, 3, 9], [5, 3, 1]
    np.testing.assert_array_equal(pooled(rms, n_obs, 10, 20), [[2, np.nan], [8, 0]])


@pytest.mark.parametrize("every", [1, 2, 10])
def test_the_noise_is_that_of_high_satellites_at_any_interval(every):
    bands = simulated(lambda elevation: np.where(elevation < 40, 0.5, 0.1), every=every).bands
    assert receiver_noise(bands, 30 * every) == pytest.approx(0.1, rel=0.06)


def test_there_is_no_noise_near_a_pole_or_from_an_hour_or_from_few_epochs():
    polar = simulated(lambda _: 0.1, HOME._replace(latitude=-89.0))
    assert polar.rms > 0 and np.isnan(receiver_noise(polar.bands, 30))
    assert np.isnan(receiver_noise(simulated(lambda _: 0.1, hours=1).bands, 30))
    assert np.isnan(receiver_noise(simulated(lambda _: 0.1, every=20).bands, 600))


def test_minutes_of_fast_epochs_are_too_few():
    bands = simulated(lambda _: 0.1).bands
    assert np.isnan(receiver_noise(bands, 1.0)) and receiver_noise(bands, 15.0) > 0


def test_the_command_and_the_function_give_the_noise_and_the_bands_only_with_orbits(cli):
    Path("sm011610.21d").write_bytes(days.rinex())
    line = json.loads(cli("mp1", "sm011610.21d", "--json", "--detail").out)
    assert line["mp1rms_arc"] > 0 and (line["receiver_noise"], line["elevations"]) == (None, {})

    Path("nav").write_bytes(days.orbits())
    line = json.loads(cli("mp1", "sm011610.21d", "nav", "--json", "--detail").out)
    day = nmri.measure("sm011610.21d", "nav", detail=True).squeeze()
    assert 0 < line["receiver_noise"] == pytest.approx(day.receiver_noise.item(), abs=1e-6)
    band = day.sel(elevation=12.5)
    expected = {"mp1rms_arc": band.mp1rms_arc_elevation, "n_obs_arc": band.n_obs_arc_elevation}
    assert line["elevations"]["10-15"] == pytest.approx(
        {k: float(v) for k, v in expected.items()}, abs=1e-6
    )
    table = cli("mp1", "sm011610.21d", "nav", "--detail").out
    assert "elev 10-15" in table and f"receiver noise: {line['receiver_noise']:.4f} m" in table

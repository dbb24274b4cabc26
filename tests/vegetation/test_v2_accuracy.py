"""v2 and v3 on P041 and on simulated stations. `pytest -rP` shows the docs' figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.data import published_p041, shared
from support.stations import SITES, index_of, made_up, p041, simulated, starts

from nmri.vegetation.changes import Cause, Change, Witness
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import DROPPING, Flag, Verdict
from nmri.vegetation.screening import screen
from nmri.vegetation.settings import IndexSettings

V1, V2 = IndexSettings(algorithm="v1"), IndexSettings(algorithm="v2")
V3 = IndexSettings(algorithm="v3")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def best_correlation(nmri, years):
    """With pandas, apart from the product's own `ndvi_agreement`."""
    ndvi = published_p041().ndvi[years]
    smooth = nmri[years].asfreq("D").rolling(15, center=True, min_periods=1).mean()
    return max(smooth.shift(-lag).corr(ndvi[ndvi >= 0.1]) for lag in range(-30, 31))


@pytest.mark.real_data
@pytest.mark.parametrize(("flags", "name"), [(["--algorithm", "v2"], "v2"), ([], "v3")])
def test_p041_without_an_equipment_file(cli, flags, name):
    files = shared("products/p041_v1.csv"), "--out", "p.csv", "--segments", "s.csv"
    ended = cli("index", *files, *flags)
    nmri = pd.read_csv("p.csv", index_col="date", parse_dates=True).nmri
    found = pd.read_csv("s.csv", parse_dates=["start"]).start[1:]
    early, late = (
        best_correlation(nmri, slice("2007", "2012")),
        best_correlation(nmri, slice("2013", "2016")),
    )
    print(found.dt.date.tolist(), nmri["2007":"2012"].count(), f"{early:.3f} {late:.3f}")
    print(nmri["2017"].agg(["count", "min", "max"]))

    assert f"NMRI {name}" in ended.out and "Verdict: good" in ended.out
    known = pd.to_datetime(["2013-02-21", "2017-01-04", "2017-01-29", "2017-03-24"])
    assert len(found) == 4 and abs(found.values - known).days.max() <= 3
    assert nmri["2017"].count() >= 100 and nmri["2017"].abs().max() <= 0.18
    assert nmri["2007":"2012"].count() > 1436 and early >= 0.83 and late >= 0.67
    assert nmri.corr(published_p041().nmri) > 0.98


@pytest.mark.real_data
def test_p041s_logged_firmware_updates_start_no_segment(cli):
    table, log = shared("products/p041_v1.csv"), shared("meta/station.info")
    ended = cli("index", table, "--out", "p.csv", "--equipment", log, "--end", "2012-12-31")
    assert ended.err == "" and set(pd.read_csv("p.csv").segment.dropna()) == {1}


@pytest.mark.real_data
def test_no_step_is_invented_as_p041_grows():
    """v3 takes only steps that v2 finds, so this holds for both."""
    history = p041(2012)
    for length in range(340, history.dates.size, 5):
        assert starts(derive_index(history.during(slice(length)), V2)) == [], length


@pytest.mark.parametrize(
    ("size", "least"), [(0.1, 0.95), (-0.1, 0.95), (0.05, 0.51), (-0.05, 0.51)]
)
@pytest.mark.parametrize("method", [V2, V3], ids=["v2", "v3"])
@pytest.mark.real_data
def test_steps_put_into_p041_are_found(size, least, method):
    history, trials = p041(2012), 300
    flags = derive_index(history, V2).days.flags
    found = false_alarms = 0
    for day in np.random.default_rng(7).choice(
        np.flatnonzero(flags & (Flag.SNOW | Flag.NO_DATA) == 0), trials
    ):
        mp1rms = history.mp1rms * np.where(np.arange(flags.size) >= day, 1 + size, 1)
        screened = screen(replace(history, mp1rms=mp1rms), method, knows_plants=method is V3)
        dates = history.dates[list(screened.boundaries.changes)]
        hit = (abs(dates - history.dates[day]).astype(int) <= 3).any()
        found, false_alarms = found + hit, false_alarms + dates.size - hit
    print(f"{size:+.0%}: {found / trials:.1%} found, {false_alarms} other boundaries in {trials}")
    assert found / trials >= least and false_alarms <= 0.1 * trials


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.code)
def test_v2_is_nearer_the_simulated_truth_than_v1(site):
    """Without a log of the swaps, and with one."""
    logged = tuple(Change(day, Cause.RECEIVER, Witness.SITE_LOG) for day, _ in site.swaps)
    figures = []
    for seed in range(100, 110):
        truth, history = simulated(site, seed)
        v1, v2 = derive_index(history, V1).days, derive_index(history, V2).days
        informed = derive_index(replace(history, changes=logged), V2).days
        variants = (v1.nmri, v2.nmri, informed.nmri, informed.tnmri)
        errors = [np.sqrt(np.nanmean((values - truth.true_nmri) ** 2)) for values in variants]
        sigmas = abs(informed.nmri - truth.true_nmri) / informed.nmri_uncertainty
        figures.append([*errors, np.mean(sigmas[~np.isnan(sigmas)] < 2)])
        assert errors[1] < errors[0] and errors[2] < errors[0]
        assert not (truth.true_snow[~np.isnan(v2.nmri)] > 2).any()
    _, _, logged_error, corrected_error, within_two_sigma = means = np.mean(figures, axis=0)
    print(site.code, "v1, v2, v2 with log, tNMRI, within 2 sigma:", means.round(3))
    if site.per_degree:
        assert corrected_error < logged_error / 2
    else:
        assert logged_error < 0.02 and 0.88 < within_two_sigma < 0.995


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.code)
def test_no_step_is_invented_at_a_simulated_station(site):
    for seed in range(100, 120):
        assert starts(derive_index(simulated(replace(site, swaps=()), seed)[1], V2)) == []


@pytest.mark.parametrize("is_real", [False, pytest.param(True, marks=pytest.mark.real_data)])
@settings(max_examples=25)
@given(st.floats(1e-3, 1e3), st.sampled_from([V1, V2, V3]), st.sampled_from(SITES))
def test_scaling_mp1rms_changes_no_index(is_real, factor, method, site):
    history = p041() if is_real else simulated(site, seed=1)[1]
    plain, scaled = (
        derive_index(replace(history, mp1rms=history.mp1rms * f), method) for f in (1, factor)
    )
    np.testing.assert_array_equal(scaled.days.flags, plain.days.flags)
    for name in ("nmri", "inmri", "tnmri", "nmri_uncertainty"):
        np.testing.assert_allclose(getattr(scaled.days, name), getattr(plain.days, name), atol=1e-9)


@given(
    st.sampled_from(["empty", "constant", "one day", "all snow"]),
    st.integers(0, 1400),
    st.floats(0.05, 2),
    st.sampled_from(["v1", "v2", "v3"]),
)
def test_a_series_that_says_nothing_gives_a_reason_and_no_number(kind, length, level, algorithm):
    dates, _, mp1rms = (series[:length] for series in made_up())
    mp1rms = {
        "empty": mp1rms * np.nan,
        "constant": np.full(length, level),
        "one day": np.where(np.arange(length) == length // 2, level, np.nan),
        "all snow": mp1rms * level,
    }[kind]
    index = index_of(
        dates,
        mp1rms,
        {"algorithm": algorithm},
        snow_cover=np.full(length, float(kind == "all snow")),
    )
    assert index.summary.verdict is Verdict.NO_INDEX and index.summary.verdict_reason
    assert np.isnan([index.days.nmri, index.days.inmri, index.days.tnmri]).all()
    assert (index.days.flags & DROPPING).all() and not index.segments and not index.seasons


@settings(max_examples=200)
@given(st.integers(0, 2**32), st.floats(0, 0.95), st.lists(st.integers(0, 1460), max_size=8))
@pytest.mark.parametrize("algorithm", ["v2", "v3"])
def test_any_ragged_history_gives_each_day_a_value_or_a_reason(algorithm, seed, missing, edges):
    random = np.random.default_rng(seed)
    dates, _, mp1rms = made_up(noise=random.choice([0, 0.005, 0.05]), seed=seed)
    mp1rms[random.random(dates.size) < missing] = np.nan
    cover, changes = np.zeros(dates.size), []
    for edge in edges:
        mp1rms[edge:] *= random.choice([1, 0.7, 1.3])
        mp1rms[edge : edge + random.choice([0, 0, 30, 500])] = np.nan
        cover[edge : edge + random.choice([0, 5, 200])] = random.choice([1, np.nan])
        changes.append(
            Change(dates[edge].item(), Cause(int(random.choice([1, 8]))), Witness.SITE_LOG)
        )
    weather = {
        "precipitation": random.exponential(random.choice([0.1, 20]), dates.size),
        "temperature_mean": random.normal(10, 3, dates.size),
    }
    method, logged = {"algorithm": algorithm}, tuple(changes[::2])
    days = index_of(dates, mp1rms, method, logged, snow_cover=cover, **weather).days
    np.testing.assert_array_equal(np.isnan(days.nmri), days.flags & DROPPING > 0)
    np.testing.assert_array_equal(np.isnan(days.nmri), ~(days.nmri_uncertainty > 0))

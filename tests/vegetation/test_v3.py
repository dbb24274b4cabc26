"""What v3 adds. P048 and P537 were READ OFF PLOTS, and their daily noise is SIMULATED."""

import json
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import shared
from support.stations import SITES, index_of, made_up, p041, simulated, starts

from nmri.core.geodesy import Position
from nmri.formats.tables import read_tables
from nmri.pipeline.derive.history import table_history
from nmri.simulate import daily
from nmri.vegetation.bare_level import bare_level
from nmri.vegetation.changes import Cause, Change, Witness
from nmri.vegetation.hindcast import hindcast, month_ends
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import Flag, Verdict
from nmri.vegetation.settings import IndexSettings

V2, V3 = IndexSettings(algorithm="v2"), IndexSettings(algorithm="v3")
WINTER = "--snow-months", "11,12,1,2,3"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def history_of(name):
    return table_history(read_tables(shared(f"series/{name}").read_bytes(), name)[0])


def means(dates, nmri):
    return pd.Series(nmri, pd.DatetimeIndex(dates)).rolling(15, center=True, min_periods=5).mean()


def error(values, truth):
    return np.sqrt(np.nanmean((values - truth.true_nmri) ** 2))


YEARS = np.arange(3653) / 365.25


@pytest.mark.parametrize(
    "ageing",
    [0 * YEARS, 0.03 * YEARS, 0.004 * (YEARS - 3).clip(min=0) ** 2],
    ids=["no", "line", "curve"],
)
def test_the_bare_level_follows_ageing_under_the_seasons(ageing):
    season = 0.1 * np.exp(-0.5 * ((YEARS % 1 - 0.5) / 0.1) ** 2)
    found = bare_level(ageing - season, 0.25)
    assert np.sqrt(np.mean((found.level - ageing) ** 2)) < 0.005
    assert found.sigma[-1] > found.sigma[YEARS.size // 2]


def test_the_bare_level_leaves_wet_and_dry_years_in_the_index():
    wander = 0.015 * np.array([1, -1, -1, 1, 1, -1, 1, -1, -1, 1, 1])[YEARS.astype(int)]
    assert np.ptp(bare_level(wander, 0.25).level) < 0.005


@pytest.mark.real_data
def test_p048s_bare_years_stay_level(cli):
    assert (
        cli("index", shared("series/p048_from_figure.csv"), *WINTER, "--out", "p.csv").status == 0
    )
    table = pd.read_csv("p.csv", parse_dates=["date"])
    smooth = means(table.date, table.nmri.values)
    span = np.ptp(smooth.groupby(smooth.index.year).quantile(0.1))
    print(f"{span:.3f}")
    assert span <= 0.05
    kept = table.dropna(subset="nmri")
    np.testing.assert_allclose(kept.nmri, 1 - kept.mp1rms / kept.mp1rms_bare, atol=1e-5)


@pytest.mark.real_data
@pytest.mark.parametrize("is_logged", [False, True])
def test_p537s_blooms_are_plants_under_any_noise(is_logged):
    swap = Change(date(2017, 1, 4), Cause.RECEIVER, Witness.SITE_LOG)
    history = replace(history_of("p537_from_figure.csv"), changes=(swap,) * is_logged)
    course = pd.Series(history.mp1rms).rolling(3, center=True).mean().values
    others = [course * np.random.default_rng(n).normal(1, 0.011, course.size) for n in range(10)]
    for mp1rms in (*others, history.mp1rms):
        index = derive_index(replace(history, mp1rms=mp1rms), V3)
        smooth = means(history.dates, index.days.nmri)
        peaks = smooth.groupby(smooth.index.year).max()
        assert [start[:7] for start in starts(index)] == ["2017-01"]
        assert peaks[2017] >= 0.36 and smooth.min() >= -0.06
        assert peaks.loc[2012:2014].max() < peaks[2010] / 2
    print(f"lowest {smooth.min():.3f}", peaks.round(2).to_dict())


@pytest.mark.real_data
def test_kends_only_bare_days_are_kept():
    short = {"min_span_days": 30, "min_days": 10}
    history = history_of("kend_daily.csv")
    old, new = (derive_index(history, s.model_copy(update=short)).days for s in (V2, V3))
    assert np.isnan(old.nmri[:16]).all() and not (new.flags & Flag.UNCONFIRMED_STEP).any()
    assert abs(np.nanmean(new.nmri[:16])) < 0.02


@pytest.mark.real_data
def test_p041s_failing_receiver_has_its_own_verdict():
    history = p041()
    index = derive_index(history, V3)
    by_day = pd.Series(index.days.day_verdict, pd.DatetimeIndex(history.dates))
    np.testing.assert_array_equal(by_day == Verdict.NO_INDEX, np.isnan(index.days.nmri))
    assert set(by_day["2007":"2012"]) == {Verdict.NO_INDEX, Verdict.GOOD}
    assert set(by_day["2016":]) == {Verdict.NO_INDEX, Verdict.CAUTION}
    assert "in segments judged caution" in index.summary.verdict_reason


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("table", "flags", "most"),
    [
        ("products/p041_v1.csv", ("--start", "2008", "--end", "2012"), 0.007),
        ("series/p048_from_figure.csv", ("--start", "2010", *WINTER), 0.015),
    ],
)
def test_the_newest_values_are_near_their_final_ones(cli, table, flags, most):
    found = json.loads(cli("hindcast", shared(table), *flags, "--json").out)
    print(found)
    assert found["replays"] > 40 and 0.001 < found["rms_shift"] <= most


@pytest.mark.real_data
def test_p041s_first_values_lie_within_their_uncertainty():
    found = hindcast(p041(), V3, month_ends(p041().dates))
    print(f"{found.share_within_two_sigma:.1%}, {found.rms_shift:.4f}")
    assert 0.93 <= found.share_within_two_sigma < 0.99


def test_a_hindcast_equals_the_index_of_a_shortened_table(cli):
    dates, _, mp1rms = made_up(years=3)
    table = pd.DataFrame({"date": dates, "mp1rms": (mp1rms * np.linspace(1, 1.1, dates.size))})
    Path("simu.csv").write_text("# simulated = yes\n" + table.to_csv(index=False))
    ended = cli("hindcast", "simu.csv", "--start", "2011", "--out", "h.csv", "--plot", "h.png")
    assert "(SIMULATED)" in ended.out and "Replays: 23" in ended.out and Path("h.png").exists()
    replayed = pd.read_csv("h.csv", index_col="date").loc["2011-06-01":"2011-06-30"]
    for column, more in (("nmri_first", ["--end", "2011-06-30"]), ("nmri_final", [])):
        cli("index", "simu.csv", "--out", "i.csv", *more)
        alone = pd.read_csv("i.csv", index_col="date").nmri[replayed.index]
        assert len(alone) >= 10 and alone.tolist() == replayed[column].tolist()
    assert "needs 330 days" in cli("hindcast", "simu.csv", "--end", "2010-06-30").err


@pytest.mark.parametrize("site", SITES, ids=lambda site: site.code)
def test_v3_is_no_worse_than_v2_at_the_simulated_stations(site):
    figures = []
    for seed in range(100, 110):
        truth, history = simulated(site, seed)
        old, new = (derive_index(history, method).days for method in (V2, V3))
        sigmas = abs(new.nmri - truth.true_nmri) / new.nmri_uncertainty
        within = np.mean(sigmas[~np.isnan(sigmas)] < 2)
        figures.append([*(error(v, truth) for v in (old.nmri, new.nmri, new.tnmri)), within])
    old_error, new_error, _, within = averages = np.mean(figures, axis=0)
    print(site.code, "v2, v3, its tNMRI, within 2 sigma:", averages.round(4))
    assert new_error <= old_error and 0.95 < within < (1 if site.per_degree else 0.995)


_HARD = {
    "curved ageing": daily.Site("CURV", Position(45, -111, 0), daily.MOUNTAIN, curvature=0.003),
    "sharp seasons": daily.Site(
        "SHRP",
        Position(35, -120, 0),
        daily.SHARP_CALIFORNIA,
        swaps=((date(2011, 9, 5), 0.85),),
        swap_noises=(0.014,),
        droughts=(2008, 2009, 2012, 2013, 2014),
        blooms=(2010, 2016),
    ),
}


@pytest.mark.parametrize("name", _HARD)
def test_v3_holds_at_harder_simulated_stations(name):
    figures = []
    for seed in range(100, 110):
        truth, history = simulated(_HARD[name], seed)
        old, new = (derive_index(history, method) for method in (V2, V3))
        figures.append([error(index.days.nmri, truth) for index in (old, new)])
        assert [start[:7] for start in starts(new)] == ["2011-09"] * len(_HARD[name].swaps)
    old_error, new_error = np.mean(figures, axis=0)
    print(f"{name}: v2 {old_error:.4f}, v3 {new_error:.4f}")
    assert new_error < min(old_error, 0.015)


def test_each_simulated_receiver_has_its_own_noise():
    site = replace(_HARD["sharp seasons"], climate=replace(daily.DESERT, wet_share=0))
    truth, _ = simulated(site, 0)
    level = np.log(truth.mp1rms / (1 - truth.true_nmri))
    assert [level[:1500].std(), level[-1500:].std()] == pytest.approx([0.007, 0.014], abs=0.002)


def test_a_gradual_fall_in_the_season_is_taken_for_plants_and_doubted():
    dates, _, mp1rms = (series[:-150] for series in made_up(years=6))
    fall = np.clip((np.arange(dates.size) - (dates.size - 50)) / 6, 0, 1)
    index = index_of(dates, mp1rms * (1 - 0.25 * fall))
    assert starts(index) == [] and np.nanmean(index.days.nmri[-30:]) > 0.25
    kept = ~np.isnan(index.days.nmri[-30:])
    assert (index.days.flags[-30:][kept] & Flag.PROVISIONAL).all()
    assert np.nanmin(index.days.nmri_uncertainty[-30:]) > 0.05
    assert starts(index_of(dates, mp1rms * (1 - 0.25 * (fall > 0)))) == [str(dates[-49])]


@pytest.mark.real_data
@pytest.mark.parametrize("size", [0.12, -0.12])
def test_few_nights_after_an_unlogged_step_are_wrong_in_silence(size):
    history, wrong = p041(2012), []
    plain = derive_index(history, V3).days.nmri
    for day, later in product(range(800, 2100, 29), (8, 40)):
        mp1rms = history.mp1rms * np.where(np.arange(plain.size) >= day, 1 + size, 1)
        then = derive_index(replace(history, mp1rms=mp1rms).during(slice(day + later)), V3).days
        off = abs(then.nmri - plain[: day + later]) - 3 * then.nmri_uncertainty
        if np.count_nonzero(off[day:] > 0.02) > 2:
            wrong.append((str(history.dates[day]), later))
    print("of 90 nights:", wrong)
    assert len(wrong) <= 3


@pytest.mark.real_data
@pytest.mark.parametrize("day", [date(2017, 2, 19), date(2017, 3, 19), date(2019, 3, 15)], ids=str)
def test_a_swap_that_is_logged_as_a_bloom_begins_leaves_its_end_to_the_plants(day):
    logged = (Change(own, Cause.RECEIVER, Witness.SITE_LOG) for own in (date(2017, 1, 4), day))
    history = replace(history_of("p537_from_figure.csv"), changes=tuple(logged))
    index = derive_index(history, V3)
    assert len(starts(index)) == 2 and means(history.dates, index.days.nmri).min() > -0.06


def test_a_bloom_outside_the_usual_season_is_no_hardware():
    dates, _, mp1rms = made_up(years=10)
    from_peak = abs((dates - np.datetime64("2015-02-10")).astype(float))
    index = index_of(dates, mp1rms * (1 - 0.3 * ((35 - from_peak) / 8).clip(0, 1)))
    assert starts(index) == [] and np.nanmax(index.days.nmri) > 0.28


def test_short_segments_do_not_raise_the_verdict_of_mere_noise():
    dates = made_up(years=4)[0]
    swaps = tuple(Change(day.item(), Cause.RECEIVER, Witness.SITE_LOG) for day in dates[300::300])
    mp1rms = np.random.default_rng(0).normal(0.3, 0.003, dates.size)
    assert index_of(dates, mp1rms, changes=swaps).summary.verdict is Verdict.SUSPECT


@pytest.mark.parametrize("algorithm", ["v2", "v3"])
@pytest.mark.parametrize("peak", [364.0, 364.5, 0.0, 0.5, 1.0])
def test_a_peak_at_new_year_loses_no_season(algorithm, peak):
    dates = np.arange("2005-07-01", "2019-07-01", dtype="datetime64[D]")
    from_peak = ((dates - np.datetime64("2005-01-01")).astype(float) - peak + 182) % 365.25 - 182
    mp1rms = 0.3 * (1 - 0.1 * np.exp(-0.5 * (from_peak / 35) ** 2))
    years = [s.year for s in index_of(dates, mp1rms, {"algorithm": algorithm}).seasons]
    assert years == list(range(years[0], years[0] + 14))

"""Snow depth against Niwot Ridge's pole, and the soil's state on SIMULATED days."""

import json
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import shared
from support.snr import simulated_snr, snr_text

from nmri import reflectometry as gnss
from nmri.reflectometry import Ground, GroundFlag, Snow, Soil, SoilState
from nmri.reflectometry.freeze import _centre
from nmri.reflectometry.snow import _known_median

YEARS = np.arange("2019-08-01", "2021-08-01", dtype="datetime64[D]")


@pytest.mark.real_data
def test_niwot_ridge(cli):
    ended = cli("snow", shared("snr/nwot_dailyRH.txt"), "--out", "n.csv", "--plot", "n.png")
    ours = pd.read_csv("n.csv", index_col="date")
    poles = pd.read_csv(shared("snr/saddsnow.dw.data.csv.gz")).query("point_ID == 16")
    both = poles.join(ours, on="date").dropna(subset=["mean_depth", "gps_snow_depth"])
    error = both.gps_snow_depth - both.mean_depth / 100
    correlation, rms = both.gps_snow_depth.corr(both.mean_depth), np.sqrt((error**2).mean())
    print(f"{len(both)} days: r {correlation:.3f}, RMS {rms:.3f} m, bias {error.mean():.3f} m")
    assert ended.status == 0 and len(both) >= 92 and correlation >= 0.98 and rms <= 0.15
    assert Path("n.png").exists() and (both.gps_snow_depth_uncertainty > 0).all()


def test_the_median_of_sectors_passes_over_the_missing_ones():
    table = np.array([[3, np.nan, 1, 8], [4, 1, 2, 9], [np.nan, 5, np.nan, np.nan], [np.nan] * 4])
    np.testing.assert_array_equal(_known_median(table), [3, 3, 5, np.nan])


def test_the_centre_of_tracks_counts_each_of_equal_values():
    median, error = _centre(np.array([7.0, 2, 2, 9, 4, 2, 7, 7]), 0.0)
    assert median == 5.5 and error == pytest.approx(1.253 * (7 - 2) / 1.349 / np.sqrt(8))


def between(first, last):
    return (np.datetime64(first) <= YEARS) & (np.datetime64(last) >= YEARS)


def test_sectors_keep_a_slope_out_of_the_depth_and_the_uncertainty_fits():
    random = np.random.default_rng(0)
    truth = 0.6 * between("2020-01-10", "2020-03-31")
    heights = 2 + np.linspace(-0.4, 0.4, 12) - truth[:, None] + random.normal(0, 0.05, (731, 12))
    heights[between("2020-02-01", "2020-02-29"), 6:] = np.nan  # only the high side is seen
    heights[between("2020-09-01", "2021-08-01")] += 0.3  # a new mast
    heights[200, 3] = 5.0
    found = gnss.snow_depth(YEARS, heights)
    assert abs(found.depth - truth)[between("2020-02-01", "2020-02-29")].mean() < 0.03
    assert np.nanmax(abs(found.depth - truth)) < 0.08
    assert np.mean(abs(found.depth - truth) < 2 * found.uncertainty) > 0.93
    assert np.median(found.uncertainty) < 0.03


def test_plants_are_not_taken_for_snow_and_no_reference_is_no_depth():
    grass, snow = between("2020-06-01", "2020-07-31"), between("2020-12-01", "2021-04-10")
    heights = 2 - 0.2 * grass - 0.5 * snow
    coldest = np.where(between("2020-11-01", "2021-04-01"), -5, 5.5)
    for weather in (coldest, None):
        found = gnss.snow_depth(YEARS, heights, coldest=weather)
        np.testing.assert_array_equal(found.unlike_snow, grass)
        np.testing.assert_allclose(found.depth, np.where(grass, np.nan, 0.5 * snow))
    winter = between("2020-10-05", "2021-02-01")
    assert np.isnan(gnss.snow_depth(YEARS[winter], heights[winter]).depth).all()
    assert gnss.snow_depth(YEARS[winter], heights[winter], coldest=coldest[winter]).depth[-1] == 0.5


def hump(first, peak, last, height):
    days = np.array([first, peak, last], "datetime64[D]").astype(int)
    return np.interp(YEARS.astype(int), days, [0, height, 0])


def noise(sigma=0.01, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, YEARS.size)


COLD_WINTERS = 2 - 12 * np.cos(2 * np.pi * (YEARS - np.datetime64("2020-01-15")).astype(int) / 365)


@pytest.mark.parametrize(
    ("season", "coldest"),
    [
        (("2020-04-20", "2020-06-15", "2020-08-15"), COLD_WINTERS),  # out of a frosty spring
        (("2020-04-20", "2020-06-15", "2020-08-15"), None),
        (("2019-12-15", "2020-03-15", "2020-05-30"), np.full(YEARS.size, 3.0)),  # California
        (("2019-12-15", "2020-03-15", "2020-05-30"), None),
    ],
)
def test_a_green_season_is_no_snow(season, coldest):
    plants = hump(*season, 0.25)
    found = gnss.snow_depth(YEARS, 2 - plants + noise(), coldest=coldest)
    assert not (found.depth > 0.06).any() and found.unlike_snow[plants > 0.09].all()


def test_plants_that_follow_the_melt_are_no_snow():
    snow = hump("2019-11-20", "2020-03-01", "2020-04-25", 0.9)
    plants = hump("2020-04-20", "2020-06-15", "2020-08-15", 0.25)
    found = gnss.snow_depth(YEARS, 2 - snow - plants + noise(), coldest=COLD_WINTERS)
    assert abs(found.depth - snow)[snow > 0.1].max() < 0.04
    assert found.unlike_snow[plants > 0.12].all()


def test_where_snow_lasts_a_slow_rise_in_winter_is_snow_too():
    thin = hump("2020-10-15", "2020-12-01", "2021-01-15", 0.15)
    deep = 0.5 * between("2019-12-01", "2020-03-31")
    assert gnss.snow_depth(YEARS, 2 - thin).unlike_snow.any()
    np.testing.assert_allclose(
        gnss.snow_depth(YEARS, 2 - thin - deep).depth, thin + deep, atol=1e-9
    )


@pytest.mark.parametrize("change", [-0.3, 0.3])
def test_no_height_is_compared_across_a_new_antenna(change):
    snow = 0.4 * between("2021-01-10", "2021-02-28")
    heights = 2 + change * between("2020-01-20", "2021-08-01") - snow + noise()
    found = gnss.snow_depth(YEARS, heights, coldest=COLD_WINTERS, antenna_changes=["2020-01-20"])
    assert abs(found.depth - snow).max() < 0.05 and not found.bare_height_in_doubt.any()


def test_a_crop_in_the_bare_month_is_flagged_and_another_month_serves():
    crop = 0.6 * (between("2019-08-01", "2019-10-05") | between("2020-07-01", "2020-10-05"))
    assert gnss.snow_depth(YEARS, 3 - crop).bare_height_in_doubt[40:].all()
    found = gnss.snow_depth(YEARS, 3 - crop, bare_month=11)
    assert not found.bare_height_in_doubt.any() and np.nanmax(abs(found.depth)) == 0


def test_a_lone_sector_is_less_certain_than_many():
    heights = 2 + np.random.default_rng(0).normal(0, 0.06, (YEARS.size, 12))
    heights[300, 1:] = np.nan
    heights[300, 0] = 2.0
    uncertainty = gnss.snow_depth(YEARS, heights).uncertainty
    assert uncertainty[300] > 0.055 > 2 * np.nanmedian(uncertainty)


def test_of_two_reflectors_the_day_takes_the_one_with_more_arcs():
    random = np.random.default_rng(0)
    near, far = (gnss.find_arcs(simulated_snr(Ground(), random, h, ["L1"])) for h in (2, 3))
    near, far = ([arc for arc in arcs if not arc.rejection] for arcs in (near, far))
    other = [replace(arc, height=4.0) for arc in far[:6]]
    found = gnss.daily_height(near[:9] + far[:5] + other)
    assert found.arcs == 9 and found.height == pytest.approx(2, abs=0.04)


@pytest.mark.real_data
def test_the_snow_command_spares_its_input_and_mixes_no_stations(cli):
    text = shared("snr/nwot_dailyRH.txt").read_text()
    for name in ("nwot_dailyRH.txt", "p101_dailyRH.txt"):
        Path(name).write_text(text)
    Path("undated.snr66").write_text(snr_text(simulated_snr(Ground(), np.random.default_rng(0))))
    assert "would overwrite" in cli("snow", "nwot_dailyRH.txt", "--out", "nwot_dailyRH.txt").err
    assert Path("nwot_dailyRH.txt").read_text() == text
    ended = cli("snow", "nwot_dailyRH.txt", "p101_dailyRH.txt", "undated.snr66", "--out", "n.csv")
    assert ended.status == 1 and "it is of P101" in ended.err and "has no date" in ended.err
    assert pd.read_csv("n.csv").gps_snow_depth.count() > 1000


@pytest.mark.real_data
def test_strengths_in_other_units_than_db_hz_give_no_heights(cli):
    assert "in dB-Hz" in cli("heights", shared("rinex/asc11030.03o.gz")).err


def soil(moisture, temperature, snow=0.0):
    return Ground(
        Soil(moisture=moisture, temperature=temperature), (Snow(snow, 0.15),) * (snow > 0)
    )


def states(grounds, seed=0, **known):
    """On sloping ground, and with a tenth of the arcs lost each day."""
    random, days = np.random.default_rng(seed), []
    for ground in grounds:
        arcs = gnss.find_arcs(simulated_snr(ground, random, 1.8, ["L1"], slope=0.15))
        days.append(gnss.ground_day([arc for arc in arcs if random.random() > 0.1]))
    tracks = [[day.track_amplitude for day in days], [day.track_phase for day in days]]
    return gnss.soil_state(*tracks, height=1.8, **known)


@pytest.mark.parametrize("moisture", [0.15, 0.32])
def test_a_freeze_and_a_thaw_are_found_on_their_days(moisture):
    found = states([soil(moisture, t) for t in [3] * 6 + [-4] * 9 + [2] * 3])
    assert found.state.tolist() == [0] + [1] * 5 + [2] * 9 + [1] * 3
    assert np.nanmin(found.confidence) > 0.7


@pytest.mark.parametrize("depth", [0.01, 0.02, 0.04, 0.1, 0.3])
def test_neither_a_snowfall_nor_its_melt_is_taken_for_a_freeze(depth):
    """The method is told of no snow here, and of no temperature."""
    found = states([soil(0.2, 1, d) for d in [0] * 5 + [depth] * 9 + [0] * 2])
    assert SoilState.FROZEN not in found.state and (found.state[1:5] == SoilState.THAWED).all()


def test_rain_is_no_freeze_and_warm_days_cannot_freeze():
    wet, dry = soil(0.3, 12), soil(0.12, 12)
    found = states([dry] * 4 + [wet] * 3)
    assert SoilState.FROZEN not in found.state and found.flags[4] == GroundFlag.UNEXPLAINED_CHANGE
    assert set(states([wet] * 4 + [dry] * 3, coldest=8).state) == {SoilState.THAWED}


def test_a_long_freeze_that_no_temperature_bears_out_is_only_a_guess():
    random = np.random.default_rng(0)
    days = [
        gnss.ground_day(gnss.find_arcs(simulated_snr(soil(0.25, t), random, 1.8, ["L1"])))
        for t in (3, 3, 3, -4)
    ]
    days += days[-1:] * 30
    tracks = [[day.track_amplitude for day in days], [day.track_phase for day in days]]
    unknown, cold = (gnss.soil_state(*tracks, height=1.8, coldest=c) for c in (np.nan, -5))
    assert unknown.confidence[5] > 0.7 and unknown.confidence[-1] == 0.6 < cold.confidence[-1]
    assert unknown.flags[-1] == GroundFlag.OLD_REFERENCE and not cold.flags[-1]


def test_the_running_correlation_is_pandas():
    x, y = np.random.default_rng(0).normal(0, 1, (2, 60))
    x[30], y[40:] = np.nan, np.nan
    expected = pd.Series(x).rolling(25, min_periods=17, center=True).corr(pd.Series(y))
    np.testing.assert_allclose(gnss.running_correlation(x, y), expected, atol=1e-9)


def test_the_commands_from_snr_files_through_a_freeze_and_a_snowfall(cli):
    random, rows = np.random.default_rng(0), ["date,tmin,precip,soil_temperature"]
    autumn = [(3, 0)] * 7 + [(-4, 0)] * 3 + [(-4, 0.5)] * 2
    for number, (warmth, snow) in enumerate(autumn):
        day = date(2021, 9, 24) + timedelta(days=number)
        ground = Ground(Soil(moisture=0.22, temperature=warmth), (Snow(snow, 0.3),) * (snow > 0))
        Path(f"simu{day:%j}0.21.snr66").write_text(
            snr_text(simulated_snr(ground, random, signals=("L1", "L2", "L5")))
        )
        rows.append(f"{day},{warmth - 3},{9 * (number == 1)},{warmth}")
    Path("weather.csv").write_text("\n".join(rows))
    files = sorted(map(str, Path().glob("simu*")))
    ended = cli("soil", *files, "--weather", "weather.csv", "--out", "s.csv", "--plot", "s.png")
    assert "agrees on 100%" in ended.out and "Experimental" in ended.err
    table = pd.read_csv("s.csv").fillna({"flags": ""})
    assert table.soil_state.tolist()[6:] == ["thawed"] + ["frozen"] * 3 + ["unknown"] * 2
    assert table["flags"][10] == "snow snow_change" and "moisture_change" in table["flags"][3]
    np.testing.assert_allclose(table.gps_snow_depth, [snow for _, snow in autumn], atol=0.06)

    ended = cli("swe", files[-1], files[0], "--height", 2, "--moisture", 0.22, "--json")
    snowy, bare = map(json.loads, ended.out.splitlines())
    assert snowy["separable"] and abs(snowy["swe"] - 150) < min(15, 3 * snowy["swe_sigma"])
    assert not bare["separable"] and "Experimental" in ended.err
    Path("else0010.21.snr66").write_text(Path(files[0]).read_text())
    assert "it is of ELSE" in cli("snow", files[0], "else0010.21.snr66", "--out", "s.csv").err


def test_the_forward_command(cli):
    Path("f.csv").write_text(cli("forward", "--snow-depth", 0.4, "--plot", "f.png").out)
    row = pd.read_csv("f.csv").query("elevation == 12 and signal == 'L5'").iloc[0]
    expected = gnss.forward_model(12, "L5", 2, Ground(layers=(Snow(0.4, 0.25),)))
    assert row.snr_db == pytest.approx(expected.snr_db, abs=0.001) and Path("f.png").exists()
    assert "lies within" in cli("forward", "--snow-depth", 3).err


def test_every_public_name_is_there():
    assert all(getattr(gnss, name) is not None for name in gnss.__all__) and len(gnss.__all__) > 20

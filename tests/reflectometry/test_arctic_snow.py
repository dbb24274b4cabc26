"""Snow depth without weather: three real northern stations, and SIMULATED series around them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import shared

from nmri.errors import NmriError
from nmri.reflectometry import snow_depth

DAYS = np.arange("2019-09-01", "2020-09-01", dtype="datetime64[D]")


def run_snow(cli, file, *flags):
    ended = cli("snow", file, "--out", "depth.csv", *flags)
    assert ended.status == 0, ended.err
    return pd.read_csv("depth.csv", index_col="date", parse_dates=True, comment="#"), ended


@pytest.mark.real_data
def test_baker_lake_keeps_its_thin_snow_in_every_winter(cli):
    days, _ = run_snow(cli, shared("snow/bake.csv"))
    is_raised = days.snow_free_height - days.reflector_height > 0.05
    winter = days[is_raised & days.index.month.isin([12, 1, 2, 3, 4])]
    kept = winter.gps_snow_depth.notna().groupby((winter.index + pd.Timedelta(days=31)).year)
    assert len(winter) > 1400 and kept.mean().min() > 0.99


@pytest.mark.real_data
def test_fort_smith_loses_its_wild_days_and_no_others(cli):
    days, ended = run_snow(cli, shared("snow/fsmc.csv"))
    dropped = days.index[days.reflector_height.notna() & days.gps_snow_depth.isna()]
    assert {"2019-12-07", "2019-12-15", "2019-12-17"} <= set(dropped.strftime("%F"))
    assert set(dropped.strftime("%Y-%m")) == {"2019-12"} and len(dropped) < 10
    assert "the most snow is 0.68 m" in ended.out


@pytest.mark.real_data
def test_fort_yukon_follows_snotel(cli):
    days, _ = run_snow(cli, shared("snow/ab39.csv"))
    snotel = pd.read_csv(shared("snow/961_AK_SNTL.csv.gz"), index_col="date", parse_dates=True)
    both = days.assign(truth=snotel.snwd_cm / 100).dropna(subset=["truth", "gps_snow_depth"])
    error = (both.gps_snow_depth - both.truth)[both.truth > 0]
    correlation, rms = both.gps_snow_depth.corr(both.truth), np.sqrt((error**2).mean())
    print(f"{len(both)} days, r {correlation:.4f}; {len(error)} with snow, RMS {rms:.4f} m")
    assert correlation > 0.945 and rms < 0.0875


def surface(*corners):
    """A SIMULATED surface [m] through these dates and levels, with 1 cm of noise."""
    dates = np.array(corners[::2], "datetime64[D]").astype(int)
    level = np.interp(DAYS.astype(int), dates, corners[1::2])
    return level + np.random.default_rng(0).normal(0, 0.01, DAYS.size)


PLATEAU = surface("2019-10-10", 0, "2019-12-01", 0.1, "2020-05-15", 0.12, "2020-06-01", 0)
LATE_SNOW = surface("2019-11-20", 0, "2020-05-10", 0.2, "2020-06-01", 0)


def is_kept(level, days=DAYS, **known):
    return not snow_depth(days, 2 - level, **known).unlike_snow[level > 0.07].any()


@pytest.mark.parametrize("latitude", [np.nan, 50, 70])
def test_a_plateau_through_the_winter_is_snow(latitude):
    assert is_kept(PLATEAU, latitude=latitude)


def test_a_plateau_is_no_snow_in_the_tropics_or_in_warm_weather():
    assert not is_kept(PLATEAU, latitude=12)
    assert not is_kept(PLATEAU, coldest=np.full(DAYS.size, 8.0))


def test_a_slow_rise_is_snow_only_at_a_high_latitude():
    assert is_kept(LATE_SNOW, latitude=64)
    assert not is_kept(LATE_SNOW, latitude=38) and not is_kept(LATE_SNOW)


def test_the_seasons_follow_the_hemisphere_and_not_the_snow_free_month():
    assert is_kept(LATE_SNOW, latitude=80, bare_month=7)
    assert is_kept(LATE_SNOW, DAYS + 182, latitude=-66, bare_month=3)
    assert is_kept(PLATEAU, DAYS + 182, bare_month=3)


@pytest.mark.parametrize(
    "corners",
    [
        ("2019-11-01", 0, "2020-01-10", 0.18, "2020-02-20", 0.2, "2020-05-20", 0),
        (
            "2019-10-10",
            0,
            "2019-12-01",
            0.1,
            "2020-04-20",
            0.12,
            "2020-06-10",
            0.5,
            "2020-07-20",
            0,
        ),
        ("2019-10-10", 0, "2019-12-01", 0.1),
        ("2019-11-01", 0, "2020-04-20", 0.3, "2020-04-21", 0),
    ],
    ids=["grass of a mild winter", "winter wheat", "a surface that stays raised", "mown grass"],
)
def test_what_resembles_a_plateau_is_no_snow(corners):
    assert not (snow_depth(DAYS, 2 - surface(*corners)).depth > 0.07).any()


def test_thin_snow_that_piles_up_by_storms_and_melts_quickly_is_snow():
    storms = sum(0.05 * (np.datetime64(day) < DAYS) for day in ("2019-11-10", "2020-01-20"))
    drift = surface("2019-10-20", 0, "2020-04-10", 0.12)
    melt = np.clip((np.datetime64("2020-05-05") - DAYS).astype(int) / 12, 0, 1)
    storms = np.convolve(storms, np.ones(4) / 4)[: DAYS.size]  # so that no day jumps
    assert is_kept((storms + drift) * melt)


def test_a_plateau_needs_neither_all_its_months_nor_a_quick_melt():
    is_dark = (np.datetime64("2019-12") <= DAYS) & (np.datetime64("2020-02") > DAYS)
    assert is_kept(np.where(is_dark, np.nan, PLATEAU))
    fading = surface("2019-10-10", 0, "2019-12-01", 0.1, "2020-04-20", 0.1, "2020-07-01", 0)
    assert not snow_depth(DAYS, 2 - fading).unlike_snow[np.datetime64("2020-05") > DAYS].any()


def test_snow_in_the_snow_free_month_puts_the_depths_in_doubt():
    early = surface("2019-09-01", 0.1, "2020-06-01", 0.25, "2020-06-20", 0)
    assert snow_depth(DAYS, 2 - early).bare_height_in_doubt.all()
    assert not snow_depth(DAYS, 2 - PLATEAU).bare_height_in_doubt.any()


@pytest.mark.real_data
def test_fort_smiths_snow_would_be_kept_if_it_were_thinner():
    table = pd.read_csv(shared("snow/fsmc.csv"), skipinitialspace=True)
    days = pd.to_datetime((table.year * 1000 + table.doy).astype(str), format="%Y%j")
    found = snow_depth(days.to_numpy(), table["rh (m)"] / 2)
    assert found.unlike_snow[days.dt.month.isin([12, 1, 2, 3, 4])].mean() < 0.02


@pytest.mark.parametrize("noise", [0.005, 0.03])
@pytest.mark.parametrize("season", [(61, 242), (61, 303), (30, 290)])  # days from September on
def test_the_grass_of_green_winters_is_no_snow_however_noisy(season, noise):
    days = np.arange("2012-09-01", "2018-09-01", dtype="datetime64[D]")
    grass = 0.3 * np.sin(np.interp(np.arange(days.size) % 365.25, season, (0, np.pi)))
    heights = 2 - grass + np.random.default_rng(0).normal(0, noise, days.size)
    assert snow_depth(days, heights).unlike_snow[grass > 0.12].mean() > 0.98


def test_summer_growth_in_the_arctic_is_still_no_snow():
    plants = surface("2020-06-10", 0, "2020-07-20", 0.2, "2020-08-25", 0)
    assert snow_depth(DAYS, 2 - PLATEAU - plants, latitude=65).unlike_snow[plants > 0.1].all()


def test_an_impossible_latitude_is_refused():
    with pytest.raises(NmriError, match="105 is no latitude"):
        snow_depth(DAYS, 2 - PLATEAU, latitude=105)


def wild_among(added, first=150, last=DAYS.size):
    level = PLATEAU.copy()
    level[first : first + len(added)] += added
    found = snow_depth(DAYS[:last], 4 - level[:last], latitude=65)
    assert np.isnan(found.depth[found.wild_height]).all()
    return (np.flatnonzero(found.wild_height) - first).tolist()


@pytest.mark.parametrize(
    ("added", "wild"),
    [
        ([1.5], [0]),
        ([0.4], [0]),
        ([-0.6], [0]),
        ([1.5, 1.4, 1.6], [0, 1, 2]),
        ([1.5, 0, 1.5], [0, 2]),
        ([np.nan] * 6 + [1.5] + [np.nan] * 6, [6]),
        ([0.8, 0.6, 0.45, 0.3, 0.2, 0.1], []),  # a storm that melts
        ([0.6, 0.5, 2.0, 0.3, 0.2, 0.1], [2]),
        ([0.25], []),
        ([0.9] * 20, list(range(20))),
        ([0.9] * 60, []),
        ([0.37, 0.29, 0.21], []),  # as at P041 in March 2016
    ],
)
def test_only_days_that_jump_away_and_back_are_wild(added, wild):
    assert wild_among(added) == wild


def test_the_newest_day_is_held_back_only_if_it_rose_more_than_snow_falls():
    assert wild_among([1.5], last=151) == [0]
    assert wild_among([0.5], last=151) == []
    assert wild_among([1.5] * 5, last=155) == []


HEIGHTS = pd.DataFrame({"date": DAYS, "reflector_height": (2 - PLATEAU).round(3)})
BY_DOY = pd.DataFrame(
    {
        "year": HEIGHTS.date.dt.year,
        "doy": HEIGHTS.date.dt.day_of_year,
        "rh": HEIGHTS.reflector_height,
    }
)
FORMS = {
    "plain.csv": lambda file: HEIGHTS.to_csv(file, index=False),
    "german.csv": lambda file: HEIGHTS.to_csv(file, index=False, sep=";", decimal=","),
    "packed.csv.gz": lambda file: HEIGHTS[::-1].to_csv(file, index=False),
    "workbook.xlsx": lambda file: HEIGHTS.to_excel(file, index=False),
    "bare_heading.csv": lambda file: BY_DOY.to_csv(file, index=False),
    "centimetres.csv": lambda file: (
        BY_DOY.assign(rh=BY_DOY.rh * 100)
        .rename(columns={"rh": "RH (cm)"})
        .to_csv(file, index=False)
    ),
    "third_column.txt": lambda file: BY_DOY.to_csv(
        file, index=False, sep=" ", header=["year", "doy", "metres"]
    ),
}


@pytest.mark.parametrize("file", FORMS)
def test_the_command_reads_heights_from_any_table(cli, file):
    FORMS[file](file)
    days, _ = run_snow(cli, file)
    np.testing.assert_allclose(days.reflector_height, HEIGHTS.reflector_height, atol=1e-5)
    assert days.gps_snow_depth["2020-02"].mean() == pytest.approx(0.11, abs=0.01)


def test_a_table_brings_its_own_weather_position_and_label(cli):
    HEIGHTS.assign(tmin=9, **{"RH (%)": 70}).to_csv("warm.csv", index=False)
    assert run_snow(cli, "warm.csv")[0].gps_snow_depth["2020-02"].isna().all()
    notes = "# latitude = 64\n# longitude = -96\n# simulated = yes\n"
    late = HEIGHTS.assign(reflector_height=2 - LATE_SNOW)
    Path("north.csv").write_text(notes + late.to_csv(index=False))
    days, ended = run_snow(cli, "north.csv")
    assert days.gps_snow_depth["2020-03"].notna().all() and "SIMULATED" in ended.out


def test_a_table_of_several_stations_needs_one_to_be_chosen(cli):
    other = HEIGHTS.assign(station="BBBB", reflector_height=3.0)
    pd.concat([HEIGHTS.assign(station="AAAA"), other]).to_csv("both.csv", index=False)
    assert "choose one, such as --station" in cli("snow", "both.csv", "--out", "x.csv").err
    assert (run_snow(cli, "both.csv", "--station", "bbbb")[0].reflector_height == 3).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,RH (%)\n2020-01-01,60\n", "line 1: no column is called 'reflector_height'"),
        ("year,doy,tmin\n2020,1,3\n", "line 1: no column is called 'reflector_height'"),
        ("date,reflector_height (yd)\n2020-01-01,2\n", "unknown unit 'yd'"),
        ("date,reflector_height\n2020-01-01,2\n2020-01-02,tall\n", "line 3"),
    ],
)
def test_a_table_without_usable_heights_is_refused_with_its_cause(cli, text, cause):
    Path("table.csv").write_text(text)
    ended = cli("snow", "table.csv", "--out", "x.csv")
    assert ended.status != 0 and "table.csv" in ended.err and cause in ended.err

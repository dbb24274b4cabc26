from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import published_p041, shared

from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import DROPPING, Flag, Verdict
from nmri.vegetation.settings import IndexSettings

DATES = np.arange("2010-01-01", "2012-01-01", dtype="datetime64[D]")
SEASONS = 0.3 - 0.03 * np.sin(np.pi * np.arange(DATES.size) / 365) ** 4
V1 = IndexSettings(algorithm="v1")


def index_of(mp1rms=SEASONS, settings=V1, **environment):
    return derive_index(History(DATES, mp1rms, Environment.of(DATES.size, **environment)), settings)


@pytest.mark.parametrize("months", [["--snow-months", "12,1,2"], []])
@pytest.mark.real_data
def test_p041_equals_the_published_index(cli, months):
    table = shared("products/p041_v1.csv")
    ended = cli(
        "index", table, "--out", "p.csv", "--algorithm", "v1", "--end", "2012-12-31", *months
    )
    assert ended.status == 0 and "max 0.2754 m" in ended.out
    ours = pd.read_csv("p.csv", index_col="date", parse_dates=True).dropna(subset="mp1rms")
    published = published_p041().nmri[ours.index]
    print((ours.nmri - published).abs().max(), (ours.nmri.isna() == published.isna()).mean())
    assert len(ours) == 2181
    assert (ours.nmri - published).abs().max() <= 0.004
    assert (ours.nmri.isna() == published.isna()).mean() >= 0.96
    assert (ours.nmri.isna() == ours.flag.notna()).all()


def test_each_rule_of_the_paper_drops_its_days():
    rain, coldest, mp1rms = np.zeros(DATES.size), np.full(DATES.size, 5.0), SEASONS.copy()
    rain[[100, 110, 120, 130, 140, 150]] = 4.9, 5, 10, 10.1, 2, 2.1
    coldest[[140, 150]] = -1
    mp1rms[[200, 210]] = 0.2, np.nan
    settings = IndexSettings(algorithm="v1", snow_months=(12,))
    flags = index_of(mp1rms, settings, precipitation=rain, temperature_min=coldest).days.flags
    dropped = {int(day): flags[day] for day in np.flatnonzero(flags[:334])}
    rainy = dict.fromkeys([110, 120, 130, 131], Flag.RAIN)
    assert dropped == rainy | {150: Flag.SNOWFALL, 200: Flag.OUTLIER, 210: Flag.NO_DATA}
    assert (flags[334:365] == Flag.SNOW_MONTH).all()


def test_the_index_of_a_known_wave():
    np.testing.assert_allclose(index_of().days.nmri, 1 - SEASONS / 0.3, atol=1e-4)


def test_unknown_weather_is_not_taken_for_dry():
    rain = np.where(np.arange(DATES.size) < 400, 0.0, np.nan)
    flags = index_of(precipitation=rain).days.flags
    np.testing.assert_array_equal(flags & Flag.RAIN_UNSCREENED > 0, np.isnan(rain))
    assert (flags & Flag.SNOW_UNSCREENED).all()


@pytest.mark.parametrize(
    ("mp1rms", "months", "reason"),
    [
        (SEASONS * np.nan, None, "no day has a usable mp1rms"),
        (np.where(np.arange(DATES.size) < 200, SEASONS, np.nan), None, "it spans 200 days"),
        (np.full(DATES.size, 0.3), None, "the same on every day"),
        (SEASONS, range(1, 13), "only 0 of 730 days are left"),
    ],
)
def test_no_index_comes_with_its_reason(mp1rms, months, reason):
    index = index_of(mp1rms, IndexSettings(algorithm="v1", snow_months=months))
    assert index.summary.verdict is Verdict.NO_INDEX and reason in index.summary.verdict_reason
    assert np.isnan(index.days.nmri).all() and (index.days.flags & DROPPING).all()


def test_the_command_warns_of_a_short_or_unscreened_table(cli):
    pd.DataFrame({"date": DATES, "mp1rms": SEASONS}).to_csv("meadow.csv", index=False)
    assert "not screened for rain" in cli("index", "meadow.csv", "--out", "o.csv").err
    ended = cli("index", "meadow.csv", "--out", "o.csv", "--start", "2011-10-01")
    assert ended.status == 0 and "has no index: the history is too short" in ended.out
    assert set(pd.read_csv("o.csv").flag) == {"no_index"}


def test_the_command_never_overwrites_its_input(cli):
    Path("t.csv").write_text("date,mp1rms\n2010-01-01,0.3\n")
    assert cli("index", "t.csv", "--out", "./t.csv").status == 1
    assert Path("t.csv").read_text() == "date,mp1rms\n2010-01-01,0.3\n"

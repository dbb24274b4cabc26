"""Clocks with missing days, mixed intervals, and arguments of the wrong kind."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nmri import NmriError, clocks
from nmri.clocks.series import Gap, find_gaps
from nmri.simulate.clocks import KINDS, rinex_clock, simulate_clock

DAY = 86_400.0


def test_no_prediction_starts_after_a_missing_day():
    time = np.arange(0, 6 * DAY, 900)
    bias = simulate_clock(time, KINDS["new rubidium"], np.random.default_rng(0)).bias
    bias[time // DAY == 3] = np.nan
    found = clocks.compare_predictions(time, bias, states=[7])
    assert [each.start / DAY for each in found] == [2, 5]


@pytest.mark.parametrize("steps", [(30, 300), (300, 30)])
def test_a_change_of_interval_is_no_gap_and_hides_none(steps):
    time = np.append(np.arange(0.0, DAY, steps[0]), np.arange(DAY, 2 * DAY, steps[1]))
    assert find_gaps(time, 0 * time) == []
    lost = [0, DAY / 2, 1.5 * DAY, time[-1]]
    bias = np.where(np.isin(time, lost), np.nan, 0)
    assert find_gaps(time, bias) == [Gap(start, 1) for start in lost]


@pytest.mark.parametrize("analysis", [clocks.fit_broadcast, clocks.fit_periodic])
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_are_not_taken_for_seconds(analysis, zone):
    with pytest.raises(NmriError, match="numbers of seconds"):
        analysis(pd.date_range("2020-01-01", periods=288, freq="5min", tz=zone), np.zeros(288))


def test_a_station_has_no_period():
    with pytest.raises(NmriError, match="a period is needed"):
        clocks.fit_periodic([0], [0], period=clocks.orbit_period("BRUX"))


def test_clocks_are_found_by_name_and_by_system(cli):
    time = 14_000 * DAY + np.arange(0, 3600, 300)
    Path("two.clk").write_text(rinex_clock(time, {"G01": 0 * time, "E11": 0 * time}))
    both = clocks.read_clocks("two.clk")
    assert list(both) == ["E11", "G01"] and "G02" not in both
    assert cli("clocks", "inspect", "two.clk", "--clocks", "Galileo").out.startswith("1 clock ")

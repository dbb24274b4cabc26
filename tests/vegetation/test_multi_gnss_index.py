"""The index from several systems, at SIMULATED stations whose truth is known."""

import numpy as np
import pytest
from support.stations import made_up
from support.systems import system

from nmri.core.systems import SystemBits
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings

DATES, TRUTH, MP1RMS = made_up(years=5, noise=0.01)
PEAK = 2 * 365 + 181


def index_with(settings=None, **systems):
    history = History(DATES, MP1RMS, Environment.of(DATES.size), systems=systems)
    return derive_index(history, IndexSettings(**settings or {}))


def step_at(index, day):
    """How much more than GPS's the index moves between the months around a day."""
    apart = index.multi_gnss.nmri_multi_gnss - index.days.nmri
    return abs(np.nanmean(apart[day : day + 30]) - np.nanmean(apart[day - 30 : day]))


@pytest.mark.parametrize("algorithm", ["v2", "v3"])
def test_four_systems_are_nearer_the_truth_than_gps_and_leave_nmri_alone(algorithm):
    settings = {"algorithm": algorithm}
    index = index_with(settings, **{letter: system(letter, TRUTH) for letter in "REC"})
    values, used = index.multi_gnss
    np.testing.assert_array_equal(index.days.nmri, index_with(settings).days.nmri)
    np.testing.assert_array_equal(np.isnan(values), np.isnan(index.days.nmri))
    assert np.nanstd(values - TRUTH) < 0.4 * np.nanstd(index.days.nmri - TRUTH)
    assert np.mean(used[~np.isnan(values)] == sum(SystemBits)) > 0.99
    assert not used[np.isnan(values)].any()


@pytest.mark.parametrize("letter", "RE")  # with 0.7 and 1.4 times GPS's amplitude
@pytest.mark.parametrize(
    "days",
    [slice(PEAK, None), slice(PEAK - 35, None), slice(PEAK), slice(PEAK - 40, PEAK + 30)],
    ids=["comes at the peak", "comes on the flank", "goes", "stays ten weeks"],
)
def test_a_system_that_comes_or_goes_makes_no_step(letter, days):
    index = index_with(**{letter: system(letter, TRUTH, days)})
    assert all(step_at(index, day) < 0.001 for day in (days.start, days.stop) if day)
    values, used = index.multi_gnss
    assert np.nanstd((values - TRUTH)[days]) < 0.007
    alone = used == SystemBits.GPS
    np.testing.assert_array_equal(values[alone], index.days.nmri[alone])
    assert np.mean(alone[days]) < 0.05


@pytest.mark.parametrize("is_told", [True, False])
def test_new_signals_make_no_step(is_told):
    galileo = system("E", TRUTH)
    galileo.mp1rms[PEAK:] *= 1.02 if is_told else 1.08
    galileo.signals[PEAK:] = is_told
    assert step_at(index_with(E=galileo), PEAK) < 0.001


@pytest.mark.parametrize("days", [1, 200])
def test_new_satellites_are_not_taken_for_plants(days):
    beidou, grown = system("C", TRUTH), np.interp(range(DATES.size), [PEAK, PEAK + days], [0, 1])
    beidou.mp1rms[:] *= 1 - 0.12 * grown
    beidou.n_obs[:] = 8000 + 16000 * grown
    assert np.nanstd(index_with(C=beidou).multi_gnss.nmri_multi_gnss - TRUTH) < 0.007


@pytest.mark.parametrize(("letter", "period"), [("R", 7.978), ("E", 9.973), ("C", 6.981)])
def test_the_period_of_a_systems_tracks_stays_out(letter, period):
    """It has an amplitude of 2.4% in the system's MP1rms."""
    error = index_with(**{letter: system(letter, TRUTH)}).multi_gnss.nmri_multi_gnss - TRUTH
    wave = np.exp(2j * np.pi * np.arange(DATES.size) / period)
    assert 2 * abs(np.nanmean(error * wave)) < 0.002


def test_a_wild_day_and_a_day_of_a_few_hours_are_left_out():
    galileo = system("E", TRUTH)
    galileo.mp1rms[400] *= 1.5
    galileo.n_obs[500] = 3000
    used = index_with(E=galileo).multi_gnss.multi_gnss_systems
    assert used[[400, 500]].tolist() == [SystemBits.GPS] * 2


def test_the_offset_is_added_once():
    plain, moved = (index_with({"offset": o}, E=system("E", TRUTH)).multi_gnss[0] for o in (0, 0.1))
    np.testing.assert_allclose(moved, plain + 0.1, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "galileo"),
    [
        ({}, system("E", TRUTH, slice(PEAK, PEAK + 10))),
        ({}, system("E", 0 * TRUTH)),
        ({"algorithm": "v1"}, system("E", TRUTH)),
        ({"azimuths": (90, 270)}, system("E", TRUTH)),
    ],
    ids=["too few days", "blind to plants", "v1", "a part of the sky"],
)
def test_there_is_none_without_a_second_system_to_use(settings, galileo):
    assert index_with(settings, E=galileo).multi_gnss is None

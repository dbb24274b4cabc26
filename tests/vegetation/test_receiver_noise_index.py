"""The receiver's noise in the index: taken out of it, and as a witness of the hardware.

All stations here are SIMULATED.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from support import swaps
from support.stations import made_up, starts

from nmri.vegetation.changes import Action, Cause, Change, Edit, Witness
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings

DATES, TRUTH, MULTIPATH = made_up()
DAY = np.arange(DATES.size)
SWAP, SWAP_DATE = 877, date(2012, 5, 27)  # on the steepest flank of a season
NOISE = 0.1 * np.random.default_rng(5).normal(1, 0.015, DAY.size)
JUMPING = NOISE * np.where(DAY < SWAP, 1, 1.25)


def index_with(noise, measured=None, settings=None, multipath=MULTIPATH, **more):
    """The index of a receiver with that `noise`, of which `measured` is known."""
    history = History(
        DATES,
        np.hypot(multipath, noise),
        Environment.of(DAY.size),
        receiver_noise=noise if measured is None else measured,
        **more,
    )
    return derive_index(history, IndexSettings(**settings or {}))


def peak(values, year):
    return np.nanmean(values[365 * year + 171 :][:21])


@pytest.mark.parametrize("algorithm", ["v2", "v3"])
def test_two_receivers_give_one_index_once_their_own_noise_is_out(algorithm):
    noise = NOISE * np.where(DAY < 730, 1, 3)
    logged = (Change(date(2012, 1, 1), Cause.RECEIVER, Witness.SITE_LOG),)
    index = index_with(noise, settings={"algorithm": algorithm}, changes=logged)
    assert [s.noise_used for s in index.segments] == pytest.approx([0.1, 0.3], rel=0.005)
    assert [s.n_noise_days for s in index.segments] == [s.n_days for s in index.segments]
    assert peak(index.days.nmri, 2) < 0.07
    for year in (1, 2):
        assert peak(index.days.nmri_noise_aware, year) == pytest.approx(0.105, abs=0.015)


def test_the_setting_wins_over_the_measured_noise():
    index = index_with(NOISE, settings={"receiver_noise_m": 0})
    np.testing.assert_allclose(index.days.nmri_noise_aware, index.days.nmri, atol=1e-12)
    assert (index.segments[0].noise_used, index.segments[0].n_noise_days) == (0, 0)


def test_a_few_measured_days_serve_their_own_segment_and_no_other():
    logged = (Change(date(2012, 1, 1), Cause.RECEIVER, Witness.SITE_LOG),)
    index = index_with(NOISE, np.where((DAY < 2) | (DAY > 1455), NOISE, np.nan), changes=logged)
    assert np.isnan(index.segments[0].noise_used)
    np.testing.assert_array_equal(
        np.isnan(index.days.nmri_noise_aware), np.isnan(index.days.nmri) | (DAY < 730)
    )


def test_a_noisy_receiver_gets_its_season_back_with_a_warning():
    index = index_with(np.full(DAY.size, 0.5))
    assert peak(index.days.nmri, 1) < 0.04
    assert peak(index.days.nmri_noise_aware, 1) == pytest.approx(0.105, abs=0.015)
    assert "magnified" in index.warnings[0] and "0.500 m is 86% of" in index.warnings[0]
    assert "is high" in index.segments[0].note


def test_noise_near_the_bare_level_gives_a_warning_and_no_values():
    index = index_with(np.full(DAY.size, 1.2))
    assert np.isnan(index.days.nmri_noise_aware).all() and np.isnan(index.segments[0].noise_used)
    assert "1.200 m is 97% of the bare level" in index.warnings[0]
    assert "too high" in index.segments[0].note


def test_a_setting_near_the_bare_level_is_obeyed_with_a_warning():
    index = index_with(NOISE, settings={"receiver_noise_m": 0.27})
    assert peak(index.days.nmri_noise_aware, 1) > 0.3 and "magnified" in index.warnings[0]


@pytest.mark.parametrize("algorithm", ["v1", "v2"])
def test_v1_and_v2_do_not_hear_the_noise(algorithm):
    heard, deaf = (
        index_with(JUMPING, own, {"algorithm": algorithm}) for own in (None, JUMPING * np.nan)
    )
    np.testing.assert_array_equal(heard.days.nmri, deaf.days.nmri)


def test_a_jump_in_the_noise_starts_a_segment_on_its_day():
    assert not starts(index_with(JUMPING, JUMPING * np.nan))
    _, later = index_with(JUMPING).segments
    assert (later.start, later.cause) == (SWAP_DATE, Cause.UNLOGGED_STEP)
    assert Witness.NOISE in later.witness
    before, after = map(float, later.note.split()[2:5:2])
    assert (before, after) == pytest.approx((0.1, 0.125), abs=0.002)


def steady_station(seed, scale=1.0, ground=1.0):
    """A station that scatters as BRUS does, where a fifth of the noise's variance is the ground's.

    The receiver multiplies all errors by `scale`, and plants the multipath by `ground`.
    """
    random, multipath = np.random.default_rng(seed), 0.3 * (1 - TRUTH) * ground
    mp1rms = np.hypot(multipath, 0.14) * scale * random.normal(1, 0.02, DAY.size)
    noise = np.hypot(0.23 * multipath, 0.14) * scale * random.normal(1, 0.005, DAY.size)
    history = History(DATES, mp1rms, Environment.of(DAY.size), receiver_noise=noise)
    return derive_index(history, IndexSettings())


def test_most_swaps_that_scale_all_errors_by_3_percent_are_found_at_a_steady_station():
    found = 0
    for seed, day in enumerate(range(200, 1300, 55)):
        index = steady_station(seed, np.where(day > DAY, 1, 1 + 0.03 * (-1) ** seed))
        found += [abs(s.start - DATES[day]).astype(int) <= 7 for s in index.segments[1:]] == [True]
    assert found >= 14  # of 20


def test_a_small_jump_in_the_noise_alone_is_none_if_mp1rms_speaks_against_it():
    noise = 0.1 * np.random.default_rng(6).normal(1, 0.005, DAY.size)
    assert not starts(index_with(noise, noise * np.where(DAY < 730, 1, 1.03)))


def test_a_sharp_bloom_out_of_season_is_no_swap_if_the_noise_holds():
    for seed in range(6):
        bloom = np.interp(DAY, [1366, 1378, 1400, 1500], [1, 0.8, 0.8, 1])
        assert not starts(steady_station(seed, ground=bloom))


@pytest.mark.parametrize("day", [730, 1380])
def test_a_new_antenna_is_found_although_the_noise_holds(day):
    index = index_with(NOISE, multipath=MULTIPATH * np.where(day > DAY, 1, 0.88))
    assert starts(index) == [str(DATES[day])]


@pytest.mark.parametrize("cause", [Cause.RECEIVER, Cause.FIRMWARE])
def test_the_noise_seconds_a_log_that_is_some_days_off(cause):
    logged = (Change(date(2012, 5, 30), cause, Witness.SITE_LOG, "as logged"),)
    _, later = index_with(JUMPING, changes=logged).segments
    assert later.cause == cause and Witness.SITE_LOG | Witness.NOISE in later.witness
    assert later.note.startswith("as logged; receiver noise 0.")


def test_the_operator_can_overrule_the_noise():
    cancelled = index_with(JUMPING, edits=(Edit(Action.CANCEL, SWAP_DATE, SWAP_DATE),))
    assert not starts(cancelled) and not cancelled.warnings
    assert not starts(index_with(JUMPING, settings={"find_steps": False}))


NO_SWAPS = {
    "the record starts": np.where(DAY < SWAP, np.nan, NOISE),
    "the record ends": np.where(DAY < SWAP, NOISE, np.nan),
    "a year of tables": np.where(abs(DAY - SWAP) < 180, np.nan, JUMPING),
    "three weeks of snow on the antenna": NOISE * np.where(abs(DAY - 740) < 11, 1.4, 1),
    "snow on it every winter": NOISE * np.where((DAY + 30) % 365 < 100, 1.3, 1),
    "a strong season": NOISE * (1 + 0.1 * np.sin(2 * np.pi * DAY / 365)),
    "a ramp": NOISE * np.interp(DAY, [800, 900], [1, 1.3]),
}


@pytest.mark.parametrize("case", NO_SWAPS)
def test_what_is_no_jump_in_the_noise(case):
    assert not starts(index_with(NOISE, NO_SWAPS[case]))


def test_a_new_sampling_interval_may_move_the_noise():
    told = (Change(SWAP_DATE, Cause.INTERVAL, Witness.DAILY_FILES),)
    assert not starts(index_with(NOISE, JUMPING, changes=told))


def test_mowing_is_no_swap_even_if_the_high_satellites_see_much_of_the_ground():
    mown = np.where((DAY > 800) & (DAY < 930), np.interp(DAY, [800, 900], [1, 0.7]), 1)
    index = index_with(NOISE, np.hypot(NOISE, 0.3 * MULTIPATH * mown), multipath=MULTIPATH * mown)
    assert not any(Witness.NOISE in segment.witness for segment in index.segments)


def test_a_drift_in_the_noise_helps_the_bare_level_to_follow_ageing():
    noise = NOISE * (1 + 0.4 * (DAY / DAY.size) ** 3)
    wet_years = MULTIPATH * np.interp(DAY, [0, 700, 1460], [0.99, 1.01, 0.99])
    true_bare = np.hypot(0.3, noise / NOISE * 0.1)
    heard, deaf = (index_with(noise, own, multipath=wet_years) for own in (None, noise * np.nan))
    errors = [np.std(np.log(index.days.mp1rms_bare / true_bare)) for index in (heard, deaf)]
    assert errors[0] < 0.7 * errors[1]
    assert "receiver noise drifts by +3" in heard.segments[0].note


def test_a_steady_noise_leaves_the_index_as_it_was():
    heard, deaf = (index_with(NOISE, own) for own in (None, NOISE * np.nan))
    np.testing.assert_array_equal(heard.days.nmri, deaf.days.nmri)
    assert not heard.segments[0].note


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    return swaps.Pool(tmp_path_factory.mktemp("pool"), 40)


def test_nine_in_ten_swaps_of_3_percent_are_found_in_simulated_rinex(pool):
    trials = [swaps.station(pool, seed, 0.03 * (-1) ** (seed // 6)) for seed in range(36)]
    found, false, _ = np.sum([swaps.outcome(*trial) for trial in trials], axis=0)
    by_mp1rms = sum(swaps.outcome(swaps.without_noise(own), day)[0] for own, day in trials)
    assert found >= 33 and false == 0 and by_mp1rms <= 4


def test_a_bloom_in_simulated_rinex_is_not_taken_for_a_swap(pool):
    histories = [swaps.station(pool, seed, bloom=True)[0] for seed in range(24)]
    assert sum(swaps.outcome(history)[1] for history in histories) == 0


def test_a_replay_hears_only_the_noise_of_its_own_days():
    history = History(DATES, MULTIPATH, Environment.of(DAY.size))
    early = replace(history, receiver_noise=JUMPING).during(slice(SWAP))
    assert not starts(derive_index(early, IndexSettings()))

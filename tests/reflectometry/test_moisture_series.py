"""Soil moisture from SIMULATED tracks, whose truth is known."""

import numpy as np
import pytest
from support.moisture import PER_DEGREE, Tracks, showers

from nmri import NmriError
from nmri.reflectometry import MoistureFlag, moisture_from_phase, soil_moisture
from nmri.reflectometry.moisture_result import CAUTIONS, L2Tracking

YEAR = showers(365)


def derived(tracks, **known):
    found = soil_moisture(tracks.dates, tracks.days(), **known)
    # Every day has either a value and an uncertainty, or a reason.
    assert (np.isnan(found.moisture) == (found.flags & ~CAUTIONS.value > 0)).all()
    assert (np.isnan(found.moisture) == np.isnan(found.uncertainty)).all()
    return found


def worst(found, truth, days=slice(None)):
    """The largest error of a mean of five days, which shows a step and hides the noise."""
    error = (found.moisture - truth)[days]
    return abs(np.convolve(error[~np.isnan(error)], np.ones(5) / 5, "valid")).max()


def days_with(found, flag):
    return np.flatnonzero(found.flags & flag).tolist()


def test_a_year_comes_back_although_the_tracks_phases_wrap():
    found = derived(Tracks(YEAR))
    assert not found.flags.any() and worst(found, YEAR) < 0.03
    assert np.polyfit(YEAR, found.moisture, 1)[0] == pytest.approx(1, abs=0.03)
    assert np.sort(found.moisture)[:36].mean() == pytest.approx(0.05, abs=1e-6)


def test_tracks_that_see_only_a_wet_season_make_no_step():
    truth = YEAR + 0.15 * (abs(np.arange(365) - 200) < 60)
    tracks = Tracks(truth, count=64)
    tracks.is_seen[:150, 32:] = tracks.is_seen[250:, 32:] = False
    tracks.is_seen[170:230, :32] = False
    found = derived(tracks)
    assert not found.flags.any() and worst(found, truth) < 0.03


@pytest.mark.parametrize("turn_of_azimuth", [0, 40])
def test_a_prn_that_passes_to_another_satellite_makes_no_step(turn_of_azimuth):
    tracks = Tracks(YEAR)
    tracks.phase[180:, :4] += 70
    tracks.amplitude[180:, :4] *= 1.6
    tracks.azimuth[180:, :4] += turn_of_azimuth
    found = derived(tracks)
    assert worst(found, YEAR) < 0.03 and found.tracks[200:].min() >= 30


def test_a_track_that_drifts_over_other_ground_hardly_counts():
    tracks, drift = Tracks(YEAR), np.linspace(0, 1, 365)
    tracks.azimuth[:, 0] += 40 * drift
    tracks.phase[:, 0] += 20 * drift
    assert worst(derived(tracks), YEAR) < 0.03


def test_days_that_share_no_track_with_earlier_ones_start_a_segment():
    tracks = Tracks(YEAR, count=64)
    tracks.is_seen[:180, 32:] = tracks.is_seen[180:, :32] = False
    found = derived(tracks)
    assert found.segment[[179, 180]].tolist() == [1, 2] and worst(found, YEAR) < 0.03


def test_a_day_needs_ten_tracks():
    tracks = Tracks(YEAR)
    tracks.is_seen[100, 9:] = tracks.is_seen[101, 10:] = False
    assert days_with(derived(tracks), MoistureFlag.FEW_TRACKS) == [100]


def test_a_slow_drift_is_levelled_out_with_no_step_at_the_new_year():
    truth = showers(4 * 365)
    tracks = Tracks(truth)
    tracks.phase += np.arange(truth.size)[:, None] / 365 * 2  # 0.03 m³/m³ a year
    found = derived(tracks)
    error = found.moisture - truth
    assert worst(found, truth) < 0.045 and abs(error[-365:].mean() - error[:365].mean()) < 0.015
    assert abs(error[731:751].mean() - error[711:731].mean()) < 0.01


def test_the_first_wet_days_of_a_new_year_are_not_taken_for_dry():
    truth = np.append(YEAR, np.full(12, 0.25))
    found = derived(Tracks(truth))
    assert found.moisture[365:].mean() == pytest.approx(0.25, abs=0.02) and not found.flags.any()


def test_a_year_that_was_measured_only_while_wet_takes_its_neighbours_level():
    truth = np.concatenate([YEAR, np.full(365, 0.25), YEAR])
    tracks = Tracks(truth)
    tracks.is_seen[400:700] = False
    assert worst(derived(tracks), truth) < 0.03


def test_a_few_weeks_are_provisional_and_a_few_days_have_no_value():
    found = derived(Tracks(YEAR), changes=["2019-12-01", "2019-12-25"])
    assert days_with(found, MoistureFlag.PROVISIONAL) == list(range(334, 358))
    assert days_with(found, MoistureFlag.SHORT_SEGMENT) == list(range(358, 365))
    assert found.uncertainty[334:358].min() >= 0.05 > np.median(found.uncertainty[:334])


def test_new_equipment_is_levelled_anew():
    tracks = Tracks(YEAR)
    tracks.phase[180:] += 170
    tracks.amplitude[180:] *= 0.6
    tracks.height[180:] += 0.3
    found = derived(tracks, changes=[tracks.dates[180]])
    assert not np.isnan(found.moisture).any() and worst(found, YEAR) < 0.03


def test_an_antenna_that_was_moved_without_a_log_gives_no_wrong_value():
    tracks = Tracks(YEAR)
    tracks.phase[350:] += 15
    tracks.height[350:] += 0.12
    assert days_with(derived(tracks), MoistureFlag.SURFACE_MOVED) == list(range(350, 365))


@pytest.mark.parametrize("depth", [0.025, 0.05])
@pytest.mark.parametrize("days", [range(20), range(25, 38), range(45, 60)])
def test_snow_too_thin_for_a_depth_neither_has_a_value_nor_sets_the_level(depth, days):
    tracks = Tracks(YEAR[:60])
    tracks.height[days] -= depth
    found = derived(tracks)
    assert days_with(found, MoistureFlag.SURFACE_MOVED) == list(days)
    assert np.isnan(found.moisture).sum() == len(days) and worst(found, YEAR[:60]) < 0.03


@pytest.mark.parametrize("lift", [-0.04, 0.04])
def test_an_antenna_that_was_moved_a_little_for_good_starts_a_segment(lift):
    truth = showers(2 * 365)
    tracks = Tracks(truth)
    tracks.height[400:] += lift
    found = derived(tracks)
    assert found.segment[[399, 400, -1]].tolist() == [1, 2, 2]
    assert not np.isnan(found.moisture).any() and worst(found, truth) < 0.03


def test_soil_that_moves_the_surface_as_in_the_forward_model_is_not_snow():
    truth = np.repeat([0.05, 0.35, 0.05, 0.35], 15)
    tracks, wet = Tracks(truth), truth > 0.1
    tracks.height[wet] += 0.016
    tracks.phase[wet] -= 12  # which the height has added
    tracks.amplitude[wet] *= 0.92
    assert not np.isnan(derived(tracks).moisture).any()


@pytest.mark.parametrize(("fall", "snowy"), [(18, 20), (5.5, 0)])
def test_a_series_may_begin_under_snow_which_is_no_crop_before_its_harvest(fall, snowy):
    is_covered, dates = np.arange(60) < 20, np.datetime64("2019-03-01") + np.arange(60)
    found = moisture_from_phase(dates, -fall * is_covered, 1 - 0.16 * is_covered)
    assert days_with(found, MoistureFlag.SNOW) == list(range(snowy))


def test_days_whose_level_would_make_most_others_impossible_have_no_value():
    dates = np.datetime64("2019-01-01") + np.arange(365)
    found = moisture_from_phase(dates, YEAR / PER_DEGREE - 45 * (np.arange(365) > 300), 1.0)
    assert (found.flags == MoistureFlag.OUT_OF_RANGE).all()


def test_the_correction_for_plants_adds_to_the_uncertainty():
    dates = np.datetime64("2019-01-01") + np.arange(365)
    left = np.interp(np.arange(365), [100, 160, 240, 300], [1, 0.7, 0.7, 1])
    found = moisture_from_phase(dates, -0.5025 * (1 - left) / PER_DEGREE, left)
    assert found.uncertainty[200] > 0.075 > 2 * found.uncertainty[0]
    assert days_with(found, MoistureFlag.UNDER_PLANTS)[0] == pytest.approx(120, abs=1)
    assert not np.isnan(found.moisture[200]) and not found.flags[350] & MoistureFlag.UNDER_PLANTS


def test_a_spell_without_l2c_starts_a_segment_and_a_blip_does_not():
    tracks = Tracks(YEAR)
    tracks.tracking[50:52] = tracks.tracking[150:160] = L2Tracking.NO_L2C
    tracks.phase[160:] += 20
    found = derived(tracks)
    assert days_with(found, MoistureFlag.NO_L2C) == [50, 51, *range(150, 160)]
    assert found.segment[[0, 149, 150, 160]].tolist() == [1, 1, 2, 3] and worst(found, YEAR) < 0.03


@pytest.mark.parametrize("weak", [slice(0, 180), slice(180, 365)])
def test_where_files_do_not_tell_the_side_with_half_the_amplitude_is_semi_codeless(weak):
    tracks = Tracks(YEAR)
    tracks.tracking[:] = L2Tracking.ASSUMED_CIVIL
    tracks.amplitude[weak] /= 2
    tracks.phase[weak] += 15
    found = derived(tracks, l1_amplitude=10)
    assert days_with(found, MoistureFlag.NO_L2C) == list(range(365)[weak])
    assert found.segment[[179, 180]].tolist() == [1, 2] and worst(found, YEAR) < 0.03


@pytest.mark.parametrize("days", [[100, 101], [364], [363, 364], list(range(360, 365))])
def test_a_few_days_of_twice_the_amplitude_cost_those_days_alone(days):
    tracks = Tracks(YEAR)
    tracks.tracking[:] = L2Tracking.ASSUMED_CIVIL
    tracks.amplitude[days] *= 2
    assert np.flatnonzero(np.isnan(derived(tracks).moisture)).tolist() == days


def test_a_dense_crop_gives_no_value_and_its_harvest_no_segment():
    left = np.interp(np.arange(365), [100, 200, 250, 251], [1, 0.4, 0.4, 1])
    tracks = Tracks(YEAR)
    tracks.amplitude *= left[:, None]
    tracks.phase -= (0.5025 * (1 - left) / PER_DEGREE)[:, None]  # as the published rule has it
    found = derived(tracks, l1_amplitude=10 * left)
    dense = days_with(found, MoistureFlag.DENSE_VEGETATION)
    assert dense[0] == pytest.approx(158, abs=5) and np.isnan(found.moisture[165:251]).all()
    assert found.segment.max() == 1 and worst(found, YEAR) < 0.05


def test_days_given_as_snowy_or_frozen_do_not_set_the_dry_level():
    tracks, day = Tracks(YEAR), np.arange(365)
    tracks.phase[:80] -= 8
    found = derived(tracks, snow=day < 40, frozen=(day >= 40) & (day < 80))
    assert found.flags[[0, 79]].tolist() == [MoistureFlag.SNOW, MoistureFlag.FROZEN]
    assert worst(found, YEAR) < 0.03


def test_values_that_no_soil_has_are_left_out():
    tracks = Tracks(YEAR)
    tracks.phase[50] += 40
    tracks.phase[90] -= 15
    assert days_with(derived(tracks), MoistureFlag.OUT_OF_RANGE) == [50, 90]


@pytest.mark.parametrize("height", [0.7, 4.0])
def test_an_antenna_outside_the_methods_heights_is_refused(height):
    found = derived(Tracks(YEAR[:20], height=height))
    assert (found.flags == MoistureFlag.ANTENNA_HEIGHT).all()


def test_tracks_may_differ_in_height_by_a_decimetre_or_two():
    tracks = Tracks(YEAR[:60])
    tracks.height += 0.11 * np.sin(np.radians(tracks.azimuth + 25))
    found = derived(tracks)
    assert not np.isnan(found.moisture).any() and worst(found, YEAR[:60]) < 0.03


def test_uneven_ground_is_refused():
    tracks = Tracks(YEAR[:20])
    tracks.height += 0.25 * np.sin(np.radians(tracks.azimuth + 25))
    assert (derived(tracks).flags == MoistureFlag.NOT_FLAT).all()


def test_dates_may_have_gaps_and_the_residual_sets_the_level():
    dates = np.datetime64("2019-01-01") + np.arange(0, 365, 2)
    found = moisture_from_phase(dates, YEAR[::2] / PER_DEGREE + 175, 1.0, residual=0.1)
    np.testing.assert_allclose(found.moisture, YEAR[::2] + 0.05, atol=1e-3)


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"dates": ["2020-01-02", "2020-01-01"]}, "have to rise"),
        ({"dates": ["soon", "later"]}, "not dates"),
        ({"phase": [1, 2, 3]}, "`phase` needs one number for each date"),
        ({"amplitude": [12, 11]}, "an amplitude is 12"),
        ({"residual": 5}, "the residual moisture is 5"),
    ],
)
def test_bad_arguments_are_named(changed, words):
    good = {"dates": ["2020-01-01", "2020-01-02"], "phase": [1, 2], "amplitude": 1}
    with pytest.raises(NmriError, match=words):
        moisture_from_phase(**good | changed)

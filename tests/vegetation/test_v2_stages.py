"""Each stage of v2 on inputs whose answer is plain by hand."""

from datetime import date

import numpy as np
import pytest
from support.stations import index_of, made_up, starts

from nmri.multipath.sectors import within_azimuths
from nmri.vegetation.assessment import ndvi_agreement
from nmri.vegetation.changes import Action, Cause, Change, Edit, Witness
from nmri.vegetation.history import Environment
from nmri.vegetation.normalisation import has_baseline, normalise_with_noise, trend
from nmri.vegetation.rain import combined_precipitation, rain_limit, rain_marks
from nmri.vegetation.result import Flag, Reference, SnowEvidence, Verdict
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.snow import covered, fallen_snow

NAN = np.nan
DATES, TRUTH, MP1RMS = made_up()
DRY = np.zeros(DATES.size)
BARE = {"precipitation": DRY, "snow_cover": DRY}


@pytest.fixture(autouse=True, params=["v2", "v3"])
def algorithm(request, monkeypatch):
    """v3 has to pass all that v2 does."""
    monkeypatch.setattr("support.stations.ALGORITHM", request.param)
    return request.param


def day(text):
    return int((np.datetime64(text) - DATES[0]).astype(int))


def stepped(text, ratio):
    return MP1RMS * np.where(np.arange(DATES.size) >= day(text), ratio, 1)


def days_with(index, flag):
    return np.flatnonzero(index.days.flags & flag).tolist()


def test_a_cloudy_day_is_snow_unless_both_neighbours_are_free():
    snowy, known = covered(np.array([NAN, 0, NAN, NAN, 0, NAN, 0.01, NAN, 0, NAN]), max_gap=2)
    assert np.flatnonzero(snowy).tolist() == [5, 6, 7]
    assert np.flatnonzero(~known).tolist() == [0, 9]


def test_a_long_gap_in_snow_cover_is_unknown_except_in_a_polar_night():
    gap = [NAN] * 60
    snowy, known = covered(np.array([0, *gap, 1, *gap, 1]), max_gap=16)
    assert not known[1:61].any() and snowy[61:].all()


def test_freezing_precipitation_lies_until_it_has_melted():
    precipitation, warmth = np.zeros(12), np.array([5, 5, -3, -3, -3, 4, 4, 4, 4, 4, 9, 9.0])
    precipitation[[0, 2]] = 20, 10  # rain, then snow that needs 2.5 days at 4 °C
    assert np.flatnonzero(fallen_snow(precipitation, warmth)).tolist() == [2, 3, 4, 5, 6, 7]


def test_without_snow_cover_other_evidence_is_used_and_recorded():
    depth = np.full(DATES.size, NAN)
    depth[[10, 11]] = 0.2, 0.03  # GPS reads a few centimetres on bare ground
    index = index_of(DATES, MP1RMS, snow_depth=depth)
    assert days_with(index, Flag.SNOW) == [10]
    assert index.days.snow_evidence[9:12].tolist() == [0, SnowEvidence.DEPTH, SnowEvidence.DEPTH]
    assert (index.days.flags[9:12] & Flag.SNOW_UNSCREENED > 0).tolist() == [True, False, False]
    assert (index.days.flags & Flag.NO_SNOW_COVER).all()


@pytest.mark.parametrize(
    ("mm", "marked"), [(1.9, []), (2, [5]), (6, [5, 6]), (10, [5, 6, 7]), (15, [4, 5, 6, 7, 8, 9])]
)
def test_the_four_levels_of_rain(mm, marked):
    rain = np.where(np.arange(12) == 5, mm, 0.0)
    assert np.flatnonzero(rain_marks(rain, IndexSettings())).tolist() == marked


def test_the_rain_limit_falls_from_three_to_one_and_unknown_is_not_dry():
    limits = [rain_limit(np.full(30, mm), IndexSettings())[15] for mm in (0.0, NAN, 5.0)]
    assert limits == [3, 2, 1]


def test_the_gauge_counts_unless_it_is_implausible():
    model, gauge = np.zeros(400), np.zeros(400)
    model[[10, 20]], gauge[[10, 20, 30]], gauge[200:] = (3, 9), (7, 1, 150), 4
    rain = combined_precipitation(
        Environment.of(400, precipitation=model, station_precipitation=gauge)
    )
    assert rain[[10, 20, 30]].tolist() == [7, 9, 0] and not rain[200:].any()


def test_low_days_are_put_down_to_their_cause_and_a_rainy_day_may_stay():
    _, _, mp1rms = made_up(noise=0)
    mp1rms *= 1 + 0.004 * (-1) ** np.arange(DATES.size)  # a noise that never makes an outlier
    rain, cover = DRY.copy(), DRY.copy()
    rain[[100, 101, 102, 103, 104, 600]], cover[400:420] = 5, 1
    mp1rms[[103, 421, 800, 900]] *= 0.99, 0.99, 1.1, 0.9
    mp1rms[1001] *= 0.994  # as low, in a dry spell
    index = index_of(DATES, mp1rms, precipitation=rain, snow_cover=cover)
    assert 103 in days_with(index, Flag.RAIN) and 421 in days_with(index, Flag.MELT)
    assert days_with(index, Flag.SPIKE) == [800, 900]
    assert not np.isnan(index.days.nmri[[600, 1001]]).any()


def test_late_weather_is_said_to_be_missing_and_a_later_run_settles_it():
    mp1rms, rain = MP1RMS.copy(), DRY.copy()
    mp1rms[-8], rain[-10:-5] = 0.3 * 0.991, 8
    late = np.arange(DATES.size) >= DATES.size - 20
    early = index_of(
        DATES, mp1rms, precipitation=np.where(late, NAN, rain), snow_cover=np.where(late, NAN, 0)
    )
    for flag in (Flag.RAIN_UNSCREENED, Flag.SNOW_UNSCREENED):
        assert days_with(early, flag) == np.flatnonzero(late).tolist()
    settled = index_of(DATES, mp1rms, precipitation=rain, snow_cover=DRY)
    assert not days_with(settled, Flag.RAIN_UNSCREENED | Flag.SNOW_UNSCREENED)
    assert settled.days.flags[-8] == Flag.RAIN


def test_hardware_always_divides_and_firmware_only_with_a_jump():
    def boundaries(cause, ratio, when="2012-02-10"):
        change = Change(date.fromisoformat(when), cause, Witness.SITE_LOG)
        return index_of(DATES, stepped(when, ratio), changes=(change,), **BARE)

    assert starts(boundaries(Cause.CABLE, 1)) == ["2012-02-10"]
    assert starts(boundaries(Cause.FIRMWARE, 1)) == []
    assert starts(boundaries(Cause.FIRMWARE, 1, "2012-05-25")) == []  # the steepest green-up
    segment = boundaries(Cause.FIRMWARE, 1.1).segments[1]
    assert (str(segment.start), segment.cause) == ("2012-02-10", Cause.FIRMWARE)
    assert segment.step == pytest.approx(0.03, abs=0.0015)


def test_mowing_green_up_and_outages_are_no_steps():
    mp1rms = MP1RMS.copy()
    mp1rms[day("2011-07-01") : day("2011-11-01")] /= (
        1 - TRUTH[day("2011-07-01") : day("2011-11-01")]
    )
    mp1rms[day("2012-04-01") : day("2012-07-01")] = NAN
    assert starts(index_of(DATES, mp1rms, **BARE)) == []


def test_one_lush_year_in_a_desert_is_no_pair_of_steps():
    dates, nmri, mp1rms = made_up(years=8, noise=0.008)
    lush = np.where(np.arange(dates.size) // 365 == 4, 2.5, 0.3)
    index = index_of(dates, mp1rms / (1 - nmri) * (1 - lush * nmri))
    assert starts(index) == [] and np.nanmax(index.days.inmri) == pytest.approx(0.25, abs=0.02)


def test_days_after_a_fresh_step_wait_until_it_is_confirmed():
    step, mp1rms = day("2013-11-01"), stepped("2013-11-01", 0.8)
    for nights in range(1, 12):
        days = index_of(DATES[: step + nights], mp1rms[: step + nights]).days
        assert days.flags[-1] & (Flag.UNCONFIRMED_STEP if nights < 7 else Flag.PROVISIONAL)
        assert not (abs(days.nmri[step:]) > 0.02).any()


@pytest.mark.parametrize("logged", [5, 9, 14])
def test_a_log_that_is_some_days_off_leaves_no_wrong_value(logged):
    change = Change(date(2012, 2, logged), Cause.RECEIVER, Witness.SITE_LOG)
    index = index_of(DATES, stepped("2012-02-10", 0.8), changes=(change,), **BARE)
    assert np.nanmax(abs(index.days.nmri - TRUTH)) < 0.02


def test_a_summer_before_a_long_outage_is_not_taken_for_a_whole_year():
    mp1rms = MP1RMS.copy()
    mp1rms[day("2012-08-10") : day("2013-07-01")] = NAN
    swaps = tuple(
        Change(d, Cause.RECEIVER, Witness.SITE_LOG) for d in (date(2012, 5, 20), date(2013, 7, 1))
    )
    index, summer = (
        index_of(DATES, mp1rms, changes=swaps, **BARE),
        slice(day("2012-05-20"), day("2012-08-10")),
    )
    assert np.nanmean(index.days.nmri[summer] - TRUTH[summer]) == pytest.approx(0, abs=0.008)


def test_snow_may_lie_after_a_winter_gap_in_the_weather():
    warmth = 5 - 15 * np.cos(2 * np.pi * np.arange(DATES.size) / 365.25)
    gap = slice(day("2010-11-01"), day("2011-01-01"))
    rain = DRY.copy()
    rain[gap] = warmth[gap] = NAN
    unscreened = days_with(
        index_of(DATES, MP1RMS, precipitation=rain, temperature_mean=warmth), Flag.SNOW_UNSCREENED
    )
    assert unscreened[0] == gap.start and day("2011-03-15") < unscreened[-1] < day("2011-05-15")


def test_a_lone_gauge_that_never_sees_rain_screens_nothing():
    assert (
        index_of(DATES, MP1RMS, station_precipitation=DRY).days.flags & Flag.RAIN_UNSCREENED
    ).all()


def test_cancel_takes_the_nearest_change_only_and_an_idle_edit_is_reported():
    changes = (
        Change(date(2012, 2, 5), Cause.ANTENNA, Witness.SITE_LOG),
        Change(date(2012, 2, 10), Cause.RECEIVER, Witness.SITE_LOG),
    )
    edits = tuple(Edit(Action.CANCEL, d, d) for d in (date(2012, 2, 4), date(2011, 1, 1)))
    index = index_of(DATES, stepped("2012-02-10", 1.2), changes=changes, edits=edits, **BARE)
    assert starts(index) == ["2012-02-10"]
    assert index.warnings == ["the edit 'cancel 2011-01-01' finds nothing to act on"]


def test_a_step_inside_an_outage_is_found():
    mp1rms = stepped("2011-12-01", 0.9)
    mp1rms[day("2011-10-15") : day("2012-02-01")] = NAN
    assert starts(index_of(DATES, mp1rms, **BARE)) == ["2012-02-01"]


def test_the_operator_adds_cancels_and_excludes():
    mp1rms = stepped("2012-02-10", 1.1)
    assert starts(index_of(DATES, mp1rms, **BARE)) == ["2012-02-10"]
    edits = (
        Edit(Action.CANCEL, date(2012, 2, 12), date(2012, 2, 12)),
        Edit(Action.ADD, date(2010, 11, 1), date(2010, 11, 1), "new cable"),
        Edit(Action.EXCLUDE, date(2010, 1, 3), date(2010, 1, 5)),
    )
    index = index_of(DATES, mp1rms, edits=edits, **BARE)
    assert starts(index) == ["2010-11-01"] and index.segments[1].note == "new cable"
    assert days_with(index, Flag.EXCLUDED) == [2, 3, 4] and np.isnan(index.days.nmri[2:5]).all()


def test_a_baseline_needs_bare_days_before_april_or_in_the_shifted_season():
    snowed_in = np.where(DATES.astype("datetime64[M]").astype(int) % 12 < 3, NAN, MP1RMS)
    assert has_baseline(MP1RMS, DATES, southern=False)
    assert not has_baseline(snowed_in, DATES, southern=False)
    assert has_baseline(np.roll(MP1RMS, 183), DATES, southern=True)
    assert not has_baseline(np.roll(snowed_in, 183), DATES, southern=True)
    assert has_baseline(np.roll(MP1RMS, -130), DATES, southern=False)  # green in February
    assert has_baseline(np.roll(MP1RMS, 50), DATES, southern=True)  # green in August


def test_the_bare_half_gives_the_drift_however_the_seasons_grow():
    days = np.arange(DATES.size, dtype=float)
    mp1rms = 0.3 * (1 - TRUTH * (0.5 + days / days[-1])) + 2e-6 * days
    assert trend(days, mp1rms, baseline=True) == pytest.approx(2e-6, abs=1e-6)
    assert trend(days, mp1rms, baseline=False) == pytest.approx(np.polyfit(days, mp1rms, 1)[0])
    assert trend(days, mp1rms, baseline=False) < 0


@pytest.mark.parametrize("algorithm", ["v2"], indirect=True)
def test_max_and_vegetation_flag_with_and_without_a_baseline():
    index = index_of(DATES, MP1RMS, **BARE)
    assert index.segments[0].reference is Reference.LARGEST_25_PERCENT
    assert index.segments[0].mp1rms_max == pytest.approx(np.sort(MP1RMS)[-365:].mean(), rel=1e-3)
    green = TRUTH[days_with(index, Flag.VEGETATED)]
    assert green.min() > 0.06 and green.size == pytest.approx(np.sum(TRUTH > 0.071), rel=0.1)

    winters = (DATES.astype("datetime64[M]").astype(int) % 12 < 3).astype(float)
    index = index_of(DATES, MP1RMS, precipitation=DRY, snow_cover=winters)
    assert index.segments[0].reference is Reference.LARGEST_5_PERCENT
    assert len(days_with(index, Flag.VEGETATED)) == pytest.approx(
        0.05 * index.segments[0].n_days, abs=2
    )


def test_a_short_segment_in_summer_is_provisional_and_still_right():
    mp1rms = stepped("2013-06-01", 1.2)
    mp1rms[day("2013-08-01") :] = NAN
    swap = Change(date(2013, 6, 1), Cause.RECEIVER, Witness.SITE_LOG)
    index, last = (
        index_of(DATES, mp1rms, changes=(swap,), **BARE),
        slice(day("2013-06-01"), day("2013-08-01")),
    )
    assert min(days_with(index, Flag.PROVISIONAL)) == last.start
    assert np.nanmean(index.days.nmri[last] - TRUTH[last]) == pytest.approx(0, abs=0.008)
    uncertainty = index.days.nmri_uncertainty
    assert np.nanmin(uncertainty[last]) > 2 * np.nanmedian(uncertainty[: last.start])


def test_inmri_crosses_dropped_days_and_short_outages_only():
    mp1rms, cover = MP1RMS.copy(), DRY.copy()
    mp1rms[150:160], mp1rms[500:530], cover[700:790] = NAN, NAN, 1
    inmri = index_of(DATES, mp1rms, precipitation=DRY, snow_cover=cover).days.inmri
    assert np.flatnonzero(np.isnan(inmri)).tolist() == list(range(500, 530))
    assert np.nanmax(abs(inmri - TRUTH)) < 0.012


def test_tnmri_removes_a_known_temperature_slope():
    warmth = 12 - 12 * np.cos(2 * np.pi * np.arange(DATES.size) / 365.25)
    warmth += np.random.default_rng(1).normal(0, 3, DATES.size)
    index = index_of(DATES, MP1RMS + 0.002 * warmth, temperature_mean=warmth, **BARE)
    assert index.segments[0].temperature_slope == pytest.approx(0.002, rel=0.05)
    assert np.corrcoef(np.nan_to_num(index.days.tnmri), TRUTH)[0, 1] > 0.97
    assert (
        index.summary.verdict is Verdict.SUSPECT and "temperature" in index.summary.verdict_reason
    )


def test_equation_6_23_and_the_offset():
    values = normalise_with_noise(np.array([0.5, 0.3, 0.2, np.hypot(0.3, 0.2)]), 0.5, noise=0.3)
    np.testing.assert_allclose(values, [0, 1, NAN, 0.5])
    plain = index_of(DATES, MP1RMS, **BARE).days
    moved = index_of(DATES, MP1RMS, {"offset": 0.1, "receiver_noise_m": 0}, **BARE).days
    assert np.isnan(plain.nmri_noise_aware).all()
    np.testing.assert_allclose([moved.nmri, moved.nmri_noise_aware], [plain.nmri + 0.1] * 2)


@pytest.mark.parametrize("shift", [0, 170])
def test_the_seasons_of_a_bell(shift):
    """It is a quarter of its height 1.665 σ from its peak. Shifted, it crosses the new year."""
    seasons = index_of(DATES, np.roll(MP1RMS, shift), **BARE).seasons
    season = next(season for season in seasons if season.year == 2011)
    peak = np.datetime64("2011-07-01") + shift
    found = np.array([season.season_start, season.season_peak, season.season_end]) - peak
    np.testing.assert_allclose(found.astype(float), [-58, 0, 58], atol=5)
    assert season.season_amplitude == pytest.approx(0.1, abs=0.005)
    assert [s.year for s in seasons] == [2010, 2011, 2012, 2013][: 3 if shift else 4]


def test_a_drought_year_is_an_anomaly_and_an_unfinished_season_has_no_end():
    mp1rms = MP1RMS.copy()
    mp1rms[365:730] *= (1 - TRUTH[365:730] / 2) / (1 - TRUTH[365:730])
    mp1rms[day("2013-08-10") :] = NAN
    seasons = index_of(DATES, mp1rms, **BARE).seasons
    assert seasons[1].amplitude_anomaly == pytest.approx(-0.0375, abs=0.005)
    assert np.isnat(seasons[3].season_end) and not np.isnat(seasons[3].season_start)


def test_a_known_lag_behind_ndvi_with_snow_left_out():
    ndvi = np.where(np.arange(DATES.size) % 16 == 0, 0.2 + 3 * np.roll(TRUTH, -18), NAN)
    ndvi[[176, 544]] = 0.02
    agreement = ndvi_agreement(TRUTH, ndvi)
    assert (
        agreement.best_lag == 18
        and agreement.best_correlation > 0.999 > 0.95 > agreement.correlation
    )


def test_verdicts_give_their_grounds():
    flat = 0.3 * np.random.default_rng(0).normal(1, 0.01, DATES.size)
    for index, verdict, ground in [
        (index_of(DATES, MP1RMS, **BARE), Verdict.GOOD, "times a day's noise"),
        (index_of(DATES, MP1RMS), Verdict.CAUTION, "100% were not screened for rain"),
        (index_of(DATES[:400], MP1RMS[:400], **BARE), Verdict.CAUTION, "provisional"),
        (index_of(DATES, flat, **BARE), Verdict.SUSPECT, "hardly exceed a day's noise"),
        (index_of(DATES, MP1RMS, ndvi=0.6 - 3 * TRUTH, **BARE), Verdict.SUSPECT, "NDVI"),
    ]:
        assert index.summary.verdict is verdict and ground in index.summary.verdict_reason


def test_a_range_of_azimuths_may_cross_north():
    rms, counts = np.arange(12.0), np.array([3000, *[1000] * 10, 0])
    rms[11] = NAN
    assert within_azimuths(rms, counts, 90, 150) == 3.5
    assert within_azimuths(rms, counts, 300, 30) == 2.5
    assert within_azimuths(rms, counts, 0, 360) == pytest.approx(55 / 13)
    assert np.isnan(within_azimuths(rms, counts, 330, 360))

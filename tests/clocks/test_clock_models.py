"""One clock: broadcast models, periodic terms, the filter and the deviations."""

import numpy as np
import pytest
from scipy.integrate import quad_vec

from nmri import NmriError, clocks
from nmri.clocks.kalman import process_noise
from nmri.clocks.noise import _bands, _spread
from nmri.clocks.series import Bins
from nmri.simulate.clocks import KINDS, simulate_clock

DAY, PERIOD = 86400.0, 11.982 * 3600


def close(expected, rel):
    """pytest's usual absolute tolerance is a picosecond, or more than a whole deviation."""
    return pytest.approx(expected, rel=rel, abs=0)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def waves(time, amplitudes=(3e-9, 1e-9), phases=(0.4, -2.0)):
    return np.sin(np.outer(time, [2, 4]) * np.pi / PERIOD + phases) @ amplitudes


def scores(terms, amplitudes, phases):
    """Errors in units of the stated σ."""
    return [
        (
            (term.amplitude - amplitude) / term.amplitude_sigma,
            np.angle(np.exp(1j * (term.phase - phase))) / term.phase_sigma,
        )
        for term, amplitude, phase in zip(terms, amplitudes, phases, strict=True)
    ]


def test_lines_through_a_parabola_leave_its_closed_form():
    time = np.arange(0, DAY + 1, 30)  # the last epoch is alone in its interval
    bias = 1e-3 + 1e-11 * time + 1e-17 * time**2
    fit = clocks.fit_broadcast(time, bias, "linear-2h")
    assert fit.rms == close(1e-17 * 7200**2 / np.sqrt(180), 1e-4)
    assert (fit.parameters_per_day, fit.time.size) == (24, 2880)
    assert clocks.fit_broadcast(time, bias, "quadratic-2h").rms < 1e-17


def test_each_periodic_term_takes_out_its_own_wave():
    time = np.arange(0, DAY, 300)
    bias = np.where(time % 3900, waves(time), np.nan)
    assert clocks.fit_broadcast(time, bias, "linear+2p-6h").rms < 1e-20
    once = clocks.fit_broadcast(time, bias, "linear+1p-24h")
    assert (once.rms, once.parameters_per_day) == (close(1e-9 / np.sqrt(2), 0.03), 4)
    assert np.isnan(clocks.fit_broadcast(time[:2], [0, 1e-9]).rms)


@pytest.mark.parametrize(
    ("name", "hours"),
    [("G07", 11.982), ("R01", 11.28), ("E11", 14.10), ("E14", 12.96), ("C06", 24)],
)
def test_each_system_has_its_own_period(name, hours):
    assert clocks.orbit_period(name) / 3600 == pytest.approx(hours, abs=0.01)


def test_the_simulation_of_appendix_b():
    time = np.arange(0, 2 * DAY, 30)
    signal = 10e-9 - 1e-14 * time + 1e-20 * time**2 + waves(time)
    bias = signal + np.random.default_rng(0).normal(0, 2.5e-10, time.size)
    fit = clocks.fit_periodic(time, bias)
    assert fit.rms == close(2.5e-10, 0.02)
    assert np.abs(scores(fit.terms, (3e-9, 1e-9), (0.4, -2.0))).max() < 3
    assert fit.quadratic == close((10e-9, -1e-14, 2e-20), 0.15)
    assert rms(fit.at(time) - signal) < 2e-11
    # Under white noise, the textbook's σ is the right one.
    assert fit.terms[1].amplitude_sigma == close(2.5e-10 * np.sqrt(2 / time.size), 0.2)


def test_ordinary_least_squares_are_those_of_equation_3_3():
    time = np.arange(0, DAY, 300)
    bias = simulate_clock(time, KINDS["caesium"], np.random.default_rng(0)).bias
    angle, days = 2 * np.pi * time / PERIOD, time / DAY
    columns = [np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]
    x = np.linalg.lstsq(np.column_stack([*columns, days**0, days, days**2 / 2]), bias)[0]
    found = [t.amplitude * np.exp(1j * t.phase) for t in clocks.fit_periodic(time, bias).terms]
    assert found == close([x[0] + 1j * x[1], x[2] + 1j * x[3]], 1e-6)


def shaped_noise(count, exponent, random):
    """Phase with a spectrum of f^exponent, by a Fourier transform and not by the simulator."""
    frequency = np.fft.rfftfreq(16 * count)[1:]
    spectrum = random.normal(size=(frequency.size, 2)) @ [1, 1j] * frequency ** (exponent / 2)
    phase = np.fft.irfft([0, *spectrum])[:count]
    return phase / np.std(np.diff(phase[:: count // 8], 2)) * 3e-10


@pytest.mark.parametrize("exponent", [-2, -3, -4], ids=["white", "flicker", "random walk"])
def test_least_squares_state_their_errors_under_coloured_frequency_noise(exponent):
    random = np.random.default_rng(0)
    time = np.arange(0, DAY, 600)
    found, naive = {False: [], True: []}, []
    for _ in range(16):
        phases = random.uniform(-3, 3, 2)
        bias = waves(time, phases=phases) + shaped_noise(time.size, exponent, random)
        bias += random.normal(0, 5e-12, time.size)
        bias[random.random(time.size) < 0.05] = bias[50:58] = np.nan
        for weighted, own in found.items():
            fit = clocks.fit_periodic(time, bias, weighted=weighted)
            own += scores(fit.terms, (3e-9, 1e-9), phases)
        naive.append((fit.terms[0].amplitude - 3e-9) / (fit.rms * np.sqrt(2 / time.size)))
    assert 0.65 < rms(found[False]) < 1.35 and 0.65 < rms(found[True]) < 1.35
    assert rms(naive) > 3


def test_the_banded_covariance_is_that_of_the_dense_matrices():
    time = np.sort(np.random.default_rng(0).choice(3000, 25, replace=False)).astype(float)
    bins = Bins.of(time)
    steps = np.diff(bins.mean(time))
    changes = np.diff(np.diff(bins.mean(np.eye(25)), axis=0) / steps[:, None], axis=0)
    low, high = np.minimum.outer(time, time), np.maximum.outer(time, time)
    bands = _bands(steps, 1 / bins.counts, _spread(time, bins))
    # White noise, Brownian motion, and its integral.
    for noise, dense in enumerate([np.eye(25), low, low**2 * (3 * high - low) / 6]):
        expected = changes @ dense @ changes.T
        for lag in range(3):
            found = bands[lag, : len(expected) - lag, noise]
            np.testing.assert_allclose(found, expected.diagonal(lag), atol=2e-3 * expected.max())


def test_process_noise_is_the_integral_of_appendix_d():
    def integrand(t):
        transition = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
        return transition @ np.diag([2, 3, 5]) @ transition.T

    noise = clocks.Noise(white_phase=1, s0=2, s2=3, s4=5)
    np.testing.assert_allclose(process_noise(noise, 1.7), quad_vec(integrand, 0, 1.7)[0])


def test_the_filter_finds_known_terms_within_its_stated_uncertainty():
    random = np.random.default_rng(0)
    time = np.arange(0, 3 * DAY, 900)
    found = []
    for kind in ["old rubidium", "new rubidium"] * 10:
        clock = simulate_clock(time, KINDS[kind], random)
        terms = clocks.filter_clock(time, clock.bias).terms
        assert terms[0].amplitude_sigma < 0.15e-9
        found += scores(terms, clock.amplitudes, clock.phases)
    assert 0.75 < rms(found) < 1.25


def test_periodic_states_predict_better_and_every_filter_states_its_error():
    random = np.random.default_rng(0)
    time = np.arange(0, 12 * DAY, 1800)
    errors, ratios = {3: [], 5: [], 7: []}, {3: [], 5: [], 7: []}
    for _ in range(8):
        bias = simulate_clock(time, KINDS["new rubidium"], random).bias
        for each in clocks.compare_predictions(time, bias):
            errors[each.states].append(each.error)
            ratios[each.states].append(each.error / each.sigma)
    assert np.shape(errors[7]) == (80, 48)
    assert rms(errors[7]) < rms(errors[5]) < 0.7 * rms(errors[3])
    assert all(0.75 < rms(own) < 1.25 for own in ratios.values())


def test_a_prediction_does_not_see_its_own_day():
    time = np.arange(0, 3 * DAY, 900)
    noise = KINDS["new rubidium"]
    bias = simulate_clock(time, noise, np.random.default_rng(0)).bias
    options = {"states": [7], "noise": noise, "amplitude_walk": 0}
    (plain,) = clocks.compare_predictions(time, bias, **options)
    (moved,) = clocks.compare_predictions(time, bias + 50e-9 * (time >= 2 * DAY), **options)
    np.testing.assert_allclose(plain.error - moved.error, 50e-9, atol=1e-11)


def test_deviations_of_the_thousand_point_test_series():
    """The published values for NIST's series of 1000 pseudo-random frequencies."""
    seeds = [1234567890]
    while len(seeds) < 1000:
        seeds.append(16807 * seeds[-1] % 2147483647)
    phase = np.cumsum([0, *seeds]) / 2147483647
    found = clocks.deviations(np.arange(1001), phase, taus=[1, 10, 100])
    assert found.adev == close([2.922319e-1, 9.965736e-2, 3.897804e-2], 1e-6)
    assert found.oadev == close([2.922319e-1, 9.159953e-2, 3.241343e-2], 1e-6)
    assert found.mdev == close([2.922319e-1, 6.172376e-2, 2.170921e-2], 1e-6)
    assert found.tdev == close([1.687202e-1, 3.563623e-1, 1.253382], 1e-6)


def test_deviations_of_a_drift_are_its_closed_form_despite_gaps():
    time = np.arange(0, DAY, 30)
    bias = 1e-3 + 1e-11 * time + 0.5e-16 * time**2
    bias[100] = bias[1400:1900] = np.nan
    found = clocks.deviations(time, bias, taus=[30, 300, 9000, 30000])
    for values in (found.adev, found.oadev, found.mdev):
        assert values[:3] == close(1e-16 * found.tau[:3] / np.sqrt(2), 1e-3)
        assert np.isnan(values[3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: clocks.fit_periodic(t[:100], 0 * t[:100]), "need an orbit of 12.0 h"),
        (lambda t: clocks.fit_periodic(t, t * np.nan), "need an orbit"),
        (lambda t: clocks.fit_periodic(t[::-1], t), "times must rise"),
        (lambda t: clocks.fit_broadcast(t, t[1:]), "one length"),
        (lambda t: clocks.fit_broadcast(t, t, "linear-5h"), "must divide a day"),
        (lambda t: clocks.filter_clock(t, 0 * t, states=4), "3, 5 or 7 states"),
        (lambda t: clocks.compare_predictions(t, 0 * t), "nothing is left to predict"),
        (lambda t: clocks.deviations(t, 0 * t, taus=[450]), "multiple of the interval, 300 s"),
    ],
)
def test_impossible_requests_are_explained(call, message):
    with pytest.raises(NmriError, match=message):
        call(np.arange(0, DAY, 300))

"""The fit for snow water equivalent. All snow here is simulated; see also benchmarks/swe.py."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.data import shared

from nmri.errors import NmriError
from nmri.plots.swe import plot_swe
from nmri.reflectometry.antenna import GEODETIC, HORIZON_FACING
from nmri.reflectometry.forward import forward_model
from nmri.reflectometry.ground import Ground, Layer, Snow, Soil
from nmri.reflectometry.swe import CAVEAT, EXACT, fit_swe

GRASS, FROZEN = Layer(0.053, 1.5), Soil(temperature=-3)
HEIGHT = 0.715 + 0.05  # Jacobson's h + t3
PRN_15, PRN_18 = (0.183, 0.12, -9.5, 0.64, 7292), (0.175, 0.14, -5.8, 0.80, 8097)


def prairie(elevation, depth, density, temperature=-5):
    ground = Ground(4.4, (Snow(depth, density, temperature=temperature), GRASS))
    return forward_model(elevation, "L1", HEIGHT, ground, HORIZON_FACING).snr_db


def jacobson(case, seed, **options):
    *snow, noise, count = case
    elevation = np.linspace(5, 30, count)
    snr = prairie(elevation, *snow) + np.random.default_rng(seed).normal(0, noise, count)
    ground, options = Ground(4.4, (GRASS,)), {"snow_temperature": snow[2], **options}
    return fit_swe(elevation, snr, "L1", HEIGHT, ground, HORIZON_FACING, **options), elevation, snr


def station_day(depth, density, heights, seed=0, soil=FROZEN, noise=1.0):
    """An arc for each height, in rows, each with a level and a tilt that the fit is not told."""
    random, count = np.random.default_rng(seed), len(heights)
    elevation = random.uniform(5, 25, (count, 110))
    signal, ground = np.resize(["L2", "L1", "L5"], count), Ground(soil, (Snow(depth, density),))
    snr = np.array(
        [forward_model(*arc, ground).snr_db for arc in zip(elevation, signal, heights, strict=True)]
    )
    snr += random.normal(0, 3, (count, 1)) + random.normal(0, 0.1, (count, 1)) * elevation
    snr += random.normal(0, noise, snr.shape)
    return {
        "elevation": elevation,
        "snr_db": snr,
        "signal": signal[:, None],
        "antenna_height": np.array(heights)[:, None],
        "ground": Ground(FROZEN),
        "arc": np.arange(count)[:, None],
    }


def scores(fit, depth, density):
    errors = np.array([fit.depth - depth, fit.density - density, fit.swe - 1000 * depth * density])
    return errors / [fit.depth_sigma, fit.density_sigma, fit.swe_sigma]


@pytest.mark.parametrize("case", [PRN_15, PRN_18])
def test_jacobsons_cases_come_back_within_the_stated_uncertainty(case):
    fits = [jacobson(case, seed, tolerances=EXACT)[0] for seed in range(12)]
    found = np.array([scores(fit, *case[:2]) for fit in fits])
    assert abs(found).max() < 3.5
    assert_allclose(np.sqrt(np.mean(found**2, axis=0)), 1, atol=0.4)
    assert all(fit.separable and fit.swe_sigma < 0.3 for fit in fits)
    assert_allclose([fit.misfit_db for fit in fits], case[3], rtol=0.05)


def test_what_is_not_known_exactly_widens_the_uncertainty():
    exact, usual = jacobson(PRN_15, 0, tolerances=EXACT)[0], jacobson(PRN_15, 0)[0]
    assert usual.swe_sigma > 3 * exact.swe_sigma and abs(scores(usual, *PRN_15[:2])).max() < 2


def test_the_surface_is_equation_18():
    fit, elevation, snr = jacobson(PRN_15, 0, tolerances=EXACT)
    depths, densities, misfit = pickle.loads(pickle.dumps(fit)).surface
    for row, column in (0, 0), (40, 90), (-1, -1), (70, 30):
        residuals = snr - prairie(elevation, depths[row], densities[column], -9.5)
        assert misfit[row, column] == pytest.approx(residuals.std(ddof=2), rel=0.01)
    row, column = np.unravel_index(misfit.argmin(), misfit.shape)
    assert (depths[row], densities[column]) == pytest.approx((0.183, 0.12), abs=0.005)


@pytest.mark.parametrize(
    ("depth", "density", "height"), [(0.3, 0.15, 1.5), (0.9, 0.3, 2.0), (1.9, 0.42, 3.0)]
)
def test_a_geodetic_stations_day_on_uneven_ground(depth, density, height):
    heights = height + np.linspace(-0.15, 0.15, 24)
    day = station_day(depth, density, heights, soil=Soil(moisture=0.25, temperature=-1))
    day["antenna_height"] += 0.015
    day["snr_db"][:, ::17] = np.nan
    fit = fit_swe(**day)
    assert fit.separable and abs(scores(fit, depth, density)).max() < 3
    assert fit.swe_sigma < 0.1 * fit.swe and len(fit.arcs) == 24
    assert fit.misfit_db == pytest.approx(1, rel=0.05)


def test_with_several_minima_the_uncertainty_spans_them_and_the_fit_is_flagged():
    fits = [
        fit_swe(**station_day(1.0, 0.3, [2.0], seed), prior_depth=(1.0, 0.1)) for seed in range(20)
    ]
    astray = [fit for fit in fits if abs(fit.density - 0.3) > 0.04]
    assert len(astray) >= 3
    assert all(len(fit.solutions) > 1 and "other pairs" in fit.doubt for fit in astray)
    assert sum(low <= 300 <= high for low, high in (fit.swe_interval for fit in fits)) >= 17
    assert 0.5 < np.sqrt(np.mean([scores(fit, 1.0, 0.3)[2] ** 2 for fit in fits])) < 1.4


def test_an_error_that_all_arcs_share_does_not_average_out():
    day = station_day(0.6, 0.25, [2.0] * 24)
    clean = fit_swe(**day, prior_depth=(0.6, 0.05), tolerances=EXACT)
    fence = Ground(4, roughness=0.03)
    for row, (elevation, (signal,)) in enumerate(zip(day["elevation"], day["signal"], strict=True)):
        direct = 52 + GEODETIC.gain_db(elevation)
        day["snr_db"][row] += 0.15 * (forward_model(elevation, signal, 1.7, fence).snr_db - direct)
    disturbed = fit_swe(**day, prior_depth=(0.6, 0.05), tolerances=EXACT)
    assert disturbed.misfit_db < 1.05 * clean.misfit_db
    assert disturbed.swe_sigma > 2 * clean.swe_sigma


@pytest.mark.parametrize("prior", [None, (-0.03, 0.05)])
def test_bare_ground_has_no_density(prior):
    fit = fit_swe(**station_day(0, 0.3, [1.6] * 6), prior_depth=prior)
    assert fit.swe < 10 and fit.swe_interval[0] == 0 and not fit.separable


@pytest.mark.parametrize("noise", [0, 1])
def test_snr_without_an_oscillation_is_flagged(noise):
    elevation = np.linspace(5, 25, 200)
    snr = 40 + np.random.default_rng(0).normal(0, noise, 200)
    assert "explains less than half" in fit_swe(elevation, snr, "L1", 1.5, Ground()).doubt


def test_a_prior_that_shuts_out_the_truth_is_flagged():
    assert not fit_swe(**station_day(0.9, 0.3, [2.0] * 9), prior_depth=(0.3, 0.03)).separable


@pytest.mark.parametrize("added", [0, 0.5])
@pytest.mark.real_data
def test_real_soil_passes_for_no_snowpack(added):
    """P041 reflects from 1.9 m. Told more, the fit finds that surface, but no echo from below."""
    table = np.loadtxt(shared("snr/p0410010.snr.gz"), usecols=(0, 1, 3, 6))
    table = table[(table[:, 0] <= 12) & (abs(table[:, 1] - 15) < 10) & (table[:, 3] > 0)]
    _, elevation, time, snr = table[np.argsort(table[:, 0], kind="stable")].T
    arc = np.cumsum(abs(np.diff(time, prepend=0)) > 600)
    fit = fit_swe(elevation, snr, "L1", 1.9 + added, Ground(), arc=arc, prior_depth=(added, 0.1))
    assert fit.depth == pytest.approx(added, abs=0.06) and not fit.separable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snr_db": np.nan}, "no arc has SNR"),
        ({"elevation": [], "snr_db": [], "arc": 0}, "no arc has SNR"),
        ({"elevation": np.radians(np.linspace(5, 25, 110))}, "no arc has SNR"),
        ({"snr_db": np.ones(7)}, "differ in length"),
        ({"snr_db": 350.0}, "an SNR is 350"),
        ({"signal": "S1"}, "no signal 'S1'"),
        ({"prior_depth": (2.5, 0.05)}, "no room for 2.5 m"),
        ({"prior_depth": (0.5, 0)}, "sigma is 0"),
        ({"densities": (100, 400)}, "g/cm³"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(NmriError, match=message):
        fit_swe(**station_day(0.5, 0.3, [2.0]) | changes)


def test_the_plot_shows_the_fit_its_surface_and_its_doubts():
    fit = fit_swe(**station_day(1.0, 0.3, [2.0]), prior_depth=(1.0, 0.1))
    figure = plot_swe(fit, name="$a$", simulated=True)
    assert r"\$a\$" in figure.get_suptitle() and "SIMULATED" in figure.get_suptitle()
    assert fit.doubt and fit.doubt in figure.get_supxlabel() and CAVEAT in figure.get_supxlabel()
    arcs, surface, _ = figure.axes
    assert_allclose(arcs.lines[1].get_ydata(), fit.arcs[0].model_db)
    assert_allclose(surface.collections[0].get_array(), fit.surface.misfit_db.T)

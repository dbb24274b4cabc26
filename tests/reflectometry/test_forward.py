"""Permittivities, reflection and multipath against the papers and closed forms."""

from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.data import shared

from nmri.core.constants import FREQUENCIES, L1_FREQUENCY, WAVELENGTHS
from nmri.errors import NmriError
from nmri.reflectometry.antenna import GEODETIC, HORIZON_FACING, Antenna
from nmri.reflectometry.forward import forward_model
from nmri.reflectometry.ground import Canopy, Ground, Layer, Snow, Soil
from nmri.reflectometry.permittivity import (
    canopy_permittivity,
    snow_permittivity,
    soil_permittivity,
)
from nmri.reflectometry.reflection import air, reflect

ELEVATION = np.linspace(5, 30, 501)
SINE = np.sin(np.radians(ELEVATION))


def coefficients(elevation, ground):
    sine = np.sin(np.radians(elevation))
    return reflect(sine, L1_FREQUENCY, ground, air(sine)).coefficient


@pytest.mark.parametrize(
    ("signal", "frozen", "thawed"),
    [
        ("L1", 8.67 - 1.03j, 21.11 - 3.54j),
        ("L2", 8.71 - 1.17j, 21.28 - 3.50j),
        ("L5", 8.71 - 1.20j, 21.30 - 3.51j),
    ],
)
def test_wus_table_1(signal, frozen, thawed):
    found = soil_permittivity(FREQUENCIES[signal], 0.3, [-1, 1])
    assert_allclose(found.real, np.real([frozen, thawed]), atol=0.2)
    assert_allclose(found.imag, np.imag([frozen, thawed]), atol=0.35)


def test_soil_of_any_texture_absorbs_and_dry_soil_cannot_freeze():
    moisture, temperature = np.linspace(0, 0.6, 13)[:, None], np.linspace(-60, 60, 25)
    for sand, clay, density in [(100, 0, 1.1), (0, 100, 1.3), (0, 0, 2.0)]:
        texture = {"sand": sand, "clay": clay, "bulk_density": density}
        found = soil_permittivity(L1_FREQUENCY, moisture, temperature, **texture)
        assert (found.real > 1).all() and (found.imag <= 0).all()
        assert_allclose(found[0], found[0, 0].real)


def test_jacobsons_two_permittivities():
    """The paper prints the two losses the other way round."""
    found = snow_permittivity(L1_FREQUENCY, [0.12, 0.14], [-9.5, -5.8])
    assert_allclose(found.real, [1.24, 1.28])
    assert_allclose(found.imag, [-0.924e-4, -1.26e-4], rtol=2e-3)


def test_a_canopys_optical_depth_is_that_of_radiometry():
    """τ = b·VWC, where L-band radiometers find b near 0.1 m²/kg, whatever the height."""
    index = np.sqrt(canopy_permittivity(1.4e9, 2.0, np.array([0.3, 1.5])))
    depth = -2 * (2 * np.pi / 0.214) * index.imag * [0.3, 1.5]
    assert depth[0] == pytest.approx(depth[1]) and 0.06 < depth[0] / 2.0 < 0.15


def test_fresnels_limits_and_brewsters_angle():
    assert_allclose(coefficients(90.0, Ground(9)), [-0.5, 0.5])
    assert_allclose(coefficients(1e-6, Ground(9 - 2j)), [-1, -1], atol=1e-6)
    assert_allclose(coefficients(20.0, Ground(1 - 1e14j)), [-1, 1], atol=1e-5)
    horizontal, vertical = coefficients(np.degrees(np.arctan(1 / 3)), Ground(9))
    assert abs(vertical) < 1e-15 and horizontal == pytest.approx(-0.8)


def test_a_quarter_wave_layer_cancels_the_reflection_and_a_half_wave_layer_vanishes():
    quarter = WAVELENGTHS["L1"] / 4 / np.sqrt(3)
    assert_allclose(coefficients(90.0, Ground(9, (Layer(quarter, 3),))), 0, atol=1e-15)
    assert_allclose(coefficients(90.0, Ground(9, (Layer(2 * quarter, 3),))), [-0.5, 0.5])


@pytest.mark.parametrize("antenna", [GEODETIC, HORIZON_FACING])
@pytest.mark.parametrize("layers", [(), (Snow(0.3, 0.2), Layer(0.05, 1.5))])
def test_a_layer_of_air_changes_nothing(antenna, layers):
    without, with_air = (
        forward_model(ELEVATION, "L2", 2, Ground(Soil(), (*top, *layers), roughness=0.02), antenna)
        for top in ((), (Layer(0.37, 1),))
    )
    assert_allclose(astuple(with_air), astuple(without), atol=1e-11)


def test_jacobsons_transmission_line_as_printed():
    """Equations 1 to 7, with the exponent's sign mended."""
    wavelength, snow = 0.1902937, 1.24 - 0.924e-4j

    def root(permittivity):
        return np.sqrt(permittivity - (1 - SINE**2))

    def reflection(impedance):
        load = impedance(4.4)
        for permittivity, thickness in (1.5, 0.053), (snow, 0.183):
            own = impedance(permittivity)
            tangent = np.tan(2 * np.pi / wavelength * thickness * root(permittivity))
            load = (load + 1j * own * tangent) / (1 + 1j * load / own * tangent)
        return (load - 1) / (load + 1)

    r_h, r_v = reflection(lambda e: SINE / root(e)), reflection(lambda e: root(e) / e / SINE)
    phase = 4 * np.pi * (0.715 + 0.05 - 0.183 - 0.053) * SINE / wavelength
    ground = Ground(4.4, (Snow(0.183, 0.12, temperature=-9.5), Layer(0.053, 1.5)))
    found = forward_model(ELEVATION, "L1", 0.715 + 0.05, ground, HORIZON_FACING, direct_db=0)
    power = abs(1 + (r_h - r_v) / 2 * np.exp(-1j * phase)) ** 2
    assert_allclose(found.snr_db, 10 * np.log10(power), atol=1e-4)


@pytest.mark.parametrize("signal", WAVELENGTHS)
def test_bare_soil_follows_wu_and_larson_and_small(signal):
    """A9 to A17 in the paper's own convention, in which a loss and a delay are positive."""
    antenna = Antenna(
        name="even", elevations=(-90, 90), right_db=(-18, 0), left_db=(-20, -20), left_lead=-40
    )
    k, soil = 2 * np.pi / WAVELENGTHS[signal], 21 + 3.5j
    root = np.sqrt(soil - (1 - SINE**2))
    vertical, horizontal = (
        (soil * SINE - root) / (soil * SINE + root),
        (SINE - root) / (SINE + root),
    )
    coupled = (horizontal + vertical) / 2 * 10 ** ((-9 - ELEVATION / 10) / 20)
    coupled += (horizontal - vertical) / 2 * 0.1 * np.exp(1j * np.radians(40))
    direct_db, detour = -9 + ELEVATION / 10, 2 * 2.0 * SINE
    alpha = abs(coupled) * np.exp(-2 * (k * 0.02 * SINE) ** 2) / 10 ** (direct_db / 20)
    phi = np.angle(coupled) + k * detour
    along, across = alpha * np.cos(phi), alpha * np.sin(phi)

    found = forward_model(ELEVATION, signal, 2.0, Ground(21 - 3.5j, roughness=0.02), antenna)
    assert_allclose(found.amplitude * np.exp(1j * found.phase), along + 1j * across)
    assert_allclose(found.snr_db, 52 + direct_db + 10 * np.log10(1 + alpha**2 + 2 * along))
    assert_allclose(found.phase_error, np.arctan2(across, 1 + along) / k, atol=1e-12)
    assert_allclose(found.code_error, detour * along / (1 + along), atol=1e-12)


def test_under_a_layer_each_echo_has_its_own_delay():
    """The bounces within a slab, summed one by one at normal incidence."""
    left_only = Antenna(name="left", elevations=(-90, 90), right_db=(0, 0), left_db=(0, 0))
    top, bottom, bounce = -0.2, -1 / 3, np.arange(30)  # between indices of 1, 1.5 and 3
    strength = np.r_[top, (1 - top**2) * bottom * (-top * bottom) ** bounce]
    path = 2 * 1.6 + np.r_[0, bounce + 1] * 2 * 0.4 * 1.5
    along = strength * np.cos(2 * np.pi * path / WAVELENGTHS["L1"])
    found = forward_model(90, "L1", 2.0, Ground(9, (Layer(0.4, 2.25),)), left_only)
    assert found.code_error == pytest.approx(along @ path / (1 + along.sum()))


@pytest.mark.parametrize("height", [0.3, 0.5, 1.0])
def test_vegetation_water_lowers_code_multipath(height):
    above_mask = np.arange(10, 90, 0.05)
    scatter = [
        forward_model(above_mask, "L1", 2, Ground(layers=(Canopy(height, water),))).code_error.std()
        for water in (0, 0.1, 0.25, 0.5, 1, 2, 3)
    ]
    assert (np.diff(scatter) < 0).all() and scatter[-1] < 0.8 * scatter[0]


def test_freezing_looks_like_drying():
    thawed, frozen, dry = (
        forward_model(
            ELEVATION[:201], "L2", 2, Ground(Soil(moisture=moisture, temperature=temperature))
        )
        for moisture, temperature in [(0.3, 1), (0.3, -5), (0.05, 1)]
    )
    for other in frozen, dry:
        assert (other.amplitude > thawed.amplitude).all()
        assert (np.sin(other.phase - thawed.phase) < 0).all()


@pytest.mark.parametrize("file", ["p0410010.snr.gz", "p1011500.snr.gz", "mchl0100.25.snr66.gz"])
@pytest.mark.real_data
def test_the_geodetic_antennas_oscillation_is_within_a_factor_of_two_of_real_ones(file):
    satellite, elevation, _, time, _, _, snr = np.loadtxt(shared(f"snr/{file}"), usecols=range(7)).T

    def scatter(angle, values):
        return np.std(values - np.polyval(np.polyfit(angle, values, 1), angle))

    for low in 5, 12:
        rows = np.flatnonzero((satellite <= 32) & (snr > 0) & (abs(elevation - low - 3.5) < 3.5))
        rows = rows[np.argsort(satellite[rows], kind="stable")]
        arcs = np.split(rows, np.flatnonzero(abs(np.diff(time[rows])) > 600) + 1)
        real = np.median([scatter(elevation[arc], snr[arc]) for arc in arcs if arc.size > 20])
        angle = np.linspace(low, low + 7, 200)
        assert 0.5 < real / scatter(angle, forward_model(angle, "L1", 2, Ground()).snr_db) < 2


def test_a_satellite_that_is_not_up_has_no_values():
    found = np.array(astuple(forward_model([np.nan, -3, 0, 10], "L5", [1, 2, 3, 4], Ground())))
    assert np.isnan(found[:, :3]).all()
    assert_allclose(found[:, 3], astuple(forward_model(10, "L5", 4, Ground())))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Soil(moisture=30), "moisture is 30, outside 0 to 0.6"),
        (lambda: Soil(temperature=273), "°C"),
        (lambda: Snow(0.3, 250), "g/cm³"),
        (lambda: Snow(-0.3, 0.25), "thickness"),
        (lambda: Canopy(0.3, np.nan), "water is nan"),
        (lambda: Ground(21 + 3.5j), "like 21-3.5j"),
        (lambda: Antenna(name="half", elevations=(0, 90), right_db=(0, 0)), "from -90 to 90"),
        (lambda: forward_model(10, "L3", 2, Ground()), "there are L1, L2, L5"),
        (lambda: forward_model(100, "L1", 2, Ground()), "elevation is 100"),
        (lambda: forward_model(10, "L1", 2, Ground(layers=(Snow(2.5, 0.3),))), "lies within"),
    ],
)
def test_impossible_values_are_refused(attempt, message):
    with pytest.raises(NmriError, match=message):
        attempt()

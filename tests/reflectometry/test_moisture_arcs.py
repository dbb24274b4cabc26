"""The phase of L2C arcs, against gnssrefl's, and what the archive keeps of it."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import shared
from support.snr import simulated_snr

from nmri import NmriError
from nmri import reflectometry as gnss
from nmri.pipeline.measure.l2c_cells import unpacked
from nmri.pipeline.measure.reflections import ground_cells, measure_ground
from nmri.reflectometry.l2c import QUANTITIES, referred

UNREFRACTED = gnss.ArcSettings(refraction=False)


def turned(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


def expected_with_arcs(snr):
    """gnssrefl's phase, amplitude and fixed height of each of its arcs, with our arc."""
    arcs = gnss.l2c_arcs(snr, UNREFRACTED)
    for row in np.loadtxt(shared("soil/mchl_2025_011_phase_expected.txt"), comments="%"):
        (arc,) = (a for a in arcs if a.satellite == row[6] and abs(a.hour - row[2]) < 0.05)
        yield row[3], row[7], row[11], arc


@pytest.mark.real_data
def test_the_32_arcs_of_mchl_have_gnssrefls_phase_and_amplitude():
    expected = list(expected_with_arcs(gnss.read_snr(shared("snr/mchl0110.25.snr66.gz"))))
    assert len(expected) == 32
    for phase, amplitude, height, arc in expected:
        ours = gnss.phase_at_height(arc, height)
        assert abs(turned(ours[0] - phase)) < 0.01 and ours[1] == pytest.approx(amplitude, 0.001)


@pytest.mark.real_data
def test_a_stored_arc_gives_the_direct_fit_at_its_tracks_height():
    snr = gnss.read_snr(shared("snr/mchl0110.25.snr66.gz"))
    cells = ground_cells(measure_ground([snr], UNREFRACTED))
    stored = unpacked({name: cells[f"l2c_track_{name}"] for name in QUANTITIES}, np.arange(128))
    errors = []
    for *_, height, arc in expected_with_arcs(snr):
        own = {n: v[4 * (arc.satellite - 1) + int(arc.azimuth // 90)] for n, v in stored.items()}
        assert own["azimuth"] == pytest.approx(arc.azimuth, abs=0.5) and own["rising"] == arc.rising
        ours = referred(own["phase"], own["amplitude"], own["centre"], height - own["height"])
        phase, amplitude = gnss.phase_at_height(arc, height)
        errors.append([turned(ours[0] - phase), 100 * (ours[1] / amplitude - 1)])
    assert (np.abs(errors).max(axis=0) < [0.6, 2.5]).all()
    assert (np.abs(np.mean(errors, axis=0)) < [0.1, 0.5]).all()


def mean_change(before, after):
    """Of the phase [°] and of the amplitude, as a factor, between two SIMULATED grounds."""
    waves = []
    for ground in (before, after):
        arcs = gnss.l2c_arcs(simulated_snr(ground, np.random.default_rng(0), signals=["L2"]))
        waves.append(np.array([gnss.phase_at_height(a, 2.0) for a in arcs if not a.rejection]))
    return turned(waves[1][:, 0] - waves[0][:, 0]).mean(), (waves[1] / waves[0])[:, 1].mean()


def test_the_forward_models_phase_grows_with_moisture_as_the_published_rule_has_it():
    turn, _ = mean_change(*(gnss.Ground(gnss.Soil(moisture=own)) for own in (0.05, 0.25)))
    assert turn == pytest.approx(11, abs=1)  # the rule expects 0.2/0.0148 = 13.5°


def test_the_forward_models_plants_turn_the_phase_against_the_published_rule():
    """The rule expects the phase to fall with the amplitude. The manual tells of this conflict."""
    turn, factor = mean_change(gnss.Ground(), gnss.Ground(layers=(gnss.Canopy(0.3, 0.25),)))
    assert turn == pytest.approx(23, abs=2) and factor == pytest.approx(0.87, abs=0.02)


def test_arcs_of_other_signals_are_refused():
    arcs = gnss.find_arcs(simulated_snr(gnss.Ground(), np.random.default_rng(0), signals=["L1"]))
    with pytest.raises(NmriError, match="take them from `l2c_arcs`"):
        gnss.l2c_day(arcs)


@pytest.mark.parametrize(("more_db", "at_antenna", "at_mean"), [(0, 13.1, 11.8), (3, 16.6, 14.2)])
def test_the_antenna_and_the_fixed_height_explain_the_slope_of_simulated_moisture(
    more_db, at_antenna, at_mean
):
    left = tuple(gain + more_db for gain in gnss.GEODETIC.left_db)
    antenna, days = replace(gnss.GEODETIC, left_db=left), []
    sky = simulated_snr(gnss.Ground(), np.random.default_rng(0), signals=("L2",))
    for moisture in (0.05, 0.3):
        ground = gnss.Ground(gnss.Soil(moisture=moisture))
        strength = gnss.forward_model(sky.elevation, "L2", 2.0, ground, antenna).snr_db
        days.append(gnss.l2c_arcs(replace(sky, snr_db={"L2": strength}), UNREFRACTED))
    pairs = [pair for pair in zip(*days, strict=True) if not pair[0].rejection]

    def turn(height):
        phases = [[gnss.phase_at_height(arc, height)[0] for arc in pair] for pair in pairs]
        return turned(np.diff(phases)).mean()

    direct = turn(np.mean([arc.height for pair in pairs for arc in pair]))
    assert (turn(2.0), direct) == pytest.approx((at_antenna, at_mean), abs=0.2)
    dates, (dry, wet) = np.datetime64("2021-06-01") + np.arange(14), map(gnss.l2c_day, days)
    found = gnss.soil_moisture(dates, [dry] * 7 + [wet] * 7).moisture
    assert found[-1] - found[0] == pytest.approx(0.0148 * direct, abs=0.003)

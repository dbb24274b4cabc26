"""SIMULATED links of a constellation like Iridium, with the noise of Pratt (2015), section 4.2.

Errors are 1σ in ns. Where the thesis gives only a total, its split into parts is ours.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nmri.clocks.constellation import STEP
from nmri.clocks.links import CROSS_PLANE, DOWNLINK, IN_PLANE, KINDS
from nmri.clocks.noise import Noise
from nmri.clocks.series import HOUR, NANOSECOND
from nmri.core.arrays import Floats, Ints
from nmri.core.constants import DAY_SECONDS, EARTH_GM, EARTH_RADIUS, EARTH_ROTATION
from nmri.simulate.clocks import clock_noise

_PLANES, _SLOTS = 6, 11
_COUNT = _PLANES * _SLOTS
_RADIUS = EARTH_RADIUS + 780e3  # m
_MOTION = np.sqrt(EARTH_GM / _RADIUS**3)  # rad/s
_INCLINATION, _PLANE_SPACING = np.radians([86.4, 31.6])
_MASK, _POLAR_LATITUDE = np.radians([8.2, 60])
_SHORTEST_PASS = 180  # s
_STATIONS = np.radians([(33, -112), (39, -77), (21, -158), (65, -148), (50, 8), (-32, 116)])

_QUARTZ = Noise(white_phase=0, s0=1e-23, s2=1e-27)  # 1e-12 at 10 s, under 1e-11 for a day
_FREQUENCY_OFFSET, _UNSTABLE_OFFSET = 3e-11, 2e-10  # s/s
_ADJUSTMENTS, _UNSTABLE_ADJUSTMENTS = 2, 5  # a day
_STEERING_ERROR = 200.0
_LINK_NOISE, _LINK_SYSTEMATIC, _LINK_HARDWARE = 2.0, 20.0, 30.0
_SAMPLE_NOISE = 600.0
_STATION_BIAS, _TRANSMITTER_BIAS, _PASS_BIAS = 70.0, 50.0, 50.0  # 100 together
_TRUTH_EVERY = 6  # steps

_NAMES = [f"SV{n + 1:02}" for n in range(_COUNT)] + [f"REF{n + 1}" for n in range(len(_STATIONS))]


@dataclass(frozen=True, eq=False)
class SimulatedLinks:
    links: pd.DataFrame
    truth: pd.DataFrame  # time_s, satellite, bias_ns
    adjustments: pd.DataFrame  # time_s, satellite, adjustment_ns


def simulate_links(hours: float, random: np.random.Generator) -> SimulatedLinks:
    """SV01 to SV11 are the first plane. SV66 drifts fast, and is adjusted five times a day."""
    time = np.arange(0, hours * HOUR, STEP)
    bias, adjustments = _steered_clocks(time, random)
    plane, slot = np.divmod(np.arange(_COUNT), _SLOTS)
    angle = _MOTION * time[:, None] + 2 * np.pi * (slot + plane / 2) / _SLOTS  # from the equator
    parts = [
        *_crosslinks(time, bias, angle, random),
        *_downlinks(time, bias, angle, plane * _PLANE_SPACING, random),
    ]
    links = pd.concat(parts).sort_values("time_s", kind="stable", ignore_index=True)
    sampled = pd.DataFrame(bias, pd.Index(time, name="time_s"), _NAMES[:_COUNT])[::_TRUTH_EVERY]
    truth = sampled.reset_index().melt("time_s", var_name="satellite", value_name="bias_ns")
    return SimulatedLinks(links, truth, adjustments)


def _steered_clocks(time: Floats, random: np.random.Generator) -> tuple[Floats, pd.DataFrame]:
    """Each command takes the bias back to about zero, and corrects half the frequency."""
    bias = np.empty((time.size, _COUNT))
    commands = []
    for clock, own in enumerate(bias.T):
        unstable = clock == _COUNT - 1
        frequency = _UNSTABLE_OFFSET if unstable else random.normal(0, _FREQUENCY_OFFSET)
        own[:] = (clock_noise(time, _QUARTZ, random) + frequency * time) / NANOSECOND
        own += random.normal(0, 500)
        between = DAY_SECONDS / (_UNSTABLE_ADJUSTMENTS if unstable else _ADJUSTMENTS)
        for due in np.arange(random.uniform(STEP, between), time[-1], between):
            epoch = int(due // STEP)
            step = random.normal(0, _STEERING_ERROR) - own[epoch]
            retuning = 0.0 if unstable else random.normal(-frequency / 2, _FREQUENCY_OFFSET / 2)
            own[epoch:] += step + retuning * (time[epoch:] - time[epoch]) / NANOSECOND
            frequency += retuning
            commands.append((time[epoch], _NAMES[clock], step))
    table = pd.DataFrame(sorted(commands), columns=["time_s", "satellite", "adjustment_ns"])
    return bias, table


def _crosslinks(
    time: Floats, bias: Floats, angle: Floats, random: np.random.Generator
) -> list[pd.DataFrame]:
    """Equation 4.4. The first and last planes, which move against each other, have no link."""
    seen = bias + random.normal(0, _LINK_HARDWARE, _COUNT)
    clocks = np.arange(_COUNT)
    ahead = clocks - clocks % _SLOTS + (clocks + 1) % _SLOTS
    parts = []
    for kind, first, second in (
        (IN_PLANE, clocks, ahead),
        (CROSS_PLANE, clocks[:-_SLOTS], clocks[_SLOTS:]),
    ):
        # Half of the systematic variance is constant, and half comes round with the orbit.
        constant, sine, cosine = random.normal(0, _LINK_SYSTEMATIC / np.sqrt(2), (3, first.size))
        error = constant + sine * np.sin(angle[:, first]) + cosine * np.cos(angle[:, first])
        error += random.normal(0, _LINK_NOISE, error.shape)
        active = np.ones(error.shape, bool)
        if kind == CROSS_PLANE:
            latitude = np.abs(np.arcsin(np.sin(angle[:, first]) * np.sin(_INCLINATION)))
            error *= 2 + latitude / _POLAR_LATITUDE
            active = latitude < _POLAR_LATITUDE
        value = 2 * (seen[:, first] - seen[:, second] + error)
        epoch, link = np.nonzero(active)
        parts.append(_rows(time[epoch], kind, first[link], second[link], value[active]))
    return parts


def _downlinks(
    time: Floats, bias: Floats, angle: Floats, node: Floats, random: np.random.Generator
) -> list[pd.DataFrame]:
    """Equation 4.2, once a second."""
    transmitter = random.normal(0, _TRANSMITTER_BIAS, _COUNT)
    horizon = np.cos(np.arccos(EARTH_RADIUS / _RADIUS * np.cos(_MASK)) - _MASK)
    along, across = np.cos(angle), np.sin(angle)
    parts = []
    for station, (latitude, longitude) in enumerate(_STATIONS):
        from_node = longitude + EARTH_ROTATION * time[:, None] - node
        level = along * np.cos(from_node) + across * np.cos(_INCLINATION) * np.sin(from_node)
        nearness = np.cos(latitude) * level + np.sin(latitude) * np.sin(_INCLINATION) * across
        edges = np.diff((nearness > horizon).T, prepend=False, append=False)
        clock, epoch = np.nonzero(edges)
        long = np.diff(epoch)[::2] * STEP >= _SHORTEST_PASS
        clock, rise, seconds = clock[::2][long], epoch[::2][long], np.diff(epoch)[::2][long] * STEP
        which = np.repeat(np.arange(clock.size), seconds.astype(int))
        at = time[rise][which] + np.arange(which.size) - (np.cumsum(seconds) - seconds)[which]
        offset = random.normal(0, _STATION_BIAS) + random.normal(0, _PASS_BIAS, clock.size)
        value = (offset - transmitter[clock])[which] - bias[(at // STEP).astype(int), clock[which]]
        value += random.normal(0, _SAMPLE_NOISE, at.size)
        parts.append(_rows(at, DOWNLINK, clock[which], np.full(at.size, _COUNT + station), value))
    return parts


def _rows(time: Floats, kind: str, first: Ints, second: Ints, value: Floats) -> pd.DataFrame:
    names, kinds = pd.Index(_NAMES), pd.Index(KINDS)
    return pd.DataFrame(
        {
            "time_s": time,
            "kind": pd.Categorical.from_codes(np.full(time.size, KINDS.index(kind)), kinds),
            "satellite": pd.Categorical.from_codes(first, names),
            "other": pd.Categorical.from_codes(second, names),
            "value_ns": value,
        }
    )

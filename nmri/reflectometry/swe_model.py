"""The forward model under snow, arranged to try thousands of snowpacks on the same samples.

Referred to the soil's level, the reflection depends on neither the arc nor the antenna's height.
So it is computed at a few dozen elevations, and one matrix carries it to all samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from nmri.core.arrays import Array, Floats
from nmri.core.constants import FREQUENCIES
from nmri.reflectometry.antenna import Antenna
from nmri.reflectometry.ground import Ground
from nmri.reflectometry.permittivity import snow_permittivity
from nmri.reflectometry.reflection import (
    air,
    coherence,
    fresnel,
    medium,
    reflect,
    wavenumber,
    with_echoes,
)
from nmri.reflectometry.swe_samples import Samples

# A state's columns. After the first two come the departures that `swe.Tolerances` describes.
N_UNKNOWNS = 10
DEPTH, DENSITY = 0, 1
HEIGHT, GAIN, FADING, PHASE, SOIL_GAIN, SOIL_PHASE, LEFT_GAIN, LEFT_PHASE = range(2, N_UNKNOWNS)
DB = 20 / np.log(10)  # of an amplitude that grows by the factor e
_STEP = 1e-6  # of the numerical derivatives
_NODES_PER_CYCLE, _MIN_NODES = 8, 24
_STRONGEST_ECHO = 0.99  # a departure must not make the soil return more than it gets


@dataclass(frozen=True)
class Band:
    """The samples of one signal."""

    rows: slice
    frequency: float  # Hz
    nodes: Floats  # sin e
    coupling: Array  # polarisation × node
    spread: Array  # row × node: from the reflection at the nodes to α·exp(−iφ) of each sample


class SnowModel:
    def __init__(
        self, samples: Samples, ground: Ground, antenna: Antenna, celsius: float, deepest: float
    ) -> None:
        self.samples, self._ground, self._celsius = samples, ground, celsius
        self.bands = []
        for signal, rows in samples.signals.items():
            frequency, sine = FREQUENCIES[signal], samples.sine[rows]
            k = wavenumber(frequency)
            cycles = k * (deepest + ground.thickness) * np.ptp(sine) / np.pi
            count = _MIN_NODES + int(_NODES_PER_CYCLE * cycles)
            nodes = np.linspace(sine.min(), sine.max(), count)
            coupling = antenna.coupling(np.degrees(np.arcsin(nodes)))
            coupling *= coherence(nodes, frequency, ground.roughness)
            carrier = np.exp(-2j * k * (samples.height[rows] - ground.thickness) * sine)
            spread = carrier[:, None] * CubicSpline(nodes, np.eye(count))(sine)
            self.bands.append(Band(rows, frequency, nodes, coupling, spread.astype(np.complex64)))

    def waves(self, states: Floats) -> Floats:
        """Sample × state: the oscillation, to compare with `Samples.wave_db`."""
        parts = [self._at_samples(band, self._at_nodes(band, states)) for band in self.bands]
        return self._as_wave(np.concatenate(parts))

    def reflected(self, state: Floats) -> Array:
        """α·exp(−iφ) of each sample."""
        return np.concatenate([b.spread @ self._at_nodes(b, state[None])[0] for b in self.bands])

    def slopes(self, states: Floats) -> Array:
        """State × unknown × sample: the derivatives of `waves`, weighted but with their trends."""
        nudged = states[:, None] + _STEP * np.eye(N_UNKNOWNS + 1, N_UNKNOWNS, -1)
        slopes = np.empty((len(states), N_UNKNOWNS, self.samples.sine.size), np.float32)
        for band in self.bands:
            values = self._at_nodes(band, nudged.reshape(-1, N_UNKNOWNS))
            values = values.reshape(len(states), N_UNKNOWNS + 1, -1)
            values[:, 1:] = (values[:, 1:] - values[:, :1]) / _STEP
            flat = values.reshape(-1, band.nodes.size).astype(np.complex64) @ band.spread.T
            found = flat.reshape(*values.shape[:2], -1)
            scale = (DB * self.samples.root_count[band.rows]).astype(np.float32) / (
                1 + found[:, :1]
            )
            slopes[..., band.rows] = (found[:, 1:] * scale).real
        return slopes

    def rough_match(self, depths: Floats, densities: Floats) -> tuple[Floats, Floats]:
        """Depth × density: the model's product with the data, and with itself.

        Only the oscillation's fundamental, DB·α·cos φ, is used. It is linear in the reflection,
        so that the cost does not grow with the number of arcs.
        """
        match, power = np.zeros((2, depths.size, densities.size))
        for band in self.bands:
            design = np.zeros((self.samples.sine.size, 2 * band.nodes.size))
            design[band.rows] = band.spread.conj().view(np.float32)  # Re(a·b) = ā·b, as pairs
            design = self.samples.detrended(DB * self.samples.root_count[:, None] * design)
            pull = (self.samples.wave_db @ design).astype(np.float32)
            normal = (design[band.rows].T @ design[band.rows]).astype(np.float32)
            for row, values in enumerate(
                self._sweep(band, depths, densities, np.zeros(N_UNKNOWNS))
            ):
                pairs = values.view(np.float32)
                match[row] += pairs @ pull
                power[row] += np.einsum("ij,ij->i", pairs @ normal, pairs)
        return match, power

    def squares(self, depths: Floats, densities: Floats, state: Floats) -> Floats:
        """Depth × density: the residuals' sum of squares [dB²], with the departures of `state`."""
        sweeps = zip(
            *(self._sweep(band, depths, densities, state) for band in self.bands), strict=True
        )
        rows = []
        for values in sweeps:
            wave = self._as_wave(np.concatenate(list(map(self._at_samples, self.bands, values))))
            rows.append(np.sum((self.samples.wave_db[:, None] - wave) ** 2, axis=0))
        return np.array(rows)

    def _as_wave(self, reflected: Array) -> Floats:
        decibels = DB * np.log(abs(1 + reflected))
        return self.samples.detrended(self.samples.root_count[:, None] * decibels)

    @staticmethod
    def _at_samples(band: Band, at_nodes: Array) -> Array:
        return np.asarray(band.spread @ at_nodes.astype(np.complex64).T)

    def _at_nodes(self, band: Band, states: Floats) -> Array:
        """State × node."""
        weights, top, beneath, descent = self._parts(band, states)
        depth = states[:, DEPTH, None]
        total = (weights * with_echoes(top, beneath * np.exp(descent * depth))).sum(axis=0)
        return np.asarray(total * np.exp(2j * wavenumber(band.frequency) * depth * band.nodes))

    def _sweep(
        self, band: Band, depths: Floats, densities: Floats, state: Floats
    ) -> Iterator[Array]:
        """`_at_nodes` in single precision, for all densities at each of evenly spaced `depths`."""
        states = np.tile(state, (densities.size, 1))
        states[:, DENSITY] = densities
        weights, top, beneath, descent = self._parts(band, states)
        step = np.exp(descent * (depths[1] - depths[0]))
        echo = beneath * np.exp(descent * depths[0])
        weights, top, step, echo = (a.astype(np.complex64) for a in (weights, top, step, echo))
        lifts = np.exp(2j * wavenumber(band.frequency) * depths[:, None] * band.nodes)
        for lift in lifts.astype(np.complex64):
            yield (weights * with_echoes(top, echo)).sum(axis=0) * lift
            echo *= step

    def _parts(self, band: Band, states: Floats) -> tuple[Array, Array, Array, Array]:
        """What does not depend on the depth: the antenna's weights, the coefficients of the snow's
        top and of the ground beneath, and the exponent of a round trip through a metre of snow."""
        sine, k, column = band.nodes, wavenumber(band.frequency), states.T[..., None]
        densities, which = np.unique(states[:, DENSITY], return_inverse=True)
        snow = medium(sine, snow_permittivity(band.frequency, densities[:, None], self._celsius))
        beneath = reflect(sine, band.frequency, self._ground, snow).coefficient[:, which]
        strength = np.minimum(np.exp(column[SOIL_GAIN]), _STRONGEST_ECHO / (abs(beneath) + 1e-12))
        beneath *= strength * np.exp(-1j * column[SOIL_PHASE])
        lag = column[PHASE] + 2 * k * column[HEIGHT] * sine
        departure = np.exp(column[GAIN] - column[FADING] * sine - 1j * lag)
        top, descent = fresnel(air(sine), snow)[:, which], -2j * k * snow.vertical_index[which]
        horizontal, vertical = band.coupling
        same = (horizontal + vertical) / 2
        cross = (horizontal - vertical) / 2 * np.exp(column[LEFT_GAIN] + 1j * column[LEFT_PHASE])
        return np.stack([same + cross, same - cross]) * departure, top, beneath, descent

"""The minima of the snow fit's misfit, and how probable each is.

The echo from under the snow repeats its phase every few centimetres of water, so the misfit has a
row of narrow minima. A grid finds them, and Levenberg and Marquardt's method descends into each.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter

from nmri.core.arrays import Bools, Floats
from nmri.reflectometry.reflection import wavenumber
from nmri.reflectometry.swe_model import DENSITY, DEPTH, GAIN, N_UNKNOWNS, SnowModel

_GRID_PHASE = 1.0  # rad by which the deepest echo may turn from one grid point to the next
_MIN_GRID = 24
_STARTS = 20
_ROUNDS, _STEPS = 4, 4  # between rounds the noise is estimated again, and minima are dropped
_HOPELESS = 60.0  # χ² above the best
_QUIETEST = 0.01  # dB


@dataclass(frozen=True)
class Prior:
    """For each unknown: a normal distribution, cut off at two limits."""

    mean: Floats
    sigma: Floats  # infinite for an even one
    low: Floats
    high: Floats

    def penalty(self, states: Floats) -> Floats:
        return np.asarray(np.sum(((states - self.mean) / self.sigma) ** 2, axis=-1))


@dataclass(frozen=True)
class Minima:
    """The most probable first."""

    states: Floats  # minimum × unknown
    covariances: Floats  # minimum × 2 × 2, of depth and density
    probabilities: Floats


def grid(model: SnowModel, prior: Prior, fineness: float = 1) -> tuple[Floats, Floats]:
    """Depths and densities. The echo's phase is 2k·depth·√(2·density + sin² e)."""
    turn = 2 * max(wavenumber(band.frequency) for band in model.bands) / _GRID_PHASE
    low, high = np.sqrt(2 * prior.low[DENSITY]), np.sqrt(2 * prior.high[DENSITY])
    steps = turn * np.array(
        [(prior.high - prior.low)[DEPTH] * high, prior.high[DEPTH] * (high - low)]
    )
    depths, densities = (fineness * np.maximum(steps, _MIN_GRID)).astype(int)
    return (
        np.linspace(prior.low[DEPTH], prior.high[DEPTH], depths),
        np.linspace(low, high, densities) ** 2 / 2,
    )


def find_minima(model: SnowModel, prior: Prior) -> Minima:
    states = _starts(model, prior)
    residuals = model.samples.wave_db[:, None] - model.waves(states)
    damping = np.full(len(states), 1e-3)
    for remaining in reversed(range(_ROUNDS)):
        best = np.argmin(np.sum(residuals**2, axis=0))
        variance = _noise_variance(model, states[best], residuals[:, best])
        cost = np.sum(residuals**2, axis=0) / variance + prior.penalty(states)
        for _ in range(_STEPS):
            curvature, pull = _linearise(model, prior, states, residuals, variance)
            moved = _step(prior, states, curvature, pull, damping)
            left = model.samples.wave_db[:, None] - model.waves(moved)
            gained = cost - np.sum(left**2, axis=0) / variance - prior.penalty(moved)
            better = gained > 0
            states[better], residuals[:, better] = moved[better], left[:, better]
            cost -= np.maximum(gained, 0)
            damping = np.where(better, damping / 10, np.maximum(damping * 30, 1e-4))
            if (abs(gained) < 0.02).all():
                break
        # One that is still descending may yet overtake the best.
        hope = cost - _STEPS * remaining * np.maximum(gained, 0) < cost.min() + _HOPELESS
        kept = hope & _distinct(states, curvature, cost)
        states, residuals, damping = states[kept], residuals[:, kept], damping[kept]

    # Laplace's approximation: a minimum counts by its depth and by its width.
    curvature = curvature[kept]
    evidence = -(cost[kept] + np.linalg.slogdet(curvature)[1]) / 2
    order, odds = np.argsort(-evidence), np.exp(evidence - evidence.max())
    return Minima(states[order], np.linalg.inv(curvature)[order, :2, :2], odds[order] / odds.sum())


def _starts(model: SnowModel, prior: Prior) -> Floats:
    depths, densities = grid(model, prior)
    match, power = model.rough_match(depths, densities)
    latitude = np.exp(2 * prior.sigma[GAIN])
    gain = np.clip(match / np.maximum(power, 1e-12), 1 / latitude, latitude)
    squares = gain**2 * power - 2 * gain * match
    rows, columns = np.nonzero(squares == minimum_filter(squares, 3, mode="nearest"))
    states = np.tile(prior.mean, (rows.size, 1))
    states[:, DEPTH], states[:, DENSITY] = depths[rows], densities[columns]
    # Without snow every density is the same minimum.
    unique = (depths[rows] > 0) | (np.arange(rows.size) == 0)
    return np.take(states[unique], np.argsort(squares[rows, columns][unique])[:_STARTS], axis=0)


def _linearise(
    model: SnowModel, prior: Prior, states: Floats, residuals: Floats, variance: float
) -> tuple[Floats, Floats]:
    """Half the Hessian of χ², and minus half its gradient."""
    slopes = model.slopes(states)
    columns = slopes.reshape(-1, slopes.shape[-1]).T
    slopes = model.samples.detrended(columns).T.reshape(slopes.shape)
    curvature = slopes @ slopes.transpose(0, 2, 1) / variance
    pull = (slopes @ residuals.T[..., None])[..., 0] / variance
    # Where the data say nothing of an unknown, its limits do: an even spread has σ² = width²/12.
    precision = np.maximum(prior.sigma**-2, 12 / (prior.high - prior.low) ** 2)
    return curvature + np.diag(precision), pull - (states - prior.mean) / prior.sigma**2


def _step(prior: Prior, states: Floats, curvature: Floats, pull: Floats, damping: Floats) -> Floats:
    pinned = ((states <= prior.low) & (pull < 0)) | ((states >= prior.high) & (pull > 0))
    stiffness = damping[:, None] + 1e9 * pinned
    damped = curvature * (1 + stiffness[:, None] * np.eye(N_UNKNOWNS))
    return np.clip(states + np.linalg.solve(damped, pull[..., None])[..., 0], prior.low, prior.high)


def _distinct(states: Floats, curvature: Floats, cost: Floats) -> Bools:
    """False for one within a standard deviation of a better one."""
    apart = states[:, None] - states
    is_near = np.einsum("abi,aij,abj->ab", apart, curvature, apart) < 1
    rank = np.argsort(np.argsort(cost))
    return np.asarray(~(is_near & (rank[:, None] < rank)).any(axis=0))


def _noise_variance(model: SnowModel, state: Floats, residuals: Floats) -> float:
    """That of white noise [dB²] which would disturb the fit as much as these residuals do.

    Real residuals are not white. What matters is their power at the frequencies of reflections,
    within each arc and, since an error that all arcs share does not average out, over all arcs.
    """
    samples, reflected = model.samples, model.reflected(state)
    freedom = samples.sine.size - samples.trends.shape[0] - 2
    levels = [_QUIETEST**2, residuals @ residuals / freedom]
    weight = abs(reflected) * samples.root_count
    firsts = np.flatnonzero(np.diff(samples.arc, prepend=-1))
    powers, norms, shared = [], np.add.reduceat(weight**2, firsts), []
    for band in model.bands:
        rows, k = band.rows, wavenumber(band.frequency)
        # Reflectors from the soil up to the snow's top, half a resolvable height apart.
        resolution = np.pi / (k * np.ptp(band.nodes))
        levels_above_soil = np.arange(-resolution, state[DEPTH] + resolution, resolution / 2)
        phase = 2 * k * (samples.height[rows, None] - levels_above_soil) * samples.sine[rows, None]
        terms = (weight * residuals)[rows, None] * np.exp(1j * phase)
        own = firsts[(firsts >= rows.start) & (firsts < rows.stop)]
        sums = np.add.reduceat(terms, own - rows.start)
        powers.append(np.mean(abs(sums) ** 2, axis=1))
        shared.append(np.mean(abs(sums.sum(axis=0)) ** 2))
    total = max(norms.sum(), 1e-12)
    return float(max(*levels, np.concatenate(powers).sum() / total, sum(shared) / total))

"""Snow's depth, density and water equivalent from SNR: the layered fit of Jacobson (2012).

Experimental: checked on simulations only, for want of real SNR with measured SWE.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from nmri.core.arrays import Array, Floats
from nmri.errors import NmriError
from nmri.reflectometry.antenna import GEODETIC, Antenna
from nmri.reflectometry.checks import require_within
from nmri.reflectometry.ground import Ground
from nmri.reflectometry.swe_model import DENSITY, DEPTH, SnowModel
from nmri.reflectometry.swe_samples import Samples, gather
from nmri.reflectometry.swe_search import Minima, Prior, find_minima, grid

CAVEAT = "Experimental: checked on simulations only, never against measured snow water equivalent."
_CLEARANCE = 0.2  # m between the deepest snow and the antenna, below which little oscillates
_REACH = 4.0  # standard deviations that a prior is followed for
_FIXED = 1e-5  # stands in for a tolerance of zero
_MAX_RELATIVE_SIGMA = 0.2
_MIN_EXPLAINED = 0.5
_MIN_PROBABILITY = 0.99  # of the best minimum
_SURFACE_POINTS = 160  # to an axis, at least


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Standard deviations of what the model takes as known. Each is fitted with the snow.

    Such errors are the same on all arcs, so more arcs do not lessen them. The defaults are our
    choice for a station whose antenna and soil have not been calibrated.
    """

    height: float = 0.02  # m, of the antenna above the soil
    gain: float = 0.3  # of the logarithm of the reflection's amplitude
    fading: float = 1.0  # of that logarithm's slope against sin e, as from roughness
    phase: float = 0.2  # rad, of the reflection
    soil_gain: float = 0.4  # as `gain`, for the echo from under the snow alone
    soil_phase: float = 0.4  # rad, as from a centimetre of litter
    left_gain: float = 0.4  # as `gain`, for the antenna's left-hand response alone
    left_phase: float = 0.7  # rad

    def __post_init__(self) -> None:
        for each in fields(self):
            require_within(f"the tolerance of {each.name}", getattr(self, each.name), 0, 3)


UNCALIBRATED = Tolerances()
# The paper's own fit, in which only depth, density and `Norm` are unknown.
EXACT = Tolerances(
    height=0, gain=0, fading=0, phase=0, soil_gain=0, soil_phase=0, left_gain=0, left_phase=0
)


class Solution(NamedTuple):
    depth: float  # m
    density: float  # g/cm³
    probability: float


class Surface(NamedTuple):
    depths: Floats  # m
    densities: Floats  # g/cm³
    misfit_db: Floats  # depth × density


class FittedArc(NamedTuple):
    """Averaged in narrow bins of elevation."""

    label: object
    signal: str
    elevation: Floats  # °
    snr_db: Floats
    model_db: Floats


@dataclass(frozen=True, eq=False)
class SweFit:
    """The most probable minimum. A sigma is its expected RMS error, counting the other minima."""

    depth: float  # m
    density: float  # g/cm³
    swe: float  # mm, or kg/m²
    depth_sigma: float
    density_sigma: float
    swe_sigma: float
    swe_interval: tuple[float, float]  # holds 95% of the probability
    correlation: float  # of the errors of depth and density
    doubt: str  # why depth and density cannot be told apart; empty if they can
    misfit_db: float  # the standard error, equation 18
    explained: float  # the model's share of the variance that the arcs' trends leave
    solutions: tuple[Solution, ...]  # the minima with a probability of 1% or more
    arcs: tuple[FittedArc, ...] = field(repr=False)
    _survey: Callable[[], Surface] = field(repr=False)

    @property
    def separable(self) -> bool:
        """If False, neither the density nor the SWE should be used."""
        return not self.doubt

    @cached_property
    def surface(self) -> Surface:
        """The misfit with all else as in the best fit. It costs more than the fit, on first use."""
        return self._survey()


def fit_swe(
    elevation: ArrayLike,
    snr_db: ArrayLike,
    signal: ArrayLike,
    antenna_height: ArrayLike,
    ground: Ground,
    antenna: Antenna = GEODETIC,
    *,
    arc: ArrayLike = 0,
    prior_depth: tuple[float, float] | None = None,
    densities: tuple[float, float] = (0.04, 0.6),
    snow_temperature: float = -5.0,
    tolerances: Tolerances = UNCALIBRATED,
) -> SweFit:
    """Fit one layer of dry snow to one arc or several: equations 1 to 18.

    Each arc of each signal has its own `Norm`, which the antenna's `trend_degree` widens to a
    polynomial in sin e. Samples with NaN are left out.

    Args:
        elevation: [°], with refraction. The paper uses 5° to 30°.
        snr_db: With its trend.
        signal: L1, L2 or L5; one for all samples, or one for each.
        antenna_height: Above the soil [m]; one for all, or for each sample that of its arc.
        ground: What lies under the snow.
        arc: A label for each sample's arc.
        prior_depth: A mean and a standard deviation [m], which also narrow the search.
        densities: The limits of the search [g/cm³].
        snow_temperature: [°C]

    Raises:
        NmriError: A value is impossible, or no arc is long enough.
    """
    samples = gather(elevation, snr_db, signal, arc, antenna_height, antenna)
    prior = _prior(samples.height.min() - ground.thickness, prior_depth, densities, tolerances)
    model = SnowModel(samples, ground, antenna, snow_temperature, prior.high[DEPTH])
    minima = find_minima(model, prior)
    best = minima.states[0]
    residuals = samples.wave_db - model.waves(best[None])[:, 0]
    squares = float(residuals @ residuals)
    explained = 1 - squares / max(float(samples.wave_db @ samples.wave_db), 1e-12)

    offsets = minima.states[:, :2] - best[:2]
    moments = minima.covariances + offsets[:, :, None] * offsets[:, None]
    covariance = np.tensordot(minima.probabilities, moments, 1)
    sigmas = np.sqrt(np.diag(covariance))
    swe, swe_sigma, swe_interval = _water(minima)
    return SweFit(
        depth=float(best[DEPTH]),
        density=float(best[DENSITY]),
        swe=swe,
        depth_sigma=float(sigmas[DEPTH]),
        density_sigma=float(sigmas[DENSITY]),
        swe_sigma=swe_sigma,
        swe_interval=swe_interval,
        correlation=float(covariance[DEPTH, DENSITY] / sigmas.prod()),
        doubt=_doubt(minima, sigmas, prior, explained),
        misfit_db=float(_standard_error(samples, squares)),
        explained=float(max(explained, 0)),
        solutions=tuple(
            Solution(float(state[DEPTH]), float(state[DENSITY]), float(probability))
            for state, probability in zip(minima.states, minima.probabilities, strict=True)
            if probability >= 0.01
        ),
        arcs=_fitted_arcs(samples, residuals),
        _survey=partial(_surface, model, prior, best),
    )


def _prior(
    room: float,
    depth: tuple[float, float] | None,
    densities: tuple[float, float],
    tolerances: Tolerances,
) -> Prior:
    require_within("a limit of the density", densities, 0.01, 0.9, "g/cm³")
    if densities[0] >= densities[1]:
        raise NmriError(f"the densities to search must rise, not {densities}")
    mean, sigma = 0.0, np.inf
    if depth is not None:
        mean, sigma = depth
        require_within("the prior depth", mean, -10, 10, "m")
        require_within("the prior depth's sigma", sigma, 1e-4, np.inf, "m")
    # Reflector heights can put bare ground's depth below zero.
    shallowest = max(mean - _REACH * sigma, 0)
    deepest = min(max(mean, 0) + _REACH * sigma, room - _CLEARANCE)
    if shallowest >= deepest:
        raise NmriError(
            f"an antenna {room:g} m above the ground leaves no room for {max(mean, 0):g} m of "
            f"snow: the fit needs {_CLEARANCE:g} m between them"
        )
    allowed = np.maximum(astuple(tolerances), _FIXED)
    return Prior(
        mean=np.r_[mean, np.zeros(allowed.size + 1)],
        sigma=np.r_[sigma, np.inf, allowed],
        low=np.r_[shallowest, densities[0], -2 * _REACH * allowed],
        high=np.r_[deepest, densities[1], 2 * _REACH * allowed],
    )


def _water(minima: Minima) -> tuple[float, float, tuple[float, float]]:
    """SWE [mm], its sigma and its interval, from a normal distribution around each minimum."""
    water = 1000 * minima.states[:, DEPTH] * minima.states[:, DENSITY]
    slopes = 1000 * minima.states[:, [DENSITY, DEPTH]]
    sigmas = np.sqrt(np.einsum("mi,mij,mj->m", slopes, minima.covariances, slopes))
    overall = np.sqrt(minima.probabilities @ (sigmas**2 + (water - water[0]) ** 2))
    points = np.sort((water + sigmas * np.linspace(-4, 4, 81)[:, None]).ravel())
    below = ndtr((points[:, None] - water) / sigmas) @ minima.probabilities
    low, high = np.maximum(np.interp([0.025, 0.975], below, points), 0)
    return float(water[0]), float(overall), (float(low), float(high))


def _doubt(minima: Minima, sigmas: Floats, prior: Prior, explained: float) -> str:
    best = minima.states[0, :2]
    if explained < _MIN_EXPLAINED:
        return "the model explains less than half of the oscillation"
    if sigmas[DEPTH] > _MAX_RELATIVE_SIGMA * best[DEPTH]:
        return "the depth is too small or too uncertain to give a density"
    if (best <= prior.low[:2]).any() or (best >= prior.high[:2]).any():
        return "the best fit lies at a limit of the search"
    if minima.probabilities[0] < _MIN_PROBABILITY:
        return "other pairs of depth and density fit nearly as well"
    if sigmas[DENSITY] > _MAX_RELATIVE_SIGMA * best[DENSITY]:
        return "a wide range of densities fits about equally well"
    return ""


def _standard_error(samples: Samples, squares: Array | float) -> Array:
    """Equation 18, over all samples instead of their bins."""
    freedom = samples.count - samples.trends.shape[0] - 2
    return np.asarray(np.sqrt((squares + samples.within_bins) / freedom))


def _surface(model: SnowModel, prior: Prior, best: Floats) -> Surface:
    fewest = min(axis.size for axis in grid(model, prior))
    depths, densities = grid(model, prior, min(max(_SURFACE_POINTS / fewest, 1), 4))
    misfit = _standard_error(model.samples, model.squares(depths, densities, best))
    return Surface(depths, densities, misfit)


def _fitted_arcs(samples: Samples, residuals: Floats) -> tuple[FittedArc, ...]:
    elevation = np.degrees(np.arcsin(samples.sine))
    columns = np.array([elevation, samples.snr_db, samples.snr_db - residuals / samples.root_count])
    return tuple(
        FittedArc(samples.labels.tolist()[arc], signal, *columns[:, samples.arc == arc])
        for signal, rows in samples.signals.items()
        for arc in np.unique(samples.arc[rows])
    )

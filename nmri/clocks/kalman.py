"""One clock's Kalman filter, of three, five or seven states (Pratt 2015, appendix C).

Matrix C.2b is misprinted. The transition is equation 4.6 beside an identity, and the sines and
cosines belong in the measurement's row. C.4 is missing; the process noise is equation 4.9 beside a
random walk of each amplitude.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nmri.clocks.noise import Noise
from nmri.clocks.orbits import GPS_PERIOD
from nmri.clocks.periodic import PeriodicFit, Term, as_terms, fit_periodic, periodic_columns
from nmri.clocks.series import HOUR, Bins, as_seconds, known
from nmri.core.arrays import Floats
from nmri.core.constants import DAY_SECONDS
from nmri.errors import NmriError

STATES = (3, 5, 7)
# The Sun moves a degree a day against an orbit, which can turn a term by 2% of its amplitude.
AMPLITUDE_WALK = 0.02
_VAGUE = 1e3  # the first state's σ, in units of the clock's scatter


@dataclass(frozen=True, eq=False)
class FilteredClock:
    """The filter after its last measurement."""

    time: float  # [s]
    state: Floats  # equation C.1, in s, s/s and 1/s
    covariance: Floats
    epoch: float  # [s], to which the phases refer
    period: float  # [s]
    noise: Noise
    _walk: Floats  # [s²/s], of each periodic state
    # A filter of fewer than seven states mistakes the terms that it lacks for its own states.
    _lacking: Floats  # [s], the RMS of each of those sines and cosines
    _mistaken: Floats  # the state that a unit of each has caused, a column for each

    @property
    def terms(self) -> tuple[Term, ...]:
        misled = self._mistaken * self._lacking
        return as_terms(self.state[3:], (self.covariance + misled @ misled.T)[3:, 3:], self.period)

    def predict(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """The bias [s] at later times, and the σ [s] of a five-minute mean about it."""
        ahead = np.atleast_1d(as_seconds(time)) - self.time
        if (ahead < 0).any():
            raise NmriError("a prediction is for times after the filter's last measurement")
        columns = periodic_columns(ahead + self.time - self.epoch, self.period, 2)
        cycles, others = np.hsplit(columns, [self._walk.size])
        rows = np.column_stack([np.ones(ahead.size), ahead, ahead**2 / 2, cycles])
        variance = np.einsum("ti,ij,tj->t", rows, self.covariance, rows) + self.noise.white_phase
        variance += process_noise(self.noise, ahead)[0, 0] + cycles**2 @ self._walk * ahead
        variance += (rows @ self._mistaken - others) ** 2 @ self._lacking**2
        return rows @ self.state, np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class Prediction:
    states: int
    start: float  # [s]; the filter has seen only what came before
    time: Floats  # [s]
    error: Floats  # [s], predicted minus measured five-minute means
    sigma: Floats  # [s], as the filter states it


def process_noise(noise: Noise, step: float | Floats) -> Floats:
    """Equation 4.9, for bias, frequency and drift over `step` [s]."""
    s0, s2, s4 = noise.s0, noise.s2, noise.s4
    bias = s0 * step + s2 * step**3 / 3 + s4 * step**5 / 20
    cross = s2 * step**2 / 2 + s4 * step**4 / 8
    return np.array(
        [
            [bias, cross, s4 * step**3 / 6],
            [cross, s2 * step + s4 * step**3 / 3, s4 * step**2 / 2],
            [s4 * step**3 / 6, s4 * step**2 / 2, s4 * step],
        ]
    )


def filter_clock(
    time: ArrayLike,
    bias: ArrayLike,
    *,
    states: int = 7,
    period: float = GPS_PERIOD,
    epoch: float | None = None,
    noise: Noise | None = None,
    amplitude_walk: float = AMPLITUDE_WALK,
) -> FilteredClock:
    """Run the filter through the five-minute means of a clock.

    Args:
        time, bias, period, epoch: As for `fit_periodic`.
        states: 3 for the quadratic, 5 with the once-per-orbit term, 7 with both.
        noise: Estimated from the series if None.
        amplitude_walk: How far a periodic state wanders in a day, as a share of its amplitude.
    """
    fit = fit_periodic(time, bias, period=period, epoch=epoch, weighted=True)
    time, bias = known(time, bias)
    return next(_run(time, bias, fit, states, noise or fit.noise, amplitude_walk, [np.inf]))


def compare_predictions(
    time: ArrayLike,
    bias: ArrayLike,
    *,
    states: Sequence[int] = STATES,
    period: float = GPS_PERIOD,
    warm_up: float = 2 * DAY_SECONDS,
    horizon: float = DAY_SECONDS,
    noise: Noise | None = None,
    amplitude_walk: float = AMPLITUDE_WALK,
) -> list[Prediction]:
    """After `warm_up` [s], predict each `horizon` [s] from what came before it (figure C.1).

    As in the thesis, the noise comes from the whole series and is the same for all filters. So do
    the amplitudes by which a filter's σ allows for the periodic terms that it lacks.
    No prediction starts after an hour without biases, as it would reach beyond its horizon.

    Raises:
        NmriError: Nothing is left to predict after the warm-up.
    """
    if not (HOUR <= warm_up < np.inf and HOUR <= horizon < np.inf):
        raise NmriError("the warm-up and the horizon must be an hour or more")
    fit = fit_periodic(time, bias, period=period, weighted=True)
    time, bias = known(time, bias)
    bins = Bins.of(time)
    epochs, means = bins.mean(time), bins.mean(bias)
    starts = [
        float(start)
        for start in np.arange(fit.epoch + warm_up, time[-1], horizon)
        # A clock that begins late or has long gaps must still have had most of its warm-up.
        if np.count_nonzero(epochs < start) * np.median(np.diff(epochs)) >= 0.75 * warm_up
        and ((time >= start - HOUR) & (time < start)).any()
        and np.count_nonzero((epochs >= start) & (epochs < start + horizon)) > 1
    ]
    if not starts:
        raise NmriError(
            f"nothing is left to predict after a warm-up of {warm_up / HOUR:g} h; "
            "give more days, or shorten it"
        )
    predictions = []
    for count in states:
        filters = _run(time, bias, fit, count, noise or fit.noise, amplitude_walk, starts)
        for start, filtered in zip(starts, filters, strict=True):
            ahead = (epochs >= start) & (epochs < start + horizon)
            expected, sigma = filtered.predict(epochs[ahead])
            error = expected - means[ahead]
            predictions.append(Prediction(count, start, epochs[ahead], error, sigma))
    return predictions


def _run(
    time: Floats,
    bias: Floats,
    fit: PeriodicFit,
    states: int,
    noise: Noise,
    amplitude_walk: float,
    stops: Sequence[float],
) -> Iterator[FilteredClock]:
    """The filter as it stands just before each of the `stops`."""
    if states not in STATES:
        raise NmriError(f"a filter has 3, 5 or 7 states, not {states}")
    period, harmonics = fit.terms[0].period, (states - 3) // 2
    amplitudes = np.array([term.amplitude for term in fit.terms])
    walk = np.repeat((amplitude_walk * amplitudes[:harmonics]) ** 2 / DAY_SECONDS, 2)
    bins = Bins.of(time)
    epochs, means = bins.mean(time), bins.mean(bias)
    columns = bins.mean(periodic_columns(time - fit.epoch, period, 2))
    cycles, others = np.hsplit(columns, [states - 3])
    lacking = np.repeat(amplitudes[harmonics:], 2) / np.sqrt(2)
    # The terms that the filter lacks pass through it beside the bias, to see what they do.
    inputs = np.column_stack([means, others])
    rows = np.column_stack([np.tile([1.0, 0, 0], (epochs.size, 1)), cycles])
    variances = noise.white_phase * bins.sparseness

    steps, which = np.unique(np.diff(epochs, prepend=epochs[0]), return_inverse=True)
    transitions = np.tile(np.eye(states), (steps.size, 1, 1))
    transitions[:, 0, 1] = transitions[:, 1, 2] = steps
    transitions[:, 0, 2] = steps**2 / 2
    noises = steps[:, None, None] * np.diag([0, 0, 0, *walk])
    noises[:, :3, :3] = np.moveaxis(process_noise(noise, steps), -1, 0)

    # The fit only sets the scale of a start so vague that no later data reach the filter by it.
    scale = _VAGUE * (fit.rms + amplitudes.sum() + np.sqrt(noise.white_phase))
    units = np.array([1, 1 / period, 1 / period**2, *np.ones(states - 3)])
    covariance, identity = np.diag((scale * units) ** 2), np.eye(states)
    state = np.zeros((states, inputs.shape[1]))
    state[:3, 0] = means[0], *fit.quadratic[1:]
    done = 0
    for stop in np.searchsorted(epochs, stops):
        for i in range(done, stop):
            transition, row = transitions[which[i]], rows[i]
            state = transition @ state
            covariance = transition @ covariance @ transition.T + noises[which[i]]
            reach = covariance @ row
            gain = reach[:, None] / (row @ reach + variances[i])
            state = state + gain * (inputs[i] - row @ state)
            kept = identity - gain * row  # Joseph's form survives the vague start
            covariance = kept @ covariance @ kept.T + variances[i] * gain * gain.T
        done = stop
        last = float(epochs[stop - 1])
        yield FilteredClock(
            last, state[:, 0], covariance, fit.epoch, period, noise, walk, lacking, state[:, 1:]
        )

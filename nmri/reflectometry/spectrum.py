"""One arc's trend, its Lomb–Scargle spectrum, and the peak of that."""

from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats
from nmri.core.compiled import compiled

# Steps to the width of a peak. Its top is then found to well under a millimetre in a second pass,
# at a twentieth of the cost of 5 mm steps throughout.
_COARSE, _FINE = 6, 8


class Peak(NamedTuple):
    height: float  # m
    amplitude: float  # in the unit of the wave
    noise: float  # the spectrum's mean amplitude


@compiled
def detrended(x: Floats, y: Floats, degree: int) -> Floats:
    """y less its least-squares polynomial in x.

    Polynomials that are orthogonal over the samples, from their three-term recurrence, are taken
    off one by one. That needs no matrix, whose overhead would exceed the spectrum's cost.
    """
    rest, current, previous, last_norm = y.copy(), np.ones(x.size), np.zeros(x.size), 1.0
    for _ in range(degree + 1):
        norm = along = centre = 0.0
        for n in range(x.size):
            norm += current[n] ** 2
            along += current[n] * rest[n]
            centre += current[n] ** 2 * x[n]
        if norm < 1e-12 * last_norm:  # x has too few distinct values for this degree
            break
        for n in range(x.size):
            rest[n] -= along / norm * current[n]
            following = (x[n] - centre / norm) * current[n] - norm / last_norm * previous[n]
            previous[n], current[n] = current[n], following
        last_norm = norm
    return rest


def highest_peak(sine: Floats, wave: Floats, wavelength: float, low: float, high: float) -> Peak:
    """The reflector height H = λ·f/2 [m], between `low` and `high`, whose frequency f against
    sin e is the strongest in a detrended arc."""
    rate = 4 * np.pi / wavelength
    centred, centred_wave = sine - sine.sum() / sine.size, wave - wave.sum() / wave.size
    width = wavelength / (2 * (sine.max() - sine.min()))
    count = int(_COARSE * (high - low) / width) + 3
    step = (high - low) / (count - 1)
    coarse = amplitudes(centred, centred_wave, rate * low, rate * step, count)
    # A peak that the coarse steps straddle looks up to 1% lower, so near ties get a second look.
    padded = np.concatenate(([0.0], coarse, [0.0]))
    is_top = (coarse >= 0.97 * coarse.max()) & (coarse >= padded[:-2]) & (coarse >= padded[2:])
    best = 0.0, low
    for place in np.flatnonzero(is_top)[:3].tolist():
        first, fine_step = low + (place - 1) * step, step / _FINE
        fine = amplitudes(centred, centred_wave, rate * first, rate * fine_step, 2 * _FINE + 1)
        top = min(max(int(fine.argmax()), 1), 2 * _FINE - 1)
        before, middle, after = fine[top - 1 : top + 2].tolist()
        curvature = before - 2 * middle + after
        shift = min(max((before - after) / (2 * curvature), -1), 1) if curvature < 0 else 0.0
        best = max(best, (middle, first + (top + shift) * fine_step))
    return Peak(min(max(best[1], low), high), best[0], float(coarse.sum()) / count)


@compiled
def amplitudes(x: Floats, y: Floats, first: float, step: float, count: int) -> Floats:
    """2·√(P/N) of Scargle's (1982) periodogram P, which for a pure wave is its amplitude.

    The angular frequencies are `first` + k·`step`. Each follows from the last by a rotation, so
    the loop has no sine or cosine.
    """
    y_cos, y_sin = np.zeros(count), np.zeros(count)
    cos_cos, cos_sin = np.zeros(count), np.zeros(count)
    for n in range(x.size):
        cosine, sine = np.cos(first * x[n]), np.sin(first * x[n])
        turn_cosine, turn_sine = np.cos(step * x[n]), np.sin(step * x[n])
        for k in range(count):
            y_cos[k] += y[n] * cosine
            y_sin[k] += y[n] * sine
            cos_cos[k] += cosine * cosine
            cos_sin[k] += cosine * sine
            cosine, sine = (
                cosine * turn_cosine - sine * turn_sine,
                sine * turn_cosine + cosine * turn_sine,
            )
    found = np.zeros(count)
    for k in range(count):
        sin_sin = x.size - cos_cos[k]
        determinant = cos_cos[k] * sin_sin - cos_sin[k] ** 2
        if determinant > 1e-9 * x.size**2:
            explained = (
                sin_sin * y_cos[k] ** 2
                - 2 * cos_sin[k] * y_cos[k] * y_sin[k]
                + cos_cos[k] * y_sin[k] ** 2
            ) / determinant
            found[k] = np.sqrt(2 * max(explained, 0.0) / x.size)
    return found


def wave_at(x: Floats, y: Floats, frequency: float) -> complex:
    """A·exp(iφ) of the least-squares fit of A·cos(frequency·x + φ) to y."""
    turns = np.exp(1j * frequency * x)
    along, square = complex(y @ turns.conj()), complex(turns @ turns).conjugate()
    determinant = x.size**2 - abs(square) ** 2
    if determinant <= 1e-9 * x.size**2:
        return complex(np.nan, np.nan)
    return 2 * (x.size * along - square * along.conjugate()) / determinant

"""Whether the soil is frozen. This project's own method, after Wu et al. (2018).

Experimental: checked on simulations only, for want of real SNR with soil temperatures.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.errors import NmriError
from nmri.reflectometry.daily import TRACK_SIGNAL, track_wave
from nmri.reflectometry.result import GroundFlag, SoilState

GUESS = 0.6  # the most confidence in a frozen day that has another explanation
_MIN_TRACKS = 5
_TRUSTED_DAYS = 21  # after the last thawed one, where no temperature bears the freeze out
_MEMORY = 0.2  # a thawed day's weight in the reference
_STALE_DAYS = 270  # a reference that is this old is begun anew
_PATIENCE = 7  # days of an unexplained change, after which it is the new normal
# What thawed ground does from one day to the next on all tracks alike: of ln A, and in rad.
_DRIFT = (0.012, 0.015)
_OTHER = (0.25, 0.5)  # the same for snow, rain and mowing
_WARM_CELSIUS = 2.0  # of the day's minimum
_MOISTURE = 0.2  # m³/m³ of the soil whose freezing is looked for
_SHARES = (0.5, 0.75, 1.0, 1.5, 2.0)  # of that soil's change, for drier and wetter ones
_THAWED, _FROZEN = SoilState.THAWED.value, SoilState.FROZEN.value
_FEW, _UNEXPLAINED = GroundFlag.FEW_TRACKS.value, GroundFlag.UNEXPLAINED_CHANGE.value


@dataclass(frozen=True, eq=False)
class Soils:
    """The soil's daily state, as `soil_state` returns it.

    Attributes:
        state: Each day's `SoilState`, as a number.
        confidence: The probability of that state under the model. It is NaN where the state is
            unknown.
        flags: Each day's `GroundFlag` bits.
    """

    state: Ints
    confidence: Floats
    flags: Ints


@lru_cache(64)
def freezing_change(height: float, elevations: tuple[float, float]) -> tuple[float, float]:
    """What the forward model says freezing does to a track: to ln A, and to its phase [rad]."""
    from nmri.reflectometry.forward import forward_model
    from nmri.reflectometry.ground import Ground, Soil

    angles = np.linspace(max(elevations[0], 1), elevations[1], 400)
    waves = []
    for temperature in (2, -5):
        ground = Ground(Soil(moisture=_MOISTURE, temperature=temperature))
        model = forward_model(angles, TRACK_SIGNAL, height, ground)
        volts, sine = 10 ** (model.snr_db / 20), np.sin(np.radians(angles))
        wave = volts - volts / abs(1 + model.amplitude * np.exp(1j * model.phase))
        waves.append(track_wave(sine, wave, height, elevations))
    (thawed, before), (frozen, after) = waves
    return math.log(frozen / thawed), math.remainder(after - before, math.tau)


def soil_state(
    amplitude: ArrayLike,
    phase: ArrayLike,
    *,
    height: float = 2.0,
    elevations: tuple[float, float] = (5.0, 25.0),
    snow: ArrayLike = False,
    coldest: ArrayLike = math.nan,
) -> Soils:
    """Return whether the soil is frozen on each day, judged from the reflections of many tracks.

    This is the project's own method, after Wu et al. (2018). It is experimental, and has been
    checked on simulations only.

    Each track is compared with its own recent thawed days. The tracks' median departure is then
    weighed against three explanations: no change, freezing, and any other change. In the forward
    model, freezing raises the amplitude and lowers the phase. Snow lowers both, and rain raises the
    phase.

    The first days are taken to be thawed. Dry soil hardly changes when it freezes, and soil that
    dries within a day or two looks as if it froze.

    Args:
        amplitude: A table of day × track for consecutive days [V/V]. Each row is a
            `track_amplitude` from `ground_day`, and is NaN where a track is missing.
        phase: The same table of `track_phase` [rad].
        height: The antenna's height above the soil [m].
        elevations: The limits of elevation within which the arcs were found [°].
        snow: True on each day with snow, under which the soil cannot be seen.
        coldest: Each day's minimum air temperature [°C]. Above 2 °C the soil counts as thawed.

    Returns:
        A `Soils`. The state is unknown on the first day, under snow, and on days with fewer than
        five tracks, unless the day is too warm to freeze and free of snow.

    Example:
        >>> import numpy as np
        >>> from nmri.reflectometry import SoilState, soil_state
        >>> amplitude, phase = np.full((20, 8), 10.0), np.zeros((20, 8))
        >>> amplitude[15:], phase[15:] = 11.0, -0.2  # all eight tracks change on one day
        >>> [SoilState(state).name for state in soil_state(amplitude, phase).state[14:16]]
        ['THAWED', 'FROZEN']
    """
    strength, angle = np.asarray(amplitude, np.float64), np.asarray(phase, np.float64)
    if strength.ndim != 2 or strength.shape != angle.shape:
        raise NmriError("amplitude and phase are both day × track")
    if {np.shape(snow), np.shape(coldest)} - {(), (len(angle),)}:
        raise NmriError("`snow` and `coldest` have one value for each day")
    is_snowy = np.broadcast_to(np.asarray(snow, bool), len(angle)).copy()
    is_warm = np.broadcast_to(np.asarray(coldest, float) > _WARM_CELSIUS, len(angle)).copy()
    change = freezing_change(max(round(height, 1), 0.5), tuple(elevations))
    state, confidence, flags = _follow(strength, angle, is_snowy, is_warm, *change)
    flags[is_warm & (state == _THAWED)] |= GroundFlag.TOO_WARM_TO_FREEZE.value
    # A lasting change that merely looks like freezing would otherwise stay certain for months.
    days = np.arange(len(state))
    age = days - np.maximum.accumulate(np.where(state == _THAWED, days, 0))
    is_old = (state == _FROZEN) & (age > _TRUSTED_DAYS) & np.isnan(np.asarray(coldest, float))
    flags[is_old] |= GroundFlag.OLD_REFERENCE.value
    return Soils(state, np.where(is_old, np.minimum(confidence, GUESS), confidence), flags)


@compiled
def _follow(
    amplitude: Floats, phase: Floats, snow: Bools, warm: Bools, gain: float, turn: float
) -> tuple[Ints, Floats, Ints]:
    """Each day's state, confidence and flags, if freezing adds `gain` to ln A and `turn` [rad] to
    the phase. The days go in order, since each thawed one renews the reference for the next."""
    n_days, n_tracks = phase.shape
    state, flags = np.zeros(n_days, np.int64), np.zeros(n_days, np.int64)
    confidence = np.full(n_days, np.nan)
    usual_size, usual_phase = np.zeros(n_tracks), np.zeros(n_tracks)
    renewed, seen = np.full(n_tracks, -_STALE_DAYS), np.zeros(n_tracks)
    sizes, phases = np.zeros(n_tracks), np.zeros(n_tracks)
    tracks = np.zeros(n_tracks, np.int64)  # the day's, and their departures from the reference
    size_off, phase_off = np.zeros(n_tracks), np.zeros(n_tracks)
    unexplained, was_frozen = 0, False
    for day in range(n_days):
        if snow[day]:
            continue
        count, present = 0, 0
        for track in range(n_tracks):
            tracks[present] = track
            present += (amplitude[day, track] > 0) & ~np.isnan(phase[day, track])
        if present == 0:
            continue
        for track in tracks[:present]:
            size_off[track] = np.log(amplitude[day, track]) - usual_size[track]
            phase_off[track] = _wrapped(phase[day, track] - usual_phase[track])
            if day - renewed[track] < _STALE_DAYS:
                sizes[count], phases[count] = size_off[track], phase_off[track]
                count += 1
        if warm[day]:
            state[day], confidence[day], unexplained, was_frozen = _THAWED, 1.0, 0, False
        elif count < _MIN_TRACKS:
            flags[day] = _FEW
        else:
            size, size_error = _centre(sizes[:count], _DRIFT[0])
            angle, angle_error = _centre(phases[:count], _DRIFT[1])
            thawed = _density(size, size_error) * _density(angle, angle_error)
            other = 0.1 * _density(size, _OTHER[0]) * _density(angle, _OTHER[1])
            frozen = 0.0
            for share in _SHARES:
                # The model's sizes are taken to be good to a quarter.
                frozen += _density(size - share * gain, np.hypot(size_error, share * gain / 4)) * (
                    _density(angle - share * turn, np.hypot(angle_error, share * turn / 4))
                )
            frozen *= (1.0 if was_frozen else 0.1) / len(_SHARES)
            unexplained = unexplained + 1 if other >= max(thawed, frozen) else 0
            if unexplained:
                flags[day] = _UNEXPLAINED
            else:
                was_frozen = frozen > thawed
                state[day] = _FROZEN if was_frozen else _THAWED
                confidence[day] = max(thawed, frozen) / (thawed + frozen + other)
        if state[day] == _FROZEN or 0 < unexplained < _PATIENCE:
            continue
        for track in tracks[:present]:
            if day - renewed[track] < _STALE_DAYS:
                seen[track] += 1
            elif was_frozen and count >= 1:
                continue  # a new track has to wait for the thaw
            else:
                seen[track] = 1
            weight = max(_MEMORY, 1 / seen[track])
            usual_size[track] += weight * size_off[track]
            usual_phase[track] += weight * phase_off[track]
            renewed[track] = day
    return state, confidence, flags


@compiled
def _wrapped(angle: float) -> float:
    """The angle [rad] within ±π. Most are there already, and a remainder is slow."""
    shifted = angle + np.pi
    return (shifted if 0 <= shifted < 2 * np.pi else shifted % (2 * np.pi)) - np.pi


@compiled
def _density(value: float, sigma: float) -> float:
    """The density of a normal distribution about zero, without its factor 1/√(2π)."""
    return float(np.exp(-0.5 * (value / sigma) ** 2) / sigma)


@compiled
def _centre(values: Floats, drift: float) -> tuple[float, float]:
    """The median of the values, and its standard error with the `drift` added."""
    median, sigma = median_and_sigma(values)
    return median, float(np.hypot(1.253 * sigma / np.sqrt(values.size), drift))


@compiled
def median_and_sigma(values: Floats) -> tuple[float, float]:
    """The median of a day's few values, and the standard deviation that their middle half has."""
    # Each value is put in its place by counting the smaller ones. For a day's tracks that is
    # quicker than a sort, both to run and to compile.
    count, ordered = values.size, np.full(values.size, np.nan)
    for value in values:
        smaller = 0
        for other in range(count):
            smaller += values[other] < value
        ordered[smaller] = value
    for place in range(1, count):
        if np.isnan(ordered[place]):  # equal values have all gone to the first of their places
            ordered[place] = ordered[place - 1]
    sigma = (ordered[3 * count // 4] - ordered[count // 4]) / 1.349
    return (ordered[count // 2] + ordered[(count - 1) // 2]) / 2, sigma


def running_correlation(first: ArrayLike, second: ArrayLike, *, days: int = 25) -> Floats:
    """Return the correlation of two daily series within a window around each day.

    Wu et al. (2018) correlated ADSNR with soil temperature over periods of about 25 days. They
    found sizes of 0.65 to 0.90, with either sign. So a strong correlation marks a change, and does
    not say whether the soil is frozen.

    Args:
        first: A value for each of a run of consecutive days, in any unit, with NaN where missing.
        second: Another series for the same days.
        days: The length of the window [days], which is at least 3.

    Returns:
        Pearson's correlation for each day. It is NaN unless two thirds of the window's days have
        both values, and both series vary.

    Example:
        >>> import numpy as np
        >>> from nmri.reflectometry import running_correlation
        >>> rising = np.arange(60.0)
        >>> round(float(running_correlation(rising, -2 * rising)[30]), 3)
        -1.0
    """
    x, y = np.asarray(first, float), np.asarray(second, float)
    if x.ndim != 1 or x.shape != y.shape or days < 3:
        raise NmriError("a running correlation takes two series of one length, and 3 days or more")
    known = ~np.isnan(x + y)

    def total(values: Floats | Bools) -> Floats:
        sums: Floats = np.convolve(np.where(known, values, 0.0), np.ones(days))
        return sums[days // 2 : days // 2 + x.size]

    pairs, sum_x, sum_y = total(known), total(x), total(y)
    n = np.where(pairs >= 2 * days / 3, pairs, np.nan)
    spreads = total(x * x) - sum_x**2 / n, total(y * y) - sum_y**2 / n
    varies = (spreads[0] > 1e-9) & (spreads[1] > 1e-9)
    scale = np.sqrt(np.where(varies, spreads[0] * spreads[1], np.nan))
    return ((total(x * y) - sum_x * sum_y / n) / scale).clip(-1, 1)

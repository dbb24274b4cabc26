"""The receiver's noise as a witness of changed and of ageing hardware. This project's own method.

The noise is measured on high satellites, which see little ground. So it follows the receiver, and
hardly the plants. It has been seen on few real days, and so nothing here assumes that it is pure:
what it shares with temperature and with the ground is estimated at each station, and taken out.

Levels are logarithms, so sizes are shares.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from nmri.core.arrays import Bools, Floats, median
from nmri.vegetation.bare_level import bare_level
from nmri.vegetation.changes import Cause, Change
from nmri.vegetation.history import Environment
from nmri.vegetation.level_jumps import FEWEST, SIDE, Jump, lasting_jumps
from nmri.vegetation.series import YEAR, bridged, centred_median, quantile, running_mean
from nmri.vegetation.step_evidence import Evidence
from nmri.vegetation.steps import exact_day
from nmri.vegetation.variants import temperature_slope

# The sizes and standard errors of jumps that show a change by themselves, and of the least one
# that can second a step of MP1rms.
_CLEAR = ((0.05, 5.0), (0.08, 3.5))
_LEAST_SIZE, _LEAST_SIGMAS = 0.015, 3.0
_SECONDED_SIGMAS, _TOGETHER_SIGMAS = 2.0, 5.0  # of that step, and of both together
# A jump that stands out this far needs only that MP1rms does not speak against it.
_STEADY_SIZE, _STEADY_SIGMAS = 0.018, 5.0
_MOST_FROM_GROUND = 0.5  # the share of a jump in MP1rms that the noise may show without a cause
_SURE_DAY = 4.0  # a jump of this many times a day's scatter leaves no doubt about its day
# These change how the noise is measured, and not the receiver.
_OF_MEASURING = Cause.INTERVAL | Cause.MASK | Cause.SOURCE
_LONGEST_UNSEEN = 30  # clean days that have an MP1rms and no noise
_YEARS_FOR_DRIFT, _LEAST_DRIFT = 1.5, 0.03
_STEADIER = 2  # the noise is taken to differ between years half as much as bare ground does


def own_noise(
    measured: Floats, environment: Environment, level: Floats, clean: Bools
) -> Floats | None:
    """Return the noise's level without the share of temperature and ground, if there is enough.

    `measured` is in metres, `level` is that of MP1rms, and `clean` days are free of snow and rain.
    """
    known = (measured > 0) & ~np.isnan(level)
    if np.count_nonzero(known & clean) < 2 * FEWEST:
        return None
    noise: Floats = np.log(np.where(known, measured, np.nan))
    warmth = environment.warmth()
    if not np.isnan(slope := temperature_slope(np.where(clean, noise, np.nan), warmth)):
        noise -= slope * (bridged(warmth) - np.nanmean(warmth))
    share = _share_of_ground(noise, level, clean)
    # MP1rms scatters far more than the noise, above all by teqc's rule, and must not pass that on.
    smooth = level.copy()
    smooth[known & clean] = centred_median(level[known & clean], 7)
    # Variances add, so a deep season takes less from the noise than its share would say.
    ground: Floats = share * np.expm1(2 * (smooth - median(level[known]))) / 2
    noise -= ground.clip(max=share / 2)
    return noise


def _share_of_ground(noise: Floats, level: Floats, clean: Bools) -> float:
    """By what share of MP1rms's larger moves from month to month the noise usually follows."""
    both = clean & ~np.isnan(noise + level)
    months = (running_mean(np.where(both, y, np.nan), 10, min_days=5) for y in (noise, level))
    of_noise, of_level = (month[30:] - month[:-30] for month in months)
    moved = abs(of_level) > 0
    # One change of hardware moves both for a month, and must not set the share.
    if np.count_nonzero(moved) < YEAR / 2:
        return 0.0
    large = abs(of_level) >= quantile(abs(of_level[moved]), 0.5)
    return float(np.clip(median(of_noise[large] / of_level[large]), 0, 1))


def comparable_stretches(noise: Floats, clean: Bools, changes: Mapping[int, Change]) -> list[slice]:
    """Return the stretches in which the noise was measured alike.

    Where it starts or ends, or goes unmeasured for long, nothing can be said to have jumped.
    """
    cuts = {day for day, change in changes.items() if change.cause & _OF_MEASURING}
    days = np.flatnonzero(~np.isnan(noise))
    unseen = np.diff(np.cumsum(clean & np.isnan(noise))[days])
    cuts.update(days[1:][unseen > _LONGEST_UNSEEN].tolist())
    return [slice(*edges) for edges in pairwise(sorted({0, *cuts, noise.size}))]


def noise_jumps(
    noise: Floats, measured: Floats, level: Floats, clean: Bools, stretches: Sequence[slice]
) -> list[Jump]:
    """Return the jumps of `own_noise` that have a say.

    The `measured` noise [m] has to show them too, or its corrections could make one. And a small
    one does not count in the weeks in which the ground moves the `level` of MP1rms far more.
    """
    found, known = [], clean & ~np.isnan(noise)
    for jump in lasting_jumps(noise, clean, stretches, _LEAST_SIZE, _LEAST_SIGMAS):
        before, after = _either_side(jump, measured, known)
        of_ground = _MOST_FROM_GROUND * np.ptp(_either_side(jump, level, known))
        if np.log(after / before) / jump.size > 0.5 and (
            _is_clear(jump) or abs(jump.size) >= of_ground
        ):
            found.append(jump)
    return found


def _is_clear(jump: Jump) -> bool:
    return any(abs(jump.size) >= size and jump.score >= score for size, score in _CLEAR)


def _either_side(jump: Jump, values: Floats, days: Bools) -> tuple[float, float]:
    before, after = values[: jump.day][days[: jump.day]], values[jump.day :][days[jump.day :]]
    return median(before[-SIDE:]), median(after[:SIDE])


def changed_on(
    jump: Jump, level: Floats, clean: Bools, evidence: Evidence, scatter: float
) -> tuple[int, bool] | None:
    """Return the day of the change that a jump shows, and whether MP1rms shows it too; or None.

    All is counted from the start of the stretch that `evidence` is of. `scatter` is that of a day's
    MP1rms.
    """
    place = int(evidence.days.searchsorted(jump.day))
    near = slice(max(place - 3, 0), place + 4)
    sizes, scores = evidence.jump[near], np.nan_to_num((evidence.jump / evidence.jump_sigma)[near])
    best = int((np.sign(jump.size) * scores).argmax())
    step = float(sizes[best]) if scores[best] * jump.size > 0 else 0.0
    # Mowing and a sharp bloom move MP1rms at once, and the noise a little with it.
    in_series = abs(float(scores[best])) if step else 0.0
    if abs(jump.size) < _MOST_FROM_GROUND * abs(step) and in_series >= _SECONDED_SIGMAS:
        return None
    if not np.isnan(evidence.yearly[place]):  # then the step has to last, too
        joint_size, joint_score = (float(own[0]) for own in evidence.joint(slice(place, place + 1)))
        lasts = evidence.yearly[place] * jump.size > 0 and evidence.shows_all_year(place)
        in_series = max(in_series, joint_score * (joint_size * jump.size > 0)) if lasts else 0.0
    together = (in_series + jump.score) / np.sqrt(2)
    is_seconded = in_series >= _SECONDED_SIGMAS and together >= _TOGETHER_SIGMAS
    if not (is_seconded or _is_clear(jump) or _is_unopposed(jump, evidence, place)):
        return None
    if is_seconded and jump.clarity < min(_SURE_DAY, abs(step) / scatter):
        return exact_day(level, clean, int(evidence.days[near][best]), step), True
    return jump.day, is_seconded


def _is_unopposed(jump: Jump, evidence: Evidence, place: int) -> bool:
    """Whether a small jump is beyond doubt, and MP1rms may well have made the same one."""
    if abs(jump.size) < _STEADY_SIZE or jump.score < _STEADY_SIGMAS:
        return False
    sizes = np.array([evidence.jump[place], evidence.yearly[place]])
    sigmas = np.array([evidence.jump_sigma[place], evidence.yearly_sigma[place]])
    # Twice the logarithm of how much likelier MP1rms is without any step than with that one.
    against = np.nansum(((sizes - jump.size) ** 2 - sizes**2) / sigmas**2)
    return bool(against < 1)


def jump_at(jumps: Sequence[Jump], day: int, clean: Bools) -> Jump | None:
    """Return the jump that lies too near to `day` to be another event, if there is one."""
    near = (j for j in jumps if clean[min(j.day, day) : max(j.day, day)].sum() < FEWEST)
    return min(near, key=lambda jump: abs(jump.day - day), default=None)


def jump_in_words(jump: Jump, measured: Floats, clean: Bools) -> str:
    """Return the note of a jump, with the `measured` noise [m] on either side of it."""
    before, after = _either_side(jump, measured, clean & (measured > 0))
    return f"receiver noise {before:.3f} to {after:.3f} m"


def noise_drift(noise: Floats, stretches: Sequence[slice], segment: slice) -> Floats | None:
    """Return the smooth course of the noise on each day of a segment, if it drifts.

    It is fitted as the bare level is, but to all days, so neither the seasons nor one odd year bend
    it. `noise` is NaN on dropped days, and its course is level wherever it was not measured.
    """
    slope = np.zeros(segment.stop - segment.start)
    for stretch in stretches:
        first, stop = max(stretch.start, segment.start), min(stretch.stop, segment.stop)
        days = first + np.flatnonzero(~np.isnan(noise[first:stop]))
        if days.size < YEAR / 2 or days[-1] - days[0] < _YEARS_FOR_DRIFT * YEAR:
            continue
        course = bare_level(_STEADIER * noise[days[0] : days[-1] + 1], share=1.0).level / _STEADIER
        slope[days[0] + 1 - segment.start : days[-1] + 1 - segment.start] = np.diff(course)
    drift = np.cumsum(slope)
    return drift if np.ptp(drift) >= _LEAST_DRIFT else None


def drift_in_words(drift: Floats) -> str:
    """Return the note of a segment whose noise has that course."""
    rise, fall = ((y - np.minimum.accumulate(y)).max() for y in (drift, -drift))
    change = np.expm1(rise if rise >= fall else -fall)
    return f"receiver noise drifts by {change:+.0%} in this segment, as with ageing"

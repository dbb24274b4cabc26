"""MP1 residuals that start afresh on every unbroken arc.

This project's own rule. It compares no pass with another, and its window is a length of time,
so the result hardly depends on the sampling interval.
"""

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import MILLISECOND
from nmri.core.systems import NUMBERS_PER_SYSTEM

_HALF_WINDOW = 750.5  # s; the half second keeps epochs that lie a little off the second
_MAX_GAP = 600.5  # s
_MIN_ARC = 300.0  # s; the mean of a shorter arc would swallow the multipath itself
# Phase is precise, so the ionospheric combination shows small slips. The limit on MP1 is only
# for those that it misses, and is wide enough to leave strong real multipath in place.
_MAX_IONOSPHERE_JUMP = 0.5  # m
_MAX_MP1_JUMP = 10.0  # m


@compiled
def arc_residuals(time: Floats, prn: Ints, mp1: Floats, ionosphere: Floats) -> Floats:
    """MP1 [m] less its mean over the 25 minutes around it, within its arc.

    Rows are in order of `time` [s], without NaN, and with `prn` from 1 to 99. A gap or a jump
    in `mp1` or `ionosphere` [m] ends an arc; a whole-millisecond jump of the receiver's clock
    does not. Residuals are scaled by √(n/(n−1)) for the n points in their window, so that white
    noise keeps its variance. They are NaN on arcs under five minutes.
    """
    order = _by_satellite(prn)
    residuals = np.full(time.size, np.nan)
    times, levels = np.empty(time.size), np.empty(time.size)
    first = 0
    for index in range(time.size):
        row = order[index]
        times[index], levels[index] = time[row], 0.0
        if index == 0:
            continue
        before = order[index - 1]
        jump = mp1[row] - mp1[before]
        if abs(jump) > _MAX_MP1_JUMP:
            jump -= np.rint(jump / MILLISECOND) * MILLISECOND
        if (
            prn[row] == prn[before]
            and time[row] - time[before] <= _MAX_GAP
            and abs(jump) <= _MAX_MP1_JUMP
            and abs(ionosphere[row] - ionosphere[before]) <= _MAX_IONOSPHERE_JUMP
        ):
            levels[index] = levels[index - 1] + jump
        else:
            _detrend(times[first:index], levels[first:index], order[first:index], residuals)
            first = index
    if time.size:
        _detrend(times[first:], levels[first:], order[first:], residuals)
    return residuals


@compiled
def _by_satellite(prn: Ints) -> Ints:
    """A stable counting sort."""
    next_place = np.zeros(NUMBERS_PER_SYSTEM + 1, np.int64)
    for number in prn:
        next_place[number + 1] += 1
    for number in range(1, next_place.size):
        next_place[number] += next_place[number - 1]
    order = np.empty(prn.size, np.int64)
    for row in range(prn.size):
        order[next_place[prn[row]]] = row
        next_place[prn[row]] += 1
    return order


@compiled
def _detrend(times: Floats, levels: Floats, rows: Ints, residuals: Floats) -> None:
    if times[-1] - times[0] < _MIN_ARC:
        return
    low, high, total = 0, 0, 0.0
    for index in range(times.size):
        while high < times.size and times[high] <= times[index] + _HALF_WINDOW:
            total += levels[high]
            high += 1
        while times[low] < times[index] - _HALF_WINDOW:
            total -= levels[low]
            low += 1
        count = high - low
        residuals[rows[index]] = (count * levels[index] - total) / np.sqrt(count * (count - 1))

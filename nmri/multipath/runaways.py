"""Satellites whose MP1 runs away, as it does after damage that a Hatanaka file's text hides.

Such a file holds third differences. If one is wrong, or if a stretch is cut out and the lines fall
back into step, every later value of the pass is off by an amount that grows with the square of the
time. Multipath swings about a level, and cycle slips and a receiver's clock do not grow so evenly.
"""

from collections.abc import Iterable

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.records import satellite_names
from nmri.core.systems import NUMBERS_PER_SYSTEM

# MP1 is followed in strides of 1, 3, 9 and 27 epochs. The first shows a large error within minutes,
# and the last one of a few millimetres within hours.
_N_STRIDES, _STRIDE_FACTOR = 4, 3
_MIN_STEPS = 5  # in a row, each like the one before it
_MIN_RATIO, _MAX_RATIO = 0.8, 4.0
# The growth is from the first step to the last. Real days stay far below it.
_MIN_STEP, _MIN_GROWTH = 0.5, 3.0  # m
# Fast sampling follows the swings of multipath itself, and lets an error grow much sooner.
_FAST_INTERVAL, _MIN_FAST_GROWTH = 10.0, 30.0  # s, m
_MAX_KINK = 8.0  # m, by which one epoch's step may differ from the last, besides half its size
_MAX_GAP = 1800.0  # s, within a pass


def runaway_passes(time: Floats, prn: Ints, mp1: Floats) -> Bools:
    """Return which rows are of a pass in which MP1 [m] runs away. `time` [s] is in file order."""
    is_seen = _where_seen(time, prn, mp1)
    found = np.zeros(prn.size, bool)
    for satellite in np.unique(prn[is_seen]):
        rows = np.flatnonzero(prn == satellite)
        passes = np.cumsum(np.diff(time[rows], prepend=time[rows[0]]) > _MAX_GAP)
        found[rows] = np.isin(passes, passes[is_seen[rows]])
    return found


def runaway_words(satellites: Iterable[int]) -> str:
    names = satellite_names(satellites)
    return f"code and phase of {names} run apart, so the Hatanaka differences are damaged"


@compiled
def _where_seen(time: Floats, prn: Ints, mp1: Floats) -> Bools:
    shape = NUMBERS_PER_SYSTEM, _N_STRIDES
    value, first, last = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    n_steps, to_skip = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    then, interval = np.zeros(NUMBERS_PER_SYSTEM), np.zeros(NUMBERS_PER_SYSTEM)
    is_seen = np.zeros(prn.size, np.bool_)
    for row in range(prn.size):
        satellite = prn[row]
        step, before = mp1[row] - value[satellite, 0], last[satellite, 0]
        since, then[satellite] = time[row] - then[satellite], time[row]
        # The differences restart after a gap. A receiver that has lost a phase may jump evenly.
        is_smooth = abs(step - before) < _MAX_KINK + min(abs(step), abs(before)) / 2
        is_unbroken = is_smooth and abs(since - interval[satellite]) < since / 4
        interval[satellite] = since
        for place in range(_N_STRIDES):
            own = satellite, place
            if is_unbroken and to_skip[own]:
                to_skip[own] -= 1
                break
            to_skip[own] = _STRIDE_FACTOR - 1 if place else 0
            step, value[own] = mp1[row] - value[own], mp1[row]
            if not (is_unbroken and abs(step) >= _MIN_STEP):
                n_steps[own] = 0
            elif n_steps[own] and _MIN_RATIO < step / last[own] < _MAX_RATIO:
                n_steps[own] += 1
                least = _MIN_FAST_GROWTH if since < _FAST_INTERVAL else _MIN_GROWTH
                is_seen[row] |= n_steps[own] >= _MIN_STEPS and abs(step - first[own]) > least
            else:
                n_steps[own], first[own] = 1, step
            last[own] = step
    return is_seen

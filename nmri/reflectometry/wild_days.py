"""Days whose reflector height cannot be that of the snow. This project's own rule.

When rime or snow covers an antenna, few arcs are left, and they may agree on a wrong height. Snow
can come within a day, but it leaves over several. A wrong height leaves as suddenly as it came.
"""

import warnings
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nmri.core.arrays import Bools, Dates, Floats, Ints

_NEIGHBOURS, _NEAR_DAYS = 15, 30  # the measured days on one side that give the usual level there
_DEPARTURES = (1.0, 0.5, 0.2)  # m; the largest come first, as they may stand amid smaller ones
_SUDDEN, _PER_MISSED_DAY = 0.3, 0.05  # m from one measured day to the next
# At either end of a record only one jump can be seen, so it has to exceed nearly any snowfall.
_SUDDEN_ALONE, _MOST_DAYS_ALONE = 0.75, 3  # m, and measured days
_SUDDEN_LONG, _LONGEST_DAYS = 0.5, 45  # m at both ends of a run of up to so many days
_UNDER_THE_GROUND = -0.15  # m; no melt leads there, however slow


def wild_days(days: Dates, depth: Floats) -> Bools:
    """Return the days on which `depth` [m] jumps away from the days around it, and back again.

    Such a run of days lies above the usual levels both before and after it, or below both. A storm
    is not wild, since its snow settles and melts by smaller steps. A run that dips well below the
    ground needs no jump. The depth is NaN where it is unknown.
    """
    wild = np.zeros(depth.size, bool)
    for departure in _DEPARTURES:
        measured = np.flatnonzero(~np.isnan(depth) & ~wild)
        numbers, level = days[measured].astype(int), depth[measured]
        if not (abs(np.diff(level)) > _SUDDEN).any() and not (level < _UNDER_THE_GROUND).any():
            break
        before = _usual_before(numbers, level)
        after = _usual_before(-numbers[::-1], level[::-1])[::-1]
        for sign in (1, -1):
            departs = sign * level - np.fmax(sign * before, sign * after) > departure
            edges = np.flatnonzero(np.diff(departs, prepend=False, append=False))
            for first, stop in edges.reshape(-1, 2).tolist():
                is_pit = sign < 0 and level[first:stop].max() < _UNDER_THE_GROUND
                wild[measured[first:stop]] |= is_pit or _is_sudden(
                    numbers, sign * level, first, stop
                )
    measured = np.flatnonzero(~np.isnan(depth) & ~wild)
    wild[measured] = _long_runs(days[measured].astype(int), depth[measured])
    return wild


def _long_runs(numbers: Ints, level: Floats) -> Bools:
    """The raised runs that last long enough to pass for the usual level, known by their jumps."""
    steps, found = np.diff(level), np.zeros(level.size, bool)
    is_jump = abs(steps) - _PER_MISSED_DAY * (np.diff(numbers) - 1) > _SUDDEN_LONG
    for before, last in pairwise(np.flatnonzero(is_jump).tolist()):
        run, outside = slice(before + 1, last + 1), level[[before, last + 1]]
        is_raised = level[run].min() - outside.max() > _SUDDEN
        if is_raised and outside.min() > _UNDER_THE_GROUND:
            found[run] = numbers[last] - numbers[before] <= _LONGEST_DAYS
    return found


def _usual_before(numbers: Ints, level: Floats) -> Floats:
    """The median of the measured days shortly before each one, or NaN if there are under three."""

    def earlier(values: Floats) -> Floats:
        return sliding_window_view(np.append([np.nan] * _NEIGHBOURS, values[:-1]), _NEIGHBOURS)

    is_near = numbers[:, None] - earlier(numbers.astype(float)) <= _NEAR_DAYS
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty rows
        usual = np.nanmedian(np.where(is_near, earlier(level), np.nan), axis=1)
    return np.where(is_near.sum(axis=1) >= 3, usual, np.nan)


def _is_sudden(numbers: Ints, level: Floats, first: int, stop: int) -> bool:
    """Whether a run of high days begins and ends with a jump, as far as its neighbours are seen."""
    jumps = [
        level[inner] - level[outer] - _PER_MISSED_DAY * (gap - 1)
        for inner, outer in ((first, first - 1), (stop - 1, stop))
        if 0 <= outer < level.size and (gap := abs(numbers[inner] - numbers[outer])) <= _NEAR_DAYS
    ]
    if len(jumps) == 2:
        return bool(min(jumps) > _SUDDEN)
    return bool(jumps and jumps[0] > _SUDDEN_ALONE and stop - first <= _MOST_DAYS_ALONE)

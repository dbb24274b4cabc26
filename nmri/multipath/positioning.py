"""Where a receiver stood, from how its distances to the satellites changed.

This checks a stated position, and is no survey: on real days it is right to 100 m. It works on
changes of the code over some minutes, so the satellites' clocks, which the orbit tables lack, drop
out.
"""

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints, median
from nmri.core.compiled import compiled
from nmri.core.constants import N_SATELLITES
from nmri.core.geodesy import Position, from_cartesian, to_cartesian
from nmri.core.systems import NUMBERS_PER_SYSTEM
from nmri.multipath.orbits import DayOrbits, orbit_positions

_N_PAIRS, _PAIR_SECONDS = 12, 600.0
_MIN_ROWS, _ROUNDS = 12, 8
# The atmosphere and the satellites' clocks change a distance by some metres in ten minutes.
_LEAST_OUTLIER, _OUTLIER_FACTOR = 10.0, 5.0  # m, and times the median residual
_MAX_UNCERTAINTY = 500.0  # m, a quarter of the distance that tells two sites apart
_SETTLED = 50.0  # m


def observed_position(
    time: Floats, prn: Ints, code: Floats, orbits: DayOrbits, guess: Position
) -> Position | None:
    """The position that best explains GPS's pseudoranges `code` [m] at GPS `time` [s].

    It is the least-squares solution of Δcode = Δ|satellite − position| + Δclock for pairs of
    epochs ten minutes apart, starting from `guess`. Returns None where the observations do not
    settle it to 500 m: they are too few, or do not belong to these orbits.
    """
    if prn.max(initial=0) > NUMBERS_PER_SYSTEM:
        is_gps = prn < NUMBERS_PER_SYSTEM
        time, prn, code = time[is_gps], prn[is_gps], code[is_gps]
    if not time.size:
        return None
    if (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        time, prn, code = time[order], prn[order], code[order]
    early, late, pair = _paired_rows(time, prn)
    before, after = (orbit_positions(orbits, time[rows], prn[rows]) for rows in (early, late))
    change = code[late] - code[early]
    usable = ~np.isnan(before + after).any(axis=1)
    before, after, change, pair = before[usable], after[usable], change[usable], pair[usable]
    place, kept = to_cartesian(guess), np.ones(pair.size, bool)
    for _ in range(_ROUNDS):
        system, n_free = _centred_system(before, after, change, pair, kept, place)
        if n_free < _MIN_ROWS:
            return None
        design, misfit = system[:, :3], system[:, 3]
        step, _, _, singular = np.linalg.lstsq(design[kept], misfit[kept])
        place, residuals = place + step, abs(misfit - design @ step)
        limit = max(_LEAST_OUTLIER, _OUTLIER_FACTOR * median(residuals[kept]))
        fits = residuals <= limit
        if np.linalg.norm(step) < _SETTLED and (fits == kept).all():
            break
        kept = fits
    scatter = np.sqrt(np.mean(residuals[kept] ** 2))
    if not scatter < _MAX_UNCERTAINTY * singular[-1]:
        return None
    return from_cartesian(*place)


@compiled
def _paired_rows(time: Floats, prn: Ints) -> tuple[Ints, Ints, Ints]:
    """Rows of one satellite at two epochs, and the number of that pair of epochs."""
    span = time[-1] - time[0]
    apart = min(_PAIR_SECONDS, span / 2)
    found = np.empty((3, _N_PAIRS * (N_SATELLITES + 1)), np.int64)
    count, previous = 0, -np.inf
    for pair in range(_N_PAIRS):
        wanted = time[0] + (span - apart) * pair / (_N_PAIRS - 1)
        first, early = _epoch_from(time, prn, wanted)
        second, late = _epoch_from(time, prn, wanted + apart)
        if first > previous and 0 < second - first <= 3 * _PAIR_SECONDS:
            for satellite in range(N_SATELLITES + 1):
                if early[satellite] >= 0 and late[satellite] >= 0:
                    found[0, count], found[1, count] = early[satellite], late[satellite]
                    found[2, count] = pair
                    count += 1
        previous = first
    return found[0, :count], found[1, :count], found[2, :count]


@compiled
def _epoch_from(time: Floats, prn: Ints, when: float) -> tuple[float, Ints]:
    """The first epoch from `when` on, or else the last; and each PRN's row in it, or −1."""
    epoch = time[min(int(np.searchsorted(time, when)), time.size - 1)]
    first, rows = np.searchsorted(time, epoch), np.full(N_SATELLITES + 1, -1)
    for row in range(first, min(first + N_SATELLITES, time.size)):
        if time[row] == epoch and 0 <= prn[row] <= N_SATELLITES:
            rows[prn[row]] = row
    return epoch, rows


@compiled
def _centred_system(
    before: Floats, after: Floats, change: Floats, pair: Ints, kept: Bools, place: Floats
) -> tuple[Floats, int]:
    """The equations around `place`, as three slopes and a misfit [m] in each row.

    The receiver's clock changes alike for all satellites of a pair, so it drops out with the mean
    of the pair's `kept` rows. Also returns how many of those rows are then independent.
    """
    system, sums = np.empty((pair.size, 4)), np.zeros((_N_PAIRS, 4))
    counts, n_free = np.zeros(_N_PAIRS), 0
    for row in range(pair.size):
        early = late = 0.0
        for axis in range(3):
            early += (before[row, axis] - place[axis]) ** 2
            late += (after[row, axis] - place[axis]) ** 2
        early, late = np.sqrt(early), np.sqrt(late)
        for axis in range(3):
            towards_early = (before[row, axis] - place[axis]) / early
            system[row, axis] = towards_early - (after[row, axis] - place[axis]) / late
        system[row, 3] = change[row] - (late - early)
        if kept[row]:
            n_free += counts[pair[row]] > 0
            counts[pair[row]] += 1
            for column in range(4):
                sums[pair[row], column] += system[row, column]
    for row in range(pair.size):
        for column in range(4):
            system[row, column] -= sums[pair[row], column] / max(counts[pair[row]], 1)
    return system, n_free

"""Where a receiver stood, from how its distances to the satellites changed.

This checks a stated position, and is no survey: on real days it is right to 100 m. It works on
changes of the code over some minutes, so the satellites' clocks, which the orbit tables lack, drop
out.
"""

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.constants import N_SATELLITES
from nmri.core.geodesy import Position, from_cartesian, to_cartesian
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
    """The position that best explains the pseudoranges `code` [m] at GPS `time` [s].

    It is the least-squares solution of Δcode = Δ|satellite − position| + Δclock for pairs of
    epochs ten minutes apart, starting from `guess`. Returns None where the observations do not
    settle it to 500 m: they are too few, or do not belong to these orbits.
    """
    if not time.size:
        return None
    if (np.diff(time) < 0).any():
        order = np.argsort(time, kind="stable")
        time, prn, code = time[order], prn[order], code[order]
    early, late, pair = _paired_rows(time, prn)
    before, after = (orbit_positions(orbits, time[rows], prn[rows]) for rows in (early, late))
    change = code[late] - code[early]
    usable = ~np.isnan(before + after).any(axis=1)
    before, after, change, pair = before[usable], after[usable], change[usable], pair[usable]
    place, kept = to_cartesian(guess), np.ones(pair.size, bool)
    for _ in range(_ROUNDS):
        if np.count_nonzero(kept) - np.unique(pair[kept]).size < _MIN_ROWS:
            return None
        ranges = [np.linalg.norm(satellite - place, axis=1) for satellite in (before, after)]
        slopes = (before - place) / ranges[0][:, None] - (after - place) / ranges[1][:, None]
        system = _less_pair_means(
            np.column_stack([slopes, change - (ranges[1] - ranges[0])]), pair, kept
        )
        design, misfit = system[:, :3], system[:, 3]
        step, _, _, singular = np.linalg.lstsq(design[kept], misfit[kept])
        place, residuals = place + step, abs(misfit - design @ step)
        limit = max(_LEAST_OUTLIER, _OUTLIER_FACTOR * float(np.median(residuals[kept])))
        fits = residuals <= limit
        if np.linalg.norm(step) < _SETTLED and (fits == kept).all():
            break
        kept = fits
    scatter = np.sqrt(np.mean(residuals[kept] ** 2))
    if not scatter < _MAX_UNCERTAINTY * singular[-1]:
        return None
    return from_cartesian(*place)


def _paired_rows(time: Floats, prn: Ints) -> tuple[Ints, Ints, Ints]:
    """Rows of one satellite at two epochs, and the number of that pair of epochs."""
    span = time[-1] - time[0]
    apart = min(_PAIR_SECONDS, span / 2)
    wanted = np.linspace(time[0], time[-1] - apart, _N_PAIRS)
    epochs = [
        time[np.searchsorted(time, when).clip(max=time.size - 1)]
        for when in (wanted, wanted + apart)
    ]
    rows = np.full((2, _N_PAIRS, N_SATELLITES + 1), -1)
    for side, own in zip(rows, epochs, strict=True):
        candidates = np.searchsorted(time, own)[:, None] + np.arange(N_SATELLITES)
        candidates = candidates.clip(max=time.size - 1)
        pair, column = np.nonzero(time[candidates] == own[:, None])
        side[pair, prn[candidates[pair, column]]] = candidates[pair, column]
    is_new = np.diff(epochs[0], prepend=-np.inf) > 0
    is_near = (epochs[1] > epochs[0]) & (epochs[1] - epochs[0] <= 3 * _PAIR_SECONDS)
    pair, satellite = np.nonzero((rows >= 0).all(axis=0) & (is_new & is_near)[:, None])
    return rows[0, pair, satellite], rows[1, pair, satellite], pair


def _less_pair_means(columns: Floats, pair: Ints, kept: Bools) -> Floats:
    """The receiver's clock changes alike for all satellites of a pair, and so drops out."""
    counts = np.bincount(pair, kept).clip(min=1)
    means = np.column_stack([np.bincount(pair, column * kept) / counts for column in columns.T])
    centred: Floats = columns - means[pair]
    return centred

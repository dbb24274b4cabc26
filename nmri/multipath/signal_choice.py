"""One series for each satellite, from the several ways in which a receiver tracks a signal."""

from collections.abc import Sequence

import numpy as np

from nmri.core.arrays import Floats, Ints

_MAX_GAP = 600.5  # s; a longer one ends a pass, as in both rules for MP1rms
_MANY_ROWS = 20  # as many as that gap holds at 30 s


def choose_by_arc(
    time: Floats, prn: Ints, columns: Sequence[Floats], is_phase: bool
) -> tuple[Floats, Ints]:
    """Each row's value, and the number of the column that it came from.

    `columns` are observation types of one signal in order of preference, with NaN where one is
    missing. A later one serves wherever a pass lacks the earlier ones, but for drop-outs: stretches
    of up to ten minutes in a pass that has both types side by side, or apart from the satellite's
    passes with the earlier type. Those are usual near the horizon, and stay gaps, so that an
    ordinary file gives teqc's value for its first type. That does not hold for a pass that mostly
    lacks the earlier type.

    Two phases of one signal differ by a constant. So if `is_phase`, a stretch is shifted to meet
    the rest of its pass at the nearest epoch that has both.
    """
    values, choice = columns[0], np.zeros(time.size, np.int64)
    for number, other in enumerate(columns[1:], 1):
        lacking = np.isnan(values) & ~np.isnan(other)
        if not lacking.any():
            continue
        values = values.copy()
        rows = np.flatnonzero(~(np.isnan(values) & np.isnan(other)))
        rows = rows[np.lexsort((time[rows], prn[rows]))]
        new_pass = (np.diff(prn[rows]) != 0) | (np.diff(time[rows]) > _MAX_GAP)
        starts_pass = np.concatenate([[True], new_pass, [True]])
        turns = np.concatenate([[False], np.diff(lacking[rows]), [False]])
        edges = np.flatnonzero(starts_pass | turns)
        firsts, stops = edges[:-1], edges[1:]
        is_long = time[rows[stops - 1]] - time[rows[firsts]] > _MAX_GAP
        passes = np.cumsum(starts_pass[:-1])
        has_both = np.bincount(passes, ~np.isnan(values + other)[rows]) > 0
        is_stray = (np.bincount(passes, ~lacking[rows]) == 0)[passes[firsts]]
        is_stray &= np.isin(prn[rows[firsts]], prn[~np.isnan(values)])
        is_drop_out = ~is_long & (has_both[passes[firsts]] | is_stray)
        n_lacking, n_rows = np.bincount(passes, lacking[rows]), np.bincount(passes)
        is_mostly_lacking = (2 * n_lacking > n_rows) & (n_lacking > _MANY_ROWS)
        serves = lacking[rows[firsts]] & (~is_drop_out | is_mostly_lacking[passes[firsts]])
        for first, stop in zip(firsts[serves], stops[serves], strict=True):
            beside = [
                row for row, edge in ((first - 1, first), (stop, stop)) if not starts_pass[edge]
            ]
            offsets = values[rows[beside]] - other[rows[beside]]
            offsets = offsets[~np.isnan(offsets)]
            stretch = rows[first:stop]
            values[stretch] = other[stretch] + (offsets[0] if is_phase and offsets.size else 0.0)
            choice[stretch] = number
    return values, choice

"""Arcs that cross midnight: the samples that a day shares with its neighbours, and their joining.

Such an arc is made from both days' samples, and belongs to the day that has its middle.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.constants import DAY_SECONDS
from nmri.reflectometry.arcs import GAP_SECONDS, Snr

_BELOW = 1.0  # °; refraction lifts a satellite by less than this


class Parts(NamedTuple):
    """A day's samples. Each arc lies wholly in one of the parts."""

    start: Snr  # the passes that may have begun on the day before
    middle: Snr
    end: Snr  # those that may go on into the next day


def split_at_midnights(snr: Snr, low: float, high: float) -> Parts:
    """Return the samples between two elevations [°], by the part of the day that their pass is in.

    A pass that lasts all day, as a geostationary satellite's does, counts as the middle.
    """
    rows = np.flatnonzero((snr.elevation >= low - _BELOW) & (snr.elevation <= high))
    rows = rows[np.lexsort((snr.seconds[rows], snr.satellite[rows]))]
    seconds = snr.seconds[rows]
    is_first = np.diff(snr.satellite[rows], prepend=-1) != 0
    is_first |= np.diff(seconds, prepend=-np.inf) > GAP_SECONDS
    number = np.cumsum(is_first) - 1
    is_early = (seconds[is_first] <= GAP_SECONDS)[number]
    is_late = (seconds[np.roll(is_first, -1)] >= DAY_SECONDS - GAP_SECONDS - 1)[number]
    parts = is_early & ~is_late, is_early == is_late, is_late & ~is_early
    return Parts(*(rows_of(snr, rows[part]) for part in parts))


def rows_of(snr: Snr, rows: Ints | Bools) -> Snr:
    return replace(
        snr,
        seconds=snr.seconds[rows],
        satellite=snr.satellite[rows],
        elevation=snr.elevation[rows],
        azimuth=snr.azimuth[rows],
        snr_db={signal: values[rows] for signal, values in snr.snr_db.items()},
    )


def shifted(snr: Snr, days: int) -> Snr:
    """Return the samples of a day that is so many `days` later, in this day's time."""
    return replace(snr, seconds=snr.seconds + days * DAY_SECONDS)


def joined(parts: Sequence[Snr]) -> Snr:
    """Return the first part with the others' rows. Its signals and other fields hold for all."""

    def strengths(signal: str) -> Floats:
        return np.concatenate(
            [p.snr_db.get(signal, np.full(p.seconds.size, np.nan)) for p in parts]
        )

    return replace(
        parts[0],
        seconds=np.concatenate([part.seconds for part in parts]),
        satellite=np.concatenate([part.satellite for part in parts]),
        elevation=np.concatenate([part.elevation for part in parts]),
        azimuth=np.concatenate([part.azimuth for part in parts]),
        snr_db={signal: strengths(signal) for signal in parts[0].snr_db},
    )

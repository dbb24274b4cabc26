"""From many days of L2C arcs to one daily phase and amplitude, which all tracks share.

The published method sets each track to zero at its own lowest values. A track that sees only a wet
season is then zeroed too high, and makes a step in the mean when it comes and when it goes. Here
each track's offset is learnt from the other tracks on the days that they share.
"""

from typing import NamedTuple, Self

import numpy as np

from nmri.core.arrays import Array, Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import N_TRACKS
from nmri.reflectometry.freeze import median_and_sigma
from nmri.reflectometry.l2c import referred

MIN_TRACKS = 10
_OTHER_REFLECTOR = 0.25  # m from the day's median
_NEAR = 0.1  # m from its track's height, within which an arc can be referred to that
_DRIFT = 5.0  # ° of azimuth from where a track began, after which it crosses other ground
_ABSENCE = 30  # measured days, after which a PRN may be another satellite's
_MEMORY = 60  # days over which a track's offset is averaged
_TRUSTED = 10  # days after which a new track has its full weight
_MIN_SHARED = 3  # tracks that tie a day to those before it
_SIGMAS, _LEAST_PHASE, _LEAST_SIZE = 4.0, 10.0, 0.2  # an outlier; at least so many ° or ln A
_PATIENCE = 5  # outliers in a row, after which a track begins anew


class Arcs(NamedTuple):
    """A row for each arc, in order of day. The quantities are those of `L2cDay`."""

    day: Ints
    place: Ints  # in the arrays of `L2cDay`
    height: Floats
    amplitude: Floats
    phase: Floats
    centre: Floats
    azimuth: Floats
    rising: Bools

    def take(self, rows: Array | slice) -> Self:
        columns: list[Array] = [column[rows] for column in self]
        return type(self)(*columns)


class Shared(NamedTuple):
    """What the tracks share on each day. Phase and size have arbitrary zeros."""

    phase: Floats  # °, within ±180
    size: Floats  # ln of the amplitude
    scatter: Floats  # of the tracks' phases [°]
    tracks: Ints
    is_untied: Bools  # the day shares too few tracks with earlier ones, and has new zeros
    surface: Floats  # m by which the surface lies above the tracks' mean one


def daily_medians(day: Ints, values: Floats, n_days: int) -> Floats:
    """Return the median of each day's values, or NaN. `day` does not fall."""
    counts = np.bincount(day, minlength=n_days)
    table = np.full((n_days, counts.max(initial=1)), np.nan, np.float32)
    table[day, np.arange(day.size) - (np.cumsum(counts) - counts)[day]] = values
    table.sort(axis=1)
    rows = np.arange(n_days)
    medians: Floats = (table[rows, (counts - 1) // 2] + table[rows, counts // 2]).astype(float) / 2
    return medians


def shared_by_tracks(arcs: Arcs, surface: Floats) -> Shared:
    """Return the daily series of arcs that have one antenna and no snow.

    `surface` is each day's median height [m]. Each track is held at its mean height.
    """
    arcs = arcs.take(abs(arcs.height - surface[arcs.day]) <= _OTHER_REFLECTOR)
    track = _tracks(arcs.day, arcs.place, arcs.azimuth, arcs.rising)
    fixed = np.bincount(track, arcs.height) / np.bincount(track)
    rise = fixed[track] - arcs.height
    phase, amplitude = referred(arcs.phase, arcs.amplitude, arcs.centre, rise)
    near = abs(rise) <= _NEAR
    day = arcs.day[near]
    rows = day, track[near], phase[near], np.log(amplitude[near])
    counts = np.bincount(day, minlength=surface.size)
    raised = np.bincount(day, rise[near], surface.size) / np.where(counts, counts, np.nan)
    return Shared(*_follow(*rows, surface.size, fixed.size), raised)


@compiled
def _tracks(day: Ints, place: Ints, azimuth: Floats, rising: Bools) -> Ints:
    """Number the arcs' tracks. A place has several at once if its satellite passes it twice."""
    track = np.zeros(day.size, np.int64)
    newest = np.full(N_TRACKS, -1)
    # By track: the one of its place that came before it, its first arc, and its last measured day.
    earlier, first, last = np.zeros_like(track), np.zeros_like(track), np.zeros_like(track)
    count = measured = 0
    for row in range(day.size):
        if row and day[row] != day[row - 1]:
            measured += 1
        own = newest[place[row]]
        while own >= 0 and not (
            rising[first[own]] == rising[row]
            and abs(azimuth[first[own]] - azimuth[row]) <= _DRIFT
            and measured - last[own] <= _ABSENCE
        ):
            own = earlier[own]
        if own < 0:
            own, count = count, count + 1
            earlier[own], first[own], newest[place[row]] = newest[place[row]], row, own
        track[row], last[own] = own, measured
    return track


@compiled
def _follow(
    day: Ints, track: Ints, phase: Floats, size: Floats, n_days: int, n_tracks: int
) -> tuple[Floats, Floats, Floats, Ints, Bools]:
    """The first fields of `Shared`. The days go in order, since each renews the tracks' offsets."""
    phases, sizes = np.full(n_days, np.nan), np.full(n_days, np.nan)
    scatter, counts = np.full(n_days, np.nan), np.zeros(n_days, np.int64)
    is_untied = np.zeros(n_days, np.bool_)
    phase_offset, size_offset = np.zeros(n_tracks), np.zeros(n_tracks)
    seen, misses = np.zeros(n_tracks, np.int64), np.zeros(n_tracks, np.int64)
    known, turn, gain = np.zeros(N_TRACKS, np.int64), np.zeros(N_TRACKS), np.zeros(N_TRACKS)
    stop, has_begun = 0, False
    while stop < day.size:
        first, today, n = stop, day[stop], 0
        east = north = 0.0
        while stop < day.size and day[stop] == today:
            own = track[stop]
            if seen[own]:
                known[n], turn[n] = own, phase[stop] - phase_offset[own]
                gain[n] = size[stop] - size_offset[own]
                east, north = (
                    east + np.cos(np.radians(turn[n])),
                    north + np.sin(np.radians(turn[n])),
                )
                n += 1
            stop += 1
        if n >= _MIN_SHARED:
            rough = np.degrees(np.arctan2(north, east))
            for k in range(n):
                turn[k] = rough + _wrapped(turn[k] - rough)
            mid_turn, sigma = median_and_sigma(turn[:n])
            mid_gain, gain_sigma = median_and_sigma(gain[:n])
            most_turn = max(_SIGMAS * sigma, _LEAST_PHASE)
            most_gain = max(_SIGMAS * gain_sigma, _LEAST_SIZE)
            total = turns = gains = 0.0
            for k in range(n):
                own = known[k]
                if abs(turn[k] - mid_turn) > most_turn or abs(gain[k] - mid_gain) > most_gain:
                    misses[own] += 1
                else:
                    misses[own], weight = 0, min(seen[own], _TRUSTED)
                    total, counts[today] = total + weight, counts[today] + 1
                    turns, gains = turns + weight * turn[k], gains + weight * gain[k]
            phases[today], sizes[today], scatter[today] = turns / total, gains / total, sigma
            for k in range(n):
                own = known[k]
                if not misses[own]:
                    seen[own] += 1
                    phase_offset[own] += (turn[k] - phases[today]) / min(seen[own], _MEMORY)
                    size_offset[own] += (gain[k] - sizes[today]) / min(seen[own], _MEMORY)
                elif misses[own] >= _PATIENCE:
                    seen[own] = 0
        elif stop - first >= MIN_TRACKS:
            seen[:] = 0
            phases[today], sizes[today], counts[today] = 0.0, 0.0, stop - first
            is_untied[today], has_begun = has_begun, True
        else:
            continue
        for row in range(first, stop):
            own = track[row]
            if not seen[own]:
                seen[own], misses[own] = 1, 0
                phase_offset[own] = phase[row] - phases[today]
                size_offset[own] = size[row] - sizes[today]
    return phases, sizes, scatter, counts, is_untied


@compiled
def _wrapped(angle: float) -> float:
    """The angle [°] within ±180."""
    return float(angle - 360 * np.rint(angle / 360))

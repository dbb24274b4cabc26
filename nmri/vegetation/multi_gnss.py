"""An index from several satellite systems. This project's own method, and experimental.

Each system has its own level of MP1rms, its own response to plants, and its own pattern from day
to day, so a mean of their MP1rms would step whenever one of them came or went. Instead each is made
into an index by itself and put on the scale of GPS's, and the indices are averaged.

The days and segments are those of GPS's index, since all systems see one ground with one receiver.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints, median
from nmri.core.systems import bits_of
from nmri.vegetation import normalisation as norm
from nmri.vegetation.bare_level import bare_level
from nmri.vegetation.history import SystemSeries
from nmri.vegetation.level_jumps import lasting_jumps
from nmri.vegetation.result import Flag, Index, MultiGnss
from nmri.vegetation.series import padded, robust_sigma, running_line, running_mean, window_sum

_REPEAT_DAYS = {"R": 8, "E": 10, "C": 7}  # after which a system's tracks are the same again
_CYCLES = 6  # to each side, of which a day's place in the pattern is taken
_MIN_DAYS, _MIN_OBSERVATIONS = 14, 500
_JUMP_SIZE, _JUMP_SIGMAS = 0.015, 4.0
# A system's amplitude is thought to be GPS's, give or take this, until a season shows it.
_AMPLITUDE_SIGMA, _LEAST_AMPLITUDE = 0.5, 0.3
_DAYS_OF_ONE_ERROR = 5  # errors are alike for so long, and count only once
_GROWTH = 0.15  # counts that change by less are taken for constant
_TIED_DAYS, _FADING_DAYS = 30, 180  # with an index
_LEAST_SCATTER = 0.003


class _Part(NamedTuple):
    """One system's index on GPS's scale, on days with one receiver and one choice of signals."""

    days: Ints
    nmri: Floats
    weight: Floats  # the inverse of each day's variance
    amplitude: float


def multi_gnss_index(
    index: Index, systems: Mapping[str, SystemSeries], offset: float
) -> MultiGnss | None:
    """Return the mean index of GPS and the other `systems`, or None if no other could be used.

    It has a value on each day that `nmri` has, and equals `nmri` on days with GPS alone. `offset`
    is the one that `nmri` includes.
    """
    gps, segment = index.days.nmri - offset, index.days.segment
    kept = ~np.isnan(gps)
    measured = index.days.flags & Flag.NO_DATA == 0
    share = norm.bare_share(index.segments[0].baseline)
    weight = np.ones(gps.size)
    for number in np.unique(segment[kept]).tolist():
        own = kept & (segment == number)
        weight[own] = 1 / _scatter(gps[own]) ** 2
    total, used = weight * gps, kept.astype(np.int64)
    for letter, series in systems.items():
        amplitude = 1.0
        for days, level in _alike_days(series, gps, segment, _REPEAT_DAYS[letter]):
            part = _on_gps_scale(days, level, series.n_obs[days], gps, measured, share, amplitude)
            if part.amplitude >= _LEAST_AMPLITUDE:
                amplitude = part.amplitude
                total[part.days] += part.weight * part.nmri
                weight[part.days] += part.weight
                used[part.days] |= bits_of(letter)
    if not (used > 1).any():
        return None
    return MultiGnss(np.where(used > 1, total / weight + offset, index.days.nmri), used)


def _scatter(values: Floats) -> float:
    """The noise of a day, from the differences between successive values."""
    return float(np.fmax(robust_sigma(np.diff(values)) / np.sqrt(2), _LEAST_SCATTER))


def _spread_out(values: Floats, days: Ints) -> Floats:
    """The values on every day from the first of `days` to the last, with NaN between them."""
    series = np.full(days[-1] - days[0] + 1, np.nan)
    series[days - days[0]] = values
    return series


def _alike_days(
    series: SystemSeries, gps: Floats, segment: Ints, period: int
) -> Iterator[tuple[Ints, Floats]]:
    """Yield the sets of days on which a system should have one bare level, with its logarithm.

    They share a segment and their signals, and the system makes no jump against GPS among them, as
    it does when a receiver starts to track its newer satellites.
    """
    usable = ~np.isnan(gps) & (series.mp1rms > 0) & (series.n_obs >= _MIN_OBSERVATIONS)
    keys = segment * (series.signals.max() + 1) + series.signals
    for key in dict.fromkeys(keys[usable].tolist()):
        days = np.flatnonzero(usable & (keys == key))
        if days.size < _MIN_DAYS:
            continue
        level = _without_pattern(np.log(series.mp1rms[days]), days, period)
        of_gps = np.log1p(-gps[days])
        apart = _spread_out(level - _monthly_ratio(level, of_gps) * of_gps, days)
        whole = [slice(0, apart.size)]
        jumps = lasting_jumps(apart, ~np.isnan(apart), whole, _JUMP_SIZE, _JUMP_SIGMAS)
        cuts = days.searchsorted([days[0] + jump.day for jump in jumps])
        parts = zip(np.split(days, cuts), np.split(level, cuts), strict=True)
        yield from (part for part in parts if part[0].size >= _MIN_DAYS)


def _monthly_ratio(level: Floats, of_gps: Floats) -> float:
    """A rough amplitude that no jump can spoil: the usual ratio of the larger moves."""
    own, gps = (y[20:] - y[:-20] for y in (running_mean(level, 5), running_mean(of_gps, 5)))
    large = abs(gps) > max(median(abs(gps)), 0.01)
    return median(own[large] / gps[large]) if np.count_nonzero(large) >= 40 else 1.0


def _without_pattern(level: Floats, days: Ints, period: int) -> Floats:
    """Take out what the same day of the nearby cycles departs from the days around it.

    Only nearby cycles count, since the pattern slips against the calendar by a day in a year.
    """
    series = _spread_out(level, days)
    departure = series - running_line(series, period)
    limit = 3 * robust_sigma(departure)  # a jump or a spike is no part of the pattern
    # A row for each cycle, with empty ones around them, so that the columns are the pattern's days.
    margin = (_CYCLES + 1) * period
    table = padded(departure.clip(-limit, limit), margin, margin + -series.size % period)
    terms = np.array([np.nan_to_num(table), ~np.isnan(table)]).reshape(2, -1, period)
    sums, width = terms.cumsum(axis=1), 2 * _CYCLES + 1
    total, count = sums[:, width:] - sums[:, :-width] - terms[:, _CYCLES + 1 : -_CYCLES]
    pattern: Floats = (total / (count + 0.5)).ravel()[days - days[0]]
    return level - pattern


def _on_gps_scale(
    days: Ints,
    level: Floats,
    n_obs: Ints,
    gps: Floats,
    measured: Bools,
    share: float,
    expected: float,
) -> _Part:
    """Normalise a system on `days`. `expected` is its amplitude in its last part, or else 1."""
    counts = _spread_out(n_obs.astype(float), days)
    usual_count = running_mean(counts, 10)[days - days[0]]
    of_gps = gps[days]
    level = _without_growth(level, np.log(usual_count), np.log1p(-of_gps))
    by_day = _spread_out(level, days)
    has_year = norm.has_whole_year(by_day, measured[days[0] : days[-1] + 1])
    if has_year and 2 * days.size >= np.count_nonzero(~np.isnan(gps[days[0] : days[-1]])):
        relative = np.exp(level - bare_level(by_day, share).level[days - days[0]])
    else:
        relative = np.exp(level - level.mean())
    amplitude = _amplitude(relative, of_gps, expected)
    if amplitude < _LEAST_AMPLITUDE:
        return _Part(days, of_gps, np.zeros(days.size), amplitude)
    # A short record has not seen bare ground, so GPS tells how green it was. A long one is moved
    # only by the little that the highest days of two systems differ.
    index = (1 - relative * (1 - amplitude * of_gps.mean()) / relative.mean()) / amplitude
    scatter = _scatter(index)
    # A day on which the system was tracked for some hours only has seen other ground.
    fullness = (n_obs / usual_count).clip(max=1)
    apart = index - of_gps
    lone = abs(apart - running_mean(apart, 10)) > 5 * np.hypot(scatter, _scatter(of_gps))
    good = ~lone & (fullness >= 0.5)
    if not good.any():
        return _Part(days, of_gps, np.zeros(days.size), 0.0)
    index = index[good] - _at_edges(apart[good], np.cumsum(~np.isnan(gps))[days[good]])
    return _Part(days[good], index, fullness[good] / scatter**2, amplitude)


def _without_growth(level: Floats, count: Floats, of_gps: Floats) -> Floats:
    """New satellites have other signals and tracks, so the level may follow the `count`."""
    if np.ptp(count) < _GROWTH:
        return level
    # The ground has a term of its own, or a growth in spring would take the season with it.
    terms = np.column_stack([count - count.mean(), of_gps - of_gps.mean()])
    prior = np.diag([0.1, 0.05]) ** 2  # toward no effect of the count, and GPS's amplitude
    apart = level - of_gps
    slope = np.linalg.solve(terms.T @ terms + prior, terms.T @ (apart - apart.mean()))[0]
    steady: Floats = level - slope * terms[:, 0]
    return steady


def _amplitude(relative: Floats, gps: Floats, expected: float) -> float:
    """How many times as far as GPS's a system's MP1rms falls with plants.

    Least squares would take GPS's own noise for a change that the system fails to show. So each
    day's neighbours stand in for it, as an instrumental variable.
    """
    x = gps - gps.mean()
    neighbours = (window_sum(x, 5, 5) - x) / (window_sum(np.ones(x.size), 5, 5) - 1)
    y = (1 - relative / relative.mean()) * (1 - expected * gps.mean())
    prior = _DAYS_OF_ONE_ERROR * (_scatter(y - expected * x) / _AMPLITUDE_SIGMA) ** 2
    seen = max(float(neighbours @ x), 0.0)
    if not seen:
        return expected
    # `y` is in shares of the mean, and the amplitude in shares of the bare level.
    slope = float(neighbours @ y) / seen / (1 - expected * gps.mean())
    found = slope / max(1 + slope * float(gps.mean()), 0.1)
    return float((seen * found + prior * expected) / (seen + prior))


def _at_edges(apart: Floats, places: Ints) -> Floats:
    """What to take from a system so that it agrees with GPS in the month that it comes or goes.

    `apart` is its index less GPS's, and `places` count the days that have an index. Within half a
    year of such an edge, the system returns to its own level.
    """
    shift = np.zeros(apart.size)
    firsts = np.flatnonzero(np.diff(places) > _TIED_DAYS) + 1
    for first, stop in pairwise([0, *firsts.tolist(), apart.size]):
        own = apart[first:stop]
        fading = np.interp(np.arange(own.size), [0, min(_FADING_DAYS, own.size)], [1, 0])
        head, tail = own[:_TIED_DAYS].mean(), own[-_TIED_DAYS:].mean()
        shift[first:stop] = head * fading + tail * fading[::-1]
        if own.size <= _TIED_DAYS:
            shift[first:stop] = head
    return shift

"""Steps that plants can explain. This project's own method.

A sharp green-up looks like new hardware, and so does the drying out after it. But plants only lower
MP1rms, they do it in their season and over several days, and they give it back.

Levels are logarithms of MP1rms, so sizes are shares. NaN marks days that are not clean.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats, median
from nmri.vegetation.series import (
    padded,
    quantile,
    running_mean,
    running_median,
    usual_year,
)
from nmri.vegetation.step_evidence import SHORT, Ordinary
from nmri.vegetation.steps import EDGE_DAYS, EDGE_SHARE

_YEAR = 365
_SEASON_MARGIN_DAYS = 30  # by which a season may come early or end late
_LONGEST_SEASON_DAYS = 240
_LASTING = 0.4  # the share of a step that has to show in the bare level
_RAMP_DAYS, _CLEARLY = 4, 4.0  # the latter in variances of a day, so two standard errors
_WIDER = 3  # the scale at which a green-up of two or three weeks shows as a ramp
# The ramps that are tried: their lengths, and how far each lies from the middle, in days.
_RAMP_WIDTHS = _RAMP_DAYS * np.array([[1], [1], [1], [2], [2], [2]])
_RAMP_SHIFTS = _RAMP_WIDTHS * np.array([[-1], [0], [1], [-1], [0], [1]]) / 4


class Sifted(NamedTuple):
    steps: list[int]  # those that plants cannot explain
    # For each day, how far it is off if what was put down to plants is hardware after all.
    doubt: Floats


def growing_season(values: Floats, dates: Dates, segments: Sequence[slice]) -> Bools:
    """The dates on which the level is usually in the lowest third of its year, with a margin."""
    departure = np.concatenate([values[s] - running_mean(values[s], _YEAR // 2) for s in segments])
    if np.isnan(departure).all():
        return np.ones(dates.size, bool)
    # A whole year around the dates, so that the margin also holds at the ends of a history.
    around = dates[0] + np.arange(-_YEAR, dates.size + _YEAR)
    usual = usual_year(padded(departure, _YEAR, _YEAR), around)
    usual = running_mean(usual, _SEASON_MARGIN_DAYS).round(7)
    is_green = (usual <= quantile(usual[_YEAR : 2 * _YEAR], 1 / 3)).astype(float)
    season: Bools = running_mean(is_green, _SEASON_MARGIN_DAYS)[_YEAR:-_YEAR] > 0
    return season


def sift(
    steps: Sequence[int],
    values: Floats,
    piece: slice,
    season: Bools,
    ordinary: Ordinary,
    quiet: Sequence[int] = (),
) -> Sifted:
    """Of the `steps` found within `piece`, those that remain when plants are allowed for.

    At the `quiet` ones the receiver's noise held its level, so plants are suspected in any month.
    """
    sieve = _Sieve(steps, values, piece, season, ordinary)
    for fall, rise in pairwise(sorted(steps)):
        if fall in sieve.kept and rise - fall <= _LONGEST_SEASON_DAYS:
            sieve.judge_dip(fall, rise)
    for day in [day for day in sieve.kept if season[day] or day in quiet]:
        sieve.judge_step(day, day in quiet)
    return Sifted(sieve.kept, sieve.doubt)


class _Sieve:
    def __init__(
        self, steps: Sequence[int], values: Floats, piece: slice, season: Bools, ordinary: Ordinary
    ) -> None:
        self.kept, self.doubt = sorted(steps), np.zeros(values.size)
        self._values, self._piece, self._season, self._ordinary = values, piece, season, ordinary
        self._natural = 2 * ordinary.yearly  # by this much the bare level differs between years

    def judge_dip(self, fall: int, rise: int) -> None:
        """A fall and the rise after it may be the flanks of one season."""
        down, up = self._shape_at(fall), self._shape_at(rise)
        before, after = (_high(self._values[side]) for side in self._around(fall, rise))
        depth = min(before, after) - float(np.nanmedian(self._values[fall:rise]))
        is_seasonal = self._season[(fall + rise) // 2] and not down.is_sudden
        # A desert may bloom in any month, but that takes days each way.
        is_bloom = down.is_gradual and not up.is_sudden and abs(after - before) < _LASTING * depth
        if not (down.size < 0 < up.size and depth > 0 and (is_seasonal or is_bloom)):
            return
        flanks, lasting = {fall, rise}, abs(after - before)
        suspect, shape = (fall, down) if after < before else (rise, up)
        if lasting > _LASTING * depth or (shape.is_sudden and lasting > self._natural):
            # Hardware changed too, at this flank or anywhere in the season.
            flanks.remove(suspect)
            self._add_doubt(slice(fall, rise), lasting)
        elif not (down.is_gradual or up.is_gradual):
            self._add_doubt(slice(fall, rise), depth)  # gaps hide how it came and went
        self.kept = [day for day in self.kept if day not in flanks]

    def judge_step(self, day: int, is_quiet: bool) -> None:
        """A step in the season is hardware only if it moves the bare level."""
        shape, (before, after) = self._shape_at(day), self._around(day, day)
        lasting = _high(self._values[after]) - _high(self._values[before])
        size = shape.jump if shape.is_sudden else shape.size
        unseen = [side for side in (before, after) if not self._shows_bare_ground(side)]
        is_drying_out = size > 0 and before in unseen and not shape.is_sudden
        least = max(_LASTING * abs(size), self._natural)
        if size > 0 and after.stop - day < _YEAR:  # the year's barest days may be yet to come
            unseen.append(after)
            least = self._natural
        if is_drying_out or abs(lasting) < least:
            self.kept.remove(day)
            for side in [] if shape.is_gradual else unseen:
                self._add_doubt(side, abs(shape.jump))
        elif lasting < 0 and after.stop - day < _YEAR and not shape.is_sudden:
            # Plants may yet give it back, unless the fall is there to see and is no ramp.
            shows_jump = shape.jump <= _LASTING * min(lasting, size)
            is_slow = is_quiet and self._shape_at(day, _WIDER).is_gradual
            if shape.is_gradual or is_slow or not shows_jump:
                self.kept.remove(day)
                self._add_doubt(after, -lasting)

    def _around(self, first: int, last: int) -> tuple[slice, slice]:
        """Up to a year before one step and after another, as far as the next steps allow."""
        start = max(self._piece.start, first - _YEAR, *(d for d in self.kept if d < first))
        stop = min(self._piece.stop, last + _YEAR, *(d for d in self.kept if d > last))
        return slice(start, first), slice(last, stop)

    def _shape_at(self, day: int, scale: int = 1) -> "_Shape":
        before, after = (self._values[side] for side in self._around(day, day))
        return _shape(before, after, self._ordinary.noise, scale)

    def _shows_bare_ground(self, days: slice) -> bool:
        return _known(self._values[days][~self._season[days]]).size >= 2 * SHORT

    def _add_doubt(self, days: slice, size: float) -> None:
        self.doubt[days] = np.maximum(self.doubt[days], size)


def plant_edges(
    level: Floats, clean: Bools, strays: Bools, segment: slice, season: Bools, ordinary: Ordinary
) -> Floats:
    """For the days at a segment's ends whose distance from their neighbours plants can explain:
    how far each is off if it is hardware after all. NaN on all other days, and at an end that
    has none of the `strays` that need explaining.

    A high day is bare ground, unless it stands above all the rest. A low one is green-up, if it
    is in the season. Neither may have come in one jump.
    """
    values, doubt = np.where(clean, level, np.nan), np.full(level.size, np.nan)
    days = np.arange(segment.start, segment.stop)
    limit = EDGE_SHARE * ordinary.large
    for inward in (days, days[::-1]):
        series = values[inward]
        places = np.flatnonzero(~np.isnan(series))
        if places.size < 2 * EDGE_DAYS or not strays[inward[: places[EDGE_DAYS]]].any():
            continue
        shapes = (
            _shape(series[:cut], series[cut:], ordinary.noise) for cut in places[1 : EDGE_DAYS + 1]
        )
        if any(not shape.is_gradual and abs(shape.jump) > limit for shape in shapes):
            continue
        edge, inner = inward[: places[EDGE_DAYS]], series[places[EDGE_DAYS] :][:_YEAR]
        distance = level[edge] - median(series[places[EDGE_DAYS : 2 * EDGE_DAYS]])
        above = level[edge] - _high(inner)
        # The rest of a short history may never have been as bare as its end.
        room = limit if inner.size < _YEAR else 2 * (ordinary.yearly + ordinary.noise)
        is_explained = np.where(distance > 0, above < room, season[edge])
        size = np.where((distance > 0) & (inner.size < _YEAR), above.clip(min=0), abs(distance))
        doubt[edge] = np.where(is_explained, size, np.nan)
    return doubt


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _high(values: Floats) -> float:
    """The highest level that lasts for two weeks of clean days, or for all that there are."""
    known = _known(values)
    width = min(2 * SHORT + 1, known.size - 1 + known.size % 2)
    return float(running_median(known, width).max()) if known.size else np.nan


class _Shape(NamedTuple):
    size: float  # between the medians of a week on each side
    jump: float  # without the slope that both sides share
    is_sudden: bool  # a step between two days fits clearly better than a ramp
    is_gradual: bool  # the reverse; across a gap it is neither


def _shape(before: Floats, after: Floats, noise: float, scale: int = 1) -> _Shape:
    """How the level gets from the last days `before` to the first days `after`.

    `scale` multiplies the days that are looked at, and the lengths of the ramps.
    """
    earlier = np.flatnonzero(~np.isnan(before))[-scale * SHORT :]
    later = np.flatnonzero(~np.isnan(after))[: scale * SHORT]
    day = np.concatenate([earlier - before.size, later]) + 0.5
    level = np.concatenate([before[earlier], after[later]])
    middle = (day[earlier.size - 1] + day[earlier.size]) / 2
    ramps = (((day - middle) / scale - _RAMP_SHIFTS) / _RAMP_WIDTHS).clip(-0.5, 0.5)

    # Least squares for a line plus each shape of change, the first of which is a step. The line is
    # taken out of the level and the shapes alike, which leaves a single size to fit.
    series, time = np.vstack([level, np.sign(day) / 2, ramps]), day - day.mean()
    series -= series.mean(axis=1, keepdims=True)
    series -= np.outer(series @ time / (time @ time), time)
    rest, shapes = series[0], series[1:]
    lengths = (shapes**2).sum(axis=1)
    sizes = shapes @ rest / np.where(lengths > 1e-12, lengths, np.inf)  # 0 if it is itself a line
    misfits = rest @ rest - sizes**2 * lengths
    advantage = float(misfits[1:].min() - misfits[0]) / noise**2
    size = median(after[later]) - median(before[earlier])
    return _Shape(size, float(sizes[0]), advantage > _CLEARLY, advantage < -_CLEARLY)

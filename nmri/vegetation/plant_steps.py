"""Steps that plants can explain. This project's own method.

A sharp green-up looks like new hardware, and so does the drying out after it. But plants only lower
MP1rms, they do it in their season and over several days, and they give it back.

Levels are logarithms of MP1rms, so sizes are shares. NaN marks days that are not clean.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nmri.arrays import Bools, Dates, Floats
from nmri.vegetation.series import running_mean, running_median, usual_year
from nmri.vegetation.step_evidence import SHORT, Ordinary
from nmri.vegetation.steps import EDGE_DAYS, EDGE_SHARE

_YEAR = 365
_SEASON_MARGIN_DAYS = 30  # by which a season may come early or end late
_LONGEST_SEASON_DAYS = 240
_LASTING = 0.4  # the share of a step that has to show in the bare level
_RAMP_DAYS, _CLEARLY = 4, 4.0  # the latter in variances of a day, so two standard errors


class Sifted(NamedTuple):
    steps: list[int]  # those that plants cannot explain
    # For each day, the fall that is put down to plants although it has not been given back yet.
    doubt: Floats


def growing_season(values: Floats, dates: Dates, segments: Sequence[slice]) -> Bools:
    """The dates on which the level is usually in the lowest third of its year, with a margin."""
    departure = np.concatenate([values[s] - running_mean(values[s], _YEAR // 2) for s in segments])
    if np.isnan(departure).all():
        return np.ones(dates.size, bool)
    # A whole year around the dates, so that the margin also holds at the ends of a history.
    around = dates[0] + np.arange(-_YEAR, dates.size + _YEAR)
    usual = usual_year(np.pad(departure, _YEAR, constant_values=np.nan), around)
    usual = running_mean(usual, _SEASON_MARGIN_DAYS).round(7)
    is_green = (usual <= np.quantile(usual[_YEAR : 2 * _YEAR], 1 / 3)).astype(float)
    season: Bools = running_mean(is_green, _SEASON_MARGIN_DAYS)[_YEAR:-_YEAR] > 0
    return season


def sift(
    steps: Sequence[int], values: Floats, piece: slice, season: Bools, ordinary: Ordinary
) -> Sifted:
    """Of the `steps` found within `piece`, those that remain when plants are allowed for."""
    kept, doubt = sorted(steps), np.zeros(values.size)

    def around(first: int, last: int) -> tuple[Floats, Floats]:
        """Up to a year before one step and after another, as far as the next steps allow."""
        start = max(piece.start, first - _YEAR, *(day for day in kept if day < first))
        stop = min(piece.stop, last + _YEAR, *(day for day in kept if day > last))
        return values[start:first], values[last:stop]

    def may_be_green_up(day: int) -> bool:
        before, after = around(day, day)
        return (
            _size(before, after) < 0 and _shape(before, after, ordinary.noise).suddenness < _CLEARLY
        )

    # A fall and the rise after it, with a season between them, are one dip.
    for fall, rise in pairwise(sorted(steps)):
        is_dip = fall in kept and rise - fall <= _LONGEST_SEASON_DAYS
        if is_dip and season[(fall + rise) // 2] and may_be_green_up(fall):
            before, after = around(fall, rise)
            depth = min(_high(before), _high(after)) - np.nanmedian(values[fall:rise])
            lasting = _high(after) - _high(before)
            if depth > 0:
                # If the bare level did change, the flank that goes the same way is judged below.
                flanks = {fall, rise}
                if abs(lasting) > _LASTING * depth:
                    flanks.remove(fall if lasting < 0 else rise)
                kept = [day for day in kept if day not in flanks]

    for day in [day for day in kept if season[day]]:
        before, after = around(day, day)
        size, lasting = _size(before, after), _high(after) - _high(before)
        if abs(lasting) < _LASTING * abs(size) or abs(lasting) < 2 * ordinary.yearly:
            kept.remove(day)
        elif lasting < 0 and after.size < _YEAR:
            # Plants may yet give it back, unless the fall is there to see and is no ramp.
            jump, suddenness = _shape(before, after, ordinary.noise)
            if suddenness < -_CLEARLY or jump > _LASTING * min(lasting, size):
                kept.remove(day)
                doubt[day : day + after.size] = -lasting
    return Sifted(kept, doubt)


def plant_edges(
    level: Floats, clean: Bools, segment: slice, season: Bools, ordinary: Ordinary
) -> Bools:
    """The days of a segment whose distance from their neighbours plants can explain.

    A high day is bare ground, unless it stands far above all the rest. A low one is green-up, if it
    is in the season and did not come in one day.
    """
    values = np.where(clean, level, np.nan)[segment]
    days, explained = np.flatnonzero(~np.isnan(values)), np.zeros(level.size, bool)
    if days.size < 2 * EDGE_DAYS + SHORT:
        return explained
    noise, large = ordinary.noise, ordinary.large
    own = np.arange(segment.start, segment.stop)
    for inward, places in ((own, days), (own[::-1], values.size - 1 - days[::-1])):
        series = np.where(clean, level, np.nan)[inward]
        edge, inner = inward[: places[EDGE_DAYS]], series[places[EDGE_DAYS] :][:_YEAR]
        is_high = level[edge] > np.median(series[places[EDGE_DAYS : 2 * EDGE_DAYS]])
        is_gradual = not any(
            _shape(series[:cut], series[cut:], noise).suddenness > _CLEARLY
            and abs(_size(series[:cut], series[cut:])) > EDGE_SHARE * large
            for cut in places[1 : EDGE_DAYS + 1]
        )
        is_bare = level[edge] < _high(inner) + EDGE_SHARE * large
        explained[edge] = is_gradual & np.where(is_high, is_bare, season[edge])
    return explained


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _high(values: Floats) -> float:
    """The highest level that lasts for two weeks of clean days, or for all that there are."""
    known = _known(values)
    width = min(2 * SHORT + 1, known.size - 1 + known.size % 2)
    return float(running_median(known, width).max()) if known.size else np.nan


def _size(before: Floats, after: Floats) -> float:
    return float(np.median(_known(after)[:SHORT]) - np.median(_known(before)[-SHORT:]))


class _Shape(NamedTuple):
    jump: float  # without the slope that both sides share
    suddenness: float  # by how many variances of a day a step fits better than a ramp


def _shape(before: Floats, after: Floats, noise: float) -> _Shape:
    """How the level gets from the last days `before` to the first days `after`."""
    earlier = np.flatnonzero(~np.isnan(before))[-SHORT:]
    later = np.flatnonzero(~np.isnan(after))[:SHORT]
    day = np.concatenate([earlier - before.size, later]) + 0.5
    level = np.concatenate([before[earlier], after[later]])

    def fit(shape: Floats) -> tuple[float, float]:
        """The misfit and the size of a change of this shape."""
        terms = np.column_stack([np.ones(day.size), day, shape])
        sizes = np.linalg.lstsq(terms, level)[0]
        return float(np.sum((level - terms @ sizes) ** 2)), float(sizes[-1])

    middle = (day[earlier.size - 1] + day[earlier.size]) / 2
    ramps = [
        ((day - middle - shift) / width).clip(-0.5, 0.5)
        for width in (_RAMP_DAYS, 2 * _RAMP_DAYS)
        for shift in (-width / 4, 0, width / 4)
    ]
    misfit, jump = fit(np.sign(day) / 2)
    return _Shape(jump, (min(fit(ramp)[0] for ramp in ramps) - misfit) / noise**2)

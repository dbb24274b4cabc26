"""What the L2C signals themselves say against a day, or against a station's ground."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.reflectometry.moisture_result import L2Tracking, MoistureFlag
from nmri.vegetation.result import flagged
from nmri.vegetation.series import centred_median, mean_of_largest, quantile

BEST_SHARE = 0.15  # of the days, whose mean amplitude is that of bare ground
_FLAT = 0.15  # m; the most that the heights of a day's arcs may scatter
_HEIGHTS = 0.9, 3.3  # m; the method was validated from 1 m to 3 m
_MOVED = 0.08  # m; wet soil and short grass move the surface by a few centimetres
_JUMP = math.log(1.4)  # semi-codeless tracking lowers the amplitude by a factor of about 2
_BLIP_DAYS, _LASTING_DAYS = 3, 10
_SNOW_TURN, _SNOW_LOSS = 5.0, 0.9  # the phase falls by so many degrees, the amplitude to this share
_PLANT_TURN = 34.0  # ° by which the published rule has plants lower the phase, for all amplitude
_FROST_TURN = 3.0  # ° in a day, which is what the loss of 0.045 m³/m³ of liquid water gives
_SNOW_GAP, _LONGEST_SNOW = 5, 180  # days
# Steps of the surface [m]. The forward model's soil makes up to 0.017 as it dries or freezes, but
# its reflection then gains more than `_SOIL_GAIN`.
_STEP, _SURE_STEP, _SOIL_GAIN = 0.012, 0.025, 1.02
_SLACK = 0.004  # m by which noise may lessen a step that lasts
_BARE_DAYS = 5  # before a step, whose median it is measured from


def stretches(is_first: Bools) -> list[slice]:
    """Return the runs of days that the marked ones begin."""
    edges = sorted({0, is_first.size, *np.flatnonzero(is_first).tolist()})
    return [slice(*pair) for pair in pairwise(edges)]


def of_surface(height: Floats, scatter: Floats) -> Ints:
    """Return the flags that follow from the median and the scatter of each day's heights [m].

    The days are those of one antenna, and are NaN where they are known to be unfit. Plants and
    drifts roughen the ground for a season, so it is judged by the smoothest quarter of the days.
    """
    is_known = ~np.isnan(height)
    if not is_known.any():
        return np.zeros(height.size, np.int64)
    if quantile(scatter[is_known], 0.25) > _FLAT:
        return flagged(is_known, MoistureFlag.NOT_FLAT)
    # Snow and plants only ever lessen the height.
    bare = quantile(height[scatter <= _FLAT], 0.8)
    if not _HEIGHTS[0] <= bare <= _HEIGHTS[1]:
        return flagged(is_known, MoistureFlag.ANTENNA_HEIGHT)
    return flagged(abs(height - bare) > _MOVED, MoistureFlag.SURFACE_MOVED)


def returns_of_l2c(tracking: Ints) -> Bools:
    """Return the days on which L2C comes or goes. A few days without it are no change."""
    measured = np.flatnonzero(tracking != L2Tracking.NOT_MEASURED)
    lacks, is_change = tracking[measured] == L2Tracking.NO_L2C, np.zeros(tracking.size, bool)
    for run in stretches(np.diff(lacks, prepend=lacks[:1])):
        if run.stop - run.start > _BLIP_DAYS and lacks[run.start]:
            is_change[measured[run.start]] = run.start > 0
            is_change[measured[run.stop : run.stop + 1]] = True
    return is_change


def amplitude_jumps(size: Floats, is_assumed: Bools) -> tuple[Bools, Ints]:
    """Return the days on which the amplitude jumps for good, and the flags that follow.

    `size` is the logarithm of the daily amplitude, if possible over that of L1, which plants and
    snow change alike. Where the files do not say how L2 was tracked, a period that never reaches
    the amplitude of a lasting one across a jump is taken to be semi-codeless.
    """
    is_jump, flags = np.zeros(size.size, bool), np.zeros(size.size, np.int64)
    days = np.flatnonzero(~np.isnan(size))
    if days.size <= 2 * _BLIP_DAYS:
        return is_jump, flags
    own = size[days]
    usual = centred_median(own, 2 * _BLIP_DAYS + 1)
    flags[days] = flagged(abs(own - usual) > _JUMP, MoistureFlag.ODD_AMPLITUDE)
    is_jump[days] = abs(np.diff(usual, prepend=usual[0])) > _JUMP
    periods = stretches(is_jump[days])
    best = [mean_of_largest(usual[period], BEST_SHARE) for period in periods]
    lasting = np.where([own.stop - own.start >= _LASTING_DAYS for own in periods], best, -np.inf)
    for number, period in enumerate(periods):
        if lasting[max(number - 1, 0) : number + 2].max() - best[number] > _JUMP:
            flags[days[period]] |= flagged(is_assumed[days[period]], MoistureFlag.NO_L2C)
    return is_jump, flags


def thin_snow(phase: Floats, amplitude: Floats) -> Bools:
    """Return the days on which the phase [°] and the amplitude stay down after falling together.

    In the forward model a centimetre or two of snow does that, long before the height shows it.
    Drying and freezing lower the phase too, but raise the amplitude.
    """
    is_snowy, days = np.zeros(phase.size, bool), np.flatnonzero(~np.isnan(phase))
    turn, strength = phase[days], amplitude[days]
    # Snow may take a few days to add up, so a day is compared with the wettest of the last three.
    earlier = np.maximum(np.arange(days.size)[:, None] - np.arange(1, 4), 0)
    before = earlier[np.arange(days.size), turn[earlier].argmax(axis=1)]
    falls = strength < _SNOW_LOSS * strength[before]
    # Plants that grow fast could lose as much, and turn the phase with it.
    falls &= turn < turn[before] - _SNOW_TURN - _PLANT_TURN * (1 - _SNOW_LOSS)
    for first in np.flatnonzero(falls & (days - days[before] <= 3 + _SNOW_GAP)).tolist():
        if not is_snowy[days[first]]:
            bare, later = before[first], slice(first, first + _LONGEST_SNOW)
            stays = turn[later] < turn[bare] - _SNOW_TURN
            stays &= strength[later] < _SNOW_LOSS * strength[bare]
            is_snowy[days[later][np.logical_and.accumulate(stays)]] = True
    is_snowy[days[: _until_melt(turn, strength)]] = True
    return is_snowy


def _until_melt(phase: Floats, amplitude: Floats) -> int:
    """The number of days with which a series begins under snow, and so shows only its melting.

    A harvest raises both too, but the phase only by as much as the rule for plants allows for.
    """
    turn, strength = phase[:_LONGEST_SNOW], amplitude[:_LONGEST_SNOW]
    bare = np.minimum(np.arange(turn.size) + 3, turn.size - 1)
    rises = (turn < turn[bare] - _SNOW_TURN) & (strength < _SNOW_LOSS * strength[bare])
    for last in np.flatnonzero(rises)[::-1].tolist():
        share, fall = (
            strength[: last + 1] / strength[bare[last]],
            turn[bare[last]] - turn[: last + 1],
        )
        is_under = (share < _SNOW_LOSS) & (fall > _SNOW_TURN + _PLANT_TURN * (1 - share))
        if is_under[-1] and is_under.mean() > 0.75:
            return int(last) + 1
    return 0


def raised_surface(
    surface: Floats, phase: Floats, amplitude: Floats, may_snow: Bools
) -> tuple[Bools, Bools]:
    """Return the days on which the surface [m] stands raised, and those that start a segment.

    A centimetre of height is worth 0.1 m³/m³. So snow or a new antenna that is too slight for
    `of_surface` would set the dry level, and spoil all the other days. It shows as a step of the
    surface with one of the phase [°]. What is too lasting or too warm for snow starts a segment.
    """
    is_raised, is_edge = np.zeros((2, phase.size), bool)
    known = np.flatnonzero(~np.isnan(phase + surface))
    # Backwards in time, a melt or a higher antenna is a step up too.
    for days in (known, known[::-1]):
        for bare, spell in _raised_spells(days, surface[days], phase[days], amplitude[days]):
            first, last = spell.min(), spell.max()
            is_long, is_warm = last - first >= _LONGEST_SNOW, not may_snow[spell].any()
            is_weak = np.median(amplitude[spell]) < _SNOW_LOSS * amplitude[bare]
            if is_warm and is_weak and not is_long:
                continue  # plants, for which the method has its own correction
            if is_long or (is_warm and spell.size >= _LASTING_DAYS):
                is_edge[first] |= first > known[0]
                is_edge[known[known > last][:1]] = True
            else:
                is_raised[spell] = True
    return is_raised, is_edge


def _raised_spells(
    days: Ints, surface: Floats, phase: Floats, amplitude: Floats
) -> Iterator[tuple[int, Ints]]:
    """For each step up of the surface, a day before it, and the days until the surface is back."""
    if days.size < _BARE_DAYS:
        return
    before = np.maximum(np.arange(days.size) - 3, 0)
    level, gain = (centred_median(own, _BARE_DAYS)[before] for own in (surface, amplitude))
    gain *= _SOIL_GAIN
    is_step = surface - level > np.where(amplitude > gain, _SURE_STEP, _STEP)
    is_step &= (phase < phase[before] - _SNOW_TURN) & (abs(days - days[before]) <= 3 + _SNOW_GAP)
    stop = 0
    for first in np.flatnonzero(is_step).tolist():
        if first >= stop:
            raised = surface[first:] - level[first]
            least = np.where(amplitude[first:] > gain[first], _SURE_STEP, _STEP) - _SLACK
            stays = raised > np.maximum(least, raised[0] / 3)
            stop = first + int(np.append(stays, False).argmin())
            yield int(days[before[first]]), days[first:stop]


def sudden_frost(phase: Floats, looks_frozen: Bools) -> Bools:
    """Return the days that look frozen, without the spells into which the phase [°] sank slowly.

    Those are drying, and to leave them out would take the driest days from the level. Nor is a
    day frozen on which the phase is back where it was before the spell.
    """
    is_frozen = looks_frozen.copy()
    for spell in stretches(np.diff(looks_frozen, prepend=False)):
        if looks_frozen[spell.start] and spell.start >= 2:
            changes = np.diff(phase[spell.start - 2 : spell.start + 2])
            is_sudden = not (changes > -_FROST_TURN).all()  # a gap may hide the fall
            before = np.fmax.reduce(phase[spell.start - 2 : spell.start])
            is_frozen[spell] = is_sudden & ~(phase[spell] > before - _FROST_TURN / 2)
    return is_frozen

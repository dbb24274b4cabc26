"""Where a station's segments begin: Pratt (2015), section 7.5, with steps from the series."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from nmri.arrays import Bools, Floats
from nmri.vegetation.changes import Action, Cause, Change, Witness, joined, merge_changes
from nmri.vegetation.history import History
from nmri.vegetation.series import robust_sigma, window_sum
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.steps import find_steps, yearly_change

_JUMP_DAYS, _MIN_JUMP_DAYS = 14, 7
# A found step may move a little as days are added, and must stay cancelled when it does.
_SAME_EVENT = timedelta(days=7)


def jumps(values: Floats) -> Floats:
    """Before each day: the mean of the next two weeks less that of the last two.

    NaN unless each has seven values.
    """
    known = ~np.isnan(values)
    count = window_sum(known, 0, _JUMP_DAYS - 1)
    total = window_sum(np.where(known, values, 0.0), 0, _JUMP_DAYS - 1)
    ahead = total / np.where(count >= _MIN_JUMP_DAYS, count, np.nan)
    difference: Floats = ahead - np.concatenate([np.full(_JUMP_DAYS, np.nan), ahead])[: values.size]
    return difference


def pieces(firsts: Iterable[int], n_days: int) -> list[slice]:
    return [slice(*edges) for edges in itertools.pairwise([0, *sorted(firsts), n_days])]


def find_boundaries(
    history: History, level: Floats, clean: Bools, settings: IndexSettings
) -> dict[int, Change]:
    """Each segment's first day after the first segment, with its change.

    `level` is the logarithm of MP1rms, and `clean` days are free of snow and rain.
    """
    first_day: date = history.dates[0].item()
    measured = np.flatnonzero(~np.isnan(level))
    cancels = [edit for edit in history.edits if edit.action is Action.CANCEL]

    def is_cancelled(day: date) -> bool:
        return any(e.first - _SAME_EVENT <= day <= e.last + _SAME_EVENT for e in cancels)

    def placed(changes: Iterable[Change]) -> dict[int, Change]:
        """By the first measured day that each bears on. Changes within one outage are one."""
        found: dict[int, Change] = {}
        for change in changes:
            place = int(np.searchsorted(measured, (change.day - first_day).days))
            if 0 < place < measured.size:
                day = int(measured[place])
                found[day] = joined(found[day], change) if day in found else change
        return found

    known = [change for change in merge_changes(history.changes) if not is_cancelled(change.day)]
    known += [
        Change(edit.first, Cause.OPERATOR, Witness.OPERATOR, edit.note)
        for edit in history.edits
        if edit.action is Action.ADD
    ]
    boundaries = placed(change for change in known if change.always_divides)
    candidates = placed(change for change in known if not change.always_divides)
    for day in boundaries.keys() & candidates.keys():
        boundaries[day] = joined(boundaries[day], candidates.pop(day))

    if settings.find_steps:
        for day in find_steps(level, clean, pieces(boundaries, level.size), settings.min_step):
            when = first_day + timedelta(days=day)
            if not is_cancelled(when):
                boundaries[day] = _explained(when, day, candidates)
    values = np.where(clean, level, np.nan)
    while (best := _most_outstanding(values, boundaries, candidates, settings)) is not None:
        boundaries[best] = candidates.pop(best)
    return dict(sorted(boundaries.items()))


def _explained(when: date, day: int, candidates: dict[int, Change]) -> Change:
    """A step from the series, under the cause of the changes that it coincides with."""
    step = Change(when, Cause(0), Witness.SERIES)
    for other, change in list(candidates.items()):
        undated = not change.is_dated and (change.earliest or when) <= when <= change.day
        if undated or abs(other - day) <= _SAME_EVENT.days:
            step = joined(step, candidates.pop(other))
    return replace(step, cause=step.cause or Cause.UNLOGGED_STEP)


def _most_outstanding(
    values: Floats,
    boundaries: dict[int, Change],
    candidates: dict[int, Change],
    settings: IndexSettings,
) -> int | None:
    """The candidate whose jump stands out most from those of ordinary days, if any does."""
    if not candidates:
        return None
    segments = pieces(boundaries, values.size)
    jump = np.concatenate([jumps(values[segment]) for segment in segments])
    yearly = np.concatenate([yearly_change(values[segment])[0] for segment in segments])
    # An update in the midst of green-up has a large jump too, but a year later nothing is left.
    size = np.where(yearly * np.sign(jump) < abs(jump) / 2, 0.0, np.nan_to_num(abs(jump)))
    best = max(candidates, key=lambda day: size[day])
    return best if size[best] > settings.change_sigmas * max(robust_sigma(jump), 0.002) else None

"""Where a station's segments begin: Pratt (2015), section 7.5, with steps from the series."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Dates, Floats
from nmri.vegetation import noise_witness
from nmri.vegetation.changes import Action, Cause, Change, Edit, Witness, joined, merge_changes
from nmri.vegetation.history import History
from nmri.vegetation.level_jumps import FEWEST, Jump
from nmri.vegetation.plant_steps import growing_season, sift
from nmri.vegetation.series import robust_sigma, window_sum
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.step_evidence import Measures, Ordinary, ordinary_changes, weigh, yearly_change
from nmri.vegetation.steps import find_steps, score_at

_JUMP_DAYS, _MIN_JUMP_DAYS = 14, 7
_SAME_EVENT = timedelta(days=7)
_LEAST_SHOWN = 0.4  # the share of a change from year to year that shows as a jump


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


def step_size(before: Floats, after: Floats) -> float:
    """The difference of the two-week means on either side of a boundary.

    A side with under seven values in its two weeks gives its nearest seven instead.
    """

    def level(outward: Floats) -> float:
        days = np.flatnonzero(~np.isnan(outward))
        count = max(int((days < _JUMP_DAYS).sum()), _MIN_JUMP_DAYS)
        return float(outward[days[:count]].mean()) if days.size >= count else np.nan

    return level(after) - level(before[::-1])


def stretches_from(firsts: Iterable[int], n_days: int) -> list[slice]:
    return [slice(*edges) for edges in itertools.pairwise([0, *sorted(firsts), n_days])]


class NoiseRecord(NamedTuple):
    """What the receiver's noise has to tell."""

    level: Floats  # see `noise_witness.own_noise`
    stretches: list[slice]  # in which it was measured alike
    jumps: list[Jump]


class Boundaries(NamedTuple):
    changes: dict[int, Change]  # by the first day of each segment but the first
    ordinary: Ordinary
    idle_edits: list[Edit]  # those that found nothing to act on
    doubt: Floats  # for each day, how far it is off if what is taken for plants is hardware
    noise: NoiseRecord | None


def find_boundaries(
    history: History,
    level: Floats,
    clean: Bools,
    settings: IndexSettings,
    knows_plants: bool = False,
) -> Boundaries:
    """`level` is the logarithm of MP1rms, and `clean` days are free of snow and rain.

    With `knows_plants`, no step is taken for hardware that plants can explain, and the receiver's
    noise is heard too, if the history has it.
    """
    first_day: date = history.dates[0].item()
    measured, values = np.flatnonzero(~np.isnan(level)), np.where(clean, level, np.nan)

    def place(when: date) -> int | None:
        """The first measured day that a change bears on, if any was measured before it."""
        index = int(np.searchsorted(measured, (when - first_day).days))
        return int(measured[index]) if 0 < index < measured.size else None

    def placed(changes: Iterable[Change]) -> dict[int, Change]:
        """Changes within one outage are one."""
        found: dict[int, Change] = {}
        for change in changes:
            if (day := place(change.day)) is not None:
                found[day] = joined(found[day], change) if day in found else change
        return found

    known, idle = merge_changes(history.changes), []
    cancels = [edit for edit in history.edits if edit.action is Action.CANCEL]
    for edit in cancels:
        cancelled = _cancelled(edit, known, place, history.dates)
        known = [change for change in known if change not in cancelled]
        if not cancelled:
            idle.append(edit)
    for edit in (edit for edit in history.edits if edit.action is Action.ADD):
        known.append(Change(edit.first, Cause.OPERATOR, Witness.OPERATOR, edit.note))
        if place(edit.first) is None:
            idle.append(edit)
    boundaries = placed(change for change in known if change.always_divides)
    candidates = placed(change for change in known if not change.always_divides)
    for day in boundaries.keys() & candidates.keys():
        boundaries[day] = joined(boundaries[day], candidates.pop(day))

    stretches = stretches_from(boundaries, level.size)
    measures = Measures(values)
    ordinary = ordinary_changes(measures, stretches)

    def add_step(day: int, witness: Witness) -> None:
        when = first_day + timedelta(days=day)
        # A found step may move a little as days are added, and must stay cancelled when it does.
        against = [edit for edit in cancels if _distance(edit, when) <= _SAME_EVENT]
        idle[:] = [edit for edit in idle if edit not in against]
        if not against:
            boundaries[day] = _explained(when, day, candidates, witness)

    noise = _noise_record(history, level, clean, boundaries | candidates) if knows_plants else None
    if noise and noise.jumps:
        # These come first. They have their exact day, and plants cannot explain them.
        for day, witness in _shown_by_noise(noise, level, measures, stretches, ordinary):
            if settings.find_steps or any(abs(day - d) <= _SAME_EVENT.days for d in candidates):
                add_step(day, witness)
        stretches = stretches_from(boundaries, level.size)
        ordinary = ordinary_changes(measures, stretches)
    steps = (
        find_steps(level, measures, stretches, ordinary, settings.min_step)
        if settings.find_steps
        else []
    )
    doubt = np.zeros(level.size)
    if knows_plants and steps:
        season = growing_season(
            values, history.dates, stretches_from({*boundaries, *steps}, level.size)
        )
        found, steps = steps, []
        for stretch in stretches:
            own = [day for day in found if stretch.start < day < stretch.stop]
            quiet = [day for day in own if noise and _is_steady(noise, day, ~np.isnan(values))]
            own = [d for d in own if d not in quiet or _jumps_at(d, measures, stretch, ordinary)]
            sifted = sift(own, values, stretch, season, ordinary, quiet)
            steps, doubt = steps + sifted.steps, doubt + sifted.doubt
    for day in steps:
        add_step(day, Witness.SERIES)
    while (
        best := _most_outstanding(measures, boundaries, candidates, ordinary, settings)
    ) is not None:
        boundaries[best] = candidates.pop(best)
    if noise and history.receiver_noise is not None:
        for day, change in boundaries.items():
            if jump := noise_witness.jump_at(noise.jumps, day, clean):
                note = noise_witness.jump_in_words(jump, history.receiver_noise, clean)
                boundaries[day] = joined(change, Change(change.day, Cause(0), Witness.NOISE, note))
    return Boundaries(dict(sorted(boundaries.items())), ordinary, idle, doubt, noise)


def _noise_record(
    history: History, level: Floats, clean: Bools, changes: dict[int, Change]
) -> NoiseRecord | None:
    if (measured := history.receiver_noise) is None:
        return None
    if (noise := noise_witness.own_noise(measured, history.environment, level, clean)) is None:
        return None
    stretches = noise_witness.comparable_stretches(noise, clean, changes)
    found = noise_witness.noise_jumps(noise, measured, level, clean, stretches)
    return NoiseRecord(noise, stretches, found)


def _shown_by_noise(
    noise: NoiseRecord,
    level: Floats,
    measures: Measures,
    stretches: list[slice],
    ordinary: Ordinary,
) -> Iterator[tuple[int, Witness]]:
    """Yield the changes that the noise shows within the `stretches` between known ones."""
    clean = ~np.isnan(measures.values)
    for stretch in stretches:
        for jump in noise.jumps:
            sides = clean[stretch.start : jump.day], clean[jump.day : stretch.stop]
            # Nearer to a known change it is that change, whose log is some days off.
            if min(map(np.count_nonzero, sides)) < FEWEST:
                continue
            own = jump._replace(day=jump.day - stretch.start)
            evidence = weigh(measures, stretch, ordinary)
            if found := noise_witness.changed_on(
                own, level[stretch], clean[stretch], evidence, ordinary.noise
            ):
                day, is_seconded = found
                witness = Witness.NOISE | Witness.SERIES if is_seconded else Witness.NOISE
                yield stretch.start + day, witness


def _is_steady(noise: NoiseRecord, day: int, clean: Bools) -> bool:
    """Whether the noise was measured alike on both sides of a day, and makes no jump there."""
    (alike,) = (own for own in noise.stretches if own.start <= day < own.stop)
    seen = clean & ~np.isnan(noise.level)
    if min(seen[alike.start : day].sum(), seen[day : alike.stop].sum()) < FEWEST:
        return False
    return noise_witness.jump_at(noise.jumps, day, clean) is None


def _jumps_at(day: int, measures: Measures, stretch: slice, ordinary: Ordinary) -> bool:
    """Whether a step shows on its day, and not only from year to year.

    A year of bloom does the latter, if snow hides all but the green months.
    """
    evidence = weigh(measures, stretch, ordinary)
    place = int(evidence.days.searchsorted(day - stretch.start))
    sizes = np.array([evidence.jump[place], evidence.between_medians[place]])
    yearly = evidence.yearly[place]
    return not (sizes * yearly < _LEAST_SHOWN * yearly**2).all()


def _distance(edit: Edit, day: date) -> timedelta:
    return max(edit.first - day, day - edit.last, timedelta(0))


def _cancelled(
    edit: Edit, changes: list[Change], place: Callable[[date], int | None], dates: Dates
) -> list[Change]:
    """The changes on an edit's dates, or else the nearest within a week.

    A change in an outage also answers to the first day of its segment, which is what users see.
    """

    def distance(change: Change) -> timedelta:
        day = place(change.day)
        return min(
            _distance(edit, d)
            for d in (change.day, change.day if day is None else dates[day].item())
        )

    nearest = min(map(distance, changes), default=timedelta.max)
    return [change for change in changes if distance(change) == nearest <= _SAME_EVENT]


def _explained(when: date, day: int, candidates: dict[int, Change], witness: Witness) -> Change:
    """A step that the data show, under the cause of the changes that it coincides with."""
    step = Change(when, Cause(0), witness)
    for other, change in list(candidates.items()):
        undated = not change.is_certain and (change.earliest or when) <= when <= change.day
        if undated or abs(other - day) <= _SAME_EVENT.days:
            step = joined(step, candidates.pop(other))
    return replace(step, cause=step.cause or Cause.UNLOGGED_STEP)


def _most_outstanding(
    measures: Measures,
    boundaries: dict[int, Change],
    candidates: dict[int, Change],
    ordinary: Ordinary,
    settings: IndexSettings,
) -> int | None:
    """The candidate whose jump stands out most from those of ordinary days, if any does.

    The jump is the thesis's, or the step finder's where that is clearer: on a known date it needs
    less evidence than in a search.
    """
    if not candidates:
        return None
    segments = stretches_from(boundaries, measures.values.size)
    sizes = [jumps(measures.values[segment]) for segment in segments]
    usual = float(np.fmax(robust_sigma(np.concatenate(sizes)), 0.002))
    scores = {}
    for segment, size in zip(segments, sizes, strict=True):
        own = [day - segment.start for day in candidates if segment.start < day < segment.stop]
        if not own:
            continue
        evidence = weigh(measures, segment, ordinary)
        yearly = yearly_change(evidence.change)[0]
        for day in own:
            # An update amid green-up has a large jump too, but a year later nothing is left.
            passes = yearly[day] * np.sign(size[day]) < abs(size[day]) / 2
            by_means = 0.0 if passes or np.isnan(size[day]) else abs(size[day]) / usual
            scores[segment.start + day] = max(by_means, score_at(evidence, day))
    best = max(scores, key=lambda day: scores[day], default=None)
    return best if best is not None and scores[best] > settings.change_sigmas else None

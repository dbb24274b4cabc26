"""Steps in MP1rms that no log explains. This project's own method.

Two things tell a change of hardware from nature. It is abrupt, which green-up is not. And it
lasts, so that each day of the next year differs by the same amount from a year before, which
after snow, mowing or a drought it does not. A step has to show in both measures, unless it is
larger than anything that the station's seasons do, or lies where no jump could be seen.

Levels are logarithms of MP1rms, so sizes are shares.
"""

from collections.abc import Sequence

import numpy as np

from nmri.core.arrays import Bools, Floats, median
from nmri.vegetation.step_evidence import SHORT, Evidence, Measures, Ordinary, weigh

# Set on P041 and on simulated stations, for about no false alarm in either.
_JUMP_SIGMAS, _YEARLY_SIGMAS, _JOINT_SIGMAS, _HIDDEN_SIGMAS = 3.0, 2.0, 5.0, 3.5
_AGREEMENT = 0.4  # the least ratio of the smaller measure to the larger
_DOUBT = 0.3  # the weight of a low value on a day that snow or rain may have lowered
EDGE_DAYS = 10  # clean ones
EDGE_SHARE = 0.6  # of a large step


def find_steps(
    level: Floats,
    measures: Measures,
    stretches: Sequence[slice],
    ordinary: Ordinary,
    min_step: float,
) -> list[int]:
    """The first day after each step within the `stretches` between known boundaries.

    `level` is NaN on days without a value. `measures` has the clean days, which are free of snow
    and rain. The best supported step splits its piece, and both parts are searched again.
    """
    clean = ~np.isnan(measures.values)
    steps, waiting = [], list(stretches)
    while waiting:
        piece = waiting.pop()
        evidence = weigh(measures, piece, ordinary)
        if found := _best_step(evidence, ordinary.large, min_step):
            steps.append(day := piece.start + exact_day(level[piece], clean[piece], *found))
            waiting += [slice(piece.start, day), slice(day, piece.stop)]
    return sorted(steps)


def score_at(evidence: Evidence, day: int) -> float:
    """How many standard errors speak for a step on a given day; 0 if the measures disagree."""
    place = int(np.searchsorted(evidence.days, day))
    if place == evidence.days.size:
        return 0.0
    jump, yearly, sigma = evidence.jump[place], evidence.yearly[place], evidence.jump_sigma[place]
    agree = jump * yearly > 0 and _AGREEMENT * abs(jump) <= abs(yearly) <= abs(jump) + 2 * sigma
    if not (agree and evidence.shows_all_year(place)):
        return 0.0
    return float(evidence.joint(slice(place, place + 1))[1][0])


def unconfirmed_edges(
    level: Floats, clean: Bools, segments: Sequence[slice], large: float
) -> Bools:
    """Days at either end of a segment that lie far from the days next to them.

    They are too few to show a step. Either it has only just happened, or its log is some days off.
    """
    strays = np.zeros(level.size, bool)
    for segment in segments:
        days = np.arange(segment.start, segment.stop)
        for inward in (days, days[::-1]):
            places = np.flatnonzero(clean[inward])[: 2 * EDGE_DAYS]
            if places.size == 2 * EDGE_DAYS:
                edge, inner = inward[: places[EDGE_DAYS]], inward[places[EDGE_DAYS:]]
                strays[edge] |= abs(level[edge] - median(level[inner])) > EDGE_SHARE * large
    return strays


def _best_step(evidence: Evidence, large_step: float, min_step: float) -> tuple[int, float] | None:
    """The best supported step's first clean day, roughly, and its size."""
    days, jump, jump_sigma, between_medians, yearly, yearly_sigma, _ = evidence
    jump_score, yearly_score = abs(jump) / jump_sigma, abs(yearly) / yearly_sigma
    size, joint_score = evidence.joint()

    least_size = np.minimum(abs(jump), np.sign(jump) * between_medians)
    large = (least_size >= max(large_step, min_step)) & (jump_score >= _JOINT_SIGMAS)
    if large.any():
        best = np.argmax(np.where(large, jump_score, 0))
        return int(days[best]), float(jump[best])

    lasting = (
        (jump_score >= _JUMP_SIGMAS)
        & (yearly_score >= _YEARLY_SIGMAS)
        & (joint_score >= _JOINT_SIGMAS)
        & (abs(size) >= min_step)
        & (jump * yearly >= _AGREEMENT * np.maximum(jump**2, yearly**2))
    )
    # In an outage, under snow or in a steep green-up the jump tells little, and need only agree.
    hidden = (
        (yearly_score >= max(_HIDDEN_SIGMAS, 0.8 * np.nanmax(yearly_score, initial=0)))
        & (abs(jump - yearly) <= 2.5 * jump_sigma)
        & (abs(yearly) >= min_step)
    )
    fit = (jump**2 - (jump - yearly) ** 2) / jump_sigma**2 + yearly_score**2
    for accepted, score, estimate in ((lasting, joint_score, size), (hidden, fit, yearly)):
        places = np.flatnonzero(accepted)
        for place in places[np.argsort(-score[places])]:
            if evidence.shows_all_year(place):
                return int(days[place]), float(estimate[place])
    return None


def exact_day(level: Floats, clean: Bools, rough: int, size: float) -> int:
    """The split that fits best. Snowy and rainy days have a say: they can be low, but not high."""
    clean_days = np.flatnonzero(clean & ~np.isnan(level))
    place = int(np.searchsorted(clean_days, rough))
    near = clean_days[max(place - SHORT - 2, 0) : place + SHORT + 2]
    days = np.flatnonzero(~np.isnan(level))
    days = days[(days >= near[0]) & (days <= near[-1])]
    middle = (median(level[near[:SHORT]]) + median(level[near[-SHORT:]])) / 2

    def misfit(target: float) -> Floats:
        error: Floats = level[days] - target
        return abs(error) * np.where((error < 0) & ~clean[days], _DOUBT, 1.0)

    cost = np.cumsum(misfit(middle - size / 2) - misfit(middle + size / 2))[:-1]
    # Each part keeps a few clean days, or the same step could be found in it again.
    cost[(days[1:] <= clean_days[place - 5]) | (days[1:] > clean_days[place + 4])] = np.inf
    return int(days[1 + np.argmax(cost <= cost.min() + 1e-6)])

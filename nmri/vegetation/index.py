"""One station's index, or the reason why it has none."""

from dataclasses import fields, replace

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.vegetation.history import History
from nmri.vegetation.multi_gnss import multi_gnss_index
from nmri.vegetation.result import ADVISORY, DROPPING, Days, Flag, Index, Summary, Verdict, flagged
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.v1 import index_v1
from nmri.vegetation.v2 import index_v2
from nmri.vegetation.v3 import index_v3

_ALGORITHMS = {"v1": index_v1, "v2": index_v2, "v3": index_v3}


def derive_index(history: History, settings: IndexSettings) -> Index:
    """The index on `history.dates`. Every day has a value or a flag that says why it has none.

    Only the days from the first MP1rms to the last play a part, so the result does not depend on
    how far the dates reach beyond them.
    """
    has_value = ~np.isnan(history.mp1rms)
    flags = flagged(~has_value, Flag.NO_DATA)
    if reason := _unfit(history.mp1rms, settings):
        index = without_index(flags, reason)
    else:
        first, last = np.flatnonzero(has_value)[[0, -1]]
        span = slice(first, last + 1)
        index = _with_verdicts(_ALGORITHMS[settings.algorithm](history.during(span), settings))
        days = Days.blank(flags)
        for series in fields(Days):
            getattr(days, series.name)[span] = getattr(index.days, series.name)
        index = replace(index, days=days)
        if (kept := np.count_nonzero(~np.isnan(days.nmri))) < settings.min_days:
            reason = (
                f"only {kept} of {has_value.sum()} days are left after screening, "
                f"and {settings.min_days} are needed"
            )
            index = without_index(days.flags, reason)
        # The other systems are stored for the whole sky alone.
        elif history.systems and settings.algorithm != "v1" and not settings.part_of_sky:
            combined = multi_gnss_index(index, history.systems, settings.offset)
            index = replace(index, multi_gnss=combined)

    index.days.mp1rms_used[:] = history.mp1rms
    index.days.flags[~has_value] = Flag.NO_DATA
    if history.rejected is not None:
        index.days.flags[~has_value & history.rejected] = Flag.REJECTED
    return index


def _with_verdicts(index: Index) -> Index:
    """A day has its segment's verdict. v1 and v2 judge only the station, so segments have that."""
    summary = index.summary
    segments = [
        replace(s, segment_verdict=summary.verdict, segment_verdict_reason=summary.verdict_reason)
        if s.n_days and not s.segment_verdict_reason
        else s
        for s in index.segments
    ]
    verdicts = np.array([Verdict.NO_INDEX, *(segment.segment_verdict for segment in segments)])
    by_day = np.where(np.isnan(index.days.nmri), Verdict.NO_INDEX, verdicts[index.days.segment])
    return replace(index, days=replace(index.days, day_verdict=by_day), segments=segments)


def without_index(flags: Ints, reason: str) -> Index:
    flags = flags & ~int(ADVISORY) | flagged(flags & DROPPING == 0, Flag.NO_INDEX)
    return Index(Days.blank(flags), Summary(Verdict.NO_INDEX, reason))


def _unfit(mp1rms: Floats, settings: IndexSettings) -> str:
    days = np.flatnonzero(~np.isnan(mp1rms))
    if not days.size and settings.elevations:
        return "no day has a usable mp1rms_arc by elevation"
    if not days.size:
        return f"no day has a usable {settings.variable}" + (
            " by sector" if settings.azimuths else ""
        )
    if (span := days[-1] - days[0] + 1) < settings.min_span_days:
        return (
            f"the history is too short: it spans {span} {'day' if span == 1 else 'days'}, "
            f"and {settings.min_span_days} are needed"
        )
    if days.size < settings.min_days:
        return f"the history is too short: {days.size} days, and {settings.min_days} are needed"
    if np.ptp(mp1rms[days]) == 0:
        return "MP1rms is the same on every day, so it measures nothing"
    return ""

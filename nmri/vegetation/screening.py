"""Which days are fit for the index, and where the segments lie: Pratt (2015), 7.3 to 7.5.

v2 and v3 share this. v3 adds the knowledge of what plants can do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.vegetation.boundaries import Boundaries, find_boundaries, step_size, stretches_from
from nmri.vegetation.changes import Action
from nmri.vegetation.history import History, months_of
from nmri.vegetation.outliers import find_outliers
from nmri.vegetation.plant_steps import growing_season, plant_edges
from nmri.vegetation.rain import combined_precipitation, rain_marks
from nmri.vegetation.result import DROPPING, Flag, Segment, flagged
from nmri.vegetation.series import spread
from nmri.vegetation.settings import IndexSettings
from nmri.vegetation.snow import screen_snow
from nmri.vegetation.steps import unconfirmed_edges


class Screened(NamedTuple):
    mp1rms: Floats  # m; NaN on dropped days
    flags: Ints
    snow_evidence: Ints
    measured: Bools  # the days with a value that no edit excludes
    noise: Floats  # each day's, as a share of MP1rms
    segments: list[slice]
    boundaries: Boundaries

    def with_causes(self, described: list[Segment]) -> list[Segment]:
        """The segments, each but the first with the change that starts it."""
        later = [
            replace(
                segment,
                cause=change.cause,
                witness=change.witness,
                note=change.note,
                step=step_size(self.mp1rms[before], self.mp1rms[own]),
            )
            for segment, change, before, own in zip(
                described[1:],
                self.boundaries.changes.values(),
                self.segments,
                self.segments[1:],
                strict=False,
            )
        ]
        return [described[0], *later]

    def warnings(self) -> list[str]:
        return [
            f"the edit '{edit.action} {edit.first}' finds nothing to act on"
            for edit in self.boundaries.idle_edits
        ]


def screen(history: History, settings: IndexSettings, knows_plants: bool) -> Screened:
    """Drop snow, find the segments, and then drop rain, melt and spikes within each."""
    dates, months, southern = history.dates, months_of(history.dates), history.latitude < 0
    precipitation = combined_precipitation(history.environment, settings.use_gauge)
    snow = screen_snow(history.environment, precipitation, settings)
    flags = snow.flags | _calendar_flags(history, months, precipitation, settings)
    measured = flags & (Flag.NO_DATA | Flag.EXCLUDED) == 0
    snowy = flags & (Flag.SNOW | Flag.SNOW_MONTH) > 0

    # Steps come before outliers, which are found by smoothing.
    level = np.log(np.where(measured, history.mp1rms, np.nan))
    clean = measured & ~snowy & ~rain_marks(precipitation, settings)
    boundaries = find_boundaries(history, level, clean, settings, knows_plants)
    segments, large = stretches_from(boundaries.changes, dates.size), boundaries.ordinary.large
    strays = ~snowy & unconfirmed_edges(level, clean, segments, large)
    if knows_plants and strays.any():
        season = growing_season(np.where(clean, level, np.nan), dates, segments)
        for segment in segments:
            doubt = plant_edges(level, clean, strays, segment, season, boundaries.ordinary)
            explained = strays & ~np.isnan(doubt)
            boundaries.doubt[explained] = np.maximum(boundaries.doubt, doubt)[explained]
            strays &= ~explained
    summer = np.isin(months, (12, 1, 2) if southern else (6, 7, 8))
    snow_free = np.where(snowy | strays, np.nan, level)
    outliers = find_outliers(snow_free, segments, snowy, summer, precipitation, settings)
    flags |= outliers.flags | flagged(strays, Flag.UNCONFIRMED_STEP)
    mp1rms = np.where(flags & DROPPING, np.nan, history.mp1rms)
    return Screened(mp1rms, flags, snow.evidence, measured, outliers.noise, segments, boundaries)


def _calendar_flags(
    history: History, months: Ints, precipitation: Floats, settings: IndexSettings
) -> Ints:
    """What is known of a day without looking at its value."""
    excluded: Bools = np.zeros(history.dates.size, bool)
    for edit in (edit for edit in history.edits if edit.action is Action.EXCLUDE):
        first, last = np.datetime64(edit.first), np.datetime64(edit.last)
        excluded |= (history.dates >= first) & (history.dates <= last)
    return (
        flagged(np.isnan(history.mp1rms), Flag.NO_DATA)
        | flagged(excluded, Flag.EXCLUDED)
        | flagged(np.isin(months, settings.snow_months or ()), Flag.SNOW_MONTH)
        | flagged(spread(np.isnan(precipitation), before=0, after=1), Flag.RAIN_UNSCREENED)
    )

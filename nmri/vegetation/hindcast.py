"""How far the index's values move after they are first given.

A nightly product is used for its newest values, and those rest on the least data.
"""

from dataclasses import dataclass

import numpy as np

from nmri.core.arrays import Dates, Floats
from nmri.vegetation.history import History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings

NEWEST_DAYS = 14


@dataclass(frozen=True)
class Hindcast:
    """For each day of a history. The first values are NaN on days that no replay gave as new."""

    dates: Dates
    first: Floats
    first_uncertainty: Floats
    final: Floats  # from the whole history
    replays: Dates  # the last day of each replay that gave new values
    shifts: Floats  # for each replay, the mean of its newest values less that of the final ones

    @property
    def rms_shift(self) -> float:
        return float(np.sqrt(np.mean(self.shifts**2))) if self.shifts.size else np.nan

    @property
    def share_within_two_sigma(self) -> float:
        """Of the first values that have a final one, those within twice their uncertainty of it."""
        sigmas = abs(self.first - self.final) / self.first_uncertainty
        known = sigmas[~np.isnan(sigmas)]
        return float(np.mean(known <= 2)) if known.size else np.nan


def month_ends(dates: Dates) -> Dates:
    """Those among the dates."""
    return dates[(dates + 1).astype("datetime64[M]") > dates.astype("datetime64[M]")]


def hindcast(history: History, settings: IndexSettings, replays: Dates) -> Hindcast:
    """Derive the index as it stood on each of the rising dates `replays`.

    A replay's new values are those of its last 14 days. Logs and edits count from their dates on.
    """
    final = derive_index(history, settings).days.nmri
    first, uncertainty = np.full((2, final.size), np.nan)
    ends, shifts = [], []
    for stop in np.searchsorted(history.dates, replays, side="right").tolist():
        then = derive_index(history.during(slice(stop)), settings).days
        newest = np.arange(max(stop - NEWEST_DAYS, 0), stop)
        unseen = newest[np.isnan(first[newest])]
        first[unseen], uncertainty[unseen] = then.nmri[unseen], then.nmri_uncertainty[unseen]
        moved = then.nmri[newest] - final[newest]
        if not np.isnan(moved).all():
            ends.append(stop - 1)
            shifts.append(np.nanmean(moved))
    return Hindcast(history.dates, first, uncertainty, final, history.dates[ends], np.array(shifts))

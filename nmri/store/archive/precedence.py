"""The one rule for which of two results for a station-day is kept."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.records import FOR_WANT_OF_ORBITS, Origin, Reason, Status, have_same_files

_WORST_FIRST = [Status.NOT_TRIED, Status.ABSENT, Status.FAILED, Status.REJECTED, Status.DONE]


@dataclass(frozen=True)
class Ranking:
    """A source's name, and those of the sources that the user put before and after it."""

    source: str
    earlier: tuple[str, ...] = ()
    later: tuple[str, ...] = ()


def rank(status: Any, origin: Any) -> Array:
    """A number that is higher for a better status, and for one status, for a richer origin."""
    number: Array = np.argsort(_WORST_FIRST)[status] * 256 + origin
    return number


def wins(
    new: Mapping[str, Any],
    old: Mapping[str, Any],
    knew_old: Bools | bool = True,
    ranking: Ranking | None = None,
) -> Bools:
    """Return whether each new result takes the place of the old one.

    A better result always does. If its run `knew_old`, and so measured the day in spite of it, the
    new result also replaces:

    - its equal;
    - whatever other settings made of the very same files, unless it only had poorer orbits;
    - a value from a source that the user put later, if it is a value itself;
    - a failure that says only that its own source could not be read.

    Args:
        new, old: `status`, `origin`, `reason` and `inputs`, as arrays or as single values. With a
            `ranking`, `old` also has `source`.
        knew_old: False where the old result came after the run had made its plan.
        ranking: The source of the new results. A table has none.
    """
    status = np.asarray(new["status"])
    new_rank, old_rank = rank(status, new["origin"]), rank(old["status"], old["origin"])
    has_same_files = (new["inputs"] != 0) & have_same_files(new["inputs"], old["inputs"])
    are_from_rinex = (new["origin"] == Origin.RINEX) & (old["origin"] == Origin.RINEX)
    lacks_orbits = np.isin(new["reason"], FOR_WANT_OF_ORBITS) & are_from_rinex

    replaces = (new_rank == old_rank) & (status != Status.ABSENT)
    replaces |= (status == Status.REJECTED) & has_same_files & ~lacks_orbits
    if ranking:
        replaces |= (status == Status.DONE) & np.isin(old["source"], ranking.later)
        replaces |= (old["reason"] == Reason.READ_ERROR) & (old["source"] == ranking.source)
    winners: Bools = (new_rank > old_rank) | (replaces & knew_old)
    return winners

"""The one rule for whether a station-day needs work, and the digests that it compares."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.records import FILE_BITS, Origin, Reason, Status, have_same_files
from nmri.core.systems import bits_of, satellite_number
from nmri.pipeline.measure.reflections import ground_digest
from nmri.pipeline.prepare.dates import Redo
from nmri.settings import Measuring
from nmri.store.archive.precedence import Ranking

WHOLE_HOURS = 23.5  # a service's file with fewer may yet be completed
# Part of every digest. Changing it has every stored day fetched and measured again, so a fault
# that touches only some days is mended by a migration or by `--remeasure` instead.
_MEASURING = "nmri 1"


def digest(files: object, settings: Measuring, *more: object) -> int:
    """A number for all that a result depends on. It is never 0, which stands for "try again"."""

    def hashed(thing: object, bits: int) -> int:
        number = int.from_bytes(hashlib.sha256(ascii(thing).encode()).digest())
        return number % ((1 << bits) - 1) + 1

    # The systems are left out, or a run with fewer of them would measure all again.
    how = hashed((_MEASURING, settings.model_dump(exclude={"systems"}), more), 63 - FILE_BITS)
    return how << FILE_BITS | hashed(files, FILE_BITS)


def variables_needed(settings: Measuring) -> list[str]:
    """What `needs_work` reads of the archive's dataset `mp1rms`."""
    names = ["status", "reason", "origin", "hours", "source", "awaited_satellites"]
    names += ["systems_tried", *(["awaited_orbits"] if settings.other_systems else [])]
    return [*names, "inputs", "inputs_outranked", *(["ground_inputs"] if settings.ground else [])]


def awaited_of(names: str, settings: Measuring) -> frozenset[int]:
    """The satellites in a day's `awaited_orbits` that are of the systems asked for."""
    return frozenset(
        satellite_number(name) for name in names.split() if name[0] in settings.systems
    )


@dataclass(frozen=True)
class Offer:
    """What a source may have for some station-days.

    A folder's digests name the very files. A service's name only the service, since what it has
    is not known until it is asked.
    """

    ranking: Ranking
    inputs: Array | int  # the digest that a result would get
    inputs_with_position: Array | int  # the same, if it depends on the station's known position
    origin: Origin | None = None  # of a service's files; None for a folder
    is_unsettled: Bools | bool = False  # whether a service may yet get or change the file
    is_gone: Bools | bool = False  # whether its file has vanished or gone bad since it was read


class Needs(NamedTuple):
    now: Bools
    once_orbits_come: Bools  # those of the day's `awaited_satellites`
    is_out_of_date: Bools  # those of `now` whose files or settings have changed
    once_systems_come: Bools  # those of `awaited_of` the day's `awaited_orbits`


def needs_work(stored: Mapping[str, Array], offer: Offer, settings: Measuring, redo: Redo) -> Needs:
    """Return which station-days are to be measured, given what the archive has `stored` of them.

    A day needs work if the source's result for it is out of date, or if it is worth another look
    and the source could improve on it.
    """

    def is_offered(inputs: Array) -> Array:
        matches: Array = (inputs == offer.inputs) | (inputs == offer.inputs_with_position)
        return matches

    is_done, source, ranking = stored["status"] == Status.DONE, stored["source"], offer.ranking
    is_unsolved = ~is_done & (stored["status"] != Status.REJECTED)
    is_unsolved |= stored["reason"] == Reason.NO_ORBITS
    if offer.origin is None:
        # Files may move from one folder to another, so any result is compared with their digest.
        is_own = can_improve = ~(is_done & np.isin(source, ranking.earlier))
        was_tried = is_offered(stored["inputs_outranked"])
        # A failure of the very files that once gave a result leaves that result in place.
        is_unsolved |= was_tried & have_same_files(stored["inputs"], stored["inputs_outranked"])
    else:
        is_own, is_lesser = source == ranking.source, np.isin(source, ranking.later)
        is_unranked = ~(is_own | is_lesser | np.isin(source, ranking.earlier))
        can_improve = ~is_done | is_lesser | (is_unranked & (stored["origin"] < offer.origin))
        can_improve |= is_own & (stored["hours"] < WHOLE_HOURS)
        # Another source's file would erase the systems that it is not read for.
        read_for = 0 if offer.origin is Origin.TEQC_REPORT else bits_of(settings.other_systems)
        can_improve &= is_own | ~(is_done & (stored["systems_tried"] | read_for != read_for))
        was_tried = np.asarray(offer.is_gone)

    has_rinex, is_stale = offer.origin is not Origin.TEQC_REPORT, ~is_offered(stored["inputs"])
    if settings.ground and has_rinex:
        seen_with = stored["ground_inputs"]  # also set where a report of the same day gave MP1rms
        had_rinex = (stored["origin"] == Origin.RINEX) | (seen_with != 0)
        is_stale |= had_rinex & (seen_with != ground_digest(settings.ground))
    awaits_systems = np.zeros(is_done.shape, bool)
    if (asked := bits_of(settings.other_systems)) and has_rinex:
        tried = stored["systems_tried"]
        is_stale |= ((stored["origin"] == Origin.RINEX) | (tried != 0)) & (tried & asked != asked)
        awaits_systems = stored["awaited_orbits"] != ""
        awaits_systems[awaits_systems] = [
            any(system in names for system in settings.other_systems)
            for names in stored["awaited_orbits"][awaits_systems]
        ]
    is_out_of_date = is_own & ((is_stale & ~was_tried) | (redo is Redo.ALL))

    # Any RINEX file of such a day would meet the same gap in the orbits, whichever source has it.
    waits = (stored["awaited_satellites"] != 0) & ~is_out_of_date
    waits &= has_rinex and redo is not Redo.ALL
    if offer.origin is None and redo is Redo.FAILED:
        waits &= ~is_unsolved  # a folder's file costs no request
    is_worth_a_look = (is_unsolved & (redo is Redo.FAILED)) | (waits & is_own & ~was_tried)
    needs = is_out_of_date | ((is_worth_a_look | offer.is_unsettled) & can_improve)
    awaits_systems &= is_own & ~was_tried & ~(needs & ~waits)
    return Needs(needs & ~waits, needs & waits, is_out_of_date, awaits_systems)

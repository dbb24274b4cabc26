"""The MP1rms of a user's files, for `nmri.measure` and `nmri mp1`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from nmri.core.geodesy import Position
from nmri.core.records import Measurement, Origin
from nmri.core.systems import SYSTEM_NAMES
from nmri.pipeline.measure.day import measure_day
from nmri.pipeline.measure.placing import unconfirmed_listing
from nmri.settings import Measuring
from nmri.sources.declarations import in_words
from nmri.standalone.given_files import GivenFiles, Hints, Notes

_WHOLE_HOURS = 23.9
_FULLER_ORBITS = "give fuller orbits, or also those of the day before or after, with --nav"
# A day may have several faults and only one reason, so the advice goes by the words.
_ADVICE = (
    ("orbits lack", _FULLER_ORBITS),
    ("orbits miss", _FULLER_ORBITS),
    ("no GPS orbits", "give that day's navigation file with --nav"),
    ("position", "give --stations a table of station, latitude and longitude, or --position"),
)


def measure_files(
    paths: Sequence[str],
    hints: Hints,
    settings: Measuring,
    notes: Notes,
    *,
    join: bool,
    asked_mask: float | None,
    on_notes: Callable[[], None] = lambda: None,
) -> Iterator[tuple[str, Measurement]]:
    """Yield the names of a station-day's files and its result, as soon as it is measured.

    Args:
        paths: Files, archives and folders.
        hints: What the user says of them.
        settings: How to measure.
        notes: Takes the warnings, and the errors of the files that could not be used.
        join: Whether the pieces of a station's day give one result, or each file its own.
        asked_mask: The mask [°] that the user gave, to warn where it has no effect.
        on_notes: Is called whenever there may be new notes, so that they can be shown at once.
    """

    def warn(*warnings: str) -> None:
        notes.warnings += warnings
        on_notes()

    found = GivenFiles(paths, hints, notes, settings.systems)
    for entry in found.others:
        found.pass_over(entry)
    if not (found.recordings or notes.errors):
        notes.errors.append(found.lack_of("RINEX observations or teqc reports"))

    # The files of one archive belong together, so they are joined in any case.
    by_file = groupby(found.recordings, lambda entry: entry.file.path)
    groups = [found.recordings] if join else [list(entries) for _, entries in by_file]
    rivals = [] if join else found.rival_sites()
    warn(*rivals)
    hours_by_day = defaultdict[str, list[float]](list)
    for group in groups:
        for day, recordings in found.days(group):
            file, code = ", ".join(r.file for r in recordings), recordings[0].station.code
            known = found.position_of(code)
            result = measure_day(recordings, day, found.orbits.of(day), settings, known)
            remarks = _remarks(result, asked_mask, known)
            warn(*result.warnings, *(f"{file}: {remark}" for remark in remarks))
            if result.origin is Origin.RINEX:
                hours_by_day[f"{code} {day}"].append(result.hours)
            yield file, result
        on_notes()
    if not rivals and any(
        len(own) > 1 and max(own) < _WHOLE_HOURS for own in hours_by_day.values()
    ):
        warn("some files are pieces of one day; add --join for the day's value")


def _remarks(result: Measurement, mask: float | None, known: Position | None) -> list[str]:
    """Why the day would stay out of the index, with what to do; and flags that had no effect."""
    remarks = []
    if result.detail:
        advice = ""
        if result.origin is Origin.RINEX:
            advice = next((f"; {text}" for words, text in _ADVICE if words in result.detail), "")
        remarks.append(result.detail + advice)
    if awaited := [SYSTEM_NAMES[own.system] for own in result.other_systems if own.awaited]:
        remarks.append(f"give the day's full orbits of {in_words(awaited, 'and')} with --nav")
    if mask is not None and result.mask_deg not in (None, mask):
        remarks.append(f"a report keeps the mask it was made with, {result.mask_deg:g}°")
    if doubt := unconfirmed_listing(result.station, known):
        remarks.append(doubt)
    return remarks

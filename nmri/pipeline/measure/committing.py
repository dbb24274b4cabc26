"""Committing a run's results, and noting in its record what became of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nmri.core.records import Provider, Reason, Status
from nmri.errors import InputError
from nmri.pipeline.measure.folder_plan import absence
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.updates import TableUpdates, from_outcomes
from nmri.pipeline.prepare.equipment import read_equipment_file, reading_warnings
from nmri.pipeline.prepare.stations import StationList
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem, Run
from nmri.store.schema import day_at, day_index
from nmri.store.variable import STATION_CHUNK

# A long backfill would pile up millions. The archive keeps each day's own, as `detail`.
_MAX_WARNINGS = 10_000
_PORTION_VALUES = 500_000
# For each station: file, first day and last day.
EarlierTables = dict[str, list[tuple[str, int, int]]]


def commit_outcomes(
    archive: Archive,
    outcomes: Sequence[Outcome],
    source: str,
    provider: Provider,
    seen: int,
    station_list: StationList,
    run: Run,
) -> None:
    introductions = station_list.introductions(
        dict.fromkeys(o.measurement.station.code for o in outcomes)
    )
    before = _stored_statuses(archive, outcomes)
    receipt = archive.commit([*introductions, *from_outcomes(outcomes, source, provider)], seen)
    refused = {
        (update.station.code, day_at(day)): cause
        for update, cause in receipt.refused
        for day in update.days
    }
    run.count("measured", len(outcomes))
    run.count("measuring_ms", round(1000 * sum(o.spent.clock for o in outcomes)))
    run.count("measuring_cpu_ms", round(1000 * sum(o.spent.processor for o in outcomes)))
    run.count("outranked", len(receipt.outranked))
    for outcome, earlier in zip(outcomes, before, strict=True):
        result = outcome.measurement
        status, reason, cause = result.status, result.reason, result.detail
        if (result.station.code, result.day) in refused:
            status, reason = Status.FAILED, Reason.OTHER_SITE
            cause = refused[result.station.code, result.day]
        run.warnings += result.warnings if len(run.warnings) < _MAX_WARNINGS else ()
        if (
            status is not Status.FAILED
            and (result.station.code, day_index(result.day)) in receipt.outranked
        ):
            continue
        day = Problem(cause, reason.name.lower(), result.station.code, str(result.day))
        run.note_day(status, day, earlier)


def _stored_statuses(archive: Archive, outcomes: Sequence[Outcome]) -> list[Status]:
    rows = archive.state().rows() if outcomes else {}
    cells = [(rows.get(o.measurement.station.code), day_index(o.measurement.day)) for o in outcomes]
    known = [(row, day) for row, day in cells if row is not None]
    if not known:
        return [Status.NOT_TRIED] * len(outcomes)
    box = [range(min(axis), max(axis) + 1) for axis in zip(*known, strict=True)]
    status = archive.read("mp1rms", ["status"], *box)["status"]
    return [
        Status.NOT_TRIED if row is None else Status(status[row - box[0].start, day - box[1].start])
        for row, day in cells
    ]


def commit_absences(
    archive: Archive,
    outcomes: Sequence[Outcome],
    waiting: dict[tuple[str, bool], list[int]],
    seen: int,
    run: Run,
) -> None:
    """A mistyped code must not become a station, so the absences of one that the archive lacks
    stay in `waiting`, from call to call, until something of it is found."""
    absent = [outcome for outcome in outcomes if outcome.measurement.status is Status.ABSENT]
    rows = archive.state().rows()
    for outcome, before in zip(absent, _stored_statuses(archive, absent), strict=True):
        code, day = outcome.measurement.station.code, day_index(outcome.measurement.day)
        waiting.setdefault((code, outcome.overrules), []).append(day)
        if code in rows and before is Status.NOT_TRIED:
            run.count("new_absences")
    updates = []
    for code, overrules in [key for key in waiting if key[0] in rows]:
        updates.append(
            replace(absence(code, np.array(waiting.pop((code, overrules)))), overrules=overrules)
        )
    archive.commit(updates, seen)


def commit_equipment(archive: Archive, paths: Sequence[str], run: Run) -> None:
    """A file that cannot be read leaves in force what the archive has from it."""
    records = []
    for path in paths:
        try:
            records += read_equipment_file(path, needs_stations=True)
            run.count("equipment_files")
        except InputError as error:
            run.failures.append(Problem(str(error), Reason.BAD_FILE.name.lower()))
    if records:
        run.warnings += reading_warnings(records)
        run.warnings += equipment.save(archive.files, records)


def commit_tables(
    archive: Archive, tables: Sequence[TableUpdates], earlier: EarlierTables, run: Run
) -> None:
    """`earlier` is filled in from call to call of one run."""
    tables = [_checked_against(table, earlier).marked(run.id) for table in tables]
    updates = [update for table in tables for update in table.updates]
    refused: dict[int, str] = {}
    for portion in _portions(updates):
        receipt = archive.commit(portion, archive.state().commit)
        refused |= {id(update): cause for update, cause in receipt.refused}
        run.count("outranked", len(receipt.outranked))
    for table in tables:
        run.warnings += table.warnings
        if table.problem:
            run.failures.append(Problem(table.problem, Reason.BAD_FILE.name.lower()))
        causes = {u.station.code: refused[id(u)] for u in table.updates if id(u) in refused}
        for code, cause in causes.items():
            run.failures.append(Problem(f"{table.file}: {cause}", "other_site", code))
        if accepted := [update for update in table.updates if id(update) not in refused]:
            run.count("tables")
            run.count("imported", sum(u.days.size for u in accepted if u.dataset == "mp1rms"))


def _portions(updates: Sequence[Update]) -> Iterator[list[Update]]:
    """Whole stations, in multiples of a chunk's, until there are `_PORTION_VALUES` values.

    A commit takes some hundred bytes of memory for each of its station-days.
    """
    by_station: dict[str, list[Update]] = {}
    for update in updates:
        by_station.setdefault(update.station.code, []).append(update)
    portion, size = [], 0
    for number, own in enumerate(by_station.values(), 1):
        portion += own
        size += sum(update.days.size for update in own)
        if number == len(by_station) or (number % STATION_CHUNK == 0 and size >= _PORTION_VALUES):
            yield portion
            portion, size = [], 0


def _checked_against(table: TableUpdates, earlier: EarlierTables) -> TableUpdates:
    """Files such as `site_a.csv` and `site_b.csv` must not become one station by their names."""
    spans = {u.station.code: u.days[[0, -1]] for u in table.updates if u.dataset == "mp1rms"}
    warnings = list(table.warnings)
    for code, (first, last) in spans.items():
        if table.is_guessed:
            warnings.append(f"{table.file}: taken as station {code}, by the file's name")
        for file, other_first, other_last in earlier.get(code, ()):
            if file != table.file and first <= other_last and other_first <= last:
                overlap = f"{table.file}: {file} holds {code} for the same dates"
                if table.is_guessed:
                    advice = "name each file's station in a first line '# station = P041'"
                    return TableUpdates(table.file, problem=f"{overlap}; {advice}")
                warnings.append(f"{overlap}; where both have a value, this one's is kept")
    for code, (first, last) in spans.items():
        earlier.setdefault(code, []).append((table.file, first, last))
    return replace(table, warnings=warnings)

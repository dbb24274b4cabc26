"""Users' tables as updates of the archive, and committing them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nmri.core.labels import Labels
from nmri.core.records import Origin, Reason, Status
from nmri.errors import InputError
from nmri.formats.tables import Table, read_tables
from nmri.store.archive.commits import Archive
from nmri.store.archive.import_marks import import_mark
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem, Run
from nmri.store.schema import ARCHIVE, last_storable_day
from nmri.store.variable import STATION_CHUNK
from nmri.store.variables.axes import FIRST_DAY

_PORTION_VALUES = 500_000
# For each station: file, first day and last day.
EarlierTables = dict[str, list[tuple[str, int, int]]]


@dataclass(frozen=True)
class TableUpdates:
    """A file's updates, or the problem that keeps all of it out of the archive."""

    file: str
    updates: Sequence[Update] = ()
    warnings: Sequence[str] = ()
    problem: str = ""
    is_guessed: bool = False  # whether the code is only a word of the file's name

    def marked(self, run: str) -> "TableUpdates":
        """With the mark by which `nmri remove` finds the values of this table and run."""
        mark, updates = np.int64(import_mark(run, self.file)), []
        for update in self.updates:
            marks = {
                f"{name}_import": np.broadcast_to(mark, update.days.size)
                for name in update.values
                if f"{name}_source" in update.values
            }
            updates.append(replace(update, values=update.values | marks))
        return replace(self, updates=updates)


def read_table_updates(data: bytes, file: str, station: str | None) -> TableUpdates:
    try:
        tables = read_tables(data, file, station)
        updates = [update for table in tables for update in _from_table(table)]
    except InputError as error:
        return TableUpdates(file, problem=str(error))
    if not updates:
        return TableUpdates(file, problem=f"{file}: every value is missing")
    return TableUpdates(file, updates, tables[0].warnings, is_guessed=tables[0].is_guessed)


def _from_table(table: Table) -> list[Update]:
    if not table.station.code:
        raise InputError(
            table.file,
            "no station code; add a column 'station', or a first line '# station = P041', "
            "or give --station",
        )
    days = (table.dates - np.datetime64(FIRST_DAY)).astype(np.int64)
    updates = []
    for name, column in table.columns.items():
        known = ~np.isnan(column)
        count = int(known.sum())
        if not count:
            continue
        first, last = table.dates[known][[0, -1]].tolist()
        if first < FIRST_DAY or last > last_storable_day():
            day = first if first < FIRST_DAY else last
            raise InputError(table.file, f"a value on {day} is outside {FIRST_DAY} to today")
        dataset = "mp1rms" if name == "mp1rms" else "environment"
        constants: dict[str, Any] = {f"{name}_source": table.provider}
        if name == "mp1rms":
            constants |= {"status": Status.DONE, "origin": Origin.TABLE}
            constants["source"] = Path(table.file).name
        # A table may have millions of days. So columns without gaps are not copied, and a value
        # that all days share is held once.
        present = slice(None) if count == known.size else known
        values = {name: column[present]}
        for key, constant in constants.items():
            single = np.array(constant, ARCHIVE[dataset].variable(key).numpy_dtype)
            values[key] = np.broadcast_to(single, count)
        updates.append(Update(table.station, dataset, days[present], values))
    return updates


def commit_tables(
    archive: Archive, tables: Sequence[TableUpdates], earlier: EarlierTables, run: Run
) -> None:
    """`earlier` is filled in from call to call of one run."""
    tables = _labelled(tables, Labels(archive.state().present))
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


def _labelled(tables: Sequence[TableUpdates], labels: Labels) -> list[TableUpdates]:
    """Return the tables with the store's labels in place of their codes."""
    by_table = [list({u.station.code: u.station for u in own.updates}.values()) for own in tables]
    for stations in by_table:
        # A table with both ABCD and ABCD00AUS is of two sites, as an export of such a store is.
        bare = {station.code: station for station in stations if not station.long_code}
        for station in stations:
            if station.long_code and (other := bare.get(station.code[:4])):
                if not any(known.long_code for known in labels.matches(station)):
                    labels.update([station])
                if [known.code for known in labels.namesakes(other.code)] == [station.code]:
                    labels.update([other])
    found = iter(labels.assign([station for stations in by_table for station in stations]))
    labelled = []
    for table, stations in zip(tables, by_table, strict=True):
        own: dict[str, str] = {}  # the table's code for each label
        problems, warnings = [], list(table.warnings)
        for station in stations:
            if (label := next(found)) is None:
                problems.append(labels.why_ambiguous(station))
            elif own.setdefault(label, station.code) != station.code:
                problems.append(f"its {own[label]} and {station.code} are both the store's {label}")
            elif labels[label].leaves_open(station.long_code):
                warnings.append(f"{table.file}: took the store's {label} for {station.long_code}")
        if problems:
            labelled.append(TableUpdates(table.file, problem=f"{table.file}: {problems[0]}"))
            continue
        new = {code: label for label, code in own.items()}
        updates = [
            replace(u, station=replace(u.station, code=new[u.station.code])) for u in table.updates
        ]
        labelled.append(replace(table, updates=updates, warnings=warnings))
    return labelled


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

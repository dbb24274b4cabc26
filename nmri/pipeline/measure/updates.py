"""Measurements and tables as updates of the archive."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nmri.core.records import Multipath, Origin, Provider, Station, Status, as_bits
from nmri.errors import InputError
from nmri.formats.tables import Table, read_tables
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.reflections import ground_cells
from nmri.store.archive.import_marks import import_mark
from nmri.store.archive.merge import Update
from nmri.store.schema import ARCHIVE, FIRST_DAY, day_index, last_storable_day


def from_outcomes(outcomes: Iterable[Outcome], source: str, provider: Provider) -> Iterator[Update]:
    by_station: dict[tuple[Station, bool], list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_station[outcome.measurement.station, outcome.overrules].append(outcome)
    for (station, overrules), own in by_station.items():
        cells = [_cells(outcome, source) | {"mp1rms_source": provider} for outcome in own]
        values = {}
        for name in set().union(*cells):
            column = ARCHIVE["mp1rms"].variable(name).blank(len(own))
            for row, cell in enumerate(cells):
                if cell.get(name) is not None:
                    column[row] = cell[name]
            values[name] = column
        days = np.array([day_index(outcome.measurement.day) for outcome in own])
        yield Update(station, "mp1rms", days, values, overrules=overrules)


def _cells(outcome: Outcome, source: str) -> dict[str, Any]:
    result = outcome.measurement
    awaited = result.awaited_satellites
    plain = ("status", "reason", "origin", "method", "mask_deg", "hours", "interval", "signals")
    return {
        **{name: getattr(result, name) for name in (*plain, "constellations")},
        **asdict(result.equipment),
        **_multipath_cells(result.teqc, ""),
        **_multipath_cells(result.arc, "_arc"),
        "detail": "; ".join(filter(None, (result.detail, *result.warnings))),
        "source": source,
        "inputs": outcome.inputs,
        **({"awaited_satellites": as_bits(awaited)} if awaited else {}),
        **({"ground_inputs": result.ground_inputs} if result.ground_inputs else {}),
        **(ground_cells(result.ground) if result.ground else {}),
    }


def _multipath_cells(multipath: Multipath, rule: str) -> dict[str, Any]:
    cells: dict[str, Any] = {f"mp1rms{rule}": multipath.rms, f"n_obs{rule}": multipath.n_obs}
    for axis, parts in (("satellite", multipath.satellites), ("sector", multipath.sectors)):
        if parts is not None:
            cells[f"mp1rms{rule}_{axis}"], cells[f"n_obs{rule}_{axis}"] = parts
    return cells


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

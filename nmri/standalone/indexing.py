"""The index of one station's table, for `nmri.index`, `nmri index` and `nmri hindcast`."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmri.core.locations import read_local
from nmri.core.records import Station
from nmri.errors import InputError
from nmri.formats.tables import Table, read_tables
from nmri.pipeline.derive.history import table_history
from nmri.pipeline.prepare.equipment import records_for_table
from nmri.settings import Settings
from nmri.vegetation.history import History
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import Flag, Index, Verdict
from nmri.vegetation.settings import IndexSettings


class StationHistory(NamedTuple):
    station: Station
    history: History
    warnings: list[str]


@dataclass(frozen=True)
class StationIndex:
    station: Station
    history: History
    index: Index
    warnings: list[str]  # about the table, the equipment files and the index
    settings: IndexSettings  # those that were used


def read_history(
    table: Path, station: str | None, settings: Settings, start: date | None, end: date | None
) -> StationHistory:
    """Return the history in a file, with the changes in the settings' equipment files."""
    return history_of(read_table(read_local(table), str(table), station), settings, start, end)


def read_table(data: bytes, file: str, station: str | None) -> Table:
    """Return the table of a file's only station, or of the chosen one."""
    table, *others = read_tables(data, file, station)
    if others:
        raise InputError(file, f"it holds {len(others) + 1} stations; pick one with --station")
    return table


def history_of(
    table: Table, settings: Settings, start: date | None, end: date | None
) -> StationHistory:
    records, mismatches = records_for_table(settings.equipment, table.station)
    history = table_history(table, records, start, end, settings.ground)
    if not history.dates.size:
        raise InputError(table.file, f"it runs from {table.dates[0]} to {table.dates[-1]} only")
    return StationHistory(table.station, history, [*table.warnings, *mismatches])


def for_a_table(settings: IndexSettings) -> IndexSettings:
    """Return the settings without the choices that need more than a column of MP1rms."""
    return settings.model_copy(update={"variable": "mp1rms", "azimuths": None, "elevations": None})


def index_station(
    given: StationHistory, settings: IndexSettings, is_as_chosen: bool = False
) -> StationIndex:
    """Return a station's index, with all that its user should be warned of.

    With `is_as_chosen`, the history's MP1rms is of the settings' variable and part of the sky.
    """
    station, history, warnings = given
    used = settings if is_as_chosen else for_a_table(settings)
    index = derive_index(history, used)
    cautions = _cautions(history, index, settings, used)
    return StationIndex(station, history, index, [*warnings, *cautions], used)


def _cautions(
    history: History, index: Index, settings: IndexSettings, used: IndexSettings
) -> Iterator[str]:
    if index.summary.verdict is Verdict.NO_INDEX:
        yield f"no index: {index.summary.verdict_reason}"
    yield from index.warnings
    if settings.model_dump() != used.model_dump():
        yield (
            "a table is indexed by its column mp1rms, whatever index.variable, index.azimuths and "
            "index.elevations are; they need a store, or the result of nmri.measure(detail=True)"
        )
    if settings.algorithm == "v1" and (history.changes or history.edits):
        yield "v1 takes no notice of equipment histories or edits"
    kept = index.days.flags[~np.isnan(index.days.nmri)]
    for flag, what, remedy in (
        (Flag.RAIN_UNSCREENED, "rain", "add a column of precipitation"),
        (Flag.SNOW_UNSCREENED, "snow", "add a column of snow, or give --snow-months"),
    ):
        if (count := np.count_nonzero(kept & flag)) > kept.size / 10:
            yield f"{count:,} of {kept.size:,} values were not screened for {what}; {remedy}"

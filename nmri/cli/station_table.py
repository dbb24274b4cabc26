"""One station's table, as `nmri index` and `nmri hindcast` read it."""

from datetime import date
from pathlib import Path

from nmri.core.locations import read_local
from nmri.core.records import Station
from nmri.errors import InputError
from nmri.formats.tables import read_tables
from nmri.pipeline.derive.history import table_history
from nmri.pipeline.prepare.equipment import records_for_table
from nmri.settings import Settings
from nmri.vegetation.history import History


def read_history(
    table: Path, station: str | None, settings: Settings, start: date | None, end: date | None
) -> tuple[Station, History, list[str]]:
    """The station, its history with the settings' equipment files, and warnings."""
    series, *others = read_tables(read_local(table), str(table), station)
    if others:
        cause = f"it holds {len(others) + 1} stations; pick one with --station"
        raise InputError(str(table), cause)
    records, mismatches = records_for_table(settings.equipment, series.station)
    history = table_history(series, records, start, end, settings.ground)
    if not history.dates.size:
        raise InputError(str(table), f"it runs from {series.dates[0]} to {series.dates[-1]} only")
    return series.station, history, [*series.warnings, *mismatches]

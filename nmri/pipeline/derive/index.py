"""From a block of the archive, or from a table, to the index."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import Any

import numpy as np

from nmri.core.arrays import Array, Dates
from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.tables import Table
from nmri.pipeline.derive.blocks import Block, Values
from nmri.reflectometry.settings import GroundSettings
from nmri.reflectometry.snow import snow_depth, sure_snow
from nmri.store.schema import FIRST_DAY, RELEASE
from nmri.vegetation.changes import antenna_changes
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index, without_index
from nmri.vegetation.result import Days, Flag, Index, Season, Segment, Summary, flagged
from nmri.vegetation.settings import IndexSettings

_DERIVED = ("nmri", "flags", "segments", "phenology")


@dataclass(frozen=True)
class Derived:
    codes: list[str]
    values: Values
    crashes: dict[str, str]  # by station
    warnings: list[str]


def derive_block(block: Block, settings: IndexSettings) -> Derived:
    items: dict[str, list[Any]] = defaultdict(list)
    crashes, warnings = {}, []
    years = range(block.dates[0].item().year, block.dates[-1].item().year + 1)
    for row, station in enumerate(block.stations):
        columns = {name: values[row] for name, values in block.environment.items()}
        history = _history(station, block.dates, block.mp1rms[row], columns, block.records[row])
        changes = (*history.changes, *block.changes[row])
        try:
            index = derive_index(
                replace(history, rejected=block.rejected[row], changes=changes), settings
            )
        except Exception as error:
            crashes[station.code] = reason = f"deriving the index failed: {error!r}"
            index = without_index(flagged(np.isnan(history.mp1rms), Flag.NO_DATA), reason)
        warnings += [f"{station.code}: {warning}" for warning in index.warnings]
        for name, item in _items(index, years):
            items[name].append(item)
    values: Values = {
        dataset: {
            v.name: np.array(items[v.name], v.numpy_dtype) if "time" in v.dims else items[v.name]
            for v in RELEASE[dataset].data
        }
        for dataset in _DERIVED
    }
    return Derived([station.code for station in block.stations], values, crashes, warnings)


def table_history(
    table: Table,
    records: Sequence[EquipmentRecord] = (),
    start: date | None = None,
    end: date | None = None,
    ground: GroundSettings | None = None,
) -> History:
    """The table from `start` to `end`, exactly as the pipeline would see it after an import."""
    history = _history(table.station, table.dates, table.columns["mp1rms"], table.columns, records)
    if "imported_height" in table.columns:
        snow = snow_depth(
            table.dates,
            table.columns["imported_height"],
            bare_month=(ground or GroundSettings()).month_at(table.station.code, history.latitude),
            coldest=history.environment.coldest(),
            antenna_changes=np.array(antenna_changes(history.changes), "datetime64[D]"),
        )
        depth = sure_snow(snow.depth, snow.uncertainty)
        history = replace(history, environment=replace(history.environment, gps_snow_depth=depth))
    first = np.searchsorted(table.dates, np.datetime64(start or date.min))
    stop = np.searchsorted(table.dates, np.datetime64(end or date.max), side="right")
    return history.during(slice(first, stop))


def _history(
    station: Station,
    dates: Dates,
    mp1rms: Array,
    columns: Mapping[str, Array],
    records: Sequence[EquipmentRecord],
) -> History:
    # In single precision 0.05 is a little more than 0.05, and would pass that threshold.
    known = {
        n: np.asarray(columns[n], np.float64).round(5) for n in Environment.names() if n in columns
    }
    return History(
        dates,
        mp1rms.astype(np.float64),
        Environment.of(dates.size, **known),
        latitude=station.position.latitude if station.position else np.nan,
        changes=tuple(change for record in records for change in record.changes),
        edits=tuple(edit for record in records for edit in record.edits),
    )


def _items(index: Index, years: range) -> Iterator[tuple[str, Any]]:
    """The index by the names of the store's variables."""

    def stored(value: Any) -> Any:
        if isinstance(value, np.datetime64):
            return (value - np.datetime64(FIRST_DAY)) / np.timedelta64(1, "D")
        return value

    for field in fields(Days):
        yield field.name, getattr(index.days, field.name)
    for field in fields(Summary):
        yield field.name, getattr(index.summary, field.name)
    for field in fields(Segment):
        yield field.name, [stored(getattr(segment, field.name)) for segment in index.segments]
    seasons = {season.year: season for season in index.seasons}
    for field in fields(Season):
        fill = RELEASE["phenology"].variable(field.name).fill
        yield field.name, [stored(getattr(seasons.get(year), field.name, fill)) for year in years]

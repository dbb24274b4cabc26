"""From a block of the archive, or from a table, to the index."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np

from nmri.arrays import Array, Dates, Floats
from nmri.formats.tables import Table
from nmri.records import Station, Status
from nmri.store.archive import Archive
from nmri.store.schema import FIRST_DAY, RELEASE
from nmri.store.state import State
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index, without_index
from nmri.vegetation.result import Days, Flag, Index, Segment, Summary, flagged
from nmri.vegetation.settings import IndexSettings

_FIRST_DATE = np.datetime64(FIRST_DAY, "D")
_DERIVED = ("nmri", "flags", "segments")
Values = dict[str, dict[str, Any]]  # by dataset and variable, with an item for each station


@dataclass(frozen=True)
class Block:
    """Some stations' histories: what a worker needs, so that it need not reach the store."""

    stations: tuple[Station, ...]
    dates: Dates
    mp1rms: Array  # station × day; NaN unless done
    rejected: Array
    environment: Mapping[str, Array]


@dataclass(frozen=True)
class Derived:
    codes: list[str]
    values: Values
    crashes: dict[str, str]  # by station


def read_blocks(
    archive: Archive, state: State, settings: IndexSettings
) -> Iterator[tuple[Block, Values]]:
    """Each block of stations, with the archive's values that a release repeats."""
    first, last = state.span or (0, -1)
    days = range(first, last + 1)
    for start in range(0, len(state.stations), STATION_CHUNK):
        stations = state.stations[start : start + STATION_CHUNK]
        rows = range(start, start + len(stations))
        copied = {
            name: archive.read(name, [v.name for v in RELEASE[name].data], rows, days)
            for name in ("mp1rms", "environment")
        }
        daily, status = copied["mp1rms"], copied["mp1rms"]["status"]
        block = Block(
            stations,
            _FIRST_DATE + np.array(days),
            np.where(status == Status.DONE, daily[settings.variable], np.nan),
            status == Status.REJECTED,
            {name: copied["environment"][name] for name in Environment.names()},
        )
        yield block, copied


def derive_block(block: Block, settings: IndexSettings) -> Derived:
    items: dict[str, list[Any]] = defaultdict(list)
    crashes = {}
    for row, station in enumerate(block.stations):
        environment = {name: values[row] for name, values in block.environment.items()}
        history = History(
            block.dates,
            block.mp1rms[row].astype(np.float64),
            _environment(block.dates.size, environment),
            block.rejected[row],
        )
        try:
            index = derive_index(history, settings)
        except Exception as error:
            crashes[station.code] = reason = f"deriving the index failed: {error!r}"
            index = without_index(flagged(np.isnan(history.mp1rms), Flag.NO_DATA), reason)
        for name, item in _items(index):
            items[name].append(item)
    values: Values = {
        dataset: {
            v.name: np.array(items[v.name], v.numpy_dtype) if "time" in v.dims else items[v.name]
            for v in RELEASE[dataset].data
        }
        for dataset in _DERIVED
    }
    return Derived([station.code for station in block.stations], values, crashes)


def table_history(table: Table, start: date | None, end: date | None) -> History:
    """The table from `start` to `end`, exactly as the pipeline would see it after an import."""
    history = History(
        table.dates,
        table.columns["mp1rms"].astype(np.float64),
        _environment(table.dates.size, table.columns),
    )
    first = np.searchsorted(table.dates, np.datetime64(start or date.min))
    stop = np.searchsorted(table.dates, np.datetime64(end or date.max), side="right")
    return history.during(slice(first, stop))


def _environment(n_days: int, columns: Mapping[str, Array]) -> Environment:
    def widened(values: Array) -> Floats:
        # In single precision 0.05 is a little more than 0.05, and would pass that threshold.
        return np.asarray(values, np.float64).round(5)

    known = {name: widened(columns[name]) for name in Environment.names() if name in columns}
    return Environment.of(n_days, **known)


def _items(index: Index) -> Iterator[tuple[str, Any]]:
    """The index by the names of the store's variables."""

    def stored(value: Any) -> Any:
        is_date = isinstance(value, np.datetime64)
        return (value - _FIRST_DATE) / np.timedelta64(1, "D") if is_date else value

    for field in fields(Days):
        yield field.name, getattr(index.days, field.name)
    for field in fields(Summary):
        yield field.name, getattr(index.summary, field.name)
    for field in fields(Segment):
        yield field.name, [stored(getattr(segment, field.name)) for segment in index.segments]

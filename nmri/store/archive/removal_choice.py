"""Which of the archive's cells a removal is about. Decides only: `removal` writes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.core.records import Origin, Provider, Status
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.commits import Archive
from nmri.store.archive.import_marks import is_of_run, is_of_table
from nmri.store.archive.state import State
from nmri.store.schema import ARCHIVE, day_index
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK
from nmri.store.variables.environment import ENVIRONMENT_NAMES

# What is removed as a whole: a day of MP1rms with all that describes it, or one value of the
# environment with its source and mark.
QUANTITIES = ("mp1rms", *ENVIRONMENT_NAMES)
Cells = dict[str, Bools]  # by quantity, over a box's stations and days
_TABLES = (Provider.USER_TABLE, Provider.PBO_H2O, Provider.SIMULATION)
_OF_A_TABLES_DAY = {"mp1rms", "status", "origin", "source", "commit"}
_OF_A_TABLES_DAY |= {"mp1rms_source", "mp1rms_import"}


def dataset_of(quantity: str) -> str:
    return "mp1rms" if quantity == "mp1rms" else "environment"


def variables_of(quantity: str) -> list[str]:
    if quantity == "mp1rms":
        return [variable.name for variable in ARCHIVE["mp1rms"].data]
    return [quantity, f"{quantity}_source", f"{quantity}_import"]


class Box(NamedTuple):
    """The stations and days of one chunk of a daily variable."""

    block: int
    period: int

    @property
    def rows(self) -> range:
        return range(self.block * STATION_CHUNK, (self.block + 1) * STATION_CHUNK)

    @property
    def days(self) -> range:
        return range(self.period * TIME_CHUNK, (self.period + 1) * TIME_CHUNK)


def box_of(chunk: Chunk) -> Box:
    return Box(chunk.place[0], chunk.box[1].start // TIME_CHUNK)


class Contents:
    """What a box holds. Each variable is read when it is first needed."""

    def __init__(self, archive: Archive, state: State, box: Box) -> None:
        self._archive, self.state, self.box = archive, state, box
        self._read: dict[str, Array] = {}

    def _variable(self, quantity: str, name: str) -> Array:
        if name not in self._read:
            chunk = Chunk(dataset_of(quantity), name, self.box)
            if self.state.commit_of(chunk):
                self._read |= self._archive.read(chunk.dataset, [name], *chunk.box)
            else:
                self._read[name] = chunk.variable.blank(STATION_CHUNK, TIME_CHUNK)
        return self._read[name]

    def written(self, quantity: str) -> Bools:
        """Days on which a source had no file count too."""
        name = "status" if quantity == "mp1rms" else f"{quantity}_source"
        written: Bools = (self._variable(quantity, name) != 0) | self.has_value(quantity)
        return written

    def has_value(self, quantity: str) -> Bools:
        has_value: Bools = ~np.isnan(self._variable(quantity, quantity))
        return has_value

    def has_file(self) -> Bools:
        """The days that a release's time axis has to cover."""
        return self.written("mp1rms") & ~self.has_status(Status.ABSENT)

    def has_status(self, *statuses: Status) -> Bools:
        return np.isin(self._variable("mp1rms", "status"), statuses)

    def imported(self, quantity: str) -> Bools:
        if quantity == "mp1rms":
            return np.isin(self._variable(quantity, "origin"), [Origin.TABLE])
        return np.isin(self._variable(quantity, f"{quantity}_source"), _TABLES)

    def marks(self, quantity: str) -> Array:
        return self._variable(quantity, f"{quantity}_import")

    def of_table(self, quantity: str, table: str) -> Bools:
        if quantity == "mp1rms":  # format 1 has no marks, but it kept this name
            return np.isin(self._variable(quantity, "source"), [Path(table).name])
        return is_of_table(self.marks(quantity), table)

    def area(self, rows: Iterable[int], first: int = 0, last: int | None = None) -> Bools:
        """The cells of these rows, from the first day to the last that the archive has."""
        days = np.array(self.box.days)
        is_within = (days >= first) & (days < self.state.n_days)
        if last is not None:
            is_within &= days <= last
        return np.outer(np.isin(self.box.rows, list(rows)), is_within)


class Chooser(Protocol):
    def rows(self, state: State) -> Collection[int]:
        """All those in which it may choose a cell."""

    def cells(self, contents: Contents) -> Cells: ...


@dataclass(frozen=True)
class Choice:
    """The user's. A cell has to meet each of the conditions that are given."""

    stations: Collection[str] = ()
    start: date | None = None
    end: date | None = None
    tables: Sequence[str] = ()  # any of them, by file name
    runs: Sequence[str] = ()  # any of these imports
    imported: bool = False  # from whichever table

    @property
    def is_of_imports(self) -> bool:
        return bool(self.tables or self.runs or self.imported)

    @property
    def is_of_whole_stations(self) -> bool:
        return bool(self.stations) and not (self.start or self.end or self.is_of_imports)

    @property
    def period(self) -> tuple[int, int | None]:
        first = day_index(self.start) if self.start else 0
        return first, day_index(self.end) if self.end else None

    def rows(self, state: State) -> list[int]:
        rows = state.rows()
        return [rows[code] for code in self.stations or rows if code in rows]

    def cells(self, contents: Contents) -> Cells:
        area, cells = contents.area(self.rows(contents.state), *self.period), {}
        for quantity in QUANTITIES:
            chosen = area & contents.written(quantity)
            if self.is_of_imports and chosen.any():
                chosen &= contents.imported(quantity)
            if self.tables and chosen.any():
                chosen &= np.any([contents.of_table(quantity, t) for t in self.tables], axis=0)
            if self.runs and chosen.any():
                chosen &= np.any(
                    [is_of_run(contents.marks(quantity), r) for r in self.runs], axis=0
                )
            cells[quantity] = chosen
        return cells


@dataclass(frozen=True)
class WholeRows:
    chosen: Collection[int]

    def rows(self, state: State) -> Collection[int]:
        return self.chosen

    def cells(self, contents: Contents) -> Cells:
        area = contents.area(self.chosen)
        return {quantity: area & contents.written(quantity) for quantity in QUANTITIES}


@dataclass(frozen=True)
class LostCells:
    """All that may have had a part in these chunks. Half a day would pass for a whole one."""

    chunks: Collection[Chunk]

    def rows(self, state: State) -> set[int]:
        return {row for chunk in self.chunks for row in chunk.box[0] if row < len(state.stations)}

    def cells(self, contents: Contents) -> Cells:
        cells = {quantity: contents.area([]) for quantity in QUANTITIES}
        for chunk in (chunk for chunk in self.chunks if box_of(chunk) == contents.box):
            days = chunk.box[1]
            area = contents.area(range(len(contents.state.stations)), days[0], days[-1])
            if chunk.dataset == "environment":
                cells[chunk.name.removesuffix("_source").removesuffix("_import")] |= area
            elif chunk.name in _OF_A_TABLES_DAY:
                cells["mp1rms"] |= area
            else:
                cells["mp1rms"] |= area & contents.written("mp1rms") & ~contents.imported("mp1rms")
        return cells

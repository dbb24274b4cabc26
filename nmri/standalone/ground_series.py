"""One station's snow and soil from the days that a user hands over, without a store."""

from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import date
from typing import Any

import numpy as np

from nmri.core.arrays import Dates
from nmri.core.geodesy import Position
from nmri.core.labels import Labels
from nmri.core.records import Equipment, Station
from nmri.errors import InputError, NmriError
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.height_tables import read_height_table
from nmri.formats.tables import Table
from nmri.pipeline.measure.reflections import measure_ground
from nmri.reflectometry.history import derive_ground
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import GroundSettings
from nmri.standalone.snr_files import SnrDay
from nmri.vegetation.changes import Change, antenna_changes, daily_changes
from nmri.vegetation.history import Environment


class Collector:
    """Takes one station's days in any order, and then gives its series."""

    def __init__(self, settings: GroundSettings) -> None:
        self._settings, self._days = settings, dict[date, GroundDay]()
        self.station, self.warnings = Station(""), list[str]()
        self._tables: list[Table] = []
        self._equipment: dict[date, Equipment] = {}

    def add_table(self, data: bytes, file: str, station: str | None) -> bool:
        """Take a file if it is a table of daily values, and return whether it is one."""
        if table := read_height_table(data, file, station):
            self.add_heights(table)
        return table is not None

    def add_heights(self, table: Table) -> None:
        """Take a table's daily reflector heights, and any weather that it has."""
        file, heights = table.file, table.columns["imported_height"]
        dates = table.dates[~np.isnan(heights)]
        heights = heights[~np.isnan(heights)].astype(float).round(6)  # tables have single precision
        if table.station.code:
            self._admit(file, table.station, "; --station names them all" * table.is_guessed)
        self.station = replace(
            self.station,
            position=self.station.position or table.station.position,
            simulated=self.station.simulated or table.station.simulated,
        )
        self.warnings += table.warnings
        self._tables.append(table)
        if shared := sorted(self._days.keys() & dates.tolist()):
            self.warnings.append(
                f"{file}: {len(shared):,} days from {shared[0]} on are in an earlier file too, "
                "which counts"
            )
        for day, height in zip(dates.tolist(), heights.tolist(), strict=True):
            self._days.setdefault(day, GroundDay(reflector_height=height, n_arcs=-1))

    def _admit(self, file: str, station: Station, advice: str = "") -> None:
        if self.station.code and not Labels([self.station]).find(station.long_code or station.code):
            cause = f"it is of {station.code}, and others of {self.station.code}{advice}"
            raise InputError(file, cause)
        simulated = self.station.simulated or station.simulated
        self.station = station if station.position or not self.station.code else self.station
        self.station = replace(self.station, simulated=simulated)

    def complete(self, code: str, position: Position | None) -> None:
        """Give the station its code and position, where its files tell neither."""
        self.station = replace(self.station, code=code, position=self.station.position or position)

    def add_day(self, found: SnrDay) -> None:
        file = found.file
        if found.day is None:
            raise InputError(file, "its name has no date; gnssrefl's are like p0410010.18.snr66")
        self._admit(file, found.station)
        day = measure_ground(found.snrs, self._settings, found.hours)
        known = self._days.get(found.day)
        if known and known.n_arcs >= 0:
            self.warnings.append(f"{file}: {found.day} comes twice; the one with more arcs counts")
        if known is None or day.n_arcs > known.n_arcs:
            self._days[found.day], self._equipment[found.day] = day, found.equipment

    def series(self, tables: Sequence[Table], records: Sequence[EquipmentRecord]) -> dict[str, Any]:
        """Return the variables of the dataset `ground`, with `time` and `soil_temperature`.

        `weather` holds the rest of the weather, and `changes` those of the logs and the headers.
        """
        if not self._days:
            raise NmriError("no file could be read")
        dates = np.arange(np.datetime64(min(self._days)), np.datetime64(max(self._days)) + 1)
        days = [self._days.get(day, GroundDay(n_arcs=-1)) for day in dates.tolist()]
        raw = {f.name: np.array([getattr(day, f.name) for day in days]) for f in fields(GroundDay)}
        table, weather = self._own(tables), {"soil_temperature": np.full(dates.size, np.nan)}
        for own in [table, *self._tables] if table else self._tables:  # the earlier counts
            ours, theirs = np.isin(dates, own.dates), np.isin(own.dates, dates)
            if not ours.any():
                self.warnings.append(f"{own.file}: it has none of these dates")
            for name, column in own.columns.items():
                known = weather.setdefault(name, np.full(dates.size, np.nan))
                known[ours] = np.where(np.isnan(known[ours]), column[theirs], known[ours])
        air = {name: weather[name] for name in Environment.names() if name in weather}
        place = self.station.position or (table.station.position if table else None)
        latitude = place.latitude if place else np.nan
        environment = Environment.of(dates.size, **air)
        logged = [change for record in records for change in record.changes]
        changes = logged + self._changes_in_headers(dates)
        derived = derive_ground(
            dates,
            raw,
            environment,
            weather["soil_temperature"],
            bare_month=self._settings.month_at(self.station.code, latitude, self.station.long_code),
            antenna_changes=antenna_changes(changes),
            elevations=self._settings.elevations,
            latitude=latitude,
        )
        more = {"time": dates, "weather": environment, "changes": changes}
        return raw | vars(derived) | more | {"soil_temperature": weather["soil_temperature"]}

    def _changes_in_headers(self, dates: Dates) -> list[Change]:
        headers = [self._equipment.get(day, Equipment()) for day in dates.tolist()]
        changes = []
        for field in fields(Equipment):
            texts = np.array([getattr(header, field.name) for header in headers], object)
            changes += daily_changes(dates, field.name, texts, texts != "")
        return changes

    def _own(self, tables: Sequence[Table]) -> Table | None:
        label = Labels(t.station for t in tables).find(self.station.long_code or self.station.code)
        own = [t for t in tables if len(tables) == 1 or t.station.code == label]
        if tables and not own:
            raise InputError(
                tables[0].file, f"none of its stations is {self.station.code or 'named'}"
            )
        return own[0] if own else None

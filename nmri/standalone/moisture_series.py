"""One station's soil moisture from the files that a user hands over, without a store."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from nmri.core.records import Station
from nmri.errors import NmriError
from nmri.formats.daily_phases import DailyPhases, read_daily_phases
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.tables import Table
from nmri.reflectometry.moisture import arcs_of, from_arcs, from_means
from nmri.reflectometry.moisture_conditions import conditions_of, hardware_changes
from nmri.reflectometry.moisture_result import as_variables
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import GroundSettings
from nmri.standalone.ground_series import Collector


class MoistureCollector(Collector):
    """Also takes gnssrefl's daily phases, and adds the moisture to the series."""

    def __init__(self, settings: GroundSettings) -> None:
        super().__init__(settings)
        self._phases: dict[date, tuple[float, float, float]] = {}

    def add_table(self, data: bytes, file: str, station: str | None) -> bool:
        if phases := read_daily_phases(data, file):
            self._add_phases(phases, station or phases.station)
        return phases is not None or super().add_table(data, file, station)

    def _add_phases(self, phases: DailyPhases, code: str) -> None:
        if code:
            self._admit(phases.file, Station(code.upper()), "; --station names them all")
        self.warnings += phases.warnings
        days = phases.dates.tolist()
        if shared := sorted(self._phases.keys() & days):
            self.warnings.append(
                f"{phases.file}: {len(shared):,} days from {shared[0]} on are in an earlier file "
                "too, which counts"
            )
        for day, *own in zip(days, phases.phase, phases.amplitude, phases.scatter, strict=True):
            self._phases.setdefault(day, (own[0], own[1], own[2]))

    def series(self, tables: Sequence[Table], records: Sequence[EquipmentRecord]) -> dict[str, Any]:
        has_arcs = any(day.n_arcs >= 0 for day in self._days.values())
        if self._phases and has_arcs:
            raise NmriError("give daily phases, or SNR and RINEX files, but not both")
        if self._days and not (self._phases or has_arcs):
            raise NmriError("heights alone give no moisture; give SNR, RINEX or daily phases too")
        for day in self._phases.keys() - self._days.keys():
            self._days[day] = GroundDay(n_arcs=-1)
        series = super().series(tables, records)
        dates, edits = series["time"], [edit for record in records for edit in record.edits]
        means = np.array([self._phases.get(day, (np.nan,) * 3) for day in dates.tolist()]).T
        conditions = conditions_of(
            dates,
            series if has_arcs else series | {"n_arcs": np.where(np.isnan(means[0]), -1, 0)},
            series["weather"],
            series["soil_temperature"],
            hardware_changes(series["changes"], edits),
            edits,
        )
        residual = self._settings.residual_at(self.station.code, self.station.long_code)
        if has_arcs:
            tracking = np.array([day.tracking for day in series["l2c"]], np.int64)
            arcs = arcs_of(series["l2c"], np.arange(dates.size))
            found = from_arcs(conditions, tracking, arcs, residual)
        else:
            found = from_means(conditions, means[0], means[1], means[2], residual)
        return series | as_variables(found)

"""One station's history as the index takes it, from the archive's arrays or from a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from nmri.core.arrays import Array, Dates
from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.tables import Table
from nmri.reflectometry.settings import GroundSettings
from nmri.reflectometry.snow import snow_depth, sure_snow
from nmri.vegetation.changes import antenna_changes
from nmri.vegetation.history import Environment, History


def table_history(
    table: Table,
    records: Sequence[EquipmentRecord] = (),
    start: date | None = None,
    end: date | None = None,
    ground: GroundSettings | None = None,
) -> History:
    """Return a table from `start` to `end`, exactly as the pipeline sees it after an import."""
    history = station_history(
        table.station, table.dates, table.columns["mp1rms"], table.columns, records
    )
    if "imported_height" in table.columns:
        snow = snow_depth(
            table.dates,
            table.columns["imported_height"],
            bare_month=(ground or GroundSettings()).month_at(
                table.station.code, history.latitude, table.station.long_code
            ),
            latitude=history.latitude,
            coldest=history.environment.coldest(),
            antenna_changes=np.array(antenna_changes(history.changes), "datetime64[D]"),
        )
        depth = sure_snow(snow.depth, snow.uncertainty)
        history = replace(history, environment=replace(history.environment, gps_snow_depth=depth))
    first = np.searchsorted(table.dates, np.datetime64(start or date.min))
    stop = np.searchsorted(table.dates, np.datetime64(end or date.max), side="right")
    return history.during(slice(first, stop))


def station_history(
    station: Station,
    dates: Dates,
    mp1rms: Array,
    columns: Mapping[str, Array],
    records: Sequence[EquipmentRecord],
) -> History:
    """Return a history of `mp1rms` [m], with the weather among `columns` and the logs' changes."""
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


def with_noise(history: History, noise: Array) -> History:
    """Return the history with the receiver's `noise` [m] on the days that have an MP1rms."""
    known = (noise > 0) & np.isfinite(noise) & ~np.isnan(history.mp1rms)
    if not known.any():
        return history
    return replace(history, receiver_noise=np.where(known, noise, np.nan).astype(np.float64))

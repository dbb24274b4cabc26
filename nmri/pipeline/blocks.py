"""The archive in blocks of stations, each with all that a worker needs to derive it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmri.arrays import Array, Dates
from nmri.formats.equipment import EquipmentRecord
from nmri.multipath.sectors import within_azimuths
from nmri.pipeline.ground_blocks import read_ground
from nmri.records import Origin, Station, Status
from nmri.reflectometry.snow import sure_snow
from nmri.settings import Work
from nmri.store.archive import Archive
from nmri.store.schema import FIRST_DAY, RELEASE
from nmri.store.state import State
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.changes import Change, daily_changes
from nmri.vegetation.history import Environment

Values = dict[str, dict[str, Any]]  # by dataset and variable, with an item for each station
_SETUP_TEXTS = (
    *("receiver", "receiver_serial", "firmware", "antenna", "antenna_serial"),
    *("signals", "constellations", "method"),
)


@dataclass(frozen=True)
class Block:
    stations: tuple[Station, ...]
    dates: Dates
    mp1rms: Array  # station × day; NaN unless done
    rejected: Array
    environment: Mapping[str, Array]  # without the series that no station has
    changes: Sequence[Sequence[Change]]  # in the daily files
    records: Sequence[Sequence[EquipmentRecord]]


def read_blocks(
    archive: Archive,
    state: State,
    records: Mapping[str, Sequence[EquipmentRecord]],
    work: Work,
) -> Iterator[tuple[Block, Values, dict[str, str]]]:
    """Each block; the values that a release takes without a worker; and by station, any crash."""
    settings = work.index
    first, last = state.span or (0, -1)
    days = range(first, last + 1)
    dates = np.datetime64(FIRST_DAY) + np.array(days)
    for start in range(0, len(state.stations), STATION_CHUNK):
        stations = state.stations[start : start + STATION_CHUNK]
        rows = range(start, start + len(stations))
        copied = {
            name: archive.read(name, [v.name for v in RELEASE[name].data], rows, days)
            for name in ("mp1rms", "environment")
        }
        daily, weather = copied["mp1rms"], copied["environment"]
        crashes: dict[str, str] = {}
        logs = [records.get(station.code, ()) for station in stations]
        changes = _daily_changes(archive, rows, days, dates, daily)
        known = [
            [*(change for record in log for change in record.changes), *own]
            for log, own in zip(logs, changes, strict=True)
        ]
        if ground := read_ground(archive, stations, rows, days, dates, weather, known, work.ground):
            copied["ground"], crashes = ground
            depths = (ground.values[f"gps_snow_depth{part}"] for part in ("", "_uncertainty"))
            weather = weather | {"gps_snow_depth": sure_snow(*depths)}
        values = daily[settings.variable]
        if settings.azimuths:
            rms = f"{settings.variable}_sector"
            count = rms.replace("mp1rms", "n_obs")
            sectors = archive.read("mp1rms", [rms, count], rows, days)
            values = within_azimuths(sectors[rms], sectors[count], *settings.azimuths)
        done = daily["status"] == Status.DONE
        block = Block(
            stations,
            dates,
            np.where(done, values, np.nan).astype(np.float32),
            daily["status"] == Status.REJECTED,
            {
                name: weather[name]
                for name in Environment.names()
                if name in weather and not np.isnan(weather[name]).all()
            },
            changes if settings.algorithm != "v1" else [()] * len(rows),
            logs,
        )
        yield block, copied, crashes


def _daily_changes(
    archive: Archive, rows: range, days: range, dates: Dates, daily: Mapping[str, Array]
) -> list[list[Change]]:
    """Found here, since a block's text is far larger than the few changes in it."""
    done = daily["status"] == Status.DONE
    changes: list[list[Change]] = [[] for _ in rows]

    def add(name: str, values: Array) -> None:
        for row, own in enumerate(changes):
            own += daily_changes(dates, name, values[row], done[row])

    if (daily["origin"] > Origin.TABLE).any():  # tables say nothing of their setup
        add("origin", np.array([origin.name.lower() for origin in Origin], object)[daily["origin"]])
        for name in ("interval", "mask_deg"):
            add(name, daily[name])
        for name in _SETUP_TEXTS:
            add(name, archive.read("mp1rms", [name], rows, days)[name])
    return changes

"""The archive in blocks of stations, each with all that a worker needs to derive it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nmri.core.arrays import Array, Dates
from nmri.core.records import Origin, Station, Status
from nmri.formats.equipment import EquipmentRecord
from nmri.multipath.sectors import within_azimuths
from nmri.pipeline.derive.ground import GROUND_VARIABLES, BlockReader, derive_ground_block
from nmri.reflectometry.snow import sure_snow
from nmri.settings import Work
from nmri.store.archive.commits import Archive
from nmri.store.archive.snapshot import Snapshot
from nmri.store.archive.state import State, is_vacancy
from nmri.store.schema import FIRST_DAY, RELEASE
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


def variables_read(work: Work) -> dict[str, set[str]]:
    """All that `read_blocks` reads of the archive, by dataset."""
    names = {name: {v.name for v in RELEASE[name].data} for name in ("mp1rms", "environment")}
    names["mp1rms"].update(_SETUP_TEXTS, GROUND_VARIABLES)
    if work.index.azimuths:
        names["mp1rms"].update(_by_sector(work.index.variable))
    return names


def read_blocks(
    archive: Archive | Snapshot,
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
        rows = range(start, min(start + STATION_CHUNK, len(state.stations)))
        kept = [row for row in rows if not is_vacancy(state.stations[row])]
        if not kept:
            continue
        stations, read = tuple(state.stations[row] for row in kept), partial(_read, archive, kept)
        copied = {
            name: read(name, [v.name for v in RELEASE[name].data], days)
            for name in ("mp1rms", "environment")
        }
        daily, weather = copied["mp1rms"], copied["environment"]
        crashes: dict[str, str] = {}
        logs = [records.get(station.code, ()) for station in stations]
        changes = _daily_changes(read, days, dates, daily)
        known = [
            [*(change for record in log for change in record.changes), *own]
            for log, own in zip(logs, changes, strict=True)
        ]
        if ground := derive_ground_block(read, stations, days, dates, weather, known, work.ground):
            copied["ground"], crashes = ground
            depths = (ground.values[f"gps_snow_depth{part}"] for part in ("", "_uncertainty"))
            weather = weather | {"gps_snow_depth": sure_snow(*depths)}
        values = daily[settings.variable]
        if settings.azimuths:
            rms, count = _by_sector(settings.variable)
            sectors = read("mp1rms", [rms, count], days)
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
            changes if settings.algorithm != "v1" else [()] * len(stations),
            logs,
        )
        yield block, copied, crashes


def _read(
    archive: Archive | Snapshot, rows: list[int], dataset: str, names: Iterable[str], days: range
) -> dict[str, Array]:
    boxes = archive.read(dataset, names, range(rows[0], rows[-1] + 1), days)
    if rows[-1] + 1 - rows[0] == len(rows):
        return boxes
    return {name: values[np.array(rows) - rows[0]] for name, values in boxes.items()}


def _by_sector(variable: str) -> tuple[str, str]:
    return f"{variable}_sector", f"{variable}_sector".replace("mp1rms", "n_obs")


def _daily_changes(
    read: BlockReader, days: range, dates: Dates, daily: Mapping[str, Array]
) -> list[list[Change]]:
    """Found here, since a block's text is far larger than the few changes in it."""
    done = daily["status"] == Status.DONE
    changes: list[list[Change]] = [[] for _ in done]

    def add(name: str, values: Array) -> None:
        for row, own in enumerate(changes):
            own += daily_changes(dates, name, values[row], done[row])

    if (daily["origin"] > Origin.TABLE).any():  # tables say nothing of their setup
        add("origin", np.array([origin.name.lower() for origin in Origin], object)[daily["origin"]])
        for name in ("interval", "mask_deg"):
            add(name, daily[name])
        for name in _SETUP_TEXTS:
            add(name, read("mp1rms", [name], days)[name])
    return changes

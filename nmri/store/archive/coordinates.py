"""The archive's coordinates, which follow wholly from its state."""

from collections.abc import Iterator

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import Station
from nmri.store import zarr_format as zf
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.state import Patch, State, station_columns
from nmri.store.schema import ARCHIVE
from nmri.store.variables.axes import ARCHIVE_STATIONS, FIXED_AXES


def whole_coordinates(state: State) -> Iterator[tuple[Chunk, Array]]:
    """Each chunk of the coordinates, with what it has to hold."""
    for patch in coordinate_patches(State(), list(state.stations), state.n_days):
        for name, column in patch.values.items():
            variable = ARCHIVE[patch.dataset].variable(name)
            for place, within_chunk, within_column in zf.overlaps(variable, range(len(column))):
                values = zf.blank_chunk(variable)
                values[within_chunk] = column[within_column]
                yield Chunk(patch.dataset, name, place), values


def coordinate_patches(state: State, stations: list[Station], n_days: int) -> list[Patch]:
    """What takes the coordinates from those of `state` to these stations and days."""

    def described(station: Station) -> tuple[object, ...]:
        # As text, an unknown height equals itself.
        place = repr(station.position)
        return station.name, place, station.simulated, station.attributes, station.long_code

    known = state.stations
    rows = [
        row
        for row, station in enumerate(stations)
        if row >= len(known) or described(station) != described(known[row])
    ]
    columns = station_columns([stations[row] for row in rows])
    new_days = np.arange(state.n_days, n_days)
    patches = []
    values = {v.name: np.array(columns[v.name], v.numpy_dtype) for v in ARCHIVE_STATIONS}
    for name in ARCHIVE:
        patches.append(Patch(name, (np.array(rows, np.int64),), values))
        patches.append(Patch(name, (new_days,), {"time": new_days}))
    return [patch for patch in patches if patch.cells[0].size] + axis_patches(state)


def axis_patches(state: State) -> list[Patch]:
    """The fixed axes that the archive lacks, because it is new or was of an earlier format."""
    return [
        Patch("mp1rms", (np.arange(values.size),), {axis.name: values})
        for axis, values in FIXED_AXES.items()
        if state.chunks and not state.commit_of(Chunk("mp1rms", axis.name, (0,)))
    ]

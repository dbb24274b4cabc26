"""A block of the archive's reflections, as a release's dataset `ground`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from nmri.core.arrays import Array, Dates
from nmri.core.records import Station
from nmri.pipeline.measure.reflections import unpacked_tracks
from nmri.reflectometry.history import derive_ground
from nmri.reflectometry.result import GroundDay, GroundSeries
from nmri.reflectometry.settings import GroundSettings
from nmri.store.schema import ARCHIVE, RELEASE
from nmri.vegetation.changes import Change, antenna_changes
from nmri.vegetation.history import Environment

GROUND_VARIABLES = tuple(field.name for field in fields(GroundDay))
# Dataset, variable names and days, to the values of a block's stations.
BlockReader = Callable[[str, Iterable[str], range], dict[str, Array]]


class GroundBlock(NamedTuple):
    values: dict[str, Any]  # by variable, with an item for each station
    crashes: dict[str, str]  # by station


def derive_ground_block(
    read: BlockReader,
    stations: Sequence[Station],
    days: range,
    dates: Dates,
    weather: Mapping[str, Array],
    changes: Sequence[Sequence[Change]],
    settings: GroundSettings,
) -> GroundBlock | None:
    """None if the block has no reflections. It is derived where it is read, since its tracks are
    fifty times the size of what follows from them."""
    measured = read("mp1rms", ["n_arcs"], days)["n_arcs"] >= 0
    has_data = measured | ~np.isnan(weather["imported_height"])
    if not has_data.any():
        return None
    first, last = np.flatnonzero(has_data.any(axis=0))[[0, -1]].tolist()
    span, names = slice(first, last + 1), GROUND_VARIABLES
    # Years of heights from a table must not cost a search for their tracks.
    known = np.flatnonzero(measured.any(axis=0)).tolist() or [first]
    raw_span = slice(known[0], known[-1] + 1)
    raw = read("mp1rms", names, days[raw_span])
    shapes = {1: [len(stations)], 2: [len(stations), len(days)]}
    values = {v.name: v.blank(*shapes[len(v.dims)]) for v in RELEASE["ground"].data}
    crashes = {}
    for row in np.flatnonzero(has_data.any(axis=1)).tolist():
        own = {
            name: ARCHIVE["mp1rms"].variable(name).blank(1, len(days[span]))[0] for name in names
        }
        for name, series in own.items():
            series[raw_span.start - first : raw_span.stop - first] = raw[name][row]
        own |= unpacked_tracks(own["track_amplitude"], own["track_phase"])
        heights, tabled = own["reflector_height"], weather["imported_height"][row, span]
        own["reflector_height"] = np.where(np.isnan(heights), tabled, heights)
        station, around = stations[row], {name: v[row, span] for name, v in weather.items()}
        air = {name: around[name] for name in Environment.names() if name in around}
        latitude = station.position.latitude if station.position else np.nan
        try:
            derived = derive_ground(
                dates[span],
                own,
                Environment.of(last + 1 - first, **air),
                around["soil_temperature"],
                bare_month=settings.month_at(station.code, latitude),
                antenna_changes=antenna_changes(changes[row]),
                elevations=settings.elevations,
            )
        except Exception as error:
            crashes[station.code] = f"deriving snow and soil failed: {error!r}"
        else:
            own |= {field.name: getattr(derived, field.name) for field in fields(GroundSeries)}
        for name in values.keys() & own.keys():
            values[name][(row, span)[: values[name].ndim]] = own[name]
    return GroundBlock(values, crashes)

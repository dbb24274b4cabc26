"""A batch's snow depth and frozen soil, as a release's dataset `ground`."""

from dataclasses import fields

import numpy as np

from nmri.core.arrays import Array
from nmri.pipeline.derive.batches import Batch, Reflections
from nmri.pipeline.derive.tracks import tracks_by_station
from nmri.pipeline.measure.reflections import unpacked_tracks
from nmri.reflectometry.history import derive_ground
from nmri.reflectometry.result import GroundSeries
from nmri.reflectometry.settings import GroundSettings
from nmri.store.runs import Problem
from nmri.store.schema import ARCHIVE, RELEASE
from nmri.store.variables.environment import ENVIRONMENT_NAMES
from nmri.vegetation.changes import antenna_changes
from nmri.vegetation.history import Environment

_TRACKS = "track_amplitude", "track_phase"


def derive_snow_and_soil(
    batch: Batch, reflections: Reflections, settings: GroundSettings
) -> tuple[dict[str, Array], list[Problem]]:
    """Return the dataset's variables, and any crashes.

    A station that crashes keeps what was measured of it, and stops no other.
    """
    shape, days = (len(batch.members), batch.dates.size), reflections.with_heights
    values = {v.name: v.blank(*shape[: len(v.dims)]) for v in RELEASE["ground"].data}
    tabled, crashes = batch.daily("environment", "imported_height")[:, days], []
    has_heights = (reflections.values["n_arcs"] >= 0).any(axis=1) | ~np.isnan(tabled).all(axis=1)
    rows = np.flatnonzero(has_heights).tolist()
    for row, tracks in tracks_by_station(reflections, _TRACKS, rows, slice(None)):
        measured = {name: own[row] for name, own in reflections.values.items()} | tracks
        own = _measured(reflections, measured, tabled[row])
        try:
            series = _of_station(batch, row, days, own, settings)
        except Exception as error:
            code = batch.members[row].station.code
            crashes.append(Problem(f"deriving snow and soil failed: {error!r}", station=code))
        else:
            own |= {field.name: getattr(series, field.name) for field in fields(series)}
        for name in values.keys() & own.keys():
            values[name][(row, days)[: values[name].ndim]] = own[name]
    return values, crashes


def _measured(
    reflections: Reflections, measured: dict[str, Array], tabled: Array
) -> dict[str, Array]:
    """Return a station's days, with the heights from a table where none was measured."""
    first, days, own = reflections.with_heights.start, reflections.measured, {}
    for name, values in measured.items():
        own[name] = ARCHIVE["mp1rms"].variable(name).blank(1, tabled.size)[0]
        own[name][days.start - first : days.stop - first] = values
    heights = own["reflector_height"]
    own["reflector_height"] = np.where(np.isnan(heights), tabled, heights)
    return own | unpacked_tracks(own["track_amplitude"], own["track_phase"])


def _of_station(
    batch: Batch, row: int, days: slice, measured: dict[str, Array], settings: GroundSettings
) -> GroundSeries:
    member, dates = batch.members[row], batch.dates[days]
    weather = {name: batch.daily("environment", name)[row, days] for name in ENVIRONMENT_NAMES}
    air = {name: weather[name] for name in Environment.names() if name in weather}
    logged = [change for record in member.records for change in record.changes]
    latitude = member.station.position.latitude if member.station.position else np.nan
    return derive_ground(
        dates,
        measured,
        Environment.of(dates.size, **air),
        weather["soil_temperature"],
        bare_month=settings.month_at(member.station.code, latitude, member.station.long_code),
        antenna_changes=antenna_changes([*logged, *batch.changes[row]]),
        elevations=settings.elevations,
        latitude=latitude,
    )

"""A batch's soil moisture, as variables of a release's dataset `ground`."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from nmri.core.arrays import Array
from nmri.pipeline.derive.batches import Batch, Reflections
from nmri.pipeline.derive.tracks import tracks_by_station
from nmri.pipeline.measure.l2c_cells import unpacked
from nmri.reflectometry.l2c import QUANTITIES
from nmri.reflectometry.l2c_tracks import Arcs
from nmri.reflectometry.moisture import from_arcs
from nmri.reflectometry.moisture_conditions import conditions_of, hardware_changes
from nmri.reflectometry.moisture_result import L2Tracking, SoilMoisture, as_variables
from nmri.reflectometry.settings import GroundSettings
from nmri.store.release.draft import Values
from nmri.store.runs import Problem
from nmri.store.variables.axes import FIRST_DAY
from nmri.store.variables.environment import ENVIRONMENT_NAMES
from nmri.vegetation.history import Environment

_STORED = {name: f"l2c_track_{name}" for name in QUANTITIES}


def add_moisture(values: Values, batch: Batch, settings: GroundSettings) -> list[Problem]:
    """Fill in the soil moisture of `values["ground"]`, and return any crashes.

    It comes after the snow, the soil's state and the index's segments, which `values` has. A
    station that crashes has no moisture, and stops no other.
    """
    if not (reflections := batch.reflections):
        return []
    crashes = []
    for row, arcs in _arcs_by_station(reflections):
        try:
            found = _of_station(values, batch, row, reflections.measured, arcs, settings)
        except Exception as error:
            code = batch.members[row].station.code
            crashes.append(Problem(f"deriving soil moisture failed: {error!r}", station=code))
        else:
            for name, series in as_variables(found).items():
                values["ground"][name][row, reflections.measured] = series
    return crashes


def _arcs_by_station(reflections: Reflections) -> Iterator[tuple[int, Arcs]]:
    """Each measured station's arcs. Stations and years without L2C are not decoded."""
    has_l2c = reflections.values["l2_tracking"] >= L2Tracking.CIVIL
    is_measured = (reflections.values["n_arcs"] >= 0).any(axis=1)
    nothing = dict.fromkeys(_STORED.values(), np.zeros((0, 0), np.uint8))
    for row in np.flatnonzero(is_measured & ~has_l2c.any(axis=1)).tolist():
        yield row, _arcs(nothing, 0)
    if days := np.flatnonzero(has_l2c.any(axis=0)).tolist():
        rows, span = np.flatnonzero(has_l2c.any(axis=1)).tolist(), slice(days[0], days[-1] + 1)
        for row, codes in tracks_by_station(reflections, list(_STORED.values()), rows, span):
            yield row, _arcs(codes, span.start)


def _arcs(codes: Mapping[str, Array], first_day: int) -> Arcs:
    heights = codes[_STORED["height"]]
    cells = np.flatnonzero(heights)
    day, place = np.divmod(cells, max(heights.shape[1], 1))
    own = {name: codes[stored].ravel()[cells] for name, stored in _STORED.items()}
    return Arcs(day + first_day, place, **unpacked(own, place))


def _of_station(
    values: Values, batch: Batch, row: int, days: slice, arcs: Arcs, settings: GroundSettings
) -> SoilMoisture:
    member, dates = batch.members[row], batch.dates[days]
    ground = {name: own[row, days] for name, own in values["ground"].items() if own.ndim > 1}
    weather = {
        # In single precision 0.05 is a little more than 0.05, and would pass that threshold.
        name: batch.daily("environment", name)[row, days].astype(float).round(5)
        for name in ENVIRONMENT_NAMES
    }
    air = {name: weather[name] for name in Environment.names() if name in weather}
    logged = [change for record in member.records for change in record.changes]
    edits = [edit for record in member.records for edit in record.edits]
    starts = values["segments"]["start"][row, 1:]
    changes = [
        *hardware_changes([*logged, *batch.changes[row]], edits),
        *(FIRST_DAY + timedelta(days=start) for start in starts[~np.isnan(starts)].tolist()),
    ]
    environment = Environment.of(dates.size, **air)
    conditions = conditions_of(
        dates, ground, environment, weather["soil_temperature"], changes, edits
    )
    residual = settings.residual_at(member.station.code, member.station.long_code)
    return from_arcs(conditions, ground["l2_tracking"].astype(np.int64), arcs, residual)

"""Results without a store as xarray Datasets, with the names and attributes of a store's."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from nmri.core.arrays import Array
from nmri.core.records import (
    SAME_SITE_METRES,
    Measurement,
    Provider,
    Reason,
    Station,
    Status,
)
from nmri.errors import InputError, NmriError
from nmri.formats.identify import standard_name
from nmri.pipeline.derive.blocks import SETUP_TEXTS
from nmri.pipeline.derive.index import stacked, stored_items
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.updates import from_outcomes
from nmri.settings import MeasureSettings
from nmri.standalone.indexing import StationIndex
from nmri.store import schema
from nmri.store.archive.precedence import Ranking
from nmri.store.archive.state import station_columns
from nmri.store.credits import REFERENCES
from nmri.store.variable import TEXT, Variable
from nmri.store.variables.axes import FIXED_AXES, SEGMENT, STATIONS, TIME, YEAR
from nmri.store.variables.multipath import BANDS, BREAKDOWNS, BY_SYSTEM
from nmri.store.zarr_format import SIMULATED_NOTE
from nmri.vegetation.history import Environment
from nmri.vegetation.settings import IndexSettings
from nmri.version import __version__

INDEX_DATASETS = ("nmri", "segments", "phenology")
Result = tuple[str, Measurement]  # with the names of its files


def with_failures(results: Sequence[Result], errors: list[NmriError]) -> list[Result]:
    """Return the results with the days that a store would mark as failed.

    Those are the days of bad files with a standard name, and the days of another site that has the
    same code as an earlier one. The latter are added to `errors`.
    """
    days: dict[tuple[str, Any], Result] = {}
    for error in errors:
        name = standard_name(error.file) if isinstance(error, InputError) else None
        if isinstance(error, InputError) and name and name.holds_multipath:
            bad = Measurement(Station(name.station), name.day, Status.FAILED, Reason.BAD_FILE)
            days[name.station, name.day] = error.file, replace(bad, detail=str(error))
    homes: dict[str, Station] = {}
    for file, result in results:
        code = result.station.code
        home = homes.setdefault(code, result.station) if result.station.position else result.station
        if (distance := home.distance_to(result.station)) > SAME_SITE_METRES:
            cause = f"its site is {distance / 1000:.0f} km from that of {code}'s first day"
            errors.append(InputError(file, f"{cause}; measure one site at a time"))
            result = Measurement(home, result.day, Status.FAILED, Reason.OTHER_SITE, cause)
        days[code, result.day] = file, result
    return [days[key] for key in sorted(days)]


def measured_dataset(
    results: Sequence[Result], settings: MeasureSettings, with_breakdowns: bool
) -> xr.Dataset:
    """Return the results over `station` and every day from the first to the last."""
    archive, release = schema.ARCHIVE["mp1rms"], schema.RELEASE["mp1rms"]
    variables = [*release.data, *map(archive.variable, ("detail", "source", *SETUP_TEXTS))]
    if with_breakdowns:
        variables += BREAKDOWNS + BANDS
    if settings.systems != "G":
        variables += BY_SYSTEM
    stations = _stations_of(result.station for _, result in results)
    rows = {station.code: row for row, station in enumerate(stations)}
    numbers = [schema.day_index(result.day) for _, result in results]
    days = np.arange(min(numbers), max(numbers) + 1)
    values = {variable: variable.blank(len(stations), days.size) for variable in variables}
    for (file, result), day in zip(results, numbers, strict=True):
        provider = Provider.SIMULATION if result.station.simulated else Provider.USER_FILES
        (update,) = from_outcomes([Outcome(result, 0)], Ranking(file), provider)
        for variable, array in values.items():
            if variable.name in update.values:
                array[rows[result.station.code], day - days[0]] = update.values[variable.name][0]
    used = {dim for variable in variables for dim in variable.dims}
    axes = {TIME: days} | {axis: own for axis, own in FIXED_AXES.items() if axis.name in used}
    in_force = settings.model_dump(include=set(MeasureSettings.model_fields))
    return _dataset(release.title, stations, axes, values, in_force)


def _stations_of(seen: Iterable[Station]) -> list[Station]:
    """Each code once, with the first name and the first position that any of its days has."""
    stations: dict[str, Station] = {}
    for station in seen:
        known = stations.get(station.code, station)
        stations[station.code] = Station(
            station.code,
            known.name or station.name,
            known.position or station.position,
            known.simulated or station.simulated,
        )
    return [stations[code] for code in sorted(stations)]


def index_dataset(result: StationIndex, name: str, settings: IndexSettings) -> xr.Dataset:
    """Return one of `INDEX_DATASETS` for the one station. `nmri` includes flags and weather."""
    dates, declared = result.history.dates, schema.RELEASE[name]
    first, last = dates[0].item(), dates[-1].item()
    years = range(first.year, last.year + 1)
    items = dict(stored_items(result.index, years))
    variables = declared.data + (schema.RELEASE["flags"].data if name == "nmri" else ())
    values = {variable: stacked(variable, [items[variable.name]]) for variable in variables}
    if name == "segments":
        n_segments = len(result.index.segments)
        axes = {SEGMENT: 1 + np.arange(n_segments)}
        values = {v: own[:, :n_segments] if own.ndim > 1 else own for v, own in values.items()}
    elif name == "phenology":
        axes = {YEAR: np.array(years)}
    else:
        axes = {TIME: schema.day_index(first) + np.arange(dates.size)}
        for variable in schema.RELEASE["environment"].data:
            if variable.name in Environment.names():
                series = getattr(result.history.environment, variable.name)
                if not np.isnan(series).all():
                    values[variable] = stacked(variable, [series])
    in_force = settings.model_dump(mode="json")
    return _dataset(declared.title, [result.station], axes, values, in_force).isel(station=0)


def _dataset(
    title: str,
    stations: list[Station],
    axes: Mapping[Variable, Array],
    values: Mapping[Variable, Array],
    settings: Mapping[str, Any],
) -> xr.Dataset:
    """Decode arrays that are in the store's own types, as xarray does when it opens a store."""

    def stored(variable: Variable, cells: Any) -> xr.Variable:
        # Text by day is mostly empty, and would be far larger with a fixed width.
        is_fixed = variable.dtype == TEXT and "time" not in variable.dims
        array = np.asarray(cells, str if is_fixed else variable.numpy_dtype)
        return xr.Variable(variable.dims, array, variable.attributes())

    columns = station_columns(stations)
    coordinates = {**{v: columns[v.name] for v in STATIONS}, **axes}
    attributes = {"Conventions": "CF-1.11", "title": title}
    if TIME in axes:
        attributes["featureType"] = "timeSeries"
    attributes |= {
        "source": f"nmri {__version__}",
        "references": REFERENCES,
        "settings": json.dumps(settings),
    }
    if any(station.simulated for station in stations):
        attributes["comment"] = SIMULATED_NOTE
    encoded = xr.Dataset(
        {variable.name: stored(variable, cells) for variable, cells in values.items()},
        {variable.name: stored(variable, cells) for variable, cells in coordinates.items()},
        attributes,
    )
    decoded = xr.decode_cf(encoded, decode_timedelta=False).load()
    for variable in decoded.variables.values():
        if variable.dtype.kind in "UO":
            variable.encoding = {}  # or a longer text that is added later would be saved cut off
    return decoded

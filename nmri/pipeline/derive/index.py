"""A batch's flags, segments, NMRI and seasons, as the variables of a release."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import Status
from nmri.pipeline.derive.batches import Batch
from nmri.pipeline.derive.history import station_history, with_noise
from nmri.store.release.draft import Values
from nmri.store.runs import Problem
from nmri.store.schema import RELEASE
from nmri.store.variable import Variable
from nmri.store.variables.axes import FIRST_DAY
from nmri.vegetation.index import derive_index, without_index
from nmri.vegetation.result import Days, Flag, Index, MultiGnss, Season, Segment, Summary, flagged
from nmri.vegetation.settings import IndexSettings

_DERIVED = ("nmri", "flags", "segments", "phenology")


def derive_indices(
    batch: Batch, from_ground: Mapping[str, Array], settings: IndexSettings
) -> tuple[Values, list[Problem], list[str]]:
    """Return the four datasets that follow from the index, any crashes, and the warnings.

    `from_ground` adds to the archive's weather. A station that crashes gets no index, and stops
    no other.
    """
    items: dict[str, list[Any]] = defaultdict(list)
    crashes, warnings, left_out = [], [], set(MultiGnss._fields)
    years = range(batch.dates[0].item().year, batch.dates[-1].item().year + 1)
    status, daily = batch.daily("mp1rms", "status"), batch.daily("mp1rms", settings.variable)
    chosen = daily if batch.in_part_of_sky is None else batch.in_part_of_sky
    mp1rms = np.where(status == Status.DONE, chosen, np.nan).astype(np.float32)
    for row, member in enumerate(batch.members):
        code = member.station.code
        columns = {name: values[row] for name, values in {**batch.copied, **from_ground}.items()}
        history = station_history(member.station, batch.dates, mp1rms[row], columns, member.records)
        history = replace(history, rejected=status[row] == Status.REJECTED)
        if settings.algorithm != "v1":
            history = replace(history, changes=(*history.changes, *batch.changes[row]))
            if "receiver_noise" in columns:
                history = with_noise(history, columns["receiver_noise"])
            if batch.other_systems:
                history = replace(history, systems=batch.other_systems.of_station(row))
        try:
            index = derive_index(history, settings)
        except Exception as error:
            reason = f"deriving the index failed: {error!r}"
            crashes.append(Problem(reason, station=code))
            index = without_index(flagged(np.isnan(history.mp1rms), Flag.NO_DATA), reason)
        warnings += [f"{code}: {warning}" for warning in index.warnings]
        if index.multi_gnss:
            left_out.clear()
        for name, item in stored_items(index, years):
            items[name].append(item)
    values = {
        dataset: {
            v.name: stacked(v, items[v.name])
            for v in RELEASE[dataset].data
            if v.name not in left_out
        }
        for dataset in _DERIVED
    }
    return values, crashes, warnings


def stored_items(index: Index, years: range) -> Iterator[tuple[str, Any]]:
    """Yield the index under the names of the store's variables."""

    def stored(value: Any) -> Any:
        if isinstance(value, np.datetime64):
            return (value - np.datetime64(FIRST_DAY)) / np.timedelta64(1, "D")
        return value

    for field in fields(Days):
        yield field.name, getattr(index.days, field.name)
    yield "day_provisional", index.days.flags & Flag.PROVISIONAL.value > 0
    blank = (np.broadcast_to(fill, index.days.flags.shape) for fill in (np.nan, 0))
    yield from zip(MultiGnss._fields, index.multi_gnss or blank, strict=True)
    for field in fields(Summary):
        yield field.name, getattr(index.summary, field.name)
    for field in fields(Segment):
        yield field.name, [stored(getattr(segment, field.name)) for segment in index.segments]
    seasons = {season.year: season for season in index.seasons}
    for field in fields(Season):
        fill = RELEASE["phenology"].variable(field.name).fill
        yield field.name, [stored(getattr(seasons.get(year), field.name, fill)) for year in years]


def stacked(variable: Variable, items: list[Any]) -> Array:
    """Stations have different numbers of segments, so the array is as wide as the longest list."""
    if len(variable.dims) == 1:
        return np.array(items, variable.numpy_dtype)
    values = variable.blank(len(items), max(1, *map(len, items)))
    for row, item in enumerate(items):
        values[row, : len(item)] = item
    return values

"""`archive/state.json`: the archive's stations, its length, and the commit that is under way."""

import base64
import json
import math
from dataclasses import dataclass, field, replace
from typing import Any

from nmri.arrays import Array, Ints
from nmri.errors import StoreError
from nmri.geodesy import Position
from nmri.records import Station
from nmri.store.schema import ARCHIVE, FORMAT_VERSION, TIME, check_format
from nmri.store.zarr_format import decode, encode

STATE_KEY = "archive/state.json"


@dataclass(frozen=True)
class Patch:
    """New values for some cells of one dataset. No cell is named twice."""

    dataset: str
    cells: tuple[Ints, ...]  # indices along the variables' first one or two dimensions
    values: dict[str, Array]


@dataclass(frozen=True)
class State:
    commit: int = 0
    revision: int = 0  # the last commit that changed more than bookkeeping
    n_days: int = 0
    stations: tuple[Station, ...] = ()
    awaited: frozenset[str] = frozenset()  # the stations known only from lists and logs so far
    span: tuple[int, int] | None = None  # first and last day for which there was a file or value
    layout: str = ""  # a digest of what Zarr's metadata was last written from
    patches: list[Patch] = field(default_factory=list)  # of `commit`, until all are applied
    new_layout: bool = False  # whether `commit` still has to write Zarr's metadata
    migrating_from: int | None = None  # an earlier format, until its migration is complete

    @property
    def is_settled(self) -> bool:
        return not self.patches and not self.new_layout

    def settled(self) -> "State":
        return replace(self, patches=[], new_layout=False)

    def rows(self) -> dict[str, int]:
        return {station.code: row for row, station in enumerate(self.stations)}


def station_columns(stations: list[Station] | tuple[Station, ...]) -> dict[str, list[Any]]:
    """The stations as the coordinate variables of a dataset."""
    places = [station.position or Position(math.nan, math.nan, math.nan) for station in stations]
    return {
        "station": [station.code for station in stations],
        "name": [station.name for station in stations],
        **{name: [getattr(place, name) for place in places] for name in Position._fields},
        "simulated": [station.simulated for station in stations],
    }


def dump_state(state: State) -> bytes:
    def text(variable: Any, values: Array) -> str:
        return base64.b64encode(encode(variable, values)).decode()

    def place(position: Position | None) -> list[float | None] | None:
        return None if position is None else [None if math.isnan(x) else x for x in position]

    document = {
        "format_version": FORMAT_VERSION,
        "migrating_from": state.migrating_from,
        "commit": state.commit,
        "revision": state.revision,
        "n_days": state.n_days,
        "span": state.span,
        "awaited": sorted(state.awaited),
        "layout": state.layout,
        "new_layout": state.new_layout,
        "stations": [
            [s.code, s.name, place(s.position), s.simulated, dict(s.attributes)]
            for s in state.stations
        ],
        "patches": [
            {
                "dataset": patch.dataset,
                "cells": [text(TIME, indices) for indices in patch.cells],
                "values": {
                    name: text(ARCHIVE[patch.dataset].variable(name), values)
                    for name, values in patch.values.items()
                },
            }
            for patch in state.patches
        ],
    }
    return json.dumps(document).encode()


def load_state(data: bytes, url: str) -> State:
    name = f"{url}/{STATE_KEY}"

    def array(variable: Any, text: str) -> Array:
        return decode(variable, base64.b64decode(text), (-1, *variable.chunks[2:]), name)

    def place(values: list[float | None] | None) -> Position | None:
        return None if values is None else Position(*(math.nan if x is None else x for x in values))

    try:
        document = json.loads(data)
        check_format(version := document["format_version"], url)
        return State(
            migrating_from=version if version < FORMAT_VERSION else document["migrating_from"],
            commit=document["commit"],
            revision=document["revision"],
            n_days=document["n_days"],
            span=document["span"] and tuple(document["span"]),
            awaited=frozenset(document["awaited"]),
            layout=document["layout"],
            new_layout=document["new_layout"],
            stations=tuple(
                Station(code, name, place(position), simulated, tuple(attributes.items()))
                for code, name, position, simulated, attributes in document["stations"]
            ),
            patches=[
                Patch(
                    patch["dataset"],
                    tuple(array(TIME, text) for text in patch["cells"]),
                    {
                        key: array(ARCHIVE[patch["dataset"]].variable(key), text)
                        for key, text in patch["values"].items()
                    },
                )
                for patch in document["patches"]
            ],
        )
    except (ValueError, KeyError, TypeError) as error:
        raise StoreError(f"{name} is damaged: {error!r}") from None

"""`archive/state.json`: the archive's stations, length and chunks, and the commit under way."""

import base64
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from nmri.core.arrays import Array, Ints
from nmri.core.geodesy import Position
from nmri.core.records import Station, long_code_in
from nmri.errors import StoreError
from nmri.store.archive.chunks import Chunk, ChunkRecord
from nmri.store.schema import ARCHIVE, FORMAT_VERSION, check_format
from nmri.store.variables.axes import TIME
from nmri.store.zarr_format import decode, encode

STATE_KEY = "archive/state.json"
RESTORE_ALL = "Replace the whole folder `archive` with one backup of it"


@dataclass(frozen=True)
class Patch:
    """New values for some cells of one dataset. No cell is named twice."""

    dataset: str
    cells: tuple[Ints, ...]  # indices along the variables' first one or two dimensions
    values: dict[str, Array]


@dataclass(frozen=True)
class Removed:
    """What `nmri remove` has taken out so far, which a release may therefore lack."""

    stations: int = 0
    values: int = 0  # of MP1rms
    # By station, the last commit that took some of its values.
    thinned: Mapping[str, int] = field(default_factory=dict)
    shortened: int = 0  # the last commit that cut the span
    span: tuple[int, int] | None = None  # as that commit left it
    unswept: tuple[int, ...] = ()  # the vacancies that still hold their stations' values


@dataclass(frozen=True)
class State:
    commit: int = 0
    revision: int = 0  # the last commit that changed more than bookkeeping
    n_days: int = 0
    stations: tuple[Station, ...] = ()  # by row, with a `vacancy` for each that was removed
    awaited: frozenset[str] = frozenset()  # the stations known only from lists and logs so far
    span: tuple[int, int] | None = None  # first and last day for which there was a file or value
    layout: str = ""  # a digest of what Zarr's metadata was last written from
    patches: list[Patch] = field(default_factory=list)  # of `commit`, until all are applied
    new_layout: bool = False  # whether `commit` still has to write Zarr's metadata
    migrating_from: int | None = None  # an earlier format, until its migration is complete
    # As of the last commit that was completed. Format 1 has none until it is migrated.
    chunks: ChunkRecord | None = field(default_factory=ChunkRecord)
    has_equipment: bool = False  # whether `equipment.json` was ever written
    removed: Removed = field(default_factory=Removed)

    @property
    def is_settled(self) -> bool:
        return not self.patches and not self.new_layout

    @property
    def present(self) -> list[Station]:
        """The stations, without the rows of removed ones."""
        return [station for station in self.stations if not is_vacancy(station)]

    def settled(self, written: Iterable[Chunk]) -> "State":
        chunks = self.chunks and self.chunks.including(written, self.commit)
        return replace(self, patches=[], new_layout=False, chunks=chunks)

    def rows(self) -> dict[str, int]:
        return {s.code: row for row, s in enumerate(self.stations) if not is_vacancy(s)}

    def commit_of(self, chunk: Chunk) -> int:
        """The commit that last wrote a chunk; 0 if none is known to have."""
        return self.chunks.commit_of(chunk) if self.chunks else 0


def vacancy(row: int, code: str) -> Station:
    """What stands in a removed station's row. A row never passes to another station, since
    other runs may still read it by its number."""
    return Station(f"#{row}", name=code)


def is_vacancy(station: Station) -> bool:
    return station.code.startswith("#")


def station_columns(stations: list[Station] | tuple[Station, ...]) -> dict[str, list[Any]]:
    """The stations as the coordinate variables of a dataset."""
    places = [station.position or Position(math.nan, math.nan, math.nan) for station in stations]
    return {
        "station": [station.code for station in stations],
        "name": [station.name for station in stations],
        **{name: [getattr(place, name) for place in places] for name in Position._fields},
        "simulated": [station.simulated for station in stations],
        "long_code": [station.long_code for station in stations],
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
        "chunks": state.chunks and state.chunks.dump(),
        "has_equipment": state.has_equipment,
        "removed": asdict(state.removed),
        "stations": [
            [s.code, s.name, place(s.position), s.simulated, dict(s.attributes)]
            for s in state.stations
        ],
        "long_codes": {s.code: s.long_code for s in state.stations if s.long_code},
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


def _removed(document: dict[str, Any]) -> Removed:
    span, unswept = document["span"] and tuple(document["span"]), tuple(document["unswept"])
    return replace(Removed(**document), span=span, unswept=unswept)


def load_state(data: bytes, url: str) -> State:
    name = f"{url}/{STATE_KEY}"

    def array(variable: Any, text: str) -> Array:
        return decode(variable, base64.b64decode(text), (-1, *variable.chunks[2:]), name)

    def place(values: list[float | None] | None) -> Position | None:
        return None if values is None else Position(*(math.nan if x is None else x for x in values))

    def long_code(code: str, marker: str) -> str:
        # Format 1 has a nine-character name only where a file's marker became the station's name.
        known = document.get("long_codes")
        return long_code_in(marker, code) if known is None else str(known.get(code, ""))

    try:
        document = json.loads(data)
        check_format(version := document["format_version"], url)
        chunks = document["chunks"] if version > 1 else None
        return State(
            chunks=None if chunks is None else ChunkRecord.load(chunks),
            has_equipment=version > 1 and document["has_equipment"],
            removed=_removed(document["removed"]) if version > 1 else Removed(),
            migrating_from=version if version < FORMAT_VERSION else document["migrating_from"],
            commit=document["commit"],
            revision=document["revision"],
            n_days=document["n_days"],
            span=document["span"] and tuple(document["span"]),
            awaited=frozenset(document["awaited"]),
            layout=document["layout"],
            new_layout=document["new_layout"],
            stations=tuple(
                Station(
                    code,
                    name,
                    place(position),
                    simulated,
                    tuple(attributes.items()),
                    long_code(code, name),
                )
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
        raise StoreError(f"{name} is damaged: {error!r}. {RESTORE_ALL}") from None

"""What the archive keeps of a day so that its arcs can be completed across midnight later on.

A day's neighbour may be measured by another worker, or in another night. Until then the day keeps
its samples near that midnight, and a row for each arc, from which its values can be made again.
Once both neighbours have come, only the rows of the few arcs near midnight stay.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.pipeline.measure.l2c_cells import L2C_ROW
from nmri.reflectometry.arcs import Snr
from nmri.reflectometry.daily import ARC_ROW

START, END = "start", "end"  # of a day


def _in_single_precision(row: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([(n, "<f4" if row[n].kind == "f" else row[n]) for n in row.names or ()])


_STORED_ROWS = _in_single_precision(ARC_ROW), _in_single_precision(L2C_ROW)
# A record of another layout is passed over, and its day keeps the values that it has.
_LAYOUT = zlib.crc32(ascii((1, [row.descr for row in _STORED_ROWS])).encode())


class Rows(NamedTuple):
    """Some arcs, as far as a day's values depend on them."""

    arcs: Array  # of `ARC_ROW`
    l2c: Array  # of `L2C_ROW`

    def within(self, hours: tuple[float, float]) -> "Rows":
        return Rows(*(own[(own["hour"] >= hours[0]) & (own["hour"] < hours[1])] for own in self))


def all_rows(parts: Sequence[Rows]) -> Rows:
    """Return the parts' rows together, in order of time.

    They are rounded as a record keeps them, so that no value depends on whether they were stored.
    """
    arcs = np.concatenate([np.zeros(0, ARC_ROW), *(part.arcs for part in parts)])
    l2c = np.concatenate([np.zeros(0, L2C_ROW), *(part.l2c for part in parts)])
    arcs, l2c = (
        arcs.astype(_STORED_ROWS[0]).astype(ARC_ROW),
        l2c.astype(_STORED_ROWS[1]).astype(L2C_ROW),
    )
    return Rows(*(rows[np.argsort(rows["hour"], kind="stable")] for rows in (arcs, l2c)))


@dataclass
class Edge:
    """One system's passes at one midnight."""

    rows: Rows  # the day's own arcs among them
    samples: Snr | None  # None once they are joined with the neighbour's
    checksum: int  # of the samples, which tells them again if the day is measured anew


@dataclass
class MidnightRecord:
    ground_inputs: int  # the digest of the settings that made it
    middle: Rows | None  # the other arcs; None once no edge has samples
    edges: dict[tuple[str, str], Edge]  # by system and `START` or `END`


def checksum_of(samples: Snr) -> int:
    """The angles are left out, since orbits from another file change only their last digits."""
    columns = samples.seconds, samples.satellite, *samples.snr_db.values()
    return zlib.crc32(np.nan_to_num(np.array(columns, "<f8")).tobytes())


def packed(record: MidnightRecord) -> str:
    """Return the record as text: a line of JSON and some tables, compressed, in Base64."""
    tables: list[Array] = []

    def add(rows: Rows) -> list[int]:
        tables.extend(own.astype(row) for own, row in zip(rows, _STORED_ROWS, strict=True))
        return [own.size for own in rows]

    middle, edges = record.middle and add(record.middle), []
    for (system, side), edge in record.edges.items():
        about = None
        sizes = add(edge.rows)
        if snr := edge.samples:
            tables.append(_table_of(snr))
            notes = [list(snr.channels.items()), list(snr.l2_tracking.items())]
            about = [snr.seconds.size, list(snr.snr_db), snr.altitude, *notes]
        edges.append([system, side, edge.checksum, sizes, about])
    head = json.dumps([_LAYOUT, record.ground_inputs, middle, edges], separators=(",", ":"))
    # Like bytes of all rows go together, which halves the size.
    body = (table.view(np.uint8).reshape(-1, table.itemsize).T.tobytes() for table in tables)
    return base64.b64encode(zlib.compress(b"".join([head.encode(), b"\n", *body]), 3)).decode()


def unpacked(text: str) -> MidnightRecord | None:
    """Return what `packed` was given, or None if there is no record of this version's layout."""
    if not text:
        return None
    head, _, body = zlib.decompress(base64.b64decode(text)).partition(b"\n")
    layout, *content = json.loads(head)
    if layout != _LAYOUT:
        return None
    ground_inputs, middle, edges = content
    rest = np.frombuffer(body, np.uint8)

    def take(row: np.dtype[Any], size: int) -> Array:
        nonlocal rest
        own, rest = rest[: size * row.itemsize], rest[size * row.itemsize :]
        return np.frombuffer(own.reshape(row.itemsize, size).T.tobytes(), row)

    def take_rows(sizes: list[int]) -> Rows:
        arcs, l2c = map(take, _STORED_ROWS, sizes)
        return Rows(arcs.astype(ARC_ROW), l2c.astype(L2C_ROW))

    record = MidnightRecord(ground_inputs, middle and take_rows(middle), {})
    for system, side, checksum, sizes, about in edges:
        edge = record.edges[system, side] = Edge(take_rows(sizes), None, checksum)
        if about:
            size, signals, altitude, channels, l2_tracking = about
            table = take(_sample_row(signals), size)
            edge.samples = Snr(
                seconds=table["seconds"].copy(),
                satellite=table["satellite"].astype(np.int64),
                elevation=table["elevation"].astype(float),
                azimuth=table["azimuth"].astype(float),
                snr_db={signal: table[signal].astype(float) for signal in signals},
                altitude=altitude,
                system=system,
                channels=dict(channels),
                l2_tracking=dict(l2_tracking),
            )
    return record


def _sample_row(signals: Sequence[str]) -> np.dtype[Any]:
    floats = [(name, "<f4") for name in ("elevation", "azimuth", *signals)]
    return np.dtype([("seconds", "<f8"), ("satellite", "u1"), *floats])


def _table_of(snr: Snr) -> Array:
    table = np.empty(snr.seconds.size, _sample_row(list(snr.snr_db)))
    for name in table.dtype.names or ():
        table[name] = snr.snr_db[name] if name in snr.snr_db else getattr(snr, name)
    return table

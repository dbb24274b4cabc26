"""Shapes in metres around a station, as GeoJSON (RFC 7946)."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.path import Path

from nmri.core.arrays import Floats
from nmri.core.geodesy import Position
from nmri.errors import NmriError
from nmri.reflectometry.terrain import geographic

Json = dict[str, Any]
_DECIMALS = 8  # of a degree: a millimetre


def point(station: Position) -> Json:
    return {"type": "Point", "coordinates": [station.longitude, station.latitude]}


def polygon(station: Position, rings: Sequence[Floats]) -> Json:
    """From an anticlockwise outline and its clockwise holes, closed, east and north [m].

    One that crosses the 180th meridian is cut there, as the standard asks.
    """
    mapped = [np.column_stack(geographic(station, *ring.T)) for ring in rings]
    if any(abs(np.diff(ring[:, 0])).max() > 180 for ring in mapped):
        raise NmriError("the footprint touches the pole, which GeoJSON's polygons cannot show")
    edge = float(np.copysign(180, station.longitude))
    parts = [_listed(part, 0) for part in _side(mapped, edge, -edge)]
    parts += [_listed(part, -2 * edge) for part in _side(mapped, edge, edge)]
    if len(parts) == 1:
        return {"type": "Polygon", "coordinates": parts[0]}
    return {"type": "MultiPolygon", "coordinates": parts}


def collection(features: Sequence[tuple[Json, Mapping[str, Any]]]) -> str:
    """From pairs of a geometry and its properties, one to a line."""
    lines = (
        json.dumps({"type": "Feature", "properties": about, "geometry": shape}, allow_nan=False)
        for shape, about in features
    )
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"


def _listed(rings: list[Floats], shift: float) -> list[Any]:
    return [np.round(ring + np.array([shift, 0]), _DECIMALS).tolist() for ring in rings]


def _side(rings: list[Floats], edge: float, sign: float) -> list[list[Floats]]:
    """The polygons that lie east of the longitude `edge` if `sign` is positive, else west."""
    whole, chains = [], []
    for ring in rings:
        inside = (ring[:-1, 0] - edge) * sign > 1e-9
        if inside.all():
            whole.append(ring)
        elif inside.any():
            chains += _chains(ring[:-1], inside, edge)
    if not chains:
        return [whole] if whole else []
    # Along the cut, the stretches within the polygon each lead from a chain's end to a start.
    by_end = sorted(range(len(chains)), key=lambda index: chains[index][-1, 1])
    by_start = sorted(range(len(chains)), key=lambda index: chains[index][0, 1])
    following, polygons = dict(zip(by_end, by_start, strict=True)), []
    while following:
        index, linked = next(iter(following)), []
        while index in following:
            linked.append(chains[index])
            index = following.pop(index)
        outline = np.concatenate([*linked, linked[0][:1]])
        polygons.append([outline, *(h for h in whole if Path(outline).contains_point(h[0]))])
    return polygons


def _chains(corners: Floats, inside: Any, edge: float) -> list[Floats]:
    """The runs of `corners` that are `inside`, each continued at both ends to the edge."""

    def crossing(inner: Floats, outer: Floats) -> Floats:
        share = min((edge - inner[0]) / (outer[0] - inner[0]), 1)
        return np.array([[edge, inner[1] + share * (outer[1] - inner[1])]])

    order = (np.argmin(inside) + np.arange(len(corners) + 1)) % len(corners)
    ring, changes = corners[order], np.flatnonzero(np.diff(inside[order])) + 1
    return [
        np.concatenate([crossing(ring[a], ring[a - 1]), ring[a:b], crossing(ring[b - 1], ring[b])])
        for a, b in changes.reshape(-1, 2)
    ]

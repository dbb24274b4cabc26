"""Where the satellites are, and how they appear from a station."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import DAY_SECONDS, N_SATELLITES
from nmri.core.geodesy import Position, local_axes, to_cartesian
from nmri.core.records import EPHEMERIS, UNKNOWN_HEALTH
from nmri.core.systems import NUMBERS_PER_SYSTEM, SYSTEM_LETTERS, system_of
from nmri.multipath import other_orbits
from nmri.multipath.glonass import channels_of
from nmri.multipath.kepler import satellite_positions

__all__ = [
    "DayOrbits",
    "LookAngles",
    "day_orbits",
    "look_angles",
    "merged_ephemerides",
    "orbit_positions",
    "satellite_positions",
]

# A cubic through nodes five minutes apart stays within a few metres of the orbit.
_STEP = 300.0
_MARGIN_NODES = 2
_N_NODES = int(DAY_SECONDS / _STEP) + 1 + 2 * _MARGIN_NODES
_MAX_EPHEMERIS_AGE = 2 * DAY_SECONDS


@dataclass(frozen=True)
class DayOrbits:
    """A day's orbits, tabulated once to serve every station."""

    first_node: float  # GPS time [s]
    positions: Array  # row × node × xyz [m]; NaN where a satellite has no orbit
    healthy: Bools  # row × node, from that node to the next
    # The satellites whose orbits come from SP3 or from another day, and may be unhealthy unnoticed.
    unvouched: frozenset[int]
    rows: Ints  # by satellite number, or −1. GPS has the first 32 rows in any case.
    satellites: frozenset[int]  # those that have an orbit at some time of the day
    channels: Mapping[int, int]  # of GLONASS; SP3 tells none
    geostationary: frozenset[int]

    @property
    def systems(self) -> str:
        """The letters of the systems that have a satellite."""
        found = set(map(system_of, self.satellites))
        return "".join(letter for letter in SYSTEM_LETTERS if letter in found)

    def all_day(self) -> frozenset[int]:
        """Return the satellites that have an orbit from the day's first instant to its last."""
        is_whole = ~np.isnan(self.positions[:, :, 0].sum(axis=1))
        return frozenset(number for number in self.satellites if is_whole[self.rows[number]])


def merged_ephemerides(offers: Iterable[Array], day_start: float) -> Array:
    """Each satellite's ephemerides from the first of the `offers` that has any near the day.

    Within an offer, broadcast records come before those of a precise orbit, as only they say
    whether a satellite is healthy.
    """
    merged = np.zeros(0, EPHEMERIS)
    for offer in offers:
        recent = offer[abs(offer["time"] - day_start - DAY_SECONDS / 2) < _MAX_EPHEMERIS_AGE]
        is_precise = recent["health"] == UNKNOWN_HEALTH
        for part in (recent[~is_precise], recent[is_precise]):
            merged = np.concatenate([merged, part[~np.isin(part["prn"], merged["prn"])]])
    return merged


def day_orbits(ephemerides: Array, day_start: float, *spares: Array) -> DayOrbits:
    """Tabulate the day that begins at GPS time `day_start` [s], each node from the nearest
    ephemeris. The `spares` serve, in their order, for satellites that `ephemerides` lacks."""
    nodes = day_start + _STEP * (np.arange(_N_NODES) - _MARGIN_NODES)
    recent = merged_ephemerides([ephemerides, *spares], day_start)
    gps = np.sort(recent[recent["prn"] < NUMBERS_PER_SYSTEM], order=["prn", "time"])
    others = other_orbits.sound_records(recent[recent["prn"] > NUMBERS_PER_SYSTEM])
    gps_numbers, nearest_of_gps = _nearest(gps, nodes)
    numbers, nearest = _nearest(others, nodes)

    rows = np.full(numbers.max(initial=N_SATELLITES) + 1, -1)
    rows[np.r_[1 : N_SATELLITES + 1, numbers]] = np.arange(N_SATELLITES + numbers.size)
    positions = np.full((N_SATELLITES + numbers.size, nodes.size, 3), np.nan, np.float32)
    healthy = np.ones(positions.shape[:2], bool)
    positions[rows[gps_numbers]] = satellite_positions(nearest_of_gps, nodes)
    healthy[rows[gps_numbers]] = np.isin(nearest_of_gps["health"], (0, UNKNOWN_HEALTH))
    if numbers.size:
        positions[N_SATELLITES:] = other_orbits.positions_while_valid(nearest, nodes)
        healthy[N_SATELLITES:] = nearest["health"] <= 0
        in_day = positions[N_SATELLITES:, _MARGIN_NODES:-_MARGIN_NODES, 0]
        numbers = numbers[~np.isnan(in_day).all(axis=1)]

    satellites, used = _as_set(np.r_[gps_numbers, numbers]), np.concatenate([gps, others])
    is_of_day = abs(used["time"] - day_start - DAY_SECONDS / 2) < DAY_SECONDS / 2
    vouched = _as_set(used["prn"][is_of_day & (used["health"] != UNKNOWN_HEALTH)])
    return DayOrbits(
        float(nodes[0]),
        positions,
        healthy,
        satellites - vouched,
        rows,
        satellites,
        channels_of(others, day_start),
        satellites & _as_set(others["prn"][other_orbits.is_geostationary(others)]),
    )


def _as_set(numbers: Array) -> frozenset[int]:
    return frozenset(numbers.astype(int).tolist())


def _nearest(records: Array, nodes: Floats) -> tuple[Ints, Array]:
    """The satellites of `records`, which are in order, and for each its record at each node."""
    prns, firsts, counts = np.unique(records["prn"], return_index=True, return_counts=True)
    nearest = np.empty((len(prns), nodes.size), np.int64)
    for row, (first, count) in enumerate(zip(firsts, counts, strict=True)):
        times = records["time"][first : first + count]
        handovers = (times[1:] + times[:-1]) / 2
        nearest[row] = first + np.searchsorted(handovers, nodes + _STEP / 2)
    return prns.astype(np.int64), records[nearest]


class LookAngles(NamedTuple):
    elevation: Floats  # degrees above the ellipsoid's tangent plane, without refraction
    azimuth: Floats  # degrees clockwise from north, 0 to 360
    healthy: Bools


def look_angles(orbits: DayOrbits, station: Position, time: Floats, prn: Ints) -> LookAngles:
    """The direction of each observation; NaN for a satellite without ephemeris."""
    east, north, up, healthy = _lines_of_sight(
        orbits.positions,
        orbits.healthy,
        orbits.rows,
        (time - orbits.first_node) / _STEP,
        prn,
        to_cartesian(station),
        local_axes(station),
    )
    # Single precision resolves 1e-5°, and NumPy's vectorised form of it is several times faster.
    elevation = np.degrees(np.arcsin(up))
    azimuth = np.degrees(np.arctan2(-east, -north)) + np.float32(180)
    return LookAngles(elevation.astype(np.float64), azimuth.astype(np.float64), healthy)


def orbit_positions(orbits: DayOrbits, time: Floats, prn: Ints) -> Floats:
    """Earth-fixed x, y, z [m] of each observation's satellite; NaN for one without ephemeris."""
    return _interpolated(orbits.positions, orbits.rows, (time - orbits.first_node) / _STEP, prn)


@compiled
def _is_tabulated(rows: Ints, node: float, prn: int) -> bool:
    return 1 <= prn < rows.size and rows[prn] >= 0 and 1 <= node < _N_NODES - 2


@compiled
def _cubic(positions: Array, row: int, node: float) -> tuple[float, float, float]:
    """Lagrange's cubic at the fractional `node`."""
    index = int(node)
    u = node - index
    inner, outer = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
    weights = (-inner * (u - 2), outer * (u - 1), -outer * u, inner * (u + 1))
    x = y = z = 0.0
    for k in range(4):
        # Unsigned indices spare Numba's test for counting from the end.
        satellite, at = np.uint64(row), np.uint64(index - 1 + k)
        x += weights[k] * positions[satellite, at, 0]
        y += weights[k] * positions[satellite, at, 1]
        z += weights[k] * positions[satellite, at, 2]
    return x, y, z


@compiled
def _interpolated(positions: Array, rows: Ints, node: Floats, prn: Ints) -> Floats:
    found = np.full((node.size, 3), np.nan)
    for i in range(node.size):
        if _is_tabulated(rows, node[i], prn[i]):
            found[i, 0], found[i, 1], found[i, 2] = _cubic(positions, rows[prn[i]], node[i])
    return found


@compiled
def _lines_of_sight(
    positions: Array,
    health: Bools,
    rows: Ints,
    node: Floats,
    prn: Ints,
    station: Floats,
    axes: Floats,
) -> tuple[Array, Array, Array, Bools]:
    """Unit vectors to the satellites, as east, north and up, and whether each is healthy."""
    local = np.full((3, node.size), np.nan, np.float32)
    healthy = np.ones(node.size, np.bool_)
    for i in range(node.size):
        if not _is_tabulated(rows, node[i], prn[i]):
            continue
        row = rows[prn[i]]
        x, y, z = _cubic(positions, row, node[i])
        x, y, z = x - station[0], y - station[1], z - station[2]
        per_metre = 1 / np.sqrt(x * x + y * y + z * z)
        for k in range(3):
            local[k, i] = (axes[k, 0] * x + axes[k, 1] * y + axes[k, 2] * z) * per_metre
        healthy[i] = health[np.uint64(row), np.uint64(node[i])]
    return local[0], local[1], local[2], healthy

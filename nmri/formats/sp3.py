"""Precise orbits from SP3 files, versions a to d."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.gpstime import start_of
from nmri.core.leap_seconds import leap_seconds
from nmri.core.records import EPHEMERIS
from nmri.core.systems import offset_of
from nmri.errors import InputError
from nmri.multipath.osculating import osculating_ephemerides

# What to add to a time of each system to get GPS time [s]. Version a leaves the field as "ccc".
_TO_GPS_TIME = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "CCC": 0, "": 0, "BDT": 14, "TAI": -19}
_UTC_SYSTEMS = ("UTC", "GLO")
_TIME_SYSTEM = re.compile(rb"^%c.{7}(...)", re.MULTILINE)
_POSITION = re.compile(rb"P([ A-Z])([ \d]\d)(.{14})(.{14})(.{14})")
_MAX_KILOMETRES = 1e5  # some writers mark a missing position with nines, the standard with zeros


@dataclass(frozen=True)
class PreciseOrbits:
    epochs: Floats  # GPS time [s]
    systems: frozenset[str]  # the letters of all that have a position
    tracks: dict[int, Floats]  # by satellite, rows of GPS time [s] and Earth-fixed x, y, z [m]

    def ephemerides(self) -> Array:
        """The tracks as an array of `EPHEMERIS`."""
        records = [
            osculating_ephemerides(prn, track[:, 0], track[:, 1:])
            for prn, track in sorted(self.tracks.items())
        ]
        return np.concatenate([np.empty(0, EPHEMERIS), *records])


def read_sp3(text: bytes, file: str, wanted: str = "G") -> PreciseOrbits:
    """Read the positions of an expanded SP3 file, for the systems whose letters are `wanted`.

    Velocities and clocks are passed over. So is a position that is missing, unreadable or cut
    off, since its neighbours bridge the gap, and so are the positions of an unreadable epoch.
    """
    time_system = _time_system(text, file)
    epochs, systems = set(), set()
    positions: dict[int, dict[float, list[float]]] = defaultdict(dict)
    time: float | None = None
    seen: set[bytes] = set()
    for line in text.splitlines():
        if line.startswith(b"*"):
            time, seen = _epoch(line, time_system), set()
        elif time is not None and (record := _POSITION.match(line)):
            if line[:4] in seen:
                time = None  # an epoch line is lost, so these belong to a time that is not known
                continue
            seen.add(line[:4])
            if position := _metres(record.groups()[2:]):
                system = record[1].decode().strip() or "G"
                epochs.add(time)
                systems.add(system)
                if system in wanted:
                    positions[offset_of(system) + int(record[2])][time] = position
    tracks = {
        prn: np.array([[when, *position] for when, position in sorted(track.items())])
        for prn, track in positions.items()
    }
    return PreciseOrbits(np.array(sorted(epochs)), frozenset(systems), tracks)


def _time_system(text: bytes, file: str) -> str:
    found = _TIME_SYSTEM.search(text, 0, 1 << 14)
    if found is None:
        return "GPS"
    system = found[1].decode("latin-1").strip().upper()
    if system not in (*_TO_GPS_TIME, *_UTC_SYSTEMS):
        named = f" {system}" if system.isascii() and system.isalnum() else ""
        line = text.count(b"\n", 0, found.start()) + 1
        raise InputError(file, f"its time system{named} is not known", line)
    return system


def _epoch(line: bytes, time_system: str) -> float | None:
    """GPS time [s] of an epoch line; None if it is unreadable."""
    try:
        *whole, seconds = line[1:].split()
        year, month, day, hour, minute = map(int, whole)
        midnight, second = start_of(date(year, month, day)), round(float(seconds), 3)
    except (ValueError, OverflowError):
        return None
    if not (1980 <= year < 2080 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61):
        return None
    is_utc = time_system in _UTC_SYSTEMS
    offset = leap_seconds(year, month) if is_utc else _TO_GPS_TIME[time_system]
    return midnight + 3600 * hour + 60 * minute + second + offset


def _metres(fields: tuple[bytes, ...]) -> list[float] | None:
    try:
        kilometres = [float(field) for field in fields]
    except ValueError:
        return None
    if not any(kilometres) or not all(abs(value) < _MAX_KILOMETRES for value in kilometres):
        return None
    return [1000 * value for value in kilometres]

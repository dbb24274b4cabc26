"""The broadcast records of GLONASS, Galileo and BeiDou in RINEX navigation files.

A damaged record is passed over, since these systems repeat theirs every hour or sooner, and since
a file that GPS also needs must not fail for it.
"""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import EARTH_GM, EARTH_ROTATION, WEEK_SECONDS
from nmri.core.gpstime import full_year, start_of
from nmri.core.leap_seconds import leap_seconds
from nmri.core.records import EPHEMERIS
from nmri.core.systems import offset_of
from nmri.formats.ephemeris_fields import (
    AS_PYTHON_READS,
    FIELD_PLACES,
    FIELD_WIDTH,
    FIELDS_PER_LINE,
    numbers_in,
)
from nmri.multipath.glonass import GLONASS_STATE

_GM = 3.986004418e14  # m³/s², of Galileo and of BeiDou
_EARTH_ROTATION = {"E": 7.2921151467e-5, "C": 7.292115e-5}  # rad/s
_BEHIND_GPS = {"E": 0.0, "C": 14.0}  # s
# RINEX 4 names each record's message. The later ones have other fields, and come with these.
_MESSAGES = {"R": "FDMA", "E": "[IF]NAV", "C": "D[12]"}
# The lines after the first. From RINEX 3.05 on GLONASS has one more, which no orbit needs.
_FURTHER_LINES = {"R": 3, "E": 7, "C": 7}
# Galileo has three bits for each of E1, E5a and E5b. The lowest only withholds the guarantee for
# the message; the other two say that the signal is out of service or in test.
_HEALTH_BITS = {"R": 0b111, "E": 0b110_110_110, "C": 0b1}
_LINE_WIDTH = FIELDS_PER_LINE * FIELD_WIDTH
_NO_RECORD = re.compile(rb"\n(?:[ \t]*|.{60}COMMENT.*)(?=\n)")


def broadcast_records(body: bytes, version: int, system: str) -> Array:
    """Return a system's records as an array of `EPHEMERIS`, given what follows a file's header."""
    records = _records(body, version, system)
    prn, time = np.reshape([_opening(lines[0], system) for lines in records], (-1, 2)).T
    # RINEX 2 indents by three columns, but by four if its records have the system's letter.
    indents = [3 if len(lines[1].rstrip()) < _LINE_WIDTH + 4 else 4 for lines in records]
    text = b"".join(
        line[indent if version == 2 else 4 :][:_LINE_WIDTH].ljust(_LINE_WIDTH)
        for lines, indent in zip(records, indents, strict=True)
        for line in lines
    )
    cells = np.frombuffer(text.translate(AS_PYTHON_READS), f"S{FIELD_WIDTH}")
    cells = cells.reshape(-1, 1 + _FURTHER_LINES[system], FIELDS_PER_LINE)
    with np.errstate(all="ignore"):  # of damaged numbers, which the tests of the result refuse
        found, is_sound = _states(cells, time) if system == "R" else _elements(cells, time, system)
    is_sound &= (prn >= 1) & ~np.isnan(time) & (found["health"] >= 0) & (found["health"] < 1024)
    found["prn"] = prn + offset_of(system)
    found = found[is_sound]
    found["health"] = found["health"].astype(int) & _HEALTH_BITS[system] != 0
    return found


def _records(body: bytes, version: int, system: str) -> list[list[bytes]]:
    """The lines of each of the system's records that has them all."""
    body = b"\n" + body.replace(b"\r", b"")
    start = {
        2: f"({system}?",
        3: f"({system}",
        4: f"> EPH {system}.. {_MESSAGES[system]}.*\n({system}",
    }
    pattern = rf"\n{start[version]}[ \d]\d .*(?:\n   .*){{{_FURTHER_LINES[system]}}})(?=\n)"
    if b"COMMENT" in body or b"\n\n" in body:
        body = _NO_RECORD.sub(b"", body)
    return [record.split(b"\n") for record in re.findall(pattern.encode(), body)]


def _opening(line: bytes, system: str) -> tuple[float, float]:
    """The satellite, and the time in seconds since 1980-01-06. NaN if they are wrong.

    GLONASS's time, which is UTC, becomes GPS time. The others stay in their system's time.
    """
    with suppress(ValueError):
        prn, rest = (line[1:3], line[3:23]) if line[:1].isalpha() else (line[:2], line[2:22])
        return int(prn), _time(rest, system == "R")
    return np.nan, np.nan


@lru_cache(maxsize=512)
def _time(text: bytes, is_utc: bool) -> float:
    *whole, seconds = text.split()
    year, month, day, hour, minute = map(int, whole)
    year = full_year(year) if 0 <= year < 2080 else 0
    if not (year >= 1980 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= float(seconds) < 61):
        raise ValueError(text)
    with suppress(OverflowError):
        time = start_of(date(year, month, day)) + 3600 * hour + 60 * minute + float(seconds)
        return time + (leap_seconds(year, month) if is_utc else 0)
    raise ValueError(text)


def _column(cells: Array, line: int, place: int) -> Floats:
    return np.array(numbers_in(cells[:, line, place].tolist()), np.float64)


def _states(cells: Array, time: Floats) -> tuple[Array, Array]:
    """GLONASS's records, and whether each could be of one of its satellites."""
    found = np.zeros(len(cells), EPHEMERIS)
    states = found.view(GLONASS_STATE)
    states["time"], states["health"] = time, _column(cells, 1, 3)
    kilometres = [_column(cells, 1 + axis, place) for place in range(3) for axis in range(3)]
    states["motion"] = 1000 * np.transpose(kilometres)
    channel = _column(cells, 2, 3)
    channel[channel > 128] -= 256  # some receivers write the byte without its sign
    is_channel = np.isin(channel, np.arange(-7, 25)) & (np.char.strip(cells[:, 2, 3]) != b"")
    states["channel"] = np.where(is_channel, channel, np.nan)

    position, velocity, pull = np.split(states["motion"], 3, axis=1)
    inertial = velocity + np.cross([0, 0, EARTH_ROTATION], position)
    radius, speed, pull = (np.linalg.norm(v, axis=1) for v in (position, inertial, pull))
    return found, (abs(radius - 25.51e6) < 0.5e6) & (abs(speed - 3953) < 80) & (pull < 1e-4)


def _elements(cells: Array, clock_time: Floats, system: str) -> tuple[Array, Array]:
    """Keplerian records, and whether each could be of one of the system's satellites.

    They are restated for GPS's time and constants, so that one routine gives all positions.
    """
    found, is_sound = np.zeros(len(cells), EPHEMERIS), np.ones(len(cells), bool)
    for name, place in FIELD_PLACES.items():
        found[name] = _column(cells, *place)
        is_sound &= abs(found[name]) < 1e6
    # Writers disagree on how these systems count weeks, so the week comes from the record's date.
    of_week = found["time"].copy()
    time = of_week + np.round((clock_time - of_week) / WEEK_SECONDS) * WEEK_SECONDS
    is_sound &= abs(time - clock_time) <= 4 * 3600
    found["time"], rotation = time + _BEHIND_GPS[system], _EARTH_ROTATION[system]
    found["node"] += EARTH_ROTATION * (found["time"] % WEEK_SECONDS) - rotation * of_week
    found["node_rate"] += EARTH_ROTATION - rotation
    root, eccentricity = found["sqrt_axis"], found["eccentricity"]
    found["mean_motion_offset"] += (np.sqrt(_GM) - np.sqrt(EARTH_GM)) / root**3

    if system == "E":  # E14 and E18 were launched into low, eccentric orbits
        is_sound &= (root > 5100) & (root < 5500) & (eccentricity < 0.25)
    else:
        is_sound &= ((abs(root - 5282.6) < 50) | (abs(root - 6493.4) < 50)) & (eccentricity < 0.1)
    return found, is_sound & (eccentricity >= 0)

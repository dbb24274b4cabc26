"""A SIMULATED day of four systems, whose satellites all fly where those of GPS do.

The code's only error is white noise, so each system's MP1rms is known. The frequencies are typed
from the systems' interface control documents, and not taken from nmri.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from nmri.core.geodesy import to_cartesian
from nmri.core.gpstime import start_of
from nmri.formats.rinex_header import SIMULATED_COMMENT
from nmri.multipath.orbits import day_orbits, orbit_positions
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.simulate.signals import constellation, visible
from support.days import DAY, HOME

NOISE = {"G": 0.2, "R": 0.5, "E": 0.15, "C": 0.3}  # m
INTERVAL = 120  # s
TYPES = {
    "G": ("C1C", "L1C", "L2W"),
    "R": ("C1C", "L1C", "L2C"),
    "E": ("C1C", "L1C", "L5Q"),
    "C": ("C2I", "L2I", "L7I", "L5P"),  # BeiDou-2 has the first second phase, BeiDou-3 the other
}
CHANNELS = {prn: prn % 14 - 7 for prn in range(1, 33)}
_SHIFTS = {"G": 0, "R": 0, "E": 0, "C": 10}  # so that BeiDou has both generations, and passes 32
_OFFSETS = {"G": 0, "R": 100, "E": 200, "C": 300}


def _megahertz(system, prn):
    if system == "R":
        return 1602 + 0.5625 * CHANNELS[prn], 1246 + 0.4375 * CHANNELS[prn]
    if system == "C":
        return 1561.098, 1207.14 if prn < 19 else 1176.45
    return 1575.42, 1227.6 if system == "G" else 1176.45


@cache
def _of_gps():
    return day_orbits(constellation(DAY), start_of(DAY))


def orbits(systems="GREC", without=(), **changes):
    """The day's table. `without` are satellites' numbers, such as 205 for E05."""
    rows, gps = np.full(400, -1), _of_gps()
    for system in systems:
        for prn in gps.satellites:
            rows[_OFFSETS[system] + _SHIFTS[system] + prn] = gps.rows[prn]
    rows[list(without)] = -1
    return replace(
        gps, rows=rows, satellites=frozenset(np.flatnonzero(rows >= 0).tolist()), **changes
    )


@cache
def _lines():
    """By second of the day, the satellites' lines."""
    time, prn, angles = visible(HOME, DAY)
    kept = (time - start_of(DAY)) % INTERVAL == 0
    time, prn = time[kept], prn[kept]
    ranges = np.linalg.norm(orbit_positions(_of_gps(), time, prn) - to_cartesian(HOME), axis=1)
    delays = 3 / np.sin(np.radians(angles.elevation[kept] + 20))  # m, of the ionosphere at 1575 MHz
    lines, random = {}, np.random.default_rng(1)
    for system, sigma in NOISE.items():
        rows = (time - start_of(DAY), prn + _SHIFTS[system], ranges, delays)
        for second, own, distance, delay in zip(*(row.tolist() for row in rows), strict=True):
            bands = _megahertz(system, own)
            code = distance + delay * (1575.42 / bands[0]) ** 2 + random.normal(0, sigma)
            phases = [(distance - delay * (1575.42 / f) ** 2) * f / 299.792458 for f in bands]
            fields = [f"{value:14.3f}  " for value in (code, *phases)]
            if system == "C" and own >= 19:
                fields.insert(2, " " * 16)
            lines.setdefault(int(second), []).append(f"{system}{own:02}{''.join(fields)}".rstrip())
    return lines


def rinex(hours=(0, 24), version=3.04, channels=CHANNELS, keep=None, clock=("GPS", 0)):
    """Plain RINEX 3. `keep(second, name)` chooses lines; `clock` is a time system and its lag."""
    slots = [f"R{prn:02} {channel:2} " for prn, channel in channels.items()]
    header = [
        (f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}M", "RINEX VERSION / TYPE"),
        (SIMULATED_COMMENT, "COMMENT"),
        ("SM01", "MARKER NAME"),
        ("".join(f"{x:14.4f}" for x in to_cartesian(HOME)), "APPROX POSITION XYZ"),
        *((f"{s}{len(t):5} {' '.join(t)}", "SYS / # / OBS TYPES") for s, t in TYPES.items()),
        *(
            (
                f"{len(slots) if n == 0 else '':3} {''.join(slots[n : n + 8])}",
                "GLONASS SLOT / FRQ #",
            )
            for n in range(0, len(slots), 8)
        ),
        (
            f"{DAY.year:6}{DAY.month:6}{DAY.day:6}{0:6}{0:6}{0:13.7f}{clock[0]:>8}",
            "TIME OF FIRST OBS",
        ),
        ("", "END OF HEADER"),
    ]
    text = [f"{content:60}{label}" for content, label in header]
    for second, lines in _lines().items():
        own = [line for line in lines if keep is None or keep(second, line[:3])]
        if own and 3600 * hours[0] <= second < 3600 * hours[1]:
            moment = (np.datetime64(DAY, "s") + second - clock[1]).item()
            text += [f"> {moment:%Y %m %d %H %M}{moment.second:11.7f}  0{len(own):3}", *own]
    return "\n".join([*text, ""]).encode()


def measured(*texts, table=None, systems="GREC", **settings):
    """The day's `Measurement`, by default from the whole file and all orbits."""
    recordings = [
        read_recording(text, f"file{n}", "SM01", systems=systems)
        for n, text in enumerate(texts or [rinex()])
    ]
    return measure_day(recordings, DAY, table or orbits(), Measuring(systems=systems, **settings))

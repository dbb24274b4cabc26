"""SIMULATED navigation files of GLONASS, Galileo and BeiDou, from circles in closed form."""

from datetime import date, datetime, timedelta

import numpy as np

GM, ROTATION = 3.986004418e14, 7.292115e-5
RADII = {"R": 25_510e3, "E": 29_600e3, "C": 27_906e3}
INCLINATION = np.radians(56)
BEHIND_GPS = {"R": 18, "E": 0, "C": 14}  # s, since 2017
GPS_EPOCH = datetime.fromisoformat("1980-01-06")
MESSAGES = {"G": "LNAV", "R": "FDMA", "E": "INAV", "C": "D1"}


def _angles(system, prn, time):
    """The node's longitude and the angle from the node, at GPS time [s]."""
    return 2.1 * prn - ROTATION * time, 0.7 * prn + np.sqrt(GM / RADII[system] ** 3) * time


def position(system, prn, time):
    """Earth-fixed x, y, z [m] at GPS time [s]."""
    node, along = _angles(system, prn, np.asarray(time, float))
    flat = (np.cos(along) + 1j * np.sin(along) * np.cos(INCLINATION)) * np.exp(1j * node)
    return RADII[system] * np.stack([flat.real, flat.imag, np.sin(along) * np.sin(INCLINATION)], -1)


def record(system, prn, when, health=0, channel=None, orbit_of=None):
    """The satellite, its own clock's time, and the lines of numbers after the first."""
    own = (when - GPS_EPOCH).total_seconds()
    time, orbit = own + BEHIND_GPS[system], orbit_of or prn
    if system == "R":
        before, at, after = position(system, orbit, time + np.array([-0.5, 0, 0.5])) / 1000
        last = health, prn % 14 - 7 if channel is None else channel, 0
        return system, prn, when, [[at[k], (after - before)[k], 0, last[k]] for k in range(3)]
    node, along = _angles(system, orbit, time)
    of_week = own % 604_800
    node = (node + ROTATION * of_week) % (2 * np.pi)
    lines = [[1, 0, 0, along % (2 * np.pi)], [0, 0, 0, RADII[system] ** 0.5], [of_week, 0, node, 0]]
    return system, prn, when, [*lines, [INCLINATION, 0, 0, 0], [0] * 4, [3, health, 0, 0], [0, 0]]


def records(day, systems="REC", prns=(1, 2, 3), hours=range(24)):
    midnight = datetime.fromisoformat(str(day))
    return [
        record(system, prn, midnight + timedelta(hours=hour, minutes=15 * (system == "R")))
        for system in systems
        for prn in prns
        for hour in hours
    ]


def navigation_file(own, version="3.04", gps=b"", kind="N: GNSS NAV DATA    M: MIXED"):
    """`gps` is a RINEX 2 file, whose records join those of a later version."""
    lines = [f"{version:>9}{'':11}{kind:40}RINEX VERSION / TYPE", f"{'SIMULATED':60}COMMENT"]
    lines.append(f"{'':60}END OF HEADER")
    for system, prn, when, rows in [*_gps_records(gps), *own]:
        opening, margin = f"{system}{prn:02} {when:%Y %m %d %H %M %S}", "    "
        if version == "2.12":
            opening = f"{system}{prn:02} {when:%y %m %d %H %M}  0.0"
        elif version < "3":
            opening, margin = f"{prn:2} {when:%y %m %d %H %M}  0.0", "   "
        elif version >= "4":
            lines.append(f"> EPH {system}{prn:02} {MESSAGES[system]}")
        if system == "R" and version >= "3.05":
            rows = [*rows, [0, 0.999999999999e9, 15, 0]]
        for start, row in [(opening, [0, 0, 0]), *((margin, row) for row in rows)]:
            lines.append(start + "".join(f"{number:19.12E}" for number in row))
    return "\n".join([*lines, ""]).encode()


def _gps_records(text):
    lines = text.decode().partition("END OF HEADER")[2].splitlines()[1:]
    for first in range(0, len(lines), 8):
        prn, year, *rest = map(int, lines[first][:17].split())
        rows = [
            [float(line[at : at + 19].replace("D", "E")) for at in range(3, len(line.rstrip()), 19)]
            for line in lines[first + 1 : first + 8]
        ]
        day = date(2000 + year, *rest[:2])
        yield "G", prn, datetime.fromisoformat(f"{day} {rest[2]:02}:{rest[3]:02}"), rows


def glonass_file(day):
    return navigation_file(records(day, "R"), "2.01", kind="GLONASS NAV DATA")


def mixed_file(day, gps=b""):
    return navigation_file(records(day), gps=gps)

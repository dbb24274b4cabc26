"""A simulated day of GPS: a constellation, and what a receiver over flat ground records of it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from nmri.core.arrays import Array, Floats, Ints
from nmri.core.constants import (
    DAY_SECONDS,
    EARTH_GM,
    EARTH_ROTATION,
    L1_WAVELENGTH,
    L2_WAVELENGTH,
    WEEK_SECONDS,
)
from nmri.core.geodesy import Position, to_cartesian
from nmri.core.gpstime import start_of
from nmri.core.records import EPHEMERIS
from nmri.multipath.combination import ALPHA, mp1
from nmri.multipath.daily import daily_multipath
from nmri.multipath.orbits import LookAngles, day_orbits, look_angles, satellite_positions
from nmri.reflectometry.forward import forward_model
from nmri.reflectometry.ground import Ground
from nmri.reflectometry.refraction import refracted
from nmri.simulate.daily import ANTENNA_HEIGHT, NOISE_SHARE

INTERVAL = 30  # s
_PLANES, _PER_PLANE = 6, 5
_SQRT_AXIS = 5153.6  # √m
_LOWEST_TRACKED = 5.0  # degrees
_NOISE_EXPONENT = 0.4  # noise grows toward the horizon as 1/sin(elevation) to this power
_OVERHEAD_MULTIPATH = 0.1  # what is left of the forward model's code error at the zenith


@dataclass(frozen=True)
class Tracks:
    """One row for each epoch and satellite, in order of time."""

    time: Floats  # GPS time [s]
    prn: Ints
    values: dict[str, Floats]  # by RINEX 2 observation type


def constellation(day: date) -> Array:
    """Ephemerides of 30 satellites on circular orbits, one each for the day's noon."""
    number = np.arange(_PLANES * _PER_PLANE)
    plane, slot = np.divmod(number, _PER_PLANE)
    noon = start_of(day) + DAY_SECONDS / 2
    ephemerides = np.zeros(number.size, EPHEMERIS)
    ephemerides["prn"], ephemerides["time"] = number + 1, noon
    ephemerides["sqrt_axis"], ephemerides["inclination"] = _SQRT_AXIS, np.radians(55)
    turns = slot / _PER_PLANE + plane / number.size
    anomaly = 2 * np.pi * turns + np.sqrt(EARTH_GM) / _SQRT_AXIS**3 * noon
    node = 2 * np.pi * plane / _PLANES - EARTH_ROTATION * (noon - noon % WEEK_SECONDS)
    ephemerides["mean_anomaly"], ephemerides["node"] = anomaly % (2 * np.pi), node % (2 * np.pi)
    return ephemerides


def record_day(
    position: Position,
    day: date,
    mp1rms: float,
    random: np.random.Generator,
    ground: Ground | None = None,
    noise: float | None = None,
) -> Tracks:
    """Return a day's code and phase, whose MP1rms by teqc's rule above 10° is `mp1rms` [m].

    The code has white noise, of `noise` [m] at the zenith or else the usual share of `mp1rms`. The
    forward model's multipath makes up the rest. Both fall with elevation about as at the real
    stations ARL2 and ESBC, so that high satellites show mostly noise, and some multipath. With a
    `ground` there is SNR too; without, it is bare.
    """
    ephemerides = constellation(day)
    time, prn, angles = visible(position, day)
    sine = np.sin(np.radians(angles.elevation))
    apparent = refracted(angles.elevation, position.height).clip(max=90)
    l1, l2 = (
        forward_model(apparent, signal, ANTENNA_HEIGHT, ground or Ground())
        for signal in ("L1", "L2")
    )
    at_zenith = NOISE_SHARE * mp1rms if noise is None else noise
    white = random.normal(0, at_zenith, time.size) / sine**_NOISE_EXPONENT
    # The model's level ground and simple antenna would give as much multipath overhead as at 30°.
    multipath = l1.code_error * (_OVERHEAD_MULTIPATH + (1 - sine**2) ** 1.5)
    ionosphere = (2.5 + np.sin(2 * np.pi * time / DAY_SECONDS)) / np.sqrt(0.1 + 0.9 * sine**2)
    of_phases = mp1(0 * white, l1.phase_error / L1_WAVELENGTH, l2.phase_error / L2_WAVELENGTH)

    def variance(scale: float) -> float:
        error = of_phases + white + scale * multipath
        return daily_multipath(time, prn, error, ionosphere, angles, 10.0)[0].rms ** 2

    floor, scale = variance(0.0), mp1rms / float(multipath.std())
    if floor >= mp1rms**2:
        raise ValueError(f"a noise of {at_zenith:g} m alone exceeds an MP1rms of {mp1rms:g} m")
    for _ in range(3):  # the variances nearly add, so each round gains two digits
        scale *= np.sqrt((mp1rms**2 - floor) / (variance(scale) - floor))

    satellites = satellite_positions(ephemerides[prn - 1], time)
    distance = np.linalg.norm(satellites - to_cartesian(position), axis=1)
    ambiguities = random.integers(-1000, 1000, (2, ephemerides.size))[:, prn - 1]
    values = {
        "L1": (distance - ionosphere + l1.phase_error) / L1_WAVELENGTH + ambiguities[0],
        "L2": (distance - ALPHA * ionosphere + l2.phase_error) / L2_WAVELENGTH + ambiguities[1],
        "C1": distance + ionosphere + white + scale * multipath,
        "P2": distance + ALPHA * ionosphere + l2.code_error + random.normal(0, 0.3, time.size),
    }
    if ground:
        values |= {"S1": as_logged(l1.snr_db, random), "S2": as_logged(l2.snr_db, random)}
        values["C2"] = values["P2"]  # which tells a reader that S2 is of the civil signal
    return Tracks(time, prn, values)


def visible(position: Position, day: date) -> tuple[Floats, Ints, LookAngles]:
    """The time, satellite and direction of each observation."""
    ephemerides = constellation(day)
    epochs = start_of(day) + np.arange(0.0, DAY_SECONDS, INTERVAL)
    time = np.repeat(epochs, ephemerides.size)
    prn = np.tile(ephemerides["prn"].astype(np.int64), epochs.size)
    orbits = day_orbits(ephemerides, start_of(day))
    tracked = look_angles(orbits, position, time, prn).elevation > _LOWEST_TRACKED
    time, prn = time[tracked], prn[tracked]
    return time, prn, look_angles(orbits, position, time, prn)


def as_logged(snr_db: Floats, random: np.random.Generator) -> Floats:
    """With half a decibel of noise, in quarters of one."""
    return np.rint(4 * (snr_db + random.normal(0, 0.5, snr_db.size))) / 4

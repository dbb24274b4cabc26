"""Tabulated satellite positions as Keplerian elements, in the form of a broadcast ephemeris.

Precise orbits come as positions. Turning them into elements lets one routine serve both kinds.
"""

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import EARTH_GM, EARTH_ROTATION, WEEK_SECONDS
from nmri.core.records import EPHEMERIS, UNKNOWN_HEALTH
from nmri.multipath.kepler import satellite_positions

MIN_EPOCHS = 7  # with fewer, 15 minutes apart, the velocity at either end is off by cm/s
_WINDOW_EPOCHS = 9
_RECORD_STEP = 1800.0  # s
_MAX_GAP = 3600.0  # s; no polynomial is laid across a longer one
# The Earth's flattening, the Moon and the Sun pull a satellite off its ellipse by less.
_MAX_PERTURBATION = 2e-4  # m/s²
_MAX_NOISE = 5.0  # m


def osculating_ephemerides(prn: int, time: Floats, position: Floats) -> Array:
    """Return an array of `EPHEMERIS` for one satellite, with a record every half hour.

    `time` [s] is GPS time, rising, and `position` [m] is Earth-fixed, epoch × xyz. Each record is
    the ellipse that touches the orbit at one of the epochs, with the velocity of a Lagrange
    polynomial through the nine nearest. It is good to about 30 m for a quarter of an hour either
    way, and to some tens of kilometres, or 0.1° as seen from the ground, for a day.

    A stretch of fewer than `MIN_EPOCHS` epochs gives no record. Nor does an epoch whose ellipse
    misses the next position, as it does near a wrong number or a manoeuvre.
    """
    stretches = np.split(np.arange(time.size), np.flatnonzero(np.diff(time) > _MAX_GAP) + 1)
    records = [
        _of_stretch(time[rows], position[rows]) for rows in stretches if rows.size >= MIN_EPOCHS
    ]
    ephemerides = np.concatenate([np.empty(0, EPHEMERIS), *records])
    ephemerides["prn"] = prn
    return ephemerides


def _of_stretch(time: Floats, position: Floats) -> Array:
    _, firsts = np.unique(time // _RECORD_STEP, return_index=True)
    chosen = np.union1d(firsts, [time.size - 1])
    velocity = _inertial_velocities(time, position, chosen)
    with np.errstate(invalid="ignore", divide="ignore"):  # wrong numbers may give no ellipse
        records = keplerian_elements(time[chosen], position[chosen], velocity)
        neighbour = np.where(chosen + 1 < time.size, chosen + 1, chosen - 1)
        predicted = satellite_positions(records, time[neighbour])
    miss = np.linalg.norm(predicted - position[neighbour], axis=-1)
    allowed = _MAX_NOISE + _MAX_PERTURBATION * (time[neighbour] - time[chosen]) ** 2 / 2
    return np.compress(miss < allowed, records)


def _inertial_velocities(time: Floats, position: Floats, chosen: Array) -> Floats:
    """Velocity [m/s] at each chosen epoch, in the inertial frame that is Earth-fixed just then."""
    width = min(_WINDOW_EPOCHS, time.size)
    window = np.clip(chosen - width // 2, 0, time.size - width)[:, None] + np.arange(width)
    elapsed = time[window] - time[chosen, None]
    x, y, z = np.moveaxis(position[window], -1, 0)
    cos, sin = np.cos(EARTH_ROTATION * elapsed), np.sin(EARTH_ROTATION * elapsed)
    inertial = np.stack([x * cos - y * sin, x * sin + y * cos, z], axis=-1)
    span = abs(elapsed).max(axis=1, keepdims=True)
    powers = (elapsed / span)[..., None] ** np.arange(width)
    velocity: Floats = np.linalg.solve(powers, inertial)[:, 1] / span
    return velocity


def keplerian_elements(time: Floats, position: Floats, velocity: Floats) -> Array:
    """Return the two-body ellipse through each state, as an array of `EPHEMERIS` without PRN.

    `time` [s] is GPS time. `position` [m] and the inertial `velocity` [m/s] are state × xyz, along
    the Earth-fixed axes of that instant. The elements follow from the angular momentum and the
    vis-viva law (Montenbruck and Gill 2000, Satellite Orbits, section 2.2.4), and the node is
    counted as in IS-GPS-200, table 20-IV. The orbit must not lie in the equator's plane.
    """
    momentum = np.cross(position, velocity)
    normal = momentum / np.linalg.norm(momentum, axis=-1, keepdims=True)
    radius = np.linalg.norm(position, axis=-1)
    axis = 1 / (2 / radius - (velocity**2).sum(axis=-1) / EARTH_GM)
    # The eccentricity times the cosine and the sine of the eccentric anomaly
    e_cos = 1 - radius / axis
    e_sin = (position * velocity).sum(axis=-1) / np.sqrt(EARTH_GM * axis)
    eccentricity, anomaly = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    true_anomaly = np.arctan2(
        np.sqrt(1 - eccentricity**2) * np.sin(anomaly), np.cos(anomaly) - eccentricity
    )
    x, y, z = position.T
    argument_of_latitude = np.arctan2(z, y * normal[:, 0] - x * normal[:, 1])
    node_longitude = np.arctan2(normal[:, 0], -normal[:, 1])

    records = np.zeros(time.size, EPHEMERIS)
    records["time"], records["health"] = time, UNKNOWN_HEALTH
    records["sqrt_axis"], records["eccentricity"] = np.sqrt(axis), eccentricity
    records["inclination"] = np.arccos(normal[:, 2])
    records["node"] = (node_longitude + EARTH_ROTATION * (time % WEEK_SECONDS)) % (2 * np.pi)
    records["perigee"] = argument_of_latitude - true_anomaly
    records["mean_anomaly"] = anomaly - e_sin
    return records

"""A satellite's position from Keplerian elements in the form that GPS broadcasts."""

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import EARTH_GM, EARTH_ROTATION, WEEK_SECONDS


def satellite_positions(ephemeris: Array, time: Floats) -> Floats:
    """Earth-fixed x, y, z [m], in the last axis, at GPS `time` [s].

    IS-GPS-200, table 20-IV. `ephemeris` is an array of `EPHEMERIS` that broadcasts with `time`.
    """
    age = time - ephemeris["time"]
    axis, eccentricity = ephemeris["sqrt_axis"] ** 2, ephemeris["eccentricity"]
    motion = np.sqrt(EARTH_GM / axis**3) + ephemeris["mean_motion_offset"]
    anomaly = mean_anomaly = ephemeris["mean_anomaly"] + motion * age
    for _ in range(3):  # Newton on Kepler's equation: ample up to an eccentricity of 0.25
        error = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - error / (1 - eccentricity * np.cos(anomaly))
    latitude = ephemeris["perigee"] + np.arctan2(
        np.sqrt(1 - eccentricity**2) * np.sin(anomaly), np.cos(anomaly) - eccentricity
    )
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += ephemeris["cus"] * sin2 + ephemeris["cuc"] * cos2
    radius = axis * (1 - eccentricity * np.cos(anomaly))
    radius += ephemeris["crs"] * sin2 + ephemeris["crc"] * cos2
    inclination = ephemeris["inclination"] + ephemeris["inclination_rate"] * age
    inclination += ephemeris["cis"] * sin2 + ephemeris["cic"] * cos2
    node = ephemeris["node"] + (ephemeris["node_rate"] - EARTH_ROTATION) * age
    node -= EARTH_ROTATION * (ephemeris["time"] % WEEK_SECONDS)
    along, across = radius * np.cos(latitude), radius * np.sin(latitude)
    tilted = across * np.cos(inclination)
    x = along * np.cos(node) - tilted * np.sin(node)
    y = along * np.sin(node) + tilted * np.cos(node)
    return np.stack([x, y, across * np.sin(inclination)], axis=-1)

"""SIMULATED L2C tracks, written down directly so that years of them cost little."""

import numpy as np

from nmri.core.constants import L2_WAVELENGTH, N_TRACKS
from nmri.reflectometry.l2c import HEIGHT_STEP
from nmri.reflectometry.moisture_result import L2cDay, L2Tracking

PER_DEGREE = 0.0148  # m³/m³, of Chew, Small and Larson (2016)
_CENTRE = 0.26


def showers(n_days, seed=0):
    """Moisture that rests at 0.05 m³/m³, and dries within a week or two after each rain."""
    moisture, random = np.full(n_days, 0.05), np.random.default_rng(seed)
    for day in range(15, n_days, 40):
        moisture[day:] += random.uniform(0.1, 0.25) * np.exp(-np.arange(n_days - day) / 4)
    return moisture


class Tracks:
    """Tables of day × track that a test may alter before it asks for the `days`.

    Each track has its own zero of phase, all round the circle, and its own amplitude.
    """

    def __init__(self, moisture, first="2019-01-01", count=32, height=2.0, seed=0):
        self._random = random = np.random.default_rng(seed)
        shape = moisture.size, N_TRACKS
        self.dates = np.datetime64(first) + np.arange(moisture.size)
        self.tracking = np.full(moisture.size, L2Tracking.CIVIL)
        self.is_seen = np.tile(np.arange(N_TRACKS) < count, (moisture.size, 1))
        self.phase = (moisture / PER_DEGREE)[:, None] + random.uniform(0, 360, N_TRACKS)
        self.phase += random.normal(0, 3, shape)
        self.amplitude = random.uniform(8, 14, N_TRACKS) * random.normal(1, 0.03, shape)
        self.height = np.full(shape, height) + random.normal(0, 0.02, N_TRACKS)
        self.azimuth = np.zeros(shape) + np.arange(N_TRACKS) % 4 * 90 + 20

    def days(self):
        # Each arc finds a height of its own, and its phase is the one at that height.
        own = self.height + np.random.default_rng(1).normal(0, 0.015, self.phase.shape)
        error = np.rint(own / HEIGHT_STEP) * HEIGHT_STEP - self.height
        phase = (self.phase - 720 * error * _CENTRE / L2_WAVELENGTH) % 360
        has_l2c = self.tracking >= L2Tracking.CIVIL
        height = np.where(self.is_seen & has_l2c[:, None], self.height + error, np.nan)
        rows = zip(self.tracking, height, self.amplitude, phase, self.azimuth, strict=True)
        centre, rising = np.full(N_TRACKS, _CENTRE), np.ones(N_TRACKS, bool)
        return [L2cDay(L2Tracking(t), h, a, p, centre, z, rising) for t, h, a, p, z in rows]

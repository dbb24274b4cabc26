"""SIMULATED daily values of other satellite systems, at a station whose truth is known."""

import numpy as np

from nmri.vegetation.history import SystemSeries

# Each has its own level [m], amplitude and period [solar days], and 2% of pattern.
_SYSTEMS = {"R": (0.45, 0.7, 7.978), "E": (0.18, 1.4, 9.973), "C": (0.25, 1.0, 6.981)}


def system(letter, nmri, days=slice(None), noise=0.005, seed=0):
    """A system that sees the true `nmri`, and is tracked on `days`."""
    level, amplitude, period = _SYSTEMS[letter]
    random, day = np.random.default_rng([seed, ord(letter)]), np.arange(nmri.size)
    turns = 2 * np.pi * day / period
    pattern = 0.024 * np.sin(turns) + 0.015 * np.sin(2 * turns + 1)
    values = np.full(nmri.size, np.nan)
    values[days] = (level * (1 - amplitude * nmri) * random.normal(1 + pattern, noise))[days]
    return SystemSeries(values, np.where(np.isnan(values), -1, 20_000), np.zeros(nmri.size, int))

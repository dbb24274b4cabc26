"""Refusals of values that the physical models do not hold for."""

import numpy as np
from numpy.typing import ArrayLike

from nmri.core.constants import WAVELENGTHS
from nmri.errors import NmriError


def require_within(name: str, value: ArrayLike, low: float, high: float, unit: str = "") -> None:
    """NaN is refused too. The range and its unit show someone who used percent or kelvin why."""
    values = np.asarray(value, float)
    if (outside := values[~((values >= low) & (values <= high))]).size:
        raise NmriError(f"{name} is {outside[0]:g}, outside {low:g} to {high:g} {unit}".rstrip())


def wavelength_of(signal: str) -> float:
    """[m]"""
    if signal not in WAVELENGTHS:
        raise NmriError(f"there is no signal {signal!r}; there are {', '.join(WAVELENGTHS)}")
    return WAVELENGTHS[signal]

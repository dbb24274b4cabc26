"""MP1rms of a part of the sky."""

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import N_SECTORS, SECTOR_DEGREES

_MIN_OBSERVATIONS = 500  # fewer give a value noisier than any season


def within_azimuths(rms: Array, n_obs: Array, first: int, last: int) -> Array:
    """The count-weighted mean [m] of the sectors from azimuth `first` clockwise to `last` [°].

    Sectors are the last axis. NaN for a day without them, or with too few observations there.
    """
    width = (last - first) % 360 or 360
    chosen = (np.arange(N_SECTORS) * SECTOR_DEGREES - first) % 360 < width
    weight = np.where(np.isnan(rms[..., chosen]), 0, n_obs[..., chosen])
    total = weight.sum(axis=-1)
    summed: Array = np.nansum(rms[..., chosen] * weight, axis=-1)
    return summed / np.where(total >= _MIN_OBSERVATIONS, total, np.nan)

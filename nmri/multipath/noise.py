"""MP1rms of a range of elevations, and the receiver's noise from the highest.

MP1's variance is that of the multipath plus that of the receiver's noise (Pratt 2015, equation
6.23 and section 9.3). A high satellite sees little ground, so its residuals are mostly noise.
"""

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import BAND_DEGREES
from nmri.core.records import Breakdown

# From 55° the result is 2 to 4% lower, but a station at 79° north then has a third of the
# observations, and its result scatters from day to day by 2.4% instead of 0.9%.
NOISE_ELEVATION = 50  # °
# The RMS of 500 independent values is known to 3%. Those of a fast or smoothing receiver are not
# independent, so they also have to span some hours.
_MIN_OBSERVATIONS = 500
_MIN_SATELLITE_SECONDS = 4 * 3600


def pooled(rms: Array, n_obs: Array, low: int, high: int) -> tuple[Array, Array]:
    """Return the RMS [m] and the count of all residuals between two elevations.

    Args:
        rms: The RMS of each band [m]. The bands are the last axis.
        n_obs: The count of each band. A negative one stands for a day without bands.
        low: The lower edge [°], which is a multiple of the bands' width.
        high: The upper edge [°].

    Returns:
        The RMS, which is NaN where there is no observation, and the count.
    """
    bands = slice(low // BAND_DEGREES, high // BAND_DEGREES)
    counts = np.where(np.isnan(rms[..., bands]), 0, n_obs[..., bands])
    total = counts.sum(axis=-1)
    squares = np.nansum(rms[..., bands].astype(float) ** 2 * counts, axis=-1)
    return np.sqrt(squares / np.where(total > 0, total, np.nan)), total


def receiver_noise(bands: Breakdown | None, interval: float) -> float:
    """Return the RMS [m] of the arc rule's residuals at 50° and above.

    It is NaN without `bands`, and if the station sees too little of that part of the sky, as it
    does near a pole. `interval` is the time between two epochs [s].
    """
    if bands is None:
        return np.nan
    rms, count = pooled(*bands, NOISE_ELEVATION, 90)
    is_enough = count >= _MIN_OBSERVATIONS and count * interval >= _MIN_SATELLITE_SECONDS
    return float(rms) if is_enough else np.nan

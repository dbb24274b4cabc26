"""How far the atmosphere lifts a satellite."""

import math

import numpy as np

from nmri.core.arrays import Floats


def refracted(elevation: Floats, altitude: float = 0.0) -> Floats:
    """The apparent elevation [°] for a geometric one, at a station `altitude` [m] above the sea.

    Sæmundsson's (1986) formula, R = 1.02′·cot(e + 10.3/(e + 5.11)) at 1010 hPa and 10 °C, scaled
    by the density of the standard atmosphere. It leaves out water vapour, which adds up to a
    fifth at radio frequencies. An unknown altitude counts as 0.
    """
    cooling = 1 - 0.0065 * min(0.0 if math.isnan(altitude) else altitude, 9000) / 288.15
    density = 1013.25 / 1010 * cooling**5.256 * 283.15 / (288.15 * cooling)
    above = np.maximum(elevation, -1)
    minutes = 1.02 / np.tan(np.radians(above + 10.3 / (above + 5.11)))
    apparent: Floats = elevation + density * minutes / 60
    return apparent

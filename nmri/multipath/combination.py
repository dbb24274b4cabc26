"""Linear combinations of code and carrier phase."""

from nmri.core.arrays import Floats
from nmri.core.constants import L1_FREQUENCY, L1_WAVELENGTH, L2_FREQUENCY, L2_WAVELENGTH

ALPHA = (L1_FREQUENCY / L2_FREQUENCY) ** 2


def ionospheric_delay(phase1: Floats, phase2: Floats) -> Floats:
    """Ionospheric delay on L1 [m], plus a constant, from the L1 and L2 phases [cycles].

    The difference of equations 6 and 7 of Larson and Small (2014), divided by α − 1.
    """
    return (L1_WAVELENGTH * phase1 - L2_WAVELENGTH * phase2) / (ALPHA - 1)


def mp1(code: Floats, phase1: Floats, phase2: Floats) -> Floats:
    """Code multipath on L1 [m], plus a constant, from the code [m] and phases [cycles].

    MP1 = P1 − (1 + 2/(α−1))·λ1·L1 + 2/(α−1)·λ2·L2, equation 8 of Larson and Small (2014).
    Range, clocks, troposphere and ionosphere cancel. The constant changes at a cycle slip.
    """
    return code - L1_WAVELENGTH * phase1 - 2 * ionospheric_delay(phase1, phase2)

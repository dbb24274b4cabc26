"""Linear combinations of code and carrier phase."""

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import L1_FREQUENCY, L1_WAVELENGTH, L2_FREQUENCY, L2_WAVELENGTH
from nmri.core.systems import NUMBERS_PER_SYSTEM

ALPHA = (L1_FREQUENCY / L2_FREQUENCY) ** 2
# For `misfits`: over such a change of range, MP1 may change by 7 m, and a wrong channel gives 14.
_STEP_METRES, _ODD_SHARE, _MAX_STEP_SECONDS = 40_000.0, 1.75e-4, 1800.0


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


@compiled
def combinations(
    prn: Ints, code: Floats, phase1: Floats, phase2: Floats, wavelengths: Floats
) -> tuple[Floats, Floats]:
    """Return what `mp1` and `ionospheric_delay` do, for any two frequencies.

    `wavelengths` [m] has a row for each of the two phases, and a column for each `prn`.
    """
    multipath, ionosphere = np.empty(prn.size), np.empty(prn.size)
    factors = 1 / ((wavelengths[1] / wavelengths[0]) ** 2 - 1)  # 1 / (α − 1)
    for row in range(prn.size):
        first, second = wavelengths[0, prn[row]], wavelengths[1, prn[row]]
        ionosphere[row] = (first * phase1[row] - second * phase2[row]) * factors[prn[row]]
        multipath[row] = code[row] - first * phase1[row] - 2 * ionosphere[row]
    return multipath, ionosphere


@compiled
def misfits(time: Floats, prn: Ints, code: Floats, multipath: Floats) -> Bools:
    """Return, by `prn`, whether MP1 [m] follows the range, as it does with a wrong frequency.

    GLONASS's neighbouring channel leaves 0.035% of the range in MP1, or up to 8 m in 30 s.
    That is too little to end an arc, and would pass for multipath.
    """
    steps, odd_steps = np.zeros(NUMBERS_PER_SYSTEM), np.zeros(NUMBERS_PER_SYSTEM)
    start = np.full(NUMBERS_PER_SYSTEM, -1)
    for row in range(prn.size):
        first = start[prn[row]]
        if first >= 0 and abs(time[row] - time[first]) <= _MAX_STEP_SECONDS:
            change = abs(code[row] - code[first])
            if change < _STEP_METRES:
                continue
            steps[prn[row]] += 1
            if abs(multipath[row] - multipath[first]) > _ODD_SHARE * change:
                odd_steps[prn[row]] += 1
        start[prn[row]] = row
    return 2 * odd_steps > steps

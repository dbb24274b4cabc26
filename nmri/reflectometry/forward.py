"""What a receiver above level ground records of one reflection: SNR, phase and code multipath."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nmri.core.arrays import Floats
from nmri.core.constants import FREQUENCIES
from nmri.errors import NmriError
from nmri.reflectometry.antenna import GEODETIC, Antenna
from nmri.reflectometry.checks import require_within, wavelength_of
from nmri.reflectometry.ground import Ground
from nmri.reflectometry.reflection import air, coherence, reflect, wavenumber


@dataclass(frozen=True, eq=False)
class Multipath:
    snr_db: Floats
    phase_error: Floats  # m by which the carrier's range is too long
    code_error: Floats  # m by which the pseudorange is too long
    amplitude: Floats  # α: the reflected voltage over the direct one
    phase: Floats  # φ: the reflection's lag behind the direct signal, from −π to π [rad]


def forward_model(
    elevation: ArrayLike,
    signal: str,
    antenna_height: ArrayLike,
    ground: Ground,
    antenna: Antenna = GEODETIC,
    *,
    direct_db: float = 52.0,
) -> Multipath:
    """The multipath of `signal`, L1, L2 or L5, from satellites at `elevation` [°].

    Power is Pd·(1 + α² + 2α·cos φ) and the phase error atan2(α·sin φ, 1 + α·cos φ), with α and φ
    as in Wu et al. (2018), appendix A. The code error is α·D·cos φ/(1 + α·cos φ) of Larson and
    Small (2014), equation 4, with D = 2H·sin e; each echo within layers has its own D. It holds
    for delays well below the correlator's spacing.

    Args:
        antenna_height: Above the soil, not the layers [m]. It broadcasts with `elevation`.
        direct_db: The direct signal's SNR [dB-Hz] where the antenna's gain is 0 dB.

    Returns:
        NaN where the elevation is NaN or not above the horizon.
    """
    wavelength, frequency = wavelength_of(signal), FREQUENCIES[signal]
    require_within("the antenna's height", antenna_height, 0, 1000, "m")
    angle, clearance = np.broadcast_arrays(
        np.asarray(elevation, float), np.asarray(antenna_height, float) - ground.thickness
    )
    if (clearance < 0).any():
        raise NmriError(f"the antenna lies within the {ground.thickness:g} m of layers on the soil")
    is_up = angle > 0
    angle = np.where(is_up, angle, 90.0)
    require_within("an elevation", angle, 0, 90, "degrees")
    sine = np.sin(np.radians(angle))

    detour = 2 * clearance * sine
    reflection = reflect(sine, frequency, ground, air(sine))
    weights = antenna.coupling(angle) * np.exp(-1j * wavenumber(frequency) * detour)
    weights *= coherence(sine, frequency, ground.roughness)
    reflected = (weights * reflection.coefficient).sum(axis=0)
    delayed = reflected * detour + (weights * reflection.path_weighted).sum(axis=0)
    results = Multipath(
        snr_db=direct_db + antenna.gain_db(angle) + 20 * np.log10(abs(1 + reflected)),
        phase_error=-np.angle(1 + reflected) * wavelength / (2 * np.pi),
        code_error=delayed.real / (1 + reflected.real),
        amplitude=abs(reflected),
        phase=-np.angle(reflected),
    )
    return Multipath(*(np.where(is_up, values, np.nan) for values in vars(results).values()))

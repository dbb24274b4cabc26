"""What a day, and a station's history, say of the ground. Field names are the store's."""

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import N_SECTORS, N_TRACKS

EXPERIMENTAL = "Experimental: checked on simulations only, never against real measurements."


# The members' numbers are stored: add at the end, and never renumber.
class SoilState(IntEnum):
    UNKNOWN = 0
    THAWED = 1
    FROZEN = 2


class GroundFlag(IntFlag):
    NO_BARE_HEIGHT = 1
    UNLIKE_SNOW = 2
    SNOW = 4
    SNOW_CHANGE = 8
    MOISTURE_CHANGE = 16
    TOO_WARM_TO_FREEZE = 32
    FEW_TRACKS = 64
    UNEXPLAINED_CHANGE = 128
    SWE_NOT_SEPARABLE = 256
    BARE_HEIGHT_IN_DOUBT = 512
    OLD_REFERENCE = 1024


@dataclass(frozen=True, eq=False)
class GroundDay:
    reflector_height: float = math.nan  # m
    reflector_height_scatter: float = math.nan  # m, of its arcs
    n_arcs: int = 0
    snr_amplitude_l1: float = math.nan  # V/V
    snr_amplitude_l2: float = math.nan
    snr_amplitude_l5: float = math.nan
    adsnr_10: float = math.nan  # V/V
    adsnr_15: float = math.nan
    adsnr_20: float = math.nan
    reflector_height_sector: Floats = field(default_factory=lambda: np.full(N_SECTORS, np.nan))
    track_amplitude: Floats = field(default_factory=lambda: np.full(N_TRACKS, np.nan))  # V/V
    track_phase: Floats = field(default_factory=lambda: np.full(N_TRACKS, np.nan))  # rad
    gps_swe: float = math.nan  # mm
    gps_swe_uncertainty: float = math.nan
    gps_snow_density: float = math.nan  # g/cm³
    swe_separable: int = -1  # 1 or 0 if there was a fit


@dataclass(frozen=True, eq=False)
class GroundSeries:
    """Daily, but for the last."""

    snow_free_height: Floats  # m
    gps_snow_depth: Floats  # m
    gps_snow_depth_uncertainty: Floats
    soil_state: Ints
    soil_state_confidence: Floats
    adsnr_soil_correlation: Floats
    ground_flags: Ints
    soil_state_agreement: float

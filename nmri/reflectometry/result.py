"""What a day, and a station's history, say of the ground. Field names are the store's."""

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import N_SECTORS, N_TRACKS
from nmri.reflectometry.moisture_result import L2cDay

EXPERIMENTAL = "Experimental: checked on simulations only, never against real measurements."


# The members' numbers are stored: add at the end, and never renumber.
class SoilState(IntEnum):
    """Whether the soil is frozen. These are the values of the variable `soil_state`.

    Attributes:
        UNKNOWN: The soil lay under snow, had too few tracks, or changed in an unexplained way.
        THAWED: The soil is not frozen.
        FROZEN: The soil is frozen.

    Example:
        >>> from nmri.reflectometry import SoilState
        >>> SoilState(2).name
        'FROZEN'
    """

    UNKNOWN = 0
    THAWED = 1
    FROZEN = 2


class GroundFlag(IntFlag):
    """Cautions about a day's snow and soil. These are the bits of the variable `ground_flags`.

    Attributes:
        NO_BARE_HEIGHT: The snow-free height is unknown, so there is no snow depth.
        UNLIKE_SNOW: The surface did not rise as snow does, so there is no snow depth.
        SNOW: Snow hides the soil, so its state is unknown.
        SNOW_CHANGE: The snow depth changed by more than 5 cm since the day before.
        MOISTURE_CHANGE: There was rain or melt within three days. Drying looks like freezing.
        TOO_WARM_TO_FREEZE: The soil is called thawed because the air stayed above 2 °C.
        FEW_TRACKS: There were too few tracks to judge the soil.
        UNEXPLAINED_CHANGE: The signals changed, but not as they do when soil freezes.
        SWE_NOT_SEPARABLE: Depth and density could not be told apart, so do not use the SWE.
        BARE_HEIGHT_IN_DOUBT: The surface lay well below the snow-free one in that year, so the
            depths may be too small.
        OLD_REFERENCE: The soil has been called frozen for more than 21 days, with no temperature to
            confirm it.
        WILD_HEIGHT: The height jumped away and back as snow cannot, so there is no snow depth.

    Example:
        >>> from nmri.reflectometry import GroundFlag
        >>> [flag.name for flag in GroundFlag(12)]
        ['SNOW', 'SNOW_CHANGE']
    """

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
    WILD_HEIGHT = 2048


class HeightSystems(IntFlag):
    """The bits of the variable `height_systems`."""

    GPS = 1
    GLONASS = 2
    GALILEO = 4
    BEIDOU = 8


@dataclass(frozen=True, eq=False)
class GroundDay:
    """What one day's arcs say about the ground, as `ground_day` returns it.

    Attributes:
        reflector_height: The height from `daily_height` [m].
        reflector_height_scatter: The standard deviation of its arcs [m].
        n_arcs: The number of those arcs.
        snr_amplitude_l1: The amplitude from `daily_amplitude` on L1 [V/V].
        snr_amplitude_l2: The same on L2 [V/V].
        snr_amplitude_l5: The same on L5 [V/V].
        adsnr_10: The value from `adsnr` at an elevation of 10° [V/V].
        adsnr_15: The same at 15° [V/V].
        adsnr_20: The same at 20° [V/V].
        reflector_height_sector: The height in each 30° sector, clockwise from north [m].
        track_amplitude: Each track's amplitude on L1, in the lower half of its arc [V/V].
        track_phase: Each track's phase on L1, in the middle of its arc [rad].
        gps_swe: The fitted snow water equivalent [mm]. Only a run on a store fills it in.
        gps_swe_uncertainty: The standard uncertainty of `gps_swe` [mm].
        gps_snow_density: The fitted density of the snow [g/cm³].
        swe_separable: 1 if that fit told depth from density, 0 if not, and −1 without a fit.
        height_systems: The sum over the systems that have an accepted arc, of 1 for GPS, 2 for
            GLONASS, 4 for Galileo and 8 for BeiDou.
        reflector_height_gps: The day's height from GPS's arcs alone [m].
        reflector_height_sector_gps: The same in each sector, on days with other systems too [m].
        l2c: The arcs for soil moisture, as from `l2c_day`. Only a run on a store fills them in.
    """

    reflector_height: float = math.nan
    reflector_height_scatter: float = math.nan
    n_arcs: int = 0
    snr_amplitude_l1: float = math.nan
    snr_amplitude_l2: float = math.nan
    snr_amplitude_l5: float = math.nan
    adsnr_10: float = math.nan
    adsnr_15: float = math.nan
    adsnr_20: float = math.nan
    reflector_height_sector: Floats = field(default_factory=lambda: np.full(N_SECTORS, np.nan))
    track_amplitude: Floats = field(default_factory=lambda: np.full(N_TRACKS, np.nan))
    track_phase: Floats = field(default_factory=lambda: np.full(N_TRACKS, np.nan))
    gps_swe: float = math.nan
    gps_swe_uncertainty: float = math.nan
    gps_snow_density: float = math.nan
    swe_separable: int = -1
    height_systems: int = 0
    reflector_height_gps: float = math.nan
    reflector_height_sector_gps: Floats = field(default_factory=lambda: np.full(N_SECTORS, np.nan))
    l2c: L2cDay = field(default_factory=L2cDay)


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

"""What a day's L2C arcs, and a station's history, say of the soil's moisture."""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np

from nmri.core.arrays import Array, Bools, Floats, Ints
from nmri.core.constants import N_TRACKS

NO_PROBES = "Checked against gnssrefl and on simulations only, never against probes in the soil."


# The members' numbers are stored: add at the end, and never renumber.
class L2Tracking(IntEnum):
    """Whether a day has the civil signal L2C. These are the values of the variable `l2_tracking`.

    Attributes:
        NOT_MEASURED: The day's arcs were not searched for L2C.
        NO_L2C: The day has no strength of L2, or only one that was tracked semi-codeless.
        CIVIL: The file shows that its strength of L2 is that of L2C.
        ASSUMED_CIVIL: The file does not say, and nothing in it speaks against L2C.
    """

    NOT_MEASURED = 0
    NO_L2C = 1
    CIVIL = 2
    ASSUMED_CIVIL = 3


class MoistureFlag(IntFlag):
    """Why a day has no soil moisture, and cautions about one that has.

    These are the bits of the variable `moisture_flags`. The first four are cautions. Each of the
    others leaves the day without a value.

    Attributes:
        PROVISIONAL: The segment is too short to have surely seen dry soil and bare ground. Its
            changes hold, but its level may be too low.
        NO_WEATHER: No temperature is known, so only the signals could tell of snow and frost.
        L2C_ASSUMED: The file does not say whether its L2 is the civil signal.
        UNDER_PLANTS: Plants had weakened the reflection by a tenth or more. The value then rests on
            their correction, which may not suit them.
        NO_DATA: The day has no signal strengths.
        NOT_MEASURED: The day was stored before nmri measured L2C. A backfill with `--ground` and
            `--remeasure` adds it.
        NO_L2C: The receiver did not record the strength of L2C.
        FEW_TRACKS: Fewer than ten tracks could be used.
        SNOW: Snow lay on the ground.
        FROZEN: The soil was frozen, or may have been.
        SURFACE_MOVED: The reflecting surface had moved from the bare one, as with snow or a crop.
        DENSE_VEGETATION: Plants had weakened the reflection to less than 0.65 of its best.
        ODD_AMPLITUDE: The amplitude was far from that of the days around it, as at a harvest, or
            when the receiver briefly tracks L2 in another way.
        NOT_FLAT: The ground's tracks differ too much in height.
        ANTENNA_HEIGHT: The antenna is not about 1 m to 3 m above the ground.
        SHORT_SEGMENT: The segment has fewer than ten usable days, too few to be levelled.
        OUT_OF_RANGE: The value would be one that no soil has.
        EXCLUDED: The operator's edits exclude the day.

    Example:
        >>> from nmri.reflectometry import MoistureFlag
        >>> [flag.name for flag in MoistureFlag(768)]
        ['SNOW', 'FROZEN']
    """

    PROVISIONAL = 1
    NO_WEATHER = 2
    L2C_ASSUMED = 4
    UNDER_PLANTS = 8
    NO_DATA = 16
    NOT_MEASURED = 32
    NO_L2C = 64
    FEW_TRACKS = 128
    SNOW = 256
    FROZEN = 512
    SURFACE_MOVED = 1024
    DENSE_VEGETATION = 2048
    ODD_AMPLITUDE = 4096
    NOT_FLAT = 8192
    ANTENNA_HEIGHT = 16384
    SHORT_SEGMENT = 32768
    OUT_OF_RANGE = 65536
    EXCLUDED = 131072


CAUTIONS = (
    MoistureFlag.PROVISIONAL
    | MoistureFlag.NO_WEATHER
    | MoistureFlag.L2C_ASSUMED
    | MoistureFlag.UNDER_PLANTS
)


def _no_tracks() -> Floats:
    return np.full(N_TRACKS, np.nan)


@dataclass(frozen=True, eq=False)
class L2cDay:
    """One day's L2C arcs, as `l2c_day` returns them.

    Each array has 128 places, which are NaN without an arc. An arc's place is 4 × (PRN − 1) plus
    the quadrant of its azimuth.

    Attributes:
        tracking: Whether the day has L2C, as an `L2Tracking`.
        height: The arc's own reflector height, to the nearest 5 mm [m].
        amplitude: Its amplitude at that height, as from `phase_at_height` [V/V].
        phase: Its phase at that height [°].
        centre: The sine of the elevation at which its oscillation is centred. At a height that is
            greater by h, the phase is less by 4π·h·centre/λ.
        azimuth: The azimuth at its lowest point [°].
        rising: Whether the satellite rises, rather than sets.
    """

    tracking: L2Tracking = L2Tracking.NOT_MEASURED
    height: Floats = field(default_factory=_no_tracks)
    amplitude: Floats = field(default_factory=_no_tracks)
    phase: Floats = field(default_factory=_no_tracks)
    centre: Floats = field(default_factory=_no_tracks)
    azimuth: Floats = field(default_factory=_no_tracks)
    rising: Bools = field(default_factory=lambda: np.zeros(N_TRACKS, bool))


@dataclass(frozen=True, eq=False)
class SoilMoisture:
    """Daily soil moisture, as `soil_moisture` returns it. Each array has a value for each date.

    Attributes:
        moisture: The water in the top few centimetres of the soil [m³/m³], or NaN.
        uncertainty: Its standard uncertainty [m³/m³].
        flags: The day's `MoistureFlag` bits, which give the reason wherever there is no value.
        segment: The number of the period, from 1, within which the day was levelled.
        phase: The tracks' mean phase, above that of the driest days [°].
        amplitude: The tracks' mean amplitude, as a share of that of the barest days.
        tracks: The number of tracks in those means, or −1 if it is not known.
    """

    moisture: Floats
    uncertainty: Floats
    flags: Ints
    segment: Ints
    phase: Floats
    amplitude: Floats
    tracks: Ints


def as_variables(found: SoilMoisture) -> dict[str, Array]:
    """Return a series by the names of the dataset `ground`."""
    return {
        "soil_moisture": found.moisture,
        "soil_moisture_uncertainty": found.uncertainty,
        "moisture_flags": found.flags,
        "moisture_segment": found.segment,
        "l2c_phase": found.phase,
        "l2c_amplitude": found.amplitude,
        "n_l2c_tracks": found.tracks,
    }

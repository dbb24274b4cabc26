"""What the index of one station consists of. Field names are those of the store's variables."""

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple, Self

import numpy as np

from nmri.core.arrays import Array, Floats, Ints
from nmri.vegetation.changes import Cause, Witness

NO_DATE = np.datetime64("NaT", "D")


# The members' numbers are stored: add at the end, and never renumber.
class Flag(IntFlag):
    NO_DATA = 1
    REJECTED = 2
    NO_INDEX = 4
    SNOW_MONTH = 8
    SNOWFALL = 16
    RAIN = 32
    OUTLIER = 64
    RAIN_UNSCREENED = 128
    SNOW_UNSCREENED = 256
    SNOW = 512
    MELT = 1024
    SPIKE = 2048
    EXCLUDED = 4096
    TINY_SEGMENT = 8192
    NO_SNOW_COVER = 16384
    PROVISIONAL = 32768
    VEGETATED = 65536
    UNCONFIRMED_STEP = 131072


ADVISORY = (
    Flag.RAIN_UNSCREENED
    | Flag.SNOW_UNSCREENED
    | Flag.NO_SNOW_COVER
    | Flag.PROVISIONAL
    | Flag.VEGETATED
)
DROPPING = ~ADVISORY


class SnowEvidence(IntFlag):
    """What a day was screened for snow with."""

    COVER = 1
    NEARBY_COVER = 2
    DEPTH = 4
    SNOW_WATER = 8
    WEATHER = 16
    NDVI = 32
    MONTHS = 64
    REFLECTOR_HEIGHT = 128
    SNOW_MAP = 256
    MODEL = 512


class Verdict(IntEnum):
    NO_INDEX = 0
    UNJUDGED = 1
    SUSPECT = 2
    CAUTION = 3
    GOOD = 4


class Reference(IntEnum):
    """How a segment's `max` was found. `USUAL_SEASON` and `PART_OF_A_YEAR` are provisional."""

    NONE = 0
    LARGEST_5_PERCENT = 1
    LARGEST_25_PERCENT = 2
    USUAL_SEASON = 3
    PART_OF_A_YEAR = 4
    BENDING = 5


@dataclass(frozen=True)
class Days:
    flags: Ints
    segment: Ints  # from 1; 0 outside every segment
    snow_evidence: Ints
    mp1rms_used: Floats
    nmri: Floats
    nmri_uncertainty: Floats
    inmri: Floats
    tnmri: Floats
    nmri_noise_aware: Floats
    mp1rms_bare: Floats
    day_verdict: Ints

    @classmethod
    def blank(cls, flags: Ints) -> Self:
        series: dict[str, Any] = {
            f.name: np.zeros(flags.size, np.int64)
            if f.type is Ints
            else np.full(flags.size, np.nan)
            for f in fields(cls)
        }
        series["flags"] = flags.copy()
        return cls(**series)

    def during(self, days: slice) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[days] for f in fields(self)})


@dataclass(frozen=True)
class Segment:
    start: np.datetime64
    end: np.datetime64  # its last day
    cause: Cause = Cause(0)  # noqa: RUF009
    witness: Witness = Witness(0)  # noqa: RUF009
    note: str = ""
    step: float = np.nan  # m
    trend: float = 0.0  # m/year
    trend_origin: np.datetime64 = NO_DATE
    baseline: bool = False
    provisional: bool = False
    reference: Reference = Reference.LARGEST_5_PERCENT
    mp1rms_max: float = np.nan  # m
    mp1rms_max_uncertainty: float = np.nan  # m
    n_days: int = 0  # with an index
    temperature_slope: float = np.nan  # m/°C
    temperature_origin: float = np.nan  # °C
    tnmri_trend: float = np.nan  # m/year
    tnmri_max: float = np.nan  # m
    segment_verdict: Verdict = Verdict.NO_INDEX
    segment_verdict_reason: str = ""
    noise_used: float = np.nan  # m, in `nmri_noise_aware`
    n_noise_days: int = 0  # on which that was measured

    def with_note(self, note: str) -> Self:
        return replace(self, note=f"{self.note}; {note}" if self.note else note)


@dataclass(frozen=True)
class Season:
    year: int
    season_start: np.datetime64
    season_peak: np.datetime64
    season_end: np.datetime64
    season_length: float  # days
    season_amplitude: float
    season_provisional: bool
    start_anomaly: float  # days, like the next three
    peak_anomaly: float
    end_anomaly: float
    length_anomaly: float
    amplitude_anomaly: float


@dataclass(frozen=True)
class Summary:
    verdict: Verdict
    verdict_reason: str
    snow_months: str = ""
    ndvi_correlation: float = np.nan
    ndvi_best_lag: float = np.nan  # days by which NMRI follows NDVI
    ndvi_best_correlation: float = np.nan
    temperature_correlation: float = np.nan


class MultiGnss(NamedTuple):
    """The index from several systems. It is apart from `Days`, since most stations have none."""

    nmri_multi_gnss: Floats
    multi_gnss_systems: Ints  # as `SystemBits`


@dataclass(frozen=True)
class Index:
    days: Days
    summary: Summary
    segments: list[Segment] = field(default_factory=list)
    seasons: list[Season] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    multi_gnss: MultiGnss | None = None


def flagged(where: Array, flag: IntFlag) -> Ints:
    """The flag's number on the days `where` it applies, and 0 on the others."""
    flags: Ints = np.multiply(where.astype(bool, copy=False), int(flag), dtype=np.int64)
    return flags


def flag_names(flags: IntFlag) -> list[str]:
    return [str(flag.name).lower() for flag in flags]

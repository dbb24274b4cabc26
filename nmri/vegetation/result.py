"""What the index of one station consists of. Field names are those of the store's variables."""

from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np

from nmri.arrays import Array, Floats, Ints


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


ADVISORY = Flag.RAIN_UNSCREENED | Flag.SNOW_UNSCREENED
DROPPING = ~ADVISORY


class Verdict(IntEnum):
    NO_INDEX = 0
    UNJUDGED = 1


@dataclass(frozen=True)
class Days:
    flags: Ints
    nmri: Floats
    segment: Ints  # from 1; 0 outside every segment


@dataclass(frozen=True)
class Segment:
    start: np.datetime64
    end: np.datetime64  # its last day
    mp1rms_max: float  # m
    n_days: int  # with an index


@dataclass(frozen=True)
class Summary:
    verdict: Verdict
    verdict_reason: str
    snow_months: str = ""


@dataclass(frozen=True)
class Index:
    days: Days
    summary: Summary
    segments: list[Segment] = field(default_factory=list)


def flagged(where: Array, flag: Flag) -> Ints:
    return np.where(where, int(flag), 0)


def flag_names(flags: int) -> list[str]:
    return [str(flag.name).lower() for flag in Flag(flags)]

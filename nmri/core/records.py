"""Plain records that pass between the readers, the science and the store."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum, unique
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Floats, Ints
from nmri.core.geodesy import Position, ground_distance
from nmri.core.systems import satellite_name
from nmri.reflectometry.result import GroundDay
from nmri.sources.registry import REGISTRY

# A GPS broadcast ephemeris (IS-GPS-200, table 20-III), in metres, radians and seconds.
# `time` is the time of ephemeris in seconds since 1980-01-06.
EPHEMERIS = np.dtype(
    [
        (name, np.float64)
        for name in (
            *("prn", "time", "health", "sqrt_axis", "eccentricity", "perigee"),
            *("mean_anomaly", "mean_motion_offset", "node", "node_rate"),
            *("inclination", "inclination_rate", "cuc", "cus", "crc", "crs", "cic", "cis"),
        )
    ]
)
UNKNOWN_HEALTH = -1  # the `health` of a record made from precise orbits, which do not tell it


# The members' numbers are stored: add at the end, and never renumber.
class Status(IntEnum):
    NOT_TRIED = 0
    DONE = 1
    ABSENT = 2
    FAILED = 3
    REJECTED = 4


class Reason(IntEnum):
    NONE = 0
    TOO_SHORT = 1
    NO_ORBITS = 2
    NO_POSITION = 3
    NO_GPS = 4
    NO_DUAL_FREQUENCY = 5
    BAD_FILE = 6
    READ_ERROR = 7
    OTHER_SITE = 8
    NO_FILE = 9
    KILLS_WORKER = 10
    INCOMPLETE_ORBITS = 11
    MIXED_SYSTEMS = 12


FOR_WANT_OF_ORBITS = (Reason.NO_ORBITS, Reason.INCOMPLETE_ORBITS)


class Origin(IntEnum):
    """What a day's value was read from. A higher one tells more, and replaces a lower one."""

    NONE = 0
    TABLE = 1
    TEQC_REPORT = 2
    RINEX = 3


@unique
class Provider(IntEnum):
    """Whose data a value is. The members from 5 on are declared in `nmri.sources.registry`."""

    NONE = 0
    USER_TABLE = 1
    PBO_H2O = 2
    SIMULATION = 3
    USER_FILES = 4

    _ignore_ = "_declared"
    for _declared in REGISTRY.attributions.values():
        vars()[_declared.flag] = _declared.number
    RINEX_WEATHER: "Provider"  # one of those; a folder's weather files count as this too


# The nine-character name of RINEX 3: the code, the monument's and receiver's digits, the country.
LONG_CODE = r"\w{4}\d\d[A-Za-z]{3}"
STATION_CODE = rf"(?:{LONG_CODE}|\w{{4}})"
NO_STATION_CODE = "is no four-character station code or nine-character name"
_NO_COUNTRY = ("XXX", "UNK")  # what converters write if they are not told


def is_station_code(text: str) -> bool:
    """Whether this is a code such as P041, or a nine-character name such as P04100USA."""
    return bool(re.fullmatch(STATION_CODE, text, re.ASCII))


def long_code_in(text: str, code: str) -> str:
    """Return the nine-character name of `code` that a marker name begins with; else nothing."""
    match = re.match(rf"({LONG_CODE})(?![A-Za-z\d])", text.strip(), re.ASCII)
    return match[1].upper() if match and match[1][:4].upper() == code[:4] else ""


def long_codes_differ(one: str, other: str) -> bool:
    """Whether two nine-character names are of two sites. An unknown name or country fits any."""
    if not (one and other):
        return False
    length = 6 if one.endswith(_NO_COUNTRY) or other.endswith(_NO_COUNTRY) else 9
    return one[:length] != other[:length]


def is_full_name(long_code: str) -> bool:
    """Whether a nine-character name is known, and has a real country."""
    return bool(long_code) and not long_code.endswith(_NO_COUNTRY)


def surest_long_code(known: str, other: str) -> str:
    """Of two names of one site, return the first, unless the second tells more."""
    return known if is_full_name(known) else other or known


@dataclass(frozen=True)
class Station:
    """A site. Its `code` has four characters, or is its nine-character name.

    A reader or a list gives whichever it has. In a store the code is the station's label, which
    `nmri.core.labels` chooses.
    """

    code: str
    name: str = ""
    position: Position | None = None
    simulated: bool = False
    attributes: tuple[tuple[str, str], ...] = ()  # the further columns of a station list
    long_code: str = ""  # the nine-character name, if it is known

    def __post_init__(self) -> None:
        if len(self.code) == 9 and not self.long_code:
            object.__setattr__(self, "long_code", self.code)

    @property
    def source_code(self) -> str:
        """What a data center is asked for: the nine-character name if it is known in full."""
        return self.long_code if is_full_name(self.long_code) else self.code[:4]

    def leaves_open(self, long_code: str) -> bool:
        """Whether too little of this station's name is known to say that it has this one."""
        return long_code not in ("", self.long_code) and not is_full_name(self.long_code)

    def distance_to(self, other: "Station") -> float:
        """Metres between the two; 0 if either's place is unknown."""
        if self.position is None or other.position is None:
            return 0.0
        return ground_distance(self.position, other.position)


# Headers of one station differ by up to some hundred metres; other sites are farther off.
SAME_SITE_METRES = 2000.0
_SAME_ANTENNA_METRES = 100.0


def site_name(marker: str) -> str:
    """One spelling of a marker name. A nine-character name such as ESBC00DNK is its code."""
    name = re.sub(r"[\W_]", "", marker.upper())
    return name[:4] if re.fullmatch(r"\w{4}\d\d[A-Z]{3}", name) else name


def markers_differ(one: str, other: str) -> bool:
    """Whether two marker names are more than two spellings of one.

    A bare code goes with a longer name that begins with it, as UCCL does with "UCCL 13101M004",
    unless the rest could be a site's number.
    """
    short, long = sorted(map(site_name, (one, other)), key=len)
    is_bare_code = len(short) == 4 and long.startswith(short) and len(long) > 6
    return bool(short) and short != long and not is_bare_code


def are_numbered_alike(one: str, other: str) -> bool:
    """Whether two marker names differ only in their last number or letter, as PLOT1 and PLOT2."""
    stems = {re.sub(r"(\d+|.)$", "", site_name(marker)) for marker in (one, other)}
    return markers_differ(one, other) and len(stems) == 1


def are_two_sites(one: Station, other: Station) -> bool:
    """Whether the positions of two files with one code show different antennas.

    Under different markers a much smaller distance does so.
    """
    is_one_name = not markers_differ(one.name, other.name)
    return one.distance_to(other) > (SAME_SITE_METRES if is_one_name else _SAME_ANTENNA_METRES)


@dataclass(frozen=True)
class Equipment:
    receiver: str = ""
    receiver_serial: str = ""
    firmware: str = ""
    antenna: str = ""  # with its radome
    antenna_serial: str = ""


class Breakdown(NamedTuple):
    """RMS [m] and count of observations for each satellite, sector or band of elevation."""

    rms: Floats
    n_obs: Ints


@dataclass(frozen=True)
class Multipath:
    """A day's multipath by one rule."""

    rms: float = np.nan  # m
    n_obs: int | None = None
    satellites: Breakdown | None = None
    sectors: Breakdown | None = None
    bands: Breakdown | None = None  # by the arc rule only; each is pooled, and ignores the mask


@dataclass(frozen=True)
class SystemMultipath:
    """A day's multipath of one system's first code, by the arc rule."""

    system: str  # its letter
    rms: float = np.nan  # m
    n_obs: int | None = None
    noise: float = np.nan  # m
    signals: str = ""
    awaited: frozenset[int] = frozenset()  # the satellites whose orbits a missing value lacks


@dataclass(frozen=True)
class Measurement:
    """What became of one station-day."""

    station: Station
    day: date
    status: Status
    reason: Reason = Reason.NONE
    detail: str = ""  # the reason in words
    origin: Origin = Origin.NONE
    method: str = ""
    teqc: Multipath = field(default_factory=Multipath)
    arc: Multipath = field(default_factory=Multipath)
    receiver_noise: float = np.nan  # m, of GPS
    other_systems: tuple[SystemMultipath, ...] = ()  # each that was asked for, besides GPS
    mask_deg: float | None = None
    hours: float = np.nan
    interval: float = np.nan  # s
    signals: str = ""
    constellations: str = ""
    equipment: Equipment = field(default_factory=Equipment)
    warnings: tuple[str, ...] = ()
    awaited_satellites: frozenset[int] = frozenset()  # the PRNs whose orbits a rejected day lacks
    used_known_position: bool = False  # whether another position of the station could change it
    ground: GroundDay | None = None
    ground_inputs: int = 0  # a digest of that stage's settings, if it ran

    def of_system(self, system: str) -> SystemMultipath:
        """Return the arc rule's result for GPS or for another system, by its letter."""
        if system == "G":
            arc = self.arc
            return SystemMultipath("G", arc.rms, arc.n_obs, self.receiver_noise, self.signals)
        found = (own for own in self.other_systems if own.system == system)
        return next(found, SystemMultipath(system))


def as_bits(satellites: Iterable[int]) -> int:
    """A set of PRNs as the store keeps it, with the lowest bit for PRN 1."""
    return sum({1 << (prn - 1) for prn in satellites})


def from_bits(bits: int) -> frozenset[int]:
    return frozenset(n + 1 for n in range(int(bits).bit_length()) if int(bits) >> n & 1)


def satellite_names(satellites: Iterable[int]) -> str:
    return ", ".join(map(satellite_name, sorted(satellites)))


# The low bits of a digest of a day's inputs stand for its files, the others for its settings.
FILE_BITS = 40


def have_same_files(inputs: Array, other: Array) -> Array:
    same: Array = (inputs ^ other) % (1 << FILE_BITS) == 0
    return same

"""teqc's quality reports (`.YYS`), long or short."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from nmri.core.constants import N_SATELLITES
from nmri.core.geodesy import Position, from_cartesian
from nmri.core.gpstime import full_year
from nmri.core.limits import MAX_TEXT_BYTES
from nmri.core.records import Breakdown, Equipment
from nmri.errors import InputError
from nmri.formats.compression import require_size
from nmri.formats.identify import decode_line
from nmri.formats.rinex_header import SIMULATED_COMMENT

# The systems with signals in teqc's bands 1 and 2. Galileo, SBAS and IRNSS give no MP12.
_SYSTEM_LETTERS = {
    "NAVSTAR GPS": "G",
    "GLONASS": "R",
    "Beidou": "C",
    "Compass": "C",
    "QZSS": "J",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MAX_COUNT = 10**9  # the store keeps counts in 32 bits
_NUMBER = r"-?\d+\.?\d*"


@dataclass(frozen=True)
class Report:
    marker: str
    day: date
    version: str
    mp1rms: float  # m, over all of `constellations`; NaN if teqc could form none
    n_obs: int | None
    mask_deg: float | None  # None if teqc ran without orbits
    interval: float  # s
    hours: float
    constellations: str  # RINEX system letters
    equipment: Equipment
    position: Position | None
    satellites: Breakdown | None  # GPS, in a long report
    without_orbit: frozenset[int]  # the GPS satellites that were observed, and had no ephemeris
    is_whole: bool
    simulated: bool


def read_report(data: bytes, file: str) -> Report:
    require_size(len(data), file, MAX_TEXT_BYTES)
    text = "\n".join(line[:200] for line in decode_line(data).replace("\r", "").split("\n"))

    def value(label: str, pattern: str = r".*") -> str | None:
        """What follows the first line with this label."""
        match = re.search(rf"^ *(?:{label}) *: *({pattern})", text, re.MULTILINE)
        return match[1].strip() if match else None

    def required(label: str, pattern: str) -> str:
        found = value(label, pattern)
        if found is None:
            name = re.sub(r" \+|\\", " ", label)
            raise InputError(file, f"the teqc report has no readable line '{name}'")
        return found

    day = _day(required("Time of start of window", r".+"), file)
    interval = float(required("Observation interval", _NUMBER))
    hours = int(required("Epochs w/ observations", r"\d+")) * interval / 3600
    if not 0 <= hours <= 25:
        raise InputError(file, f"the teqc report covers {hours:.0f} hours, not one day")
    rms = value(r"Moving average MP12?", _NUMBER + r"(?= m)")
    if rms is None and value("Moving average MP12?") is not None:
        raise InputError(file, "the value of the line 'Moving average MP12' is unreadable")
    if rms is None and not re.search(r"^SUM ", text, re.MULTILINE):
        raise InputError(file, "the teqc report stops before its line 'Moving average MP12'")
    # The mask under "Processing parameters" is only a wish: without orbits it is not applied.
    mask = re.search(rf"^Complete obs > *({_NUMBER}) deg", text, re.MULTILINE)
    # Only the long report's count includes satellites without ephemeris, as its MP1rms does.
    count = value("Obs complete", r"\d+") or value(r"Complete obs[^:\n]*", r"\d+")
    xyz = re.findall(_NUMBER, value(r"antenna WGS 84 \(xyz\)") or "")
    receiver, receiver_serial, firmware = _device(value("Receiver type") or "")
    antenna, antenna_serial, _ = _device(value("Antenna type") or "")
    table = _satellite_table(text)
    if max([int(count or 0), *(seen for seen, _ in table.values())]) > _MAX_COUNT:
        raise InputError(file, "the teqc report has an impossible count of observations")
    return Report(
        marker=_device(value("4-character ID") or "")[0],
        day=day,
        version=" ".join((value("version") or "teqc").split()),
        mp1rms=float(rms) if rms and float(rms) > 0 else np.nan,
        n_obs=int(count) if count else None,
        mask_deg=float(mask[1]) if mask else None,
        interval=interval,
        hours=hours,
        constellations=_constellations(text, table),
        equipment=Equipment(receiver, receiver_serial, firmware, antenna, antenna_serial),
        position=from_cartesian(*map(float, xyz)) if len(xyz) == 3 else None,
        satellites=_gps_breakdown(table) if table else None,
        without_orbit=_listed(text, "w/o NAV") - _listed(text, "w/o OBS"),
        is_whole=text.endswith("\n") and "\nSUM " in text,
        simulated=SIMULATED_COMMENT in text,
    )


def _day(stamp: str, file: str) -> date:
    """teqc writes `2016 Mar 16 00:00:00.000` or `2016 076 00:00:00.000`."""
    try:
        year, *calendar, clock = stamp.split()
        if len(calendar) == 1:
            day = date(full_year(int(year)), 1, 1) + timedelta(days=int(calendar[0]) - 1)
        else:
            month = _MONTHS.index(calendar[0].lower()) + 1
            day = date(full_year(int(year)), month, int(calendar[1]))
    except (ValueError, IndexError, OverflowError):
        raise InputError(file, f"cannot read the report's start time {stamp!r}") from None
    if not 1980 <= day.year < 2080:
        raise InputError(file, f"the report's start time {stamp!r} is impossible")
    return day + timedelta(days=clock >= "23:55")  # a first epoch just before midnight


def _device(line: str) -> tuple[str, str, str]:
    """Type, serial number and firmware of `TRIMBLE NETRS (# = 4706128339) (fw = 1.3-2)`."""
    match = re.fullmatch(r"(.*?) *(?:\(# = (.*?)\))? *(?:\(fw = (.*)\))?", line)
    assert match is not None  # every part is optional
    kind, serial, firmware = (" ".join((part or "").split()) for part in match.groups())
    return kind, serial, firmware


def _satellite_table(text: str) -> dict[tuple[str, int], tuple[int, float]]:
    """Count and RMS by system and PRN, for the satellites that entered the day's value."""
    section = re.search(r"^MP12? RMS summary \(per SV\):(.*?)^mean MP", text, re.DOTALL | re.M)
    row = rf"^([A-Z ])([ \d]\d)[*# ] *(\d+) +(\d+) +{_NUMBER} +({_NUMBER})"
    return {
        (system.strip() or "G", int(prn)): (int(seen) - int(deleted), float(rms))
        for system, prn, seen, deleted, rms in re.findall(row, section[1] if section else "", re.M)
        if int(seen) > int(deleted) and float(rms) > 0
    }


def _listed(text: str, label: str) -> frozenset[int]:
    """The PRNs of a line such as `NAVSTAR GPS SVs w/o NAV :  4  26`, and of its further lines."""
    lines = re.search(rf"^ *(?:NAVSTAR GPS )?SVs {label} *:(.*(?:\n +[\d ]+$)*)", text, re.M)
    numbers = map(int, re.findall(r"\d+", lines[1]) if lines else ())
    return frozenset(prn for prn in numbers if 1 <= prn <= N_SATELLITES)


def _constellations(text: str, table: dict[tuple[str, int], tuple[int, float]]) -> str:
    """The systems in the day's value. A short report tells only which were tracked."""
    found = {system for system, _ in table} or {
        letter for name, letter in _SYSTEM_LETTERS.items() if f"{name} SVs w/o" in text
    }
    return "".join(letter for letter in "GRECJSI" if letter in found) or "G"


def _gps_breakdown(table: dict[tuple[str, int], tuple[int, float]]) -> Breakdown:
    rms, count = np.full(N_SATELLITES, np.nan), np.zeros(N_SATELLITES, np.int64)
    for (system, prn), row in table.items():
        if system == "G" and 1 <= prn <= N_SATELLITES:
            count[prn - 1], rms[prn - 1] = row
    return Breakdown(rms, count)

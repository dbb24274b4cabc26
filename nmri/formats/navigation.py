"""Ephemerides from RINEX 2, 3 and 4 navigation files, and from SP3 files."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import N_SATELLITES, WEEK_SECONDS
from nmri.core.gpstime import day_numbers, full_year, start_of, to_date
from nmri.core.limits import MAX_TEXT_BYTES
from nmri.core.records import EPHEMERIS
from nmri.core.systems import NUMBERS_PER_SYSTEM, SYSTEM_LETTERS
from nmri.errors import InputError
from nmri.formats.compression import require_size
from nmri.formats.ephemeris_fields import (
    AS_PYTHON_READS,
    FIELD_PLACES,
    FIELD_WIDTH,
    FIELDS_PER_LINE,
    numbers_in,
)
from nmri.formats.identify import Kind, excerpt, is_sp3, kind_of, version_line, wrong_kind
from nmri.formats.other_navigation import broadcast_records
from nmri.formats.rinex_header import body_start
from nmri.formats.sp3 import read_sp3
from nmri.multipath.osculating import MIN_EPOCHS

_RECORD_LINES = 7  # the eighth holds nothing that an orbit needs
_SYSTEM_NAMES = {
    "G": "GPS",
    "R": "GLONASS",
    "E": "Galileo",
    "C": "BeiDou",
    "J": "QZSS",
    "I": "NavIC",
    "S": "SBAS",
}
# RINEX 2 has a type of file for each system, and its records do not name theirs.
_SYSTEM_OF_TYPE = {"N": "G", "G": "R", "H": "S", "L": "E"}


def read_navigation(text: bytes, file: str, systems: str = "G") -> Array:
    """The ephemerides of an expanded navigation or SP3 file, as an array of `EPHEMERIS`.

    `systems` has the letters of those to read. Of GPS in RINEX, the legacy (LNAV) messages are
    read, and a last record that is cut off is passed over. SP3 positions become records of
    `UNKNOWN_HEALTH`. The array may be empty; `describe_orbits` then says what the file is.
    """
    if kind_of(text) is not Kind.NAVIGATION:
        raise wrong_kind(text, file, "a RINEX navigation file or SP3 orbits")
    require_size(len(text), file, MAX_TEXT_BYTES)
    if is_sp3(text):
        found = read_sp3(text, file, systems).ephemerides()
    else:
        only = _rinex_2_system(text)
        parts = [_broadcast(text, file, letter) for letter in systems if only in ("", letter)]
        found = np.concatenate([np.empty(0, EPHEMERIS), *parts])
    # Merged files carry the odd record of zeros or noise, which would put a satellite anywhere.
    plausible = (abs(found["sqrt_axis"] - 5153.6) < 100) & (abs(found["eccentricity"]) < 0.1)
    is_gps = plausible & (found["prn"] >= 1) & (found["prn"] <= N_SATELLITES)
    is_other = (found["prn"] > NUMBERS_PER_SYSTEM) & (found["prn"] % NUMBERS_PER_SYSTEM > 0)
    return np.compress(is_gps | is_other, found)


def by_system(ephemerides: Array) -> dict[str, Array]:
    """Return the records of each system that has any, under its letter."""
    index = ephemerides["prn"] // NUMBERS_PER_SYSTEM
    parts = {letter: ephemerides[index == at] for at, letter in enumerate(SYSTEM_LETTERS)}
    return {letter: part for letter, part in parts.items() if part.size}


def describe_orbits(text: bytes, file: str) -> str:
    """Say what a file that `read_navigation` takes is, in words that can follow "it is".

    For example "an SP3 file of GPS orbits for 2020-06-25", "a navigation file of GLONASS orbits",
    or "an SP3 file whose 2 epochs of 2020-06-25 are too few to interpolate".
    """
    kind = "an SP3 file" if is_sp3(text) else "a navigation file"
    if days := days_covered(read_navigation(text, file)):
        return f"{kind} of GPS orbits for {_span(days[0], days[-1])}"
    if is_sp3(text):
        orbits = read_sp3(text, file)
        systems, count = set(orbits.systems), orbits.epochs.size
        if "G" in systems and count < MIN_EPOCHS:
            span = _span(*map(to_date, day_numbers(orbits.epochs[[0, -1]])))
            epochs = f"1 epoch of {span} is" if count == 1 else f"{count} epochs of {span} are"
            return f"{kind} whose {epochs} too few to interpolate"
    elif system := _rinex_2_system(text):
        systems = {system}
    else:
        letters = re.findall(rb"^([A-Z])[ \d]\d \d{4} ", text, re.MULTILINE)
        systems = {letter.decode() for letter in letters}
    if not systems or "G" in systems:
        return f"{kind} without a usable GPS orbit"
    names = [name for letter, name in _SYSTEM_NAMES.items() if letter in systems]
    return f"{kind} of {' and '.join(names) or 'other'} orbits"


def _span(first: date, last: date) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _rinex_2_system(text: bytes) -> str:
    """The letter of the one system that a RINEX 2 file is for; empty for a later version."""
    line = version_line(text)
    if not line.lstrip().startswith("2"):
        return ""
    for letter, name in _SYSTEM_NAMES.items():
        if name.upper() in line:
            return letter
    return _SYSTEM_OF_TYPE.get(line[20], line[20])


def _broadcast(text: bytes, file: str, system: str) -> Array:
    start = body_start(text, file)
    version = text.lstrip()[:1]
    if version not in (b"2", b"3", b"4"):
        raise InputError(file, "only RINEX versions 2, 3 and 4 are read", line=1)
    if system != "G":
        return broadcast_records(text[start:], int(version), system)
    first_line = text.count(b"\n", 0, start) + 1
    body = text[start:].decode("latin-1").split("\n")[:-1]
    lines = [
        (number, line)
        for number, line in enumerate(body, first_line)
        if line.strip() and "COMMENT" not in line[60:]
    ]
    opens_record = re.compile(r"[ \d]\d " if version == b"2" else r"G[ \d]\d ").match
    records = [
        lines[index : index + _RECORD_LINES]
        for index, (_, line) in enumerate(lines[: 1 - _RECORD_LINES])
        if opens_record(line)
        and (version != b"4" or re.match(r"> EPH G.. LNAV", lines[index - 1][1]))
    ]
    return _ephemerides(records, 3 if version == b"2" else 4, file)


def _ephemerides(records: list[list[tuple[int, str]]], indent: int, file: str) -> Array:
    """Each record is its lines with their numbers. Their fields begin after `indent` columns."""
    width = indent + FIELDS_PER_LINE * FIELD_WIDTH
    text = "".join([line[:width].ljust(width) for record in records for _, line in record])
    layout = [("margin", f"S{indent}"), ("fields", f"S{FIELD_WIDTH}", FIELDS_PER_LINE)]
    cells = np.frombuffer(text.encode("latin-1").translate(AS_PYTHON_READS), layout)
    cells = cells.reshape(-1, _RECORD_LINES)

    found, is_bad = np.zeros(len(records), EPHEMERIS), np.char.strip(cells["margin"]) != b""
    for name, (row, place) in FIELD_PLACES.items():
        found[name] = numbers_in(cells["fields"][:, row, place].tolist())
        is_bad[:, row] |= ~(abs(found[name]) < 1e9)
    openings = [_opening(record[0][1][: indent + FIELD_WIDTH]) for record in records]
    found["prn"], clock_time = np.reshape(openings, (-1, 2)).T
    is_bad[:, 0] = np.isnan(clock_time)
    if is_bad.any():
        record, row = np.argwhere(is_bad)[0].tolist()
        number, line = records[record][row]
        raise InputError(file, f"malformed ephemeris: {excerpt(line, 80)}", number)
    # Some writers wrap the week number at 1024, so the week comes from the record's own date.
    found["time"] += np.round((clock_time - found["time"]) / WEEK_SECONDS) * WEEK_SECONDS
    return found


def _opening(text: str) -> tuple[float, float]:
    """The satellite and the GPS time, to the hour, that open a record. NaN if they are wrong."""
    with suppress(ValueError, OverflowError):
        prn, year, month, day, hour = map(int, text.lstrip("G").split()[:5])
        if 1980 <= full_year(year) < 2080 and 0 <= hour <= 24:
            return prn, start_of(date(full_year(year), month, day)) + 3600 * hour
    return np.nan, np.nan


def days_covered(ephemerides: Array) -> list[date]:
    """The days that a file is about, without the few records that spill over midnight.

    A day needs a quarter of the records of the fullest one. So the closing epoch of an SP3 file at
    24:00 makes no day, and each day of which an ultra-rapid file has six hours does.
    """
    days, counts = np.unique(day_numbers(ephemerides["time"]), return_counts=True)
    return [to_date(day) for day in days[counts >= counts.max(initial=0) / 4]]

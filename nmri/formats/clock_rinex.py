"""RINEX clock files, 2.00 to 3.04: the biases of satellites (AS) and of stations (AR).

Records are split at blanks, since 3.04 widens the names and writers disagree on the other columns.
"""

import io
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from nmri.core.arrays import Floats
from nmri.core.gpstime import full_year, start_of
from nmri.errors import InputError
from nmri.formats.compression import expand

# The whole exponent is required: without it, a value that is cut short would still be a number.
_RECORD = re.compile(
    rb"A([SR]) +([A-Z] \d(?= )|\S+) +((?:\d+ +){5}\d+\.?\d*) +[1-6](?: +|(?=-))"
    rb"([-+]?\d*\.\d+)[EeDd]([-+]?\d\d+)"
)
# Other kinds of record, continuation lines with rates, and blank lines.
_NO_BIAS = re.compile(rb"(CR|DR|MS) |[-+.\dEeDd\s\x1a]*$")
_FIRST_LABEL, _LAST_LABEL = b"RINEX VERSION / TYPE", b"END OF HEADER"
_LARGEST_BIAS = 1.0  # s; writers mark an unknown bias with nines

Series = tuple[Floats, Floats]  # rising time [s since 1980-01-06], and bias [s]


@dataclass(frozen=True)
class ClockFile:
    file: str
    satellites: dict[str, Series]
    stations: dict[str, Series]
    time_system: str
    simulated: bool
    warnings: tuple[str, ...]


def read_clock_file(data: bytes, file: str) -> ClockFile:
    """Damaged records are left out with a warning, and become gaps."""
    expanded = expand(data, file)
    lines = enumerate(io.BytesIO(expanded.data), 1)
    _check_first_line(next((line for _, line in lines if line.strip()), b""), file)
    time_system, simulated = _read_header(lines, file)

    found: dict[tuple[bytes, bytes], array[float]] = defaultdict(lambda: array("d"))
    epochs: dict[bytes, float] = {}
    damaged: list[int] = []
    ends_in_record = False
    for number, line in lines:
        if record := _RECORD.match(line):
            kind, name, epoch, digits, exponent = record.groups()
            if epoch not in epochs:
                epochs[epoch] = _seconds(epoch)
            time, bias = epochs[epoch], float(digits + b"e" + exponent)
            if time == time and abs(bias) < _LARGEST_BIAS:
                found[kind, name].extend((time, bias))
            else:
                damaged.append(number)
        elif _FIRST_LABEL in line:  # files joined by `cat`
            simulated |= _read_header(lines, file)[1]
        elif not _NO_BIAS.match(line):
            if line.endswith(b"\n"):
                damaged.append(number)
            else:
                ends_in_record = True

    if not found:
        if damaged:
            raise InputError(file, "none of its clock records can be read", damaged[0])
        raise InputError(file, "it holds no clock biases (AS or AR records)")
    warnings = []
    if expanded.cut_off or ends_in_record:
        warnings.append(f"{file}: it is cut off; the records before the cut are used")
    if damaged:
        warnings.append(
            f"{file}, line {damaged[0]}: left out a record without a possible time and bias"
            + f", and {len(damaged) - 1:,} more" * (len(damaged) > 1)
        )
    satellites, stations, conflicts = _by_clock(found)
    if conflicts:
        warnings.append(f"{file}: {conflicts:,} epochs have two biases of a clock; took the later")
    return ClockFile(file, satellites, stations, time_system, simulated, tuple(warnings))


def _check_first_line(line: bytes, file: str) -> None:
    if not line:
        raise InputError(file, "the file is empty")
    first = re.match(rb"\s*(\d\.?\d*)\s+(\w)", line)
    if first is None or _FIRST_LABEL not in line:
        raise InputError(file, "not a RINEX clock file: it lacks RINEX VERSION / TYPE", 1)
    if first[2].upper() != b"C":
        raise InputError(file, f"not a clock file: its RINEX type is {first[2].decode()}", 1)


def _read_header(lines: Iterator[tuple[int, bytes]], file: str) -> tuple[str, bool]:
    time_system, simulated = "GPS", False
    for _, line in lines:
        label = line.rstrip()
        if label.endswith(b"COMMENT"):
            simulated |= label.startswith(b"SIMULATED")
        elif b"TIME SYSTEM ID" in label:
            time_system = label[:10].decode("latin-1").strip() or time_system
        elif _LAST_LABEL in label:
            return time_system, simulated
    raise InputError(file, "it ends before END OF HEADER")


def _seconds(epoch: bytes) -> float:
    """NaN for an impossible epoch. Some writers end a day with 24:00:00 or 23:59:60."""
    try:
        year, month, day, hour, minute = map(int, epoch.split()[:5])
        midnight = start_of(date(full_year(year), month, day))
    except (ValueError, OverflowError):
        return np.nan
    second = float(epoch.split()[5])
    if hour > 24 or minute > 59 or second >= 61 or not 1980 <= full_year(year) < 2200:
        return np.nan
    return midnight + 3600 * hour + 60 * minute + round(second, 3)


def _by_clock(
    found: dict[tuple[bytes, bytes], "array[float]"],
) -> tuple[dict[str, Series], dict[str, Series], int]:
    spellings: dict[tuple[bytes, str], list[Floats]] = defaultdict(list)
    for (kind, written), values in found.items():
        name = written.decode("latin-1").upper()
        if kind == b"S" and (short := re.fullmatch(r"([A-Z]?) ?([0-9]{1,2})", name)):
            name = f"{short[1] or 'G'}{int(short[2]):02}"
        spellings[kind, name].append(np.frombuffer(values).reshape(-1, 2))
    kinds: dict[bytes, dict[str, Series]] = {b"S": {}, b"R": {}}
    conflicts = 0
    for (kind, name), parts in spellings.items():
        records = np.concatenate(parts)
        time, bias = records[np.argsort(records[:, 0], kind="stable")].T
        is_last = np.append(np.diff(time) > 0, True)
        conflicts += int(np.count_nonzero(np.diff(bias)[~is_last[:-1]]))
        kinds[kind][name] = time[is_last], bias[is_last]
    return kinds[b"S"], kinds[b"R"], conflicts

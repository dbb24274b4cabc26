"""gnssrefl's file of a station's daily phase and amplitude, from which soil moisture follows."""

import re
from typing import NamedTuple

from nmri.core.arrays import Dates, Floats
from nmri.errors import InputError
from nmri.formats.compression import expand
from nmri.formats.identify import Kind, kind_of
from nmri.formats.number_rows import dates_of, read_numbers, require

_MAX_AMPLITUDE = 2.0
_HEADER = re.compile(rb"^[ \t\"%#]*year\b.*\bnorma", re.IGNORECASE | re.MULTILINE)
_HEADER_OF_ARCS = re.compile(rb"^[ \t\"%#]*year\W+doy\W+hour\W+phase", re.IGNORECASE | re.MULTILINE)
_NAME = re.compile(r"(?:(\w{4})_)?phase(?:_[\w+]+)?\.txt", re.ASCII | re.IGNORECASE)


class DailyPhases(NamedTuple):
    file: str
    station: str  # by the file's name; empty if that is not of the usual form
    dates: Dates
    phase: Floats  # °
    scatter: Floats  # °, between the day's tracks
    amplitude: Floats  # as a share of each track's highest
    warnings: list[str]


def read_daily_phases(data: bytes, file: str) -> DailyPhases | None:
    """Return the file's days, or None if neither its header nor its name is that of such a file.

    Its rows begin with the year, the day of the year, the phase, its scatter and the amplitude.
    """
    text, name = expand(data, file).data, _NAME.match(re.split(r"[/\\]", file)[-1])
    if kind_of(text) is not Kind.OTHER:
        return None
    if _HEADER_OF_ARCS.search(text[:4096]):
        cause = "it has the phase of each arc; give gnssrefl's daily phases, or the SNR files"
        raise InputError(file, cause)
    if not (name or _HEADER.search(text[:4096])):
        return None
    table, lines, warnings = read_numbers(data, file, "a file of daily phases", least_columns=5)
    dates, firsts = dates_of(table, lines, file)
    phase, scatter, amplitude = table[:, 2:5].T
    require(abs(phase) > 360, phase, "phase in degrees", lines, file)
    require((scatter < 0) | (scatter > 360), scatter, "scatter of the phase", lines, file)
    is_wrong = (amplitude <= 0) | (amplitude > _MAX_AMPLITUDE)
    require(is_wrong, amplitude, "normalised amplitude, which is near 1", lines, file)
    station = name[1].upper() if name and name[1] else ""
    phase, scatter, amplitude = table[firsts, 2:5].T
    return DailyPhases(file, station, dates, phase, scatter, amplitude, warnings)

"""RINEX meteorological files, versions 2 to 4: a station's own temperature and rain."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.gpstime import full_year
from nmri.core.limits import MAX_TEXT_BYTES
from nmri.errors import InputError
from nmri.formats.compression import require_size
from nmri.formats.identify import Kind, decode_line, kind_of, wrong_kind
from nmri.formats.rinex_header import body_start

_WIDTH, _ON_FIRST_LINE, _ON_LATER_LINES = 7, 8, 10
_EPOCH = re.compile(r" ?(\d{4}|[ \d]\d)" + r" ([ \d]\d)" * 5)


@dataclass(frozen=True)
class Weather:
    marker: str
    times: Array  # datetime64[s], in GPS time, which is seconds from UTC
    temperature: Floats  # °C
    rain: Floats  # mm since the record before
    is_cut_off: bool


def read_weather(text: bytes, file: str) -> Weather:
    """The whole records of an expanded file. Fill values and impossible ones are NaN."""
    if kind_of(text) is not Kind.WEATHER:
        raise wrong_kind(text, file, "a RINEX weather file")
    require_size(len(text), file, MAX_TEXT_BYTES)
    start = body_start(text, file)
    header = [decode_line(line) for line in text[:start].splitlines()]
    types = [
        name for line in header if "TYPES OF OBSERV" in line[60:] for name in line[6:60].split()
    ]
    if not types:
        raise InputError(file, "the header has no line '# / TYPES OF OBSERV'")
    marker = next((line[:60].strip() for line in header if "MARKER NAME" in line[60:]), "")
    *body, rest = text[start:].decode("latin-1").replace("\r", "").split("\n")
    times, cells = [], []
    for number, line in enumerate([*body, rest], len(header) + 1):
        if not line.strip("\x1a ") or "COMMENT" in line[60:]:
            continue
        is_last = number == len(header) + len(body) + 1
        try:
            if epoch := _EPOCH.match(line):
                row = _numbers(line[epoch.end() :], _ON_FIRST_LINE)
                if is_last and len(line) < epoch.end() + _WIDTH * len(types):
                    raise ValueError
                year, month, day, hour, minute, second = map(int, epoch.groups())
                moment = datetime(full_year(year), month, day, 0, minute)  # noqa: DTZ001
                times.append(np.datetime64(moment, "s") + 3600 * hour + second)
                cells.append(row)
            elif is_last or not cells or len(cells[-1]) >= len(types):
                raise ValueError
            else:
                cells[-1] += _numbers(line[4:], _ON_LATER_LINES)
            rest = "" if is_last else rest
        except ValueError:
            if not is_last:
                raise InputError(
                    file, f"malformed record: {line.rstrip()[:60]!r}", number
                ) from None

    def column(name: str, low: float, high: float) -> Floats:
        place = types.index(name) if name in types else 10_000
        values = np.array([row[place] if place < len(row) else np.nan for row in cells])
        return np.where((values >= low) & (values <= high), values, np.nan)

    temperature = column("TD", -90, 65)
    if "PR" in types:  # a dead sensor writes zeros throughout
        temperature[(temperature == 0) & (column("PR", 0, 0) == 0)] = np.nan
    rain = column("RI", 0, 998) / 10  # RINEX counts tenths of a millimetre
    return Weather(
        marker, np.array(times, "datetime64[s]"), temperature, rain, bool(rest.strip("\x1a "))
    )


def _numbers(text: str, count: int) -> list[float]:
    fields = (text[first : first + _WIDTH].strip() for first in range(0, count * _WIDTH, _WIDTH))
    return [float(field or "nan") for field in fields]

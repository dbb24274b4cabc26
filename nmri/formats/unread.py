"""Recognise GNSS data in the forms that are not read, so that they can be named to the user.

A wrong guess here costs one needless warning, and a miss leaves data out in silence.
"""

import re
from collections.abc import Callable

from nmri.formats.compression import bare_name

_HEAD_BYTES = 1 << 15
_CLOCKS, _SNR = "satellite clocks (clock RINEX)", "a gnssrefl SNR file"
_TRIMBLE = "raw Trimble data (T00, T01, T02 or T04)"
_SBF, _UBX = "raw Septentrio data (SBF)", "raw u-blox data (UBX)"
_JPS, _MDB = "raw Javad or Topcon data (JPS)", "raw Leica data (MDB)"
_NOVATEL, _NMEA = "raw NovAtel data", "a receiver's NMEA log"
_BINEX, _RTCM = "raw BINEX data", "an RTCM stream"

# The first that is found in a file's head counts.
_MARKS = {
    _CLOCKS: rb"\A.{20,21}C.{38,44}RINEX VERSION / TYPE",
    "ionosphere maps (IONEX)": rb"IONEX VERSION / TYPE",
    "antenna calibrations (ANTEX)": rb"ANTEX VERSION / SYST",
    "Hatanaka-compressed RINEX with a damaged header": rb"^.{40,70}CRINEX (VERS|PROG)",
    "RINEX with a damaged or unknown first line": (
        rb"^.{20,70}(RINEX VERSION ?/|PGM / RUN BY / DATE|# / TYPES OF OBSERV|SYS / # / OBS TYPES)"
        rb"|^ {50,70}END OF HEADER"
    ),
    "RINEX observations without their header": (
        rb"^(> \d{4}|[ &][ \d]\d)( [ \d]\d){4} [ \d]\d\.\d{7}  [01][ \d]{2}\d"
    ),
    "SP3 orbits with a damaged header": rb"^\*  \d{4}( [ \d]\d){5}\.\d+ *\r?\nP[ A-Z][ \d]\d ",
    _JPS: rb"\AJP055RLOGF",
    _MDB: rb"\A\x9c\xae",
    _TRIMBLE: rb"\A\0\0\0\x0d[\s\S]{0,200}BZh",
    # A record's mark, and the numbers of the site's metadata, an ephemeris or observations
    _BINEX: rb"\A[\xc2\xe2\xc8\xe8][\x00\x01\x7d\x7e\x7f]",
    _NOVATEL: rb"\xaa\x44\x12\x1c|^#RANGE(CMP\d?)?A,",
    _NMEA: rb"^\$G[PNLAB](GSV|GGA|RMC),",
    _SNR: rb"\A\s*(\d{1,3} +-?\d\d?\.\d{4} +\d{1,3}\.\d{4} +\d+\.\d?( +-?\d+\.\d+){3,8}\s+){2}",
}
# Streams of messages: the mark that opens each, and its whole length by its first eight bytes.
_FRAMES: dict[str, tuple[bytes, Callable[[bytes], int]]] = {
    _UBX: (b"\xb5\x62", lambda head: 8 + int.from_bytes(head[4:6], "little")),
    _SBF: (b"$@", lambda head: int.from_bytes(head[6:8], "little")),
    _RTCM: (b"\xd3", lambda head: 6 + int.from_bytes(head[1:3], "big") if head[1] < 4 else 0),
}
_FRAMES_IN_A_ROW = 4
_SUFFIXES = {
    _TRIMBLE: r"t0[0-4]",
    "raw Trimble data (R00 or RT17)": r"r00|r17|r27|rt17|rt27",
    _SBF: r"sbf|\d\d_",
    _UBX: r"ubx",
    _BINEX: r"bnx|binex",
    _RTCM: r"rtcm[23]?|rt3",
    _JPS: r"jps|tps",
    _MDB: r"m00|mdb|lb2",
    _NMEA: r"nmea",
    _SNR: r"snr(\d\d)?",
    _CLOCKS: r"clk(_\d\d?s)?",
    "RINEX by its name, but not by its content": r"rnx|crx|obs|nav|\d\d[odn]",
    "SP3 orbits by its name, but not by its content": r"sp3[a-d]?",
}


def gnss_by_content(text: bytes) -> str:
    """What the head of an expanded file of no known kind looks like; empty if nothing."""
    head = text[:_HEAD_BYTES]
    for description, (mark, length_of) in _FRAMES.items():
        if _has_frames(head, mark, length_of):
            return description
    for description, pattern in _MARKS.items():
        if re.search(pattern, head, re.MULTILINE):
            return description
    return ""


def gnss_by_name(file: str) -> str:
    """What a file's suffix, under any packing, says that it is; empty if nothing."""
    _, dot, suffix = bare_name(file).rpartition(".")
    for description, pattern in _SUFFIXES.items():
        if dot and re.fullmatch(pattern, suffix, re.IGNORECASE):
            return description
    return ""


def _has_frames(head: bytes, mark: bytes, length_of: Callable[[bytes], int]) -> bool:
    """Whether several messages follow on each other. A log may begin in the middle of one."""
    for first in re.finditer(re.escape(mark), head):
        offset, count = first.start(), 0
        while head.startswith(mark, offset) and offset + 8 <= len(head):
            length = length_of(head[offset : offset + 8])
            if length < 8 or length > 8192:  # text after a chance mark would give more
                break
            offset, count = offset + length, count + 1
            if count == _FRAMES_IN_A_ROW:
                return True
    return False

"""What a file is, by its content, and what its name claims."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum

from nmri.core.constants import GPS_EPOCH
from nmri.core.gpstime import full_year
from nmri.core.records import long_code_in, long_codes_differ, surest_long_code
from nmri.core.systems import SYSTEM_LETTERS
from nmri.errors import InputError
from nmri.formats.compression import bare_name
from nmri.formats.unread import gnss_by_content, gnss_by_name


class Kind(StrEnum):
    OBSERVATIONS = "observations"
    NAVIGATION = "navigation"
    REPORT = "report"
    WEATHER = "weather"
    OTHER = "other"


_VERSION_LINE = re.compile(rb"^(.{60})RINEX VERSION / TYPE", re.MULTILINE)
_SP3_START = re.compile(rb"\s*#[a-d ][PV ]\d{4} [ \d]\d [ \d]\d .*\n\s*##", re.IGNORECASE)
_REPORT_MARK = re.compile(rb"^(version: teqc|QC of .*file\(s\)| SV\+[-|]{20})", re.MULTILINE)
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")


def kind_of(text: bytes) -> Kind:
    """The kind of an expanded file, from its first lines.

    `NAVIGATION` is any file of orbits: RINEX navigation of whatever system, or SP3.
    """
    if line := version_line(text):
        kinds = {"O": Kind.OBSERVATIONS, "N": Kind.NAVIGATION, "M": Kind.WEATHER}
        # RINEX 2 gave other systems' orbits letters of their own. C is for BeiDou or for clocks.
        is_other_system = line[20] in "GHLEJ" or "NAV" in line[20:]
        return kinds.get(line[20], Kind.NAVIGATION if is_other_system else Kind.OTHER)
    if is_sp3(text):
        return Kind.NAVIGATION
    return Kind.REPORT if _REPORT_MARK.search(text, 0, 32_768) else Kind.OTHER


def version_line(text: bytes) -> str:
    """The 60 columns of a RINEX file's version and type, in upper case; empty if it has none."""
    found = _VERSION_LINE.search(text, 0, 1024)
    return found[1].upper().decode("latin-1") if found else ""


def is_sp3(text: bytes) -> bool:
    return _SP3_START.match(text, 0, 1024) is not None


def wrong_kind(text: bytes, file: str, wanted: str) -> InputError:
    """The error for a file that is not what was `wanted`, saying what it is instead."""
    if not text.strip():
        return InputError(file, "the file is empty")
    found = {
        Kind.OBSERVATIONS: "a RINEX observation file",
        Kind.NAVIGATION: "an SP3 orbit file" if is_sp3(text) else "a RINEX navigation file",
        Kind.REPORT: "a teqc report",
        Kind.WEATHER: "a RINEX weather file",
    }.get(kind_of(text))
    if found is None and re.search(rb"<(!doctype|html|\?xml)", text[:512], re.IGNORECASE):
        found = "a web page"
    if found is not None:
        return InputError(file, f"this is {found}, not {wanted}")
    if likeness := gnss_by_content(text) or gnss_by_name(file):
        return InputError(file, f"not {wanted}: it looks like {likeness}")
    if _CONTROL_BYTES.search(text, 0, 512):
        return InputError(file, f"not {wanted}: it holds binary data")
    beginning = decode_line(text.lstrip()[:200].splitlines()[0])
    return InputError(file, f"not {wanted}: it begins with {excerpt(beginning, 24)}", line=1)


def looks_like_gnss(text: bytes, file: str) -> str:
    """Describe GNSS data that are not read as RINEX, orbits or a report; empty for anything else.

    `text` is the expanded file or its head. The words can follow "it looks like", as in
    "raw u-blox data (UBX)". Content is asked first, and then the name.
    """
    if kind_of(text) is not Kind.OTHER:
        return "RINEX 1" if re.match(r" *1\b", version_line(text)) else ""
    if found := gnss_by_content(text) or gnss_by_name(file):
        return found
    name = standard_name(file)
    if name and (name.holds_multipath or name.holds_orbits):
        return "GNSS data by its name, but not by its content"
    return ""


def excerpt(line: str, length: int = 60) -> str:
    """The beginning of a line in quotes, for a message, with ? for all but printable ASCII."""
    return "'" + re.sub(r"[^ -~]", "?", line[:length].rstrip().replace("\t", " ")) + "'"


@dataclass(frozen=True)
class StandardName:
    station: str  # empty for SP3
    day: date
    holds_multipath: bool  # it names observations or a teqc report
    orbit_systems: str  # the letters of the systems whose orbits it may hold

    @property
    def holds_orbits(self) -> bool:
        """Whether it names GPS's orbits, alone or among others."""
        return "G" in self.orbit_systems


_FLAGS = re.IGNORECASE | re.ASCII
_SHORT_NAME = re.compile(
    r"(?P<station>\w{4})(?P<day>\d{3})[0-9a-x](?:\d\d)?\.(?P<year>\d\d)(?P<type>[a-z])", _FLAGS
)
_LONG_NAME = re.compile(
    r"(?P<station>\w{4})\d\d[a-z]{3}_[rsu]_(?P<year>\d{4})(?P<day>\d{3})\d{4}_\d\d[a-z]_"
    r"(?:\d\d[a-z]_)?(?P<system>[a-z])(?P<type>[a-z])\.(?:rnx|crx)",
    _FLAGS,
)
_SHORT_SP3_NAME = re.compile(
    r"(?P<maker>[a-z]\w\w)(?P<week>\d{4})(?P<weekday>[0-6])(?:_\d\d)?\.(?:sp3[a-d]?|eph(?:_\w)?)",
    _FLAGS,
)
_LONG_SP3_NAME = re.compile(
    r"\w{4}(?P<project>\w{3})\w{3}_(?P<year>\d{4})(?P<day>\d{3})(?P<start>\d{4})_"
    r"(?P<span>\d\d[a-z])_\d\d[a-z]_orb\.sp3",
    _FLAGS,
)
# RINEX 2 has no letter for BeiDou, for which f is usual, and UNAVCO wrote e for Galileo. A mixed
# file of type p is not taken for GPS by its name, since that would change which files give the
# orbits of days already measured.
_SYSTEMS_OF_SHORT_TYPE = {"n": "G", "g": "R", "l": "E", "e": "E", "f": "C", "p": "REC"}
_SYSTEMS_OF_LONG_TYPE = {"gn": "G", "rn": "R", "en": "E", "cn": "C", "mn": SYSTEM_LETTERS}


def standard_name(file: str) -> StandardName | None:
    """Take apart a RINEX 2 name (`p0410010.18d.Z`), a long RINEX 3 name, or an SP3 file's name.

    The day of a two-day SP3 file is the first that it covers in full.
    """
    name = bare_name(file)
    if match := _SHORT_SP3_NAME.fullmatch(name):
        since_epoch = timedelta(weeks=int(match["week"]), days=int(match["weekday"]))
        is_glonass = match["maker"].lower() == "igl"
        return StandardName(
            "", GPS_EPOCH + since_epoch, False, "R" if is_glonass else SYSTEM_LETTERS
        )
    match = (
        _SHORT_NAME.fullmatch(name) or _LONG_NAME.fullmatch(name) or _LONG_SP3_NAME.fullmatch(name)
    )
    if match is None or not 1 <= int(match["day"]) <= 366:
        return None
    year = full_year(int(match["year"]))
    if not 1980 <= year < 2080:
        return None
    day = date(year, 1, 1) + timedelta(days=int(match["day"]) - 1)
    if match.re is _LONG_SP3_NAME:
        if match["span"].upper() == "02D" and match["start"] != "0000":
            day += timedelta(days=1)
        is_glonass = match["project"].upper() == "GLO"
        return StandardName("", day, False, "R" if is_glonass else SYSTEM_LETTERS)
    letter, system = match["type"].lower(), match.groupdict().get("system", "g").lower()
    if match.re is _SHORT_NAME:
        systems = _SYSTEMS_OF_SHORT_TYPE.get(letter, "")
    else:
        systems = _SYSTEMS_OF_LONG_TYPE.get(system + letter, "")
    return StandardName(match["station"].upper(), day, letter in "ods", systems)


def station_code(text: str) -> str | None:
    """The upper-case code that `text` begins with, if it begins with one."""
    match = re.match(r"\w{4}", text.strip(), re.ASCII)
    return match[0].upper() if match else None


def long_code_of(file: str, marker: str, code: str) -> str:
    """The nine-character name that a file gives for `code`, by its own name or else its marker."""
    name = bare_name(file)
    by_name = long_code_in(name, code) if _LONG_NAME.fullmatch(name) else ""
    by_marker = long_code_in(marker, code)
    return (
        by_name if long_codes_differ(by_name, by_marker) else surest_long_code(by_name, by_marker)
    )


def station_of(file: str, marker: str) -> str:
    """A file's station: from its name if that is a standard one, else from its marker name."""
    name = standard_name(file)
    station = name.station if name else station_code(marker)
    if station is None:
        raise InputError(
            file,
            f"no station code in the file's name or in its marker name {marker!r}; "
            "give it a standard name such as p0410010.18o",
        )
    return station


def decode_line(line: bytes) -> str:
    """Headers are meant to be ASCII; real ones hold UTF-8 and Latin-1."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")

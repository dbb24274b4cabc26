"""The header of a RINEX observation file, and the header records that events repeat."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from nmri.core.geodesy import Position, from_cartesian
from nmri.core.limits import MAX_OBSERVATION_TYPES
from nmri.core.records import Equipment
from nmri.core.systems import offset_of
from nmri.errors import InputError
from nmri.formats.identify import decode_line

SYSTEMS = "GRECJSI"
SIMULATED_COMMENT = "SIMULATED BY NMRI: NOT A REAL STATION"

_LABELS = (
    "CRINEX VERS   / TYPE",
    "RINEX VERSION / TYPE",
    "MARKER NAME",
    "REC # / TYPE / VERS",
    "ANT # / TYPE",
    "APPROX POSITION XYZ",
    "# / TYPES OF OBSERV",
    "SYS / # / OBS TYPES",
    "OBS SCALE FACTOR",
    "SYS / SCALE FACTOR",
    "GLONASS SLOT / FRQ #",
    "TIME OF FIRST OBS",
    "COMMENT",
)
_ANY_LABEL = re.compile("|".join(map(re.escape, _LABELS)).encode())
_END = re.compile(rb"END OF HEADER[^\n]*\n")
_MAX_HEADER_BYTES = 1 << 20
_CHANNEL = re.compile(r"R([ \d]\d) *([-+]?\d{1,2})\b", re.ASCII)
_OWN_TIMES = {"R": "GLO", "C": "BDT"}  # of a file with one system, unless it states another


@dataclass
class Header:
    version: float = 0.0
    hatanaka: bool = False
    marker: str = ""
    position: Position | None = None
    equipment: Equipment = field(default_factory=Equipment)
    simulated: bool = False
    types: dict[str, list[str]] = field(default_factory=dict)  # by system, in column order
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # by system and type
    # By system: the line of a list that has more types than it announces.
    undercounted: dict[str, int] = field(default_factory=dict)
    # By system besides GPS: why its records cannot be read. That costs no other system anything.
    faults: dict[str, InputError] = field(default_factory=dict)
    channels: dict[int, int] = field(default_factory=dict)  # GLONASS's, by number from 101
    time_system: str = "GPS"  # of the epochs

    def scale(self, system: str, observation_type: str) -> float:
        """What the file's numbers of this type have to be divided by."""
        return self.scales.get((system, observation_type), self.scales.get((system, ""), 1.0))


def body_start(text: bytes, file: str) -> int:
    """Offset of the first byte after a RINEX header."""
    end = _END.search(text, 0, _MAX_HEADER_BYTES)
    if end is None:
        raise InputError(file, "the header has no END OF HEADER line; the file may be cut off")
    return end.end()


def read_header(text: bytes, file: str) -> tuple[Header, int]:
    """The header, and the offset at which the epochs begin."""
    start = body_start(text, file)
    header = with_records(Header(), text[:start], file, first_line=1)
    if not 2 <= header.version < 5:
        raise InputError(file, f"RINEX version {header.version:g}; only 2, 3 and 4 are read")
    if not header.types:
        no_types = InputError(file, "the header lists no observation types")
        raise next(iter(header.faults.values()), no_types)
    return header, start


def with_records(header: Header, records: bytes, file: str, first_line: int) -> Header:
    """A copy of `header` with the given header lines applied."""
    header = replace(
        header,
        types=dict(header.types),
        scales=dict(header.scales),
        undercounted=dict(header.undercounted),
        faults=dict(header.faults),
        channels=dict(header.channels),
    )
    for line, label, content in _records(records, first_line):
        try:
            _apply(header, label, content, line)
        except (ValueError, IndexError, OverflowError) as error:
            fault = InputError(file, f"cannot read {label} ({error})", line)
            if not (label.startswith("SYS /") and content[0] in SYSTEMS.removeprefix("G")):
                raise fault from None
            header.faults[content[0]] = fault
    return header


def _records(records: bytes, first_line: int) -> Iterator[tuple[int, str, str]]:
    """Line number, label and content of each known record, continuation lines joined on."""
    found: list[tuple[int, str, str]] = []
    for number, raw in enumerate(records.split(b"\n"), first_line):
        if not _ANY_LABEL.search(raw, 50):
            continue
        line = decode_line(raw).rstrip()
        # Writers count UTF-8 in bytes or in characters, which moves the label.
        label = next((label for label in _LABELS if label in line[50:]), None)
        if label is None:
            continue
        if line.endswith("COMMENT"):
            label = "COMMENT"
        content = line[: line.rindex(label)].ljust(60)
        is_list = "TYPES" in label or "SCALE" in label
        if is_list and found and found[-1][1] == label and not content[:6].strip():
            found[-1] = (found[-1][0], label, f"{found[-1][2]} {content}"[:20_000])
        else:
            found.append((number, label, content))
    return iter(found)


def _apply(header: Header, label: str, content: str, line: int) -> None:
    if label == "COMMENT":
        header.simulated |= content.startswith(SIMULATED_COMMENT)
        return
    first, second, third = (" ".join(content[i : i + 20].split()) for i in (0, 20, 40))
    match label:
        case "CRINEX VERS   / TYPE":
            header.hatanaka = True
        case "RINEX VERSION / TYPE":
            header.version = float(first.replace(",", "."))
            header.time_system = _OWN_TIMES.get(content[40], "GPS")
        case "TIME OF FIRST OBS":
            if stated := re.search("[A-Z]{3}", content):
                header.time_system = stated[0]
        case "GLONASS SLOT / FRQ #":
            for slot, channel in _CHANNEL.findall(content):
                if -7 <= int(channel) <= 13:  # those above 6 were in use until 2005
                    header.channels[offset_of("R") + int(slot)] = int(channel)
        case "MARKER NAME":
            header.marker = content.strip()
        case "REC # / TYPE / VERS":
            header.equipment = replace(
                header.equipment, receiver_serial=first, receiver=second, firmware=third
            )
        case "ANT # / TYPE":
            header.equipment = replace(header.equipment, antenna_serial=first, antenna=second)
        case "APPROX POSITION XYZ":
            numbers = re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", content)
            header.position = from_cartesian(*map(float, numbers)) if len(numbers) == 3 else None
        case "# / TYPES OF OBSERV":
            _set_types(header, SYSTEMS, content, line)
        case "SYS / # / OBS TYPES":
            _set_types(header, content[0], content[1:], line)
        case "OBS SCALE FACTOR":
            _set_scale(header, SYSTEMS, content)
        case "SYS / SCALE FACTOR":
            _set_scale(header, content[0], content[1:])


def _set_types(header: Header, systems: str, content: str, line: int) -> None:
    count, *types = content.split()
    # If the list is the shorter, nothing tells which of the columns has lost its name.
    if int(count) > len(types) or not types:
        raise ValueError(f"it announces {count} types and lists {len(types)}")
    if len(types) > MAX_OBSERVATION_TYPES:
        raise ValueError(f"{len(types)} types, and the limit is {MAX_OBSERVATION_TYPES}")
    for system in systems:
        header.types[system] = types
        header.undercounted.pop(system, None)
        if int(count) < len(types):
            header.undercounted[system] = line


def _set_scale(header: Header, systems: str, content: str) -> None:
    factor, *rest = content.split()
    if int(factor) < 1:
        raise ValueError(f"a factor of {factor}")
    for system in systems:
        for observation_type in rest[1:] or [""]:  # no list means every type
            header.scales[system, observation_type] = float(factor)

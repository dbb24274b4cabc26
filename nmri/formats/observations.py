"""RINEX 2, 3 and 4 observations, plain or Hatanaka, as arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bytes, Floats, Ints
from nmri.core.gpstime import day_numbers, to_date
from nmri.core.leap_seconds import leap_seconds
from nmri.core.limits import MAX_DAMAGED_PLACES, MAX_EPOCHS
from nmri.core.records import SAME_SITE_METRES, Station
from nmri.errors import InputError
from nmri.formats import rinex_kernels as kernels
from nmri.formats.rinex_damage import Gap, is_epoch_line, leave_out_damage, line_at, next_start
from nmri.formats.rinex_header import Header, read_header, with_records

_FILE_START = re.compile(rb".{60}(CRINEX VERS|RINEX VERSION)")
_HEADER_LINES = re.compile(rb"(.{60}[A-Z#][A-Z0-9 #/:,()-]{6,19} *\r?\n)+")
_MATTERS = re.compile(rb"TYPES|SCALE FACTOR|APPROX POSITION")
_BEIDOU_LAG = 14.0  # s, by which its time is behind GPS's. Galileo's and QZSS's are the same.


@dataclass(frozen=True)
class Observations:
    """One row for each epoch and satellite, in the file's order."""

    header: Header  # as at the start of the file
    types: tuple[str, ...]
    time: Floats  # GPS time [s]
    prn: Ints  # the number within the system
    values: Floats  # row × type, in RINEX's units; NaN where blank or zero
    cut_off_line: int | None  # the epoch that the file stops inside of, which is left out
    declared: frozenset[str] = frozenset()  # the system's types in any header record of the file
    damage: tuple[str, ...] = ()  # warnings that name a line, and what was left out for it

    def column(self, observation_type: str) -> Floats:
        return self.values[:, self.types.index(observation_type)]


def read_observations(
    text: bytes,
    file: str,
    types: Sequence[str],
    system: str = "G",
    head: tuple[Header, int] | None = None,
) -> Observations:
    """Decode the given observation types of one system from an expanded file.

    A type that the file does not have is a column of NaN. Damaged epochs and values are left
    out and named in `damage`, and much damage raises `InputError`: `rinex_damage` has the rules.
    `head` is what `read_header` gave for this text, if the caller has that already.
    """
    return read_systems(text, file, {system: types}, head)[0][system]


def read_systems(
    text: bytes,
    file: str,
    types: Mapping[str, Sequence[str]],
    head: tuple[Header, int] | None = None,
) -> tuple[dict[str, Observations], dict[str, InputError]]:
    """Decode the types of several systems in one pass, each as `read_observations` would.

    The trouble of the first system raises `InputError`. That of another is returned in place of
    its observations, so it never changes what the first gives.
    """
    first_header, offset = head or read_header(text, file)
    if (
        text.count(b"\n\n", 0, offset) + text.count(b"\n\r\n", 0, offset)
        >= text.count(b"\n", 0, offset) // 2
        > 2
    ):
        # A transfer has made two lines of each. In RINEX 2 some of the blank ones are records.
        return read_systems(re.sub(rb"\n\r?\n", b"\n", text), file, types)
    text, has_stub = _whole_lines(text, first_header)
    scan = _scan(text, file, first_header, offset, types)
    cut_off_line = line_at(text, scan.offset) if has_stub or scan.is_cut_off else None

    found, errors = dict[str, Observations](), dict[str, InputError]()
    for slot, (system, names) in enumerate(types.items()):
        try:
            notes = _check_type_count(text, file, first_header, system, names)
            if system in scan.errors:
                raise scan.errors[system]
            time, prn, values, faults, origins = (
                scan.rows if len(types) == 1 else scan.rows.of_slot(slot, len(names))
            )
            if time.size > MAX_EPOCHS and np.count_nonzero(time[1:] != time[:-1]) >= MAX_EPOCHS:
                cause = f"more than the limit of {MAX_EPOCHS:,} epochs; thin or split it"
                raise InputError(file, cause)
            notes += leave_out_damage(text, file, scan.gaps, names, time, values, faults, origins)
        except InputError as error:
            if slot == 0:
                raise
            errors[system] = error
            continue
        declared = frozenset(scan.declared[system])
        found[system] = Observations(
            first_header, tuple(names), time, prn, values, cut_off_line, declared, tuple(notes)
        )
    return found, errors


class _Rows(NamedTuple):
    """The kernels' outputs."""

    time: Floats
    satellite: Ints
    values: Floats
    faults: Bytes
    origins: Ints

    def of_slot(self, slot: int, n_columns: int) -> "_Rows":
        rows = np.flatnonzero((self.satellite >= 100 * slot) & (self.satellite < 100 * (slot + 1)))
        return _Rows(
            self.time[rows],
            self.satellite[rows] - 100 * slot,
            self.values.take(rows, axis=0)[:, :n_columns],
            self.faults.take(rows, axis=0)[:, :n_columns],
            self.origins[rows],
        )


class _Scan(NamedTuple):
    rows: _Rows  # of all systems
    gaps: list[Gap]
    declared: dict[str, set[str]]  # by system
    errors: dict[str, InputError]  # of the systems whose header records are faulty
    offset: int  # where reading stopped
    is_cut_off: bool


def _scan(
    text: bytes, file: str, header: Header, offset: int, types: Mapping[str, Sequence[str]]
) -> _Scan:
    """Run a kernel over the epochs, and start it again after each event or damaged place."""
    buffer, long_form = np.frombuffer(text, np.uint8), header.version >= 3
    capacity = kernels.count_lines(buffer)
    shape = capacity, max(map(len, types.values()))
    out = _Rows(
        np.empty(capacity),
        np.empty(capacity, np.int64),
        np.empty(shape),
        np.empty(shape, np.uint8),
        np.empty(capacity, np.int64),
    )
    slots = np.full(128, -1, np.int64)
    slots[list(map(ord, types))] = range(len(types))

    rows, line, counted = 0, 1, 0
    declared: dict[str, set[str]] = {system: set() for system in types}
    gaps: list[Gap] = []
    errors: dict[str, InputError] = {}
    while True:
        for system in types:
            declared[system].update(header.types.get(system, ()))
        first_row, kernel = rows, kernels.read_hatanaka if header.hatanaka else kernels.read_plain
        columns, counts = _columns(header, types)
        outcome, offset, rows = kernel(
            buffer, offset, long_form, slots, columns, counts, *out, rows
        )
        _to_usual_units(header, types, _Rows._make(part[first_row:rows] for part in out))
        if outcome in (kernels.END, kernels.CUT_OFF):
            break
        records = None
        if outcome == kernels.EVENT:
            records = _event_records(text, offset, header)
        elif outcome == kernels.BAD_EPOCH:
            records = _bare_records(text, offset)
        if records is None:
            if outcome == kernels.EVENT or _FILE_START.match(text, offset):
                outcome = kernels.CUT_OFF
                break
            gaps.append(Gap(outcome, offset, next_start(text, offset, header), header.hatanaka))
            offset = gaps[-1].stop
            if len(gaps) > MAX_DAMAGED_PLACES:
                break
            continue
        if _MATTERS.search(text, records.start, records.stop):
            line, counted = line + text.count(b"\n", counted, records.start), records.start
            before, header = header, _continued(header, text[records], file, line)
            for system in header.undercounted:
                if header.types[system] != before.types.get(system):
                    cause = "more observation types are listed than announced"
                    errors.setdefault(system, InputError(file, cause, line))
        offset = records.stop

    # Blank lines may follow the last epoch.
    is_cut_off = outcome == kernels.CUT_OFF and bool(text[offset:].strip())
    read = _Rows._make(part[:rows] for part in out)
    return _Scan(read, gaps, declared, errors | header.faults, offset, is_cut_off)


def _columns(header: Header, types: Mapping[str, Sequence[str]]) -> tuple[Ints, Ints]:
    """The kernels' `columns` and `type_counts`."""
    counts = np.array([len(header.types.get(system, ())) for system in types], np.int64)
    columns = np.full((len(types), counts.max()), -1, np.int64)
    for slot, (system, names) in enumerate(types.items()):
        for field, name in enumerate(header.types.get(system, ())):
            if name in names:
                columns[slot, field] = names.index(name)
    width = int(np.flatnonzero((columns >= 0).any(axis=0)).max(initial=-1)) + 1
    return np.ascontiguousarray(columns[:, :width]), counts


def _to_usual_units(header: Header, types: Mapping[str, Sequence[str]], rows: _Rows) -> None:
    """Undo the header's scale factors, and turn its time into GPS time, in place."""
    for slot, (system, names) in enumerate(types.items() if header.scales else ()):
        own = rows.satellite // 100 == slot
        rows.values[own, : len(names)] /= [header.scale(system, name) for name in names]
    if header.time_system == "BDT":
        rows.time[:] += _BEIDOU_LAG
    elif header.time_system in ("GLO", "UTC"):  # RINEX gives GLONASS's time as UTC
        days, places = np.unique(day_numbers(rows.time), return_inverse=True)
        dates = map(to_date, days.tolist())
        rows.time[:] += np.array([leap_seconds(day.year, day.month) for day in dates])[places]


def _check_type_count(
    text: bytes, file: str, header: Header, system: str, types: Sequence[str]
) -> list[str]:
    """A warning if the header lists more types than it announces, and the list proves right."""
    line = header.undercounted.get(system)
    if line is None or not types:
        return []
    listed = header.types[system]
    fault = f"the header lists {len(listed)} observation types and announces fewer"
    # A name too many would move values to the wrong types, and leave the last column empty.
    if list(types) != listed[-1:]:
        last = read_observations(text, file, listed[-1:], system).values
        if last.size and np.isnan(last).all():
            raise InputError(file, f"{fault}, and the epochs have no {listed[-1]}", line)
    return [f"line {line}: {fault}; the list is taken to be right"]


def _whole_lines(text: bytes, header: Header) -> tuple[bytes, bool]:
    """The text up to a final newline, and whether part of a line had to go."""
    if text.endswith(b"\n"):
        return text, False
    start = text.rindex(b"\n") + 1
    last = text[start:].rstrip(b"\r\x1a\0")
    # Fixed columns show whether the last number is whole. Hatanaka's free ones do not.
    fields = last[3:] if header.version >= 3 else last
    is_whole = len(fields) % 16 in (0, 14, 15) and fields.rstrip()[-6:].count(b".") == 1
    if not header.hatanaka and is_whole:
        return text[:start] + last + b"\n", False
    return text[:start], bool(last)


def _event_records(text: bytes, offset: int, header: Header) -> slice | None:
    """The lines that follow an event's epoch line, or None if the file stops among them."""
    long_form = header.version >= 3
    start = stop = text.index(b"\n", offset) + 1
    count = text[offset:start][slice(32, 35) if long_form else slice(29, 32)].strip()
    for _ in range(int(count) if count.isdigit() else 0):
        if is_epoch_line(text, stop, header):
            break  # the count is too high
        stop = text.find(b"\n", stop) + 1
        if stop == 0:
            return None
    return slice(start, stop)


def _bare_records(text: bytes, offset: int) -> slice | None:
    """Header lines that no event announces, as `cat` leaves them between the files it joins."""
    if _FILE_START.match(text, offset):
        end = text.find(b"END OF HEADER", offset, offset + (1 << 20))
        return slice(offset, text.index(b"\n", end) + 1) if end > 0 else None
    lines = _HEADER_LINES.match(text, offset)
    return slice(*lines.span()) if lines else None


def _continued(header: Header, records: bytes, file: str, line: int) -> Header:
    """The header that holds after some records in mid-file."""
    is_whole = _FILE_START.match(records) and b"END OF HEADER" in records
    changed = with_records(
        replace(header, hatanaka=False, scales={}) if is_whole else header, records, file, line
    )
    if (changed.version >= 3) != (header.version >= 3):
        raise InputError(file, f"it goes on as RINEX {changed.version:g}; split it here", line)
    distance = Station("", position=header.position).distance_to(
        Station("", position=changed.position)
    )
    if distance > SAME_SITE_METRES:
        raise InputError(
            file, f"it goes on at a site {distance / 1000:.0f} km away; split it here", line
        )
    return changed

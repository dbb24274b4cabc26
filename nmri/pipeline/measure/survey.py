"""What a source's files are: their kind, station and days, told by their content."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Protocol

from nmri.core.constants import DAY_SECONDS
from nmri.core.geodesy import Position
from nmri.core.gpstime import days_of, start_of
from nmri.core.limits import MAX_FILE_BYTES
from nmri.core.records import UNKNOWN_HEALTH
from nmri.errors import InputError
from nmri.formats.compression import Member, expand, is_archive, require_size, unpack
from nmri.formats.identify import (
    Kind,
    StandardName,
    is_sp3,
    kind_of,
    looks_like_gnss,
    standard_name,
    station_code,
    wrong_kind,
)
from nmri.formats.navigation import by_system, days_covered, describe_orbits, read_navigation
from nmri.formats.rinex_header import read_header
from nmri.formats.signals import read_epochs, require_days
from nmri.formats.teqc import read_report
from nmri.formats.weather import read_weather
from nmri.sources.errors import SourceError
from nmri.sources.gnss.folder import SourceFile

_HEAD_BYTES = 1 << 17


class Source(Protocol):
    """A folder, a bucket, or the files of a command."""

    def read(self, path: str, limit: int | None = None) -> bytes: ...

    def station_of(self, path: str) -> str: ...


@dataclass(frozen=True)
class Entry:
    """A file of a source. One that cannot be read has its name's station and day, if any."""

    file: SourceFile
    kind: Kind
    station: str = ""
    days: tuple[date, ...] = ()
    problem: str = ""
    lasting: bool = True  # whether another look would find the same
    position: Position | None = None
    marker: str = ""
    is_by_marker: bool = False  # whether `station` is only the marker's beginning, or empty
    is_precise: bool = False  # whether its orbits are SP3's
    lacks_gps_orbits: bool = False  # whether it is a sound file of other orbits; not kept
    # The systems of such a file, and its days. It plays no part in GPS's orbits or in a digest.
    other_systems: str = ""
    other_days: tuple[date, ...] = ()
    member: str = ""  # its path within `file`, if that is an archive of several files
    members: tuple["Entry", ...] = ()  # those of such an archive
    long_code: str = ""  # its station's nine-character name, once `with_stations` has labelled it

    @property
    def name(self) -> str:
        return f"{self.file.path}/{self.member}" if self.member else self.file.path

    def parts(self) -> Iterator["Entry"]:
        """An archive's members, or else the entry itself."""
        return iter(self.members or (self,))


def survey_file(source: Source, file: SourceFile, trusts_head: bool = True) -> Entry:
    """Never raises: a file's trouble is its entry's `problem`."""
    try:
        require_size(file.size, file.path, MAX_FILE_BYTES)
        if trusts_head and file.size > _HEAD_BYTES and (entry := _from_head(source, file)):
            return entry
        return _from_whole(source, file)
    except InputError as error:
        return unreadable(file, str(error), lasting=True)
    except SourceError as error:
        return unreadable(file, str(error), lasting=False)
    except Exception as error:
        return unreadable(file, f"{file.path}: unexpected {error!r}", lasting=False)


def unreadable(file: SourceFile, problem: str, lasting: bool) -> Entry:
    return _by_name(Entry(file, Kind.OTHER, problem=problem, lasting=lasting))


def _by_name(entry: Entry) -> Entry:
    name = standard_name(entry.name)
    if name and name.holds_multipath:
        return replace(entry, kind=Kind.OBSERVATIONS, station=name.station, days=(name.day,))
    return replace(entry, kind=Kind.NAVIGATION) if name and name.holds_orbits else entry


def _from_head(source: Source, file: SourceFile) -> Entry | None:
    """The entry, if the file's beginning settles it. That spares fetching most files twice."""
    head, blank = source.read(file.path, _HEAD_BYTES), Entry(file, Kind.OTHER)
    try:
        if is_archive(head):
            return None
        text = expand(head, file.path).data
        if len(text) >= _HEAD_BYTES and kind_of(text) is Kind.OTHER:
            return _other(text, blank)
        if kind_of(text) is not Kind.OBSERVATIONS:
            return None
        epochs = read_epochs(text, file.path)
    except InputError:
        return None
    days, name = days_of(epochs), standard_name(file.path)
    if len(days) != 1 or epochs.size < 10:
        return None
    # A file that runs on all the same is found when it is measured, and its entry corrected.
    begin = epochs[0] - start_of(days[0])
    likely_span = (epochs[-1] - epochs[0]) * file.size / _HEAD_BYTES
    is_daily = begin < 300 and likely_span < 1.33 * DAY_SECONDS
    if not (is_daily or begin + 1.5 * likely_span < DAY_SECONDS):
        return None
    return _observations(text, replace(blank, station=_code(source, file, name)), days)


def _code(source: Source, file: SourceFile, name: StandardName | None) -> str:
    """The station that a file's path names; empty if it names none."""
    return source.station_of(file.path) or (name.station if name else "")


def _from_whole(source: Source, file: SourceFile) -> Entry:
    members = unpack(source.read(file.path), file.path)
    entries = [_from_member(source, file, member) for member in members]
    if len(entries) == 1 and not entries[0].member:
        return entries[0]
    days = tuple(sorted({day for entry in entries for day in entry.days}))
    return Entry(file, Kind.OTHER, days=days, members=tuple(entries))


def _from_member(source: Source, file: SourceFile, member: Member) -> Entry:
    code = _code(source, file, standard_name(member.name or file.path))
    entry = Entry(file, Kind.OTHER, code, member=member.name)
    try:
        text = member.expanded(entry.name).data
        entry = replace(entry, kind=kind_of(text))
        entry = _from_text(text, entry)
    except InputError as error:
        return _by_name(replace(entry, problem=str(error)))
    if entry.is_by_marker and not entry.station and (inner := standard_name(member.inner_name)):
        return replace(entry, station=inner.station, is_by_marker=False)
    return entry


def _from_text(text: bytes, entry: Entry) -> Entry:
    match entry.kind:
        case Kind.NAVIGATION:
            ephemerides = read_navigation(text, entry.name)
            if not ephemerides.size:
                return _of_other_orbits(text, entry)
            is_precise = bool((ephemerides["health"] == UNKNOWN_HEALTH).all())
            days = tuple(days_covered(ephemerides))
            return replace(entry, station="", days=days, is_precise=is_precise)
        case Kind.REPORT:
            report = read_report(text, entry.name)
            return _of_site(entry, report.marker, report.position, [report.day])
        case Kind.OBSERVATIONS:
            return _observations(text, entry, days_of(read_epochs(text, entry.name)))
        case Kind.WEATHER:
            weather = read_weather(text, entry.name)
            dates = sorted(set(weather.times.astype("datetime64[D]").tolist()))
            return _of_site(entry, weather.marker, None, dates)
    return _other(text, entry)


def _of_other_orbits(text: bytes, entry: Entry) -> Entry:
    """A standard name is taken at its word, so that a run of GPS alone reads no other records."""
    cause = f"it holds no GPS orbits; it is {describe_orbits(text, entry.name)}"
    entry = replace(_passed_over(entry, cause), lacks_gps_orbits=True, is_precise=is_sp3(text))
    if (
        (name := standard_name(entry.name))
        and len(name.orbit_systems) == 1
        and not name.holds_orbits
    ):
        return replace(entry, other_systems=name.orbit_systems, other_days=(name.day,))
    try:
        found = by_system(read_navigation(text, entry.name, "REC"))
    except InputError:
        return entry
    days = sorted({day for own in found.values() for day in days_covered(own)})
    return replace(entry, other_systems="".join(found), other_days=tuple(days))


def _observations(text: bytes, entry: Entry, days: list[date]) -> Entry:
    header = read_header(text, entry.name)[0]
    require_days(days, entry.name)
    return _of_site(replace(entry, kind=Kind.OBSERVATIONS), header.marker, header.position, days)


def _of_site(entry: Entry, marker: str, position: Position | None, days: list[date]) -> Entry:
    return replace(
        entry,
        station=entry.station or station_code(marker) or "",
        is_by_marker=not entry.station,
        marker=marker,
        position=position,
        days=tuple(days),
    )


def _other(text: bytes, entry: Entry) -> Entry:
    """Sources hold all sorts of files. Only one whose name promises data is a failure."""
    name = standard_name(entry.name)
    if name and (name.holds_multipath or name.holds_orbits) and b"RINEX VERS" not in text[:200]:
        raise wrong_kind(text, entry.name, "RINEX or a teqc report")
    if what := looks_like_gnss(text, entry.name):
        return _passed_over(entry, f"it looks like {what}, which is not measured")
    return Entry(entry.file, Kind.OTHER, member=entry.member)


def _passed_over(entry: Entry, cause: str) -> Entry:
    return Entry(entry.file, Kind.OTHER, problem=f"{entry.name}: {cause}", member=entry.member)


class Contents:
    """Reads entries, and unpacks an archive once for those of its members that come in a row."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._last: tuple[str, dict[str, Member]] = "", {}

    def of(self, entry: Entry) -> bytes:
        """The entry's bytes, which may still be compressed."""
        require_size(entry.file.size, entry.file.path, MAX_FILE_BYTES)
        if not entry.member:
            return self._source.read(entry.file.path)
        path, members = self._last
        if path != entry.file.path:
            path = entry.file.path
            members = {m.name: m for m in unpack(self._source.read(path), path)}
            self._last = path, members
        if entry.member not in members:
            raise SourceError(f"cannot read {entry.name}: the archive no longer holds it")
        if error := members[entry.member].error:
            raise InputError(entry.name, error.cause)
        return members[entry.member].data

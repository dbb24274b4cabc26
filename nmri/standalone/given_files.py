"""The files, folders and archives that a user names on a command line, sorted out by content."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from nmri.core.geodesy import Position
from nmri.core.labels import Labels
from nmri.core.locations import read_local
from nmri.core.records import Station
from nmri.errors import InputError, NmriError
from nmri.formats.compression import expand
from nmri.formats.equipment import read_site_log
from nmri.formats.identify import Kind
from nmri.formats.station_list import read_station_list
from nmri.pipeline.measure.day import Recording, read_recording
from nmri.pipeline.measure.naming import with_stations
from nmri.pipeline.measure.survey import Contents, Entry, survey_file
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.standalone.orbit_files import OrbitFiles


@dataclass(frozen=True)
class Hints:
    """What the user says of the files, beyond what they hold."""

    nav: Sequence[str | Path] = ()
    station: str | None = None  # for the files that have no standard name
    station_list: str | None = None  # a list with positions, or a site log
    position: Position | None = None  # of every file, whatever its header says


@dataclass
class Notes:
    """What the user has to be told. After an error the other files go on."""

    warnings: list[str] = field(default_factory=list)
    errors: list[NmriError] = field(default_factory=list)


class _Disk:
    def __init__(self) -> None:
        self._piped: dict[str, bytes] = {}  # a pipe can be read only once

    def read(self, path: str, limit: int | None = None) -> bytes:
        if Path(path).is_file():
            return read_local(path)[:limit]
        if path not in self._piped:
            self._piped[path] = read_local(path)
        return self._piped[path][:limit]

    def station_of(self, path: str) -> str:
        return ""


class GivenFiles:
    """All files are looked at first, so that their order plays no part. Each is read again when
    its turn comes, since a year of them may not fit in memory."""

    def __init__(
        self, paths: Sequence[str], hints: Hints, notes: Notes, systems: str = "G"
    ) -> None:
        self.systems = systems
        self._hints, self._notes, self._disk = hints, notes, _Disk()
        self._contents = Contents(self._disk)
        self._listed = Labels(_listed_stations(hints.station_list) if hints.station_list else ())
        self._labels = Labels()
        self.orbits = OrbitFiles({}, systems)
        self.recordings: list[Entry] = []  # RINEX observations and teqc reports
        self.others: list[Entry] = []
        self._named = dict.fromkeys(paths)
        for path in map(str, hints.nav):
            for file in self._files([path]):
                try:
                    self.orbits.add(file, self._disk.read(file), is_named=file == path)
                except InputError as error:
                    if file == path:
                        raise
                    notes.warnings.append(f"passed over {error}")
        for file in self._files(paths):
            surveyed = survey_file(self._disk, SourceFile(file, 0, ""), trusts_head=False)
            for entry in surveyed.parts():
                self._sort(entry)
        notes.warnings += self.orbits.warnings
        with_stations(self.recordings, hints.station, {}, self._labels)  # so that all sites count

    def _files(self, paths: Iterable[str]) -> Iterator[str]:
        for path in paths:
            if not Path(path).is_dir():
                yield path
                continue
            folder = Folder(path, may_be_template=False)
            yield from sorted(str(Path(path, file.path)) for file in folder.files())
            self._notes.errors += map(NmriError, folder.unreadable)

    def _sort(self, entry: Entry) -> None:
        if entry.lacks_gps_orbits and self.systems != "G":
            try:
                self.orbits.add(entry.name, self.data_of(entry))
            except InputError as error:
                self._notes.errors.append(error)
        elif entry.kind in (Kind.OTHER, Kind.WEATHER):
            self.others.append(entry)
        elif entry.problem:
            self._notes.errors.append(self._fault_of(entry))
        elif entry.kind is Kind.NAVIGATION:
            self.orbits.add(entry.name, self.data_of(entry))
        else:
            self.recordings.append(entry)

    def _fault_of(self, entry: Entry) -> NmriError:
        """The survey's problem as the reader raises it, which callers from Python may catch."""
        try:
            if entry.kind is not Kind.NAVIGATION:
                self.read(entry)
        except InputError as error:
            return error
        return NmriError(entry.problem)

    def is_named(self, entry: Entry) -> bool:
        """Whether the user gave this very file, and not only its folder or archive."""
        return not entry.member and entry.file.path in self._named

    def pass_over(self, entry: Entry) -> None:
        """Say so if a file that is of no use was named, or looks like data."""
        if self.is_named(entry) and not entry.lacks_gps_orbits:
            self._notes.errors.append(self._fault_of(entry))
        elif entry.problem:
            self._notes.warnings.append(f"passed over {entry.problem}")

    def rival_sites(self) -> list[str]:
        """A line for each file whose marker gives it the same code as another site's does."""
        with_code = [entry for entry in self.recordings if entry.station]
        return with_stations(with_code, self._hints.station, {}, self._labels)[1]

    def lack_of(self, wanted: str) -> NmriError:
        return NmriError(f"there are no {wanted} in {', '.join(self._named)}")

    def position_of(self, code: str) -> Position | None:
        """Return where the user puts the station with this label."""
        site = next((s for s in self._labels.namesakes(code) if s.code == code), Station(code))
        found = self._listed.matches(site) or self._listed.matches(replace(site, position=None))
        return self._hints.position or (found[0].position if len(found) == 1 else None)

    def data_of(self, entry: Entry) -> bytes:
        return self._contents.of(entry)

    def read(self, entry: Entry, with_strengths: bool = False) -> Recording:
        recording = read_recording(
            self.data_of(entry),
            entry.name,
            entry.station,
            with_strengths,
            entry.long_code,
            self.systems,
        )
        if self._hints.position:
            return replace(recording, station=replace(recording.station, position=None))
        return recording

    def days(
        self, entries: Iterable[Entry], with_strengths: bool = False
    ) -> Iterator[tuple[date, list[Recording]]]:
        """Each station's days in order, with the recordings that hold a piece of them."""
        by_day: dict[tuple[str, date], list[Entry]] = defaultdict(list)
        named, refusals = with_stations(entries, self._hints.station, {}, self._labels)
        self._notes.errors += map(NmriError, refusals)
        for entry in sorted(dict.fromkeys(named), key=lambda entry: entry.name):
            if self._hints.station not in (None, entry.station[:4], entry.long_code):
                self._notes.warnings.append(
                    f"{entry.name}: --station does not change the station of a standard name"
                )
            for day in entry.days:
                by_day[entry.station, day].append(entry)
        at_hand: dict[Entry, Recording | None] = {}
        for (_, day), own in sorted(by_day.items()):
            at_hand = {
                entry: at_hand[entry] if entry in at_hand else self._tried(entry, with_strengths)
                for entry in own
            }
            if recordings := [recording for recording in at_hand.values() if recording]:
                yield day, recordings

    def _tried(self, entry: Entry, with_strengths: bool) -> Recording | None:
        try:
            return self.read(entry, with_strengths)
        except NmriError as error:
            self._notes.errors.append(error)
            return None


def _listed_stations(path: str) -> list[Station]:
    data = read_local(path)
    if b"Site Identification" in _text_if_any(data, path):
        return [read_site_log(data, path).site]
    return read_station_list(data, path)


def _text_if_any(data: bytes, path: str) -> bytes:
    try:
        return expand(data, path).data
    except InputError:  # a workbook, or a fault that the list's reader will name
        return b""

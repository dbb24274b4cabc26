"""Each day's records of GLONASS, Galileo and BeiDou, from a folder's own files and the sources."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.records import EPHEMERIS, UNKNOWN_HEALTH
from nmri.errors import NmriError
from nmri.formats.compression import expand, unpack
from nmri.formats.identify import standard_name
from nmri.formats.navigation import by_system, read_navigation
from nmri.multipath.orbits import merged_ephemerides
from nmri.multipath.other_orbits import sound_records
from nmri.pipeline.measure.orbit_supply import OrbitSupply
from nmri.pipeline.measure.survey import Contents, Entry
from nmri.sources.clients import Clients
from nmri.sources.errors import ServiceDownError, SourceError
from nmri.sources.gnss.folder import Folder
from nmri.sources.gnss.orbit_files import is_merged
from nmri.sources.gnss.other_orbit_files import OrbitFile, read_other_orbits

_Found = tuple[Array, list[NmriError]]  # records, and why some may be lacking
_NONE = np.zeros(0, EPHEMERIS)
# No data center has a day's file of Galileo or BeiDou from before the first merged one.
_FIRST_DAYS = {"R": date.min, "E": date(2013, 1, 1), "C": date(2013, 1, 1)}


class OwnFiles(NamedTuple):
    """A day's files of orbits in the folder that has its observations."""

    folder: Folder
    entries: Sequence[Entry]


class OtherSupply:
    """A service is asked once in a run for each day and system. Days may be asked for at once."""

    def __init__(
        self,
        sources: Sequence[tuple[str | Folder, str]],
        gps: OrbitSupply,
        clients: Clients,
        warnings: list[str],
    ) -> None:
        """Each source comes with the letters of the systems to ask it for."""
        self._sources, self._gps, self._clients, self._warnings = sources, gps, clients, warnings
        self._fetched: dict[tuple[str, date, str], tuple[int, int]] = {}
        self.services = [source for source, _ in sources if isinstance(source, str)]
        self.troubled: set[date] = set()  # the days for which a service gave no clear answer

    def records(
        self,
        day: date,
        systems: str,
        own: OwnFiles | None,
        for_gaps: str = "",
        asks_services: bool = True,
    ) -> Array:
        """Return each system's records from the first source that has any.

        Args:
            day: The day.
            systems: Their letters.
            own: The files that come before any source.
            for_gaps: The systems that are to be gathered from all sources and more files.
            asks_services: Whether to go beyond the folders.
        """
        parts, lacking, errors = [_NONE], systems, []
        for letters, read in self._readers(day, own, bool(for_gaps), asks_services):
            if not (wanted := "".join(s for s in letters or systems if s in lacking + for_gaps)):
                continue
            try:
                part, failed = read(wanted)
            except NmriError as error:
                part, failed = _NONE, [error]
            parts.append(part)
            errors += failed
            # Only its broadcast records tell GLONASS's channels.
            found = by_system(part)
            if "R" in found and (found["R"]["health"] == UNKNOWN_HEALTH).all():
                del found["R"]
            lacking = "".join(system for system in lacking if system not in found)
        for cause in errors if lacking or for_gaps else ():
            self._note(day, cause)
        return sound_records(merged_ephemerides([np.concatenate(parts)], start_of(day)))

    def _readers(
        self, day: date, own: OwnFiles | None, for_gaps: bool, asks_services: bool
    ) -> Iterator[tuple[str, Callable[[str], _Found]]]:
        """Each source's systems, or nothing for any; and what reads some of them there."""
        if own:
            yield "", lambda wanted: _from_own_files(own, day, wanted, for_gaps)
        for source, letters in self._sources:
            if isinstance(source, Folder):
                yield letters, partial(self._from_folder, source, day, for_gaps)
            elif asks_services:
                yield letters, partial(self._from_service, source, day)

    def _from_service(self, name: str, day: date, systems: str) -> _Found:
        systems = "".join(system for system in systems if day >= _FIRST_DAYS[system])
        if new := "".join(s for s in systems if (name, day, s) not in self._fetched):
            found = by_system(sound_records(self._clients.data_center(name).other_orbits(day, new)))
            for system in new:
                self._fetched[name, day, system] = self._gps.spool(found.get(system, _NONE))
        places = [self._fetched[name, day, system] for system in systems]
        return np.concatenate([_NONE, *map(self._gps.unspool, places)]), []

    def _from_folder(self, folder: Folder, day: date, for_gaps: bool, systems: str) -> _Found:
        def read(path: str, wanted: str) -> Array:
            texts = (member.expanded(path).data for member in unpack(folder.read(path), path))
            return np.concatenate([_NONE, *(read_navigation(t, path, wanted) for t in texts)])

        files = [
            OrbitFile(file.path, file.size, _is_named_as_sp3(file.path))
            for file in self._gps.named_files(folder, day)
        ]
        return read_other_orbits(files, read, systems, day, for_gaps)

    def _note(self, day: date, error: NmriError) -> None:
        if isinstance(error, SourceError):
            self.troubled.add(day)
        if isinstance(error, ServiceDownError):
            return  # the run reports the outage once
        cause = f"cannot get other systems' orbits of {day}: {error}"
        if cause not in self._warnings:
            self._warnings.append(cause)


def _from_own_files(own: OwnFiles, day: date, systems: str, for_gaps: bool) -> _Found:
    contents, entries = Contents(own.folder), {entry.name: entry for entry in own.entries}

    def read(name: str, wanted: str) -> Array:
        return read_navigation(expand(contents.of(entries[name]), name).data, name, wanted)

    # Some programs want a mixed file under the name of GPS's, so a merged file's name may mislead.
    files = [
        OrbitFile(name, e.file.size, e.is_precise, systems if is_merged(name) else e.other_systems)
        for name, e in entries.items()
    ]
    return read_other_orbits(files, read, systems, day, for_gaps)


def _is_named_as_sp3(path: str) -> bool:
    name = standard_name(path)
    return bool(name and not name.station)

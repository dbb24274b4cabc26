"""Each day's ephemerides from the sources of orbits, fetched once in a run, and their tables."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.locations import explained
from nmri.core.records import EPHEMERIS
from nmri.core.threads import ahead
from nmri.errors import NmriError, StoreError
from nmri.formats.compression import expand, unpack
from nmri.formats.identify import Kind, standard_name
from nmri.formats.navigation import read_navigation
from nmri.multipath.orbits import DayOrbits, day_orbits, merged_ephemerides
from nmri.pipeline.measure.survey import Contents, Entry
from nmri.sources.clients import Clients
from nmri.sources.errors import ServiceDownError
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.sources.gnss.orbit_files import best_first, is_daily, read_enough

# Gives the ephemerides of a day, or None if it has none.
OrbitSource = Callable[[date], Array | None]


@dataclass(frozen=True)
class OrbitInputs:
    """What one day's orbits are made from."""

    supplied: Array | str | None = None  # ephemerides, or why they could not be fetched
    files: tuple[Entry, ...] = ()  # a folder's own
    spares: Array | None = None  # for the satellites that those lack
    others: Array | None = None  # the records of the other systems


@dataclass(frozen=True)
class Orbits:
    tables: Mapping[date, DayOrbits]
    problems: Mapping[date, tuple[str, ...]]


def read_orbits(contents: Contents, entry: Entry) -> Array:
    return read_navigation(expand(contents.of(entry), entry.name).data, entry.name)


def read_days_orbits(
    entries: Sequence[Entry], read: Callable[[Entry], Array], for_gaps: bool = False
) -> tuple[list[Array], list[NmriError]]:
    """Return the ephemerides from a day's files, and the errors of those that are missed.

    Of the files with a standard name for a whole day, only as many are read as complete it.
    """
    daily = sorted((e for e in entries if is_daily(e.name)), key=orbit_order)
    parts, errors = read_enough([(entry.name, entry) for entry in daily], read, for_gaps)
    for entry in entries:
        if not is_daily(entry.name):
            try:
                parts.append(read(entry))
            except NmriError as error:
                errors.append(error)
    return parts, errors


def orbit_order(entry: Entry) -> tuple[int, bool, int, str]:
    return best_first(entry.name, entry.file.size)


def tabulate_orbits(needed: Mapping[date, OrbitInputs], folder: Folder | None) -> Orbits:
    """A worker's share: the satellites' positions on each day, and what could not be read."""
    read = lru_cache(maxsize=8)(partial(read_orbits, Contents(folder))) if folder else None
    tables, problems = {}, defaultdict[date, tuple[str, ...]](tuple)
    for day, inputs in needed.items():
        parts = [inputs.supplied] if isinstance(inputs.supplied, np.ndarray) else []
        if isinstance(inputs.supplied, str):
            problems[day] = (inputs.supplied,)
        if read is not None:
            own, errors = read_days_orbits(inputs.files, read)
            parts += own
            for error in errors:
                problems[day] += (str(error),)
        if parts:
            spares = [] if inputs.spares is None else [inputs.spares]
            parts += [] if inputs.others is None else [inputs.others]
            tables[day] = day_orbits(np.concatenate(parts), start_of(day), *spares)
    return Orbits(tables, dict(problems))


class OrbitSupply:
    """Twenty years of them are 400 MB, so they wait in a temporary file."""

    def __init__(self, sources: Sequence[str | Folder], clients: Clients) -> None:
        self._clients = clients
        # A day's neighbours are asked for again as the neighbours of the days that follow.
        self.sources: list[OrbitSource] = [
            lru_cache(maxsize=8)(partial(self._from, source)) for source in sources
        ]
        self.sources_for_gaps: list[OrbitSource] = [
            lru_cache(maxsize=8)(partial(self._from_folder, source, for_gaps=True))
            if isinstance(source, Folder)
            else usual
            for source, usual in zip(sources, self.sources, strict=True)
        ]
        self.problems: list[str] = []
        self._known: dict[date, tuple[int, int] | str | None] = {}
        self._paths: dict[str, dict[date, list[SourceFile]]] = {}
        self._lock, self._spooling = threading.Lock(), threading.Lock()
        with explained(StoreError, f"write a temporary file in {tempfile.gettempdir()}"):
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115

    def close(self) -> None:
        self._spool.close()

    def of(self, days: Sequence[date]) -> dict[date, Array | str]:
        """By day, the ephemerides or why they could not be fetched, if any source has the day."""
        new = [day for day in days if day not in self._known]
        for day, found in zip(new, ahead(self._fetch, new, 8, lead=64), strict=True):
            if isinstance(found, np.ndarray):
                self._known[day] = self.spool(found)
            else:
                self._known[day] = found
        supplied: dict[date, Array | str] = {}
        for day in days:
            if isinstance(known := self._known[day], tuple):
                supplied[day] = self.unspool(known)
            elif known:
                supplied[day] = known
        return supplied

    def spool(self, ephemerides: Array) -> tuple[int, int]:
        """Returns their offset and size in the temporary file."""
        doing = f"write a temporary file in {tempfile.gettempdir()}"
        with self._spooling, explained(StoreError, doing):
            place = self._spool.seek(0, 2), self._spool.write(ephemerides.tobytes())
            self._spool.flush()
        return place

    def unspool(self, place: tuple[int, int]) -> Array:
        with self._spooling:
            self._spool.seek(place[0])
            return np.frombuffer(self._spool.read(place[1]), EPHEMERIS)

    def _fetch(self, day: date) -> Array | str | None:
        problem, is_outage = None, False
        for source in self.sources:
            try:
                found = source(day)
            except NmriError as error:
                problem = problem or f"cannot fetch the orbits of {day}: {error}"
                is_outage |= isinstance(error, ServiceDownError)
                continue
            if found is not None:
                return found
        if problem and not is_outage:
            self.problems.append(problem)
        return problem

    def _from(self, source: str | Folder, day: date) -> Array | None:
        if isinstance(source, str):
            return self._clients.data_center(source).orbits(day)
        return self._from_folder(source, day)

    def named_files(self, folder: Folder, day: date) -> list[SourceFile]:
        """A day's orbits by their standard names, so that observations need not be read."""
        with self._lock:
            if folder.name not in self._paths:
                paths = defaultdict(list)

                def note(file: SourceFile) -> None:
                    if (name := standard_name(file.path)) and name.orbit_systems:
                        paths[name.day].append(file)

                for file in folder.files(on_other_orbits=note):
                    note(file)
                self._paths[folder.name] = paths
        return sorted(self._paths[folder.name].get(day, []), key=lambda file: file.path)

    def _from_folder(self, folder: Folder, day: date, for_gaps: bool = False) -> Array | None:
        def read(entry: Entry) -> Array:
            members = unpack(folder.read(entry.name), entry.name)
            parts = [read_navigation(m.expanded(entry.name).data, entry.name) for m in members]
            return np.concatenate([np.zeros(0, EPHEMERIS), *parts])

        files = [
            file
            for file in self.named_files(folder, day)
            if (name := standard_name(file.path)) and name.holds_orbits
        ]
        found, errors = read_days_orbits([Entry(f, Kind.NAVIGATION) for f in files], read, for_gaps)
        if errors:
            raise errors[0]
        return np.concatenate(found) if any(part.size for part in found) else None


class Spares:
    """For a day whose orbits lack satellites: those of every source, and of the days around it.

    A day-old ephemeris is off by some kilometres, which is a few hundredths of a degree.
    """

    def __init__(self, supply: OrbitSupply, warnings: list[str]) -> None:
        """The sources' troubles go to `warnings`."""
        self._supply, self._warnings = supply, warnings
        self._sources = list(supply.sources_for_gaps)
        self._known: dict[date, tuple[frozenset[int], tuple[int, int]]] = {}

    def put_first(self, source: OrbitSource) -> None:
        self._sources.insert(0, source)

    def have_any(self, day: date, satellites: frozenset[int]) -> bool:
        if satellites and day not in self._known:
            found = self._fetch(day)
            prns = frozenset(found["prn"].astype(int).tolist())
            self._known[day] = prns, self._supply.spool(found)
        return bool(satellites and satellites & self._known[day][0])

    def of(self, day: date) -> Array:
        """Only for a day that `have_any` was asked about."""
        return self._supply.unspool(self._known[day][1])

    def _fetch(self, day: date) -> Array:
        around = day - timedelta(days=1), day + timedelta(days=1)
        offers = [self._offer(source, [day]) for source in self._sources]
        offers += [self._offer(source, around) for source in self._sources]
        return merged_ephemerides(offers, start_of(day))

    def _offer(self, source: OrbitSource, days: Iterable[date]) -> Array:
        parts = [np.zeros(0, EPHEMERIS)]
        for day in days:
            try:
                if (found := source(day)) is not None:
                    parts.append(found)
            except ServiceDownError:
                pass  # the run reports the outage once
            except NmriError as error:
                self._warnings.append(f"cannot fetch the orbits of {day} to fill a gap: {error}")
        return np.concatenate(parts)

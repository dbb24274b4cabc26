"""Each day's ephemerides from the sources of orbits, fetched once in a run."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from datetime import date, timedelta
from functools import lru_cache, partial
from typing import IO, Self

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.locations import explained
from nmri.core.records import EPHEMERIS
from nmri.core.threads import ahead
from nmri.errors import NmriError, StoreError
from nmri.formats.compression import unpack
from nmri.formats.identify import standard_name
from nmri.formats.navigation import read_navigation
from nmri.multipath.orbits import merged_ephemerides
from nmri.sources.clients import Clients
from nmri.sources.errors import ServiceDownError
from nmri.sources.gnss.folder import Folder

# By day: the ephemerides, or why they could not be fetched. A day that no source has is left out.
Supplied = dict[date, Array | str]
# Gives the ephemerides of a day, or None if it has none.
OrbitSource = Callable[[date], Array | None]


class OrbitSupply:
    """Twenty years of them are 400 MB, so they wait in a temporary file."""

    def __init__(self, sources: Sequence[str | Folder], clients: Clients) -> None:
        self._clients = clients
        # A day's neighbours are asked for again as the neighbours of the days that follow.
        self.sources: list[OrbitSource] = [
            lru_cache(maxsize=8)(partial(self._from, source)) for source in sources
        ]
        self.problems: list[str] = []
        self.has_sources = bool(sources)
        self._known: dict[date, tuple[int, int] | str | None] = {}
        self._paths: dict[str, dict[date, list[str]]] = {}
        self._lock, self._cleanup = threading.Lock(), ExitStack()

    def __enter__(self) -> Self:
        self._spool: IO[bytes] = self._cleanup.enter_context(tempfile.TemporaryFile())
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def of(self, days: Sequence[date]) -> Supplied:
        new = [day for day in days if day not in self._known]
        for day, found in zip(new, ahead(self._fetch, new, 8, lead=64), strict=True):
            if isinstance(found, np.ndarray):
                self._known[day] = self.spool(found)
            else:
                self._known[day] = found
        supplied: Supplied = {}
        for day in days:
            if isinstance(known := self._known[day], tuple):
                supplied[day] = self.unspool(known)
            elif known:
                supplied[day] = known
        return supplied

    def spool(self, ephemerides: Array) -> tuple[int, int]:
        """Returns their offset and size in the temporary file."""
        with explained(StoreError, f"write a temporary file in {tempfile.gettempdir()}"):
            place = self._spool.seek(0, 2), self._spool.write(ephemerides.tobytes())
            self._spool.flush()
        return place

    def unspool(self, place: tuple[int, int]) -> Array:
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
        self.problems += [problem] if problem and not is_outage else []
        return problem

    def _from(self, source: str | Folder, day: date) -> Array | None:
        if isinstance(source, str):
            return self._clients.data_center(source).orbits(day)
        return self._from_folder(source, day)

    def _from_folder(self, folder: Folder, day: date) -> Array | None:
        """By their standard names, so that a folder of observations need not be read."""
        with self._lock:
            if folder.name not in self._paths:
                paths = defaultdict(list)
                for file in folder.files():
                    if (name := standard_name(file.path)) and name.holds_orbits:
                        paths[name.day].append(file.path)
                self._paths[folder.name] = paths
        own = sorted(self._paths[folder.name].get(day, []))
        found = [
            read_navigation(member.expanded(path).data, path)
            for path in own
            for member in unpack(folder.read(path), path)
        ]
        return np.concatenate(found) if any(part.size for part in found) else None


class Spares:
    """For a day whose orbits lack satellites: those of every source, and of the days around it.

    A day-old ephemeris is off by some kilometres, which is a few hundredths of a degree.
    """

    def __init__(self, supply: OrbitSupply, warnings: list[str], *first: OrbitSource) -> None:
        """The sources `first` come before the supply's. Their troubles go to `warnings`."""
        self._supply, self._warnings = supply, warnings
        self._sources = [*first, *supply.sources]
        self._known: dict[date, tuple[frozenset[int], tuple[int, int]]] = {}

    def have_any(self, day: date, satellites: frozenset[int]) -> bool:
        if satellites and day not in self._known:
            found = self._fetch(day)
            prns = frozenset(found["prn"].astype(int).tolist())
            self._known[day] = prns, self._supply.spool(found)
        return bool(satellites and satellites & self._known[day][0])

    def of(self, days: Iterable[date]) -> dict[date, Array]:
        """Only for days that `have_any` was asked about."""
        return {day: self._supply.unspool(self._known[day][1]) for day in days}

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

"""What the data centers have in common: one file for each station and day, in daily folders."""

import threading
from abc import ABC, abstractmethod
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import TypeVar

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import EPHEMERIS, Origin, Provider, Station
from nmri.errors import InputError
from nmri.formats.compression import expand
from nmri.formats.equipment import EquipmentRecord, read_site_log
from nmri.formats.navigation import by_system, days_covered, read_navigation
from nmri.sources.declarations import DataCenter
from nmri.sources.declarations import Product as Product
from nmri.sources.errors import NotThereError, ServiceDownError, SourceError, UnreadableError
from nmri.sources.gnss.other_orbit_files import OrbitFile, read_other_orbits
from nmri.sources.net.http import Http, Request
from nmri.sources.net.services import look_up
from nmri.sources.registry import REGISTRY

Content = TypeVar("Content")
# With this many stations a day's listing costs less than asking for the missing ones.
MANY_STATIONS = 8
_KEPT_LISTINGS = 64


@dataclass(frozen=True)
class Remote:
    """One product of one data center, as a source of MP1rms."""

    name: str
    service: str
    product: Product
    provider: Provider

    @property
    def origin(self) -> Origin:
        return Origin.TEQC_REPORT if self.product is Product.REPORT else Origin.RINEX


def remotes_named(name: str) -> list[Remote]:
    """Return the products that a name in `--source` stands for, in the order to try them."""
    return remotes_of(*look_up(REGISTRY.choices, name, "source"))


def remotes_of(center: DataCenter, products: Iterable[str]) -> list[Remote]:
    """Return these products of a data center."""
    provider = Provider(center.attribution.number)
    return [Remote(each, center.name, center.products[each], provider) for each in products]


class DailyFiles(ABC):
    """A data center's client. A subclass says where files lie, and `Http` does the rest.

    Only `check` and `_paths` are required. docs/extending.md has an example.
    """

    def __init__(self, http: Http) -> None:
        self.http = http
        self._listings: OrderedDict[str, list[str] | None] = OrderedDict()
        self._unlisted: set[str] = set()  # whose listing failed
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def fetch(
        self,
        product: Product,
        code: str,
        day: date,
        read: Callable[[bytes, str], Content],
        among_many: bool = False,
    ) -> Content | None:
        """Return `read(body, address)` of a station's file; None if the data center has none.

        Args:
            product: The kind of file.
            code: The station's four characters or its nine-character name, in upper case.
            day: The day of the file.
            read: What to make of the file. If it raises, the file is fetched again.
            among_many: Whether so many stations are wanted for this day that a listing pays.

        Raises:
            SourceError: The file could not be had, which does not say that there is none.
        """
        damage: SourceError | None = None
        for path in self._paths(product, code, day, among_many):
            try:
                return self.http.fetch(Request(path), partial(_with, read, self.http.url(path)))
            except NotThereError as error:
                if self._is_listed(path):  # FTP has one code for a missing and an unreadable file
                    damage = SourceError(f"{error} (but its folder lists it)")
            except UnreadableError as error:
                damage = damage or error
        if damage:
            raise damage
        return None

    @abstractmethod
    def check(self) -> str:
        """Make one small request, and say what came back."""

    def is_sound(self, known: tuple[Product, str, date] | None) -> bool:
        """Return whether it still delivers what it has, such as the file that is `known`."""
        try:
            self.check()
        except SourceError:
            return False
        return True

    def orbits(self, day: date) -> Array | None:
        """Return a day's GPS ephemerides, as records of `EPHEMERIS`; None if there are none."""
        return None

    def other_orbits(self, day: date, systems: str) -> Array:
        """Return a day's records of these systems besides GPS, as far as there are any."""
        parts = [np.zeros(0, EPHEMERIS)]
        places = self._other_orbit_files(day)
        while systems and (files := next(places, None)) is not None:
            found, errors = read_other_orbits(files, self._other_records, systems, day)
            if errors:  # so that the day is not taken to have none
                raise errors[0]
            parts.append(found)
            systems = "".join(system for system in systems if system not in by_system(found))
        return np.concatenate(parts)

    def site_log(self, code: str) -> EquipmentRecord | None:
        """Return a station's site log; None if there is none."""
        return None

    def stations(self) -> list[Station]:
        """Return the stations with their positions, for `--bbox` and `--network`."""
        raise NotThereError(f"{self.http.service.title} has none")

    @abstractmethod
    def _paths(self, product: Product, code: str, day: date, among_many: bool) -> Iterator[str]:
        """Yield where the file may be, below the service's address, the likeliest first."""

    def _other_orbit_files(self, day: date) -> Iterator[list[OrbitFile]]:
        """Yield the files that may have other systems' orbits, a folder at a time."""
        yield from ()

    def _other_records(self, path: str, systems: str) -> Array | None:
        return self._records(path, systems)

    def _list(self, folder: str) -> list[str]:
        """Fetch the names in a folder, for `_listing`."""
        raise NotThereError(f"{self.http.service.title} lists no folders")

    def _is_listed(self, path: str) -> bool:
        """Whether a listing has shown the file at one of the `_paths`."""
        return False

    def _listing(self, folder: str, is_needed: bool = True) -> list[str] | None:
        """A folder's names, fetched once; None if the data center does not list it."""
        with self._locks[folder]:
            if folder in self._listings or (folder in self._unlisted and not is_needed):
                return self._listings.get(folder)
            try:
                names = self._list(folder)
            except NotThereError:
                names = None
            except ServiceDownError:
                raise
            except SourceError:
                if is_needed:
                    raise
                self._unlisted.add(folder)
                return None
            self._listings[folder] = names
            if len(self._listings) > _KEPT_LISTINGS:
                self._locks.pop(self._listings.popitem(last=False)[0], None)
            return names

    def _ephemerides(self, path: str, day: date) -> Array | None:
        found = self._records(path, "G")
        return found if found is not None and day in days_covered(found) else None

    def _records(self, path: str, systems: str) -> Array | None:
        def read(body: bytes) -> Array:
            expanded = expand(body, path)
            if expanded.cut_off or not expanded.data.endswith(b"\n"):
                raise InputError(path, "it is cut off")
            return read_navigation(expanded.data, path, systems)

        try:
            return self.http.find(Request(path), read)
        except UnreadableError:  # damaged at the source, so another file has to serve
            return None

    def _site_log(self, path: str) -> EquipmentRecord | None:
        return self.http.find(Request(path), partial(_with, read_site_log, self.http.url(path)))


def _with(read: Callable[[bytes, str], Content], address: str, body: bytes) -> Content:
    return read(body, address)


def short_name(code: str, day: date) -> str:
    """Return a RINEX 2 name without its last letter, such as `p0410010.21`."""
    return f"{code[:4].lower()}{day:%j0.%y}"

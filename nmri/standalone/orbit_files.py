"""Orbit files that a user names, matched to days by the dates inside them."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.core.systems import in_usual_order
from nmri.formats.compression import unpack
from nmri.formats.identify import Kind, kind_of
from nmri.formats.navigation import by_system, days_covered, describe_orbits, read_navigation
from nmri.multipath.orbits import DayOrbits, day_orbits


class OrbitFiles:
    def __init__(self, contents: Mapping[str, bytes], systems: str = "G") -> None:
        """GPS's orbits are read in any case, and those of the other `systems` as well."""
        self.systems = in_usual_order("G" + systems)
        self._ephemerides: dict[tuple[date, str], list[Array]] = defaultdict(list)
        self.warnings: list[str] = []
        self.of = lru_cache(maxsize=8)(self._tabulate)
        for file, data in contents.items():
            self.add(file, data)

    def add(self, file: str, data: bytes, is_named: bool = True) -> None:
        """Add a navigation file, an SP3 file, or an archive that has some.

        Any other file is an error if it `is_named`, and not merely found in a folder.
        """
        for member in unpack(data, file):
            name = f"{file}/{member.name}" if member.name else file
            text = member.expanded(name).data
            if kind_of(text) is not Kind.NAVIGATION and (member.name or not is_named):
                continue
            ephemerides = read_navigation(text, name, self.systems)
            for system, own in by_system(ephemerides).items():
                for day in days_covered(own):
                    self._ephemerides[day, system].append(own)
            if not ephemerides.size:
                lack = (
                    "GPS orbits" if self.systems == "G" else "usable orbit of the systems asked for"
                )
                self.warnings.append(
                    f"{name}: it holds no {lack}; it is {describe_orbits(text, name)}"
                )

    def _tabulate(self, day: date) -> DayOrbits | None:
        """The day's orbits. Satellites that its files lack come from the days around it, but a
        whole system does not."""
        systems = [system for system in self.systems if (day, system) in self._ephemerides]
        if not systems:
            return None

        def parts(*shifts: int) -> list[Array]:
            keys = [(day + timedelta(shift), system) for shift in shifts for system in systems]
            return [part for key in keys for part in self._ephemerides.get(key, ())]

        spares = [np.concatenate(around)] if (around := parts(-1, 1)) else []
        return day_orbits(np.concatenate(parts(0)), start_of(day), *spares)

"""Orbit files that a user names, matched to days by the dates inside them."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from nmri.core.arrays import Array
from nmri.core.gpstime import start_of
from nmri.formats.compression import unpack
from nmri.formats.identify import Kind, kind_of
from nmri.formats.navigation import days_covered, describe_orbits, read_navigation
from nmri.multipath.orbits import DayOrbits, day_orbits


class OrbitFiles:
    def __init__(self, contents: Mapping[str, bytes]) -> None:
        self._ephemerides: dict[date, list[Array]] = defaultdict(list)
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
            ephemerides = read_navigation(text, name)
            for day in days_covered(ephemerides):
                self._ephemerides[day].append(ephemerides)
            if not ephemerides.size:
                self.warnings.append(
                    f"{name}: it holds no GPS orbits; it is {describe_orbits(text, name)}"
                )

    def _tabulate(self, day: date) -> DayOrbits | None:
        """The day's orbits. Satellites that its files lack come from the days around it."""
        if day not in self._ephemerides:
            return None
        around = [
            part for shift in (-1, 1) for part in self._ephemerides.get(day + timedelta(shift), ())
        ]
        spares = [np.concatenate(around)] if around else []
        return day_orbits(np.concatenate(self._ephemerides[day]), start_of(day), *spares)

"""Navigation files that a user names, matched to days by the dates inside them."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np

from nmri.arrays import Array
from nmri.formats.compression import expand
from nmri.formats.navigation import days_covered, read_navigation
from nmri.gpstime import start_of
from nmri.multipath.orbits import DayOrbits, day_orbits


class OrbitFiles:
    def __init__(self, contents: Mapping[str, bytes]) -> None:
        self._ephemerides: dict[date, list[Array]] = defaultdict(list)
        self._tables: dict[date, DayOrbits] = {}
        self.without_gps = []
        for file, data in contents.items():
            ephemerides = read_navigation(expand(data, file).data, file)
            for day in days_covered(ephemerides):
                self._ephemerides[day].append(ephemerides)
            if not ephemerides.size:
                self.without_gps.append(file)

    def of(self, day: date) -> DayOrbits | None:
        """The day's orbits, computed at the first call."""
        if day in self._ephemerides and day not in self._tables:
            self._tables[day] = day_orbits(np.concatenate(self._ephemerides[day]), start_of(day))
        return self._tables.get(day)

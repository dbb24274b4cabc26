"""Which of a day's navigation files to read for GLONASS, Galileo and BeiDou.

They are chosen apart from GPS's, so that GPS's orbits are the same whichever systems are asked for.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import EPHEMERIS
from nmri.errors import NmriError
from nmri.formats.compression import bare_name
from nmri.formats.identify import standard_name
from nmri.formats.navigation import by_system, days_covered
from nmri.sources.errors import ServiceDownError
from nmri.sources.gnss.orbit_files import FEW_FILES, FILES_FOR_GAPS, MERGED, best_first

_DAILY = re.compile(r"\w{4}\d{3}0\.\d\d[glefp]|\w{9}_[rsu]_\d{11}_01d_[recm]n\.rnx", re.IGNORECASE)


class OrbitFile(NamedTuple):
    path: str
    size: int = 0
    is_precise: bool = False
    systems: str = ""  # those that it is known to hold; if none, its name has to tell


def daily_files_of(paths: Iterable[str], day: date) -> list[OrbitFile]:
    """Return those of a listing's files whose names promise this day's broadcast orbits."""
    return [
        OrbitFile(path)
        for path in paths
        if _is_daily(path) and (name := standard_name(path)) and name.day == day
    ]


def read_other_orbits(
    files: Iterable[OrbitFile],
    read: Callable[[str, str], Array | None],
    systems: str,
    day: date,
    for_gaps: bool = False,
) -> tuple[Array, list[NmriError]]:
    """Read a day's files, the best first, until they complete each system.

    A merged file does that alone, and stations' daily files do once another adds no satellite.
    Files of a part of the day are all read. SP3 serves for a system that none of those has.

    Args:
        files: Those of the day.
        read: Takes a path and the systems' letters. Returns None if the file is not there.
        systems: The letters of those wanted.
        day: A file's records of a system count only if they are about this day.
        for_gaps: Whether to go on although a system seems complete.

    Returns:
        The records, and the errors of the files that might have had a system that is still lacking.
    """
    parts, errors = [np.zeros(0, EPHEMERIS)], list[tuple[str, NmriError]]()
    satellites: dict[str, set[float]] = {system: set() for system in systems}
    complete, tries = set[str](), Counter[str]()

    def is_wanted(file: OrbitFile, system: str) -> bool:
        if file.is_precise:
            return for_gaps or not satellites[system] or system in from_precise
        most = FEW_FILES if satellites[system] and not for_gaps else FILES_FOR_GAPS
        return not _is_daily(file.path) or (system not in complete and tries[system] < most)

    from_precise = set[str]()
    for file in sorted(files, key=_best_first):
        name = standard_name(file.path)
        held = file.systems or (name.orbit_systems if name else systems)
        if not (wanted := "".join(s for s in systems if s in held and is_wanted(file, s))):
            continue
        tries.update(wanted)
        try:
            found = read(file.path, wanted)
        except ServiceDownError:
            raise
        except NmriError as error:
            errors.append((wanted, error))
            continue
        for system, own in by_system(parts[0] if found is None else found).items():
            if day not in days_covered(own):
                continue
            new = set(own["prn"].tolist()) - satellites[system]
            satellites[system] |= new
            parts.append(own)
            if file.is_precise:
                from_precise.add(system)
            elif not for_gaps and _is_daily(file.path) and (_is_merged(file.path) or not new):
                complete.add(system)
    lasting = [error for wanted, error in errors if not all(satellites[s] for s in wanted)]
    return np.concatenate(parts), lasting


def _is_daily(path: str) -> bool:
    return bool(_DAILY.fullmatch(bare_name(path)))


def _is_merged(path: str) -> bool:
    return bare_name(path)[:4].lower() in MERGED


def _best_first(file: OrbitFile) -> tuple[bool, bool, tuple[int, bool, int, str]]:
    return file.is_precise, not _is_daily(file.path), best_first(file.path, file.size)

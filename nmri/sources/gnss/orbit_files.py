"""Which of a day's navigation files to read, where every station may have brought its own."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import N_SATELLITES
from nmri.errors import NmriError
from nmri.formats.compression import bare_name
from nmri.formats.identify import standard_name
from nmri.sources.errors import ServiceDownError, SourceError

File = TypeVar("File")
# With the listing of their folder, that makes five requests.
FEW_FILES = 4
FILES_FOR_GAPS = 8  # once a satellite is known to be missing
# GPS has had at least so many satellites since 2007. A file with fewer certainly lacks some.
_FEWEST_SATELLITES = 29
_DAILY = re.compile(r"\w{4}\d{3}0\.\d\dn|\w{9}_[rsu]_\d{11}_01d_[gm]n\.rnx", re.IGNORECASE)
MERGED = ("brdc", "auto", "brdm", "brd4")  # in place of a station's code, the better first


def is_daily(path: str) -> bool:
    """Return whether a standard name promises a whole day's broadcast orbits of GPS."""
    return bool(_DAILY.fullmatch(bare_name(path)))


def is_merged(path: str) -> bool:
    """Return whether a standard name is of orbits that were gathered from many stations."""
    return is_daily(path) and bare_name(path)[:4].lower() in MERGED


def is_a_stations(path: str) -> bool:
    """Return whether a standard name is of the orbits that one station received."""
    name = standard_name(path)
    return bool(name and name.holds_orbits and name.station[:4].lower() not in ("", *MERGED))


def best_first(path: str, size: int = 0) -> tuple[int, bool, int, str]:
    """Return a key that sorts merged files first, then those of GPS alone, then the larger."""
    name = bare_name(path).lower()
    place = MERGED.index(name[:4]) if name[:4] in MERGED else len(MERGED)
    return place, name.endswith("_mn.rnx"), -size, path


def read_enough(
    files: Sequence[tuple[str, File]],
    read: Callable[[File], Array | None],
    for_gaps: bool = False,
) -> tuple[list[Array], list[NmriError]]:
    """Read daily navigation files, in their order, until they complete the day.

    A merged file does that alone. Stations' files do once another adds no satellite, since a
    station sees every satellite in a day unless its receiver was off.

    Args:
        files: Each file's path, and what `read` takes for it.
        read: Returns a file's ephemerides, or None if it is not there.
        for_gaps: Whether to go on although the day seems complete.

    Returns:
        The ephemerides of each file, and the errors of the others if the day stayed incomplete.
        A merged file that could not be fetched this time counts even so, unless another served.
    """
    parts: list[Array] = []
    errors: list[NmriError] = []
    unfetched: list[NmriError] = []
    for path, file in files[: FILES_FOR_GAPS if for_gaps else FEW_FILES]:
        try:
            found = read(file)
        except ServiceDownError:
            raise
        except NmriError as error:
            errors.append(error)
            if isinstance(error, SourceError) and is_merged(path):
                unfetched.append(error)
            continue
        if found is None or not found.size:
            continue
        if is_merged(path):
            unfetched.clear()
        before = _count_satellites(parts)
        parts.append(found)
        count = _count_satellites(parts)
        seems_whole = count >= _FEWEST_SATELLITES and (is_merged(path) or count == before)
        if count == N_SATELLITES or (seems_whole and not for_gaps):
            break
    return parts, errors if _count_satellites(parts) < _FEWEST_SATELLITES else unfetched


def _count_satellites(parts: Iterable[Array]) -> int:
    return len({prn for part in parts for prn in np.unique(part["prn"]).tolist()})

"""The mark on each value from a table, by which `nmri remove` finds an import's values.

It holds a digest of the run's id in its high half, and one of the file's name in its low half. A
list of the names would grow `state.json` with each table. Other values have the mark 0, and so
have those that format 1 imported.
"""

import hashlib
from pathlib import Path

from nmri.core.arrays import Array, Bools

_HALF = 1 << 32


def import_mark(run: str, table: str) -> int:
    return _digest(run) * _HALF + _digest(Path(table).name)


def is_of_run(marks: Array, run: str) -> Bools:
    found: Bools = marks // _HALF == _digest(run)
    return found


def is_of_table(marks: Array, table: str) -> Bools:
    found: Bools = marks % _HALF == _digest(Path(table).name)
    return found


def _digest(text: str) -> int:
    """Never 0, and small enough for the high half of a signed number."""
    return int.from_bytes(hashlib.sha256(ascii(text).encode()).digest()) % (_HALF // 2 - 1) + 1

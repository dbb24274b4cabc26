"""`archive/caught_up.json`: the days from which the next nightly run looks back.

One day serves for the whole store. A station that a night left out, or could not read, keeps its
earlier day until a night catches up on it.
"""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

from nmri.store.files import Files

_KEY = "archive/caught_up.json"


@dataclass(frozen=True)
class CaughtUp:
    through: date
    behind: dict[str, date] = field(default_factory=dict)  # by station

    def earliest(self, stations: Iterable[str] | None = None) -> date:
        """The day through which all of these stations, or all of the store's, have caught up."""
        codes = self.behind if stations is None else stations
        return min([self.through, *(self.behind[code] for code in codes if code in self.behind)])


def load(files: Files) -> CaughtUp | None:
    return _parse(files.read(_KEY))


def begin(files: Files, day: date) -> None:
    """Set the day of a store that has none yet."""
    files.update(_KEY, lambda stored: None if _parse(stored) else _dump(CaughtUp(day)))


def advance(files: Files, first: date, last: date, left_out: Collection[str]) -> None:
    """Note that a night has dealt with `first` to `last`, for all stations but those `left_out`."""

    def later(stored: bytes | None) -> bytes | None:
        before = _parse(stored) or CaughtUp(first)
        behind = {code: before.earliest([code]) for code in left_out}
        through = max(before.through, last)
        after = CaughtUp(through, {code: day for code, day in behind.items() if day < through})
        return None if after == _parse(stored) else _dump(after)

    files.update(_KEY, later)


def _dump(caught_up: CaughtUp) -> bytes:
    return json.dumps(vars(caught_up), default=str).encode()


def _parse(stored: bytes | None) -> CaughtUp | None:
    try:
        document = json.loads(stored or b"")
        behind = document.get("behind", {})
        return CaughtUp(
            date.fromisoformat(document["through"]),
            {code: date.fromisoformat(day) for code, day in behind.items()},
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return None

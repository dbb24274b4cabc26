"""`archive/caught_up.json`: the days from which the next nightly run looks back.

One day serves for the whole store. A station that a night left out, or could not read, keeps its
earlier day until a night catches up on it. Nights from folders alone keep a file of their own, so
that they leave no gap in what the services have.
"""

import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import date

from nmri.store.files import Files

_OF_SERVICES, _OF_FOLDERS = "archive/caught_up.json", "archive/caught_up_folders.json"


@dataclass(frozen=True)
class CaughtUp:
    through: date
    behind: dict[str, date] = field(default_factory=dict)  # by station

    def earliest(self, stations: Iterable[str] | None = None) -> date:
        """The day through which all of these stations, or all of the store's, have caught up."""
        codes = self.behind if stations is None else stations
        return min([self.through, *(self.behind[code] for code in codes if code in self.behind)])


def load(files: Files, asks_services: bool = True) -> CaughtUp | None:
    own = None if asks_services else _parse(files.read(_OF_FOLDERS))
    return own or _parse(files.read(_OF_SERVICES))


def begin(files: Files, day: date, anew: bool = False) -> None:
    """Set the services' day of a store that has none yet, or else only if it begins `anew`."""

    def first(stored: bytes | None) -> bytes | None:
        return _dump(CaughtUp(day)) if anew or not _parse(stored) else None

    files.update(_OF_SERVICES, first)


def advance(
    files: Files, first: date, last: date, left_out: Collection[str], asks_services: bool = True
) -> None:
    """Note that a night has dealt with `first` to `last`, for all stations but those `left_out`."""

    def later(stored: bytes | None) -> bytes | None:
        before = _parse(stored) or CaughtUp(first)
        behind = {code: before.earliest([code]) for code in left_out}
        through = max(before.through, last)
        after = CaughtUp(through, {code: day for code, day in behind.items() if day < through})
        return None if after == _parse(stored) else _dump(after)

    files.update(_OF_SERVICES if asks_services else _OF_FOLDERS, later)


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

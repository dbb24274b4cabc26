"""A file that the archive has lost, in words for the operator."""

from collections.abc import Sequence
from typing import NamedTuple

from nmri.errors import StoreError
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.state import State
from nmri.store.schema import day_at

ADVICE = "Restore what is lost from a backup, or accept the loss with `nmri remove --lost`"
MISSING = "is missing"
_SHOWN = 10


class LossError(StoreError):
    """A file of the archive is missing, damaged, or older than it should be."""


class Loss(NamedTuple):
    chunk: Chunk
    cause: str

    def words(self, state: State) -> str:
        """The file, and the stations and dates that it held."""
        chunk, fault = self.chunk, f"{self.chunk.key} {self.cause}"
        if len(chunk.place) == 1:
            return f"{fault}; it held the coordinate {chunk.name}"
        rows, days = chunk.box
        codes = sorted(code for code, row in state.rows().items() if row in rows)
        last = max(min(days.stop, state.n_days) - 1, days.start)
        stations = listed(codes) or "removed stations"
        return (
            f"{fault}; it held {chunk.name} of {stations} from {day_at(days[0])} to {day_at(last)}"
        )

    def error(self, url: str, state: State) -> LossError:
        return LossError(f"{url}/{self.words(state)}. {ADVICE}")


def listed(codes: Sequence[str]) -> str:
    shown = ", ".join(codes[:_SHOWN])
    return f"{shown} and {len(codes) - _SHOWN:,} more" if len(codes) > _SHOWN else shown

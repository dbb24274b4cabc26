"""How far a flow has come. Flows report here, and whoever started them may listen."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The stage in words, the items done, and their total if it is known.
Listener = Callable[[str, int, int | None], None]
_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())
_latest: ContextVar[tuple[str, int, int | None] | None] = ContextVar("latest", default=None)
LINE_SECONDS = 10


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    _latest.set((stage, done, total))
    for listener in _listeners.get():
        listener(stage, done, total)


def repeat() -> None:
    """During a long wait, so that a listener can show time passing, or stop the flow."""
    if latest := _latest.get():
        report(*latest)


@contextmanager
def listening(listener: Listener, alone: bool = False) -> Iterator[None]:
    """Have `listener` hear the reports, as well as the earlier listeners or else `alone`."""
    token = _listeners.set((listener,) if alone else (*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


class Pace:
    """A stage's progress in words, with the time left at its mean speed so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._stage, self._began = clock, "", 0.0

    def words(self, stage: str, done: int, total: int | None) -> str:
        if stage != self._stage:
            self._stage, self._began = stage, self._clock()
        if not total:
            return ""
        left = (self._clock() - self._began) / max(done, 1) * (total - done)
        count = f"{done:,} of {total:,}"
        return f"{count}, about {duration(left)} left" if 0 < done < total else count


def as_lines(write: Callable[[str], None], clock: Callable[[], float] = time.monotonic) -> Listener:
    """For a log: a line for each stage, and one every ten seconds while it lasts."""
    pace, current, written = Pace(clock), "", 0.0

    def listener(stage: str, done: int, total: int | None) -> None:
        nonlocal current, written
        words = pace.words(stage, done, total)
        if stage != current or (words and clock() - written >= LINE_SECONDS):
            write(f"{stage}..." if stage != current else f"{stage}: {words}")
            current, written = stage, clock()

    return listener


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"

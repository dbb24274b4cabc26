"""What a removal would take from the archive, and what it would leave. Changes nothing."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from nmri.core.arrays import Bools, Ints
from nmri.core.records import Status
from nmri.store.archive.chunks import Chunk
from nmri.store.archive.commits import Archive
from nmri.store.archive.removal_choice import QUANTITIES, Box, Chooser, Contents, dataset_of
from nmri.store.archive.state import State
from nmri.store.variable import STATION_CHUNK, TIME_CHUNK
from nmri.store.variables.environment import ENVIRONMENT_NAMES

Span = tuple[int, int]  # first and last day


@dataclass
class Share:
    """One station's part in a removal."""

    days: int = 0  # chosen, with a file or a value of MP1rms
    values: int = 0  # of MP1rms, among those days
    weather: int = 0  # chosen values of the environment
    unmarked: int = 0  # values of the environment that stay, from tables that format 1 imported
    imported_left: int = 0  # all values of the environment from tables that stay
    chosen: Span | None = None  # of all chosen cells
    left: Span | None = None  # of the days with a file or a value of MP1rms that stay
    boxes: list[Box] = field(default_factory=list)  # those with chosen cells

    def add(self, other: "Share") -> None:
        self.days += other.days
        self.values += other.values
        self.weather += other.weather
        self.unmarked += other.unmarked
        self.imported_left += other.imported_left
        self.chosen = joined([self.chosen, other.chosen])
        self.left = joined([self.left, other.left])
        self.boxes += other.boxes


def joined(spans: Iterable[Span | None]) -> Span | None:
    days = [day for span in spans for day in span or ()]
    return (min(days), max(days)) if days else None


def valued_days(contents: Contents) -> Bools:
    """Those of MP1rms that a release counts, also where the chunk of the values is lost."""
    return contents.has_value("mp1rms") | contents.has_status(Status.DONE)


class Survey:
    """It reads a box again only if a commit has changed it. So it can be repeated until it holds
    for the very state that a removal replaces, however often other runs commit."""

    def __init__(self, archive: Archive, chooser: Chooser) -> None:
        self._archive, self._chooser = archive, chooser
        self._known: dict[Box, tuple[object, dict[int, Share]]] = {}

    def shares(self, state: State) -> dict[int, Share]:
        """By row, for the rows in which something may be chosen."""
        shares = {row: Share() for row in self._chooser.rows(state)}
        for box in _boxes(state):
            if not shares.keys().isdisjoint(box.rows):
                for row, share in self._of_box(state, box).items():
                    if row in shares:
                        shares[row].add(share)
        return shares

    def span_left(self, state: State, leaving: Collection[int] = ()) -> Span | None:
        """The archive's span without the chosen cells, and without the rows that are `leaving`."""
        rows, boxes = set(state.rows().values()).difference(leaving), _boxes(state)

        def within(period: int) -> Span | None:
            own = (self._of_box(state, box) for box in boxes if box.period == period)
            return joined(s.left for shares in own for row, s in shares.items() if row in rows)

        periods = sorted({box.period for box in boxes})
        ends = (next(filter(None, map(within, order)), None) for order in (periods, periods[::-1]))
        return joined(ends)

    def _of_box(self, state: State, box: Box) -> dict[int, Share]:
        commits = [state.commit_of(chunk) for chunk in _witnesses(box)]
        if box not in self._known or self._known[box][0] != commits:
            self._known[box] = commits, self._read(Contents(self._archive, state, box))
        return self._known[box][1]

    def _read(self, contents: Contents) -> dict[int, Share]:
        box, cells, has_file = contents.box, self._chooser.cells(contents), contents.has_file()
        days, values = (_count(cells["mp1rms"] & own) for own in (has_file, valued_days(contents)))
        weather, unmarked, imported_left = np.zeros((3, len(box.rows)), np.int64)
        for name in ENVIRONMENT_NAMES:
            weather += _count(cells[name] & contents.written(name))
            if (staying := contents.imported(name) & ~cells[name]).any():
                imported_left += _count(staying)
                unmarked += _count(staying & (contents.marks(name) == 0))
        chosen, left = np.any(list(cells.values()), axis=0), has_file & ~cells["mp1rms"]
        counts = np.transpose([days, values, weather, unmarked, imported_left]).tolist()
        shares = {}
        for n, row in enumerate(box.rows):
            shares[row] = share = Share(*counts[n])
            share.chosen, share.left = _span(chosen[n], box), _span(left[n], box)
            if share.chosen:
                share.boxes.append(box)
        return shares


def _count(cells: Bools) -> Ints:
    counts: Ints = cells.sum(axis=1)
    return counts


def _span(is_day: Bools, box: Box) -> Span | None:
    days = np.flatnonzero(is_day).tolist()
    return (box.days[days[0]], box.days[days[-1]]) if days else None


def _witnesses(box: Box) -> list[Chunk]:
    """One of these is written whenever a day or a value of the box is."""
    chunks = [Chunk(dataset_of(quantity), quantity, box) for quantity in QUANTITIES]
    return [*chunks, Chunk("mp1rms", "status", box)]


def _boxes(state: State) -> list[Box]:
    blocks, periods = ceil(len(state.stations) / STATION_CHUNK), ceil(state.n_days / TIME_CHUNK)
    boxes = (Box(block, period) for block in range(blocks) for period in range(periods))
    return [box for box in boxes if any(map(state.commit_of, _witnesses(box)))]

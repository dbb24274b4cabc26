"""A second try for station-days whose orbits lack some of their satellites.

No day's orbits hold all 32 PRNs, so only measuring shows that one is missed. Other sources and
the neighbouring days are asked for those days alone.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from typing import Protocol, TypeVar

from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.orbit_supply import Spares


class StationDay(Protocol):
    @property
    def station(self) -> str: ...

    @property
    def day(self) -> date: ...


Item = TypeVar("Item", bound=StationDay)


def with_gaps_filled(
    first_tries: Iterable[list[Outcome]],
    waiting: Iterable[tuple[Item, frozenset[int]]],
    spares: Spares,
    item_of: Callable[[str, date], Item],
    try_again: Callable[[Sequence[Item]], Iterator[list[Outcome]]],
) -> Iterator[list[Outcome]]:
    """One outcome for each station-day, from a second try where `spares` can help.

    `waiting` has the days that earlier runs rejected, with the satellites that each awaits. They
    are measured again only once one of those has an orbit.
    """
    again = []
    for outcomes in first_tries:
        final = []
        for outcome in outcomes:
            result = outcome.measurement
            if spares.have_any(result.day, result.awaited_satellites):
                again.append(item_of(result.station.code, result.day))
            else:
                final.append(outcome)
        yield final
    again += [item for item, awaited in waiting if spares.have_any(item.day, awaited)]
    yield from try_again(sorted(again, key=lambda item: (item.day, item.station)))

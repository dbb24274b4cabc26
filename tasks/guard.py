"""Finding the one file of a batch that kills its worker.

Dask gives a dead worker's task to another. The second time, the task takes its items one by one
and notes on the scheduler which it is at. An item under which two workers have died is left out.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from nmri.sources.errors import ServiceDownError
from nmri.sources.net.rate_limiter import RateLimiterClient

Item = TypeVar("Item")
Result = TypeVar("Result")
CRASHES_ITS_WORKER = "it kills every worker that takes it"
_DEATHS = 2  # one may be chance


def guarded(
    limiter: RateLimiterClient,
    key: str,
    items: Sequence[Item],
    run: Callable[[Sequence[Item]], Iterable[Result]],
    blame: Callable[[Item], Result],
) -> list[Result]:
    """`key` names the batch within its run."""
    deaths: dict[int, int] | str | None = limiter.get_value(key)
    if isinstance(deaths, str):
        raise ServiceDownError(deaths)
    results: list[Result] = []
    try:
        if deaths is None:
            limiter.set_value(key, {})
            return list(run(items))
        for place, item in enumerate(items):
            if deaths.get(place, 0) >= _DEATHS:
                results.append(blame(item))
            else:
                limiter.set_value(key, deaths | {place: deaths.get(place, 0) + 1})
                results += run([item])
        return results
    finally:
        limiter.set_value(key, None)

"""Spreading batches over the cluster without holding more of them than it can work on."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from distributed import KilledWorker
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture

from nmri.core import progress
from nmri.errors import NmriError
from nmri.tasks.common import Parcel

Item = TypeVar("Item")
Result = TypeVar("Result")
_RESUBMISSIONS, _WORKERLESS_SECONDS = 3, 900


def cluster_client() -> Any:
    """The running flow's Dask client."""
    return getattr(getattr(FlowRunContext.get(), "task_runner", None), "client", None)


def cluster_threads() -> int:
    """How many tasks the running flow's cluster can work on at once."""
    client = cluster_client()
    return max(2, sum(client.nthreads().values())) if client else 2


def batches(items: Sequence[Item], largest: int, smallest: int = 1) -> list[Sequence[Item]]:
    """Batches of equal size: one for each thread of the cluster, or more if they grow too large."""
    count = max(math.ceil(len(items) / largest), min(cluster_threads(), len(items) // smallest), 1)
    size = max(1, math.ceil(len(items) / count))
    return [items[first : first + size] for first in range(0, len(items), size)]


def fan_out(
    work: Iterable[Item],
    submit: Callable[[Item], PrefectFuture[Parcel[Result]]],
    on_crash: Callable[[Item, BaseException], Result] | None = None,
    most: int = 1024,
) -> Iterator[Result]:
    """Each item's result, in order, with at `most` so many under way.

    `on_crash` stands in for a task that raised, or that keeps dying with its worker.
    """
    running: deque[tuple[Item, PrefectFuture[Parcel[Result]]]] = deque()

    def oldest() -> Result:
        (item, future), deaths = running.popleft(), 0
        while True:
            _await(future)
            try:
                return future.result().content
            except Exception as error:
                # Dask also gives up on tasks that only shared a dying worker with the culprit.
                if isinstance(error, KilledWorker) and (deaths := deaths + 1) <= _RESUBMISSIONS:
                    future = submit(item)
                elif on_crash is None:
                    raise NmriError(f"a task failed: {error!r}") from error
                else:
                    return on_crash(item, error)

    limit = min(3 * cluster_threads(), most)
    # Data goes with the task on purpose: workers may not be able to reach the store.
    warnings.filterwarnings("ignore", "Sending large graph")
    for item in work:
        running.append((item, submit(item)))
        if len(running) > limit:
            yield oldest()
    while running:
        yield oldest()


def _await(future: Any) -> None:
    """Dask would wait for ever for workers that never come back."""
    client, last_seen = cluster_client(), time.monotonic()
    while not future.wrapped_future.done():
        future.wait(timeout=2)
        progress.repeat()
        if client.status != "running":
            raise NmriError("the Dask scheduler has gone; what was committed is kept")
        if future.wrapped_future.done() or client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() > last_seen + _WORKERLESS_SECONDS:
            raise NmriError("the Dask cluster has no workers; what was committed is kept")

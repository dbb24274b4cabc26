"""Spreading batches over a Dask cluster, which may grow and shrink meanwhile."""

import math
import time
import warnings
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from distributed import Future, KilledWorker, as_completed
from prefect import Task
from prefect.client.schemas.objects import State, StateDetails
from prefect.context import get_settings_context
from prefect.states import Completed

from nmri.core import progress
from nmri.errors import NmriError
from nmri.tasks.sending import FixedSettings, Quote

Item = TypeVar("Item")
_RESUBMISSIONS, _WORKERLESS_SECONDS = 3, 900


class Cluster:
    """The cluster of a running flow."""

    def __init__(self, client: Any) -> None:
        """`client` is that of the flow's `DaskTaskRunner`."""
        self.client, settings = client, get_settings_context()
        self._settings = FixedSettings(profile=settings.profile, settings=settings.settings)
        self._threads, self._counted_at = 0, -math.inf
        self._finished: list[State[Any]] = []
        self._placed = weakref.WeakKeyDictionary[Future[Any], str]()  # with the worker's address

    def threads(self) -> int:
        """How many tasks the cluster can work on at once, as of the last half second."""
        if time.monotonic() > self._counted_at + 0.5:
            self._threads = sum(self.client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads

    def submit(
        self, task: Task[..., Any], spread: bool = False, **parameters: Any
    ) -> Future[State[Any]]:
        """Start a task. A parameter may be the future of another task.

        Dask queues all tasks that need one result at the worker that has it, and is slow to move
        them. With `spread`, this one goes to the worker that has the fewest such tasks.

        The task runner's own `submit` would search bulky parameters, and have Dask hash them.
        """
        given = {k: v if isinstance(v, Future) else Quote(v) for k, v in parameters.items()}
        worker = self._least_busy() if spread else None
        place = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with self._settings:
            future: Future[State[Any]] = self.client.submit(
                task, parameters=given, return_type="state", pure=False, **place
            )
        if worker:
            self._placed[future] = worker
        return future

    def share(self, value: Any) -> Future[Any]:
        """Send a bulky parameter once for several tasks. Unlike `scatter`, it outlives a worker."""
        future: Future[Any] = self.client.submit(Quote, value, pure=False)
        return future

    def batches(
        self, items: Sequence[Item], largest: int, smallest: int = 1, more: int = 0
    ) -> Iterator[Sequence[Item]]:
        """Cut `items`, which `more` will follow, into batches as these are asked for.

        Each batch is sized for the cluster as it then is, and takes a part of what is left. So
        workers that join later find work, and all end at about the same time.
        """
        first, total = 0, len(items) + more
        while left := len(items) - first:
            threads = self.threads()
            share = max((left + more) / 2, total / 8) / threads if threads else 0
            size = min(max(math.ceil(share), smallest), largest)
            size = math.ceil(left / max(left // size, math.ceil(left / largest)))
            yield items[first : first + size]
            first += size

    def fan_out(
        self,
        items: Iterable[Item],
        submit: Callable[[Item], Future[State[Any]]],
        on_crash: Callable[[Item, BaseException], Any] | None = None,
        most: int = 1024,
        in_order: bool = False,
        is_full: Callable[[list[Item]], bool] = lambda running: False,
    ) -> Iterator[Any]:
        """Yield the result of each item's task as it comes, or else `in_order` of the items.

        An item is taken only when the cluster has room for it, and at `most` so many are under
        way, and not while `is_full` says so of those that are. `on_crash` stands in for a task
        that raised, or that keeps dying with its worker.
        """
        # Data goes with the task on purpose: workers may not be able to reach the store.
        warnings.filterwarnings("ignore", "Sending large graph")
        numbered, finished = enumerate(items), as_completed(loop=self.client.loop)  # type: ignore[no-untyped-call]
        running: dict[Future[State[Any]], tuple[int, Item, int]] = {}
        results: dict[int, Any] = {}  # by the item's number, until it is their turn
        n_yielded, had_workers = 0, time.monotonic()

        def start(number: int, item: Item, deaths: int = 0) -> None:
            running[future := submit(item)] = number, item, deaths
            finished.add(future)  # type: ignore[no-untyped-call]

        while True:
            window = 2 * max(self.threads(), 1) + 1
            while len(running) < window and len(running) + len(results) < min(4 * window, most):
                if is_full([item for _, item, _ in running.values()]):
                    break
                if (following := next(numbered, None)) is None:
                    break
                start(*following)
            if not running:
                return
            had_workers = self._wait(finished, had_workers)
            for future in finished.next_batch(block=False):  # type: ignore[no-untyped-call]
                number, item, deaths = running.pop(future)
                try:
                    results[number] = self._result(future)
                except Exception as error:
                    # Dask also gives up on tasks that only shared a dying worker with the culprit.
                    if isinstance(error, KilledWorker) and deaths < _RESUBMISSIONS:
                        start(number, item, deaths + 1)
                        continue
                    self._require_scheduler()
                    if on_crash is None:
                        raise NmriError(f"a task failed: {error!r}") from error
                    results[number] = on_crash(item, error)
                while (turn := n_yielded if in_order else number) in results:
                    n_yielded += 1
                    yield results.pop(turn)

    def take_finished(self) -> list[State[Any]]:
        """The tasks that have ended since the last call, for the `wait_for` of what follows."""
        finished, self._finished = self._finished, []
        return finished

    def _least_busy(self) -> str | None:
        threads: dict[str, int] = self.client.nthreads()
        busy = Counter(at for future, at in self._placed.items() if future.status == "pending")
        return min(threads, key=lambda worker: busy[worker] / threads[worker], default=None)

    def _result(self, future: Any) -> Any:
        state = future.result()
        # The state itself holds the result, which Prefect would search for futures.
        details = StateDetails(task_run_id=future.task_run_id)
        self._finished.append(Completed(data=True, state_details=details))
        result = state.result(raise_on_failure=False)
        if isinstance(result, BaseException):
            raise result if isinstance(result, Exception) else NmriError(repr(result))
        return result

    def _wait(self, finished: Any, had_workers: float) -> float:
        """Wait up to a second for a task. Returns when the cluster last had workers.

        Dask itself would wait for ever for workers that never come back.
        """
        with finished.thread_condition:
            finished.thread_condition.wait_for(finished.has_ready, timeout=1)
        progress.repeat()
        self._require_scheduler()
        if self.threads() or finished.has_ready():
            return time.monotonic()
        if time.monotonic() > had_workers + _WORKERLESS_SECONDS:
            raise NmriError("the Dask cluster has no workers; what was committed is kept")
        return had_workers

    def _require_scheduler(self) -> None:
        if self.client.status != "running":
            raise NmriError("the Dask scheduler has gone; what was committed is kept")

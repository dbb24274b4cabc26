"""Waiting for the network while there is other work to do."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextvars import copy_context
from queue import SimpleQueue
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def _settle(future: "Future[Result]", function: Callable[..., Result], *arguments: object) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)


def in_background(function: Callable[[], Result]) -> "Future[Result]":
    """Unlike a thread pool's, this thread does not keep a stopped program from ending."""
    future: Future[Result] = Future()
    # With the caller's context, a Prefect task or subflow on the thread belongs to its flow.
    arguments = _settle, future, function
    threading.Thread(target=copy_context().run, args=arguments, daemon=True).start()
    return future


def ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, lead: int = 0
) -> Iterator[Result]:
    """`map` on threads, in order, and at most `lead` items ahead of the caller.

    A long lead keeps the threads busy behind one slow item, and costs that many results' memory.
    """
    queue: SimpleQueue[tuple[Future[Result], Item] | None] = SimpleQueue()
    pending: deque[Future[Result]] = deque()

    def work() -> None:
        while job := queue.get():
            _settle(job[0], function, job[1])

    try:
        for number, item in enumerate(items):
            if number < threads:
                threading.Thread(target=work, daemon=True).start()
            pending.append(Future())
            queue.put((pending[-1], item))
            if len(pending) > max(lead, threads):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
        for _ in range(threads):
            queue.put(None)

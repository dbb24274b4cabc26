"""What all callers of a service must agree on: whose turn it is, and whether it is down.

The `RateLimiter` holds that state and never waits, so that it can live in this process or on a
cluster's scheduler. Each run reaches it through a `RateLimiterClient`.
"""

import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from nmri.sources.declarations import Service
from nmri.sources.errors import ServiceDownError

_POLL_SECONDS = 0.02
_ENDED = "the run has ended"


@dataclass
class _Queue:
    holders: dict[str, str] = field(default_factory=dict)  # by ticket
    opens: float = 0.0  # no request begins earlier


class RateLimiter:
    """Limits hold for all runs together. A verdict that a service is down holds for one."""

    def __init__(self, alive: Container[str] | None = None) -> None:
        self._alive = alive  # the holders that still exist; the places of others are freed
        self._lock = threading.Lock()
        self._queues: dict[str, _Queue] = defaultdict(_Queue)
        self._notes: dict[str, dict[str, Any]] = defaultdict(dict)  # by run
        self._owners: dict[str, str] = {}  # by run

    def admit(self, run: str, service: Service, ticket: str, holder: str) -> float | str:
        """0 if the request may begin, else the seconds to wait, or why the service is down."""
        with self._lock:
            if cause := self.get_value(run, service.url):
                return str(cause)
            queue, now = self._queues[service.url], time.monotonic()
            if self._alive is not None:
                queue.holders = {t: h for t, h in queue.holders.items() if h in self._alive}
            if now < queue.opens:
                return queue.opens - now
            if len(queue.holders) >= service.connections:
                return _POLL_SECONDS
            queue.holders[ticket] = holder
            if service.per_minute:
                queue.opens = now + 60 / service.per_minute
            return 0.0

    def leave(self, url: str, ticket: str, pause: float) -> None:
        with self._lock:
            queue = self._queues[url]
            queue.holders.pop(ticket, None)
            queue.opens = max(queue.opens, time.monotonic() + pause)

    def begin(self, run: str, owner: str) -> None:
        for ended in [other for other in self._owners if self._has_ended(other)]:
            self.end(ended)
        self._owners[run] = owner

    def end(self, run: str) -> None:
        self._owners.pop(run, None)
        self._notes.pop(run, None)

    def get_value(self, run: str, key: str) -> Any:
        """What the run's processes have posted for each other; only that it is over, if it is."""
        return _ENDED if self._has_ended(run) else self._notes.get(run, {}).get(key)

    def set_value(self, run: str, key: str, value: Any) -> None:
        if value is None:
            self._notes.get(run, {}).pop(key, None)
        elif not self._has_ended(run):
            self._notes[run][key] = value

    def _has_ended(self, run: str) -> bool:
        """So the tasks of a killed flow stop calling services, and waiting for its token."""
        return self._alive is not None and self._owners.get(run, "") not in self._alive


@dataclass
class Turn:
    pause: float = 0.0  # s for which everybody is to leave the service alone afterwards


class RateLimiterClient:
    def __init__(
        self, run: str = "", call: Callable[..., Any] | None = None, holder: str = ""
    ) -> None:
        """`call(method, *arguments)` reaches a limiter elsewhere. Without it, one is made here."""
        limiter = RateLimiter()
        self._call = call or (lambda method, *arguments: getattr(limiter, method)(*arguments))
        self._run, self._holder = run, holder
        self.closed = threading.Event()  # set it to end this process's waiting

    @contextmanager
    def turn(self, service: Service) -> Iterator[Turn]:
        ticket, turn, patience = uuid.uuid4().hex, Turn(), 0.0
        self.wait(0)
        while answer := self._call("admit", self._run, service, ticket, self._holder):
            if isinstance(answer, str):
                raise ServiceDownError(answer)
            self.wait(min(answer + patience, 5))
            patience = min(
                patience + _POLL_SECONDS / 2, 1
            )  # a long queue must not swamp the limiter
        try:
            yield turn
        finally:
            self._call("leave", service.url, ticket, turn.pause)

    def wait(self, seconds: float) -> None:
        if self.closed.wait(seconds):
            raise ServiceDownError(_ENDED)

    def get_value(self, key: str) -> Any:
        return self._call("get_value", self._run, key)

    def set_value(self, key: str, value: Any) -> None:
        self._call("set_value", self._run, key, value)

    def mark_down(self, service: Service, cause: str) -> None:
        self.set_value(service.url, cause)

    def why_down(self, service: Service) -> str | None:
        cause: str | None = self.get_value(service.url)
        return cause

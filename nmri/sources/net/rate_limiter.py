"""What all callers of a service must agree on: who may send a request, and whether it is down.

The `RateLimiter` holds that state and never waits, so that it can live in this process or on a
cluster's scheduler. Each process of a run reaches it through a `RateLimiterClient`.

A request needs one of its service's connection slots. Asking the scheduler for each would cost
more than a small request does, so a slot is leased for a quarter of a second, and its process
sends one request after another through it. Slots go out in the order in which they were asked
for. So no process waits for long, and a pause or an outage reaches all within that time.
"""

import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nmri.sources.declarations import Service
from nmri.sources.errors import ServiceDownError

LEASE_SECONDS = 0.25  # no request begins on an older lease
_MAX_REQUESTS_PER_LEASE = 256
_POLL_SECONDS, _LONGEST_SLEEP_SECONDS = 0.02, 1.0
_FORGOTTEN_SECONDS = 5.0  # a process that has stopped asking must not hold up the queue
_ENDED = "the run has ended"


class Claim(NamedTuple):
    """A process's request for one connection slot."""

    ticket: str  # names the slot until it is released
    holder: str  # the process
    run: str
    url: str  # the service's address, and its limits
    connections: int
    per_minute: float | None


class Lease(NamedTuple):
    """A connection slot that was granted."""

    requests: int  # how many may begin on it
    is_contested: bool  # others are waiting, so it must not lie idle


@dataclass
class _Queue:
    """The slots of one service."""

    held: dict[str, Claim] = field(default_factory=dict)  # by ticket
    waiting: dict[str, tuple[Claim, float]] = field(default_factory=dict)  # and when it last asked
    opens: float = 0.0  # no slot is granted earlier


class RateLimiter:
    """The limits, which hold for all runs together, and the values that each run's processes
    share. That a service is down is such a value, so it holds for one run."""

    def __init__(self, alive: Container[str] | None = None) -> None:
        """`alive` has the processes that still exist. The slots of any other are freed."""
        self._alive, self._lock = alive, threading.Lock()
        self._queues: dict[str, _Queue] = defaultdict(_Queue)  # by address
        self._values: dict[str, dict[str, Any]] = defaultdict(dict)  # by run
        self._owners: dict[str, str] = {}  # by run

    def acquire(self, claim: Claim) -> Lease | float | str:
        """Return a lease, or the seconds until it is worth asking again, or why not to ask.

        A claim keeps its place in the queue for as long as it is repeated.
        """
        with self._lock:
            queue, now = self._queues[claim.url], time.monotonic()
            if cause := self.get_value(claim.run, claim.url):
                queue.waiting.pop(claim.ticket, None)
                return str(cause)
            queue.waiting[claim.ticket] = claim, now
            if now < queue.opens:
                return queue.opens - now
            queue.held = {t: held for t, held in queue.held.items() if self._exists(held.holder)}
            if len(queue.held) >= claim.connections or self._first(queue) != claim.ticket:
                return _POLL_SECONDS
            del queue.waiting[claim.ticket]
            queue.held[claim.ticket] = claim
            requests, seconds = _allowance(claim, is_contested=bool(queue.waiting))
            queue.opens = now + seconds
            return Lease(requests, is_contested=bool(queue.waiting))

    def release(self, url: str, ticket: str, pause: float) -> None:
        """Free a slot or withdraw its claim, and grant none for the next `pause` seconds."""
        with self._lock:
            queue = self._queues[url]
            queue.held.pop(ticket, None)
            queue.waiting.pop(ticket, None)
            queue.opens = max(queue.opens, time.monotonic() + pause)

    def next_tickets(self) -> list[str]:
        """Return the ticket that is first in the queue of each service that has one."""
        with self._lock:
            return list(filter(None, map(self._first, self._queues.values())))

    def begin(self, run: str, owner: str) -> None:
        """Open a run, which lasts until `end` or for as long as the process `owner` exists."""
        for ended in [other for other in self._owners if self._has_ended(other)]:
            self.end(ended)
        self._owners[run] = owner

    def end(self, run: str) -> None:
        self._owners.pop(run, None)
        self._values.pop(run, None)

    def get_value(self, run: str, key: str) -> Any:
        """Return a value that a run's processes share; for a run that is over, words saying so."""
        return _ENDED if self._has_ended(run) else self._values.get(run, {}).get(key)

    def set_value(self, run: str, key: str, value: Any) -> None:
        """Share a value with the run's other processes. None removes it."""
        if value is None:
            self._values.get(run, {}).pop(key, None)
        elif not self._has_ended(run):
            self._values[run][key] = value

    def _first(self, queue: _Queue) -> str | None:
        while queue.waiting:
            claim, asked = next(iter(queue.waiting.values()))
            if self._exists(claim.holder) and time.monotonic() - asked < _FORGOTTEN_SECONDS:
                return claim.ticket
            del queue.waiting[claim.ticket]
        return None

    def _exists(self, process: str) -> bool:
        return self._alive is None or process in self._alive

    def _has_ended(self, run: str) -> bool:
        """By this the tasks of a killed flow stop calling services, and waiting for its token."""
        return not self._exists(self._owners.get(run, ""))


def _allowance(claim: Claim, is_contested: bool) -> tuple[int, float]:
    """The requests of one lease, and the seconds that they take up of the service's rate."""
    if not claim.per_minute:
        return _MAX_REQUESTS_PER_LEASE, 0.0
    # A contested slot is given back early, and the rest of its share would be lost to all.
    share = 1 if is_contested else int(claim.per_minute / 60 * LEASE_SECONDS / claim.connections)
    requests = min(max(share, 1), _MAX_REQUESTS_PER_LEASE)
    # Several requests may begin at any time of their lease, so a minute needs a margin at each end.
    minute = 60 + 2 * LEASE_SECONDS if requests > 1 else 60
    return requests, requests * minute / claim.per_minute


@dataclass(eq=False)
class Slot:
    """A connection slot that this process holds."""

    ticket: str
    requests: int  # how many may still begin on it
    is_contested: bool
    expires: float
    pause: float = 0.0  # set it to the seconds for which the service wants no request from anyone
    has_timer: bool = False


@dataclass
class _Pool:
    """This process's slots of one service."""

    changed: threading.Condition = field(default_factory=threading.Condition)
    idle: list[Slot] = field(default_factory=list)
    held: int = 0  # idle or in use
    waiting: int = 0  # threads that would take an idle slot
    is_asking: bool = False  # one thread at a time asks the limiter
    paused_until: float = 0.0

    def can_use(self, slot: Slot) -> bool:
        return slot.requests > 0 and self.paused_until <= time.monotonic() < slot.expires


class RateLimiterClient:
    """One process's way to the rate limiter, for one run. Its threads share it."""

    def __init__(
        self, run: str = "", call: Callable[..., Any] | None = None, holder: str = ""
    ) -> None:
        """`call(method, *arguments)` reaches a limiter elsewhere. Without it, one is made here.

        `holder` is the name by which that limiter knows whether this process still exists.
        """
        limiter = RateLimiter()
        self._call = call or (lambda method, *arguments: getattr(limiter, method)(*arguments))
        self._run, self._holder = run, holder
        self._pools: dict[str, _Pool] = {}  # by address
        self.closed = threading.Event()

    @contextmanager
    def slot(self, service: Service) -> Iterator[Slot]:
        """Wait for a connection slot, and hold it for one request.

        Raises:
            ServiceDownError: The service is down, or the run has ended.
        """
        pool = self._pool(service.url)
        slot = self._take(service, pool)
        slot.requests -= 1
        try:
            yield slot
        finally:
            self._put_back(service.url, pool, slot)

    def wait(self, seconds: float) -> None:
        """Sleep, or raise `ServiceDownError` as soon as this client is closed."""
        if self.closed.wait(seconds):
            raise ServiceDownError(_ENDED)

    def close(self) -> None:
        """End this process's waiting, and give back its idle slots."""
        self.closed.set()
        for url, pool in list(self._pools.items()):
            for slot in list(pool.idle):
                self._expire(url, pool, slot)

    def get_value(self, key: str) -> Any:
        """Return a value that this run's processes share, as `RateLimiter.get_value` does."""
        return self._call("get_value", self._run, key)

    def set_value(self, key: str, value: Any) -> None:
        """Share a value with this run's other processes. None removes it."""
        self._call("set_value", self._run, key, value)

    def mark_down(self, service: Service, cause: str) -> None:
        """Have no process of this run ask the service again."""
        self._pool(service.url).paused_until = float("inf")
        self.set_value(service.url, cause)

    def why_down(self, service: Service) -> str | None:
        cause: str | None = self.get_value(service.url)
        return cause

    def _pool(self, url: str) -> _Pool:
        return self._pools.get(url) or self._pools.setdefault(url, _Pool())

    def _take(self, service: Service, pool: _Pool) -> Slot:
        with pool.changed:
            while True:
                self.wait(0)
                if slot := next(filter(pool.can_use, reversed(pool.idle)), None):
                    pool.idle.remove(slot)
                    return slot
                if not pool.is_asking and pool.held < service.connections:
                    break
                pool.waiting += 1
                pool.changed.wait(_LONGEST_SLEEP_SECONDS)
                pool.waiting -= 1
            pool.is_asking = True
        slot = None
        try:
            slot = self._acquire(service)
            return slot
        finally:
            with pool.changed:
                pool.is_asking = False
                pool.held += 1 if slot else 0
                pool.changed.notify_all()

    def _acquire(self, service: Service) -> Slot:
        limits = service.url, service.connections, service.per_minute
        claim = Claim(uuid.uuid4().hex, self._holder, self._run, *limits)
        try:
            while not isinstance(answer := self._call("acquire", claim), Lease | str):
                self.wait(min(answer, _LONGEST_SLEEP_SECONDS))
        except BaseException:
            with suppress(Exception):  # the scheduler may be what failed
                self._call("release", service.url, claim.ticket, 0.0)
            raise
        if isinstance(answer, str):
            raise ServiceDownError(answer)
        return Slot(claim.ticket, *answer, expires=time.monotonic() + LEASE_SECONDS)

    def _put_back(self, url: str, pool: _Pool, slot: Slot) -> None:
        with pool.changed:
            now = time.monotonic()
            if slot.pause > 0:
                pool.paused_until = max(pool.paused_until, now + slot.pause)
            # An idle slot is lost to the processes that wait at the limiter.
            is_kept = pool.waiting > len(pool.idle) or not slot.is_contested
            if is_kept and pool.can_use(slot) and slot.pause <= 0 and not self.closed.is_set():
                pool.idle.append(slot)
                pool.changed.notify()
                if not slot.has_timer:
                    timer = threading.Timer(slot.expires - now, self._expire, (url, pool, slot))
                    timer.daemon = slot.has_timer = True
                    timer.start()
                return
        self._release(url, pool, slot)

    def _expire(self, url: str, pool: _Pool, slot: Slot) -> None:
        """End a lease. A slot that is in use is released when its request ends."""
        with pool.changed:
            slot.expires = 0.0
            if slot not in pool.idle:
                return
            pool.idle.remove(slot)
        with suppress(Exception):  # if the scheduler is gone, the next request finds that out
            self._release(url, pool, slot)

    def _release(self, url: str, pool: _Pool, slot: Slot) -> None:
        try:
            self._call("release", url, slot.ticket, slot.pause)
        finally:
            with pool.changed:
                pool.held -= 1
                pool.changed.notify()

"""The rate limiter on Dask's scheduler, which is the one place that every process can reach.

The scheduler imports this module, so it loads none of the sources' clients.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any

from distributed import Scheduler, SchedulerPlugin
from distributed.protocol.serialize import ToPickle

from nmri.sources.net.rate_limiter import Claim, Lease, RateLimiter

_LONGEST_CALL_SECONDS = 1.0  # then a waiting process looks whether its run still goes on


class RateLimiterPlugin(SchedulerPlugin):
    """Answers `call_limiter`. The first run on a cluster registers it, and all runs share it."""

    name, idempotent = "nmri_rate_limiter", True

    async def start(self, scheduler: Scheduler) -> None:
        self._limiter = RateLimiter(alive=scheduler.clients)
        self._waiting: dict[str, asyncio.Event] = {}  # by ticket
        scheduler.handlers[self.name] = self._handle

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """The slots of a process that has died are free now."""
        self._wake_next()

    async def _handle(self, call: tuple[str, tuple[Any, ...]]) -> Any:
        method, arguments = call
        if method == "acquire":
            answer = await self._acquire(*arguments)
        else:
            answer = getattr(self._limiter, method)(*arguments)
        self._wake_next()
        return ToPickle(answer)

    async def _acquire(self, claim: Claim) -> Lease | float | str:
        """Wait here until the claim is next, so that a long queue does not poll the scheduler."""
        deadline = time.monotonic() + _LONGEST_CALL_SECONDS
        while not isinstance(answer := self._limiter.acquire(claim), Lease | str):
            if (seconds := deadline - time.monotonic()) <= 0:
                return 0.0
            if claim.ticket in self._limiter.next_tickets():
                seconds = min(seconds, answer)
            self._waiting[claim.ticket] = woken = asyncio.Event()
            with suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), seconds)
            del self._waiting[claim.ticket]
        return answer

    def _wake_next(self) -> None:
        for ticket in self._limiter.next_tickets():
            if ticket in self._waiting:
                self._waiting[ticket].set()


def call_limiter(client: Any, method: str, *arguments: Any) -> Any:
    """Call a method of the scheduler's `RateLimiter` through a Dask client."""
    # Pickled objects keep their own repr, so Dask's debug log shows no token.
    handler = getattr(client.scheduler, RateLimiterPlugin.name)
    return client.sync(handler, call=ToPickle((method, arguments)))

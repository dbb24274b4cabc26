"""The limits, with several clients of one limiter standing for a cluster's processes."""

import threading
import time
from collections import Counter

import pytest

from nmri.core.threads import ahead
from nmri.sources.declarations import Service
from nmri.sources.errors import ServiceDownError
from nmri.sources.net import rate_limiter
from nmri.sources.net.rate_limiter import Claim, Lease, RateLimiter, RateLimiterClient

ONE_SLOT = Service("", "", "url", connections=1)


def claim(ticket, holder="", run="", connections=1, per_minute=None):
    return Claim(ticket, holder, run, "url", connections, per_minute)


def processes(count):
    """Clients of one limiter, and the count of their calls to it by method."""
    limiter, calls = RateLimiter(), Counter()

    def call(method, *arguments):
        calls[method] += 1
        return getattr(limiter, method)(*arguments)

    return [RateLimiterClient("run", call, str(n)) for n in range(count)], calls


def test_a_dead_workers_slot_is_freed():
    limiter = RateLimiter(alive := {"a", "b"})
    limiter.begin("run", "a")
    limiter.begin("other run", "b")
    assert isinstance(limiter.acquire(claim("1", "a", "run")), Lease)
    assert limiter.acquire(claim("2", "b", "other run")) > 0
    alive.remove("a")
    assert isinstance(limiter.acquire(claim("2", "b", "other run")), Lease)
    assert limiter.acquire(claim("3", "b", "run")) == "the run has ended"


def test_slots_go_out_in_the_order_of_asking():
    limiter = RateLimiter()
    assert [isinstance(limiter.acquire(claim(t)), Lease) for t in "abc"] == [True, False, False]
    limiter.release("url", "a", 0)
    assert [isinstance(limiter.acquire(claim(t)), Lease) for t in "cb"] == [False, True]


def test_a_lease_takes_up_the_rate_of_all_its_requests():
    limiter = RateLimiter()
    lease = limiter.acquire(claim("a", connections=2, per_minute=4800))
    wait = limiter.acquire(claim("b", connections=2, per_minute=4800))
    assert lease.requests == 10 and wait == pytest.approx(10 / 80, abs=0.05)


@pytest.mark.parametrize("per_minute", [None, 1e9])
def test_many_requests_share_a_call_to_the_limiter(monkeypatch, per_minute):
    monkeypatch.setattr(rate_limiter, "LEASE_SECONDS", 60)
    (client,), calls = processes(1)

    def request(_):
        with client.slot(Service("", "", "url", 2, per_minute)):
            time.sleep(0.001)

    list(ahead(request, range(200), 4))
    client.close()
    assert calls["release"] <= 2 and calls["acquire"] <= 4


def test_the_connections_are_limited_across_processes():
    clients, _ = processes(4)
    lock, under_way, most = threading.Lock(), [], []

    def request(number):
        with clients[number % 4].slot(Service("", "", "url", connections=3)):
            with lock:
                under_way.append(number)
                most.append(len(under_way))
            time.sleep(0.01)
            under_way.remove(number)

    list(ahead(request, range(60), 12))
    assert len(most) == 60 and max(most) == 3


def test_an_idle_slot_goes_back_by_itself():
    (first, second), calls = processes(2)
    with first.slot(ONE_SLOT):
        pass
    with second.slot(ONE_SLOT):
        assert calls["release"] == 1


def test_a_pause_holds_back_the_other_processes():
    (first, second), _ = processes(2)
    began = time.monotonic()
    with first.slot(ONE_SLOT) as slot:
        slot.pause = 0.4
    with second.slot(ONE_SLOT):
        assert time.monotonic() - began >= 0.4


def test_an_outage_reaches_a_process_that_holds_a_lease():
    (first, second), _ = processes(2)
    with first.slot(ONE_SLOT):
        second.mark_down(ONE_SLOT, "it is down")
    time.sleep(rate_limiter.LEASE_SECONDS)
    with pytest.raises(ServiceDownError, match="it is down"), first.slot(ONE_SLOT):
        pass

"""The rate limiter on a real scheduler, with a Dask client for each process of a run."""

from contextlib import ExitStack, closing
from functools import partial

import pytest
from distributed import Client, LocalCluster
from support.outside.server import Server

from nmri.core.threads import ahead, in_background
from nmri.sources.errors import ServiceDownError
from nmri.sources.net.http import Request
from nmri.sources.net.rate_limiter import Claim, RateLimiterClient
from nmri.sources.net.services import DownloadSettings
from nmri.sources.net.session import Session
from nmri.tasks.access import Access, flow_clients
from nmri.tasks.rate_limiter_plugin import call_limiter


@pytest.fixture(scope="module")
def scheduler():
    private = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, host="127.0.0.1", **private) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def connect(scheduler):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(Client(scheduler, set_as_default=False))


def limiter_of(client):
    return RateLimiterClient("run", partial(call_limiter, client), client.id)


def test_the_connections_are_limited_across_workers_and_runs(connect):
    with closing(Server()) as server:
        server.delay = 0.03
        settings = DownloadSettings(urls={"cors": server.url}, connections={"cors": 3})
        with (
            flow_clients(connect(), Access("run", settings)) as flow,
            flow_clients(connect(), Access("other run", settings)) as other,
            closing(Session(settings, limiter_of(connect()))) as worker,
        ):
            https = [session.http("cors") for session in (flow.session, other.session, worker)]
            list(ahead(lambda n: https[n % 3].find(Request(str(n)), bytes), range(48), 12))
    assert len(server.log) == 48 and server.most_at_once == 3


def test_a_dead_workers_slot_goes_to_the_next(connect):
    settings = DownloadSettings(connections={"cors": 1})
    service, dying = settings.service("cors"), connect()
    with flow_clients(connect(), Access("run", settings)) as flow:
        call_limiter(dying, "acquire", Claim("held", dying.id, "run", service.url, 1, None))
        wanted = flow.session.limiter.slot(service)
        waiting = in_background(wanted.__enter__)
        with pytest.raises(TimeoutError):
            waiting.result(0.3)
        dying.close()
        assert waiting.result(30).ticket
        wanted.__exit__(None, None, None)


def test_the_workers_stop_with_their_run(connect):
    settings = DownloadSettings()
    with flow_clients(connect(), Access("run", settings)):
        worker = limiter_of(connect())
        assert worker.why_down(settings.service("cors")) is None
    with pytest.raises(ServiceDownError, match="has ended"), worker.slot(settings.service("cors")):
        pass

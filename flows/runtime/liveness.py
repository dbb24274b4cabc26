"""Tells a deployed run that is alive from one whose process has died, and ends the dead.

Prefect leaves a run `Running` for good if its worker dies with it. So each deployed run raises a
counter in one of its labels every few seconds, and others watch that. Labels are kept in Prefect's
database and need no setting at the server. Only the server's clock and spans of time are compared.
"""

import contextvars
import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.events.filters import EventFilter, EventResourceFilter
from prefect.settings import temporary_settings
from prefect.states import Cancelled, Crashed, Running

FLOWS = ("nmri-nightly", "nmri-backfill", "nmri-prune", "nmri-sweep")
BEAT_LABEL, BEAT_SECONDS = "nmri.beat", 5
DEAD = "Its process gives no sign of life. It was killed, or its machine has stopped."

SILENCE = timedelta(seconds=60)
# A run that is still starting, or that an earlier version of nmri started, has no counter. Prefect
# has an event from it every three minutes.
SILENCE_WITHOUT_BEATS = timedelta(minutes=7)
# The silence may be the server's own, if it was down. So a run is also watched for this long.
WATCH_SECONDS = 4 * BEAT_SECONDS
# So slow an answer means that the server was away, and the watch starts over.
_AWAY_SECONDS = 10

_UNDER_WAY = {"type": {"any_": [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]}}


@contextmanager
def beating(run_id: UUID) -> Iterator[None]:
    """Raise the run's counter, from now until the block is left."""
    stop = threading.Event()

    def beat() -> None:
        # The next beat comes sooner than a retry would.
        with (
            temporary_settings({"client.max_retries": 0}),
            get_client({"timeout": 2 * BEAT_SECONDS}, sync_client=True) as client,
        ):
            for count in itertools.count(1):
                with suppress(Exception):  # the work goes on while the server is away
                    client.update_flow_run_labels(run_id, {BEAT_LABEL: count})
                    state = client.read_flow_run(run_id).state
                    if state and state.is_crashed() and state.message == DEAD:
                        client.set_flow_run_state(run_id, Running(message="It is alive after all."))
                if stop.wait(BEAT_SECONDS):
                    return

    thread = threading.Thread(target=contextvars.copy_context().run, args=[beat], daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def runs_under_way(client: SyncPrefectClient) -> list[FlowRun]:
    """The runs of nmri's deployments that Prefect takes to have a process.

    A command's own run belongs to no deployment and has no counter, so it is left alone.
    """
    return client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": FLOWS}}),
        flow_run_filter=FlowRunFilter.model_validate(
            {"state": _UNDER_WAY, "deployment_id": {"is_null_": False}}
        ),
    )


@dataclass
class Swept:
    alive: list[FlowRun] = field(default_factory=list)
    dead: list[FlowRun] = field(default_factory=list)


def sweep(own: UUID, patience: timedelta) -> Swept:
    """Watch the other runs until each has shown that it lives, has ended, or is ended as dead.

    Call it within `beating(own)`. A run that is still in doubt after `patience` is in neither list.
    """
    with get_client(sync_client=True) as client:
        first = {run.id: run for run in runs_under_way(client) if run.id != own}
        doubtful, dead, alive = set(first), list[FlowRun](), set[UUID]()
        runs, rounds = list(first.values()), 0
        while doubtful and rounds < patience.total_seconds() + WATCH_SECONDS:
            time.sleep(1)
            asked, now = time.monotonic(), client.read_flow_run(own).updated
            runs = runs_under_way(client)
            rounds = rounds + 1 if time.monotonic() - asked < _AWAY_SECONDS else 0
            doubtful &= {run.id for run in runs}
            for run in (run for run in runs if run.id in doubtful):
                if _beat(run) != _beat(first[run.id]):
                    alive.add(run.id)
                    doubtful.remove(run.id)
                elif rounds >= WATCH_SECONDS and now and _is_silent(client, run, now):
                    get_run_logger().warning(f"The run {run.name} gives no sign of life")
                    _end(client, run)
                    dead.append(run)
                    doubtful.remove(run.id)
    return Swept([run for run in runs if run.id in alive], dead)


def _beat(run: FlowRun) -> object:
    return (run.labels or {}).get(BEAT_LABEL)


def _is_silent(client: SyncPrefectClient, run: FlowRun, now: datetime) -> bool:
    assert run.updated is not None
    if _beat(run) is not None:
        return now - run.updated >= SILENCE
    about_it = EventResourceFilter(id=[f"prefect.flow-run.{run.id}"])
    newest = client.read_events(EventFilter(resource=about_it), limit=1).events
    return now - max([run.updated, *(event.received for event in newest)]) >= SILENCE_WITHOUT_BEATS


def _end(client: SyncPrefectClient, run: FlowRun) -> None:
    # Its stages and tasks go first, since nobody looks at the run again.
    of_it = {"parent_flow_run_id": {"any_": [run.id]}, "state": _UNDER_WAY}
    for stage in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(of_it)):
        _end(client, stage)
    for task in client.read_task_runs(
        flow_run_filter=FlowRunFilter.model_validate({"id": {"any_": [run.id]}}),
        task_run_filter=TaskRunFilter.model_validate({"state": _UNDER_WAY}),
    ):
        client.set_task_run_state(task.id, Crashed(message=DEAD))
    # The server refuses `Crashed` for a run that has ended meanwhile, or is being cancelled.
    ending = Cancelled if run.state_type == StateType.CANCELLING else Crashed
    client.set_flow_run_state(run.id, ending(message=DEAD))

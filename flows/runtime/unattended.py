"""What keeps deployed runs going by themselves: one night at a time, and no dead run `Running`.

Prefect's own limit on a deployment will not do. It counts the slot in its database but by default
keeps the lease in memory, so a restart of the server leaves the slot taken for good.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import httpx
from prefect import flow, get_client, get_run_logger
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.states import Cancelled, Completed

from nmri.flows.runtime import liveness
from nmri.pipeline.summary import counted

P = ParamSpec("P")


def this_run() -> FlowRun:
    """The run of the flow that calls this."""
    context = FlowRunContext.get()
    assert context is not None and context.flow_run is not None
    return context.flow_run


def watched(body: Callable[P, State[Any]]) -> Callable[P, State[Any]]:
    """Decorate a flow's function, so that its runs show that they are alive."""

    @wraps(body)
    def run(*arguments: P.args, **parameters: P.kwargs) -> State[Any]:
        with liveness.beating(this_run().id):
            return body(*arguments, **parameters)

    return run


def one_at_a_time(body: Callable[P, State[Any]]) -> Callable[P, State[Any]]:
    """As `watched`, and a run ends dead runs and gives way to an earlier one of its deployment.

    One night catches up on all that were missed, so those that pile up are dropped. Only a run
    that has shown that it lives holds another back, since two at once do no harm.
    """

    @watched
    @wraps(body)
    def run(*arguments: P.args, **parameters: P.kwargs) -> State[Any]:
        if earlier := _earlier_run():
            return Cancelled(message=f"Dropped, since the run {earlier.name} is still at work")
        return body(*arguments, **parameters)

    return run


def _earlier_run() -> FlowRun | None:
    if this_run().deployment_id is None:
        return None
    try:
        alive = liveness.sweep(this_run().id, liveness.SILENCE).alive
        with get_client(sync_client=True) as client:
            own = client.read_flow_run(this_run().id)  # with its start by the server's clock
    except httpx.HTTPError as error:
        get_run_logger().warning(f"Going on without a look at the other runs: {error!r}")
        return None
    rivals = [run for run in alive if run.deployment_id == own.deployment_id and run.start_time]
    first = min([own, *rivals], key=lambda run: (run.start_time, run.id))
    return None if first is own else first


@flow(name="nmri-sweep", persist_result=False)
@watched
def sweep() -> State[Any]:
    """Mark the runs whose process has died as crashed. Runs that are alive are left alone."""
    swept = liveness.sweep(this_run().id, liveness.SILENCE_WITHOUT_BEATS)
    return Completed(message=f"Ended {counted(len(swept.dead), 'dead run')}")

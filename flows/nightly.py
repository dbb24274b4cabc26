"""The flow that keeps a store up to date. It differs from a backfill only in its dates."""

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.core import wall_clock
from nmri.flows.runtime.context import run_context
from nmri.flows.runtime.record import Ending, final_state
from nmri.flows.stages.derive import derive
from nmri.flows.stages.environment import start_environment
from nmri.flows.stages.measure import measure
from nmri.flows.stages.prepare import prepare
from nmri.flows.stages.publish import check, publish
from nmri.pipeline.faults import note_caught_up, note_faults
from nmri.pipeline.prepare.dates import nightly_dates
from nmri.settings import Work


@flow(name="nmri-nightly", task_runner=DaskTaskRunner(), persist_result=False)
def nightly(store: str, work: Work) -> Ending:
    """Fetch and measure the days since the last complete run, then publish."""
    with run_context("nightly", store, work) as context:
        prepared = prepare(context, nightly_dates(context.archive, work, wall_clock.today()))

        wait_for_environment = start_environment(context, prepared)
        measured = measure(context, prepared)
        fetched = wait_for_environment()
        note_faults(context.scope)
        note_caught_up(context.scope)

        derived = derive(context, after=[measured, fetched])
        checked = check(context, derived)
        publish(context, checked)
    return final_state(context.run)

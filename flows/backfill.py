"""The flow that fills a store for chosen stations and dates."""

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
from nmri.pipeline.faults import note_faults
from nmri.pipeline.prepare.dates import Redo, backfill_dates
from nmri.settings import Work


@flow(name="nmri-backfill", task_runner=DaskTaskRunner(), persist_result=False)
def backfill(store: str, work: Work, redo: Redo = Redo.NOTHING, force: bool = False) -> Ending:
    """Measure the sources' new or changed station-days, add their environment, and publish."""
    with run_context("backfill", store, work, force) as context:
        prepared = prepare(context, backfill_dates(work, wall_clock.today(), redo))

        wait_for_environment = start_environment(context, prepared)
        measured = measure(context, prepared)
        fetched = wait_for_environment()
        note_faults(context.scope)

        derived = derive(context, after=[measured, fetched])
        checked = check(context, derived)
        publish(context, checked)
    return final_state(context.run)

"""The flow that derives the index anew from what the archive has."""

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.flows.runtime.context import run_context
from nmri.flows.runtime.record import Ending, final_state
from nmri.flows.stages import derive as stage
from nmri.flows.stages.publish import check, publish
from nmri.pipeline.prepare.equipment import commit_equipment
from nmri.settings import Work


@flow(name="nmri-derive", task_runner=DaskTaskRunner(), persist_result=False)
def derive(store: str, work: Work, force: bool = False) -> Ending:
    """Publish a release with these settings. Nothing is downloaded or measured."""
    with run_context("derive", store, work, force) as context:
        commit_equipment(context.archive, work.equipment, context.run)
        publish(context, check(context, stage.derive(context)))
    return final_state(context.run)

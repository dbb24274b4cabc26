"""Derive the index anew from what the archive has."""

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.flows.runtime.record import flow_record
from nmri.flows.stages.publish import publish_release
from nmri.pipeline.measure.committing import commit_equipment
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.settings import DERIVING, Work
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Run


@flow(name="nmri-derive", task_runner=DaskTaskRunner(), persist_result=False)
def derive(store: str, work: Work, force: bool = False) -> Run:
    """Publish a release with these settings. Nothing is downloaded or measured."""
    archive = Archive(open_files(store))
    memory = SettingsChanges(archive.files, work, measures=False)
    with flow_record("derive", archive, work.model_dump(mode="json", include=DERIVING)) as run:
        run.notices += memory.notices()
        commit_equipment(archive, work.equipment, run)
        publish_release(archive, work, run, force)
        memory.keep_deriving()
    return run

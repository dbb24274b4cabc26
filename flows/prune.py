"""The deployed flow that deletes old releases, as `nmri releases prune` does."""

from datetime import UTC, datetime
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from nmri.errors import NmriError
from nmri.flows.runtime.unattended import this_run, watched
from nmri.pipeline.summary import counted
from nmri.settings import load_settings
from nmri.store.files import open_files
from nmri.store.release.retention import current_id, expendable, list_releases, remove


@flow(name="nmri-prune", persist_result=False)
@watched
def prune(keep_days: int | None = None) -> State[Any]:
    """Delete releases older than `keep_days`, or than the worker's setting of that name.

    The current release, pinned ones and each month's first stay. Without a value, all stay.
    """
    settings = load_settings(keep_days=keep_days)
    if settings.keep_days is None:
        # A schedule that is on shows that the operator counts on pruning.
        ending = Failed if this_run().auto_scheduled else Completed
        return ending(message="Nothing was deleted, since keep_days is not set")
    if settings.store is None:
        raise NmriError("no store: set NMRI_STORE, or `store` in the worker's nmri.toml")
    files = open_files(settings.store)
    if current_id(files) is None:
        raise NmriError(f"{files.url} has no published release")
    found, gone = list_releases(files), 0
    for kept in expendable(found, datetime.now(UTC), settings.keep_days, monthly=True):
        if remove(files, kept.id):
            get_run_logger().info(f"Deleted {kept.id}")
            gone += 1
    return Completed(message=f"Deleted {gone:,} of {counted(len(found), 'release')}")

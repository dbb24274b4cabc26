"""The flows that a Prefect worker runs. The worker's `nmri.toml` and `NMRI_*` variables supply
whatever their parameters leave open, and its environment holds the credentials."""

import os
from collections.abc import Callable
from datetime import date
from typing import Any

import dask
from prefect import flow
from prefect.client.schemas.objects import State
from prefect_dask import DaskTaskRunner

from nmri.errors import NmriError
from nmri.flows.backfill import backfill as plain_backfill
from nmri.flows.nightly import nightly as plain_nightly
from nmri.flows.runtime.processes import DASK_SETTINGS, LOOPBACK
from nmri.flows.runtime.record import Ending
from nmri.flows.runtime.unattended import one_at_a_time, watched
from nmri.pipeline.prepare.dates import Redo
from nmri.pipeline.prepare.remembered_settings import with_remembered
from nmri.settings import Settings, load_settings


def _task_runner() -> Any:
    settings = load_settings()
    if address := settings.scheduler or os.environ.get("DASK_SCHEDULER_ADDRESS"):
        return DaskTaskRunner(address=address)
    dask.config.set(DASK_SETTINGS)
    local = {
        "n_workers": settings.workers,
        "threads_per_worker": 1,
        "host": LOOPBACK,
        "dashboard_address": f"{LOOPBACK}:0",
        # Dask would start its dashboard, because the portal's package bokeh is installed.
        "scheduler_kwargs": {"dashboard": False},
    }
    return DaskTaskRunner(cluster_kwargs=local)


@flow(name="nmri-nightly", task_runner=_task_runner(), persist_result=False)
@one_at_a_time
def nightly(systems: str | None = None) -> Ending:
    """Catch up from what the store lacks, look again for late files and weather, and publish."""
    return _run(plain_nightly.fn, load_settings(measure={"systems": systems}))


@flow(name="nmri-backfill", task_runner=_task_runner(), persist_result=False)
@watched
def backfill(
    stations: list[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    network: list[str] | None = None,
    bbox: list[float] | None = None,
    source: list[str] | None = None,
    environment: list[str] | None = None,
    redo: Redo = Redo.NOTHING,
    systems: str | None = None,
) -> Ending:
    """Fetch and measure what the store lacks of these stations and dates, and publish."""
    chosen = {"stations": stations or [], "network": network or []} if stations or network else {}
    settings = load_settings(
        start=start,
        end=end,
        bbox=bbox,
        source=source,
        environment=environment,
        measure={"systems": systems},
        **chosen,
    )
    return _run(plain_backfill.fn, settings, redo=redo)


def _run(body: Callable[..., State[Any]], settings: Settings, **more: Any) -> State[Any]:
    if settings.store is None:
        raise NmriError("no store: set NMRI_STORE, or `store` in the worker's nmri.toml")
    state = body(settings.store, with_remembered(settings).work(), **more)
    # Prefect's worker expects an exception, or nothing, as the data of a failed state.
    return state.model_copy(update={"data": None})

"""The stage that fetches weather, snow and NDVI, while the cluster measures."""

from collections.abc import Callable
from concurrent.futures import wait
from typing import Any

from prefect import flow

from nmri.core import progress
from nmri.core.threads import in_background
from nmri.flows.runtime.context import Context
from nmri.flows.stages.prepare import Titles
from nmri.pipeline.environment.fetcher import fetch_environment
from nmri.store.runs import Run

_STOP_SECONDS = 10


@flow(
    name="nmri-environment",
    flow_run_name="environment {titles.feeds} {titles.stations} {titles.days}",
    validate_parameters=False,
    persist_result=False,
)
def environment(context: Context, titles: Titles) -> dict[str, int]:
    """Fetch and commit what the feeds have. It ends after `measure`, which may add stations."""
    fetch_environment(context.scope)
    return _values_by_feed(context.run)


def start_environment(context: Context, titles: Titles) -> Callable[[], Any]:
    """Start the stage on a thread of its own. Returns the call that waits for its result.

    The stage's progress shows only during that call, since until then measuring shows its own.
    """
    latest: list[tuple[str, int, int | None]] = []

    def note(*report: Any) -> None:
        latest[:] = [report]

    def run() -> Any:
        with progress.listening(note, alone=True):
            return environment(context, titles)

    def result() -> Any:
        while not wait([future], timeout=0.2).done:
            for report in latest:
                progress.report(*report)
        return future.result()

    def stop() -> None:
        context.scope.close()
        wait([future], _STOP_SECONDS)

    future = in_background(run)
    context.cleanup.callback(stop)
    return result


def _values_by_feed(run: Run) -> dict[str, int]:
    return {name: count for name, count in dict(run.counts).items() if name.startswith("values_")}

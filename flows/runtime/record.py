"""What every flow leaves behind: its record in the store, and a summary at the Prefect server."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from prefect.artifacts import create_markdown_artifact

from nmri.core import progress
from nmri.pipeline.summary import markdown
from nmri.store.archive.commits import Archive
from nmri.store.runs import Run, recorded


@contextmanager
def flow_record(command: str, archive: Archive, settings: dict[str, Any]) -> Iterator[Run]:
    run = None
    try:
        with recorded(command, archive, settings) as run, _timed(run):
            yield run
    except Exception:
        _post_summary(run)
        raise
    _post_summary(run)


def _post_summary(run: Run | None) -> None:
    if run is not None:
        with suppress(Exception):  # the store has the record
            create_markdown_artifact(markdown(run), key=f"nmri-{run.command}")


@contextmanager
def _timed(run: Run) -> Iterator[None]:
    current, since = "Preparing", time.monotonic()

    def listener(stage: str, _done: int, _total: int | None) -> None:
        nonlocal current, since
        if stage != current:
            run.seconds[current] = round(run.seconds.get(current, 0) + time.monotonic() - since, 2)
            current, since = stage, time.monotonic()

    try:
        with progress.listening(listener):
            yield
    finally:
        listener("", 0, None)

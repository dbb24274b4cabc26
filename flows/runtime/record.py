"""What a run tells of itself: its record in the store, and its log and artifacts in Prefect."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any, TypeAlias

from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from nmri.core import progress
from nmri.core.threads import in_background
from nmri.pipeline.summary import as_text, counted, encodable, markdown, summary_lines
from nmri.store.archive.commits import Archive
from nmri.store.runs import Run, recorded

_TABLE_ROWS = 1000
# What a flow returns. It is text, since a flow is pickled with its annotations for each task, and
# the class `State[Any]` unpickles only in a process that has imported Prefect in the same order.
Ending: TypeAlias = "State[Any]"


@contextmanager
def reported(
    command: str, archive: Archive, settings: dict[str, Any], notices: list[str]
) -> Iterator[Run]:
    """A run that reports its progress while it lasts, and a summary however it ends."""
    run = None
    for notice in notices:
        get_run_logger().warning(notice)
    try:
        with recorded(command, archive, settings) as run, _Reporter(run).listening():
            run.notices += notices
            yield run
    except Exception:
        _post_summary(run)
        raise
    _post_summary(run)


def final_state(run: Run) -> State[Any]:
    """A few bad files are normal. A run with faults ends as failed, so that alerts fire."""
    if run.faults:
        return Failed(data=run, message=encodable("; ".join(run.faults)))
    failures = counted(len(run.failures), "failure")
    return Completed(data=run, message=f"Release {run.release}, with {failures}")


def _post_summary(run: Run | None) -> None:
    if run is None:
        return
    for line in summary_lines(run):
        get_run_logger().info(line)
    with suppress(Exception):  # the store has the record
        create_markdown_artifact(markdown(run), key=f"nmri-{run.command}")
        if run.failures:
            rows = [asdict(problem) for problem in run.failures[:_TABLE_ROWS]]
            columns = ("station", "date", "reason", "cause")
            create_table_artifact(
                [{name: as_text(row[name]) for name in columns} for row in rows],
                key=f"nmri-{run.command}-failures",
                description=f"{len(rows):,} of {counted(len(run.failures), 'failure')}",
            )


class _Reporter:
    """Times a run's steps, and tells Prefect how far the present one has come.

    It tells from a thread of its own, so that a step which waits for long still shows life.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._log, self._pace = run, get_run_logger(), progress.Pace()
        self._step, self._since = "Preparing", time.monotonic()
        self._percent, self._words = 0.0, ""
        self._has_ended = threading.Event()

    @contextmanager
    def listening(self) -> Iterator[None]:
        telling = in_background(self._tell)
        try:
            with progress.listening(self._note):
                yield
            self._note("Done", 1, 1)
        except BaseException:
            self._note("Stopped", 0, None)
            raise
        finally:
            self._has_ended.set()
            with suppress(TimeoutError):  # the server may be away
                telling.result(timeout=5)

    def _note(self, step: str, done: int, total: int | None) -> None:
        if step != self._step:
            seconds = self._run.seconds.get(self._step, 0) + time.monotonic() - self._since
            self._run.seconds[self._step] = round(seconds, 2)
            self._step, self._since = step, time.monotonic()
            self._log.info(step)
        self._percent = min(100 * done / total, 100) if total else 0
        self._words = self._pace.words(step, done, total)

    def _tell(self) -> None:
        artifact: Any = None
        is_last = False
        while True:
            words = self._step
            if artifact and not is_last:
                spent = progress.duration(time.monotonic() - self._since)
                words += f", for {spent}" + (f": {self._words}" if self._words else "")
                self._log.info(words)
            with suppress(Exception):  # the work goes on while the server is away
                if artifact:
                    update_progress_artifact(artifact, self._percent, as_text(words))
                else:
                    artifact = create_progress_artifact(self._percent, description=as_text(words))
            if is_last:
                return
            is_last = self._has_ended.wait(progress.LINE_SECONDS)

"""Commits as tasks, so that Prefect shows them and tries them again."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from prefect.client.schemas.objects import State
from prefect.runtime import task_run
from prefect.tasks import MaterializingTask
from prefect.utilities.annotations import quote

from nmri.pipeline.titles import codes_title, days_title
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Receipt, Update
from nmri.store.archive.state import State as ArchiveState
from nmri.store.files import Files
from nmri.store.schema import day_at
from nmri.tasks.assets import making
from nmri.tasks.common import WRITING

Finish = Callable[[ArchiveState], ArchiveState] | None


class FlowArchive(Archive):
    """An archive on which each commit of values is a task of the running flow.

    The pipeline's functions take it as any other archive, and need not know of Prefect.
    """

    def __init__(self, files: Files, batches: Callable[[], list[State[Any]]]) -> None:
        """`batches` gives the tasks whose results the next commit of MP1rms holds."""
        super().__init__(files)
        self._batches = batches
        self.last_receipt: Receipt | None = None  # for the `wait_for` of what follows

    def commit(self, updates: Sequence[Update], seen: int, finish: Finish = None) -> Receipt:
        if not (filled := [update for update in updates if update.days.size]):
            return super().commit(updates, seen, finish)
        datasets = sorted({update.dataset for update in filled}, reverse=True)
        codes = codes_title(update.station.code for update in filled)
        first, last = min(u.days.min() for u in filled), max(u.days.max() for u in filled)
        title = f"commit {', '.join(datasets)} {codes} {days_title(day_at(first), day_at(last))}"
        task = MaterializingTask(
            commit, task_run_name="{title}", **making(self.files.url, *datasets), **WRITING
        )
        batches = self._batches() if "mp1rms" in datasets else []
        receipt: Receipt = task(title, self, quote(updates), seen, finish, wait_for=batches)
        self.last_receipt = receipt
        return receipt


def commit(
    title: str, archive: Archive, updates: Sequence[Update], seen: int, finish: Finish = None
) -> Receipt:
    receipt = Archive.commit(archive, updates, seen, finish)
    if task_run.run_count > 1:
        # The try that failed may have taken effect, and then the results have lost to themselves.
        receipt.outranked -= {day for update in updates for day in _stored_days(archive, update)}
    return receipt


def _stored_days(archive: Archive, update: Update) -> set[tuple[str, int]]:
    """The station-days for which the archive holds this very result."""
    if "inputs" not in update.values:
        return set()
    code, days, names = update.station.code, update.days, ["status", "inputs", "source"]
    rows = np.full(days.size, archive.state().rows()[code])
    stored = archive.read_cells("mp1rms", names, rows, days)
    is_same = np.all([stored[name] == update.values[name] for name in names], axis=0)
    return {(code, int(day)) for day in days[is_same]}

"""Put existing series into the archive, then publish."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.core import progress
from nmri.core.locations import read_local
from nmri.errors import InputError, NmriError
from nmri.flows.runtime.context import Context, run_context
from nmri.flows.runtime.record import Ending, final_state
from nmri.flows.stages import publish as stages
from nmri.flows.stages.derive import derive
from nmri.pipeline.prepare.equipment import commit_equipment
from nmri.pipeline.summary import counted
from nmri.pipeline.tables import EarlierTables, TableUpdates, commit_tables, read_table_updates
from nmri.pipeline.titles import source_title
from nmri.settings import Work
from nmri.store.runs import Problem
from nmri.tasks.tables import read_table_files

# A larger table would be copied several times on its way to a worker, and again on the way back.
_LARGE_BYTES = 4 << 20


@flow(name="nmri-import", task_runner=DaskTaskRunner(), persist_result=False)
def import_tables(
    store: str,
    tables: list[str],
    station: str | None = None,
    work: Work | None = None,
    publish: bool = True,
    force: bool = False,
) -> Ending:
    """Import PBO H2O files and users' tables. A bad one is left out, and the others go in."""
    work = work or Work()
    with run_context("import", store, work, force, tables=tables, station=station) as context:
        archive, run = context.archive, context.run
        context.changes.keep_if_new()
        commit_equipment(archive, work.equipment, run)
        done, earlier = 0, EarlierTables()
        progress.report("Reading tables", done, len(tables))
        for results in _read(context, tables, station):
            commit_tables(archive, results, earlier, run)
            done += len(results)
            progress.report("Reading tables", done, len(tables))
            del results  # a large table need not be held while the next is read or NMRI derived
        if tables and not run.counts.get("tables"):
            raise NmriError("\n".join(problem.cause for problem in run.failures))
        if publish:
            derived = derive(context, wait_for=[archive.last_receipt])  # type: ignore[call-overload]
            stages.publish(context, stages.check(context, derived))
    return final_state(run)


def _read(context: Context, tables: list[str], station: str | None) -> Iterator[list[TableUpdates]]:
    """The tables' updates in batches, in the order given. Workers read the small tables."""
    cluster = context.cluster

    def contents(paths: Sequence[str]) -> list[tuple[str, bytes]]:
        found = []
        for path in paths:
            try:
                found.append((path, read_local(path)))
            except InputError as error:
                context.run.failures.append(Problem(str(error)))
        return found

    def submit(paths: Sequence[str]) -> Any:
        title = f"read {counted(len(paths), 'table')} from {source_title(paths[0])}"
        files = contents(paths)
        return cluster.submit(read_table_files, title=title, files=files, station=station)

    for are_large, paths in itertools.groupby(tables, _is_large):
        if are_large:
            for path in paths:
                yield [read_table_updates(data, file, station) for file, data in contents([path])]
        else:
            batches = cluster.batches(list(paths), largest=32, smallest=4)
            yield from cluster.fan_out(batches, submit, in_order=True)


def _is_large(path: str) -> bool:
    try:
        return Path(path).stat().st_size > _LARGE_BYTES
    except OSError:
        return False  # the attempt to read it says why

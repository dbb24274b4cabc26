"""Put existing series into the archive, then publish."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.core import progress
from nmri.core.locations import read_local
from nmri.errors import InputError, NmriError
from nmri.flows.runtime.fan_out import batches, fan_out
from nmri.flows.runtime.record import flow_record
from nmri.flows.stages.publish import publish_release
from nmri.pipeline.measure.committing import EarlierTables, commit_equipment, commit_tables
from nmri.pipeline.measure.updates import TableUpdates, read_table_updates
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.settings import DERIVING, Work
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Problem, Run
from nmri.tasks.common import Parcel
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
) -> Run:
    """Import PBO H2O files and users' tables. A bad one is left out, and the others go in."""
    archive, work = Archive(open_files(store)), work or Work()
    settings = {"tables": tables, "station": station} | work.model_dump(
        mode="json", include=DERIVING
    )
    memory = SettingsChanges(archive.files, work, measures=False)
    with flow_record("import", archive, settings) as run:
        run.notices += memory.notices()
        memory.keep_if_new()
        commit_equipment(archive, work.equipment, run)
        done, earlier = 0, EarlierTables()
        progress.report("Reading tables", done, len(tables))
        for results in _read(tables, station, run):
            commit_tables(archive, results, earlier, run)
            done += len(results)
            progress.report("Reading tables", done, len(tables))
            del results  # a large table need not be held while the next is read or NMRI derived
        if tables and not run.counts.get("tables"):
            raise NmriError("\n".join(problem.cause for problem in run.failures))
        if publish:
            publish_release(archive, work, run, force)
            memory.keep_deriving()
    return run


def _read(tables: list[str], station: str | None, run: Run) -> Iterator[list[TableUpdates]]:
    """The tables' updates in batches, in the order given. Workers read the small tables."""

    def contents(paths: Sequence[str]) -> list[tuple[str, bytes]]:
        found = []
        for path in paths:
            try:
                found.append((path, read_local(path)))
            except InputError as error:
                run.failures.append(Problem(str(error)))
        return found

    for are_large, paths in itertools.groupby(tables, _is_large):
        if are_large:
            for path in paths:
                yield [read_table_updates(data, file, station) for file, data in contents([path])]
        else:
            yield from fan_out(
                batches(list(paths), largest=32, smallest=4),
                lambda batch: read_table_files.submit(Parcel(contents(batch)), station),
            )


def _is_large(path: str) -> bool:
    try:
        return Path(path).stat().st_size > _LARGE_BYTES
    except OSError:
        return False  # the attempt to read it says why

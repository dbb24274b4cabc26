"""The task that reads tables. It gets their bytes, since workers may not see the user's disk."""

from prefect import task

from nmri.pipeline.tables import TableUpdates, read_table_updates
from nmri.tasks.common import ON_WORKER


@task(**ON_WORKER)
def read_table_files(
    title: str, files: list[tuple[str, bytes]], station: str | None
) -> list[TableUpdates]:
    return [read_table_updates(data, file, station) for file, data in files]

"""The task that reads tables. It gets their bytes, since workers may not see the user's disk."""

from nmri.pipeline.measure.updates import TableUpdates, read_table_updates
from nmri.tasks.common import Parcel, step


@step
def read_table_files(
    files: Parcel[list[tuple[str, bytes]]], station: str | None
) -> Parcel[list[TableUpdates]]:
    return Parcel([read_table_updates(data, file, station) for file, data in files.content])

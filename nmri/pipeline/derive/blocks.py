"""The archive in blocks of 128 stations, still packed, with all that a worker needs to use them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord
from nmri.pipeline.derive.sky import SYSTEM_VARIABLES, part_variables
from nmri.store.archive.packed_chunks import PackedChunks
from nmri.store.archive.snapshot import Snapshot
from nmri.store.archive.state import is_vacancy
from nmri.store.release.stac import Release
from nmri.store.schema import RELEASE, day_index
from nmri.store.variable import STATION_CHUNK
from nmri.store.variables.ground import DAY_VARIABLES, TRACK_VARIABLES
from nmri.store.variables.multipath import SIGNALS_OF
from nmri.vegetation.settings import IndexSettings

COPIED = ("mp1rms", "environment")  # the datasets that a release takes from the archive as they are
SETUP_TEXTS = (
    *("receiver", "receiver_serial", "firmware", "antenna", "antenna_serial"),
    *("signals", "constellations", "method"),
)


@dataclass(frozen=True)
class Member:
    """A station of the release, with its row there and its logs and edits."""

    station: Station
    row: int
    records: Sequence[EquipmentRecord]


@dataclass(frozen=True)
class Block:
    members: Sequence[Member]  # in the archive's order
    days: range  # of the release, as the archive counts them
    chunks: PackedChunks


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """A block that is still in the snapshot's file, and so takes no memory."""

    codes: Sequence[str]
    size: int  # bytes
    read: Callable[[], Block]


def variables_read(settings: IndexSettings) -> dict[str, set[str]]:
    """Return the variables of the archive that deriving needs, by dataset."""
    names = {name: {v.name for v in RELEASE[name].data} for name in COPIED}
    names["mp1rms"].update(SETUP_TEXTS, DAY_VARIABLES, TRACK_VARIABLES)
    names["mp1rms"].update(part_variables(settings), SYSTEM_VARIABLES, SIGNALS_OF.values())
    return names


def stored_blocks(
    snapshot: Snapshot, release: Release, records: Mapping[str, Sequence[EquipmentRecord]]
) -> Iterator[StoredBlock]:
    """Yield the blocks that hold a station."""
    rows = {station.code: row for row, station in enumerate(release.stations)}
    days = range(day_index(release.first_day), day_index(release.last_day) + 1)

    def read(number: int, kept: list[int], members: list[Member]) -> Block:
        return Block(members, days, PackedChunks(snapshot.chunks(number), kept))

    for number, first in enumerate(range(0, len(snapshot.state.stations), STATION_CHUNK)):
        stations = snapshot.state.stations[first : first + STATION_CHUNK]
        if kept := {row: s for row, s in enumerate(stations) if not is_vacancy(s)}:
            members = [Member(s, rows[s.code], records.get(s.code, ())) for s in kept.values()]
            codes = [station.code for station in kept.values()]
            yield StoredBlock(codes, snapshot.size(number), partial(read, number, [*kept], members))

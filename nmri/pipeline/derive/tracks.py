"""Decoding a batch's tracks a few stations at a time, since all of them would take gigabytes."""

from collections.abc import Iterator, Sequence

from nmri.core.arrays import Array
from nmri.pipeline.derive.batches import Reflections
from nmri.store.schema import ARCHIVE

_MAX_BYTES = 160 << 20  # each group decodes the block's chunks again, so groups are not small


def tracks_by_station(
    reflections: Reflections, names: Sequence[str], rows: Sequence[int], days: slice
) -> Iterator[tuple[int, dict[str, Array]]]:
    """Yield each of the batch's `rows`, in rising order, with its variables by day and track.

    `days` are counted among those that were measured. Raises `DamagedChunkError`.
    """
    period = reflections.archive_days[days]
    size = len(period) * sum(ARCHIVE["mp1rms"].variable(name).blank(1, 1).nbytes for name in names)
    most, left = max(_MAX_BYTES // max(size, 1), 1), list(rows)
    while left:
        first = left[0]
        group = [row for row in left if row < first + most]
        chunks, left = reflections.chunks.part(slice(first, group[-1] + 1)), left[len(group) :]
        decoded = {name: chunks.read("mp1rms", name, period) for name in names}
        for row in group:
            # A view would keep this group in memory while the next is decoded.
            yield row, {name: values[row - first].copy() for name, values in decoded.items()}
        del decoded

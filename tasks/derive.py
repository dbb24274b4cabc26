"""The tasks that derive a batch of stations, and that encode a part of a release."""

from prefect import task
from prefect.tasks import MaterializingTask

from nmri.pipeline.derive.batches import decode_batch
from nmri.pipeline.derive.blocks import Block
from nmri.pipeline.derive.derived import Derived, derive_batch
from nmri.reflectometry.settings import GroundSettings
from nmri.store.release.draft import Outline, ReleaseBlock
from nmri.store.release.encoding import EncodedFiles, encode_part
from nmri.tasks.common import ON_WORKER
from nmri.vegetation.settings import IndexSettings


def _derive_stations(
    title: str, block: Block, places: range, index: IndexSettings, ground: GroundSettings
) -> Derived:
    return derive_batch(decode_batch(block, places, index), index, ground)


# The flow adds the assets of its store.
derive_stations = MaterializingTask(
    _derive_stations, name="derive_stations", assets=[], **ON_WORKER
)


@task(**ON_WORKER)
def encode_release(title: str, part: Outline | ReleaseBlock) -> EncodedFiles:
    return encode_part(part)

"""The task that turns histories into indices."""

from nmri.pipeline.derive.blocks import Block
from nmri.pipeline.derive.index import Derived, derive_block
from nmri.tasks.common import Parcel, step
from nmri.vegetation.settings import IndexSettings


@step
def derive_stations(block: Parcel[Block], settings: IndexSettings) -> Parcel[Derived]:
    return Parcel(derive_block(block.content, settings))

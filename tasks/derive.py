"""The task that turns histories into indices."""

from prefect.tasks import MaterializingTask

from nmri.pipeline.derive.blocks import Block
from nmri.pipeline.derive.index import Derived, derive_block
from nmri.tasks.common import ON_WORKER
from nmri.vegetation.settings import IndexSettings


def _derive_stations(title: str, block: Block, settings: IndexSettings) -> Derived:
    return derive_block(block, settings)


# The flow adds the assets of its store.
derive_stations = MaterializingTask(
    _derive_stations, name="derive_stations", assets=[], **ON_WORKER
)

"""A batch's soil moisture, as variables of a release's dataset `ground`."""

from nmri.pipeline.derive.batches import Batch
from nmri.reflectometry.settings import GroundSettings
from nmri.store.release.draft import Values
from nmri.store.runs import Problem


def add_moisture(values: Values, batch: Batch, settings: GroundSettings) -> list[Problem]:
    """Fill in the soil moisture of `values["ground"]`, and return any crashes."""
    return []

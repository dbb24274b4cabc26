"""All that one task derives from a batch, packed for the release."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from nmri.pipeline.derive.batches import Batch
from nmri.pipeline.derive.blocks import COPIED
from nmri.pipeline.derive.ground import derive_snow_and_soil
from nmri.pipeline.derive.index import derive_indices
from nmri.pipeline.derive.moisture import add_moisture
from nmri.reflectometry.settings import GroundSettings
from nmri.reflectometry.snow import sure_snow
from nmri.store.release.draft import PackedRows, Values, pack_rows
from nmri.store.runs import Problem, Run
from nmri.store.schema import RELEASE
from nmri.vegetation.result import Verdict
from nmri.vegetation.settings import IndexSettings


@dataclass(frozen=True)
class Derived:
    packed: PackedRows
    verdicts: Counter[Verdict]
    crashes: list[Problem]
    warnings: list[str]

    def add_to(self, run: Run) -> None:
        """Note the outcome in a run's record."""
        run.failures += self.crashes
        run.warnings += self.warnings
        run.count("stations", self.verdicts.total())
        for verdict, count in self.verdicts.items():
            run.count(f"verdict_{verdict.name.lower()}", count)


def derive_batch(batch: Batch, index: IndexSettings, ground: GroundSettings) -> Derived:
    """Return a batch's rows of every dataset of the release.

    Snow and soil come first, since the snow depth from reflector heights is evidence for the
    index's snow filter. The rows are packed here, so the flow's process never sees an array by day.
    """
    values: Values = {
        name: {v.name: batch.copied[v.name] for v in RELEASE[name].data if v.name in batch.copied}
        for name in COPIED
    }
    from_ground, ground_crashes = {}, list[Problem]()
    if batch.reflections:
        values["ground"], ground_crashes = derive_snow_and_soil(batch, batch.reflections, ground)
        depths = (values["ground"][f"gps_snow_depth{part}"] for part in ("", "_uncertainty"))
        from_ground["gps_snow_depth"] = sure_snow(*depths)
    indexed, crashes, warnings = derive_indices(batch, from_ground, index)
    ground_crashes += add_moisture(values | indexed, batch, ground)
    codes = [member.station.code for member in batch.members]
    rows = np.array([member.row for member in batch.members])
    packed = pack_rows(values | indexed, codes, rows, index.offset)
    verdicts = Counter(map(Verdict, indexed["nmri"]["verdict"].tolist()))
    return Derived(packed, verdicts, ground_crashes + crashes, warnings)

"""The reasons for days without soil moisture, in words."""

import numpy as np

from nmri.core.arrays import Array
from nmri.reflectometry.moisture_result import MoistureFlag

# Each follows a number of days.
REASONS = {
    MoistureFlag.NOT_MEASURED: "stored before L2C was measured, which a backfill with --ground "
    "and --remeasure adds",
    MoistureFlag.NO_L2C: "without L2C, the civil signal on L2",
    MoistureFlag.NOT_FLAT: "on ground that is not flat enough",
    MoistureFlag.ANTENNA_HEIGHT: "with an antenna too high or too low",
    MoistureFlag.EXCLUDED: "excluded by the operator",
    MoistureFlag.SNOW: "with snow",
    MoistureFlag.FROZEN: "with soil that may be frozen",
    MoistureFlag.SURFACE_MOVED: "with a surface that had moved from the bare one",
    MoistureFlag.DENSE_VEGETATION: "with dense plants",
    MoistureFlag.FEW_TRACKS: "with fewer than ten usable tracks",
    MoistureFlag.ODD_AMPLITUDE: "with an odd amplitude",
    MoistureFlag.SHORT_SEGMENT: "in a segment with fewer than ten usable days",
    MoistureFlag.OUT_OF_RANGE: "with a value that no soil has",
}


def gaps_by_reason(flags: Array) -> dict[MoistureFlag, int]:
    """Count the measured days without a value, each under the first of `REASONS` that it has."""
    left, counts = flags.astype(np.int64), {}
    for reason in REASONS:
        if (own := left & reason > 0).any():
            counts[reason], left = int(own.sum()), left[~own]
    return counts


def gaps_in_words(flags: Array) -> list[str]:
    """Return a phrase such as "12 with snow" for each reason that the days have."""
    return [f"{count:,} {REASONS[reason]}" for reason, count in gaps_by_reason(flags).items()]

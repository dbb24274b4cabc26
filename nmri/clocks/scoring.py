"""The constellation filter against known biases and commands (Pratt 2015, section 4.4)."""

import numpy as np
import pandas as pd

from nmri.clocks.constellation import STEP, Constellation
from nmri.core.arrays import Floats

SETTLING = 60.0  # s that the filter is given to follow an adjustment


def bias_errors(estimate: Constellation, truth: pd.DataFrame) -> Floats:
    """Estimated minus known `bias_ns` for each row; NaN where there is no estimate."""
    known: Floats = truth["bias_ns"].to_numpy(float)
    return _at(estimate, truth, 0) - known


def adjustment_errors(estimate: Constellation, commands: pd.DataFrame) -> Floats:
    """The estimate's change over each command, minus its `adjustment_ns` (figure 4.8)."""
    commanded: Floats = commands["adjustment_ns"].to_numpy(float)
    return _at(estimate, commands, SETTLING) - _at(estimate, commands, -STEP) - commanded


def two_sigma(errors: Floats) -> float:
    """Twice the RMS, so that a common offset counts. NaN without any error."""
    errors = errors[np.isfinite(errors)]
    return 2 * float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


def _at(estimate: Constellation, rows: pd.DataFrame, offset: float) -> Floats:
    time = rows["time_s"].to_numpy(float) + offset
    epoch = np.searchsorted(estimate.time_s, time, "right") - 1
    clock = pd.Index(estimate.satellites).get_indexer(pd.Index(rows["satellite"].astype(str)))
    found = (epoch >= 0) & (clock >= 0) & (time - estimate.time_s[epoch] <= SETTLING)
    return np.where(found, estimate.bias_ns[epoch, clock], np.nan)

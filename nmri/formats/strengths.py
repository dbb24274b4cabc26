"""Which of a file's signal strengths go into the reflector heights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import N_SATELLITES
from nmri.formats.observations import Observations

# For L1, L2 and L5. The civil signals come first: tracking without the code loses the faint wave.
_STRENGTHS = (
    ("S1", "S1C", "S1L", "S1X", "S1S", "S1P", "S1Y", "S1W"),
    ("S2", "S2L", "S2X", "S2S", "S2C", "S2P", "S2Y", "S2W", "S2D"),
    ("S5", "S5Q", "S5X", "S5I"),
)
_MAX_DB, _ODD_SHARE = 70, 0.02  # some old receivers write V/V or units of their own


class Strengths(NamedTuple):
    time: Floats
    prn: Ints
    values: Floats  # dB-Hz; row × L1, L2 and L5


def strength_types(system: str) -> tuple[str, ...]:
    """Return the observation types that `strengths_of` needs of a system."""
    return tuple(name for names in _STRENGTHS for name in names) if system == "G" else ()


def strengths_of(by_system: Mapping[str, Observations]) -> Strengths:
    """Each satellite keeps to one type of each signal, since their levels differ."""
    observations = by_system["G"]
    prn, values = observations.prn, np.full((observations.prn.size, 3), np.nan)
    for signal, names in enumerate(_STRENGTHS):
        if not (present := [observations.column(n) for n in names if n in observations.types]):
            continue
        columns = np.array(present)
        is_other_unit = (columns > _MAX_DB).sum(axis=1) > _ODD_SHARE * (columns > 0).sum(axis=1)
        columns[(columns <= 0) | (columns > _MAX_DB) | is_other_unit[:, None]] = np.nan
        counts = np.array([np.bincount(prn, ~np.isnan(column)) for column in columns])
        choice = (counts >= counts.max(axis=0) / 2).argmax(axis=0)
        values[:, signal] = columns[choice[prn], np.arange(prn.size)]
    rows = ~np.isnan(values).all(axis=1) & (prn >= 1) & (prn <= N_SATELLITES)
    return Strengths(observations.time[rows], prn[rows], values[rows])

"""The reasons for which a day is dropped, in the few groups that a picture can show."""

from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.plots import style
from nmri.vegetation.result import DROPPING, Flag


class Group(NamedTuple):
    label: str
    colour: str
    marker: str  # so that the colour is not all that tells them apart
    flags: Flag


# A day with several reasons goes to the first.
GROUPS = (
    Group("kept", style.BLACK, "o", Flag(0)),
    Group("short or unmasked", style.PURPLE, "x", Flag.REJECTED),
    Group("excluded", style.YELLOW, "P", Flag.EXCLUDED),
    Group("snow", style.SKY, "s", Flag.SNOW | Flag.SNOW_MONTH | Flag.SNOWFALL),
    Group("melt", style.GREEN, "^", Flag.MELT),
    Group("rain", style.BLUE, "v", Flag.RAIN),
    Group("outlier", style.VERMILION, "D", Flag.SPIKE | Flag.OUTLIER),
    Group("too little history", style.ORANGE, "+", DROPPING),
)


def group_of(flags: Array) -> Array:
    """Each day's place in `GROUPS`."""
    return np.select([flags & int(group.flags) > 0 for group in GROUPS], range(len(GROUPS)))

"""Heights from several systems, brought to the level of GPS's own.

Each signal has its own phase centre, and each system's tracks cross other ground. So a system that
comes or goes moves the day's height by up to some centimetres, which would pass for snow.
"""

from collections.abc import Mapping

import numpy as np

from nmri.core.arrays import Array, Dates, Floats

_GPS = 1  # its bit in `height_systems`
_PERIOD = 30  # days; three repeats of Galileo's tracks
_OTHER_REFLECTOR = 0.25  # m


def on_level_of_gps(dates: Dates, days: Mapping[str, Array]) -> dict[str, Array]:
    """Return `days` with `reflector_height` and its sectors as GPS alone would give on average.

    The days of each period of 30 days that have the same systems lose their median difference
    from GPS's height, sector by sector. So the other systems lessen the scatter, and GPS alone
    sets the level. A height that lies more than 0.25 m from GPS's gives way to that, and one that
    cannot be compared with GPS's in its period is left out.

    Args:
        dates: The days.
        days: The fields of `GroundDay` for those dates, with time as the first axis.
    """
    systems = days["height_systems"].astype(np.int64)
    if not (mixed := np.flatnonzero(systems > _GPS)).size:
        return dict(days)
    heights = np.column_stack([days["reflector_height"], days["reflector_height_sector"]])
    gps = np.column_stack([days["reflector_height_gps"], days["reflector_height_sector_gps"]])
    if not (systems & _GPS).any() and np.isnan(heights[systems == 0]).all():
        # The station has never had GPS, so its usual systems set the level.
        heights[systems != np.bincount(systems[mixed]).argmax()] = np.nan
    else:
        groups = dates[mixed].astype(np.int64) // _PERIOD * 256 + systems[mixed]
        for group in np.unique(groups):
            own = mixed[groups == group]
            heights[own] = _levelled(heights[own], gps[own])
    return {**days, "reflector_height": heights[:, 0], "reflector_height_sector": heights[:, 1:]}


def _levelled(heights: Floats, gps: Floats) -> Floats:
    difference = heights - gps
    is_near = abs(difference) <= _OTHER_REFLECTOR
    # NumPy's own median would warn of each column that is all NaN.
    ordered, count = np.sort(np.where(is_near, difference, np.nan), axis=0), is_near.sum(axis=0)
    middles = np.take_along_axis(ordered, np.array([(count - 1) // 2, count // 2]), axis=0)
    return np.where(is_near | np.isnan(gps), heights - middles.mean(axis=0), gps)

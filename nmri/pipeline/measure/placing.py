"""Which position a file is measured from, and how the satellites look from there."""

from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.geodesy import Position, ground_distance
from nmri.core.gpstime import is_on_day
from nmri.core.records import SAME_SITE_METRES, Reason, Station
from nmri.formats.signals import Ranges
from nmri.multipath.orbits import DayOrbits, LookAngles, look_angles
from nmri.multipath.positioning import observed_position

# A position this far off tilts the mask by 0.045°, which moves MP1rms by less than 0.5%.
_MAX_ERROR_METRES = 5_000.0
# With more of its observations unmasked, a value has no mask to speak of.
_MAX_SHARE_WITHOUT_ORBIT = 0.15


class Placing(NamedTuple):
    position: Position | None
    is_known: bool = False  # whether the header's position would not do
    warning: str = ""
    refutation: str = ""  # why there is no position, if the observations belie all that are stated


def place(
    ranges: Ranges,
    day: date,
    orbits: DayOrbits | None,
    header: Position | None,
    known: Position | None,
) -> Placing:
    """Choose between a header's position and the one `known` from a list, a log or the store.

    Where the two disagree, the observations decide. So a wrong header gives way, while a file
    from another site with the same code keeps its own position and stays apart.
    """
    stated = header or known
    if stated is None or orbits is None:
        return Placing(stated, is_known=header is None)
    if not (own := is_on_day(ranges.time, day)).all():
        ranges = Ranges._make(column[own] for column in ranges)
    observed = observed_position(*ranges, orbits, stated)
    if observed is None:
        return Placing(stated, is_known=header is None)

    warning, error = "", ground_distance(stated, observed)
    apart = ground_distance(header, known) if header and known else 0.0
    if known and apart > SAME_SITE_METRES and ground_distance(known, observed) < error:
        stated, error = known, ground_distance(known, observed)
        warning = (
            f"its header's position is {apart / 1000:.0f} km from the station's; "
            "taking the station's, which the observations bear out"
        )
    if error <= SAME_SITE_METRES:
        return Placing(stated, stated is not header, warning)
    doubt = (
        f"the observations were made near {observed.latitude:.3f},{observed.longitude:.3f}, "
        f"{error / 1000:.0f} km from the stated position"
    )
    if error <= _MAX_ERROR_METRES:
        return Placing(stated, stated is not header, doubt)
    return Placing(None, True, refutation=doubt)


def unconfirmed_listing(station: Station, listed: Position | None) -> str:
    """A warning if a file was measured far from where the user's list puts its station."""
    if (distance := station.distance_to(Station("", position=listed))) <= SAME_SITE_METRES:
        return ""
    return (
        f"the list puts {station.code} {distance / 1000:.0f} km from the position in this file, "
        "and the observations do not bear that out; keeping the file's"
    )


class View(NamedTuple):
    """The satellites' directions, or why there can be no mask."""

    angles: LookAngles | None
    reason: Reason = Reason.NONE
    cause: str = ""
    without_orbit: frozenset[int] = frozenset()  # the observed satellites that the orbits lack


def look(time: Floats, prn: Ints, day: date, orbits: DayOrbits | None, placing: Placing) -> View:
    if orbits is None:
        return View(None, Reason.NO_ORBITS, f"no GPS orbits for {day}")
    if placing.position is None:
        cause = placing.refutation or "no APPROX POSITION XYZ or station list gives a position"
        return View(None, Reason.NO_POSITION, cause)
    angles = look_angles(orbits, placing.position, time, prn)
    lacking = np.isnan(angles.elevation)
    without_orbit = frozenset(np.unique(prn[lacking]).tolist())
    if (share := np.count_nonzero(lacking) / time.size) > _MAX_SHARE_WITHOUT_ORBIT:
        cause = f"the orbits miss {share:.0%} of the observations"
        return View(None, Reason.NO_ORBITS, cause, without_orbit)
    if cause := below_horizon(angles):
        return View(None, Reason.NO_POSITION, cause)
    return View(angles, without_orbit=without_orbit)


def below_horizon(angles: LookAngles) -> str:
    """What is wrong, if many observations are of satellites that the station could not see."""
    if (hidden := np.count_nonzero(angles.elevation < -5) / angles.elevation.size) <= 0.02:
        return ""
    return (
        f"{hidden:.0%} of the observations are below the horizon of the station's stated "
        "position, which means that it or the date is wrong"
    )

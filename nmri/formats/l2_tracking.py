"""Whether a GPS satellite's strength on L2 is of the civil signal L2C, or tracked without a code.

RINEX 3 says so in the name of the type. RINEX 2 and SNR files have one column for both, and a
satellite's civil code C2 is no proof: many receivers write it beside the other signal's strength.
But tracking without the code loses some 15 dB at low elevations, so the level tells them apart.
"""

from datetime import date

import numpy as np

from nmri.core.arrays import Array, Floats, Ints
from nmri.reflectometry.signals import CIVIL, SEMI_CODELESS

# By PRN, the launch of the first satellite that could send L2C under that number.
_FIRST_L2C = {
    17: date(2005, 9, 26),
    31: date(2006, 9, 25),
    12: date(2006, 11, 17),
    15: date(2007, 10, 17),
    29: date(2007, 12, 20),
    7: date(2008, 3, 15),
    1: date(2009, 3, 24),
    5: date(2009, 8, 17),
    25: date(2010, 5, 28),
    24: date(2012, 10, 4),
    27: date(2013, 5, 15),
    30: date(2014, 2, 21),
    6: date(2014, 5, 17),
    9: date(2014, 8, 2),
    3: date(2014, 10, 29),
    26: date(2015, 3, 25),
    8: date(2015, 7, 15),
    10: date(2015, 10, 31),
    32: date(2016, 2, 5),
    4: date(2018, 12, 23),
    18: date(2019, 8, 22),
    23: date(2020, 6, 30),
    14: date(2020, 11, 5),
    11: date(2021, 6, 17),
    28: date(2023, 1, 18),
}
_KNOWN_UNTIL = date(2025, 1, 1)  # any other PRN may have gone to a new satellite since
# The lowest tenth of S2 − S1 lies above this for L2C, and near −17 dB without the code.
_LEAST_CIVIL_DB, _LOW_SHARE = -10.0, 0.1
_LEAST_ROWS = 20


def tracking_by_level(
    prn: Ints, l1: Floats, l2: Floats, day: date | None, has_c2: Array | None = None
) -> dict[int, str]:
    """Return `CIVIL` or `SEMI_CODELESS` for each satellite of which that can be told.

    `has_c2` tells the rows of RINEX 2 that have the civil code. It is None for an SNR file.
    """
    seen = np.unique(prn[~np.isnan(l2)]).tolist()
    too_old = {n for n in seen if day and day < _FIRST_L2C.get(n, _KNOWN_UNTIL)}
    difference = l2 - l1
    is_strong = {}
    for number in seen:
        own = np.sort(difference[(prn == number) & ~np.isnan(difference)])
        if own.size >= _LEAST_ROWS:
            is_strong[number] = bool(own[int(_LOW_SHARE * own.size)] > _LEAST_CIVIL_DB)
    # Some receivers make up for the loss in the strength that they write.
    level_tells = not _most([is_strong[n] for n in too_old if n in is_strong])
    with_c2 = set() if has_c2 is None else set(np.unique(prn[has_c2]).tolist())
    # Satellites raise the military signal's power at times, so a few strong ones prove nothing.
    tracks_l2c = _most([is_strong[n] for n in (with_c2 or set(seen)) - too_old if n in is_strong])
    tracking = dict.fromkeys(too_old, SEMI_CODELESS)
    for number in is_strong.keys() - too_old:
        lacks_c2 = has_c2 is not None and number not in with_c2
        if not (is_strong[number] and tracks_l2c) or (lacks_c2 and not level_tells):
            tracking[number] = SEMI_CODELESS
        elif number in with_c2 and level_tells:
            tracking[number] = CIVIL
    return tracking


def _most(votes: list[bool]) -> bool:
    return 2 * sum(votes) > len(votes)

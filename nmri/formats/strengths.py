"""Which of a file's signal strengths go into the reflector heights."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import N_SATELLITES
from nmri.core.gpstime import days_of
from nmri.core.systems import NUMBERS_PER_SYSTEM
from nmri.formats.l2_tracking import tracking_by_level
from nmri.formats.observations import Observations
from nmri.reflectometry.signals import CIVIL, SEMI_CODELESS


def _types(band: int, attributes: str) -> tuple[str, ...]:
    """RINEX 2's type for a band, and then RINEX 3's in order of preference."""
    return f"S{band}", *(f"S{band}{attribute}" for attribute in attributes)


# The civil signals come first, since tracking without the code loses the faint wave. Of those,
# the pilots come first, which a receiver holds down to a lower strength.
_STRENGTHS = {
    "G": {"L1": _types(1, "CLXSPYW"), "L2": _types(2, "LXSCPYWD"), "L5": _types(5, "QXI")},
    "R": {
        "L1": _types(1, "CP"),
        "L2": _types(2, "CP"),
        "L3": _types(3, "QXI"),
        "L1OC": _types(4, "BXA")[1:],
        "L2OC": _types(6, "BXA")[1:],
    },
    "E": {
        "E1": _types(1, "CXBZA"),
        "E5a": _types(5, "QXI"),
        "E5b": _types(7, "QXI"),
        "E5": _types(8, "QXI"),
        "E6": _types(6, "CXBZA"),
    },
    "C": {
        # RINEX 3.02 numbers B1I as band 1. B1C, which later took that number, has no I or Q.
        "B1I": (*_types(2, "IXQ"), "S1I", "S1Q"),
        "B1C": _types(1, "PXDLZS")[1:],  # RINEX 2's S1 may be either, so it is not used
        "B2a": _types(5, "PXD"),
        "B2b": _types(7, "IXQDPZ"),
        "B2": _types(8, "PXD"),
        "B3": _types(6, "IXQPDZ"),
    },
}
_FIRST_WITH_B1C = 3.04  # an earlier version's S1X is B1I
_L2C_TYPES, _L2C_CODE = ("S2L", "S2X", "S2S", "S2C"), "C2"
_MAX_DB, _ODD_SHARE = 70, 0.02  # some old receivers write V/V or units of their own


class SystemStrengths(NamedTuple):
    """One system's rows that have any strength."""

    time: Floats
    prn: Ints  # the number within the system
    snr_db: dict[str, Floats]  # by signal; NaN where there is none
    l2_tracking: dict[int, str]  # of GPS's satellites, as far as it is known
    channels: Mapping[int, int]  # of GLONASS's satellites, as far as the header tells them


Strengths = dict[str, SystemStrengths]  # by the system's letter


def strength_types(system: str) -> tuple[str, ...]:
    """Return the observation types that `strengths_of` needs of a system."""
    names = tuple(name for names in _STRENGTHS[system].values() for name in names)
    return (*names, _L2C_CODE) if system == "G" else names


def strengths_of(by_system: Mapping[str, Observations]) -> Strengths:
    """Return the strengths of each system that has any."""
    found = {system: _of_system(system, rows) for system, rows in by_system.items()}
    return {system: strengths for system, strengths in found.items() if strengths.time.size}


def _of_system(system: str, observations: Observations) -> SystemStrengths:
    prn, types = observations.prn, _STRENGTHS[system]
    if system == "C" and observations.header.version < _FIRST_WITH_B1C:
        types = types | {"B1I": (*types["B1I"], "S1X"), "B1C": ()}
    snr_db, tracking = {}, {}
    has_any = np.zeros(prn.size, bool)
    for signal, names in types.items():
        if present := [name for name in names if name in observations.types]:
            snr_db[signal], chosen = _one_type_each(observations, prn, present)
            has_any |= ~np.isnan(snr_db[signal])
            if (system, signal) == ("G", "L2"):
                tracking = _l2_tracking(observations, snr_db, chosen)
    rows = has_any & (prn >= 1) & (prn <= (N_SATELLITES if system == "G" else NUMBERS_PER_SYSTEM))
    snr_db = {signal: values[rows] for signal, values in snr_db.items()}
    stated = observations.header.channels if system == "R" else {}
    channels = {number % NUMBERS_PER_SYSTEM: own for number, own in stated.items()}
    return SystemStrengths(observations.time[rows], prn[rows], snr_db, tracking, channels)


def _one_type_each(
    observations: Observations, prn: Ints, names: list[str]
) -> tuple[Floats, dict[int, str]]:
    """Each row's strength, and each satellite's type. It keeps to one, as their levels differ."""
    columns = np.array([observations.column(name) for name in names])
    is_other_unit = (columns > _MAX_DB).sum(axis=1) > _ODD_SHARE * (columns > 0).sum(axis=1)
    columns[(columns <= 0) | (columns > _MAX_DB) | is_other_unit[:, None]] = np.nan
    counts = np.array([np.bincount(prn, ~np.isnan(column), minlength=1) for column in columns])
    choice = (counts >= counts.max(axis=0) / 2).argmax(axis=0)
    chosen = {number: names[choice[number]] for number in np.flatnonzero(counts.any(0)).tolist()}
    return columns[choice[prn], np.arange(prn.size)], chosen


def _l2_tracking(
    observations: Observations, snr_db: dict[str, Floats], types: dict[int, str]
) -> dict[int, str]:
    if "S2" not in types.values():
        return {prn: CIVIL if name in _L2C_TYPES else SEMI_CODELESS for prn, name in types.items()}
    absent = np.full(observations.prn.size, np.nan)
    code = observations.column(_L2C_CODE) if _L2C_CODE in observations.types else absent
    day = days_of(observations.time[absent.size // 2 :][:1])[0]
    l1, l2 = snr_db.get("L1", absent), snr_db["L2"]
    return tracking_by_level(observations.prn, l1, l2, day, ~np.isnan(code))

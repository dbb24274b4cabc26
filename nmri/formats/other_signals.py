"""Which of a file's GLONASS, Galileo and BeiDou signals go into MP1.

The code sets the level of MP1rms, so one code serves a system for the whole file. The second phase
only takes the ionosphere out, and any will do that is well tracked.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.systems import NUMBERS_PER_SYSTEM, SYSTEM_NAMES
from nmri.formats.observations import Observations


def _band(band: int, attributes: str, kind: str = "L") -> tuple[str, ...]:
    """RINEX 3's types of a band in order of preference, and then RINEX 2's."""
    return *(f"{kind}{band}{attribute}" for attribute in attributes), f"{kind}{band}"


class _First(NamedTuple):
    signal: str  # its name in `nmri.reflectometry.signals`
    codes: tuple[str, ...]
    phases: tuple[str, ...]


def _first_signals(system: str, version: float) -> tuple[_First, ...]:
    if system == "R":
        return (_First("L1", ("C1C", "C1P", "C1", "P1"), _band(1, "CP")),)
    if system == "E":
        return (_First("E1", _band(1, "CXBZA", "C"), _band(1, "CXBZA")),)
    # RINEX 3.02 numbers B1I as band 1, though many of its writers keep to band 2 as all other
    # versions do. From 3.04 on band 1 is B1C, which has no I or Q.
    as_band_1, b1c = ("IQ", "PXD") if version >= 3.04 else ("IQX", "PD")
    return (
        _First("B1I", *(_band(2, "IQX", k) + _band(1, as_band_1, k)[:-1] for k in "CL")),
        _First("B1C", *(_band(1, b1c, k)[:-1] for k in "CL")),
    )


# Receivers hold E5b down to a lower strength than E5a. B3 is the one signal besides B1I that
# BeiDou-2 and BeiDou-3 share.
_SECOND_PHASES = {
    "R": {"L2": _band(2, "CP")},
    "E": {
        "E5b": _band(7, "QXI"),
        "E5a": _band(5, "QXI"),
        "E5": _band(8, "QXI"),
        "E6": _band(6, "CXB"),
    },
    "C": {
        "B3": _band(6, "IXQ"),
        "B2b": _band(7, "IXQDPZ"),
        "B2a": _band(5, "PXD"),
        "B2": _band(8, "PXD"),
    },
}
_FIRST_OF_BEIDOU_3 = 19


class SystemSignals(NamedTuple):
    """One system's observations that have a code and both phases, in the file's order."""

    time: Floats
    prn: Ints  # the number within the system
    code: Floats  # m
    phase1: Floats  # cycles
    phase2: Floats
    first: str  # the signal of the code and the first phase, such as "E1"
    seconds: Mapping[int, str]  # for each satellite, the signal of the second phase
    names: str  # such as "C1C L1C L7Q"


def signal_types(system: str, version: float) -> tuple[str, ...]:
    """Return the observation types that `system_signals` may use."""
    firsts = (n for first in _first_signals(system, version) for n in first.codes + first.phases)
    return *firsts, *(name for names in _SECOND_PHASES[system].values() for name in names)


def system_signals(system: str, observations: Observations) -> SystemSignals | str:
    """Return a system's signals, or in words why it has none."""
    prn, name = observations.prn, SYSTEM_NAMES[system]
    if not prn.size:
        return f"the file has no {name} observations"
    lack = f"no {name} satellite has a code and a phase of the first signal and a second phase"
    firsts = _first_signals(system, observations.header.version)
    by_code = {code: first for first in firsts for code in first.codes}
    if not (code_type := _well_tracked(observations, by_code, prn >= 1)):
        return lack
    code, first = observations.column(code_type), by_code[code_type]
    usable = ~np.isnan(code) & (prn >= 1)
    if not (type1 := _well_tracked(observations, first.phases, usable)):
        return lack
    phase1 = observations.column(type1)
    usable &= ~np.isnan(phase1)

    by_phase = {n: signal for signal, names in _SECOND_PHASES[system].items() for n in names}
    phase2, seconds, types2 = np.full(prn.size, np.nan), dict[int, str](), dict[str, None]()
    for group in _generations(system):
        own = usable & (prn >= group.start) & (prn < group.stop)
        if type2 := _well_tracked(observations, by_phase, own):
            np.copyto(phase2, observations.column(type2), where=own)
            seconds |= dict.fromkeys(group, by_phase[type2])
            types2[type2] = None
    if not (rows := np.flatnonzero(~np.isnan(phase2))).size:
        return lack
    return SystemSignals(
        time=observations.time[rows],
        prn=prn[rows],
        code=code[rows],
        phase1=phase1[rows],
        phase2=phase2[rows],
        first=first.signal,
        seconds=seconds,
        names=f"{code_type} {type1} {'/'.join(types2)}",
    )


def _generations(system: str) -> Sequence[range]:
    """The groups of satellites that send the same signals."""
    if system == "C":
        return range(1, _FIRST_OF_BEIDOU_3), range(_FIRST_OF_BEIDOU_3, NUMBERS_PER_SYSTEM)
    return (range(1, NUMBERS_PER_SYSTEM),)


def _well_tracked(observations: Observations, names: Collection[str], rows: Bools) -> str:
    """The first of the types that has at least half as many of the rows as the fullest, if any.

    Taking the fullest itself would change the choice from one day to the next.
    """
    counts = {
        name: np.count_nonzero(rows & ~np.isnan(observations.column(name)))
        for name in names
        if name in observations.types
    }
    enough = max(1, max(counts.values(), default=0) / 2)
    return next((name for name, count in counts.items() if count >= enough), "")

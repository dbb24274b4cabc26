"""Which of a file's GPS signals go into MP1."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import N_SATELLITES
from nmri.core.limits import MAX_DAYS_IN_FILE
from nmri.core.systems import SYSTEM_NAMES
from nmri.errors import InputError
from nmri.formats.observations import Observations, read_observations, read_systems
from nmri.formats.other_signals import SystemSignals, signal_types, system_signals
from nmri.formats.rinex_header import SYSTEMS, Header, read_header
from nmri.formats.strengths import Strengths, strength_types, strengths_of
from nmri.multipath.combination import mp1
from nmri.multipath.runaways import runaway_passes, runaway_words
from nmri.multipath.signal_choice import choose_by_arc


class _Types(NamedTuple):
    """A RINEX version's observation types. The usual one comes first, the others by likeness."""

    precise_code: str
    civil_codes: tuple[str, ...]
    phases1: tuple[str, ...]
    phases2: tuple[str, ...]

    def usual(self) -> tuple[str, ...]:
        return self.precise_code, self.civil_codes[0], self.phases1[0], self.phases2[0]

    def others(self) -> tuple[str, ...]:
        return *self.civil_codes[1:], *self.phases1[1:], *self.phases2[1:]


# The types with two letters are those of RINEX 2.12 for the civil signals.
_RINEX_2 = _Types("P1", ("C1", "CA", "CB"), ("L1", "LA", "LB"), ("L2", "LC"))
_RINEX_3 = _Types(
    "C1W",
    ("C1C", "C1P", "C1Y", "C1X", "C1L", "C1S"),
    ("L1C", "L1W", "L1P", "L1Y", "L1X", "L1L", "L1S"),
    ("L2W", "L2P", "L2Y", "L2D", "L2X", "L2L", "L2S", "L2C"),
)
# A type with a smaller share of the observations is not named. One satellite has about 3%.
_MINOR_CODE_SHARE, _MINOR_PHASE_SHARE = 0.05, 0.01


class Ranges(NamedTuple):
    time: Floats
    prn: Ints
    code: Floats  # m


@dataclass(frozen=True)
class Signals:
    """The GPS observations that have a code and both phases, in the file's order."""

    header: Header
    epochs: Floats  # GPS time [s] of each epoch with GPS; with any system, if there is no GPS
    has_gps: bool
    time: Floats
    prn: Ints
    code: Floats  # m
    phase1: Floats  # cycles
    phase2: Floats
    names: str  # such as "P1/C1 L1 L2"
    ranges: Ranges  # the same rows; if there are none, all that have a code
    lack: str  # what keeps a file from giving any MP1, in words
    cut_off_line: int | None
    damage: tuple[str, ...]  # what had to be left out, in words
    strengths: Strengths | None = None  # if they were asked for
    # For each other system that was asked for: its signals, or in words why it has none.
    others: Mapping[str, SystemSignals | str] = field(default_factory=dict)


def read_signals(
    text: bytes, file: str, with_strengths: bool = False, systems: str = "G"
) -> Signals:
    """The signals of an expanded observation file. GPS is read whatever the `systems` are."""
    header, _ = head = read_header(text, file)
    types, others = _RINEX_2 if header.version < 3 else _RINEX_3, systems.replace("G", "")

    def wanted(system: str, declared: Collection[str]) -> tuple[str, ...]:
        usual = types.usual() if system == "G" else ()
        further = types.others() if system == "G" else signal_types(system, header.version)
        strengths = strength_types(system) if with_strengths else ()
        return *usual, *(name for name in dict.fromkeys(further + strengths) if name in declared)

    asked = {system: wanted(system, header.types.get(system, ())) for system in "G" + others}
    found, errors = read_systems(text, file, asked, head)
    in_all = asked | {system: wanted(system, own.declared) for system, own in found.items()}
    if in_all != asked:  # a record in mid-file added some
        found, errors = read_systems(text, file, in_all)
    signals = _select(found["G"], types)
    if header.hatanaka:
        signals = _without_runaways(signals, file)
    if others:
        signals = _with_others(signals, others, found, errors)
    if with_strengths:
        signals = replace(signals, strengths=strengths_of(found))
    return signals if signals.has_gps else replace(signals, epochs=read_epochs(text, file))


def _without_runaways(signals: Signals, file: str) -> Signals:
    """A wrong digit costs one satellite its pass. A cut spoils all, and their strengths too."""
    time, prn = signals.time, signals.prn
    lost = runaway_passes(time, prn, mp1(signals.code, signals.phase1, signals.phase2))
    if not lost.any():
        return signals
    cause = runaway_words(satellites := np.unique(prn[lost]).tolist())
    # Just before the end, a cut has had time to show in only one satellite.
    if len(satellites) > 1 or time[lost].max() == time.max():
        raise InputError(file, f"{cause}; a stretch of the file seems to be missing")
    kept = Ranges(time[~lost], prn[~lost], signals.code[~lost])
    return replace(
        signals,
        time=kept.time,
        prn=kept.prn,
        code=kept.code,
        phase1=signals.phase1[~lost],
        phase2=signals.phase2[~lost],
        ranges=kept,
        damage=(*signals.damage, f"{cause}; that pass is left out"),
    )


def _with_others(
    signals: Signals,
    systems: str,
    found: Mapping[str, Observations],
    errors: Mapping[str, InputError],
) -> Signals:
    others: dict[str, SystemSignals | str] = {}
    damage = list(signals.damage)
    for system in systems:
        if system in errors:
            others[system] = f"its observations cannot be read ({errors[system]})"
            continue
        others[system] = system_signals(system, found[system])
        own = (text for text in found[system].damage if text not in signals.damage)
        damage += (f"for {SYSTEM_NAMES[system]}, {text}" for text in own)
    return replace(signals, others=others, damage=tuple(damage))


def read_epochs(text: bytes, file: str) -> Floats:
    """GPS time [s] of the epochs of the first system that has any."""
    for system in SYSTEMS:
        time = read_observations(text, file, (), system).time
        if time.size:
            break
    return distinct(time)


def require_days(days: Sequence[date], file: str) -> None:
    if not days:
        raise InputError(file, "there is no whole epoch after the header")
    if len(days) > MAX_DAYS_IN_FILE:
        raise InputError(
            file, f"it holds {len(days):,} days, and the limit is {MAX_DAYS_IN_FILE}; split it"
        )


def _select(observations: Observations, types: _Types) -> Signals:
    time, prn = observations.time, observations.prn

    def chosen(names: Sequence[str], first: Floats, is_phase: bool) -> tuple[Floats, Ints]:
        """Each row's value, and the place of its type in `names`."""
        places = [n for n, name in enumerate(names) if n == 0 or name in observations.types]
        columns = [first, *(observations.column(names[n]) for n in places[1:])]
        values, choice = choose_by_arc(time, prn, columns, is_phase)
        return values, choice if len(places) == 1 else np.array(places)[choice]

    # teqc takes the civil code for each observation that lacks the precise one.
    precise, civil = map(observations.column, types.usual()[:2])
    lacks_precise = np.isnan(precise)
    code, code_type = chosen(types.civil_codes, np.where(lacks_precise, civil, precise), False)
    (phase1, type1), (phase2, type2) = (
        chosen(names, observations.column(names[0]), True)
        for names in (types.phases1, types.phases2)
    )
    has_code = ~np.isnan(code) & (prn >= 1) & (prn <= N_SATELLITES)
    rows = np.flatnonzero(has_code & ~np.isnan(phase1 + phase2))
    code_type += lacks_precise | (code_type > 0)
    names = (
        _named((types.precise_code, *types.civil_codes), code_type[rows], _MINOR_CODE_SHARE),
        _named(types.phases1, type1[rows], _MINOR_PHASE_SHARE),
        _named(types.phases2, type2[rows], _MINOR_PHASE_SHARE),
    )
    complete = Ranges(time[rows], prn[rows], code[rows])
    return Signals(
        header=observations.header,
        epochs=distinct(time),
        has_gps=prn.size > 0,
        time=complete.time,
        prn=complete.prn,
        code=complete.code,
        phase1=phase1[rows],
        phase2=phase2[rows],
        names=" ".join(names).strip(),
        ranges=complete if rows.size else Ranges(time[has_code], prn[has_code], code[has_code]),
        lack="" if rows.size else _lack(code, phase1, phase2, observations.declared),
        cut_off_line=observations.cut_off_line,
        damage=observations.damage,
    )


def _named(names: Sequence[str], places: Ints, minor_share: float) -> str:
    """The names of the types that have more than `minor_share` of the rows, such as "P1/C1"."""
    counts = [np.count_nonzero(places == place) for place in range(len(names))]
    return "/".join(n for n, c in zip(names, counts, strict=True) if c > minor_share * places.size)


def _lack(code: Floats, phase1: Floats, phase2: Floats, declared: Collection[str]) -> str:
    cause = "no GPS satellite has an L1 code and both phases"
    needs = {"L1 code": code, "L1 phase": phase1, "L2 phase": phase2}
    if not (absent := [name for name, values in needs.items() if np.isnan(values).all()]):
        return cause
    cause += f": MP1 needs L1 and L2, and the file has no {' and no '.join(absent)}"
    if "L2 phase" in absent and any(name.startswith("L5") for name in declared):
        cause += ". Its L5 cannot stand in for L2"
    return cause


def distinct(time: Floats) -> Floats:
    """The times, sorted and without repeats. Dropping the runs first leaves little to sort."""
    firsts = np.concatenate([time[:1], time[1:][time[1:] != time[:-1]]])
    return firsts if (firsts[1:] > firsts[:-1]).all() else np.unique(firsts)

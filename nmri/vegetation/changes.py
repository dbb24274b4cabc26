"""Changes at a station, from logs, headers and the operator, merged into one list."""

import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import IntFlag, StrEnum

import numpy as np

from nmri.core.arrays import Array, Bools, Dates


# The members' numbers are stored: add at the end, and never renumber.
class Cause(IntFlag):
    RECEIVER = 1
    ANTENNA = 2
    CABLE = 4
    FIRMWARE = 8
    RECEIVER_SETTINGS = 16
    INTERVAL = 32
    SIGNALS = 64
    MASK = 128
    SOURCE = 256
    OPERATOR = 512
    UNLOGGED_STEP = 1024


class Witness(IntFlag):
    """Where a change is known from."""

    SITE_LOG = 1
    STATION_INFO = 2
    DAILY_FILES = 4
    OPERATOR = 8
    SERIES = 16
    NOISE = 32


HARDWARE = Cause.RECEIVER | Cause.ANTENNA | Cause.CABLE


@dataclass(frozen=True)
class Change:
    day: date  # the first that is mostly under the new conditions
    cause: Cause
    witness: Witness
    note: str = ""
    earliest: date | None = None  # set if it may have come as early as this
    is_certain: bool = True  # False if its day is open, or if it may be a mere change of spelling
    installed: tuple[str, ...] = ()  # the new values, as `comparable` gives them

    @property
    def always_divides(self) -> bool:
        """Other changes start a segment only if MP1rms jumps."""
        return self.is_certain and bool(self.cause & (HARDWARE | Cause.OPERATOR))


class Action(StrEnum):
    ADD = "add"
    CANCEL = "cancel"
    EXCLUDE = "exclude"


@dataclass(frozen=True)
class Edit:
    """An operator's word on a station."""

    action: Action
    first: date
    last: date
    note: str = ""


# What a record of equipment or of a day's setup may state, and what its change is.
CAUSES = {
    "receiver": Cause.RECEIVER,
    "receiver_serial": Cause.RECEIVER,
    "antenna": Cause.ANTENNA,
    "antenna_serial": Cause.ANTENNA,
    "cable": Cause.CABLE,
    "cable_length": Cause.CABLE,
    "firmware": Cause.FIRMWARE,
    "receiver_settings": Cause.RECEIVER_SETTINGS,
    "interval": Cause.INTERVAL,
    "signals": Cause.SIGNALS,
    "constellations": Cause.SIGNALS,
    "mask_deg": Cause.MASK,
    "origin": Cause.SOURCE,
    "method": Cause.SOURCE,
}
_PLACEHOLDER = re.compile(r"\(.*\)|[-?0 ]*|9{5,}|N/?A|NAN|UNKN(OWN)?|NONE|X+")
_BLIP_DAYS = 3
# Accounts of one change differ by a day or so. Where they name the same new equipment they may
# be weeks apart, since headers and logs are brought up to date late.
_SAME_DATE, _SAME_EQUIPMENT = timedelta(days=3), timedelta(days=45)


def comparable(text: str) -> str:
    """One spelling for each piece of equipment; empty for a placeholder."""
    # A new version of our own method mends single days, and leaves the level as it was.
    text = re.sub(r"^NMRI \d+ ", "NMRI ", " ".join(text.upper().split()))
    return "" if _PLACEHOLDER.fullmatch(text) else text.removesuffix(" NONE").lstrip("0")


def logged_changes(
    records: Iterable[tuple[date, Mapping[str, str]]], witness: Witness
) -> list[Change]:
    """The differences between a log's successive records, each with its first day."""
    changes, known = [], dict[str, str]()
    for day, record in sorted(records, key=lambda item: item[0]):
        for name, text in record.items():
            if not comparable(text):
                continue
            if name in known and comparable(known[name]) != comparable(text):
                note, installed = _note(name, known[name], text), (comparable(text),)
                changes.append(Change(day, CAUSES[name], witness, note, installed=installed))
            known[name] = text
    return changes


def daily_changes(dates: Dates, name: str, values: Array, measured: Bools) -> list[Change]:
    """The changes in one thing that the daily files say of themselves, a key of `CAUSES`.

    A blip of a day or two is no change.
    """
    days = np.flatnonzero(measured)
    is_number = values.dtype.kind == "f"
    own = np.nan_to_num(values[days], nan=-1) if is_number else values[days]
    edges = np.flatnonzero(own[1:] != own[:-1]) + 1
    if not edges.size:
        return []
    runs: list[tuple[str, int, int]] = []  # the text, and the first and last of `days` with it
    for first, stop in itertools.pairwise([0, *edges.tolist(), own.size]):
        text = own[first] if not is_number else f"{own[first]:.2f}" if own[first] >= 0 else ""
        if not comparable(text):
            continue
        returns = len(runs) > 1 and comparable(runs[-2][0]) == comparable(text)
        if returns and runs[-1][2] - runs[-1][1] + 1 < _BLIP_DAYS:
            runs.pop()
        if runs and comparable(runs[-1][0]) == comparable(text):
            first = runs.pop()[1]
        runs.append((text, first, stop - 1))
    return [
        Change(
            dates[days[first]].item(),
            CAUSES[name],
            Witness.DAILY_FILES,
            _note(name, old, new),
            earliest=(dates[days[last]] + 1).item(),
            is_certain=first == last + 1 and not _gains_or_loses_radome(name, old, new),
            installed=(comparable(new),),
        )
        for (old, _, last), (new, first, _) in itertools.pairwise(runs)
    ]


def _gains_or_loses_radome(name: str, old: str, new: str) -> bool:
    shorter, longer = sorted((old.split(), new.split()), key=len)
    return name == "antenna" and longer[:-1] == shorter


def merge_changes(changes: Iterable[Change]) -> list[Change]:
    """One change for each event, in order of date. A log's date wins over the daily files'."""
    events: list[Change] = []
    for change in sorted(changes, key=lambda c: (c.witness is Witness.DAILY_FILES, c.day)):
        same = [index for index, event in enumerate(events) if _is_retold(event, change)]
        if same:
            index = min(same, key=lambda index: abs(events[index].day - change.day))
            events[index] = joined(events[index], change)
        else:
            events.append(change)
    return sorted(events, key=lambda change: change.day)


def _is_retold(event: Change, change: Change) -> bool:
    if (event.day, event.is_certain) == (change.day, change.is_certain):
        return True
    if event.witness == change.witness or not event.cause & change.cause:
        return False
    slack = _SAME_EQUIPMENT if set(event.installed) & set(change.installed) else _SAME_DATE
    return (change.earliest or change.day) - slack <= event.day <= change.day + slack


def antenna_changes(changes: Iterable[Change]) -> list[date]:
    return [change.day for change in merge_changes(changes) if change.cause & Cause.ANTENNA]


def joined(main: Change, other: Change) -> Change:
    """Two accounts of one event, on the first one's date."""
    notes = dict.fromkeys(filter(None, [*main.note.split("; "), *other.note.split("; ")]))
    return replace(
        main,
        cause=main.cause | other.cause,
        witness=main.witness | other.witness,
        note="; ".join(notes),
        installed=tuple(dict.fromkeys(main.installed + other.installed)),
    )


def _note(name: str, old: str, new: str) -> str:
    return f"{name.replace('_', ' ')} {' '.join(old.split())} to {' '.join(new.split())}"

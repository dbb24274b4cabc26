"""The changes between the entries of an equipment log, some of whose fields are left empty.

An empty field, or a placeholder, says nothing, so it must not look like a change. An entry without
a date still says what the next one replaced.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from nmri.vegetation.changes import Cause, Change, Witness, comparable, logged_changes

_NO_STATEMENT = re.compile(
    r"not (available|known|specified|set|recorded|provided|applicable)|unspecified|undefined"
    r"|unavailable|n\.? ?a\.?|tb[ad]|null|[-_.*?/ ]+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Entry:
    day: date | None  # the first that is mostly under this equipment; None if unreadable
    # By the names of `CAUSES`, and `radome`, `systems`, `mask` and `remarks`, which are parts of
    # those. A field that the entry does not state is left out.
    fields: dict[str, str]


def is_stated(text: str) -> bool:
    return bool(comparable(text)) and not _NO_STATEMENT.fullmatch(text.strip())


def stated(**fields: str) -> dict[str, str]:
    return {name: text for name, text in fields.items() if is_stated(text)}


def antenna_fields(kind: str, radome: str) -> dict[str, str]:
    """The radome is part of the type's field, or has one of its own, or both."""
    if len(kind) == 20:
        kind, radome = kind[:16].strip(), kind[16:]
    # Of a radome, NONE is a statement.
    if radome.upper() == "NONE":
        return stated(antenna=kind) | {"radome": ""}
    return stated(antenna=kind, radome=radome)


def changes_between(entries: Sequence[Entry], witness: Witness) -> list[Change]:
    """The changes in one series of entries, given in the log's order.

    What an entry without a date changed is left out. Were the entry skipped instead, its changes
    would fall on the next one's date.
    """
    runs: list[list[Entry]] = [[]]
    for entry in entries:
        if entry.day is None:
            runs.append([])
        runs[-1].append(entry)
    return [change for run in runs for change in _changes(run, witness)]


def _changes(entries: list[Entry], witness: Witness) -> list[Change]:
    entries = sorted(entries, key=lambda entry: entry.day or date.min)
    # A setting keeps its last stated value, and before that has its first.
    settings: dict[str, str] = {}
    for entry in reversed(entries):
        settings |= {n: entry.fields[n] for n in ("systems", "mask") if n in entry.fields}
    records, kind, radome, newly_named = [], "", None, set()
    for entry in entries:
        fields = dict(entry.fields)
        for name in ("systems", "mask", "remarks"):
            if name in fields:
                settings[name] = fields.pop(name)
        parts = [settings.get(name, "") for name in ("systems", "mask", "remarks")]
        fields["receiver_settings"] = ", ".join(filter(None, parts))
        named = fields.pop("radome", None)
        if "antenna" in fields:
            if comparable(fields["antenna"]) != kind:
                kind, radome = comparable(fields["antenna"]), None
            elif named and radome is None:
                newly_named.add(entry.day)
            radome = radome if named is None else named
            fields["antenna"] = f"{fields['antenna']} {radome or ''}".strip()
        records.append((entry.day or date.min, fields))
    return [
        # The radome may have been there before, so only a jump in MP1rms bears this out.
        replace(change, is_certain=False) if _is_of_radome(change, newly_named) else change
        for change in logged_changes(records, witness)
    ]


def _is_of_radome(change: Change, days: set[date | None]) -> bool:
    is_of_type = change.cause is Cause.ANTENNA and not change.note.startswith("antenna serial")
    return is_of_type and change.day in days

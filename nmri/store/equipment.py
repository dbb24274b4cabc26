"""`archive/equipment.json`: the logged changes and the operator's edits of every station."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ValidationError

from nmri.errors import StoreError
from nmri.formats.equipment import EquipmentRecord
from nmri.store.files import Files
from nmri.store.schema import FORMAT_VERSION, check_format
from nmri.vegetation.changes import Witness

_KEY = "archive/equipment.json"
_NOT_KEPT = {"records": {"__all__": {"warnings", "last_entry"}}}


class _Document(BaseModel):
    format_version: int = FORMAT_VERSION
    records: list[EquipmentRecord] = []


def load(files: Files) -> tuple[list[EquipmentRecord], str]:
    """The records, and a digest that changes when they do."""
    stored = files.read(_KEY)
    return _parse(stored, files), hashlib.sha256(stored).hexdigest()[:16] if stored else ""


def save(files: Files, records: Sequence[EquipmentRecord]) -> list[str]:
    """Add records, and return a warning for each edit that this withdraws.

    A log replaces its station's log of the same kind, unless that one reaches later. A file of
    edits replaces all that came from its path, so that deleting a line undoes it.
    """
    new = [r if "://" in r.file else replace(r, file=str(Path(r.file).resolve())) for r in records]
    edit_files = {record.file for record in new if record.witness is Witness.OPERATOR}
    warnings: list[str] = []

    def merged(stored: bytes | None) -> bytes | None:
        before = _parse(stored, files)
        after = {_identity(record): record for record in before if record.file not in edit_files}
        for record in new:
            known = after.get(_identity(record))
            if known is None or known.file == record.file or _latest(record) >= _latest(known):
                after[_identity(record)] = record
        in_force = {(record.station, edit) for record in after.values() for edit in record.edits}
        warnings[:] = [
            f"{record.station}: the edit '{edit.action} {edit.first}' is withdrawn"
            for record in before
            for edit in record.edits
            if (record.station, edit) not in in_force
        ]
        ordered = [record for _, record in sorted(after.items()) if record.station]
        content = _Document(records=ordered).model_dump_json(exclude=_NOT_KEPT).encode()
        return None if content == stored else content

    files.update(_KEY, merged)
    return warnings


def _identity(record: EquipmentRecord) -> tuple[str, int, str]:
    """A station's edits stay the same ones when their file moves to another folder."""
    name = Path(record.file).name if record.witness is Witness.OPERATOR else ""
    return record.station, record.witness, name


def _latest(record: EquipmentRecord) -> date:
    """Entries that change nothing count too: an earlier reading may have seen a change in them."""
    return max([record.last_entry or date.min, *(change.day for change in record.changes)])


def _parse(stored: bytes | None, files: Files) -> list[EquipmentRecord]:
    if stored is None:
        return []
    try:
        check_format(json.loads(stored)["format_version"], files.url)
        return _Document.model_validate_json(stored).records
    except (ValidationError, ValueError, KeyError, TypeError):
        raise StoreError(
            f"{files.url}/{_KEY} is damaged; delete it and import the files again"
        ) from None

"""`archive/equipment.json`: the logged changes and the operator's edits of every station."""

import hashlib
import json
from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from pydantic import BaseModel, ValidationError

from nmri.formats.equipment import EquipmentRecord
from nmri.store.archive.commits import Archive
from nmri.store.archive.loss import ADVICE, MISSING, LossError
from nmri.store.files import Files
from nmri.store.schema import FORMAT_VERSION, check_format
from nmri.vegetation.changes import Witness

KEY = "archive/equipment.json"
_NOT_KEPT = {"records": {"__all__": {"warnings", "last_entry"}}}


class _Document(BaseModel):
    format_version: int = FORMAT_VERSION
    records: list[EquipmentRecord] = []


def load(files: Files) -> tuple[list[EquipmentRecord], str]:
    """The records, and a digest that changes when they do."""
    is_expected = Archive(files).peek().has_equipment
    stored = files.read(KEY)
    digest = hashlib.sha256(stored).hexdigest()[:16] if stored else ""
    return _parse(stored, files, is_expected), digest


def save(files: Files, records: Sequence[EquipmentRecord]) -> list[str]:
    """Add records, and return a warning for each edit that this withdraws.

    A log replaces its station's log of the same kind, unless that one reaches later. A file of
    edits replaces all that came from its path, so that deleting a line undoes it.
    """
    new = [r if "://" in r.file else replace(r, file=str(Path(r.file).resolve())) for r in records]
    edit_files = {record.file for record in new if record.witness is Witness.OPERATOR}
    warnings: list[str] = []
    archive = Archive(files)
    is_expected = archive.state().has_equipment

    def merged(stored: bytes | None) -> bytes | None:
        before = _parse(stored, files, is_expected)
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
        return None if (content := _dump(ordered)) == stored else content

    files.update(KEY, merged)
    if not is_expected:
        archive.amend(lambda state: replace(state, has_equipment=True))
    return warnings


def forget(files: Files, codes: Container[str]) -> None:
    """Drop these stations' logs and edits."""

    def without(stored: bytes | None) -> bytes | None:
        before = _parse(stored, files)
        after = [record for record in before if record.station not in codes]
        return _dump(after) if len(after) < len(before) else None

    files.update(KEY, without)


def begin_anew(files: Files) -> None:
    """Put an empty record in the place of one that is lost."""

    def emptied(stored: bytes | None) -> bytes | None:
        try:
            _parse(stored, files, is_expected=True)
        except LossError:
            return _dump([])
        return None

    files.update(KEY, emptied)


def _dump(records: list[EquipmentRecord]) -> bytes:
    return _Document(records=records).model_dump_json(exclude=_NOT_KEPT).encode()


def _identity(record: EquipmentRecord) -> tuple[str, int, str]:
    """A station's edits stay the same ones when their file moves to another folder."""
    name = Path(record.file).name if record.witness is Witness.OPERATOR else ""
    return record.station, record.witness, name


def _latest(record: EquipmentRecord) -> date:
    """Entries that change nothing count too: an earlier reading may have seen a change in them."""
    return max([record.last_entry or date.min, *(change.day for change in record.changes)])


def _parse(stored: bytes | None, files: Files, is_expected: bool = False) -> list[EquipmentRecord]:
    if stored is None:
        if is_expected:
            raise lost(files, MISSING)
        return []
    try:
        check_format(json.loads(stored)["format_version"], files.url)
        return _Document.model_validate_json(stored).records
    except (ValidationError, ValueError, KeyError, TypeError):
        raise lost(files, "is damaged") from None


def lost(files: Files, cause: str) -> LossError:
    return LossError(f"{files.url}/{KEY} {cause}; it held the stations' logs and edits. {ADVICE}")

"""`archive/equipment.json`: the logged changes and the operator's edits of every station."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, ValidationError

from nmri.errors import StoreError
from nmri.formats.equipment import EquipmentRecord
from nmri.store.files import Files
from nmri.store.schema import FORMAT_VERSION, check_format
from nmri.vegetation.changes import Witness

_KEY = "archive/equipment.json"


class _Document(BaseModel):
    format_version: int = FORMAT_VERSION
    records: list[EquipmentRecord] = []


def load(files: Files) -> tuple[list[EquipmentRecord], str]:
    """The records, and a digest that changes when they do."""
    stored = files.read(_KEY)
    return _parse(stored, files), hashlib.sha256(stored).hexdigest()[:16] if stored else ""


def save(files: Files, records: Sequence[EquipmentRecord]) -> None:
    """A log replaces its station's earlier log of the same kind. A file of edits replaces all
    that came from a file of its name, so that deleting a line undoes it."""
    new = {_identity(r): r for r in (replace(r, file=Path(r.file).name) for r in records)}
    edit_files = {record.file for record in new.values() if record.witness is Witness.OPERATOR}

    def merged(stored: bytes | None) -> bytes | None:
        kept = {
            _identity(record): record
            for record in _parse(stored, files)
            if not (record.witness is Witness.OPERATOR and record.file in edit_files)
        }
        ordered = [record for _, record in sorted((kept | new).items()) if record.station]
        content = _Document(records=ordered).model_dump_json().encode()
        return None if content == stored else content

    files.update(_KEY, merged)


def _identity(record: EquipmentRecord) -> tuple[str, int, str]:
    return record.station, record.witness, record.file if record.witness is Witness.OPERATOR else ""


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

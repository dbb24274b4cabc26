"""Excel workbooks as text, so that one reader serves their tables and those of text files."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from nmri.core import limits
from nmri.errors import InputError

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_WORKBOOK_PART = "xl/workbook.xml"
_OTHER_KINDS = {  # by a part that only they have
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "META-INF/manifest.xml": "an OpenDocument file (.ods)",
    "Index/Document.iwa": "a Numbers file",
}
_MAX_ROWS = 1 << 20  # as in Excel
_MAX_CELLS = 50_000_000  # with the empty ones to the left of a row's last


def is_workbook(data: bytes, file: str) -> bool:
    """Whether it is an `.xlsx` file. Other spreadsheets are refused by the name of their kind."""
    parts = _part_names(data)
    kinds = [kind for part, kind in _OTHER_KINDS.items() if part in parts]
    if data.startswith(_COMPOUND_FILE):
        kinds.append("an old Excel workbook (.xls), or one with a password")
    if data.startswith(b"<?xml") and re.search(rb"Excel\.Sheet|opendocument", data[:4096]):
        kinds.append("a spreadsheet in XML")
    if kinds:
        raise InputError(file, f"it is {kinds[0]}; save it as a plain .xlsx or as CSV")
    return _WORKBOOK_PART in parts


def _part_names(data: bytes) -> list[str]:
    if not data.startswith(_ZIP):
        return []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return []  # the damage is named when the zip is unpacked


def worksheet_texts(data: bytes, file: str) -> dict[str, bytes]:
    """Each visible sheet by its title, as cells between tabs. Row n is on line n."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of each feature that it would lose in saving the file again.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _texts(_unpacked(data, file), file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever the damage happens to cause
        cause = f"the workbook is damaged ({str(error)[:100] or type(error).__name__})"
        raise InputError(file, cause) from None


def _unpacked(data: bytes, file: str) -> dict[str, bytes]:
    """The parts by name. openpyxl itself would expand them without bounds."""
    by_ratio = max(limits.ANY_RATIO_WORKBOOK_BYTES, limits.MAX_WORKBOOK_RATIO * len(data))
    room = min(limits.MAX_TEXT_BYTES, by_ratio)
    parts = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > room:
            cause = f"the workbook expands to more than the limit of {room >> 20} MiB"
            raise InputError(file, f"{cause} for {len(data):,} packed bytes; save it as CSV")
        for member in archive.infolist():
            # With other methods zipfile expands without bounds, whatever size a part states.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("its method is not deflate")
            with archive.open(member) as part:
                parts[member.filename] = part.read(member.file_size + 1)
    return parts


def _texts(parts: dict[str, bytes], file: str) -> dict[str, bytes]:
    import openpyxl  # slow to import, and most tables are text

    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    # openpyxl gives either the formulas or their saved values, so both take two passes.
    values = openpyxl.load_workbook(stored, read_only=True, data_only=True, keep_links=False)
    formulas = None
    if any(re.search(rb"[<:]f[ >/]", content) for content in parts.values()):
        formulas = openpyxl.load_workbook(stored, read_only=True, keep_links=False)
    # Programs that cannot calculate save a zero for each formula, and ask Excel to do it.
    is_uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts[_WORKBOOK_PART]))

    texts, cell_count, size = {}, 0, 0
    for sheet in values.worksheets:
        if sheet.sheet_state != "visible":
            continue
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        rows = _rows(sheet, formulas[sheet.title] if formulas else None, is_uncalculated)
        for number, cells in enumerate(rows, 1):
            cell_count += len(cells) + 1
            size += sum(map(len, cells))
            if number > _MAX_ROWS or cell_count > _MAX_CELLS or size > limits.MAX_TEXT_BYTES:
                cause = f"the sheet {sheet.title!r} is beyond the limits of a workbook"
                raise InputError(file, f"{cause}; save it as CSV")
            writer.writerow(cells if any(cells) else [])
        texts[sheet.title] = text.getvalue().encode(errors="replace") + b"\n"
    return texts


def _rows(values: Any, formulas: Any, is_uncalculated: bool) -> Iterator[list[str]]:
    # The size that a sheet states is often wrong, and openpyxl would stop there.
    values.reset_dimensions()
    if formulas is None:
        for row in values.iter_rows():
            yield [_text(cell) for cell in row]
        return
    formulas.reset_dimensions()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            "=formula without a saved value"
            if source.data_type == "f" and _lacks_value(cell, is_uncalculated)
            else _text(cell)
            for cell, source in zip(row, written, strict=True)
        ]


def _lacks_value(cell: Any, is_uncalculated: bool) -> bool:
    if cell.value is None:
        return bool(cell.data_type != "str")  # which marks a saved result that is an empty text
    return is_uncalculated and cell.value == 0


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        # Sums of fractions of a day can fall just short of the midnight that the cell shows.
        return (value + timedelta(milliseconds=500)).date().isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A cell that shows 50% holds 0.5. A percent sign in quotes is only a label.
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            return f"{value * 100:.15g}%"
        return repr(value).removesuffix(".0")
    return re.sub(r"(_x000D_|[\t\r\n])+", " ", str(value))

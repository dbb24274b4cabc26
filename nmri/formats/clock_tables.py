"""Tables for the constellation filter: link measurements, known biases, commanded adjustments."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nmri.core.arrays import Floats
from nmri.errors import InputError
from nmri.formats.cells import Cells, Int32s, as_numbers
from nmri.formats.columns import squeezed
from nmri.formats.sheets import Sheet, read_sheets, the_only

_SPELLINGS = {"s": ("s", "sec", "seconds"), "ns": ("ns", "nanoseconds")}


def read_clock_table(
    data: bytes, file: str, numbers: Sequence[str], names: Sequence[str]
) -> pd.DataFrame:
    """The columns of `numbers` and `names`, indexed by line; `attrs["simulated"]` says if it is."""
    wanted = {squeezed(column): column for column in (*numbers, *names)}
    sheets = read_sheets(
        data,
        file,
        lambda cells: set(wanted) <= set(map(squeezed, cells)),
        ", ".join(wanted.values()),
        keeps_errors=True,
    )
    sheet = the_only(sheets, file)
    keys = [squeezed(heading) for heading in sheet.headings]
    if twice := [column for key, column in wanted.items() if keys.count(key) > 1]:
        raise InputError(sheet.file, f"two columns are called {twice[0]}", sheet.header_line)
    place = {column: keys.index(key) for key, column in wanted.items()}
    if _has_row_of_units(sheet, {column: place[column] for column in numbers}):
        sheet = sheet.below_first_row()
    blocks = list(sheet.blocks())
    if not blocks:
        raise InputError(sheet.file, "it has no rows below the header")

    lines = np.concatenate([block.lines for block in blocks])
    table = pd.DataFrame(index=pd.Index(lines.astype(np.int64), name="line"))
    for column, index in place.items():
        cells = Cells.stacked([block.columns[index] for block in blocks])
        if column in names:
            if (is_empty := cells.equal("")).any():
                raise InputError(sheet.file, f"{column} is empty", int(lines[is_empty][0]))
            table[column] = pd.Categorical(cells.texts.to_pylist())[cells.places]
        else:
            table[column] = _numbers(cells, column, lines, sheet.file)
    table.attrs["simulated"] = any("SIMULATED" in line for line in sheet.preamble)
    return table


def _has_row_of_units(sheet: Sheet, places: dict[str, int]) -> bool:
    """A heading such as `value_ns` fixes its unit, so the row can only repeat it."""
    cells = sheet.first_row()
    for column, index in places.items():
        unit = re.sub("^[^_]*_", "", column)
        if not cells or squeezed(cells[index]) not in _SPELLINGS.get(unit, (squeezed(unit),)):
            return False
    return True


def _numbers(cells: Cells, column: str, lines: Int32s, file: str) -> Floats:
    numbers: Floats = as_numbers(cells.texts)[cells.places]
    if (is_bad := np.isnan(numbers)).any():
        row = int(np.argmax(is_bad))
        cause = f"is no number: '{cells.text(row)}'" if cells.text(row) else "is empty"
        raise InputError(file, f"{column} {cause[:80]}", int(lines[row]))
    return numbers

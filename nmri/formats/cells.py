"""A column of a table's cells, in which each distinct text is kept, and so examined, only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nmri.core.arrays import Array, Bools, Floats

NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
Texts = Any  # an array of strings; pyarrow declares no types
Int32s = NDArray[np.int32]  # with an item for each of millions of rows, the width matters


@dataclass(frozen=True)
class Cells:
    texts: Texts  # in the order in which they first appear
    places: Int32s  # for each row, where its text is in `texts`

    @classmethod
    def of(cls, texts: Texts) -> "Cells":
        encoded = pc.dictionary_encode(texts)
        return cls(encoded.dictionary, encoded.indices.to_numpy())

    @classmethod
    def stacked(cls, parts: Sequence["Cells"]) -> "Cells":
        """The rows of several parts of a column, one below the other."""
        distinct = cls.of(pa.concat_arrays([part.texts for part in parts]))
        starts = np.cumsum([0, *(len(part.texts) for part in parts[:-1])])
        places = [
            distinct.places[start:][part.places] for start, part in zip(starts, parts, strict=True)
        ]
        return cls(distinct.texts, np.concatenate(places))

    @classmethod
    def side_by_side(cls, columns: Sequence["Cells"], separator: str) -> "Cells":
        """One column whose cells are those of several, joined."""
        if len(columns) == 1:
            return columns[0]
        texts = [column.texts.take(column.places) for column in columns]
        return cls.of(pc.binary_join_element_wise(*texts, separator))

    def text(self, row: int) -> str:
        return str(self.texts[self.places[row]].as_py())

    def to_list(self) -> list[str]:
        return list(self.texts.take(self.places).to_pylist())

    def only(self, rows: Bools) -> "Cells":
        """Some of the rows, without the texts that only the others had."""
        kept = pc.dictionary_encode(pa.array(self.places[rows]))
        return Cells(self.texts.take(kept.dictionary), kept.indices.to_numpy())

    def equal(self, text: str) -> Bools:
        return to_numpy(pc.equal(self.texts, text))[self.places]

    def match(self, pattern: str) -> Bools:
        """For each row, whether its cell holds a match of a pattern in RE2's syntax."""
        return to_numpy(pc.match_substring_regex(self.texts, pattern))[self.places]


def to_numpy(values: Any) -> Array:
    return np.asarray(values.to_numpy(zero_copy_only=False))


def as_numbers(texts: Texts) -> Floats:
    """Numbers with a decimal point or comma. Any other text, `inf` included, gives NaN."""
    plain = pc.replace_substring(pc.replace_substring(texts, ",", "."), "−", "-")
    is_number = pc.match_substring_regex(plain, f"^{NUMBER}$")
    numbers = to_numpy(pc.cast(pc.if_else(is_number, plain, None), pa.float64()))
    return np.where(np.isfinite(numbers), numbers, np.nan)

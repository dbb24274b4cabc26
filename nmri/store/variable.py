"""How a dataset and its variables are declared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag
from functools import cached_property
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import N_BANDS, N_SATELLITES, N_SECTORS, N_TRACKS
from nmri.core.systems import SYSTEM_LETTERS

STATION_CHUNK = 128
TIME_CHUNK = 1024
FIXED_SIZES = {
    "satellite": N_SATELLITES,
    "sector": N_SECTORS,
    "track": N_TRACKS,
    "elevation": N_BANDS,
    "system": len(SYSTEM_LETTERS),
}
TEXT = "string"


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    dtype: str
    description: str
    units: str = ""
    standard_name: str = ""
    codes: type[IntEnum] | type[IntFlag] | None = None
    missing: int | None = None  # an integer's stand-in for NaN
    unwritten: int = 0  # for an integer that is never missing
    more: tuple[tuple[str, str], ...] = ()  # further attributes
    width: int = 0  # in characters, for text that is stored with a fixed width
    chunk_shape: tuple[int, ...] = ()  # if it is not the usual one

    @property
    def fill(self) -> Any:
        """What a cell holds until it is written."""
        if self.dtype == TEXT:
            return ""
        if self.dtype.startswith("float"):
            return np.nan
        return self.unwritten if self.missing is None else self.missing

    @property
    def numpy_dtype(self) -> np.dtype[Any]:
        if self.width:
            return np.dtype(f"<U{self.width}")
        return np.dtype(object) if self.dtype == TEXT else np.dtype(self.dtype).newbyteorder("<")

    @property
    def chunks(self) -> tuple[int, ...]:
        """128 stations × 1,024 days serve a station's series and a day's map about equally well.

        A third dimension shortens the days, so that adding one night rewrites little.
        """
        if self.chunk_shape:
            return self.chunk_shape
        if len(self.dims) == 1:
            return (FIXED_SIZES.get(self.dims[0], 16_384),)
        sizes = {"station": STATION_CHUNK, "time": TIME_CHUNK if len(self.dims) == 2 else 64}
        return tuple((sizes | FIXED_SIZES).get(dim, 64) for dim in self.dims)

    def in_release(self, width: int, sizes: Mapping[str, int]) -> "Variable":
        """Return the variable as a release stores it. Only text differs from the archive's.

        xarray reads text of variable length as a type that it cannot mask or reindex, so a release
        has a fixed `width`, which is that of its longest text. Every cell then takes room, so the
        chunks are no larger than the dimensions' `sizes`.
        """
        if self.dtype != TEXT:
            return self
        shape = tuple(
            min(n, max(sizes[dim], 1)) for dim, n in zip(self.dims, self.chunks, strict=True)
        )
        return replace(self, width=max(width, 1), chunk_shape=shape)

    def blank(self, *shape: int) -> Array:
        """Unwritten cells. A third axis, which has a fixed size, is added to `shape`."""
        fixed = (FIXED_SIZES[dim] for dim in self.dims[2:])
        return np.full((*shape, *fixed), self.fill, self.numpy_dtype)

    def attributes(self) -> dict[str, Any]:
        """CF attributes."""
        attributes: dict[str, Any] = {"long_name": self.description}
        if self.units:
            attributes["units"] = self.units
        if self.units.startswith("days since"):
            attributes |= {
                "calendar": "proleptic_gregorian",
                "units_metadata": "leap_seconds: none",
            }
        if self.units == "degC":
            attributes["units_metadata"] = "temperature: on_scale"
        if self.standard_name:
            attributes["standard_name"] = self.standard_name
        if self.missing is not None:
            attributes["_FillValue"] = self.missing
        if self.codes is not None:
            members = self.codes.__members__
            kind = "flag_masks" if issubclass(self.codes, IntFlag) else "flag_values"
            attributes[kind] = [int(member) for member in members.values()]
            attributes["flag_meanings"] = " ".join(members).lower()
        return attributes | dict(self.more)


@dataclass(frozen=True)
class Dataset:
    name: str
    title: str
    coordinates: tuple[Variable, ...]
    data: tuple[Variable, ...]

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.coordinates + self.data

    def variable(self, name: str) -> Variable:
        return self._by_name[name]

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

"""A release's Zarr group as an xarray Dataset that behaves alike, whichever format it has."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing

from nmri.core.arrays import Array
from nmri.core.records import long_code_in
from nmri.errors import NmriError
from nmri.store.release.checked_store import CheckedStore
from nmri.store.schema import RELEASE
from nmri.store.variables.axes import STATIONS
from nmri.vegetation.result import Flag


def open_group(store: CheckedStore) -> xr.Dataset:
    """Return the dataset with its coordinates read. Its numbers are read when they are used."""
    dataset: xr.Dataset = xr.open_zarr(store, chunks=None, consolidated=True, zarr_format=3)
    if "long_code" not in dataset.coords:
        dataset = dataset.assign_coords(long_code=_long_codes_by_marker(dataset))
    # xarray titles a plot with the first 50 characters of the coordinates, in this order.
    names = dict.fromkeys([*(variable.name for variable in STATIONS), *dataset.coords])
    return xr.Dataset(
        {name: _with_fixed_width(dataset.variables[name]) for name in dataset.data_vars},
        {name: _with_fixed_width(dataset.variables[name].load()) for name in names},
        dataset.attrs,
    )


def _long_codes_by_marker(dataset: xr.Dataset) -> xr.Variable:
    """Format 1 has a nine-character name only where a file's marker became the station's name."""
    names, codes = (dataset[name].values.tolist() for name in ("name", "station"))
    found = np.array(list(map(long_code_in, names, codes)), str)
    return xr.Variable("station", found, RELEASE["nmri"].variable("long_code").attributes())


def _with_fixed_width(variable: xr.Variable) -> xr.Variable:
    """Format 1 has text of variable length. xarray reads that as NumPy's `StringDType`, on which
    `where`, `fillna` and `reindex` fail. The width becomes that of the longest text."""
    if variable.dtype.kind == "U":
        # Saved with the stored width as its encoding, a longer text from a merge would be cut off.
        variable.encoding = {}
    if variable.dtype.kind not in "TO":
        return variable
    return xr.Variable(variable.dims, np.array(variable.values.tolist(), str), variable.attrs)


def with_day_provisional(index: xr.Dataset, flags: CheckedStore) -> xr.Dataset:
    """Give a release of format 1 the variable `day_provisional`, which follows from its flags."""
    declared, like = RELEASE["nmri"].variable("day_provisional"), index.variables["nmri"]
    values: Any = indexing.LazilyIndexedArray(_ProvisionalDays(flags, like.shape))
    cached = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(values))  # type: ignore[no-untyped-call]
    encoding = {key: like.encoding[key] for key in ("chunks", "preferred_chunks")}
    variable = xr.Variable(like.dims, cached, declared.attributes(), encoding)
    return index.assign({declared.name: variable})


class _ProvisionalDays(BackendArray):
    """Reads the dataset `flags` only when a value is asked for."""

    def __init__(self, flags: CheckedStore, shape: tuple[int, ...]) -> None:
        self._store, self.shape, self.dtype = flags, shape, np.dtype("uint8")

    @cached_property
    def _flags(self) -> Any:
        return zarr.open_array(self._store, path="flags", mode="r", zarr_format=3)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        return np.asarray(self._flags.oindex[key] & Flag.PROVISIONAL.value > 0, self.dtype)


def in_chunks(dataset: xr.Dataset, chunks: int | str | Mapping[str, Any]) -> xr.Dataset:
    """Return the dataset with Dask arrays, which read each of the store's chunks once.

    What has one value for each station stays as it is, since xarray cannot select by a Dask array.
    """
    known = {dim for own in RELEASE.values() for variable in own.data for dim in variable.dims}
    if isinstance(chunks, Mapping) and (unknown := set(chunks) - known):
        raise NmriError(
            f"chunks names {unknown.pop()!r}, and the dimensions are {', '.join(sorted(known))}"
        )
    chunked = {}
    for name, array in dataset.data_vars.items():
        if array.ndim > 1:
            wanted: Any = chunks
            if isinstance(chunks, Mapping):
                wanted = {dim: size for dim, size in chunks.items() if dim in array.dims}
            as_stored = array.variable.chunk(array.encoding.get("preferred_chunks", {}))
            try:
                chunked[name] = as_stored.chunk(wanted)
            except (TypeError, ValueError, ArithmeticError) as error:
                raise NmriError(f"chunks = {chunks!r} cannot be used: {error}") from None
    return dataset.assign(chunked)

"""Choosing stations, and reading flags, in an opened dataset."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

from nmri.core.arrays import Bools
from nmri.core.geodesy import box_of, great_circle_km
from nmri.errors import NmriError

if TYPE_CHECKING:
    import xarray

Data = TypeVar("Data", "xarray.Dataset", "xarray.DataArray")


def in_box(data: Data, *, west: float, south: float, east: float, north: float) -> Data:
    """The stations within these edges [°]. If `west` > `east`, the box spans the 180th meridian."""
    _require_stations(data)
    try:
        box = box_of(west, south, east, north)
    except ValueError as error:
        raise NmriError(str(error)) from None
    return data.isel(station=box.inside(data["latitude"].values, data["longitude"].values))


def nearest(data: Data, *, latitude: float, longitude: float, count: int | None = None) -> Data:
    """The station nearest to a place [°], with its `distance` [km] as a coordinate.

    With `count`, so many stations, the nearest first; the dimension `station` then stays.
    """
    _require_stations(data)
    if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
        raise NmriError(f"there is no place at latitude {latitude} and longitude {longitude}")
    if count is not None and count < 1:
        raise NmriError(f"count is {count}, and has to be at least 1")
    distance = great_circle_km(
        latitude, longitude, data["latitude"].values, data["longitude"].values
    )
    order = np.argsort(distance, kind="stable")[: np.count_nonzero(~np.isnan(distance))]
    if not order.size:
        raise NmriError("none of these stations has a position")
    described = {"long_name": "distance from the place asked for", "units": "km"}
    measured = data.assign_coords(distance=("station", distance, described))
    return measured.isel(station=order[0] if count is None else order[:count])


def _require_stations(data: object) -> None:
    if "station" not in getattr(data, "dims", ()):
        raise NmriError("give what `nmri.open` returns, before a single station is picked from it")


def decode_flags(variable: "xarray.DataArray") -> "xarray.Dataset":
    """A variable of flags or codes, such as `flags` or `verdict`, as one boolean for each meaning.

    `decode_flags(nmri.open(store, "flags").flags).snow` is true on the days with the flag `snow`.
    """
    import xarray

    meanings = _meanings(variable, variable.values)
    return xarray.Dataset(
        {name: (variable.dims, is_set) for name, is_set in meanings.items()}, variable.coords
    )


def flag_words(variable: "xarray.DataArray") -> "xarray.DataArray":
    """A variable of flags or codes in words, such as `"snow melt"` or `"good"`."""
    values = variable.values
    distinct, places = np.unique(values, return_inverse=True)
    meanings = _meanings(variable, distinct)
    words = [
        " ".join(name for name, is_set in meanings.items() if is_set[n])
        for n in range(distinct.size)
    ]
    decoded = np.array(words, object)[places.ravel()].reshape(values.shape)
    return type(variable)(decoded, variable.coords, variable.dims, variable.name)


def _meanings(variable: "xarray.DataArray", values: np.ndarray) -> dict[str, Bools]:
    """By CF's attributes, section 3.5. Masking leaves NaN, which means nothing."""
    attributes = getattr(variable, "attrs", {})
    if "flag_meanings" not in attributes:
        raise NmriError("that is no variable of flags or codes: it has no attribute flag_meanings")
    names = attributes["flag_meanings"].split()
    if "flag_masks" not in attributes:
        codes = np.atleast_1d(attributes["flag_values"])
        return {name: values == code for name, code in zip(names, codes, strict=True)}
    bits = np.nan_to_num(values).astype(np.uint32)
    masks = np.atleast_1d(attributes["flag_masks"]).tolist()
    return {name: bits & mask > 0 for name, mask in zip(names, masks, strict=True)}

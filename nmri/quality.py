"""`nmri.trusted` and `nmri.final`: leaving out the values that an analysis should not rest on."""

import warnings
from typing import TYPE_CHECKING, Literal

import numpy as np

from nmri.core.arrays import Array, Bools
from nmri.errors import NmriError
from nmri.selection import decode_flags, flag_words

if TYPE_CHECKING:
    import xarray

_INDEX_VALUES = {
    "nmri",
    "nmri_uncertainty",
    "inmri",
    "tnmri",
    "nmri_noise_aware",
    "nmri_multi_gnss",
}


def trusted(
    data: "xarray.Dataset",
    at_least: Literal["good", "caution"] = "good",
    *,
    by: Literal["day", "station"] = "day",
) -> "xarray.Dataset":
    """Return the stations and days whose verdict is good enough.

    A station's receivers may differ in quality, so each day is judged by the verdict of its
    segment. The index and its variants become NaN on the other days, as do any variables by day
    that you have added. Weather, flags and MP1rms stay. A station with no day left is dropped.

    Args:
        data: What `nmri.open`, `nmri.open_joined` or `nmri.index` returns, or a part of it.
        at_least: The lowest verdict to keep: `"good"` or `"caution"`.
        by: With `"station"`, keep or drop whole stations by their `verdict`, and change no day.

    Raises:
        NmriError: The data have no verdicts, or an argument is none of those above.

    Warns:
        UserWarning: Nothing is left. That is always so with the algorithm v1, which judges nothing.

    Example:
        index = nmri.open("nmri-demo/store")
        nmri.trusted(index).nmri.mean("station")
        nmri.trusted(index, "caution", by="station").station
    """
    from nmri.vegetation.result import Verdict

    if at_least not in ("good", "caution"):
        raise NmriError(f"at_least is {at_least!r}, and has to be 'good' or 'caution'")
    if by not in ("day", "station"):
        raise NmriError(f"by is {by!r}, and has to be 'day' or 'station'")
    if "verdict" not in getattr(data, "data_vars", ()):
        raise NmriError(
            "`trusted` needs a Dataset with the variable `verdict`, such as `nmri.open(store)`; "
            "for other data, use `data.sel(station=nmri.trusted(nmri.open(store)).station)`"
        )
    lowest = Verdict[at_least.upper()].value
    passes, kept = data["verdict"] >= lowest, data
    # Format 1 has no `day_verdict`, since its algorithms judge only whole stations.
    if by == "day" and "day_verdict" in data:
        verdicts = data["day_verdict"]
        days = _across_gaps(verdicts >= lowest, verdicts > Verdict.NO_INDEX.value)
        passes, kept = days.any(set(days.dims) - {"station"}), _only_on(data, days)
    elif "station" not in passes.dims:
        kept = _only_on(data, passes)
    passes = passes.compute()
    if not passes.any():
        found = sorted(set(flag_words(data["verdict"]).values.ravel()) - {""})
        wanted = "good" if at_least == "good" else "caution or good"
        warnings.warn(
            f"nothing here is judged {wanted}; the stations' verdicts are: "
            f"{', '.join(found) or 'none'}. `verdict_reason` says why",
            stacklevel=2,
        )
    return kept.isel(station=passes.values) if "station" in passes.dims else kept


def final(data: "xarray.Dataset") -> "xarray.Dataset":
    """Return the data without their provisional values, which become NaN.

    A value is provisional while its segment is too short to fit a trend to, or while a change may
    be due to plants or to hardware. The variables that change are those that `trusted` changes, and
    no station is dropped. Later releases may still move a final value a little.

    Args:
        data: What `nmri.open`, `nmri.open_joined` or `nmri.index` returns, or a part of it. In the
            dataset `phenology`, the years with provisional values become empty.

    Raises:
        NmriError: The data do not say which values are provisional.

    Example:
        nmri.final(nmri.trusted(nmri.open("nmri-demo/store"))).nmri
    """
    names = set(getattr(data, "data_vars", ()))
    if "nmri" in names and "day_provisional" in names:
        is_final = data["day_provisional"] == 0
    elif "nmri" in names and "flags" in names:
        is_final = ~decode_flags(data["flags"])["provisional"]
    elif "season_provisional" in names:
        is_final = data["season_provisional"] == 0
        return data.assign({name: data[name].where(is_final) for name in names})
    else:
        raise NmriError(
            "`final` needs a Dataset with `nmri` and either `day_provisional` or `flags`, such as "
            "`nmri.open(store)`, or the dataset `phenology`; pick single variables afterwards"
        )
    return _only_on(data, _across_gaps(is_final, data["nmri"].notnull()))


def _only_on(data: "xarray.Dataset", days: "xarray.DataArray") -> "xarray.Dataset":
    """Blank the index elsewhere, and the user's own variables, which may be made from it."""
    from nmri.store.schema import ARCHIVE, RELEASE

    datasets = (*ARCHIVE.values(), *RELEASE.values())
    others = {variable.name for own in datasets for variable in own.data} - _INDEX_VALUES
    masked = {
        name: array.variable.where(days.variable)  # type: ignore[no-untyped-call]
        for name, array in data.data_vars.items()
        if name in _INDEX_VALUES or (name not in others and "time" in array.dims)
    }
    for name, variable in masked.items():
        variable.attrs = data[name].attrs
    return data.assign(masked)


def _across_gaps(passes: "xarray.DataArray", has_index: "xarray.DataArray") -> "xarray.DataArray":
    """Judge the days without an index too, since `inmri` is carried across them.

    Such a day passes if the nearest days with an index, before it and after it, do.
    """
    import xarray

    if "time" not in passes.dims:
        return passes & has_index
    filled: xarray.DataArray = xarray.apply_ufunc(
        _as_its_neighbours,
        passes,
        has_index,
        input_core_dims=[["time"], ["time"]],
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return filled.transpose(*passes.dims)


def _as_its_neighbours(passes: Bools, has_index: Bools) -> Bools:
    marks = np.where(passes, np.int8(1), np.int8(-1)) * has_index
    before, after = _carried_on(marks), _carried_on(marks[..., ::-1])[..., ::-1]
    passing: Bools = before + after > 0
    return passing


def _carried_on(marks: Array) -> Array:
    """Replace each 0 with the last mark before it along the last axis, if there is one."""
    places = np.where(marks != 0, np.arange(marks.shape[-1], dtype=np.int32), 0)
    return np.take_along_axis(marks, np.maximum.accumulate(places, axis=-1), axis=-1)

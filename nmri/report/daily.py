"""The daily values that the site charts and offers for download."""

from typing import Any

import numpy as np
import xarray as xr

from nmri.core.arrays import Array
from nmri.export import USUAL_VARIABLES, gather
from nmri.store.release.reading import Reader
from nmri.vegetation.anomaly import HALF_WEEK, day_of_year, usual, weekly
from nmri.vegetation.result import Verdict

GROUND_VARIABLES = (
    *("reflector_height", "gps_snow_depth", "gps_snow_depth_uncertainty", "gps_swe"),
    *("snr_amplitude_l1", "snr_amplitude_l2"),
    *("soil_state", "soil_state_confidence", "ground_flags"),
    *("soil_moisture", "soil_moisture_uncertainty", "moisture_flags"),
)
_OTHER_VARIABLES = (
    *("day_verdict", "day_provisional", "mp1rms_used", "mp1rms_bare"),
    *("ndvi", "precipitation", "station_precipitation"),
)


def stored_days(reader: Reader) -> xr.Dataset:
    """Return those of the charted variables that the release has, without reading their values."""
    assets = reader.catalog["assets"].values()
    present = {name for asset in assets for name in asset["cube:variables"]}
    present |= set(reader.dataset("nmri").data_vars)
    wanted = (*USUAL_VARIABLES, *GROUND_VARIABLES, *_OTHER_VARIABLES)
    return gather(reader, None, [name for name in wanted if name in present])


def with_derived(block: xr.Dataset, verdict: xr.DataArray) -> tuple[xr.Dataset, Array]:
    """Add `nmri_weekly` and `nmri_usual` to some stations' days.

    Also returns each station's usual index for each day of the year. A release of format 1 has no
    `day_verdict`, so each of its days gets the station's `verdict`.
    """
    nmri = block["nmri"].values
    smooth, dates = weekly(nmri), block["time"].values
    usuals = usual(smooth, dates)
    derived = {
        "nmri_weekly": _described(smooth, "mean of nmri from 3 days before to 3 after", units="1"),
        "nmri_usual": _described(
            usuals[:, day_of_year(dates)],
            "mean of nmri_weekly on this date in all years",
            units="1",
        ),
    }
    if "day_verdict" not in block:
        codes = np.where(np.isnan(nmri), Verdict.NO_INDEX, verdict.values[:, None])
        meaning = "the station's verdict, if the day has nmri"
        derived["day_verdict"] = _described(codes.astype(np.uint8), meaning, **verdict.attrs)
    return block.assign(derived), usuals


def _described(values: Array, meaning: str, **attributes: Any) -> xr.Variable:
    return xr.Variable(("station", "time"), values, attributes | {"long_name": meaning})


def measured_span(block: xr.Dataset, row: int) -> slice:
    """Return the places on the time axis from a station's first measurement to its last."""
    measures = [block[n].values[row] for n in ("mp1rms", "reflector_height") if n in block]
    known = np.flatnonzero(~np.isnan(measures).all(axis=0))
    return slice(int(known[0]), int(known[-1]) + 1) if known.size else slice(0, 0)


def provisional_periods(days: xr.Dataset) -> list[list[int]]:
    """Return the periods in which a station's `nmri_weekly` includes provisional values.

    Each is a first and a last day, counted from 1970. Days without an index do not end a period.
    """
    has_index = ~np.isnan(days["nmri"].values)
    numbers = days["time"].values.astype("datetime64[D]").astype(int)[has_index]
    edges = np.diff(days["day_provisional"].values[has_index].astype(int), prepend=0, append=0)
    firsts, lasts = numbers[edges[:-1] > 0] - HALF_WEEK, numbers[edges[1:] < 0] + HALF_WEEK
    periods: list[list[int]] = np.column_stack([firsts, lasts]).tolist()
    return periods


def has_ground(days: xr.Dataset) -> bool:
    """Whether the station has any reflector height."""
    return "reflector_height" in days and not np.isnan(days["reflector_height"].values).all()

"""What figures take from their caller and from a store."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nmri.errors import NmriError
from nmri.formats.dates import parse_period
from nmri.store.release.reading import Reader

Store = str | Path
Day = str | int | date | np.datetime64 | xr.DataArray


def as_day(day: Day, is_end: bool = False) -> pd.Timestamp:
    """A year or a month stands for its first day, or with `is_end` for its last."""
    value = _single(day)
    if isinstance(value, date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).tz_localize(None).normalize()
    try:
        return pd.Timestamp(parse_period(str(value))[is_end])
    except ValueError as error:
        raise NmriError(str(error)) from None


def as_code(station: object) -> str:
    return str(_single(station))


def _single(value: Any) -> Any:
    """xarray gives `site.station` and `site.time[0]` as arrays of no dimension."""
    return np.asarray(value)[()] if isinstance(value, xr.DataArray | np.ndarray) else value


def period(start: Day | None, end: Day | None) -> slice:
    first = None if start is None else as_day(start)
    last = None if end is None else as_day(end, is_end=True)
    if first and last and first > last:
        raise NmriError(f"the start, {first:%Y-%m-%d}, is after the end, {last:%Y-%m-%d}")
    return slice(first, last)


def days_of(data: xr.Dataset | xr.DataArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(data["time"].values)


class Site:
    """One station of a release, on the days from its first measurement to its last."""

    def __init__(
        self, store: Store, code: str, start: Day | None, end: Day | None, release: str | None
    ) -> None:
        self.reader = Reader(store, release)
        (self.code,) = self.reader.codes([as_code(code)])
        measured = self.reader.dataset("mp1rms")["mp1rms"].sel(station=self.code)
        days = measured.sel(time=period(start, end)).dropna("time").indexes["time"]
        if days.empty:
            known = measured.dropna("time").indexes["time"]
            span = f"; it runs from {known[0]:%F} to {known[-1]:%F}" if known.size else ""
            raise NmriError(f"{self.code} has no measurement{' on these dates' * bool(span)}{span}")
        self.days = slice(days[0], days[-1])
        self.simulated = bool(measured["simulated"])
        name = str(measured["name"].values)
        self.title = self.code + f", {name[:60]}" * (name.upper() not in ("", self.code))

    def __getitem__(self, dataset: str) -> xr.Dataset:
        own = self.reader.dataset(dataset).sel(station=self.code)
        return own.sel(time=self.days) if "time" in own.dims else own

    def require_index(self) -> None:
        index = self["nmri"]
        if not index["nmri"].count():
            why = " on these dates" if index["verdict"] else f": {index['verdict_reason'].values}"
            raise NmriError(f"{self.code} has no index{why}")

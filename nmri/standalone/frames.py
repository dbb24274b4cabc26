"""A station's history from a pandas or xarray object.

The object is written out as CSV and read as a file is. So one set of rules holds for headings,
units, fill values, dates and impossible values, wherever a table comes from.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nmri.core.arrays import Array, Bools
from nmri.core.geodesy import Position, position_at
from nmri.core.labels import Labels, labels_of
from nmri.core.records import Origin, Station, Status, long_code_in
from nmri.errors import InputError, NmriError
from nmri.formats.columns import COLUMNS, is_bare_heading, match_heading, squeezed
from nmri.formats.dates import column_reader
from nmri.formats.tables import STATION_HEADINGS, Table, date_headings, has_date
from nmri.pipeline.derive.blocks import SETUP_TEXTS
from nmri.pipeline.derive.history import with_noise
from nmri.pipeline.derive.sky import code_numbers
from nmri.reflectometry.snow import sure_snow
from nmri.standalone.beyond_tables import chosen_mp1rms, system_columns
from nmri.standalone.indexing import read_table
from nmri.store.schema import ARCHIVE, RELEASE
from nmri.vegetation.changes import daily_changes
from nmri.vegetation.history import History, SystemSeries
from nmri.vegetation.result import Flag
from nmri.vegetation.settings import IndexSettings

# A store's variables that are no columns of a table. Nobody needs to be told that they are unused.
_OF_A_STORE = {
    variable.name for own in (*ARCHIVE.values(), *RELEASE.values()) for variable in own.variables
} - {"station", "time", "year", *(column.name for column in COLUMNS)} | {"distance"}
_MOST_NOISE = 100  # m, as for MP1rms; more is a fill value
_STATUS_NUMBERS = {status.name.lower(): status.value for status in Status}


class Frame:
    """One station's rows of a DataFrame, a Series, a Dataset or a DataArray."""

    def __init__(
        self, data: Any, station: str | None, settings: IndexSettings | None = None
    ) -> None:
        self._label, self._station = f"the {type(data).__name__}", station
        self._systems, chosen = {}, None
        if isinstance(data, xr.Dataset):
            data, axis = _of_one_station(data, station)
            self._systems = system_columns(data, axis)
            if settings and (chosen := chosen_mp1rms(data, axis, settings)) is not None:
                data = data.assign(mp1rms=(axis, chosen))
        # Whether its MP1rms is of the variable and the part of the sky that the settings choose.
        self.is_as_chosen = chosen is not None
        rows = _with_index_as_columns(_as_data_frame(data, station))
        if "mp1rms_used" in rows and not any(map(_is_mp1rms, rows.columns)):
            rows = rows.rename(columns={"mp1rms_used": "mp1rms"})
        for heading in [name for name in rows.columns if squeezed(name) in STATION_HEADINGS][:1]:
            codes = rows[heading].astype("string").fillna("").str.strip().str.upper()
            if not codes.str.len().any():
                rows = rows.drop(columns=heading)
            elif station:
                names = rows.get("long_code", codes).astype("string").fillna("")
                pairs = dict(zip(codes, names, strict=True)).items()
                sites = (Station(code, long_code=long_code_in(name, code)) for code, name in pairs)
                label = Labels(sites).find_or_guess(station)
                rows = rows[codes == (label or station.upper())]
        self._rows, self._status = rows, _status_of(rows)

    def table(self) -> Table:
        """Return the table. Days that were measured but are not fit for the index have no value."""
        rows = self._rows.drop(columns=[n for n in self._rows.columns if self._is_silent(n)])
        if self._status is not None:
            for heading in filter(_is_mp1rms, rows.columns):
                rows[heading] = rows[heading].where(self._status == Status.DONE)
        # The row numbers come first, so no row can pass for a comment, for units or for totals.
        text = rows.replace(r"[\r\n]", " ", regex=True).to_csv(index_label="", lineterminator="\n")
        try:
            table = read_table(text.encode(errors="replace"), self._label, self._station)
        except InputError as error:
            raise self._by_row(error) from None
        return replace(table, station=self._described(table.station))

    def completed(self, history: History, finds_changes: bool) -> History:
        """Add what a store knows beyond a table: rejected days, GPS's snow, noise and setup."""
        has_snow = {"gps_snow_depth", "gps_snow_depth_uncertainty"} <= set(self._rows)
        heading, *more_parts = date_headings(list(self._rows.columns))
        if more_parts:  # no store writes its dates so
            return history
        cells = self._rows[heading].astype(str).tolist()
        days = np.array(list(map(column_reader(cells), cells)), "datetime64[D]")
        places = (days - history.dates[0]).astype(int)
        within = (places >= 0) & (places < history.dates.size)

        def daily(values: Any, fill: Any) -> Array:
            series = np.full(history.dates.size, fill, object if fill == "" else float)
            series[places[within]] = pd.Series(values).fillna(fill).to_numpy()[within]
            return series

        if self._status is not None:
            history = replace(history, rejected=daily(self._status, 0) == Status.REJECTED)
        elif "flags" in self._rows and self._rows["flags"].dtype.kind == "u":
            is_rejected = self._rows["flags"] & Flag.REJECTED.value
            history = replace(history, rejected=daily(is_rejected, 0) > 0)
        if has_snow:
            depths = (self._rows[f"gps_snow_depth{part}"] for part in ("", "_uncertainty"))
            snow = sure_snow(*(daily(depth, np.nan) for depth in depths)).round(5)
            history = replace(
                history, environment=replace(history.environment, gps_snow_depth=snow)
            )
        if "receiver_noise" in self._rows:
            history = with_noise(history, daily(self._noise(), np.nan))
        systems = {
            letter: SystemSeries(
                daily(rms, np.nan),
                daily(counts, 0).astype(np.int64),
                code_numbers(*np.unique(daily(signals, ""), return_inverse=True)).astype(np.int64),
            )
            for letter, columns in self._systems.items()
            for rms, counts, signals in [(np.asarray(own)[self._rows.index] for own in columns)]
        }
        history = replace(history, systems=systems)
        if not finds_changes or self._status is None:
            return history
        setup = {
            n: daily(self._rows[n], np.nan) for n in ("interval", "mask_deg") if n in self._rows
        }
        setup |= {n: daily(self._rows[n], "").astype(str) for n in SETUP_TEXTS if n in self._rows}
        if "origin" in self._rows:
            words = {origin.value: origin.name.lower() for origin in Origin}
            setup = {"origin": daily(self._rows["origin"].map(words), ""), **setup}
        done: Bools = ~np.isnan(history.mp1rms)
        found = [daily_changes(history.dates, name, own, done) for name, own in setup.items()]
        return replace(history, changes=(*history.changes, *(c for own in found for c in own)))

    def _noise(self) -> Array:
        cells = self._rows["receiver_noise"]
        noise = pd.to_numeric(cells, errors="coerce")
        if (bad := cells.notna() & ~noise.between(0, _MOST_NOISE)).any():
            row = self._rows.index[bad.to_numpy()][0]
            cause = f"receiver_noise is {cells[row]}, and has to be from 0 to {_MOST_NOISE} m"
            raise InputError(f"{self._label}, row {row}", cause)
        return noise.to_numpy(float, na_value=np.nan)

    def _is_silent(self, heading: str) -> bool:
        """Whether a column is a store's. A user's own `status` or `receiver` is named as unused."""
        is_measured = self._status is not None or "simulated" in self._rows
        is_used = heading in (*Position._fields, "receiver_noise")
        return heading in _OF_A_STORE and (is_measured or is_used)

    def _described(self, station: Station) -> Station:
        def only(heading: str, otherwise: Any) -> Any:
            values = self._rows[heading].dropna().unique() if heading in self._rows else []
            if len(values) > 1 and heading == "latitude":
                return values[0]  # only the hemisphere matters
            return values[0] if len(values) == 1 else otherwise

        place = [only(name, np.nan) for name in Position._fields]
        position = None
        if not pd.isna(place[0]):
            try:
                position = position_at(*place, needs_longitude=False)
            except ValueError as error:
                raise InputError(self._label, str(error)) from None
        is_simulated = only("simulated", 0) in (1, "yes")
        long_code = station.long_code or long_code_in(str(only("long_code", "")), station.code)
        name = str(only("name", ""))
        return Station(station.code, name, position, is_simulated, long_code=long_code)

    def _by_row(self, error: InputError) -> InputError:
        """The user has never seen the CSV, so its lines become the object's rows."""

        def row(line: int) -> str:
            return f"row {self._rows.index[line - 2]}"

        cause = re.sub(r"on line (\d+)$", lambda found: f"in {row(int(found[1]))}", error.cause)
        if "no header line" in cause:
            listed = ", ".join(self._rows.columns[:12])
            cause = (
                f"it needs dates, as its index or a column 'date', and 'mp1rms'; it has {listed}"
            )
        is_in_a_row = 2 <= (line := error.line or 0) < len(self._rows) + 2
        return InputError(f"{self._label}, {row(line)}" if is_in_a_row else self._label, cause)


def _as_data_frame(data: Any, station: str | None) -> pd.DataFrame:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=_heading_of_series(data.name))
    if isinstance(data, xr.Dataset):
        return _of_dataset(data, station)
    if isinstance(data, pd.Series):
        return data.to_frame(_heading_of_series(data.name))
    if isinstance(data, pd.DataFrame):
        return data
    raise NmriError(
        "`nmri.index` takes a path, a DataFrame, a Series, a Dataset or a DataArray, "
        f"not a {type(data).__name__}"
    )


def _heading_of_series(name: object) -> str:
    """A lone series is MP1rms, unless its name says that it is something else."""
    heading = str(name)
    if heading in ("mp1rms_used", "mp1rms_arc"):
        return "mp1rms"
    return heading if heading in _OF_A_STORE or _quantity(heading) else "mp1rms"


def _quantity(heading: str) -> str:
    try:
        found = match_heading(heading)
    except ValueError:
        return "one with an unknown unit"  # which the table's reader reports
    return found[0].name if found else ""


def _is_mp1rms(heading: str) -> bool:
    return _quantity(heading) == "mp1rms"


def _of_one_station(data: xr.Dataset, station: str | None) -> tuple[xr.Dataset, str]:
    """Return the station's data, and the name of their time axis."""
    if "station" in data.dims:
        codes = [str(code).upper() for code in data["station"].values]
        label = labels_of(data).find_or_guess(station) if station else None
        if station and not label:
            raise NmriError(f"the data have no station {station}")
        if not station and len(codes) != 1:
            raise NmriError(f"the data hold {len(codes)} stations; pick one with --station")
        data = data.isel(station=codes.index(label) if label else 0)
    axis = next((dim for dim in data.dims if has_date([str(dim)])), None)
    if axis is None or axis not in data.coords:
        raise NmriError("the data need the dimension `time`, with its dates")
    return data, str(axis)


def _of_dataset(data: xr.Dataset, station: str | None) -> pd.DataFrame:
    data, axis = _of_one_station(data, station)
    columns = {}
    for name, variable in data.variables.items():
        is_label = not variable.dims and name in (
            "station",
            "name",
            "long_code",
            "simulated",
            *Position._fields,
        )
        if variable.dims == (axis,) or is_label:
            unit, heading = variable.attrs.get("units"), str(name)
            if unit and is_bare_heading(heading):
                heading = f"{heading} ({unit})"
            columns[heading] = variable.values if variable.dims else variable.values.item()
    return pd.DataFrame(columns)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows are then numbered from 0, as `iloc` counts them."""
    rows = frame.reset_index(drop=True).set_axis(list(map(str, frame.columns)), axis="columns")
    if rows.columns.has_duplicates:
        raise NmriError(f"two columns are called {rows.columns[rows.columns.duplicated()][0]!r}")
    levels = [frame.index.get_level_values(number) for number in range(frame.index.nlevels)]
    named = [str(level.name) for level in levels if level.name is not None]
    lacks_date = not has_date([*rows.columns, *named])
    for level in levels:
        is_date = level.dtype.kind == "M" or (level.name is None and level.dtype.kind not in "iuf")
        if lacks_date and is_date:
            rows["date"], lacks_date = level, False
        elif level.name is not None and str(level.name) not in rows:
            rows[str(level.name)] = level
    return rows


def _status_of(rows: pd.DataFrame) -> Array | None:
    """Each row's `Status`, if the column `status` is ours, in numbers or in words."""
    if "status" not in rows:
        return None
    status = rows["status"]
    if status.dtype.kind in "iuf":
        is_ours = status.dtype == np.uint8 or "reason" in rows or "simulated" in rows
        return status.to_numpy(float, na_value=np.nan) if is_ours else None
    numbers = status.map(_STATUS_NUMBERS).to_numpy(float, na_value=np.nan)
    is_known = ~np.isnan(numbers)
    return numbers if is_known.any() and (is_known == status.notna()).all() else None

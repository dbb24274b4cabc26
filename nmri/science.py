"""`nmri.measure` and `nmri.index`: from files to MP1rms, and from MP1rms to NMRI, without a store.

The commands `nmri mp1` and `nmri index` get their results from the same functions as these two.
Importing this module has to stay quick, so what a call needs is imported by the call.
"""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmri.core.geodesy import Position, position_at
from nmri.errors import InputError, NmriError
from nmri.jobs import Name, Names, as_flag

if TYPE_CHECKING:
    import pandas
    import xarray

    Table = Name | pandas.DataFrame | pandas.Series[Any] | xarray.Dataset | xarray.DataArray

_MAX_LINES_IN_A_WARNING = 20


def measure(
    files: Names,
    nav: Names | None = None,
    *,
    mask: float | None = None,
    station: str | None = None,
    stations: Name | None = None,
    position: Sequence[float] | None = None,
    detail: bool = False,
    systems: str | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Return the daily MP1rms of GNSS files, as a Dataset over `station` and `time`.

    It has the variables of a store's dataset `mp1rms`, on every day from the first to the last.
    Each day also has its `detail` in words, its files as `source`, and its receiver and antenna.
    Files that hold pieces of one day are joined. As in a store, a day that is too short or has no
    orbits keeps its value and has the `status` rejected; `nmri.index` leaves such days out.

    Args:
        files: RINEX observations, teqc reports and orbits, plain or compressed. Each may be a file,
            an archive, a folder or a pattern such as `"rinex/*.21d.gz"`.
        nav: Navigation or SP3 files, or folders of them. They are matched to days by their content.
        mask: The lowest elevation that counts [°]. It is 10 unless the settings say otherwise.
        station: The code of the station whose files have no standard name.
        stations: A list of stations or a site log, for files whose position is missing or wrong.
        position: Latitude and longitude [°], and optionally height [m], in place of the files'.
        detail: Also give the value of each satellite, each 30° sector of azimuth and each 5° band
            of elevation.
        systems: Also measure these satellite systems, as in `"GREC"`: G is GPS, R GLONASS,
            E Galileo and C BeiDou. Their values are over the dimension `system`.
        **settings: The other settings of the section `measure`, such as `min_hours=12`. What a call
            leaves out comes from `nmri.toml` and the `NMRI_*` variables.

    Raises:
        NmriError: No file could be measured, a file named in `nav` is bad, or an argument is wrong.

    Warns:
        RuntimeWarning: Some files could not be used. The attribute `failures` lists them all.
        UserWarning: Some days are rejected or doubtful. The attribute `warnings` lists them all.

    Example:
        folder = "nmri-demo/input/rinex/2024/182"
        days = nmri.measure(f"{folder}/sm01*", nav=f"{folder}/brdc1820.24n.gz")
        days.mp1rms.where(days.status == 1).to_pandas()
    """
    from nmri.settings import load_settings
    from nmri.standalone.datasets import measured_dataset, with_failures
    from nmri.standalone.given_files import Hints, Notes
    from nmri.standalone.measuring import measure_files

    if mask is None:
        mask = settings.get("mask_deg")
    measuring = load_settings(measure=settings | {"mask_deg": mask, "systems": systems}).measuring
    measuring = measuring.model_copy(update={"ground": None})
    if not (paths := _paths("files", files)):
        raise NmriError("files is empty")
    hints = Hints(
        _paths("nav", () if nav is None else nav),
        _code(station),
        None if stations is None else _path("stations", stations),
        _position(position),
    )
    notes = Notes()
    with _in_python_terms():
        results = list(measure_files(paths, hints, measuring, notes, join=True, asked_mask=mask))
        if not results:
            if len(notes.errors) == 1 and not notes.warnings:
                raise notes.errors[0]
            causes = _as_list(_lines([*notes.errors, *notes.warnings]))
            raise NmriError(f"nothing could be measured:\n{causes}")
    dataset = measured_dataset(with_failures(results, notes.errors), measuring, detail)
    _report(dataset, "failures", notes.errors, RuntimeWarning)
    _report(dataset, "warnings", notes.warnings, UserWarning)
    return dataset


def index(
    data: "Table",
    algorithm: str | None = None,
    *,
    dataset: str = "nmri",
    station: str | None = None,
    start: date | str | int | None = None,
    end: date | str | int | None = None,
    position: Sequence[float] | None = None,
    equipment: Names | None = None,
    snow_months: Iterable[int] | str | None = None,
    **settings: Any,
) -> "xarray.Dataset":
    """Return one station's NMRI, as a Dataset over `time`.

    It has the variables of a store's datasets `nmri` and `flags`, and the weather that was used.
    A station whose history is too short has the verdict `no_index` and no values.

    Args:
        data: The station's daily `mp1rms` [m], and if possible `precipitation` [mm],
            `temperature_mean` and `temperature_min` [°C], `snow_depth` [m] and `ndvi`. It may be
            the path of any table that `nmri index` reads; a DataFrame with the same headings, or a
            Series of MP1rms, with dates as its index; or a Dataset or DataArray over `time`, such
            as `nmri.measure` returns. Other units go in the heading, as in `"rain (in)"`, or in the
            attribute `units`. If there is a `status`, only the days that are done count. What
            `nmri.measure` returns also brings the receiver's noise and any other systems, and with
            `detail=True` it serves the settings `azimuths` and `elevations`.
        algorithm: `"v1"`, `"v2"` or `"v3"`. It is v3 unless the settings say otherwise.
        dataset: `"segments"` or `"phenology"` gives that dataset instead.
        station: The station to take if the data hold several, or else its code.
        start: The first day, or a month or year such as `"2021-03"`, from its first day.
        end: The last day, or a month or year, to its last day.
        position: Latitude and longitude [°], and optionally height [m], in place of the data's.
            Without any, the seasons of the northern hemisphere are assumed.
        equipment: Site logs, `station.info` files and files of edits.
        snow_months: Months to drop as snowy, from 1 to 12.
        **settings: The other settings of the section `index`, such as `find_steps=False`. What a
            call leaves out comes from `nmri.toml` and the `NMRI_*` variables.

    Raises:
        NmriError: The data cannot be read or hold an impossible value, or an argument is wrong.

    Warns:
        UserWarning: There is no index, a column was not used, or many days could not be screened
            for rain or snow. The attribute `warnings` lists every warning.

    Example:
        site = nmri.index("nmri-demo/input/tables/SM01.csv", start=2020, end=2023)
        site.nmri.plot()
    """
    from nmri.core.locations import read_local
    from nmri.settings import load_settings
    from nmri.standalone.datasets import INDEX_DATASETS, index_dataset
    from nmri.standalone.frames import Frame
    from nmri.standalone.indexing import history_of, index_station, read_table

    if dataset not in INDEX_DATASETS:
        raise NmriError(f"dataset is {dataset!r}, and has to be one of {', '.join(INDEX_DATASETS)}")
    first, last = as_flag("start", start), as_flag("end", end)
    if first and last and first > last:
        raise NmriError(f"the start, {first}, is after the end, {last}")
    in_force = load_settings(
        equipment=None if equipment is None else _paths("equipment", equipment),
        index=settings | {"algorithm": algorithm, "snow_months": snow_months},
    )
    code, place, frame = _code(station), _position(position), None
    with _in_python_terms():
        if isinstance(data, str | os.PathLike):
            path = _path("data", data)
            table = read_table(read_local(path), path, code)
        else:
            frame = Frame(data, code, in_force.index)
            table = frame.table()
        if place:
            table = replace(table, station=replace(table.station, position=place))
        given = history_of(table, in_force, first, last)
    if frame:
        finds_changes = in_force.index.algorithm != "v1"
        given = given._replace(history=frame.completed(given.history, finds_changes))
    result = index_station(given, in_force.index, bool(frame and frame.is_as_chosen))
    found = index_dataset(result, dataset, result.settings)
    _report(found, "warnings", result.warnings, UserWarning)
    return found


def _path(argument: str, given: object) -> str:
    if not isinstance(given, str | os.PathLike):
        raise NmriError(f"{argument} takes paths, not {type(given).__name__}")
    if not (path := os.fspath(given)).strip():
        raise NmriError(f"{argument}: an empty name is no file")
    if "://" in path:  # it may hold a password, so it is not repeated
        raise NmriError(f"{argument} takes files on this computer, not addresses")
    return str(Path(path).expanduser()) if path.startswith("~/") else str(path)


def _paths(argument: str, given: Names) -> list[str]:
    """Expand patterns, as a shell does for the commands. One without a match is a missing file."""
    is_one = isinstance(given, str | bytes | os.PathLike) or not isinstance(given, Iterable)
    items: Any = [given] if is_one else given
    paths = []
    for path in (_path(argument, item) for item in items):
        # pathlib takes no pattern that is absolute.
        matches = [] if os.access(path, os.F_OK) else glob.glob(path, recursive=True)  # noqa: PTH207
        paths += sorted(matches) or [path]
    return list(dict.fromkeys(paths))


def _code(station: object) -> str | None:
    from nmri.core.records import NO_STATION_CODE, is_station_code

    if station is None:
        return None
    # `site.station` is an array of no dimension.
    code = str(getattr(station, "values", station))
    if not is_station_code(code):
        raise NmriError(f"station: {code!r} {NO_STATION_CODE}")
    return code.upper()


def _position(given: Sequence[float] | None) -> Position | None:
    if given is None:
        return None
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) not in (2, 3):
        raise NmriError(
            "position takes latitude and longitude in degrees, and the height in metres if you "
            "know it, as in (39.9495, -105.1943, 1729)"
        )
    try:
        return position_at(*given)
    except ValueError as error:
        raise NmriError(f"position: {error}") from None


def _without_flags(message: str) -> str:
    """The advice in a message names a command's flag, and a call has a keyword in its place."""
    flag = r"(?<= )--(nav|stations|station|position|snow-months)(?![\w.-])"
    return re.sub(flag, lambda found: f"`{found[1].replace('-', '_')}=`", message)


@contextmanager
def _in_python_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.file, _without_flags(error.cause), error.line) from None
    except NmriError as error:
        raise NmriError(_without_flags(str(error))) from None


def _lines(notes: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(_without_flags(str(note)) for note in notes))


def _as_list(lines: list[str]) -> str:
    shown, left = lines[:_MAX_LINES_IN_A_WARNING], len(lines) - _MAX_LINES_IN_A_WARNING
    return "\n".join([*shown, f"and {left:,} more"] if left > 0 else shown)


def _report(
    dataset: "xarray.Dataset", attribute: str, notes: Iterable[object], category: type[Warning]
) -> None:
    """Python shows a repeated warning only once, so the notes also stay with the result."""
    lines = _lines(notes)
    dataset.attrs[attribute] = "\n".join(lines)
    if lines:
        where = f" in the attribute `{attribute}`" if len(lines) > _MAX_LINES_IN_A_WARNING else ""
        warnings.warn(_as_list(lines) + where, category, stacklevel=3)

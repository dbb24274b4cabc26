"""`nmri.backfill` and `nmri.nightly`: the commands of those names, called from Python.

Importing this module has to stay quick, so what a run needs is imported by the call.
"""

import os
import warnings
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Any

from nmri.errors import NmriError

if TYPE_CHECKING:
    from nmri.store.runs import Run

Name = str | os.PathLike[str]
Names = Name | Iterable[Name]
_NAMES = ("store", "source", "stations", "network", "environment", "orbits", "equipment")


def backfill(
    store: Name | None = None,
    *,
    source: Names | None = None,
    stations: Names | None = None,
    start: date | str | int | None = None,
    end: date | str | int | None = None,
    network: Names | None = None,
    bbox: Iterable[float] | str | None = None,
    environment: Names | None = None,
    orbits: Names | None = None,
    station: str | None = None,
    retry_failed: bool = False,
    remeasure: bool = False,
    mask: float | None = None,
    systems: str | None = None,
    ground: bool | None = None,
    algorithm: str | None = None,
    snow_months: Iterable[int] | str | None = None,
    equipment: Names | None = None,
    azimuths: Iterable[float] | str | None = None,
    elevations: Iterable[float] | str | None = None,
    force: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    verbose: bool = False,
) -> "Run":
    """Fetch and measure what the store lacks, publish a release, and return the run's record.

    Within a Prefect flow the run is a subflow. Elsewhere it has a process of its own, and shows its
    progress on standard error. An argument that is None is taken from `nmri.toml`, the `NMRI_*`
    variables or the settings that the store remembers.

    Args:
        store: A folder or an `s3://` URL.
        source: `earthscope`, `cors`, folders, buckets or path templates, tried in this order.
        stations: Codes, files that list them, or `pbo`.
        start: The first day, or a month or year such as `"2021-03"`, from its first day.
        end: The last day, or a month or year, to its last day.
        network: `pbo`, `nota` or `cors`.
        bbox: Only stations within west, south, east and north [°].
        environment: Sources of weather, snow and NDVI, or `"none"`.
        orbits: Where the orbits that a source lacks come from.
        station: The station of the files that have no standard name.
        retry_failed: Try again failed and absent days, and those without orbits.
        remeasure: Fetch and measure these stations and dates again.
        mask: The lowest elevation that counts [°].
        systems: The satellite systems to measure, such as `"GREC"`. By default it is GPS alone.
        ground: Also measure reflector heights, snow and soil.
        algorithm: The index's method: `v1`, `v2` or `v3`.
        snow_months: Months to drop as snowy, from 1 to 12.
        equipment: Site logs, `station.info` files and files of edits.
        azimuths: Index only the range from the first to the second, clockwise from north [°].
        elevations: Index only this range of elevations, in steps of 5 [°].
        force: Publish even a release that fails its checks.
        scheduler: The address of a Dask scheduler to use instead of a local cluster.
        workers: The number of processes of the local cluster.
        verbose: Show Prefect's and Dask's logs.

    Returns:
        The record that the store keeps under `runs/`, with its `id`, `release`, `published`,
        `counts`, `failures`, `rejections`, `warnings` and `faults`.

    Raises:
        NmriError: The run could not start or was stopped. What it had committed is kept.

    Warns:
        RuntimeWarning: The run has `faults`, such as a service that was down. Single bad files are
            normal, and are only listed in `failures`.

    Example:
        run = nmri.backfill("store", source="cors", stations=["P041"], start=2021, end="2021-06")
        nmri.open("store", release=run.release).nmri.sel(station="P041")
    """
    return _run("backfill", **locals())


def nightly(
    store: Name | None = None,
    *,
    source: Names | None = None,
    stations: Names | None = None,
    network: Names | None = None,
    bbox: Iterable[float] | str | None = None,
    environment: Names | None = None,
    orbits: Names | None = None,
    station: str | None = None,
    systems: str | None = None,
    ground: bool | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    verbose: bool = False,
) -> "Run":
    """Catch up to yesterday, look again for late files and weather, publish, and return the record.

    Run this once a day. An argument that is None is taken from `nmri.toml`, the `NMRI_*` variables
    or the settings that the store remembers. The record, the errors and the warning are the same as
    those of `backfill`.

    Args:
        store: A folder or an `s3://` URL.
        source: `earthscope`, `cors`, folders, buckets or path templates, tried in this order.
        stations: Codes, files that list them, or `pbo`.
        network: `pbo`, `nota` or `cors`.
        bbox: Only stations within west, south, east and north [°].
        environment: Sources of weather, snow and NDVI, or `"none"`.
        orbits: Where the orbits that a source lacks come from.
        station: The station of the files that have no standard name.
        systems: The satellite systems to measure, such as `"GREC"`. By default it is GPS alone.
        ground: Also measure reflector heights, snow and soil.
        scheduler: The address of a Dask scheduler to use instead of a local cluster.
        workers: The number of processes of the local cluster.
        verbose: Show Prefect's and Dask's logs.

    Example:
        run = nmri.nightly("store")
        print(run.release, run.counts, run.faults)
    """
    return _run("nightly", **locals())


def _run(command: str, verbose: bool, **choices: Any) -> "Run":
    from nmri.cli.backfill import redo_of, settings_of
    from nmri.cli.calling import call
    from nmri.cli.options import check_period

    parameters = {}
    if command == "backfill":
        redo = redo_of(choices.pop("retry_failed"), choices.pop("remeasure"))
        parameters = {"redo": redo, "force": choices.pop("force")}
    settings = settings_of(**{name: as_flag(name, value) for name, value in choices.items()})
    if command == "backfill":
        check_period(settings.start, settings.end)
    run = call(command, settings, verbose, parameters)
    if run.faults:
        message = f"the {command} run {run.id} has failed: {'; '.join(run.faults)}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return run


def as_flag(name: str, value: Any) -> Any:
    """An argument in the form in which the command's flag gives it."""
    from nmri.formats.dates import parse_period

    if value is None:
        return None
    if name in ("start", "end"):
        if isinstance(value, date):  # a datetime or a Timestamp too
            return date(value.year, value.month, value.day)
        try:
            return parse_period(str(value))[name == "end"]
        except ValueError as error:
            raise NmriError(f"{name} = {value!r}: {error}") from None
    if name not in _NAMES:
        return value
    is_one = isinstance(value, str | os.PathLike) or not isinstance(value, Iterable)
    given = [value] if is_one else list(value)
    if not all(isinstance(one, str | os.PathLike) for one in given):
        raise NmriError(f"{name} takes names or paths, not {type(given[0]).__name__}")
    if name == "store":
        return os.fspath(value) if is_one else given
    if not given and name in ("source", "stations", "network"):
        # It would count as not given, and the run would be of the store's whole network.
        raise NmriError(f"{name} is empty; leave it out to use the settings or the store's")
    return [str(os.fspath(one)) for one in given]

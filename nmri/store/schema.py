"""The store's datasets. Zarr's metadata, the catalog and the docs follow this declaration.

The variables are declared in `nmri.store.variables`. After a change, run `make reference`. Once a
format is released, a change also needs a new `FORMAT_VERSION`, and a step in
`nmri.store.archive.migration`.
"""

from dataclasses import replace
from datetime import date, timedelta

from nmri.core import wall_clock
from nmri.errors import StoreError
from nmri.store.variable import Dataset
from nmri.store.variables.axes import (
    ARCHIVE_STATIONS,
    FIRST_DAY,
    FIXED_AXES,
    SEGMENT,
    STATIONS,
    TIME,
    YEAR,
    import_mark,
)
from nmri.store.variables.environment import ENVIRONMENT, ENVIRONMENT_NAMES, PROVIDERS
from nmri.store.variables.ground import GROUND, REFLECTION_DETAILS, REFLECTIONS
from nmri.store.variables.index import FLAGS, INDEX, SEASONS, SEGMENTS
from nmri.store.variables.multipath import (
    BANDS,
    BREAKDOWNS,
    BY_SYSTEM,
    MULTIPATH,
    PROVENANCE,
    SYSTEMS_PROVENANCE,
)

FORMAT_VERSION = 2


def day_index(day: date) -> int:
    return (day - FIRST_DAY).days


def day_at(index: int) -> date:
    return FIRST_DAY + timedelta(days=int(index))


def last_storable_day() -> date:
    """The archive's time axis never shrinks, so a mistyped year must not reach it."""
    return wall_clock.today() + timedelta(days=1)


def check_format(version: int, url: str) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{url} has store format {version}, and this nmri knows formats up to "
            f"{FORMAT_VERSION}; upgrade nmri"
        )


def _by_name(*datasets: Dataset) -> dict[str, Dataset]:
    return {dataset.name: dataset for dataset in datasets}


_SERIES = (*STATIONS, TIME)
_WEATHER = Dataset("environment", "Weather, snow and NDVI", _SERIES, ENVIRONMENT + PROVIDERS)
ARCHIVE = _by_name(
    Dataset(
        "mp1rms",
        "Daily GPS code multipath, with its breakdown and provenance",
        (*ARCHIVE_STATIONS, TIME, *FIXED_AXES),
        MULTIPATH
        + BREAKDOWNS
        + BANDS
        + BY_SYSTEM
        + PROVENANCE
        + SYSTEMS_PROVENANCE
        + REFLECTIONS
        + REFLECTION_DETAILS,
    ),
    replace(
        _WEATHER,
        coordinates=(*ARCHIVE_STATIONS, TIME),
        data=(*_WEATHER.data, *map(import_mark, ENVIRONMENT_NAMES)),
    ),
)
RELEASE = _by_name(
    Dataset("nmri", "Normalized Microwave Reflection Index", _SERIES, INDEX),
    Dataset("mp1rms", "Daily GPS code multipath", _SERIES, MULTIPATH),
    Dataset("flags", "Why each day was left out of the index", _SERIES, FLAGS),
    Dataset("segments", "The periods between changes of equipment", (*STATIONS, SEGMENT), SEGMENTS),
    Dataset("phenology", "Growing seasons", (*STATIONS, YEAR), SEASONS),
    Dataset("ground", "Reflector height, snow and frozen soil", _SERIES, REFLECTIONS + GROUND),
    _WEATHER,
)
OPTIONAL = frozenset({"ground"})  # left out of a release that has nothing for them

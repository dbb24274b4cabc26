"""The coordinates, and the shapes that variables have."""

from datetime import date
from functools import partial
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import BAND_DEGREES, N_BANDS, N_SATELLITES, N_SECTORS, SECTOR_DEGREES
from nmri.core.systems import SYSTEM_LETTERS
from nmri.store.variable import TEXT, Variable

FIRST_DAY = date(1994, 1, 1)
DAYS = f"days since {FIRST_DAY}"


def over(dims: tuple[str, ...], name: str, dtype: str, *words: str, **more: Any) -> Variable:
    return Variable(name, dims, dtype, *words, **more)  # type: ignore[arg-type]


by_station = partial(over, ("station",))
daily = partial(over, ("station", "time"))
by_segment = partial(over, ("station", "segment_number"))
yearly = partial(over, ("station", "year"))

ARCHIVE_STATIONS = (
    by_station(
        "station",
        TEXT,
        "station code: four characters, or the nine-character name if sites share the four",
        more=(("cf_role", "timeseries_id"),),
    ),
    by_station("name", TEXT, "station name"),
    by_station("latitude", "float64", "latitude", "degrees_north", "latitude"),
    by_station("longitude", "float64", "longitude", "degrees_east", "longitude"),
    by_station(
        "height",
        "float64",
        "height above the WGS 84 ellipsoid",
        "m",
        "height_above_reference_ellipsoid",
    ),
    by_station("simulated", "uint8", "1 if the station and its data are simulated"),
)
# The archive has this one in its state alone, so that its arrays are those of format 1.
STATIONS = (*ARCHIVE_STATIONS, by_station("long_code", TEXT, "nine-character name, if it is known"))
TIME = Variable("time", ("time",), "int32", "day, from midnight to midnight", DAYS, "time")
SATELLITE = Variable("satellite", ("satellite",), "uint8", "number of the GPS satellite (PRN)")
SECTOR = Variable("sector", ("sector",), "int16", "azimuth at the middle of a 30° sector", "degree")
ELEVATION = Variable(
    "elevation", ("elevation",), "float32", "elevation at the middle of a 5° band", "degree"
)
SYSTEM = Variable(
    "system", ("system",), TEXT, "satellite system: G is GPS, R GLONASS, E Galileo and C BeiDou"
)
# The axes that are the same in every store, with their values.
FIXED_AXES: dict[Variable, Array] = {
    SATELLITE: 1 + np.arange(N_SATELLITES),
    SECTOR: SECTOR_DEGREES // 2 + SECTOR_DEGREES * np.arange(N_SECTORS),
    ELEVATION: BAND_DEGREES * (0.5 + np.arange(N_BANDS)),
    SYSTEM: np.array(list(SYSTEM_LETTERS), object),
}
# Its name differs from that of the daily `segment`, or the datasets could not be merged.
SEGMENT = Variable("segment_number", ("segment_number",), "int16", "number of the segment, from 1")
YEAR = Variable("year", ("year",), "int16", "growing year, named for the year of its usual peak")


def import_mark(name: str) -> Variable:
    """See `nmri.store.archive.import_marks`."""
    return daily(f"{name}_import", "int64", f"digest of the run and table that imported {name}")

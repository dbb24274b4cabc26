"""The further columns of station lists, as coordinates of a release's datasets."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nmri.core.records import Station
from nmri.store.schema import RELEASE
from nmri.store.variable import TEXT, Dataset, Variable

_TAKEN = {variable.name for dataset in RELEASE.values() for variable in dataset.variables}
# What exports and `nmri.nearest` add, and the attributes that a coordinate would hide.
_TAKEN |= {"date", "distance", "release", "citation", "settings", "references", "source"}
_TAKEN |= {"title", "history", "comment", "institution", "license", "format_version"}
# A leading zero marks a code, and a float would round a long one.
_NUMBER = re.compile(r"[-+]?((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)", re.ASCII)


def attribute_columns(stations: Sequence[Station]) -> dict[Variable, list[Any]]:
    """A column is of numbers if all its cells are. Stations without it have NaN or no text."""
    rows = [dict(station.attributes) for station in stations]
    names = sorted(set().union(*rows))
    columns: dict[Variable, list[Any]] = {}
    for name in names:
        cells, stored = [row.get(name, "") for row in rows], name
        while stored in _TAKEN or (stored != name and stored in names):
            stored = f"list_{stored}"
        description = f"the station's {name.replace('_', ' ')}"
        if all(_NUMBER.fullmatch(cell) for cell in cells if cell):
            variable = Variable(stored, ("station",), "float64", description)
            columns[variable] = [float(cell) if cell else math.nan for cell in cells]
        else:
            columns[Variable(stored, ("station",), TEXT, description)] = cells
    return columns


def with_attributes(dataset: Dataset, stations: Sequence[Station]) -> Dataset:
    return replace(dataset, coordinates=(*dataset.coordinates, *attribute_columns(stations)))

"""The committed files that follow from declarations in the code: `python -m nmri.reference`."""

import json
import re
from collections.abc import Iterable, Iterator
from enum import IntFlag

from pydantic import BaseModel

from nmri.settings import Settings
from nmri.store.release.stac import template
from nmri.store.schema import ARCHIVE, RELEASE
from nmri.store.variable import Variable
from nmri.store.variables.axes import STATIONS, TIME

_GENERATED = "<!-- Written by `make reference` from {}. -->\n\n"
_VARIABLES = """\
# Variables

This page lists every variable of every dataset in a release, and then those that only the archive
holds. [Getting started](getting-started.md) says which of them to analyse, [The data](data.md)
explains the statuses and flags, and [The index](method.md) explains how the values are made.

A unit of 1 means a pure number or a count. Where a variable has "Values", it holds exactly one of
them. Where it has "Bits", it holds the sum of all that apply. `nmri.flag_words` turns either kind
into words. A standard uncertainty is one standard deviation, and a digest is a number that changes
when its inputs do.
"""
_SETTINGS = """\
# Settings

You can give a setting in three ways: in the file `nmri.toml` in the working folder, in an
environment variable, or with a command's flag. A flag overrides a variable, and a variable
overrides the file. If none of the three gives a setting, the value that
[the store remembers](operating.md#what-a-store-remembers) is used, and otherwise the default.

The setting `measure.mask_deg`, for example, is written as `mask_deg` under `[measure]` in the file,
and as `NMRI_MEASURE__MASK_DEG` in the environment. A list is written as `[12, 1, 2]` in the file,
and as `12,1,2` elsewhere. An empty default below means that the setting is unset. Units are in
square brackets, and σ is a standard deviation.

"""


def generated_files() -> dict[str, str]:
    """Content by path within the repository."""
    from nmri.reference.python_names import python_page  # it imports all that it describes

    return {
        "catalog/collection.json": json.dumps(template(), indent=2, ensure_ascii=False) + "\n",
        "docs/variables.md": _GENERATED.format("nmri/store/schema.py") + _variables_page(),
        "docs/settings.md": _GENERATED.format("nmri/settings.py") + _settings_page(),
        "docs/python.md": _GENERATED.format("the docstrings") + python_page(),
    }


def _table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _variables_table(variables: Iterable[Variable]) -> str:
    def row(variable: Variable) -> list[str]:
        meaning = variable.description
        if variable.codes:
            members = variable.codes.__members__.items()
            codes = ", ".join(f"{int(code)} `{name.lower()}`" for name, code in members)
            meaning += f". {'Bits' if issubclass(variable.codes, IntFlag) else 'Values'}: {codes}"
        return [
            f"`{variable.name}`",
            ", ".join(variable.dims),
            variable.dtype,
            variable.units,
            meaning,
        ]

    return _table(["Variable", "Dimensions", "Type", "Units", "Meaning"], map(row, variables))


def _variables_page() -> str:
    common = (*STATIONS, TIME)
    parts = [_VARIABLES, "## Coordinates\n", _variables_table(common)]
    for name, dataset in RELEASE.items():
        own = (variable for variable in dataset.variables if variable not in common)
        parts += [f"## `{name}`\n", f"{dataset.title}.\n", _variables_table(own)]
    released = RELEASE["mp1rms"].variables
    parts += [
        "## Only in `archive/mp1rms.zarr`\n",
        _variables_table(v for v in ARCHIVE["mp1rms"].variables if v not in released),
        "## Only in `archive/environment.zarr`\n",
        _variables_table(
            v for v in ARCHIVE["environment"].data if v not in RELEASE["environment"].data
        ),
    ]
    return "\n".join(parts)


def _settings_rows(model: type[BaseModel], prefix: str) -> Iterator[list[str]]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _settings_rows(type(field.default), f"{name}.")
        else:
            default = "" if field.default is None else f"`{json.dumps(field.default)}`"
            yield [f"`{prefix}{name}`", default, field.description or ""]


def _settings_page() -> str:
    return _SETTINGS + _table(["Setting", "Default", "Meaning"], _settings_rows(Settings, ""))


def settings_file(opening: str) -> str:
    """An `nmri.toml`: the opening, then each section's settings at their defaults, as comments."""
    lines = [opening]
    for section, field in Settings.model_fields.items():
        if isinstance(field.default, BaseModel):
            lines.append(f"[{section}]")
            for name, inner in type(field.default).model_fields.items():
                words = re.sub(r"\[(\w+)\]\(.*?\)", r"\1", inner.description or "")
                example = inner.examples[0] if inner.examples else json.dumps(inner.default)
                lines += [f"# {words}", f"# {name} = {example}", ""]
    return "\n".join(lines)

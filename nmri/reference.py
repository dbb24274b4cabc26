"""The committed files that follow from declarations in the code: `python -m nmri.reference`."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from nmri.settings import Settings
from nmri.store.release.stac import template
from nmri.store.schema import ARCHIVE, RELEASE, STATIONS, TIME
from nmri.store.variable import Variable

_GENERATED = "<!-- Written by `make reference` from {}. -->\n\n"


def generated_files() -> dict[str, str]:
    """Content by path within the repository."""
    return {
        "catalog/collection.json": json.dumps(template(), indent=2, ensure_ascii=False) + "\n",
        "docs/variables.md": _GENERATED.format("nmri/store/schema.py") + _variables_page(),
        "docs/settings.md": _GENERATED.format("nmri/settings.py") + _settings_page(),
    }


def _table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _variables_table(variables: Iterable[Variable]) -> str:
    def row(variable: Variable) -> list[str]:
        meaning = variable.description
        if variable.codes:
            members = variable.codes.__members__.items()
            meaning += ": " + ", ".join(f"{int(code)} `{name.lower()}`" for name, code in members)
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
    parts = ["# Variables\n", "## Coordinates\n", _variables_table(common)]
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
    return (
        "# Settings\n\n"
        "Settings come from `nmri.toml` in the working folder, then from `NMRI_*` variables, then\n"
        "from flags; the later wins. `measure.mask_deg` is `mask_deg` under `[measure]` in the\n"
        "file, and `NMRI_MEASURE__MASK_DEG` as a variable. A list is `[12, 1, 2]` in the file\n"
        "and `12,1,2` elsewhere. Where none of the three gives a setting, the one that\n"
        "[the store remembers](operating.md#what-a-store-remembers) applies.\n\n"
    ) + _table(["Setting", "Default", "Meaning"], _settings_rows(Settings, ""))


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


if __name__ == "__main__":
    for path, content in generated_files().items():
        Path(path).write_text(content, encoding="utf-8")

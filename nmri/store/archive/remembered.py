"""`archive/settings.json`: the settings that a store was made with.

They are kept by their dotted names, such as `measure.mask_deg`. No setting holds a secret.
"""

import json
from collections.abc import Mapping
from typing import Any

from nmri.errors import StoreError
from nmri.store import runs
from nmri.store.files import Files
from nmri.store.release.catalog import read_catalog

KEY = "archive/settings.json"
Values = dict[str, Any]

# The first words of the names that are remembered, by the stage that they bear on.
OF_MEASURING = (
    "source",
    "file_station",
    "orbits",
    "environment",
    "by_accounts",
    "measure",
    "ground",
)
OF_DERIVING = ("index", "ground", "about")


def by_dotted_name(settings: Mapping[str, Any]) -> Values:
    """Those of the nested `settings` that a store remembers."""
    values: Values = {}
    for name, value in settings.items():
        if name in (*OF_MEASURING, *OF_DERIVING):
            is_section = isinstance(value, dict)
            values |= {f"{name}.{k}": v for k, v in value.items()} if is_section else {name: value}
    return values


def load(files: Files) -> Values:
    """It writes nothing. A store without the file has what its release and its runs record."""
    stored = files.read(KEY)
    return _from_records(files) if stored is None else _parse(stored, files)


def begin(files: Files, values: Values) -> None:
    """For a store that has no station yet. Whatever earlier attempts left is replaced."""
    files.write(KEY, _dump(values))


def save(files: Files, changes: Values, before: Values) -> None:
    """Only the `changes` replace what is stored, so a long run undoes nothing of a later one.

    `before` is what `load` gave, for a store that has no file yet.
    """

    def changed(stored: bytes | None) -> bytes | None:
        values = before if stored is None else before | _parse(stored, files)
        content = _dump(values | changes)
        return None if content == stored else content

    files.update(KEY, changed)


def _dump(values: Values) -> bytes:
    return json.dumps(values, indent=2, sort_keys=True).encode()


def _parse(stored: bytes, files: Files) -> Values:
    try:
        return {**json.loads(stored)}
    except (ValueError, TypeError):
        raise StoreError(
            f"{files.url}/{KEY} is damaged. Delete it, and the store takes its settings from its "
            "release and its runs"
        ) from None


def _from_records(files: Files) -> Values:
    values = by_dotted_name(_last_measured_with(files))
    if "source" in values:
        # Records name each product that a source stood for. The source's own name adapts to
        # settings that teqc reports cannot serve.
        products = ["earthscope-teqc", "earthscope-rinex2", "earthscope-rinex3"]
        sources = values["source"]
        for place in range(len(sources)):
            if sources[place : place + 3] == products:
                sources[place : place + 3] = ["earthscope"]
    if catalog := read_catalog(files):
        index = dict(catalog["nmri:settings"])
        of_release = {"ground": index.pop("ground", {}), "index": index}
        of_release = by_dotted_name(of_release | {"about": catalog["nmri:about"]})
        # The stored heights were measured with the run's ground settings, whatever came after.
        values = of_release | {n: v for n, v in values.items() if n.startswith(OF_MEASURING)}
    return values


def _last_measured_with(files: Files) -> Values:
    """The settings of the last backfill, or else of the last night.

    A backfill counts for more, since the nights of nmri 0.1 dropped its flags.
    """
    of_night: Values = {}
    for record in runs.newest_first(files, most=None):
        if record["error"] and not record["counts"].get("done"):
            continue  # such as one with a mistyped source
        if record["command"] == "backfill":
            return dict(record["settings"])
        if record["command"] == "nightly":
            of_night = of_night or record["settings"]
    return of_night

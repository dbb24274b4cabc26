"""The settings that a store remembers: filling them in, and telling and keeping their changes.

They rank below `nmri.toml`, variables and flags, and above the defaults.
"""

import json
from typing import Any

from pydantic import BaseModel, ValidationError

from nmri.errors import StoreError
from nmri.pipeline.prepare.sources import source_names, usual_environment, usual_sources
from nmri.settings import Settings, Work
from nmri.store.archive import remembered
from nmri.store.archive.commits import Archive
from nmri.store.archive.remembered import OF_DERIVING, OF_MEASURING, Values
from nmri.store.files import Files, open_files


def with_remembered(settings: Settings) -> Settings:
    """The settings, with those of their store wherever the user gave none."""
    if settings.store is None:
        return settings
    files = open_files(settings.store)
    stored = _stored(files)
    try:
        work = _filled_in(settings, stored)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        cause = problem["msg"].removeprefix("Value error, ")
        place = f"{files.url}/{remembered.KEY}"
        raise StoreError(f"with the settings remembered in {place}: {name}: {cause}") from None
    return settings.model_copy(update=dict(work))


def _stored(files: Files) -> Values:
    """A first run that came to nothing, as with a mistyped source, binds no later one."""
    return remembered.load(files) if Archive(files).peek().stations else {}


def _filled_in(settings: Settings, stored: Values) -> Work:
    values = settings.work().model_dump()
    for name, value in stored.items():
        section, _, key = name.partition(".")
        part = getattr(settings, section, None)
        if isinstance(part, BaseModel) and key not in part.model_fields_set:
            values[section][key] = value
    work = Work(**values)

    def is_open(name: str) -> bool:
        return name in stored and name not in settings.model_fields_set

    def taken(name: str, usual: tuple[str, ...] = ()) -> Work:
        """What the accounts chose may grow with a new account, but not shrink with a lost one."""
        follows_accounts = name in stored.get("by_accounts", ()) and {*stored[name]} <= {*usual}
        if follows_accounts or not is_open(name):
            return work
        # Unchecked, since the check would split the name of a vanished folder at its commas.
        value = tuple(stored[name]) if isinstance(stored[name], list) else stored[name]
        return work.model_copy(update={name: value})

    work = taken("source", usual_sources())
    work = taken("environment", usual_environment(work))
    work = taken("orbits")
    # It names the files of particular folders, and must not rename those of others.
    return taken("file_station") if source_names(work) == stored.get("source") else work


class SettingsChanges:
    """What one run changes of the settings that its store remembers."""

    def __init__(self, files: Files, work: Work, measures: bool) -> None:
        """A run that only derives leaves the sources and `measure` alone."""
        self._files, self._before = files, _stored(files)
        chosen = _values(work) if measures else work.model_dump(mode="json", include={*OF_DERIVING})
        self._changes = {
            name: value
            for name, value in remembered.by_dotted_name(chosen).items()
            if name not in self._before or value != self._before[name]
        }
        self._is_kept: set[tuple[str, ...]] = set()

    def notices(self) -> list[str]:
        found = []
        for name, value in self._changes.items():
            if name in self._before and name != "by_accounts":
                old, new = _in_words(self._before[name]), _in_words(value)
                notice = f"this run changes the store's {name} from {old} to {new}"
                if name.startswith("measure."):
                    notice += "; days outside the run keep their values until a backfill"
                elif name == "source":
                    notice += "; later runs will use that, unless they name another"
                found.append(notice)
        return found

    def keep_if_new(self) -> None:
        """So that the nights after a first run that was killed go on with its settings."""
        if not self._before:
            remembered.begin(self._files, self._changes)

    def keep_measuring(self) -> None:
        """Call it once the sources have proved to hold something, and before that is committed."""
        self._keep(OF_MEASURING)

    def keep_deriving(self) -> None:
        """Call it once the release has passed its checks."""
        self._keep(OF_DERIVING)

    def _keep(self, groups: tuple[str, ...]) -> None:
        if groups not in self._is_kept:
            changes = {n: v for n, v in self._changes.items() if n.partition(".")[0] in groups}
            remembered.save(self._files, changes, self._before)
            self._is_kept.add(groups)


def _values(work: Work) -> dict[str, Any]:
    """With the sources and feeds that are in effect, and a note of which nobody named."""
    unnamed = {"source": not work.source, "environment": work.environment is None}
    feeds = usual_environment(work) if work.environment is None else work.environment
    return work.model_dump(mode="json") | {
        "source": source_names(work),
        "orbits": None if work.orbits is None else source_names(work, work.orbits),
        "environment": [name.lower() for name in feeds],
        "by_accounts": [name for name, is_unnamed in unnamed.items() if is_unnamed],
    }


def _in_words(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if value is None:
        return "unset"
    return value if value and isinstance(value, str) else json.dumps(value)

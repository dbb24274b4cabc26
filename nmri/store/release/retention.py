"""A store's releases: listing, pinning, rolling back and pruning."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from nmri.errors import StoreError
from nmri.store.files import Files, concurrently
from nmri.store.release.catalog import (
    as_current,
    parse_catalog,
    predecessor_among,
    read_catalog,
    release_folder,
    unlink_release,
)
from nmri.store.release.stac import CATALOG_KEY, Json

# A run may still be writing a younger release.
_WRITING_TIME = timedelta(days=1)


@dataclass(frozen=True)
class Kept:
    id: str
    made: datetime
    catalog: Json | None  # None if it is damaged, or if a run died before it had written it
    is_current: bool
    pin: str | None  # the pin's note
    damage: str = ""  # why its catalog cannot be understood


def list_releases(files: Files) -> list[Kept]:
    """The oldest first."""
    current, pins = current_id(files), set(files.names("pins"))

    def describe(name: str) -> Kept:
        key, catalog, damage = f"{release_folder(name)}/{CATALOG_KEY}", None, ""
        stored = files.read(key)  # a failure to read must not pass for an unfinished release
        try:
            catalog = parse_catalog(stored, files, key)
        except StoreError as error:
            damage = str(error)
        pin = (
            json.loads(files.read(f"pins/{name}.json") or "{}").get("note", "")
            if f"{name}.json" in pins
            else None
        )
        made = datetime.strptime(name[:15], "%Y%m%dT%H%M%S").replace(tzinfo=UTC)
        return Kept(name, made, catalog, name == current, pin, damage)

    names = [name for name in files.names("releases") if re.fullmatch(r"\d{8}T\d{6}[\w.-]*", name)]
    # Some S3 servers go on listing a pruned release's empty folders.
    return [
        kept
        for kept in concurrently(describe, sorted(names))
        if kept.catalog or files.keys(release_folder(kept.id))
    ]


def current_id(files: Files) -> str | None:
    catalog = read_catalog(files)
    return catalog["nmri:release"] if catalog else None


def catalog_of(files: Files, release: str) -> Json:
    catalog = read_catalog(files, f"{release_folder(release)}/{CATALOG_KEY}")
    if catalog is None:
        raise StoreError(f"{files.url} has no release {release}; see `nmri releases list`")
    return catalog


def pin(files: Files, release: str, note: str) -> None:
    catalog_of(files, release)
    files.require_conditional_writes()
    files.write(f"pins/{release}.json", json.dumps({"note": note}).encode())


def unpin(files: Files, release: str) -> None:
    release_folder(release)
    if files.read(f"pins/{release}.json") is None:
        raise StoreError(f"release {release} is not pinned")
    files.delete([f"pins/{release}.json"])


def previous(files: Files) -> str:
    current, whole = read_catalog(files), [k.id for k in list_releases(files) if k.catalog]
    if current is None or (earlier := predecessor_among(current, whole)) is None:
        raise StoreError(f"{files.url} has no earlier release")
    return earlier


def roll_back(files: Files, release: str) -> None:
    whole = [kept.id for kept in list_releases(files) if kept.catalog]
    catalog = catalog_of(files, release)
    files.require_conditional_writes()
    files.write(CATALOG_KEY, as_current(catalog, whole))


def expendable(releases: list[Kept], now: datetime, keep_days: int, monthly: bool) -> list[Kept]:
    """All but the current release, pinned, damaged and recent ones, and each month's first."""
    whole = [kept for kept in releases if kept.catalog]
    firsts = {f"{kept.made:%Y%m}": kept.id for kept in reversed(whole)}.values() if monthly else ()
    return [
        kept
        for kept in releases
        if not (kept.is_current or kept.pin is not None or kept.damage or kept.id in firsts)
        and now - kept.made >= (timedelta(days=keep_days) if kept.catalog else _WRITING_TIME)
    ]


def remove(files: Files, release: str) -> bool:
    """False if it has meanwhile been pinned or made current."""
    folder = release_folder(release)
    if files.read(f"pins/{release}.json") is not None or not unlink_release(files, release):
        return False
    # Its catalog goes first, so that nobody opens a release whose missing chunks read as gaps.
    files.delete([f"{folder}/{CATALOG_KEY}"])
    files.delete(files.keys(folder))
    return True

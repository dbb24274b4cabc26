"""The store's `catalog.json`: the current release's description, with a link to each release.

Replacing it is the step that publishes.
"""

import json
import re
from collections.abc import Iterable

from nmri.errors import StoreError
from nmri.store.files import Files
from nmri.store.release.stac import CATALOG_KEY, Json, Release, describe, link
from nmri.store.schema import check_format
from nmri.version import __version__


def as_current(catalog: Json, releases: Iterable[str]) -> bytes:
    """A release's catalog, for the top of a store that also holds those `releases`."""
    own = catalog["nmri:release"]
    assets = {
        name: asset | {"href": f"./{release_folder(own)}/{asset['href'].removeprefix('./')}"}
        for name, asset in catalog["assets"].items()
    }
    top = catalog | {"id": "nmri", "assets": assets, "links": _links(catalog, releases)}
    return json.dumps(top, indent=2).encode()


def predecessor_among(catalog: Json, releases: Iterable[str]) -> str | None:
    """The release that this one replaced or, if that is gone, the newest before it. So one that
    was rolled back from is passed over."""
    replaced = catalog["nmri:predecessor"] or ""
    return max((release for release in releases if release <= replaced), default=None)


def _links(catalog: Json, releases: Iterable[str]) -> list[Json]:
    def to(relation: str, release: str) -> Json:
        return link(relation, f"./{release_folder(release)}/{CATALOG_KEY}", release)

    newest_first = sorted({catalog["nmri:release"], *releases}, reverse=True)
    earlier = predecessor_among(catalog, newest_first)
    return [
        link("root", f"./{CATALOG_KEY}"),
        *([to("predecessor-version", earlier)] if earlier else []),
        *(to("child", release) for release in newest_first),
    ]


def linked_releases(catalog: Json | None) -> list[str]:
    """The newest first."""
    return [item["title"] for item in (catalog or {}).get("links", ()) if item["rel"] == "child"]


def is_same(catalog: Json, release: Release) -> bool:
    """Whether a catalog's release was made from all the same things, by the same software."""
    names = ("archive_commit", "settings", "equipment", "about")
    same_input = all(catalog[f"nmri:{name}"] == getattr(release, name) for name in names)
    return same_input and catalog["nmri:software_version"] == __version__


def release_folder(release_id: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", release_id, re.ASCII):
        raise StoreError(f"{release_id!r} is not the id of a release")
    return f"releases/{release_id}"


def read_catalog(files: Files, key: str = CATALOG_KEY) -> Json | None:
    return parse_catalog(files.read(key), files, key)


def publish(files: Files, release: Release) -> bool:
    """Make a written release the current one, unless one from a later archive already is."""

    def newer(stored: bytes | None) -> bytes | None:
        if current := parse_catalog(stored, files, CATALOG_KEY):
            theirs = current["nmri:archive_commit"], current["nmri:release"]
            if theirs > (release.archive_commit, release.id):
                return None
        return as_current(describe(release), linked_releases(current))

    return files.update(CATALOG_KEY, newer)


def unlink_release(files: Files, release: str) -> bool:
    """Take a release off the catalog's links. False if it is the current one."""
    is_current = False

    def without(stored: bytes | None) -> bytes | None:
        nonlocal is_current
        current = parse_catalog(stored, files, CATALOG_KEY)
        is_current = current is not None and current["nmri:release"] == release
        if current is None or is_current or release not in linked_releases(current):
            return None
        links = _links(current, set(linked_releases(current)) - {release})
        return json.dumps(current | {"links": links}, indent=2).encode()

    files.update(CATALOG_KEY, without)
    return not is_current


def parse_catalog(stored: bytes | None, files: Files, key: str) -> Json | None:
    if stored is None:
        return None
    try:
        catalog: Json = json.loads(stored)
        check_format(catalog["nmri:format_version"], files.url)
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"{files.url}/{key} is not the catalog of an nmri store") from None
    return catalog

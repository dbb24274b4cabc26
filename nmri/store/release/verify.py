"""Checking a store against its catalog, without changing it."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np

from nmri.core.records import Status
from nmri.errors import StoreError
from nmri.store.archive import equipment, orders
from nmri.store.archive.commits import Archive
from nmri.store.archive.loss import ADVICE, MISSING
from nmri.store.archive.losses import find_losses, missing_metadata
from nmri.store.files import Files, concurrently
from nmri.store.release.catalog import as_current, linked_releases, read_catalog, release_folder
from nmri.store.release.reading import MANIFEST_KEY, Manifest, open_dataset, read_manifest
from nmri.store.release.retention import catalog_of
from nmri.store.release.stac import CATALOG_KEY, Json
from nmri.store.variable import STATION_CHUNK


def release_faults(files: Files, release: str) -> Iterator[str]:
    """Zarr reads a lost chunk as missing values, so only the manifest can tell."""
    folder, catalog = release_folder(release), catalog_of(files, release)
    try:
        manifest = read_manifest(files, f"{folder}/")
    except StoreError as error:
        yield str(error)
        return

    def fault(key: str) -> str | None:
        if (content := files.read(f"{folder}/{key}")) is None:
            return f"{folder}/{key} is missing"
        return (
            None
            if hashlib.sha256(content).hexdigest() == manifest[key]
            else f"{folder}/{key} has changed"
        )

    faults = list(filter(None, concurrently(fault, manifest)))
    known = {f"{folder}/{key}" for key in (*manifest, MANIFEST_KEY)}
    faults += [
        f"{key} does not belong there"
        for key in files.keys(folder)
        if key not in known and "/c/" in key
    ]
    yield from faults or _against_catalog(files, folder, catalog, manifest)


def _against_catalog(files: Files, folder: str, catalog: Json, manifest: Manifest) -> Iterator[str]:
    period = [stamp[:10] for stamp in catalog["extent"]["temporal"]["interval"][0]]
    for name, asset in catalog["assets"].items():
        with open_dataset(files, f"{folder}/", name, manifest) as dataset:
            for variable in sorted(asset["cube:variables"].keys() - dataset.variables.keys()):
                yield f"{folder}/{name}.zarr lacks the variable {variable}"
            if dataset.sizes["station"] != catalog["nmri:counts"]["stations"]:
                yield f"{folder}/{name}.zarr has {dataset.sizes['station']} stations"
            if (
                "time" in dataset.dims
                and [str(day)[:10] for day in dataset.time.values[[0, -1]]] != period
            ):
                yield f"{folder}/{name}.zarr does not run from {period[0]} to {period[1]}"


def store_faults(files: Files) -> Iterator[str]:
    """Of the current release, and of the archive."""
    current = read_catalog(files)
    if current is None:
        unpublished = f"{files.url} has no published release: {CATALOG_KEY} is missing"
        if not files.names("archive"):
            raise StoreError(unpublished)
        yield unpublished
    checks = _current_faults, _equipment_faults, _archive_faults
    found: list[str] = []
    for check in checks:
        try:
            found.extend(check(files, current))
        except StoreError as error:
            found.append(str(error))
    yield from dict.fromkeys(found)  # a lost state stops more than one check


def damage_of_current(files: Files, current: Json, thorough: bool) -> str | None:
    """The first fault of the current release. Unless `thorough`, only missing files are sought,
    which takes one listing."""
    folder = release_folder(current["nmri:release"])
    try:
        if thorough:
            return next(_current_faults(files, current), None)
        expected = {f"{folder}/{key}" for key in read_manifest(files, f"{folder}/")}
    except StoreError as error:
        return str(error)
    missing = expected.difference(files.keys(folder))
    return f"{min(missing)} is missing" if missing else None


def _current_faults(files: Files, current: Json | None) -> Iterator[str]:
    if current is None:
        return
    release = current["nmri:release"]
    if json.loads(as_current(catalog_of(files, release), linked_releases(current))) != current:
        yield f"{CATALOG_KEY} differs from the catalog of its release {release}"
    yield from release_faults(files, release)


def _equipment_faults(files: Files, current: Json | None) -> Iterator[str]:
    _, digest = equipment.load(files)
    if current and current["nmri:equipment"] and not digest:  # all that format 1 has to tell by
        yield str(equipment.lost(files, MISSING))


def _archive_faults(files: Files, current: Json | None) -> Iterator[str]:
    archive = Archive(files)
    state = archive.peek()
    if current and state.commit < current["nmri:archive_commit"]:
        yield f"the archive, at commit {state.commit}, is older than the release"
    for key in missing_metadata(archive, state):
        yield f"{key} is missing. `nmri remove --lost` writes it anew"
    losses = find_losses(archive, state)
    yield from (f"{loss.words(state)}. {ADVICE}" for loss in losses)
    orders.load(files)
    if losses:
        return
    if state.span is None or not state.is_settled:
        return
    days, values = range(state.span[0], state.span[1] + 1), 0
    for first in range(0, len(state.stations), STATION_CHUNK):
        rows = range(first, min(first + STATION_CHUNK, len(state.stations)))
        stored = archive.read("mp1rms", ["status", "mp1rms"], rows, days)
        has_value = ~np.isnan(stored["mp1rms"])
        values += int(has_value.sum())
        unwritten = np.isin(stored["status"], (Status.NOT_TRIED, Status.ABSENT))
        odd = np.where(has_value, unwritten, stored["status"] == Status.DONE).sum(axis=1)
        if odd.any() and archive.peek().commit != state.commit:
            return  # another run is writing
        for row in np.flatnonzero(odd).tolist():
            code = state.stations[first + row].code
            yield f"archive: {code} has {odd[row]:,} days whose status and value disagree"
    if (
        current
        and state.revision == current["nmri:archive_commit"]
        and values < current["nmri:counts"]["mp1rms"]
    ):
        yield f"the archive has {values:,} values, fewer than its release"

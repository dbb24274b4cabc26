"""Writing a release: the archive's daily values and all that was derived, sorted by station."""

import hashlib
import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any, Self

import numpy as np

from nmri.core.arrays import Array
from nmri.core.locations import explained
from nmri.errors import StoreError
from nmri.store import zarr_format as zf
from nmri.store.archive.state import station_columns
from nmri.store.credits import REFERENCES
from nmri.store.files import Files, concurrently
from nmri.store.release.catalog import release_folder
from nmri.store.release.checks import Tally
from nmri.store.release.reading import MANIFEST_KEY, open_dataset
from nmri.store.release.stac import CATALOG_KEY, Release, describe
from nmri.store.release.station_attributes import attribute_columns, with_attributes
from nmri.store.schema import RELEASE, day_index
from nmri.store.variable import STATION_CHUNK, Dataset, Variable
from nmri.version import __version__

_DAILY = ("station", "time")


class ReleaseWriter:
    """Takes stations in any order. Their daily series wait in temporary files, so memory does
    not grow with the network."""

    def __init__(self, files: Files, release: Release) -> None:
        self._files, self._release = files, release
        self._rows = {station.code: row for row, station in enumerate(release.stations)}
        self._days = np.arange(day_index(release.first_day), day_index(release.last_day) + 1)
        self._spools: dict[tuple[str, str], IO[bytes]] = {}
        self._spooled: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._small: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
        self.tally = Tally(release.settings["offset"])
        self._manifest: dict[str, str] = {}  # each file's SHA-256
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def add(self, dataset: str, codes: Sequence[str], values: Mapping[str, Any]) -> None:
        """For each variable, one item a station: a daily series, a list by segment or by year,
        or one value."""
        self._release = replace(self._release, datasets={*self._release.datasets, dataset})
        for name, items in values.items():
            variable, key = RELEASE[dataset].variable(name), (dataset, name)
            self.tally.add(name, items)
            self.tally.add_stations(name, codes, items)
            for code, item in zip(codes, items, strict=True):
                if variable.dims != _DAILY:
                    self._small[key][self._rows[code]] = item
                elif not zf.is_blank(variable, item):
                    self._spool(key, self._rows[code], np.asarray(item, variable.numpy_dtype))

    def finish(self) -> Release:
        """Write the release and read it back. It is not yet published."""
        folder = release_folder(self._release.id)
        for dataset in map(RELEASE.__getitem__, self._release.datasets):
            described = with_attributes(dataset, self._release.stations)
            self._write_dataset(described, f"{folder}/{dataset.name}.zarr")
        self._check(folder)
        release = replace(self._release, counts=self.tally.counts, providers=self.tally.providers)
        catalog = json.dumps(describe(release), indent=2).encode()
        self._manifest[CATALOG_KEY] = hashlib.sha256(catalog).hexdigest()
        self._files.write(
            f"{folder}/{MANIFEST_KEY}",
            json.dumps(self._manifest, indent=0, sort_keys=True).encode(),
        )
        self._files.write(f"{folder}/{CATALOG_KEY}", catalog)  # last: it marks the release as whole
        return release

    def _write(self, key: str, content: bytes) -> None:
        self._files.write(key, content)
        self._manifest[key.split("/", 2)[2]] = hashlib.sha256(content).hexdigest()

    def _spool(self, key: tuple[str, str], row: int, series: Array) -> None:
        with explained(StoreError, f"write a temporary file in {tempfile.gettempdir()}"):
            if key not in self._spools:
                self._spools[key] = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._spools[key].seek(row * series.nbytes, os.SEEK_SET)
            self._spools[key].write(series.tobytes())
        self._spooled[key].add(row)

    def _write_dataset(self, dataset: Dataset, folder: str) -> None:
        n_stations = len(self._rows)
        whole: dict[str, Any] = {
            **station_columns(list(self._release.stations)),
            **{v.name: cells for v, cells in attribute_columns(self._release.stations).items()},
            "time": self._days,
        }
        whole |= self._small_variables(dataset)
        sizes = {v.name: len(whole[v.name]) for v in dataset.coordinates if v.name in v.dims}
        for variable in dataset.variables:
            if variable.dims != _DAILY:
                values = np.array(whole[variable.name], variable.numpy_dtype)
                self._write_chunks(folder, variable, 0, values)
                continue
            key = dataset.name, variable.name
            for first in range(0, n_stations if key in self._spools else 0, STATION_CHUNK):
                block = variable.blank(min(STATION_CHUNK, n_stations - first), self._days.size)
                for row in self._spooled[key].intersection(range(first, first + len(block))):
                    self._spools[key].seek(row * block[0].nbytes)
                    stored = self._spools[key].read(block[0].nbytes)
                    block[row - first] = np.frombuffer(stored, block.dtype)
                self._write_chunks(folder, variable, first, block)

        attributes = {
            "release": self._release.id,
            "source": f"nmri {__version__}",
            "history": f"Derived from commit {self._release.archive_commit} of the store's archive",
            "citation": self._release.citation,
            "references": REFERENCES,
            "settings": json.dumps(self._release.settings),
        }
        about = self._release.about
        if about.get("publisher"):
            attributes["institution"] = about["publisher"]
        if about.get("license", "other") != "other":
            attributes["license"] = about["license"]
        if any(station.simulated for station in self._release.stations):
            attributes["comment"] = zf.SIMULATED_NOTE
        documents = zf.metadata_documents(dataset, sizes, attributes)
        concurrently(lambda key: self._write(f"{folder}/{key}", documents[key]), documents)

    def _small_variables(self, dataset: Dataset) -> dict[str, Array]:
        """Variables by station, and by segment or year too, as wide as the longest list."""
        arrays = {}
        for variable in (v for v in dataset.data if v.dims != _DAILY):
            items = self._small[dataset.name, variable.name]
            widths = [max([1, *map(len, items.values())])] if len(variable.dims) == 2 else []
            arrays[variable.name] = values = variable.blank(len(self._rows), *widths)
            for row, item in items.items():
                values[(row, slice(len(item))) if widths else row] = item
            if widths:
                first = self._release.first_day.year if variable.dims[1] == "year" else 1
                arrays[variable.dims[1]] = first + np.arange(widths[0])
        return arrays

    def _write_chunks(self, folder: str, variable: Variable, first_row: int, block: Array) -> None:
        def write(part: tuple[tuple[int, ...], tuple[slice, ...], tuple[slice, ...]]) -> None:
            place, within_chunk, within_block = part
            if not zf.is_blank(variable, block[within_block]):
                chunk = zf.blank_chunk(variable)
                chunk[within_chunk] = block[within_block]
                key = f"{folder}/{zf.chunk_key(variable, place)}"
                self._write(key, zf.encode(variable, chunk))

        rows = range(first_row, first_row + len(block))
        concurrently(write, zf.overlaps(variable, rows, *map(range, block.shape[1:])))

    def _check(self, folder: str) -> None:
        """Read the release back as a user will."""
        for name in self._release.datasets:
            with open_dataset(self._files, f"{folder}/", name, self._manifest) as dataset:
                if dataset["station"].values.tolist() != list(self._rows):
                    raise StoreError(f"release {self._release.id}: {name} lost stations")
                if name not in self.tally.counts:
                    continue
                count = sum(
                    int(dataset[name][first : first + STATION_CHUNK].count())
                    for first in range(0, len(self._rows), STATION_CHUNK)
                )
                if count != self.tally.counts[name]:
                    raise StoreError(
                        f"release {self._release.id}: {self.tally.counts[name]} values of {name} "
                        f"were written and {count} read back, so it is not published"
                    )

"""The shared data, which tests read in place."""

import csv
import json

import pandas as pd
import pytest
import xarray as xr

from nmri.formats.compression import expand
from nmri.store.files import concurrently, open_files
from support import needs
from support.needs import DATA, cache_by_input

REPOSITORY, lacking = needs.REPOSITORY, needs.lacking


def shared(path):
    """A file among the real data, for a test that is marked `real_data`."""
    if not needs.has_real_data():
        pytest.fail(f"{path} is real data: read it within a test marked @pytest.mark.real_data")
    return DATA / path


def case(path):
    """A file among the small inputs that go wrong, which lie beside the data."""
    return shared(".").parent / "cases" / path


def shared_names(pattern):
    """For parametrising. Without the data there is one name, whose test then skips or fails."""
    return sorted(str(path.relative_to(DATA)) for path in DATA.glob(pattern)) or [pattern]


def text_of(path):
    return expand(shared(path).read_bytes(), path).data


def teqc_reference():
    with shared("teqc/reference.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@cache_by_input
def published_p041():
    """PBO H2O's product, read without our reader."""
    columns = {0: "date", 1: "mp1rms", 4: "nmri", 8: "precipitation", 13: "snow_depth", 23: "ndvi"}
    table = pd.read_csv(
        shared("products/p041_v1.csv"),
        comment="#",
        header=None,
        usecols=list(columns),
        skipinitialspace=True,
    )
    table = table.rename(columns=columns)
    return table.set_index(pd.to_datetime(table.pop("date").str[:10]))


def copied(folder, store):
    """Copying a store to S3 is quicker than making it there."""
    source, target = open_files(folder), open_files(store)
    concurrently(lambda key: target.write(key, source.read(key)), source.keys("."))
    return store


def open_plainly(store, dataset):
    """A dataset by way of `catalog.json`, as someone without this package would open it."""
    import fsspec

    with fsspec.open(f"{store}/catalog.json") as file:
        href = json.load(file)["assets"][dataset]["href"]
    return xr.open_zarr(f"{store}/{href.removeprefix('./')}")

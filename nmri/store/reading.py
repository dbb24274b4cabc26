"""A store's datasets as xarray Datasets."""

from pathlib import Path
from typing import TYPE_CHECKING

from nmri.errors import StoreError
from nmri.locations import explained, is_bucket
from nmri.store.catalog import CATALOG_KEY, read_catalog, release_folder
from nmri.store.files import Files, open_files

if TYPE_CHECKING:
    import xarray


def open_release(store: str | Path, dataset: str, release: str | None) -> "xarray.Dataset":
    files = open_files(store)
    folder = "" if release is None else f"{release_folder(release)}/"
    catalog = read_catalog(files, folder + CATALOG_KEY)
    if catalog is None:
        wanted = "published release" if release is None else f"release {release}"
        raise StoreError(f"{files.url} has no {wanted}: {folder}{CATALOG_KEY} is missing")
    if dataset not in catalog["assets"]:
        raise StoreError(f"no dataset {dataset!r}; there are {', '.join(catalog['assets'])}")
    return open_dataset(files, folder + catalog["assets"][dataset]["href"].removeprefix("./"))


def open_dataset(files: Files, key: str) -> "xarray.Dataset":
    import xarray  # slow to import, and most commands do without it
    import zarr

    url = f"{files.url}/{key}"
    # As a Path, a folder's name is not searched for URL syntax.
    store = url if is_bucket(url) else zarr.storage.LocalStore(Path(url), read_only=True)
    with explained(StoreError, f"open {url}"):
        dataset: xarray.Dataset = xarray.open_zarr(store, chunks=None, consolidated=True)
    return dataset

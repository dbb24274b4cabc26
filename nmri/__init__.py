"""Vegetation water from GPS multipath: the Normalized Microwave Reflection Index.

The names in `__all__` and the `nmri` command are the public interface. Submodules are not.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from nmri.errors import NmriError
from nmri.version import __version__

if TYPE_CHECKING:
    import xarray

__all__ = ["NmriError", "__version__", "open"]


def open(store: str | Path, dataset: str = "nmri", release: str | None = None) -> "xarray.Dataset":
    """Open a dataset of a store, lazily.

    Args:
        store: A folder or an `s3://` URL.
        dataset: `nmri`, `mp1rms`, `flags`, `segments`, `phenology` or `environment`.
        release: The id of a release, whose values never change. The current one if None.

    Raises:
        NmriError: The store, the release or the dataset is not there, or is of a newer format.
    """
    from nmri.store.reading import open_release  # so that importing a submodule stays quick

    return open_release(store, dataset, release)

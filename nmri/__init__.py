"""Vegetation water from GPS multipath: the Normalized Microwave Reflection Index.

The public interface is the `nmri` command and the names in `__all__`, here and in the packages
that it lists. Other submodules are not.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from nmri.errors import NmriError
from nmri.jobs import backfill, nightly
from nmri.selection import decode_flags, flag_words, in_box, nearest
from nmri.version import __version__

if TYPE_CHECKING:
    import xarray

    from nmri import clocks, plots, reflectometry

__all__ = [
    "NmriError",
    "__version__",
    "backfill",
    "clocks",
    "decode_flags",
    "flag_words",
    "in_box",
    "nearest",
    "nightly",
    "open",
    "plots",
    "reflectometry",
]
_PACKAGES = ("clocks", "plots", "reflectometry")


def open(store: str | Path, dataset: str = "nmri", release: str | None = None) -> "xarray.Dataset":
    """Open a dataset of a store, lazily.

    Args:
        store: A folder, an `s3://` URL or an `https://` URL. A public bucket needs no account.
        dataset: `nmri`, `mp1rms`, `flags`, `segments`, `phenology`, `environment` or `ground`.
        release: The id of a release, whose values never change. The current one if None.

    Raises:
        NmriError: The store, the release or the dataset is not there, or is of a newer format.
    """
    from nmri.store.release.reading import Reader  # so that importing a submodule stays quick

    return Reader(store, release).dataset(dataset)


def __getattr__(name: str) -> ModuleType:
    """`nmri.plots` and its like need no import, and cost nothing until they are used."""
    if name in _PACKAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

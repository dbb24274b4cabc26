"""A store's datasets and its release as Prefect assets, and which is made from which."""

import re
from typing import Any

from prefect.assets import Asset, AssetProperties

_NAMES = {
    "mp1rms": "MP1rms",
    "environment": "Weather, snow and NDVI",
    "flags": "Environmental flags",
    "segments": "Hardware segments",
    "nmri": "NMRI",
    "release": "Release",
}
DERIVED = ("flags", "segments", "nmri")
_MADE_FROM = {
    **dict.fromkeys(DERIVED, ("mp1rms", "environment")),
    "release": ("mp1rms", "environment", *DERIVED),
}


def asset(store: str, name: str) -> Asset:
    # Prefect allows few characters in a key, and no more than 512.
    place = re.sub(r"[^\w./:-]", "_", store, flags=re.ASCII)[-480:]
    key = f"{place if re.match('[a-z0-9]+://', place) else f'file://{place}'}/{name}"
    return Asset(key=key, properties=AssetProperties(name=_NAMES[name]))


def making(store: str, *names: str) -> dict[str, Any]:
    """The options of a materializing task that makes these assets of a store."""
    upstream = dict.fromkeys(other for name in names for other in _MADE_FROM.get(name, ()))
    return {
        "assets": [asset(store, name) for name in names],
        "asset_deps": [asset(store, name) for name in upstream],
    }

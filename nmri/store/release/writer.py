"""Writing a release's encoded files to the store, and reading them back."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from functools import partial

from nmri.errors import StoreError
from nmri.store.files import Files, concurrently
from nmri.store.release.catalog import release_folder
from nmri.store.release.encoding import EncodedFiles
from nmri.store.release.reading import MANIFEST_KEY
from nmri.store.release.stac import CATALOG_KEY, Release, describe


def write_release(files: Files, release: Release, parts: Iterable[EncodedFiles]) -> None:
    """Write a release into its own folder. It is not yet published.

    Workers have decoded the chunks of NMRI and MP1rms again, and opened each dataset with xarray.
    Those files are read back here and must have the checksums of what the workers saw. The
    release's own catalog comes last and marks it as whole, so a failure leaves nothing that counts.
    """
    folder, manifest, counts = release_folder(release.id), dict[str, str](), Counter[str]()
    for part in parts:
        concurrently(partial(_write, files, folder, part), part.contents)
        manifest |= part.checksums
        counts.update(part.counts)
    for name, count in release.counts.items():
        if counts[name] != count:
            raise StoreError(
                f"release {release.id}: {count} values of {name} "
                f"were written and {counts[name]} read back, so it is not published"
            )
    catalog = json.dumps(describe(release), indent=2).encode()
    manifest[CATALOG_KEY] = hashlib.sha256(catalog).hexdigest()
    files.write(f"{folder}/{MANIFEST_KEY}", json.dumps(manifest, indent=0, sort_keys=True).encode())
    files.write(f"{folder}/{CATALOG_KEY}", catalog)


def _write(files: Files, folder: str, part: EncodedFiles, key: str) -> None:
    files.write(f"{folder}/{key}", part.contents[key].tobytes())
    if key in part.decoded:
        stored = files.read(f"{folder}/{key}")
        if stored is None or hashlib.sha256(stored).hexdigest() != part.checksums[key]:
            fault = "is missing" if stored is None else "does not read back as it was written"
            raise StoreError(f"{files.url}/{folder}/{key} {fault}, so the release is not published")

"""Folders and buckets, as users name them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from nmri.errors import InputError, NmriError


def is_bucket(url: str) -> bool:
    return url.startswith("s3://")


def normalise(location: str | Path) -> str:
    """An absolute folder or an `s3://` URL, without a closing slash."""
    text = str(location)
    scheme = re.match(r"([A-Za-z][\w+.-]+)://", text)
    if scheme is None:
        if not text.strip():
            raise NmriError("an empty name is no folder or bucket")
        return str(Path(text).expanduser().absolute())
    if scheme[1] == "file":
        return normalise(unquote(text[scheme.end() :]))
    # The address is stored and logged, so a refusal must not repeat it either.
    if scheme[1] != "s3":
        raise NmriError(f"{scheme[1]}:// is not supported; give a folder or an s3:// URL")
    if not re.fullmatch(r"s3://[\w.-]+(/[^?]*)?", text):
        raise NmriError(
            "an S3 address is s3://bucket/prefix and nothing more; "
            "credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        )
    return text.rstrip("/")


def bucket_filesystem() -> Any:
    """s3fs, set up by the usual AWS variables and files. Other runs write too, so no caching."""
    import fsspec  # commands on local files start sooner without it

    return fsspec.filesystem("s3", use_listings_cache=False)


@contextmanager
def explained(error_type: type[NmriError], doing: str) -> Iterator[None]:
    """Turn a disk's or a bucket's errors into one that says what was being done."""
    try:
        yield
    except Exception as error:
        # botocore's errors are no OSError, and importing it would slow work on folders.
        if isinstance(error, OSError) or "botocore" in type(error).__module__:
            raise error_type(f"cannot {doing}: {error or type(error).__name__}") from error
        raise


def read_local(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(str(path), f"cannot read it: {error.strerror}") from None

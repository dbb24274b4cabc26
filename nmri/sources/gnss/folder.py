"""A folder or bucket of files, searched with its subfolders or along a path template."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from nmri.core.locations import explained, is_bucket, normalise, read_object, source_filesystem
from nmri.core.threads import ahead
from nmri.formats.identify import standard_name
from nmri.sources.errors import SourceError
from nmri.sources.gnss.template import days_in, fields_of, split_template
from nmri.sources.own_sources import BucketAccess

# Whether files are wanted of a station (None for any) from a first to a last day.
Wanted = Callable[[str | None, date, date], bool]


@dataclass(frozen=True)
class SourceFile:
    path: str  # within the source, with forward slashes
    size: int
    stamp: str  # changes when the file does


class Folder:
    """A source of the user's own files, on a disk or in a bucket."""

    def __init__(
        self,
        location: str,
        may_be_template: bool = True,
        buckets: Mapping[str, BucketAccess] | None = None,
    ) -> None:
        """`buckets` has the way into those that are not read as the store is."""
        root, self._template = split_template(location) if may_be_template else (location, [])
        self.url = normalise(root)
        self.name = "/".join([self.url, *self._template])
        self.is_template = bool(self._template)
        self.unreadable: list[str] = []  # what `files` had to pass over, in words
        self._bucket = self.url.split("/")[2] if is_bucket(self.url) else ""
        # The settings' keys have _ where a bucket's name has -.
        accesses = {_plain(name): access for name, access in (buckets or {}).items()}
        access = accesses.get(_plain(self._bucket))
        self._options = access.options() if access else {}

    def files(
        self,
        wanted: Wanted = lambda *_: True,
        on_other_orbits: Callable[[SourceFile], None] = lambda _file: None,
    ) -> Iterator[SourceFile]:
        """Every file that is not hidden, as it is found. Only a template heeds `wanted`.

        `on_other_orbits` hears of the files on a template's way that do not fit it, and whose names
        promise only the orbits of other systems than GPS.
        """
        with self._listing():
            if self._template:
                found = self._along_template(wanted, on_other_orbits)
            else:
                found = self._in_bucket() if is_bucket(self.url) else self._on_disk()
            yield from (file for file in found if "/." not in f"/{file.path}")

    def read(self, path: str, limit: int | None = None) -> bytes:
        """A file's bytes, or the first `limit` of them."""
        with explained(SourceError, f"read {path}"):
            if is_bucket(self.url):
                return read_object(source_filesystem(self._options), f"{self.url}/{path}", limit)[0]
            with Path(self.url, path).open("rb") as file:
                return file.read(limit)

    def count_at_top(self) -> int:
        with self._listing():
            return len(self._children(""))

    def station_of(self, path: str) -> str:
        """The station that the template reads from a path; empty if it names none."""
        return (fields_of(self._template, path) or {}).get("station", "")

    @contextmanager
    def _listing(self) -> Iterator[None]:
        try:
            with explained(SourceError, f"list the source {self.url}"):
                yield
        except SourceError as error:
            if not self._bucket or self._options:
                raise
            raise SourceError(
                f"{str(error).rstrip('.')}. If it is public, or not on the store's server, give "
                f'it a table [download.buckets."{self._bucket}"] in nmri.toml'
            ) from error

    def _along_template(
        self, wanted: Wanted, on_other_orbits: Callable[[SourceFile], None]
    ) -> Iterator[SourceFile]:
        """The files that fit, and the navigation files that lie in the folders on the way."""
        folders = [""]
        for depth in range(len(self._template)):
            listings, folders = ahead(self._children, folders, 8, lead=16), []
            for path, file in (child for children in listings for child in children):
                fields = fields_of(self._template, path)
                fits = fields is not None and wanted(fields.get("station"), *days_in(fields))
                if file is None:
                    folders += [f"{path}/"] * fits
                elif (name := standard_name(path)) and name.holds_orbits:
                    yield from [file] * wanted(None, name.day, name.day)
                elif fits and depth == len(self._template) - 1:
                    yield file
                elif name and name.orbit_systems and wanted(None, name.day, name.day):
                    on_other_orbits(file)

    def _children(self, folder: str) -> list[tuple[str, SourceFile | None]]:
        """A folder's own files, and its subfolders as None."""
        children: list[tuple[str, SourceFile | None]] = []
        if is_bucket(self.url):
            for info in source_filesystem(self._options).ls(f"{self.url}/{folder}", detail=True):
                path = folder + info["name"].rsplit("/", 1)[-1]
                file = SourceFile(path, info["size"], str(info.get("ETag")))
                children.append((path, file if info["type"] == "file" else None))
            return children
        try:
            for entry in os.scandir(Path(self.url, folder)):
                path = folder + entry.name
                if entry.is_dir():
                    children.append((path, None))
                elif entry.is_file():
                    status = entry.stat()
                    children.append(
                        (path, SourceFile(path, status.st_size, str(status.st_mtime_ns)))
                    )
        except OSError as error:
            if not folder:
                raise
            self.unreadable.append(f"{self.url}/{folder}: {error.strerror}")
        return children

    def _in_bucket(self) -> Iterator[SourceFile]:
        """Page by page, where s3fs would gather the whole listing."""
        s3, page = source_filesystem(self._options), dict[str, str]()
        bucket, _, prefix = f"{self.url}/".removeprefix("s3://").partition("/")
        while True:
            reply = s3.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **page)
            for item in reply.get("Contents", ()):
                if not item["Key"].endswith("/"):
                    path = item["Key"].removeprefix(prefix)
                    yield SourceFile(path, item["Size"], str(item.get("ETag")))
            if not reply.get("IsTruncated"):
                return
            page = {"ContinuationToken": reply["NextContinuationToken"]}

    def _on_disk(self) -> Iterator[SourceFile]:
        visited, waiting = set(), [""]
        while waiting:
            within = waiting.pop()
            folder = Path(self.url, within)
            if folder.resolve() in visited:  # links may form a loop
                continue
            visited.add(folder.resolve())
            try:
                entries = os.scandir(folder)
            except OSError as error:
                if not within:
                    raise
                if folder.name != "lost+found":
                    self.unreadable.append(f"{folder}: {error.strerror}")
                continue
            for entry in (entry for entry in entries if not entry.name.startswith(".")):
                if entry.is_symlink() and not Path(entry).exists():
                    self.unreadable.append(f"{entry.path}: a link to nothing")
                elif entry.is_dir():
                    waiting.append(f"{within}{entry.name}/")
                elif entry.is_file():
                    status = entry.stat()
                    yield SourceFile(within + entry.name, status.st_size, str(status.st_mtime_ns))


def _plain(bucket: str) -> str:
    return bucket.lower().replace("-", "_")

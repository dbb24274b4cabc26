"""A folder or bucket of files, searched with its subfolders."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from nmri.errors import NmriError
from nmri.locations import bucket_filesystem, explained, is_bucket, normalise


class SourceError(NmriError):
    """A source that could not be read this time, whatever its files hold."""


@dataclass(frozen=True)
class SourceFile:
    path: str  # within the source, with forward slashes
    size: int
    stamp: str  # changes when the file does


class Folder:
    def __init__(self, location: str) -> None:
        self.url = normalise(location)
        self.unreadable: list[str] = []  # what `files` had to pass over, in words

    def files(self) -> list[SourceFile]:
        """Every file that is not hidden, sorted by path."""
        with explained(SourceError, f"list the source {self.url}"):
            found = self._in_bucket() if is_bucket(self.url) else self._on_disk()
            return sorted((f for f in found if "/." not in f"/{f.path}"), key=lambda f: f.path)

    def read(self, path: str, limit: int | None = None) -> bytes:
        """A file's bytes, or the first `limit` of them."""
        with explained(SourceError, f"read {path}"):
            if is_bucket(self.url):
                span = {} if limit is None else {"start": 0, "end": limit}
                return bytes(bucket_filesystem().cat_file(f"{self.url}/{path}", **span))
            with Path(self.url, path).open("rb") as file:
                return file.read(limit)

    def _in_bucket(self) -> Iterator[SourceFile]:
        prefix = self.url.removeprefix("s3://") + "/"
        for key, info in bucket_filesystem().find(self.url, detail=True).items():
            if key.startswith(prefix) and info["type"] == "file" and not key.endswith("/"):
                yield SourceFile(key.removeprefix(prefix), info["size"], str(info.get("ETag")))

    def _on_disk(self) -> Iterator[SourceFile]:
        visited, waiting = set(), [Path(self.url)]
        while waiting:
            folder = waiting.pop()
            if folder.resolve() in visited:  # links may form a loop
                continue
            visited.add(folder.resolve())
            try:
                entries = [entry for entry in os.scandir(folder) if not entry.name.startswith(".")]
            except OSError as error:
                if folder == Path(self.url):
                    raise
                self.unreadable += [f"{folder}: {error.strerror}"] * (folder.name != "lost+found")
                continue
            for entry in entries:
                if entry.is_symlink() and not Path(entry).exists():
                    self.unreadable.append(f"{entry.path}: a link to nothing")
                elif entry.is_dir():
                    waiting.append(Path(entry))
                elif entry.is_file():
                    path, status = Path(entry).relative_to(self.url).as_posix(), entry.stat()
                    yield SourceFile(path, status.st_size, str(status.st_mtime_ns))

"""What each file of a source is. It is kept in the store, so that a file is surveyed only once.

A source may hold millions of files. During a run they stand in a temporary database, and are
handed out some thousands at a time.
"""

import hashlib
import io
import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self

from isal import igzip

from nmri.core import progress
from nmri.core.geodesy import Box, Position
from nmri.errors import NmriError
from nmri.formats.identify import Kind, standard_name
from nmri.pipeline.measure.survey import Entry
from nmri.pipeline.prepare.dates import Redo
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.sources.gnss.orbit_files import FEW_FILES, is_daily
from nmri.store.files import Files
from nmri.version import __version__

PERIOD_FILES = 20_000
Period = tuple[date, date]  # first and last day
# `path` is JSON, since SQLite refuses names that are not valid Unicode. `year` is the name's, or 0.
_TABLES = """
CREATE TABLE files (
    path TEXT UNIQUE, size INT, stamp TEXT, year INT, wanted INT, entry TEXT, lasting INT, old INT
);
CREATE INDEX files_by_year ON files (year);
CREATE TABLE days (day INT, file INT, PRIMARY KEY (day, file)) WITHOUT ROWID;
CREATE TABLE named_orbits (day INT, file INT, PRIMARY KEY (day, file)) WITHOUT ROWID;
CREATE TABLE orbits (day INT, file INT, PRIMARY KEY (day, file)) WITHOUT ROWID;
CREATE TABLE unlisted_orbits (day INT, path TEXT, size INT, PRIMARY KEY (day, path)) WITHOUT ROWID;
"""


@dataclass(frozen=True)
class FileFilter:
    """The stations and dates asked for; None for whatever the source holds."""

    stations: frozenset[str] | None = None
    start: date | None = None
    end: date | None = None
    box: Box | None = None
    redo: Redo = Redo.NOTHING
    unnamed: str | None = None  # the station of the files that have no standard name

    def wants_place(self, position: Position | None) -> bool:
        return self.box is None or (position is not None and self.box.holds(position))

    def may_want_part(self, code: str | None, first: date, last: date) -> bool:
        """A file of the day before may run on past midnight, and the orbits of both neighbouring
        days fill gaps."""
        in_time = ((self.start or last) - last).days <= 1 and (
            first - (self.end or first)
        ).days <= 1
        return in_time and (code is None or self.may_want_station(code))

    def may_want_station(self, code: str) -> bool:
        """A path's code is not yet a label, so only its four characters count."""
        return self.stations is None or code[:4] in self._short_codes

    @cached_property
    def _short_codes(self) -> frozenset[str]:
        return frozenset(code[:4] for code in self.stations or ())

    def wants_station(self, code: str) -> bool:
        return self.stations is None or code in self.stations

    def wants_day(self, day: date) -> bool:
        return (self.start or day) <= day <= (self.end or day)

    def during(self, first: date, last: date) -> "FileFilter":
        return replace(self, start=first, end=last)

    def may_want_file(self, path: str) -> bool:
        """A standard name settles the station. Only the content settles the date."""
        name = standard_name(path)
        return name is None or not name.holds_multipath or self.may_want_station(name.station)


class Inventory:
    """A cache: if it is lost, damaged or overwritten, files are surveyed again."""

    def __init__(self, store: Files, folder: Folder, wanted: FileFilter) -> None:
        self._store, self._folder, self._filter = store, folder, wanted
        self._changed_years: set[int] = set()
        self._database = sqlite3.connect("")  # on disk once it grows, and gone when closed
        self._database.executescript(_TABLES)
        self._undated: list[tuple[Entry, bool]] = []
        self.known = 0  # files with an entry

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            doing = f"keep the list of {self._folder.name} in the temporary folder (TMPDIR)"
            raise NmriError(f"cannot {doing}: {error}") from error

    def list_files(self) -> None:
        """List the source and recall what is known of its files."""
        progress.report("Listing files")
        files = self._folder.files(self._filter.may_want_part, self._note_other_orbits)
        for count, file in enumerate(files, 1):
            name, wanted = standard_name(file.path), self._filter.may_want_file(file.path)
            inserted = self._database.execute(
                "INSERT OR IGNORE INTO files (path, size, stamp, year, wanted) VALUES (?,?,?,?,?)",
                (
                    json.dumps(file.path),
                    file.size,
                    file.stamp,
                    name.day.year if name else 0,
                    wanted,
                ),
            )
            if name and inserted.rowcount and is_daily(file.path):
                place = name.day.toordinal(), inserted.lastrowid
                self._database.execute("INSERT INTO named_orbits VALUES (?, ?)", place)
            if count % 1000 == 0:
                progress.report("Listing files", count)
        for (year,) in self._database.execute("SELECT DISTINCT year FROM files").fetchall():
            lines = self._stored_lines(year)
            version = next(lines, "")
            for line in lines if version in (__version__, "0.1.0") else ():
                if version == __version__:
                    self._recall(line, year)
                else:
                    self._doubt_name(line)
            progress.repeat()
        self._enter_spare_orbits()

    def _note_other_orbits(self, file: SourceFile) -> None:
        """Such a file is taken at its name's word, and read only if its system is asked for."""
        if name := standard_name(file.path):
            row = name.day.toordinal(), json.dumps(file.path), file.size
            self._database.execute("INSERT OR IGNORE INTO unlisted_orbits VALUES (?, ?, ?)", row)

    def _enter_spare_orbits(self) -> None:
        """Take the names at their word where a day has many navigation files, as few will be read.

        A template's neighbouring days are listed too, so there even two files count as many.
        """
        query = (
            "SELECT files.rowid, day, path, size, stamp FROM named_orbits "
            "JOIN files ON files.rowid = file WHERE entry IS NULL AND files.rowid > ? AND day IN "
            "(SELECT day FROM named_orbits GROUP BY day HAVING count(*) > ?) "
            "ORDER BY files.rowid LIMIT ?"
        )
        last, few = 0, 1 if self._folder.is_template else FEW_FILES
        while rows := self._database.execute(query, (last, few, PERIOD_FILES)).fetchall():
            for row, day, path, size, stamp in rows:
                file, days = SourceFile(json.loads(path), size, stamp), (date.fromordinal(day),)
                entry = Entry(file, Kind.NAVIGATION, days=days, lasting=False)
                self._enter(row, entry, _dump(entry), is_old=False)
            last = rows[-1][0]
            progress.repeat()

    def count_new(self) -> int:
        query = "SELECT count(*) FROM files WHERE entry IS NULL AND wanted"
        return int(self._database.execute(query).fetchone()[0])

    def new_files(self) -> Iterator[list[SourceFile]]:
        """The files that are still to be surveyed, in parts."""
        last = 0
        while rows := self._database.execute(
            "SELECT rowid, path, size, stamp FROM files "
            "WHERE rowid > ? AND entry IS NULL AND wanted ORDER BY rowid LIMIT ?",
            (last, PERIOD_FILES),
        ).fetchall():
            last = rows[-1][0]
            yield [SourceFile(json.loads(path), size, stamp) for _, path, size, stamp in rows]

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            row, year = self._database.execute(
                "SELECT rowid, year FROM files WHERE path = ?", (json.dumps(entry.file.path),)
            ).fetchone()
            self._enter(row, entry, _dump(entry), is_old=False)
            self._changed_years.add(year)

    def correct(self, entries: Iterable[Entry]) -> None:
        """Replace the entries of files that hold more days than their beginning showed."""
        for entry in entries:
            self.add([entry])
            self.known -= 1

    def save(self) -> None:
        for year in sorted(self._changed_years):
            packed = io.BytesIO()
            with igzip.open(packed, "wt") as text:
                query = "SELECT entry FROM files WHERE year = ? AND lasting"
                text.write(f"{__version__}\n")
                text.writelines(f"{line}\n" for (line,) in self._database.execute(query, (year,)))
            self._store.write(self._key(year), packed.getvalue())
        self._changed_years.clear()

    def troubles(self) -> list[tuple[Entry, bool]]:
        """The unreadable files that belong to no day, and whether each was known before."""
        return sorted(self._undated, key=lambda item: item[0].file.path)

    def periods(self) -> list[Period]:
        """The days with files, in order, in parts of some thousand files."""
        periods: list[Period] = []
        held = 0
        query = "SELECT day, count(*) FROM days GROUP BY day ORDER BY day"
        for ordinal, count in self._database.execute(query):
            if not self._filter.wants_day(day := date.fromordinal(ordinal)):
                continue
            if periods and held + count <= PERIOD_FILES:
                periods[-1], held = (periods[-1][0], day), held + count
            else:
                periods.append((day, day))
                held = count
        return periods

    def entries(self, period: Period) -> tuple[list[Entry], set[SourceFile]]:
        """The entries by path, and the files among them that an earlier run has looked at."""
        rows = self._database.execute(
            "SELECT entry, old FROM files "
            "WHERE rowid IN (SELECT file FROM days WHERE day BETWEEN ? AND ?) ORDER BY path",
            [day.toordinal() for day in period],
        )
        found = [(_parse(line), is_old) for line, is_old in rows]
        parts = [part for entry, _ in found for part in entry.parts()]
        return parts, {entry.file for entry, is_old in found if is_old}

    def orbit_files(self, day: date) -> list[Entry]:
        """The files with GPS's orbits of a day, whether that day is wanted or not."""
        return [p for p in self._orbit_parts(day) if p.kind is Kind.NAVIGATION and day in p.days]

    def other_orbit_files(self, day: date) -> list[Entry]:
        """The files that may have other systems' orbits of a day."""
        query = "SELECT path, size FROM unlisted_orbits WHERE day = ?"
        unlisted = [
            Entry(SourceFile(json.loads(path), size, ""), Kind.OTHER)
            for path, size in self._database.execute(query, [day.toordinal()])
        ]
        own = [part for part in self._orbit_parts(day) if day in part.other_days]
        return self.orbit_files(day) + own + unlisted

    def _orbit_parts(self, day: date) -> list[Entry]:
        rows = self._database.execute(
            "SELECT entry FROM files WHERE rowid IN (SELECT file FROM orbits WHERE day = ?) "
            "ORDER BY path",
            [day.toordinal()],
        )
        return [part for (line,) in rows for part in _parse(line).parts()]

    def _key(self, year: int) -> str:
        digest = hashlib.sha256(self._folder.name.encode(errors="replace")).hexdigest()[:16]
        return f"cache/inventory-{digest}/{year}.jsonl.gz"

    def _stored_lines(self, year: int) -> Iterator[str]:
        """The first is the version that wrote them."""
        stored = self._store.read(self._key(year))
        try:
            with igzip.open(io.BytesIO(stored or b""), "rt") as text:
                yield from map(str.rstrip, text)
        except (OSError, EOFError, ValueError, zlib.error, igzip.isal_zlib.error):
            return

    def _recall(self, line: str, year: int) -> None:
        try:
            entry = _parse(line)
        except (ValueError, TypeError, OverflowError):
            return
        path = json.dumps(entry.file.path)
        listed = self._database.execute(
            "SELECT rowid, size, stamp FROM files WHERE path = ?", (path,)
        ).fetchone()
        if any(part.problem for part in entry.parts()) and self._filter.redo is not Redo.NOTHING:
            return
        if listed and listed[1:] == (entry.file.size, entry.file.stamp):
            self._enter(listed[0], entry, line, is_old=True)
        elif not listed and self._folder.is_template:
            # A template lists only the dates and stations asked for; the others are still there.
            self._database.execute(
                "INSERT INTO files (path, year, entry, lasting) VALUES (?, ?, ?, 1)",
                (path, year, line),
            )

    def _doubt_name(self, line: str) -> None:
        """Have a navigation file read if version 0.1 found it to be other than its name says.

        That version's digests count each day's usable files, and its results are to hold.
        """
        with suppress(ValueError, TypeError):
            (path, _, _), _, _, days, _, _ = json.loads(line)
            if is_daily(path) and (name := standard_name(path)) and days != [name.day.toordinal()]:
                self._database.execute(
                    "DELETE FROM named_orbits "
                    "WHERE day = ? AND file = (SELECT rowid FROM files WHERE path = ?)",
                    (name.day.toordinal(), json.dumps(path)),
                )

    def _enter(self, row: int, entry: Entry, line: str, is_old: bool) -> None:
        self._database.execute(
            "UPDATE files SET entry = ?, lasting = ?, old = ? WHERE rowid = ?",
            (line, entry.lasting, is_old, row),
        )
        # With the day before the start, whose files may run on into it.
        wanted = self._filter.wants_day
        days = [day for day in entry.days if wanted(day) or wanted(day + timedelta(days=1))]
        self._database.executemany(
            "INSERT OR IGNORE INTO days VALUES (?, ?)", [(day.toordinal(), row) for day in days]
        )
        self.known += 1
        for part in entry.parts():
            if part.kind is Kind.NAVIGATION or part.other_days:
                self._database.executemany(
                    "INSERT OR IGNORE INTO orbits VALUES (?, ?)",
                    [(day.toordinal(), row) for day in part.days or part.other_days],
                )
            if part.problem and not part.days:
                self._undated.append((part, is_old))


def _dump(entry: Entry) -> str:
    return json.dumps([astuple(entry.file), *map(_fields, (entry, *entry.members))])


def _fields(entry: Entry) -> list[object]:
    days = [day.toordinal() for day in entry.days]
    site = entry.position, entry.marker, entry.is_by_marker
    orbits = entry.is_precise, entry.other_systems, [day.toordinal() for day in entry.other_days]
    return [entry.kind, entry.station, days, entry.problem, *site, *orbits, entry.member]


def _parse(line: str) -> Entry:
    file, *parts = json.loads(line)
    entry, *members = (_from_fields(SourceFile(*file), fields) for fields in parts)
    return replace(entry, members=tuple(members))


def _from_fields(file: SourceFile, fields: list[Any]) -> Entry:
    kind, code, days, problem, place, marker, is_by_marker, *orbits, member = fields
    is_precise, other_systems, other_days = orbits
    dates, position = tuple(map(date.fromordinal, days)), place and Position(*place)
    return Entry(
        file,
        Kind(kind),
        code,
        dates,
        problem,
        position=position,
        marker=marker,
        is_by_marker=is_by_marker,
        is_precise=is_precise,
        other_systems=other_systems,
        other_days=tuple(map(date.fromordinal, other_days)),
        member=member,
    )

"""What the commands that read GNSS files without a store have in common."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nmri.cli.console import EXIT_FAILURE, say, warn
from nmri.core.geodesy import Position, signed_longitude
from nmri.errors import InputError, NmriError

if TYPE_CHECKING:
    from nmri.standalone.given_files import Hints

Nav = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="A navigation or SP3 file, or a folder of them. Repeatable."),
]
StationList = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="A list or site log, for files whose position is missing or wrong."
    ),
]
Place = Annotated[
    str | None,
    typer.Option(metavar="LAT,LON[,HEIGHT]", help="The position [°, m], in place of the files'."),
]


def hints(
    nav: list[Path] | None, station: str | None, stations: str | None, position: str | None
) -> "Hints":
    """The flags, checked."""
    from nmri.core.records import is_station_code
    from nmri.standalone.given_files import Hints

    if station is not None and not is_station_code(station):
        raise NmriError(f"--station: {station!r} is no four-character station code")
    place = None if position is None else _position(position)
    return Hints(nav or (), station and station.upper(), stations, place)


def _position(text: str) -> Position:
    try:
        latitude, longitude, *height = map(float, text.replace(",", " ").split())
        is_place = abs(latitude) <= 90 and -180 <= longitude <= 360
        if is_place and len(height) <= 1 and all(abs(metres) < 10_000 for metres in height):
            return Position(latitude, signed_longitude(longitude), *(height or [math.nan]))
    except ValueError:
        pass
    raise NmriError(
        f"--position {text}: give latitude and longitude in degrees, and the height in metres "
        "if you know it, as in 39.9495,-105.1943,1729"
    )


class Telling:
    """Shows warnings and errors as they come, each once, and remembers that there were errors."""

    def __init__(self) -> None:
        from nmri.standalone.given_files import Notes

        self.notes: Notes = Notes()
        self._told: set[str] = set()
        self._has_failed = False

    def tell(self, *warnings: str) -> None:
        self.notes.warnings += warnings
        self._has_failed |= bool(self.notes.errors)
        for label, notes in (("warning", self.notes.warnings), ("error", self.notes.errors)):
            for text in map(str, notes):
                if text not in self._told:
                    warn(text, label)
                    self._told.add(text)
            notes.clear()

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """A file that cannot be used is reported, and the others go on."""
        try:
            yield
        except InputError as error:
            self.notes.errors.append(error)
        self.tell()

    def end(self) -> None:
        self.tell()
        if self._has_failed:
            raise typer.Exit(EXIT_FAILURE)


class InGivenOrder:
    """Lines of output in the order of the files on the command line.

    Days are worked through by date, and a program may match the lines to its arguments.
    """

    def __init__(self, files: list[str]) -> None:
        self._places = {file: place for place, file in reversed(list(enumerate(files)))}
        self._lines: list[tuple[int, str]] = []

    def add(self, files: str, *lines: str) -> None:
        """`files` names a day's file or files, which may lie within a given folder or archive."""
        place = self._places.get(files)
        if place is None:
            place = min((n for f, n in self._places.items() if files.startswith(f)), default=0)
        self._lines += [(place, line) for line in lines]

    def say(self) -> None:
        for _, line in sorted(self._lines, key=lambda item: item[0]):
            say(line)

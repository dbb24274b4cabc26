"""The client of any archive that a `Layout` describes, over HTTPS, HTTP or FTP."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import partial
from urllib.parse import quote, unquote

import numpy as np

from nmri.core.arrays import Array
from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord, read_site_log
from nmri.formats.identify import standard_name
from nmri.sources.declarations import DataCenter
from nmri.sources.errors import NoListingError, NotThereError, RequestError, SourceError
from nmri.sources.gnss import file_names, orbit_files
from nmri.sources.gnss.daily_files import DailyFiles, Product, short_name
from nmri.sources.gnss.other_orbit_files import OrbitFile, daily_files_of
from nmri.sources.gnss.template import (
    days_in,
    fields_of,
    filled,
    names_day,
    names_station,
    pattern_of,
)
from nmri.sources.net.http import Http, Request
from nmri.sources.net.listings import Lister, bucket_request, page_request

_CHECKED_FOLDERS = 12


class OpenArchive(DailyFiles):
    """Finds files along path templates. It lists a folder only where a name is left open."""

    def __init__(self, http: Http, center: DataCenter, logs: "OpenArchive | None" = None) -> None:
        """`logs` is the client at the layout's `log_service`, if it has one."""
        super().__init__(http)
        assert center.layout is not None
        self._layout, self._logs = center.layout, logs or self
        is_own = http.service.name == center.name
        is_bucket = self._layout.is_bucket if is_own else False
        self._lister = Lister(http, is_bucket)
        self._guessed: set[str] = set()
        if not is_own:
            http.probe = page_request(self._layout.site_logs.rpartition("/")[0] + "/")
        elif sample := self._layout.sample:
            http.probe = bucket_request(sample) if is_bucket else page_request(sample)
        else:  # any answer to it shows that the server is up, even a refusal. Its header keeps a
            # listing of the same folder from being taken for it.
            http.probe = Request(
                quote(_top(self._layout.observations[0])), {"Accept": "*/*"}, may_be_page=True
            )

    def check(self) -> str:
        if sample := self._layout.sample:
            names = filter(None, map(standard_name, self._lister.names(sample)))
            if not (stations := {name.station for name in names if name.holds_multipath}):
                raise NotThereError(f"{self.http.url(sample)} lists no observations")
            return f"a day's files of {len(stations):,} station{'s' * (len(stations) > 1)}"
        try:
            return f"it has {self._any_file()}"
        except NoListingError:
            if any("*" in template for template in self._layout.observations):
                raise
            return "it answers but lists no folders, so only a run can show that the template fits"

    def is_sound(self, known: tuple[Product, str, date] | None) -> bool:
        if self._layout.sample:
            return super().is_sound(known)
        with suppress(SourceError):
            if known and self.fetch(*known, lambda body, _address: bool(body)):
                return True
            return bool(self._any_file())
        return False

    def orbits(self, day: date) -> Array | None:
        for template in self._layout.orbits:
            try:
                paths, read = self._fitting(template, "", day), self._ephemerides
            except NoListingError:
                if (folder := filled(template.rpartition("/")[0] + "/", "", day)) is None:
                    raise
                paths, read = _usual_orbit_files(folder.lstrip("/"), day), self._guessed_ephemerides
            if "*" in template:
                paths = [path for path in paths if _has_orbits_of(path, day)]
            files = [(path, quote(path)) for path in sorted(paths, key=orbit_files.best_first)]
            parts, errors = orbit_files.read_enough(files, partial(read, day=day))
            if errors:  # a value from the poorer orbits would be kept for good
                raise errors[0]
            if parts:
                return np.concatenate(parts)
        return None

    def _other_orbit_files(self, day: date) -> Iterator[list[OrbitFile]]:
        for template in self._layout.other_orbits or self._layout.orbits:
            try:
                paths = self._fitting(template, "", day)
            except NoListingError:
                if (folder := filled(template.rpartition("/")[0] + "/", "", day)) is None:
                    raise
                paths = _usual_other_files(folder.lstrip("/"), day)
                self._guessed.update(paths)
            yield daily_files_of(paths, day) if "*" in template else list(map(OrbitFile, paths))

    def _other_records(self, path: str, systems: str) -> Array | None:
        try:
            return self._records(quote(path), systems)
        except RequestError:  # a bucket that lists nothing forbids what it does not have
            if path not in self._guessed:
                raise
            return None

    def site_log(self, code: str) -> EquipmentRecord | None:
        if not (template := self._layout.site_logs):
            return None
        paths = self._logs._fitting(template, code, date.min)
        is_open = "*" in template or len(paths) > 1
        for path in file_names.site_logs(paths, code) if is_open else paths:
            address = self._logs.http.url(path)
            return self._logs.http.find(Request(quote(path)), partial(read_site_log, file=address))
        return None

    def stations(self) -> list[Station]:
        return []  # if it has a list, that is its `site_list`

    def logged_stations(self) -> list[str]:
        """Return the stations that have a site log."""
        paths = self._logs._fitting(self._layout.site_logs, "", date.min)
        return file_names.logged_stations(path.rpartition("/")[2] for path in paths)

    def _paths(self, product: Product, code: str, day: date, among_many: bool) -> Iterator[str]:
        for template in self._layout.observations:
            try:
                paths = self._fitting(template, code, day)
            except NoListingError as error:
                raise NoListingError(
                    f"{error}, so the template can have no *, and {{STATION9}} needs the "
                    "stations' nine-character names"
                ) from None
            if not names_station(template):  # spares taking apart every other station's name
                paths = [p for p in paths if p.rpartition("/")[2][:4].upper() == code[:4]]
            is_exact = names_station(template) and names_day(template)
            yield from map(quote, file_names.daily_files(paths, product, code, day, is_exact))

    def _list(self, folder: str) -> list[str]:
        try:
            return self._lister.names(folder)
        except NotThereError as error:
            # One wrong answer would settle the day for every station, so it takes a second.
            parent, name = _split(folder.rstrip("/"))
            if name and {name, f"{name}/"} & {*(self._listing(parent, is_needed=False) or ())}:
                raise SourceError(f"{error} (but the folder above lists it)") from None
            raise

    def _is_listed(self, path: str) -> bool:
        folder, name = _split(unquote(path))
        return name in (self._listings.get(folder) or ())

    def _fitting(self, template: str, code: str, day: date) -> list[str]:
        """The paths that a template gives. Only those from a listing are sure to exist."""
        paths, parts = [""], template.split("/")
        for number, part in enumerate(parts, 1):
            end = "/" if number < len(parts) else ""
            if (name := filled(part, code, day)) is not None:
                paths = [path + name + end for path in paths]
                continue
            pattern = pattern_of(part, code, day)
            paths = [
                path + name.rstrip("/") + end
                for path in paths
                for name in self._listing(path) or ()
                if pattern.fullmatch(name.rstrip("/") if end else name)
            ]
        return paths

    def _guessed_ephemerides(self, path: str, day: date) -> Array | None:
        try:
            return self._ephemerides(path, day)
        except RequestError:  # a bucket that lists nothing forbids what it does not have
            return None

    def _any_file(self) -> str:
        templates = self._layout.observations
        if path := next(filter(None, map(self._file_along, templates)), None):
            return path
        raise NotThereError(f"found no file like {' or '.join(map(self.http.url, templates))}")

    def _file_along(self, template: str) -> str | None:
        """Follow the template into the last folders that the server lists, as far as a file."""
        top = _top(template)
        parts, waiting = template.removeprefix(top).split("/"), [""]
        is_exact, today = names_station(template) and names_day(template), datetime.now(UTC).date()
        for _ in range(_CHECKED_FOLDERS):
            if not waiting:
                break
            folder = waiting.pop()
            try:
                names = self._lister.names(top + folder)
            except NotThereError:
                continue
            paths = [folder + name.rstrip("/") for name in sorted(names)]
            fields = {path: fields_of(parts, path) for path in paths}
            # Some archives make the folders of a whole year in advance.
            paths = [p for p, own in fields.items() if own is not None and days_in(own)[0] <= today]
            if folder.count("/") < len(parts) - 1:
                waiting += [f"{path}/" for path in paths]
            elif files := [path for path in paths if _may_be_taken(path, is_exact)]:
                return top + files[0]
        return None


def _top(template: str) -> str:
    """The folder up to which a template has neither a field nor a `*`."""
    fixed = template.replace("*", "{").partition("{")[0]
    return fixed[: fixed.rfind("/") + 1]


def _split(path: str) -> tuple[str, str]:
    """The folder, with its last slash, and the name."""
    folder, slash, name = path.rpartition("/")
    return folder + slash, name


def _may_be_taken(path: str, is_exact: bool) -> bool:
    """Whether a run would take this file for some station and day."""
    name = standard_name(path)
    return name.holds_multipath if name else is_exact


def _has_orbits_of(path: str, day: date) -> bool:
    name = standard_name(path)
    return bool(name and name.day == day and orbit_files.is_daily(path))


def _usual_orbit_files(folder: str, day: date) -> list[str]:
    short, long = f"{short_name('brdc', day)}n", f"BRDC00IGS_R_{day:%Y%j}0000_01D_MN.rnx"
    return [folder + name for name in (f"{short}.gz", f"{short}.Z", f"{long}.gz")]


def _usual_other_files(folder: str, day: date) -> list[str]:
    short, long = f"{short_name('brdc', day)}g", f"BRDC00IGS_R_{day:%Y%j}0000_01D_MN.rnx"
    return [folder + name for name in (f"{long}.gz", f"{short}.gz", f"{short}.Z")]

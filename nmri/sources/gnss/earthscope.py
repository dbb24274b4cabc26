"""EarthScope's data center: teqc reports, RINEX files, orbits and site logs."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import islice

import numpy as np

from nmri.core.arrays import Array
from nmri.core.geodesy import Position, signed_longitude
from nmri.core.labels import ambiguity
from nmri.core.records import Station, is_station_code, long_codes_differ
from nmri.formats.compression import expand
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.identify import standard_name
from nmri.formats.rinex_header import read_header
from nmri.sources.errors import AmbiguousError, NotThereError, RequestError, UnreadableError
from nmri.sources.gnss.daily_files import DailyFiles, Product, short_name
from nmri.sources.gnss.other_orbit_files import OrbitFile, daily_files_of
from nmri.sources.net.http import Http, Request

_FOLDERS = {
    Product.REPORT: "rinex/qc",
    Product.RINEX_2: "rinex/obs",
    Product.RINEX_3: "rinex3/obs",
    Product.WEATHER: "rinex/met",
}
_ENDINGS = {Product.REPORT: ("S",), Product.RINEX_2: ("d.Z", "o.Z"), Product.WEATHER: ("m.Z",)}
_PACKED = r"(\.Z|\.gz|\.bz2)?"
_PATTERNS = {
    Product.REPORT: r"\w{4}\d{3}0\.\d\dS" + _PACKED,
    Product.RINEX_2: r"\w{4}\d{3}0\.\d\d[do]" + _PACKED,
    Product.RINEX_3: r"\w{9}_[RSU]_\d{7}0000_01D_\d\dS_[MG]O\.(crx|rnx)" + _PACKED,
    Product.WEATHER: r"\w{4}\d{3}0\.\d\dm" + _PACKED,
}
# Navigation files are single stations' own. Each sees every satellite in a day, but may have gaps.
_ORBIT_FILES, _ORBIT_TRIES = 3, 8
_USUAL_ORBIT_STATIONS = ("ab11", "ab14", "p041")
# The first is the example in the manual of EarthScope's SDK. The second serves if that one is gone.
_SAMPLES = "rinex/obs/2022/298/ar272980.22d.Z", "rinex/obs/2018/001/p0410010.18d.Z"
_NO_FILE = "rinex/obs/2022/298/ar270010.22d.Z"  # another day's name, in the sample's folder


class EarthScope(DailyFiles):
    """The client of EarthScope's files. Every request needs an account's token."""

    def __init__(self, http: Http) -> None:
        super().__init__(http)
        self._probe = http.probe = Request(_SAMPLES[0])
        http.is_missing = self._is_missing
        self._hides_missing: bool | None = None  # whether it answers 403 for what it lacks
        self._closed: set[str] = set()  # the folders that it will not list

    def check(self) -> str:
        def read(body: bytes) -> str:
            header = read_header(expand(body, "").data, "")[0]
            return f"a RINEX file of {header.marker}"

        try:
            return self.http.fetch(self._probe, read)
        except NotThereError:
            first, second = map(Request, _SAMPLES)
            self._probe = self.http.probe = second if self._probe == first else first
            return self.http.fetch(self._probe, read)

    def _is_missing(self, request: Request) -> bool:
        """Whether a 403 says that there is no such file, and not that it is closed.

        That is so only if the sample is served, a file that cannot exist gets 403 as well, and the
        folder's listing does not have the file.
        """
        if self._hides_missing is None:
            self.check()  # which ends the service's use if it forbids everything
            no_file = Request(_NO_FILE)
            self._hides_missing = self._is_forbidden(no_file) and self._stays_forbidden(no_file)
        if not self._hides_missing:
            return False
        folder, _, name = request.path.rpartition("/")
        if name.startswith("?"):
            # Listings may be closed altogether, which says nothing of this folder.
            sample = self._listing_request(self._probe.path.rpartition("/")[0] + "/")
            return not self._is_forbidden(sample) and self._is_forbidden(request)
        # A listing that fails might have had the file, so its error is the file's too.
        try:
            if folder not in self._closed and (names := self._listing(f"{folder}/")) is not None:
                return name not in names
        except (RequestError, UnreadableError):
            self._closed.add(folder)
        return self._stays_forbidden(request)

    def _stays_forbidden(self, request: Request) -> bool:
        """A firewall's 403 passes, so a file has to get it again just after the sample did not."""
        if self._is_forbidden(Request(self._probe.path, headers={"Range": "bytes=0-99"})):
            self.check()
            return False
        return self._is_forbidden(request)

    def _is_forbidden(self, request: Request) -> bool:
        try:
            self.http.attempt(request, bytes, self.http.settings.attempts)
        except RequestError as error:
            return error.status == 403
        except NotThereError:
            pass
        return False

    def _paths(self, product: Product, code: str, day: date, among_many: bool) -> Iterator[str]:
        folder = f"{_FOLDERS[product]}/{day:%Y/%j}/"
        is_long = product is Product.RINEX_3
        if is_long:
            usual = [
                f"{code if len(code) > 4 else code + '00USA'}_R_{day:%Y%j}0000_01D_15S_MO.crx.gz"
            ]
        else:
            usual = [short_name(code[:4], day) + ending for ending in _ENDINGS[product]]
        names = self._listing(folder, is_needed=is_long) if among_many else None
        if not names:
            yield from (folder + name for name in usual)
            # Only long names vary, by country and interval.
            names = self._listing(folder) if is_long else None
            names = [name for name in names or () if name not in usual]
        start, pattern = (
            code if is_long else code[:4],
            re.compile(_PATTERNS[product], re.IGNORECASE),
        )
        own = [name for name in names if name.upper().startswith(start) and pattern.fullmatch(name)]
        if is_long and len(sites := sorted({name[:9].upper() for name in own})) > 1:
            raise AmbiguousError(ambiguity(code, map(Station, sites)), are_sites=True)
        for name in sorted(own, key=lambda name: (name not in usual, "_15S_" not in name, name)):
            yield folder + name

    def _list(self, folder: str) -> list[str]:
        """Lines of addresses, by all reports; names in a page or in JSON do as well."""

        def read(body: bytes) -> list[str]:
            text = body.decode(errors="replace")
            names = re.findall(r"""(?:^|[/"'>\s])([\w-]+(?:\.\w+)+)(?=$|["'<\s])""", text)
            names = [
                n for n in names if standard_name(n) or n.lower().endswith((".log", "log.txt"))
            ]
            if not names and text.strip() not in ("", "[]"):
                raise ValueError("it is no listing of GNSS files")
            # No mark ends a listing, but a line ends in a whole name.
            if names and not text.endswith(("\n", "]", "}", ">", names[-1])):
                raise ValueError("the listing is cut off")
            return sorted(set(names))

        return self.http.fetch(self._listing_request(folder), read)

    def _listing_request(self, folder: str) -> Request:
        return Request(f"{folder}?list&uris=1", may_be_page=True)

    def _listing_if_open(self, folder: str) -> list[str] | None:
        try:
            return self._listing(folder)
        except RequestError:
            return None

    def orbits(self, day: date) -> Array | None:
        folder = f"rinex/nav/{day:%Y/%j}/"
        names = self._listing_if_open(folder) or [
            short_name(c, day) + "n.Z" for c in _USUAL_ORBIT_STATIONS
        ]
        names = [name for name in names if (known := standard_name(name)) and known.holds_orbits]
        merged = [name for name in names if name.lower().startswith(("brdc", "auto"))]
        found = []
        for name in islice(merged + [name for name in names if name not in merged], _ORBIT_TRIES):
            if (ephemerides := self._ephemerides(folder + name, day)) is not None:
                found.append(ephemerides)
            if len(found) == _ORBIT_FILES or (found and name in merged):
                break
        return np.concatenate(found) if found else None

    def _other_orbit_files(self, day: date) -> Iterator[list[OrbitFile]]:
        """The folder of RINEX 2 has the earlier years, in a file for each station and system."""
        for folder in (f"rinex3/nav/{day:%Y/%j}/", f"rinex/nav/{day:%Y/%j}/"):
            yield daily_files_of((folder + n for n in self._listing_if_open(folder) or ()), day)

    def site_log(self, code: str) -> EquipmentRecord | None:
        usual = self._site_log(f"logs/{code[:4].lower()}log.txt")
        if usual and not long_codes_differ(usual.long_code, Station(code).long_code):
            return usual
        site = rf"{code[:4]}({code[4:]})?" if len(code) > 4 else rf"{code}(\w*?)"
        # IGS names end in the log's date: p041_20190101.log, p04100usa_20240101.log.
        dated = [
            (found[2], name)
            for name in self._listing_if_open("logs/") or ()
            if (found := re.fullmatch(rf"{site}_?(\d{{8}})?_?\.?log(\.txt)?", name, re.I))
        ]
        latest = max(dated, key=lambda item: item[0] or "", default=None)
        return self._site_log(f"logs/{latest[1]}") if latest else usual

    def stations(self) -> list[Station]:
        """The active stations, with their surveyed positions."""
        return self.http.fetch(Request("products/position/gage_gps.igs14.txt"), read_coordinates)


def read_coordinates(body: bytes) -> list[Station]:
    stations = []
    for line in body.decode(errors="replace").splitlines():
        if line.strip() and not line.startswith("#"):
            code, *name, latitude, longitude, height, _, _, _, epoch = line.split(",")
            if len(epoch.strip()) < 8 or abs(float(latitude)) > 90:
                raise ValueError(f"the line of {code[:9]!r} is malformed")
            place = Position(float(latitude), signed_longitude(float(longitude)), float(height))
            stations.append(Station(code.strip().upper(), ",".join(name).strip(), place))
    if not stations:
        raise ValueError("it lists no station")
    return [station for station in stations if is_station_code(station.code)]

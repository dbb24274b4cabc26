"""EarthScope's data center: teqc reports, RINEX files, orbits and site logs."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import islice

import numpy as np

from nmri.core.arrays import Array
from nmri.core.geodesy import Position, signed_longitude
from nmri.core.records import Station, is_station_code
from nmri.formats.compression import expand
from nmri.formats.equipment import EquipmentRecord
from nmri.formats.identify import standard_name
from nmri.formats.teqc import read_report
from nmri.sources.errors import RequestError
from nmri.sources.gnss.daily_files import DailyFiles, Product, short_name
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


class EarthScope(DailyFiles):
    """The client of EarthScope's files. Every request needs an account's token."""

    def __init__(self, http: Http) -> None:
        super().__init__(http)
        self._probe = http.probe = Request("rinex/qc/2012/180/p0411800.12S")

    def check(self) -> str:
        report = self.http.fetch(self._probe, lambda b: read_report(expand(b, "").data, ""))
        return f"a teqc report of {report.marker}, with MP1rms {report.mp1rms:.3f} m"

    def _paths(self, product: Product, code: str, day: date, among_many: bool) -> Iterator[str]:
        folder = f"{_FOLDERS[product]}/{day:%Y/%j}/"
        is_long = product is Product.RINEX_3
        if is_long:
            usual = [f"{code}00USA_R_{day:%Y%j}0000_01D_15S_MO.crx.gz"]
        else:
            usual = [short_name(code, day) + ending for ending in _ENDINGS[product]]
        names = self._listing(folder, is_needed=is_long) if among_many else None
        if not names:
            yield from (folder + name for name in usual)
            # Only long names vary, by country and interval.
            names = self._listing(folder) if is_long else None
            names = [name for name in names or () if name not in usual]
        own = (name for name in names if name[:4].upper() == code)
        for name in sorted(own, key=lambda name: (name not in usual, "_15S_" not in name, name)):
            if re.fullmatch(_PATTERNS[product], name, re.IGNORECASE):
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

        return self.http.fetch(Request(f"{folder}?list&uris=1", may_be_page=True), read)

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

    def site_log(self, code: str) -> EquipmentRecord | None:
        if log := self._site_log(f"logs/{code.lower()}log.txt"):
            return log
        # IGS names end in the log's date: p041_20190101.log, p04100usa_20240101.log.
        dated = [
            (found[1], name)
            for name in self._listing_if_open("logs/") or ()
            if (found := re.fullmatch(rf"{code}\w*?_?(\d{{8}})?_?\.?log(\.txt)?", name, re.I))
        ]
        latest = max(dated, key=lambda item: item[0] or "", default=None)
        return self._site_log(f"logs/{latest[1]}") if latest else None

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

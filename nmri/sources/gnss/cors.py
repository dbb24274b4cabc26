"""NOAA's data center for its CORS network, a public S3 bucket that is read over plain HTTPS."""

import re
from collections.abc import Iterator
from datetime import date

from nmri.core.arrays import Array
from nmri.core.geodesy import Position, signed_longitude
from nmri.core.records import Station
from nmri.formats.equipment import EquipmentRecord
from nmri.sources.errors import NotThereError
from nmri.sources.gnss.daily_files import DailyFiles, Product, short_name
from nmri.sources.gnss.other_orbit_files import OrbitFile
from nmri.sources.net.http import Http, Request
from nmri.sources.net.listings import names_in_bucket

# NOAA's README of 2015 has .Z where the bucket has .gz.
_ENDINGS = {
    Product.RINEX_2: ("d.gz", "o.gz", "d.Z"),
    Product.WEATHER: ("m.gz", "m.Z"),
    Product.REPORT: ("S", "s"),  # copies of its reports are known under both
}
_ANGLE = r" +(\d+) +(\d+) +([\d.]+) +"
_COORDINATES = re.compile(rf"^ *(\w{{4}}) +[\d.]+{_ANGLE}([NS]){_ANGLE}([EW]) +(-?[\d.]+) ", re.M)


class Cors(DailyFiles):
    """The client of NOAA's bucket, which has a folder for each day and station."""

    def __init__(self, http: Http) -> None:
        super().__init__(http)
        self._probe = http.probe = Request("rinex/2016/076/brdc0760.16n.gz")

    def check(self) -> str:
        orbits = self._ephemerides(self._probe.path, date(2016, 3, 16))
        if orbits is None:
            raise NotThereError(f"{self.http.url(self._probe.path)} is missing or damaged")
        return f"a day's orbits of {len(set(orbits['prn']))} satellites"

    def _paths(self, product: Product, code: str, day: date, among_many: bool) -> Iterator[str]:
        folder, code = f"rinex/{day:%Y/%j}/", code[:4]  # NOAA has only short names
        stations = self._listing(folder, is_needed=False) if among_many else None
        if stations is None or code.lower() in stations:
            for ending in _ENDINGS[product]:
                yield f"{folder}{code.lower()}/{short_name(code, day)}{ending}"

    def _list(self, folder: str) -> list[str]:
        return [name[:-1] for name in names_in_bucket(self.http, folder) if name.endswith("/")]

    def orbits(self, day: date) -> Array | None:
        path = f"rinex/{day:%Y/%j}/{short_name('brdc', day)}n"
        found = self._ephemerides(f"{path}.gz", day)
        return self._ephemerides(f"{path}.Z", day) if found is None else found

    def _other_orbit_files(self, day: date) -> Iterator[list[OrbitFile]]:
        """NOAA merges GLONASS's too, and has no others."""
        for ending in ("gz", "Z"):
            yield [OrbitFile(f"rinex/{day:%Y/%j}/{short_name('brdc', day)}g.{ending}")]

    def site_log(self, code: str) -> EquipmentRecord | None:
        return self._site_log(f"station_log/{code[:4].lower()}.log.txt")

    def stations(self) -> list[Station]:
        """From the surveyed coordinates, and the modelled ones of newer stations."""
        path = "coord/coord_20/itrf2020_geo.{}.txt"
        surveyed = self.http.fetch(Request(path.format("comp")), _read_coordinates)
        return surveyed + (self.http.find(Request(path.format("htdp")), _read_coordinates) or [])


def _read_coordinates(body: bytes) -> list[Station]:
    def angle(degrees: str, minutes: str, seconds: str, side: str) -> float:
        size = int(degrees) + int(minutes) / 60 + float(seconds) / 3600
        return -size if side in "SW" else size

    rows = _COORDINATES.findall(body.decode(errors="replace"))
    if not rows:
        raise ValueError("it lists no station")
    return [
        Station(
            code.upper(),
            "",
            Position(angle(*row[:4]), signed_longitude(angle(*row[4:])), float(height)),
        )
        for code, *row, height in rows
    ]

"""Writing the site's files, a block of stations at a time."""

import math
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import IO, Any

import jinja2
import numpy as np
import xarray as xr

from nmri.core.arrays import Array
from nmri.core.geodesy import Position, box_around
from nmri.core.locations import explained, is_bucket, normalise
from nmri.core.records import is_station_code
from nmri.errors import NmriError, StoreError
from nmri.export import gather
from nmri.plots import style
from nmri.report import packing, station_page
from nmri.report.health import summarise_health
from nmri.selection import flag_words
from nmri.store.files import concurrently, open_files
from nmri.store.release.reading import Reader
from nmri.store.release.stac import DESCRIPTION
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.anomaly import usual, weekly

_OUR_MARK = b'<meta name="generator" content="nmri">'
_WILD = 3.0  # an index beyond this would cost the other stations their precision
_PAGES_AT_ONCE = 16


class Site:
    def __init__(self, reader: Reader, out: str) -> None:
        self._reader, self._out = reader, open_files(normalise(out))
        self.address = f"{self._out.url}/index.html"
        if _OUR_MARK not in (self._out.read("index.html") or _OUR_MARK):
            raise NmriError(
                f"{self.address} is there and is no report of nmri; choose another --out"
            )
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._index = reader.dataset("nmri")
        self._rows: list[dict[str, Any]] = []  # of the table
        self._newest = -1  # the last place on the time axis that has an index

    def write(self) -> Iterator[tuple[int, int]]:
        """Yields the stations done and their total. The first page comes last."""
        total, usuals = self._index.sizes["station"], []
        has_ground = "ground" in self._reader.catalog["assets"]
        names = station_page.DAILY_VARIABLES + station_page.GROUND_VARIABLES * has_ground
        daily = gather(self._reader, None, names)
        self._copy_assets()
        yield 0, total
        with explained(NmriError, "write a temporary file"), tempfile.TemporaryFile() as spool:
            for first in range(0, total, STATION_CHUNK):
                rows = slice(first, first + STATION_CHUNK)
                block = daily.isel(station=rows).load()
                smooth = weekly(block["nmri"].values).clip(-_WILD, _WILD)
                spool.write(smooth.astype(np.float32).tobytes())
                usuals.append(usual(smooth, block["time"].values))
                waiting: dict[str, bytes] = {}
                for done, station_files in enumerate(self._stations(block, rows), first + 1):
                    waiting |= station_files
                    if done % _PAGES_AT_ONCE == 0 or done == total:
                        self._put_all(waiting)
                        waiting = {}
                        yield done, total
            self._write_years(spool)
        self._write_first_page(np.concatenate(usuals))

    def _stations(self, block: xr.Dataset, rows: slice) -> Iterator[dict[str, bytes]]:
        facts = self._index[["verdict", "verdict_reason", "ndvi_correlation"]].isel(station=rows)
        verdicts = flag_words(facts.load()["verdict"]).values
        segments, phenology = (
            self._reader.dataset(name).isel(station=rows).load()
            for name in ("segments", "phenology")
        )
        for n, code in enumerate(block["station"].values.tolist()):
            if not is_station_code(code):  # it becomes a file's name
                raise StoreError(f"{self._reader.files.url} has a station called {code!r}")
            indexed = np.flatnonzero(~np.isnan(block["nmri"].values[n]))
            self._newest = int(indexed.max(initial=self._newest))
            daily = station_page.measured_days(block.isel(station=n))
            span = daily["time"].values.astype("datetime64[D]")
            row = {
                "code": code,
                "name": str(daily["name"].values),
                **{name: _number(daily[name]) for name in Position._fields},
                "simulated": bool(daily["simulated"]),
                "verdict": verdicts[n].replace("_", " "),
                "first": str(span[0]) if span.size else None,
                "last": str(span[-1]) if span.size else None,
                "days": indexed.size,
                "ndvi": _number(facts["ndvi_correlation"].values[n]),
            }
            self._rows.append(row)
            own = segments.isel(station=n)
            page = self._render(
                "station.html",
                top="../",
                simulated=row["simulated"],
                station=row,
                reason=facts["verdict_reason"].values[n],
                charts=station_page.charts_of(daily, own),
                segments=station_page.segment_rows(own),
                seasons=station_page.season_rows(phenology.isel(station=n)),
            )
            yield {
                f"stations/{code}.html": page,
                f"stations/{code}.csv": station_page.csv_of(daily),
            }

    def _write_years(self, spool: IO[bytes]) -> None:
        """The map loads one year at a time, as a block of station × day."""
        years = self._index["time"].dt.year.values
        spool.flush()
        smooth = np.memmap(spool, np.float32, "r", shape=(len(self._rows), years.size))
        for year in np.unique(years).tolist():
            days = np.flatnonzero(years == year)
            content = {"first": int(days[0]), "days": days.size}
            content |= packing.packed(smooth[:, days[0] : days[-1] + 1])
            self._put(f"data/{year}.js", packing.script(str(year), content))

    def _write_first_page(self, usuals: Array) -> None:
        places = [
            Position(row["latitude"], row["longitude"], 0)
            for row in self._rows
            if row["latitude"] is not None
        ]
        box, days = box_around(places), self._index["time"].values.astype("datetime64[D]")
        offset = self._reader.catalog["nmri:settings"]["offset"]
        network = {
            "stations": self._rows,
            "west": box.west,
            "firstDay": int(days[0].astype(int)),
            "days": days.size,
            "newest": self._newest if self._newest >= 0 else days.size - 1,
            "usual": packing.packed(usuals),
            "scales": {
                "nmri": {
                    "colours": packing.ramp(style.SEQUENTIAL),
                    "range": [offset, offset + 0.2],
                },
                "anomaly": {"colours": packing.ramp(style.DIVERGING), "range": [-0.06, 0.06]},
            },
        }
        centre = (box.west + box.unwrapped_east) / 2
        page = self._render(
            "index.html",
            top="",
            simulated=any(row["simulated"] for row in self._rows),
            description=DESCRIPTION,
            n_stations=len(self._rows),
            period=days[[0, -1]].tolist(),
            health=summarise_health(self._reader.files),
            made=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        )
        self._put("data/network.js", packing.script("network", network))
        self._put("data/land.js", packing.script("land", packing.land(centre)))
        self._put("index.html", page)

    def _render(self, template: str, **values: Any) -> bytes:
        page = self._templates.get_template(template).render(catalog=self._reader.catalog, **values)
        return page.encode(errors="replace")

    def _copy_assets(self) -> None:
        self._put_all(
            {
                f"{folder}/{item.name}": item.read_bytes()
                for folder in ("assets", "assets/vendor")
                for item in files(__package__).joinpath(folder).iterdir()
                if item.is_file()
            }
        )

    def _put_all(self, contents: dict[str, bytes]) -> None:
        concurrently(lambda key: self._put(key, contents[key]), contents)

    def _put(self, key: str, content: bytes) -> None:
        if is_bucket(self._out.url):
            self._out.write(key, content)
            return
        # A site needs neither the lock nor the wait for the disk that a store's files get.
        path = Path(self._out.url, key)
        with explained(NmriError, f"write {path}"):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def _number(value: Any) -> float | None:
    return round(float(value), 5) if math.isfinite(value) else None

"""Writing the site's files, a block of stations at a time."""

import math
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from nmri.core.arrays import Array
from nmri.core.geodesy import Position, box_around
from nmri.core.locations import explained
from nmri.core.records import is_station_code
from nmri.errors import NmriError, StoreError
from nmri.plots import scales, style
from nmri.report import assets, daily, packing, station_page
from nmri.report.access import public_address
from nmri.report.downloads import BULK_FILES, Downloads
from nmri.report.folder import Folder
from nmri.report.health import summarise_health
from nmri.selection import flag_words
from nmri.store.release.catalog import release_folder
from nmri.store.release.reading import Reader
from nmri.store.release.stac import DESCRIPTION
from nmri.store.variable import STATION_CHUNK
from nmri.vegetation.result import Verdict
from nmri.version import __version__

_WILD = 3.0  # an index beyond this would cost the other stations on the map their precision
_PAGES_AT_ONCE = 16


class Site:
    """The portal of one release.

    The release is read a block of stations at a time, so that memory does not grow with the
    network. Each block gives its stations' pages and its part of the bulk files. The map needs
    the same values by year, so they wait in a scratch file until all blocks are done.

    `out` is a folder or an `s3://` URL. `address` is where the site's readers find the store, if
    that is not what `public_address` would work out.
    """

    def __init__(self, reader: Reader, out: str, address: str | None = None) -> None:
        self._reader, self._out = reader, Folder(out)
        self.address = f"{self._out.url}/index.html"
        self.warnings: list[str] = []
        published = reader.catalog.get("nmri:about", {}).get("url", "")
        self.store_address = public_address(reader.files.url, self._out.url, published, address)
        self._bokeh = assets.bokeh_files()
        self._index = reader.dataset("nmri")
        self._days = self._index["time"].values.astype("datetime64[D]")
        self._rows: list[dict[str, Any]] = []  # of the table
        self._settled: dict[str, int] = {}  # each station's number of good and final days
        self._newest = -1  # the last place on the time axis that has an index
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.globals |= {
            "catalog": reader.catalog,
            "release": reader.id,
            "version": __version__,
            "bokeh": next(iter(self._bokeh)),
            "made": f"{datetime.now(UTC):%Y-%m-%d at %H:%M} UTC",
        }

    def write(self) -> Iterator[tuple[int, int]]:
        """Write the site, and yield the number of stations done and their total.

        The first page comes last, so that it never leads to a page that is not there yet.
        """
        total, usuals = self._index.sizes["station"], []
        stored = daily.stored_days(self._reader)
        self._out.put_all(assets.own_files() | self._bokeh)
        yield 0, total
        with (
            explained(NmriError, "write a temporary file"),
            tempfile.TemporaryDirectory() as scratch,
            Downloads(Path(scratch)) as downloads,
            Path(scratch, "weekly").open("w+b") as spool,
        ):
            for first in range(0, total, STATION_CHUNK):
                rows = slice(first, first + STATION_CHUNK)
                verdicts = self._index["verdict"].isel(station=rows)
                block, usual = daily.with_derived(stored.isel(station=rows).load(), verdicts)
                spool.write(block["nmri_weekly"].values.clip(-_WILD, _WILD).astype("f4").tobytes())
                usuals.append(usual)
                pages = self._station_pages(block, rows, usual)
                for part in range(0, block.sizes["station"], _PAGES_AT_ONCE):
                    contents = dict(islice(pages, _PAGES_AT_ONCE))
                    tables = downloads.add(block.isel(station=slice(part, part + _PAGES_AT_ONCE)))
                    contents |= {f"stations/{code}.csv": text for code, text in tables.items()}
                    self._out.put_all(contents)
                    yield len(self._rows), total
            spool.flush()
            smooth = np.memmap(spool, np.float32, "r", shape=(total, self._days.size))
            self._write_map_data(smooth, np.concatenate(usuals).clip(-_WILD, _WILD))
            bulk = downloads.finish(self._reader, stored)
            for name, path in bulk.items():
                self._out.put(f"downloads/{name}", path)
            files = [(name, BULK_FILES[name], path.stat().st_size) for name, path in bulk.items()]
        self._write_top_pages(files=files, columns=downloads.columns)
        try:
            self._out.remove_leftovers()
        except StoreError as error:  # the right to write a bucket need not include deleting
            self.warnings.append(f"files of the earlier site remain: {error}")

    def _station_pages(
        self, block: xr.Dataset, rows: slice, usuals: Array
    ) -> Iterator[tuple[str, bytes]]:
        """Yield the name and content of each station's page, and note its row of the table."""
        facts = self._index[["verdict", "verdict_reason", "ndvi_correlation"]].isel(station=rows)
        verdicts = flag_words(facts.load()["verdict"]).values
        all_segments, phenology = (
            self._reader.dataset(name).isel(station=rows).load()
            for name in ("segments", "phenology")
        )
        all_segments = station_page.in_words(all_segments, facts["verdict"])
        for n, code in enumerate(block["station"].values.tolist()):
            if not is_station_code(code):  # it becomes a file's name
                raise StoreError(f"{self._reader.files.url} has a station called {code!r}")
            indexed = np.flatnonzero(~np.isnan(block["nmri"].values[n]))
            self._newest = int(indexed.max(initial=self._newest))
            days = block.isel(station=n, time=daily.measured_span(block, n))
            span = days["time"].values.astype("datetime64[D]")
            verdict = verdicts[n].replace("_", " ")
            is_provisional = (days["day_provisional"].values > 0) & ~np.isnan(days["nmri"].values)
            is_good = days["day_verdict"].values == Verdict.GOOD
            self._settled[code] = int((is_good & ~is_provisional).sum())
            segments = station_page.segment_rows(all_segments.isel(station=n))
            row = {
                "code": code,
                **({"long_code": name} if (name := str(days["long_code"].values)) else {}),
                "name": str(days["name"].values),
                **{name: _number(days[name]) for name in Position._fields},
                "simulated": bool(days["simulated"]),
                "verdict": verdict,
                "exceptions": [
                    [segment["first_day"], segment["last_day"], segment["verdict"]]
                    for segment in segments
                    if segment["verdict"] not in (verdict, "no index")
                ],
                "provisional": daily.provisional_periods(days),
                "first": str(span[0]) if span.size else None,
                "last": str(span[-1]) if span.size else None,
                "days": indexed.size,
                "ndvi": _number(facts["ndvi_correlation"].values[n]),
            }
            self._rows.append(row)
            page = self._render(
                "station.html",
                top="../",
                simulated=row["simulated"],
                station=row,
                reason=str(facts["verdict_reason"].values[n]),
                provisional_days=int(is_provisional.sum()),
                charts=station_page.charts_of(days, usuals[n], segments),
                segments=segments,
                seasons=station_page.season_rows(phenology.isel(station=n), days),
            )
            yield f"stations/{code}.html", page

    def _write_map_data(self, smooth: Array, usuals: Array) -> None:
        """Write what the first view needs in one small script, and the rest in others.

        The map loads a year, as a block of station × day, when one of its dates is first shown.
        """
        years = self._index["time"].dt.year.values
        for year in np.unique(years).tolist():
            days = np.flatnonzero(years == year)
            content = {"first": int(days[0]), "days": days.size}
            self._put_data(str(year), content | packing.packed(smooth[:, days[0] : days[-1] + 1]))
        self._put_data("usual", packing.packed(usuals))
        placed = [row for row in self._rows if row["latitude"] is not None]
        box = box_around([Position(row["latitude"], row["longitude"], 0) for row in placed])
        centre = (box.west + box.unwrapped_east) / 2
        self._put_data("land", {"centre": centre, **packing.land(centre)})
        newest = self._newest if self._newest >= 0 else self._days.size - 1
        offset = self._reader.catalog["nmri:settings"]["offset"]
        network = {
            "stations": self._rows,
            "centre": centre,
            "firstDay": int(self._days[0].astype(int)),
            "days": self._days.size,
            "newest": newest,
            "newestValues": packing.packed(smooth[:, newest]),
            "scales": {
                "nmri": {
                    "colours": packing.ramp(style.SEQUENTIAL),
                    "range": [end + offset for end in scales.NMRI],
                },
                "anomaly": {"colours": packing.ramp(style.DIVERGING), "range": scales.ANOMALY},
            },
        }
        self._put_data("network", network)

    def _put_data(self, name: str, content: dict[str, Any]) -> None:
        stamped = content | {"release": self._reader.id}
        self._out.put(f"data/{name}.js", packing.script(name, stamped))

    def _write_top_pages(self, **downloads: Any) -> None:
        store, folder = self.store_address, f"/{release_folder(self._reader.id)}"
        # The examples use the station that has the most to show.
        example = max(self._rows, key=lambda row: (self._settled[row["code"]], row["days"]))
        ground = self._reader.catalog["assets"].get("ground", {})
        pages: dict[str, dict[str, Any]] = {
            "data.html": {
                "store": store,
                "release_folder": "" if store and store.text.endswith(folder) else folder,
                "example": example["code"],
                "has_settled_days": self._settled[example["code"]] > 0,
                **downloads,
            },
            "method.html": {
                "settings": self._reader.catalog["nmri:settings"],
                "has_moisture": "soil_moisture" in ground.get("cube:variables", ()),
            },
            "glossary.html": {},
            "operator.html": {"health": summarise_health(self._reader.files)},
            "index.html": {
                "description": DESCRIPTION,
                "n_stations": len(self._rows),
                "period": self._days[[0, -1]].tolist(),
            },
        }
        simulated = any(row["simulated"] for row in self._rows)
        for name, values in pages.items():
            self._out.put(name, self._render(name, top="", simulated=simulated, **values))

    def _render(self, template: str, **values: Any) -> bytes:
        page = self._templates.get_template(template).render(template=template, **values)
        return page.encode(errors="replace")


def _number(value: Any) -> float | None:
    return round(float(value), 5) if math.isfinite(value) else None

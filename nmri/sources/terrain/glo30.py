"""The terrain around a station from Copernicus GLO-30, by range requests for its tiles' blocks."""

import io
import math
import re
import time
from itertools import product
from typing import Any, NamedTuple

import httpx
import numpy as np

from nmri.core.arrays import Floats
from nmri.core.geodesy import Box, Position
from nmri.errors import NmriError
from nmri.reflectometry.terrain import Terrain
from nmri.sources.errors import NotThereError, SourceError
from nmri.sources.net.services import DownloadSettings, checked_url
from nmri.sources.terrain.elevation_models import MARGIN, grid_around, load_rasterio, resampled
from nmri.version import __version__

GLO30_URL = "https://copernicus-dem-30m.s3.amazonaws.com"
GLO30_NAME = "Copernicus GLO-30"
_BLOCK = 1 << 16  # bytes; the first holds a tile's whole header
_ARCSECOND = 1 / 3600
_FARTHEST_LATITUDE = 89.5  # beyond it a window would span dozens of tiles


class _Piece(NamedTuple):
    latitudes: Floats  # of its rows' centres
    longitudes: Floats
    spacing: float  # of its columns [°], which widens towards the poles
    heights: Floats


def tile_name(south: int, west: int) -> str:
    west = (west + 180) % 360 - 180
    corner = f"{'NS'[south < 0]}{abs(south):02d}_00_{'EW'[west < 0]}{abs(west):03d}_00"
    return f"Copernicus_DSM_COG_10_{corner}_DEM"


def fetch_glo30(
    station: Position,
    radius: float = 300.0,
    *,
    url: str = GLO30_URL,
    settings: DownloadSettings | None = None,
) -> Terrain:
    """Heights of the surface, trees and roofs included. Absent tiles, as at sea, stay unknown."""
    try:
        url = checked_url(url)
    except ValueError as error:
        raise NmriError(f"{GLO30_NAME}: {error}") from None
    if abs(station.latitude) > _FARTHEST_LATITUDE:
        raise NmriError(f"{GLO30_NAME} is not read this near the pole; give a GeoTIFF instead")
    longitude, latitude = grid_around(station, radius)
    down = MARGIN * _ARCSECOND
    across = down / math.cos(math.radians(station.latitude))
    box = Box(
        longitude.min() - across,
        latitude.min() - down,
        longitude.max() + across,
        latitude.max() + down,
    )
    corners = product(
        range(math.floor(box.south), math.floor(box.north) + 1),
        range(math.floor(box.west), math.floor(box.east) + 1),
    )
    pieces = []
    with httpx.Client(headers={"User-Agent": f"nmri/{__version__}"}) as client:
        for south, west in corners:
            name = tile_name(south, west)
            try:
                tile = _Remote(client, f"{url}/{name}/{name}.tif", settings or DownloadSettings())
            except NotThereError:
                continue
            if (piece := _read_piece(tile, west, box)).heights.size:
                pieces.append(piece)
    if not pieces:
        name = tile_name(math.floor(station.latitude), math.floor(station.longitude))
        raise NotThereError(f"{url} has no tile {name}; is the station at sea?")
    mosaic = _joined(pieces)
    rows = (mosaic.latitudes[0] - latitude) / _ARCSECOND
    columns = (longitude - mosaic.longitudes[0]) / mosaic.spacing
    return resampled(mosaic.heights, rows, columns, GLO30_NAME)


def _read_piece(tile: "_Remote", west: int, box: Box) -> _Piece:
    """`west` and the longitudes run on past ±180°, as the box's do."""
    rasterio = load_rasterio()
    try:
        with rasterio.Env(), rasterio.open("tile.tif", driver="GTiff", opener=tile.open) as raster:
            grid = raster.transform
            longitudes = grid.c + grid.a * (np.arange(raster.width) + 0.5)
            longitudes += 360 * round((west - grid.c) / 360)
            latitudes = grid.f + grid.e * (np.arange(raster.height) + 0.5)
            rows = np.flatnonzero((latitudes >= box.south) & (latitudes <= box.north))
            columns = np.flatnonzero((longitudes >= box.west) & (longitudes <= box.east))
            heights = np.empty((0, 0))
            if rows.size and columns.size:
                window = (rows[0], rows[-1] + 1), (columns[0], columns[-1] + 1)
                heights = raster.read(1, window=window, masked=True).astype(float).filled(np.nan)
    except rasterio.errors.RasterioError:
        raise tile.failure or SourceError(f"{tile.url}: it is no readable GeoTIFF") from None
    if tile.failure:
        raise tile.failure
    return _Piece(latitudes[rows], longitudes[columns], grid.a, heights)


def _joined(pieces: list[_Piece]) -> _Piece:
    """On the columns of the finest, so that the spline runs across the tiles' edges."""
    spacing = min(piece.spacing for piece in pieces)
    north, south = max(p.latitudes[0] for p in pieces), min(p.latitudes[-1] for p in pieces)
    west, east = min(p.longitudes[0] for p in pieces), max(p.longitudes[-1] for p in pieces)
    latitudes = north - _ARCSECOND * np.arange(round((north - south) / _ARCSECOND) + 1)
    longitudes = spacing * np.arange(round(west / spacing), round(east / spacing) + 1)
    heights = np.full((latitudes.size, longitudes.size), np.nan)
    for piece in pieces:
        slack = 0.51 * piece.spacing
        own = (longitudes > piece.longitudes[0] - slack) & (
            longitudes < piece.longitudes[-1] + slack
        )
        for latitude, row in zip(piece.latitudes, piece.heights, strict=True):
            index = round((north - latitude) / _ARCSECOND)
            heights[index, own] = np.interp(longitudes[own], piece.longitudes, row)
    return _Piece(latitudes, longitudes, spacing, heights)


class _Remote:
    """A file on a server, of which each block is fetched once."""

    def __init__(self, client: httpx.Client, url: str, settings: DownloadSettings) -> None:
        self.url, self._client, self._settings = url, client, settings
        self.failure: SourceError | None = None  # GDAL would swallow it
        self.size = 0
        self._blocks = {0: self._fetch(0, _BLOCK)}

    def open(self, path: str, mode: str = "rb") -> "_Reader":
        if path != "tile.tif":  # GDAL looks for companions
            raise FileNotFoundError(path)
        return _Reader(self)

    def read(self, start: int, end: int) -> bytes:
        numbers = range(start // _BLOCK, -(-min(end, self.size) // _BLOCK))
        if missing := [number for number in numbers if number not in self._blocks]:
            if self.failure:
                return b""
            try:
                body = self._fetch(missing[0] * _BLOCK, (missing[-1] + 1) * _BLOCK)
            except SourceError as error:
                self.failure = error
                return b""
            for offset in range(0, len(body), _BLOCK):
                self._blocks[missing[0] + offset // _BLOCK] = body[offset : offset + _BLOCK]
        return b"".join(self._blocks[number] for number in numbers)[start % _BLOCK :][: end - start]

    def _fetch(self, start: int, end: int) -> bytes:
        attempts, trouble = self._settings.attempts, ""
        for attempt in range(attempts):
            if attempt:
                time.sleep(self._settings.backoff_seconds * 2 ** min(attempt - 1, 5))
            try:
                return self._request(start, end)
            except httpx.HTTPStatusError as error:
                trouble = f"HTTP {error.response.status_code}"
            except httpx.HTTPError as error:
                trouble = f"{type(error).__name__} ({error})"
        how_often = f", {attempts} times" if attempts > 1 else ""
        raise SourceError(f"{self.url}: {trouble}{how_often}")

    def _request(self, start: int, end: int) -> bytes:
        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        options: dict[str, Any] = {"timeout": self._settings.timeout_seconds}
        with self._client.stream("GET", self.url, headers=headers, **options) as reply:
            status = reply.status_code
            if status == 404:
                raise NotThereError(f"{self.url}: HTTP 404")
            if status >= 500 or status in (408, 429):
                reply.raise_for_status()
            span = re.fullmatch(rf"bytes {start}-\d+/(\d+)", reply.headers.get("Content-Range", ""))
            if status != 206 or span is None:
                raise SourceError(
                    f"{self.url}: HTTP {status}, and not the range that was asked for"
                )
            self.size, body = int(span[1]), reply.read()
        if len(body) != min(end, self.size) - start:
            raise httpx.ReadError("the reply is cut off")
        return body


class _Reader(io.RawIOBase):
    def __init__(self, remote: _Remote) -> None:
        self._remote, self._position = remote, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._remote.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._remote.read(self._position, self._position + len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

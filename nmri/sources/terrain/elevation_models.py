"""The terrain around a station, from a GeoTIFF of heights in any coordinate system."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from nmri.core.arrays import Floats
from nmri.core.geodesy import Position
from nmri.errors import InputError, NmriError
from nmri.reflectometry.terrain import Terrain, filled, geographic

STEP = 4.0  # m: about a Fresnel zone's width, below which relief is roughness and not slope
SHADOW_REACH = 500.0  # m beyond the hot spots, in which hills are looked for that hide them
MARGIN = 6  # pixels around a window, for the spline to settle
UNITS = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_LOWEST, _HIGHEST = -500.0, 9000.0  # m; all else is a code for no data, declared or not


def load_rasterio() -> Any:
    try:
        import rasterio
        import rasterio.warp
    except ImportError:
        raise NmriError(
            "terrain models need rasterio, of the extra 'terrain': pip install '.[terrain]'"
        ) from None
    return rasterio


def grid_around(station: Position, radius: float) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of a `Terrain` for hot spots within `radius` [m]."""
    steps = int(np.ceil((radius + SHADOW_REACH) / STEP))
    axis = STEP * np.arange(-steps, steps + 1)
    return geographic(station, *np.meshgrid(axis, axis))


def resampled(heights: Floats, rows: Floats, columns: Floats, name: str) -> Terrain:
    """`heights` [m] at fractional indices. A spline, since mirrors need a continuous slope."""
    heights = np.where((heights > _LOWEST) & (heights < _HIGHEST), heights, np.nan)
    # A filled gap bends the spline beside it, which would pass for a slope.
    gaps = map_coordinates(np.isnan(heights) * 1.0, [rows, columns], order=1, mode="nearest") > 0
    for index, size in zip((rows, columns), heights.shape, strict=True):
        gaps |= (index < -0.5) | (index > size - 0.5)
    if gaps[len(gaps) // 2, len(gaps) // 2]:
        raise InputError(name, "it has no height at the station")
    # Continued with its own slope, so that the spline does not level off towards the edges.
    padded = np.pad(filled(heights), MARGIN, mode="reflect", reflect_type="odd")
    found = map_coordinates(padded, [rows + MARGIN, columns + MARGIN], mode="nearest")
    return Terrain(np.where(gaps, np.nan, found), STEP)


def read_terrain(
    path: Path,
    station: Position,
    radius: float = 300.0,
    *,
    crs: str | None = None,
    unit: str | None = None,
) -> Terrain:
    """Only the window around the station is read.

    Args:
        crs: Such as `EPSG:32613`, instead of the file's own.
        unit: Of the heights, one of `UNITS`, instead of the file's own.
    """
    rasterio, name = load_rasterio(), str(path)
    if unit is not None and unit not in UNITS:
        raise NmriError(f"there is no unit {unit!r}; there are {', '.join(UNITS)}")
    if not path.is_file():
        raise InputError(name, "there is no such file")
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Other drivers would follow a file's references to other files and hosts.
            with rasterio.open(path.resolve(), driver="GTiff") as raster:
                system = rasterio.CRS.from_user_input(crs) if crs else raster.crs
                _check(raster, system, name)
                metres = UNITS[unit or _unit(raster, system, name)]
                rows, columns = _pixels(raster, system, *grid_around(station, radius), name)
                heights, rows, columns = _window(raster, rows, columns)
    except rasterio.errors.CRSError:
        raise InputError(name, f"{crs or 'its own'} is no usable coordinate system") from None
    except rasterio.errors.RasterioError as error:
        raise InputError(name, f"cannot read it as a GeoTIFF: {error.__cause__ or error}") from None
    return resampled(heights * metres, rows, columns, name)


def _check(raster: Any, system: Any, name: str) -> None:
    if raster.count >= 3:
        raise InputError(name, f"it has {raster.count} bands: a picture, not a model of heights")
    if raster.transform.is_identity or raster.transform.is_degenerate:
        raise InputError(name, "it does not say where its pixels lie")
    if not system or not (system.is_geographic or system.is_projected):
        raise InputError(name, "it names no coordinate system; give one, like --dem-crs EPSG:32613")


def _unit(raster: Any, system: Any, name: str) -> str:
    stated = (raster.units[0] or system.to_dict().get("vunits") or "").strip().lower()
    if re.fullmatch(r"m|met(er|re)s?", stated):
        return "m"
    if re.search(r"f(oo|ee)?t", stated):
        return "us-ft" if "us" in stated else "ft"
    if stated or (system.is_projected and system.linear_units_factor[1] != 1):
        doubt = f"are in {stated!r}" if stated else "have no unit, and its map is not in metres"
        raise InputError(name, f"its heights {doubt}; give --dem-unit m, ft or us-ft")
    return "m"


def _pixels(
    raster: Any, system: Any, longitude: Floats, latitude: Floats, name: str
) -> tuple[Floats, Floats]:
    """The fractional rows and columns of a grid, with whole numbers at the pixels' centres."""
    rasterio, middle = load_rasterio(), (len(longitude) // 2,) * 2
    x, y = (longitude + 180) % 360 - 180, latitude
    outside = InputError(
        name,
        f"it does not cover the station, at latitude {y[middle]:.5f} and longitude {x[middle]:.5f}",
    )
    if system != rasterio.CRS.from_epsg(4326):
        try:
            moved = rasterio.warp.transform("EPSG:4326", system, x.ravel(), y.ravel())
        except rasterio._err.CPLE_BaseError:  # GDAL's own errors have no public base class
            raise outside from None
        x, y = np.reshape(moved, (2, *latitude.shape))
    if system.is_geographic:  # its longitudes may run from 0 to 360, or on past 180
        centre = (raster.bounds.left + raster.bounds.right) / 2
        x = centre + (x - centre + 180) % 360 - 180
    with np.errstate(invalid="ignore"):
        places = np.tensordot(np.reshape(~raster.transform, (3, 3))[:2], [x, y, np.ones_like(x)], 1)
    columns, rows = np.nan_to_num(places, nan=-1, posinf=-1, neginf=-1)
    if not (0 <= rows[middle] <= raster.height and 0 <= columns[middle] <= raster.width):
        raise outside
    return rows - 0.5, columns - 0.5


def _window(raster: Any, rows: Floats, columns: Floats) -> tuple[Floats, Floats, Floats]:
    """The heights around those pixels, averaged to about `STEP`, and the indices into them."""
    spans, shape, indices = [], [], []
    for index, size in ((rows, raster.height), (columns, raster.width)):
        north, east = (np.median(abs(np.diff(index, axis=axis))) for axis in (0, 1))
        merged = max(int(np.hypot(north, east)), 1)  # pixels to a step
        first = max(int(index.min()) - MARGIN * merged, 0)
        count = max((min(int(index.max()) + MARGIN * merged, size) - first) // merged, 1)
        spans.append((first, min(first + count * merged, size)))
        shape.append(count)
        indices.append((index - first + 0.5) / merged - 0.5)
    average = load_rasterio().enums.Resampling.average
    stored = raster.read(
        1,
        window=tuple(spans),
        out_shape=tuple(shape),
        out_dtype="float64",
        masked=True,
        resampling=average,
    )
    return stored.filled(np.nan) * raster.scales[0] + raster.offsets[0], indices[0], indices[1]

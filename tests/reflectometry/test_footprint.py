"""Fresnel zones and hot spots against geometry; terrain from GeoTIFFs; `nmri footprint`."""

import json
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import from_origin
from support.data import shared

from nmri.core.constants import WAVELENGTHS
from nmri.core.geodesy import Position
from nmri.core.records import Station
from nmri.errors import NmriError
from nmri.formats import geojson
from nmri.reflectometry.footprint import find_footprint, fresnel_zone
from nmri.reflectometry.hot_spots import reflecting_patches
from nmri.reflectometry.sky import Sky, unit_vectors
from nmri.reflectometry.terrain import Terrain
from nmri.sources.net.services import DownloadSettings
from nmri.sources.terrain.elevation_models import read_terrain
from nmri.sources.terrain.glo30 import fetch_glo30
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files

# rasterio's own use of `affine`
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")

L1 = WAVELENGTHS["L1"]
P041 = Position(39.9495, -105.1943, 1728.8)
ELLIPSOID = pyproj.Geod(ellps="WGS84")


def terrain_of(height):
    axis = np.arange(-400, 401, 4.0)
    return Terrain(1500 + height(*np.meshgrid(axis, axis)), 4)


def shape_of(patch):
    return shapely.Polygon(patch.rings[0], patch.rings[1:])


def offsets(station, longitude, latitude):
    """East and north [m], by PROJ's geodesics."""
    start = np.full(longitude.shape, station.longitude), np.full(longitude.shape, station.latitude)
    azimuth, _, distance = ELLIPSOID.inv(*start, longitude, latitude)
    return distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))


def slope(east, north):
    return 1500 + 0.05 * east - 0.08 * north


def assert_is_the_slope(terrain, within=100):
    east, north = np.meshgrid(terrain.axis, terrain.axis)
    near = np.hypot(east, north) < within
    assert_allclose(terrain.heights[near], slope(east, north)[near], atol=0.03, rtol=0)


def write_raster(path, heights, transform, crs, unit=None, **options):
    layout = {"height": heights.shape[0], "width": heights.shape[1], "dtype": heights.dtype}
    with rasterio.open(
        path, "w", "GTiff", count=1, crs=crs, transform=transform, **layout, **options
    ) as raster:
        raster.write(heights, 1)
        raster.units = [unit]
    return Path(path)


def write_slope(station, crs, pixel, *, size=40, metres=1.0, turn=0, edit=None, **options):
    to_map = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    x, y = to_map.transform(station.longitude, station.latitude)
    transform = from_origin(x + turn - 0.47 * size * pixel, y + 0.52 * size * pixel, pixel, pixel)
    centres = transform @ np.meshgrid(np.arange(size) + 0.5, np.arange(size) + 0.5)
    heights = slope(*offsets(station, *to_map.transform(*centres, direction="INVERSE"))) / metres
    if edit:
        edit(heights)
    return write_raster("dem.tif", heights, transform, options.pop("stated", crs), **options)


def test_the_zone_of_jacobsons_antenna():
    zone = fresnel_zone(5, "L1", 0.486)
    assert (round(zone.length, 1), round(zone.width, 1)) == (34.4, 3.0)


@pytest.mark.parametrize(("elevation", "signal"), [(5, "L1"), (25, "L2"), (90, "L5")])
def test_at_a_zones_edge_the_path_is_half_a_wavelength_longer(elevation, signal):
    edge = fresnel_zone(elevation, signal, 2).outline(130)
    path = np.hypot(np.hypot(*edge.T), 2) - edge @ unit_vectors(elevation, 130)[:2]
    assert_allclose(path - 2 * np.sin(np.radians(elevation)), WAVELENGTHS[signal] / 2)


def test_the_flat_footprint_is_the_union_of_the_zones():
    """Larson and Small (2014) give 22 m and roughly 1,000 m² for this case."""
    sky = Sky(P041)
    (found,) = find_footprint(sky, 2, elevations=(10, 25)).flat
    ellipses = [
        shapely.Polygon(fresnel_zone(elevation, "L1", 2).outline(azimuth))
        for elevation in (10, 15, 25)
        for azimuth in np.degrees(np.arctan2(*sky.directions(elevation, elevation)[::4, :2].T))
    ]
    union = shapely.union_all(ellipses)
    assert shape_of(found).symmetric_difference(union).area < 0.01 * union.area
    assert 1000 < found.area < 1500 and found.area == pytest.approx(shape_of(found).area)


@pytest.mark.parametrize(("latitude", "empty", "full"), [(40, 0, 180), (-40, 180, 0)])
def test_the_hole_in_the_sky_lies_towards_the_pole(latitude, empty, full):
    azimuths = Sky(Position(latitude, 10, np.nan)).azimuths_at(10)
    assert full in azimuths and 30 <= abs((azimuths - empty + 180) % 360 - 180).min() <= 40


def test_a_sector_may_span_the_north():
    sky = Sky(Position(-40, 10, 0), sector=(340, 20))
    assert_allclose(sky.azimuths_at(10), [0, 10, 20, 340, 350])


@pytest.mark.parametrize(("east", "north"), [(0.0, 0.0), (0.1, -0.05), (-0.08, 0.15)])
def test_a_tilted_planes_hot_spot_lies_where_geometry_puts_it(east, north):
    """It is the flat zone, for the antenna's distance from the plane and the grazing angle."""
    normal = np.array([-east, -north, 1]) / np.linalg.norm([east, north, 1])
    satellite, antenna = unit_vectors(15, 120), np.array([0, 0, 6])
    distance, sine = antenna @ normal, satellite @ normal
    zone = fresnel_zone(np.degrees(np.arcsin(sine)), "L1", distance)
    along = (satellite - sine * normal) / np.sqrt(1 - sine**2)
    image = antenna - 2 * distance * normal
    specular = image + distance / sine * satellite

    terrain = terrain_of(lambda x, y: east * x + north * y)
    (spot,) = reflecting_patches(terrain, 6, satellite[None], L1, 120)
    centre = antenna - distance * normal + zone.centre * along
    assert shape_of(spot).contains(shapely.Point(specular[:2]))
    assert_allclose(shape_of(spot).centroid.coords[0], centre[:2], atol=0.2)
    assert spot.area == pytest.approx(zone.area * normal[2], rel=0.03)
    assert spot.delay == pytest.approx(2 * distance * sine, abs=L1 / 2)


def hill_above_a_plain(east, north):
    """With a 10 m mast, the plain lies 40 m below, as at P048 (Larson and Small 2014)."""
    return 30 * np.exp(-((np.hypot(east, north) / 12) ** 2))


@pytest.mark.parametrize(
    ("ridge_at", "ridge_height", "is_seen"),
    [(75, 10, True), (75, 30, False), (250, 15, True), (250, 45, False), (350, 200, False)],
    ids=["low", "hides the antenna", "low beyond", "hides the satellite", "hides both signals"],
)
def test_terrain_can_hide_a_hot_spot(ridge_at, ridge_height, is_seen):
    def height(east, north):
        ridge = ridge_height * np.exp(-(((east - ridge_at) / 12) ** 2))
        return hill_above_a_plain(east, north) + ridge

    spots = reflecting_patches(terrain_of(height), 10, unit_vectors(15, 90)[None], L1, 200)
    specular = shapely.Point(40 / np.tan(np.radians(15)), 0)
    assert any(shape_of(spot).contains(specular) for spot in spots) == is_seen


def test_an_echo_that_is_over_300_m_late_does_not_count():
    def spots(height):
        flat = terrain_of(lambda x, y: 0 * x)
        return reflecting_patches(flat, height, unit_vectors(60, 0)[None], L1, 150)

    assert spots(170) and not spots(180)


@pytest.mark.parametrize(
    ("station", "crs", "pixel", "options"),
    [
        (P041, "EPSG:32613", 10, {}),
        (P041, "EPSG:32613", 1, {"size": 260}),
        (P041, "EPSG:2231", 30, {"metres": 1200 / 3937, "unit": "US survey foot"}),
        (P041, "EPSG:2231+6360", 30, {"metres": 1200 / 3937}),
        (P041, "EPSG:4269", 1e-4, {"turn": 360}),
        (Position(-77.85, 166.76, 0), "EPSG:3031", 10, {}),
        (Position(-16.8, -179.9999, 0), "EPSG:4326", 1e-4, {"turn": 360}),
    ],
    ids=["UTM", "lidar", "feet", "feet by its CRS", "0 to 360", "polar", "180th meridian"],
)
def test_a_geotiff_in_any_system_gives_the_same_slope(station, crs, pixel, options):
    assert_is_the_slope(read_terrain(write_slope(station, crs, pixel, **options), station, 10))


@pytest.mark.parametrize(("code", "declared"), [(-9999, None), (0, 0), (np.nan, None)])
def test_no_data_is_unknown_and_makes_no_hot_spot(code, declared):
    def gap(heights):
        heights[:, :12] = code

    path = write_slope(P041, "EPSG:4326", 1e-4, edit=gap, nodata=declared)
    terrain = read_terrain(path, P041, 150)
    (spot,) = reflecting_patches(terrain, 2, unit_vectors(15, 270)[None], L1, 150)
    assert spot.distance < 15
    middle = terrain.heights[len(terrain.axis) // 2]
    assert_allclose(terrain.axis[np.isfinite(middle)][[0, -1]], [-54, 180], atol=4)


@pytest.mark.parametrize(
    ("crs", "written", "message", "remedy"),
    [
        ("EPSG:32613", {"stated": None}, "names no coordinate system", {"crs": "EPSG:32613"}),
        ("EPSG:2231", {"metres": 0.3048}, "have no unit", {"unit": "ft"}),
        ("EPSG:32613", {"stated": "EPSG:32614"}, "does not cover", {"crs": "EPSG:32613"}),
    ],
)
def test_a_doubtful_geotiff_is_refused_until_the_user_says_more(crs, written, message, remedy):
    path = write_slope(P041, crs, 20, **written)
    with pytest.raises(NmriError, match=f"dem.tif: .*{message}"):
        read_terrain(path, P041, 10)
    assert_is_the_slope(read_terrain(path, P041, 10, **remedy))


@pytest.fixture
def tiles():
    """A bucket on loopback that serves the files of the working folder in ranges."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, folder, name = self.path.split("/")
            status = server.statuses.pop(0) if server.statuses else 206
            if status != 206 or name != f"{folder}.tif" or not Path(name).exists():
                self.send_error(404 if status == 206 else status)
                return
            first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            size = Path(name).stat().st_size
            with Path(name).open("rb") as file:
                file.seek(first)
                body = file.read(last + 1 - first)
            server.sent += len(body)
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(body) - 1}/{size}")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.sent, server.statuses = 0, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def write_tile(corner, station, columns=3600, sparse=True):
    """As GLO-30's: the first pixel's centre is the north-west corner. Filled near `station`."""
    south = int(corner[1:3]) * (-1 if corner[0] == "S" else 1)
    west = int(corner[8:11]) * (-1 if corner[7] == "W" else 1)
    transform = from_origin(west - 0.5 / columns, south + 1 + 0.5 / 3600, 1 / columns, 1 / 3600)
    longitude = west + (station.longitude - west + 180) % 360 - 180
    column, row = map(int, ~transform @ (longitude, station.latitude))
    rows, across = (
        (max(row - 60, 0), min(row + 60, 3600)),
        (max(column - 60, 0), min(column + 60, columns)),
    )
    centres = transform @ np.meshgrid(np.arange(*across) + 0.5, np.arange(*rows) + 0.5)
    layout = {"width": columns, "height": 3600, "count": 1, "dtype": "float32", "tiled": True}
    name = f"Copernicus_DSM_COG_10_{corner}_DEM.tif"
    with rasterio.open(
        name, "w", "GTiff", crs="EPSG:4326", transform=transform, sparse_ok=sparse, **layout
    ) as raster:
        raster.write(slope(*offsets(station, *centres)), 1, window=(rows, across))
    return Path(name)


def test_glo30_is_read_in_ranges_despite_a_passing_fault(tiles):
    tile = write_tile("N39_00_W106_00", P041, sparse=False)
    tiles.statuses = [503, 206, 500]
    settings = DownloadSettings(backoff_seconds=0)
    assert_is_the_slope(fetch_glo30(P041, 10, url=tiles.url, settings=settings), 500)
    assert tiles.sent < tile.stat().st_size / 30
    tile.unlink()


@pytest.mark.parametrize(
    ("station", "corners"),
    [
        (Position(-17.0001, 179.9999, 0), "S17_00_E179 S18_00_E179 S17_00_W180 S18_00_W180"),
        (Position(0.0, 0.0, 0), "N00_00_E000 S01_00_E000 N00_00_W001 S01_00_W001"),
        (Position(50.0002, 8.5, 0), "N50_00_E008 N49_00_E008"),
    ],
    ids=["180th meridian", "origin", "columns widen"],
)
def test_glo30s_tiles_join_without_a_seam(tiles, station, corners):
    for corner in corners.split():
        write_tile(f"{corner}_00", station, 2400 if corner.startswith("N50") else 3600)
    assert_is_the_slope(fetch_glo30(station, 10, url=tiles.url), 400)


@pytest.mark.parametrize(
    ("statuses", "message"),
    [
        ([404], "no tile Copernicus_DSM_COG_10_N39_00_W106_00_DEM"),
        ([403], "HTTP 403"),
        ([206, 503, 503], "HTTP 503, 2 times"),
    ],
)
def test_glo30s_failures_are_no_flat_ground(tiles, statuses, message):
    write_tile("N39_00_W106_00", P041)
    tiles.statuses = list(statuses)
    with pytest.raises(NmriError, match=message):
        fetch_glo30(P041, url=tiles.url, settings=DownloadSettings(attempts=2, backoff_seconds=0))


@pytest.mark.parametrize("longitude", [179.99995, -179.99999, 180.0, 179.9996, 12.0])
def test_geojson_is_cut_at_the_180th_meridian(longitude):
    station = Position(-16.8, longitude, 0)
    disc = shapely.Point(0, 0).buffer
    holed = disc(60) - disc(20) - shapely.box(-30, 30, 70, 35) - shapely.box(-40, 0, -35, 5)
    holed = shapely.geometry.polygon.orient(holed)
    rings = [np.array(ring.coords) for ring in (holed.exterior, *holed.interiors)]
    found = shapely.geometry.shape(geojson.polygon(station, rings))
    assert found.is_valid and abs(shapely.get_coordinates(found)[:, 0]).max() <= 180
    # PROJ's area is signed, so this checks the rings' direction too.
    assert ELLIPSOID.geometry_area_perimeter(found)[0] == pytest.approx(holed.area, rel=1e-4)


def features(path, kind):
    found = json.loads(Path(path).read_text())["features"]
    return [feature for feature in found if feature["properties"]["kind"] == kind]


def test_the_command_with_glo30_at_a_coast(cli, tiles):
    station = Position(39.5, -105.001, 0)
    write_tile("N39_00_W106_00", station)
    ended = cli(
        *("footprint", "--position", "39.5,254.999", "--dem", "glo30", "--dem-url", tiles.url),
        *("--elevations", "10,25", "--out", "maps/f.geojson", "--plot", "maps/f.png"),
    )
    assert ended.status == 0 and "Hot spots within 300 m: 1" in ended.out
    assert re.search(r"no heights for 3\d% of the ground", ended.err)
    assert Path("maps/f.png").read_bytes().startswith(b"\x89PNG")
    (spot,) = features("maps/f.geojson", "hot_spot")
    area = ELLIPSOID.geometry_area_perimeter(shapely.geometry.shape(spot["geometry"]))[0]
    assert area == pytest.approx(spot["properties"]["area_m2"], rel=1e-3)
    assert spot["properties"]["azimuth_deg"] == pytest.approx(
        148, abs=20
    )  # uphill, where rays graze


@pytest.mark.real_data
def test_the_command_for_a_stores_station_with_real_tracks(cli):
    stations = Station("P041", position=P041, simulated=True), Station("NOPO")
    updates = [
        Update(s, "environment", np.array([9000]), {"ndvi": np.array([0.5])}) for s in stations
    ]
    Archive(open_files("store")).commit(updates, 0)
    arguments = "footprint", "--store", "store", "--elevations", "10", "--out", "f.geojson"
    ended = cli(*arguments, "--station", "p041", "--nav", shared("rinex/brdc0760.16n"))
    assert "(SIMULATED)" in ended.out and "the tracks of 2016-03-16" in ended.out
    zones = features("f.geojson", "fresnel_zone")
    azimuths = np.array([zone["properties"]["azimuth_deg"] for zone in zones])
    # Each of 31 satellites rises and sets once or twice, and none in the hole to the north.
    assert 62 <= len(zones) <= 124 and 25 < azimuths.min() < 40 and 320 < azimuths.max() < 335
    centre = shapely.geometry.shape(zones[0]["geometry"]).centroid
    bearing, _, distance = ELLIPSOID.inv(P041.longitude, P041.latitude, centre.x, centre.y)
    assert (bearing, distance) == pytest.approx((azimuths[0], 14.45), abs=0.02)
    assert "no position of NOPO" in cli(*arguments, "--station", "NOPO").err
    assert "no station P999" in cli(*arguments, "--station", "P999").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --position LAT,LON, or --store and --station"),
        ("--position=-105.2,39.9", "the latitude, which comes first, is -105.2"),
        ("--position 40N,105W", "--position takes numbers like"),
        ("--position 40,-105 --height 1728", "height is 1728"),
        ("--position 40,-105 --elevations 0,10", "elevation is 0"),
        ("--position 40,-105 --azimuths 350,10", "no GPS satellite passes"),
        ("--position 40,-105 --signal E1", "there are L1, L2, L5"),
        ("--position 40,-105 --dem none.tif", "none.tif: there is no such file"),
        ("--position 40,-105 --dem text.tif", "text.tif: cannot read it as a GeoTIFF"),
        ("--position 40,-105 --dem text.tif --out text.tif", "write to another file"),
        ("--position 40,-105 --dem-unit ft", "go with --dem FILE"),
    ],
)
def test_the_command_explains_bad_input(cli, arguments, message):
    Path("text.tif").write_text("no picture")
    ended = cli("footprint", *arguments.split())
    assert (ended.status, ended.out) == (1, "") and message in ended.err


def test_without_rasterio_the_error_names_the_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "[terrain]" in cli("footprint", "--position", "40,-105", "--dem", "dem.tif").err

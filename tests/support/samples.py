"""Input that every machine has: SIMULATED files that stand for some of the real ones.

`sample(path)` gives the real file to a test that is marked `real_data`, and the simulated one to
any other. It never looks at whether the data are present, so a test reads the same everywhere.
The simulated files are of the same kind as the real ones, and keep their codes, places and dates.
"""

import gzip
import json
import re
from datetime import date
from functools import cache
from pathlib import Path

import hatanaka
import numpy as np

from nmri.core.geodesy import Position
from nmri.core.gpstime import start_of
from nmri.core.records import Equipment
from nmri.formats.rinex_header import SIMULATED_COMMENT
from nmri.multipath.combination import ionospheric_delay, mp1
from nmri.multipath.daily import daily_multipath
from nmri.multipath.orbits import day_orbits, look_angles
from nmri.reflectometry.ground import Ground
from nmri.simulate import daily
from nmri.simulate.signals import Tracks, constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex, table_csv
from support.data import shared
from support.needs import has_real_data
from support.writers import site_log, teqc_report

_DAY, _PLACE = date(2016, 3, 16), Position(37.69721, -123.00077, 0.0)


def sample(path):
    """The bytes of a file, by its path within the real data."""
    if has_real_data():
        return shared(path).read_bytes()
    if path not in _SIMULATED:
        raise KeyError(f"nothing simulated stands for {path}: mark the test `real_data`")
    return simulated(path)


def sample_file(path):
    """The same as a file under the test's folder, with the name that it has among the real data."""
    file = Path("samples", path)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(sample(path))
    return file


def sample_mp1rms():
    """The MP1rms [m] of the sample `rinex/farb0760.16d` above 10°. For the real day it is
    teqc's, and for the simulated one it comes from the arrays that the file was written from."""
    return 0.456409 if has_real_data() else _simulated_mp1rms()


@cache
def simulated(path):
    """The simulated file that stands for `path`, whatever the test's marks."""
    content = _SIMULATED[path]() if callable(_SIMULATED[path]) else _SIMULATED[path]
    content = json.dumps(content) if path.endswith(".json") else content
    return content if isinstance(content, bytes) else content.encode()


@cache
def _tracks():
    """A day with an outage of an hour and a half."""
    random = np.random.default_rng(0)
    whole = record_day(_PLACE, _DAY, 0.4, random, Ground())
    hour = (whole.time - start_of(_DAY)) / 3600
    kept = (hour < 18) | (hour >= 19.5)
    values = {name: column[kept].round(3) for name, column in whole.values.items()}
    return Tracks(whole.time[kept], whole.prn[kept], values)


@cache
def _simulated_mp1rms():
    time, prn, values = _tracks().time, _tracks().prn, _tracks().values
    angles = look_angles(day_orbits(constellation(_DAY), start_of(_DAY)), _PLACE, time, prn)
    multipath = mp1(values["C1"], values["L1"], values["L2"])
    ionosphere = ionospheric_delay(values["L1"], values["L2"])
    return round(daily_multipath(time, prn, multipath, ionosphere, angles, 10.0)[0].rms, 6)


def _rinex(site, tracks, rows, types):
    values = tracks.values | {"P1": tracks.values["C1"]}
    chosen = {name: values[name][rows] for name in types.split()}
    return hatanaka_rinex(
        site, Equipment("SIMULATED"), Tracks(tracks.time[rows], tracks.prn[rows], chosen)
    )


def _observations():
    site = daily.Site("FARB", _PLACE, daily.PRAIRIE)
    return _rinex(site, _tracks(), slice(None), "L1 L2 C1 P1 P2 S1 S2")


def _fragment():
    """The first hour of a day, as plain RINEX 2."""
    day, site = date(2020, 5, 29), daily.Site("P101", Position(41.7, -111.2, 2000.0), daily.PRAIRIE)
    whole = record_day(site.position, day, 0.3, np.random.default_rng(0), Ground())
    return hatanaka.crx2rnx(
        _rinex(site, whole, whole.time < start_of(day) + 3600, "L1 L2 C1 P2 P1 S1 S2").encode()
    )


def _orbits():
    """With Fortran's exponents, as most navigation files have. The last record comes twice, so
    that a file cut within it loses no satellite, just as a real one would not."""
    ephemerides = constellation(_DAY)
    text = navigation_rinex(np.concatenate([ephemerides, ephemerides[-1:]]))
    return re.sub(r"(?<=\d)E(?=[+-]\d\d)", "D", text)


def _table():
    site = daily.Site("P041", Position(39.94949, -105.19427, 1728.8), daily.PRAIRIE)
    return table_csv(daily.simulate(site, date(2007, 1, 1), date(2012, 12, 31), seed=0), np.True_)


def _station_list():
    """The Aleutians lie on both sides of the 180th meridian."""
    rows = [("AC60", 52.7, 174.1, 20), ("AB02", 53.0, -168.9, 190), ("COLO", 39.2, -105.8, 2900)]
    rows += [(f"S{n:03}", 20.25 + n % 40, -179.5 + 3.5 * n, 10.5 * n) for n in range(100)]
    lines = [f"{','.join(map(str, row))},Simulated_{row[0]}\n" for row in rows]
    return "StnCode,Lat,Long,Elev,StnName\n" + "".join(lines)


def _snotel_site(triplet, latitude, longitude, feet, hours_ahead):
    number, state, network = triplet.split(":")
    return {
        "stationTriplet": triplet,
        "stationId": number,
        "stateCode": state,
        "networkCode": network,
        "name": "Simulated",
        "elevation": feet,
        "latitude": latitude,
        "longitude": longitude,
        "dataTimeZone": hours_ahead,
    }


_SNOW = "MOD10A1_061_NDSI_Snow_Cover"
_SIMULATED = {
    "rinex/farb0760.16d": _observations,
    "rinex/brdc0760.16n": _orbits,
    "rinex/brdc0010.21n.gz": lambda: gzip.compress(
        navigation_rinex(constellation(date(2021, 1, 1))).encode()
    ),
    "rinex/fragments/p1011500.20o": _fragment,
    "teqc/published/farb0760.16s": lambda: teqc_report("FARB", _DAY, _PLACE, 0.44, mask_deg=5),
    "teqc/reports/farb0760.16S": lambda: teqc_report("FARB", _DAY, _PLACE, _simulated_mp1rms()),
    "products/p041_v1.csv": _table,
    "meta/smne_20190313.log": lambda: site_log("SMNE", Position(48.8, 2.4, 100.0)),
    "services/unavco_stations_2019.csv": _station_list,
    # The rest are the envelopes of replies, which the stand-ins for the services fill.
    "services/earthscope_gage_gps.igs14_excerpt.txt": (
        f"# {SIMULATED_COMMENT}\n# ID, name, latitude, longitude, height, X, Y, Z, epoch\n"
    ),
    "services/giovanni_nldas_tair.csv": (
        "prod_name,SIMULATED\nunit,K\nundef,-9999\nend_time,\nlat_resolution,0.125\n\n"
        "Timestamp (UTC),Data\n"
    ),
    "services/power_daily_ag_point.csv": (
        "-BEGIN HEADER-\r\n"
        f"{SIMULATED_COMMENT}\r\n"
        "Dates (month/day/year): 01/01/2000 through 01/01/2000 in UTC\r\n"
        "Missing values are -999\r\n"
        "parameter(s):\r\n"
        "T2M         Simulated mean temperature (C) \r\n"
        "T2M_MIN     Simulated lowest temperature (C) \r\n"
        "T2M_MAX     Simulated highest temperature (C) \r\n"
    ),
    "services/power_error_422.json": {"messages": ["Simulated: supply a different user name."]},
    "services/appeears_submit.json": {"task_id": "", "status": "pending"},
    "services/appeears_task.json": {"error": None, "task_type": "point", "user_id": "simulated"},
    "services/appeears_bundle.json": {
        "files": [
            {"file_id": f"other-{n}", "file_name": f"simulated-{name}", "sha256": "0" * 64}
            for n, name in enumerate(["MOD11A2-061-results.csv", "request.json"])
        ]
    },
    "services/appeears_MOD10A1-061-results.csv": (
        f"Category,ID,Latitude,Longitude,Date,Tile,Line,Sample,{_SNOW},{_SNOW}_Basic_QA\n"
        "simulated,none,0,0,2000-01-01,h00v00,1.0,1.0,250.0,0.0\n"
    ),
    "services/ornl_subset_VNP13A1.json": {"header": SIMULATED_COMMENT, "scale": "0.0001"},
    "services/awdb_stations.json": [
        _snotel_site("301:CA:SNTL", 41.0, -121.0, 6000.0, -8.0),
        _snotel_site("9000:AK:SNTL", 61.0, -150.0, 200.0, -9.0),
    ],
}

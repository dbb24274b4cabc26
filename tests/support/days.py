"""Whole SIMULATED days of one constellation, whose orbits run on from each day to the next."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from nmri.core.geodesy import Position
from nmri.core.gpstime import start_of
from nmri.core.records import Equipment
from nmri.simulate import daily
from nmri.simulate.signals import Tracks, constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex

HOME = Position(39.99, -105.13, 1600.0)
AWAY = Position(42.0, -107.5, 1600.0)  # 300 km off
DAY = date(2021, 6, 10)
BEFORE, AFTER = DAY - timedelta(days=1), DAY + timedelta(days=1)
MP1RMS = 0.3  # by construction


@cache
def tracks(day=DAY, position=HOME):
    return record_day(position, day, MP1RMS, np.random.default_rng(day.toordinal()))


def rinex(day=DAY, hours=(0, 24), marker="SM01", position=HOME, header=None):
    """Hatanaka text. The `hours` may run on into the next day, and the `header` may be wrong."""
    parts = [tracks(day + timedelta(days=n), position) for n in range(1 + (hours[1] > 24))]
    time = np.concatenate([part.time for part in parts])
    kept = (time >= start_of(day) + 3600 * hours[0]) & (time < start_of(day) + 3600 * hours[1])
    own = Tracks(
        time[kept],
        np.concatenate([part.prn for part in parts])[kept],
        {k: np.concatenate([part.values[k] for part in parts])[kept] for k in parts[0].values},
    )
    site = replace(
        daily.Site("", position, daily.PRAIRIE), code=marker, position=header or position
    )
    return hatanaka_rinex(site, Equipment("SIMULATED"), own).encode()


def orbits(day=DAY, without=()):
    ephemerides = constellation(day)
    return navigation_rinex(ephemerides[~np.isin(ephemerides["prn"], without)]).encode()


def put(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(content)
    return str(path)


def stored(station="SM01", day=DAY, store="store"):
    archive = xr.open_zarr(f"{store}/archive/mp1rms.zarr")
    return archive.sel(station=station, time=str(day)).load()

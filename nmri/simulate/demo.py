"""The demo's twelve simulated stations: tables for their history, RINEX for the last days."""

import gzip
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import ncompress
import numpy as np

from nmri.core.geodesy import Box, Position
from nmri.core.records import Equipment
from nmri.simulate import daily
from nmri.simulate.daily import Simulation, Site, simulate
from nmri.simulate.signals import constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex, station_info, table_csv

FIRST_DAY, LAST_DAY = date(2019, 1, 1), date(2024, 6, 30)
RINEX_DAYS = [LAST_DAY - timedelta(days=back) for back in range(4, -1, -1)]
BROKEN = "SM07", RINEX_DAYS[2]
_SEED = 1

DROUGHT_YEAR, _DROUGHT_AREA = 2022, Box(-125, 30, -100, 45)

_SITES = (
    Site("SM01", Position(40.2, -104.3, 1450), daily.PRAIRIE, 0.28),
    Site(
        "SM02", Position(43.6, -103.1, 980), daily.PRAIRIE, 0.34, swaps=((date(2021, 9, 14), 1.18),)
    ),
    Site(
        "SM03",
        Position(46.9, -108.7, 1120),
        daily.PRAIRIE,
        0.31,
        outages=((date(2020, 7, 3), date(2020, 10, 20)),),
    ),
    Site(
        "SM04",
        Position(45.4, -111.2, 1890),
        daily.MOUNTAIN,
        0.37,
        swaps=((date(2023, 8, 8), 0.88),),
        logs_swaps=False,
    ),
    Site(
        "SM05",
        Position(39.1, -106.9, 2700),
        daily.MOUNTAIN,
        0.41,
        outages=((date(2022, 5, 2), date(2022, 5, 19)),),
    ),
    Site("SM06", Position(63.4, -146.8, 920), daily.ALASKA, 0.33),
    Site("SM07", Position(36.1, -120.6, 410), daily.CALIFORNIA, 0.39),
    Site("SM08", Position(38.9, -122.2, 160), daily.CALIFORNIA, 0.30, ageing=0.012),
    Site("SM09", Position(35.2, -115.9, 640), daily.DESERT, 0.26),
    Site("SM10", Position(33.4, -114.3, 300), daily.DESERT, 0.29, per_degree=0.003),
    Site("SM11", Position(-44.8, -69.9, 620), daily.PATAGONIA, 0.32),
    # Installed this spring, so too young for an index.
    Site(
        "SM12",
        Position(42.3, -117.8, 1300),
        daily.PRAIRIE,
        outages=((FIRST_DAY, date(2024, 4, 14)),),
    ),
)
SITES = tuple(
    replace(site, droughts=(DROUGHT_YEAR,)) if _DROUGHT_AREA.holds(site.position) else site
    for site in _SITES
)


@dataclass(frozen=True)
class DemoInput:
    tables: list[Path]
    rinex: Path
    station_info: Path
    broken: str  # the name of the damaged file
    example: str  # a station worth a first look
    antenna_heights: dict[str, float]  # m


def simulations() -> list[Simulation]:
    """The truth behind the demo's files."""
    return [simulate(site, FIRST_DAY, LAST_DAY, _SEED) for site in SITES]


def write_demo_input(folder: Path) -> DemoInput:
    rinex, tables = folder / "rinex", []
    for day in RINEX_DAYS:
        orbits = navigation_rinex(constellation(day)).encode()
        _write(rinex / f"{day:%Y/%j}" / f"brdc{day:%j0.%y}n.gz", gzip.compress(orbits, mtime=0))
    for simulation in simulations():
        site = simulation.site
        tables.append(folder / "tables" / f"{site.code}.csv")
        random = np.random.default_rng([_SEED, *site.code.encode()])
        is_past = simulation.dates < np.datetime64(RINEX_DAYS[0])
        heights = random.normal(daily.ANTENNA_HEIGHT - simulation.snow_depth, 0.012)
        heights[~is_past | np.isnan(simulation.mp1rms)] = np.nan
        _write(tables[-1], table_csv(simulation, is_past, reflector_height=heights).encode())
        equipment = Equipment(
            "SIMULATED", str(1 + len(site.swaps) * site.logs_swaps), "1.0", "SIMULATED NONE", "1"
        )
        for day in RINEX_DAYS:
            place, ground = (day - FIRST_DAY).days, simulation.ground_on(day)
            mp1rms, noise = simulation.mp1rms[place], simulation.true_noise[place]
            tracks = record_day(site.position, day, mp1rms, random, ground, noise)
            text = hatanaka_rinex(site, equipment, tracks)
            if (site.code, day) == BROKEN:
                # From the start of a line, so that it hits a field which MP1 needs.
                cut = text.index("\n", 400_000) + 1
                text = text[:cut] + "#" * 40 + text[402_000:]
            path = rinex / f"{day:%Y/%j}" / _rinex_name(site.code, day)
            _write(path, ncompress.compress(text.encode()))
    _write(folder / "station.info", station_info(SITES, FIRST_DAY).encode())
    return DemoInput(
        tables,
        rinex,
        folder / "station.info",
        _rinex_name(*BROKEN),
        SITES[0].code,
        {site.code: daily.ANTENNA_HEIGHT for site in SITES},
    )


def _rinex_name(code: str, day: date) -> str:
    return f"{code.lower()}{day:%j0.%y}d.Z"


def _write(path: Path, content: bytes) -> None:
    """An unchanged file keeps its time, so that a second demo has nothing to measure."""
    if not (path.exists() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

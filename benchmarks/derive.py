"""Deriving a whole network: from a full archive in a folder to a published release.

    python benchmarks/derive.py

The stations are SIMULATED. Each day carries its equipment and signals, as days from RINEX do.
The time is that of the flow, on an embedded cluster of two workers that is already up. Exits
with 1 if the time for a station-year grows by more than half with stations or with years.
"""

import sys
import tempfile
import time
from datetime import date

import numpy as np

from nmri.core.geodesy import Position
from nmri.core.records import Origin, Provider, Station, Status
from nmri.flows.runtime.embedded import runtime
from nmri.simulate import daily
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files
from nmri.store.schema import day_index

CLIMATES = (daily.PRAIRIE, daily.MOUNTAIN, daily.ALASKA, daily.CALIFORNIA, daily.DESERT)
SIZES = [(275, 20), (1100, 5), (1100, 20)]


def updates(number, code, place, first, last):
    swaps = tuple(
        (date(year, 1 + number % 12, 9), 1.12) for year in range(first.year + 3, last.year, 7)
    )
    site = daily.Site(code, place, CLIMATES[number % 5], swaps=swaps)
    truth = daily.simulate(site, first, last, seed=0)
    station = Station(site.code, "", site.position, simulated=True)
    days = day_index(first) + np.arange(truth.dates.size)
    same = {"status": Status.DONE, "origin": Origin.RINEX, "interval": 15.0, "mask_deg": 10.0}
    values = {name: np.full(days.size, value) for name, value in same.items()}
    for name in ("receiver", "antenna", "antenna_serial", "signals", "constellations", "method"):
        values[name] = np.array([f"SIMULATED {name}"] * days.size, object)
    # Every other station's swaps are in its headers. The rest have to be found.
    swapped = np.searchsorted([day_index(day) for day, _ in swaps], days, "right") * (number % 2)
    values["receiver_serial"] = np.array(["SN1", "SN2", "SN3", "SN4"], object)[swapped]
    values["firmware"] = np.array([f"v{n}" for n in range(40)], object)[days // 400]
    yield Update(station, "mp1rms", days, {"mp1rms": truth.mp1rms, **values})
    providers = {f"{name}_source": np.full(days.size, Provider.POWER) for name in truth.environment}
    yield Update(station, "environment", days, truth.environment | providers)


def fill(store, places, first, last):
    archive, numbered = Archive(open_files(store)), list(enumerate(places.items()))
    for start in range(0, len(places), 128):
        some = numbered[start : start + 128]
        archive.commit([u for n, station in some for u in updates(n, *station, first, last)], 0)


def main():
    costs = []
    with runtime(None, workers=2, verbose=False) as started:
        from nmri.flows.import_tables import import_tables

        print("stations  years  seconds  ms per station-year  with an index")
        for stations, years in [(4, 2), *SIZES]:  # the first only warms up
            with tempfile.TemporaryDirectory() as store:
                places = {f"{number:04}": Position(40, -105, 0) for number in range(stations)}
                fill(store, places, date(2026 - years, 1, 1), date(2025, 12, 31))
                start = time.perf_counter()
                run = started.run(import_tables, store=store, tables=[])
                seconds = time.perf_counter() - start
            assert run.published and not run.failures
            if (stations, years) in SIZES:
                costs.append(1000 * seconds / stations / years)
                indexed = stations - run.counts.get("verdict_no_index", 0)
                print(f"{stations:8}  {years:5}  {seconds:7.1f}  {costs[-1]:19.2f}  {indexed:13}")
    growth = costs[2] / costs[0], costs[2] / costs[1]
    print(
        "cost of a station-year at 4 times the stations: {:.2f}, the years: {:.2f}".format(*growth)
    )
    return int(max(growth) > 1.5)


if __name__ == "__main__":
    sys.exit(main())

"""Deriving a whole network: from a full archive in a folder to a published release.

    python benchmarks/derive.py [PART]…

growth  the time for a station-year may grow by half at four times the stations, or the years
shares  the flow's share of the processor time, without and with reflector heights; 2 GB a process

The stations are SIMULATED. Each day carries its equipment and signals, as days from RINEX do.
The time is that of the flow, on an embedded cluster of two workers that is already up. Exits
with 1 if a target is missed.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import psutil

from nmri.core.constants import N_SECTORS, N_TRACKS
from nmri.core.geodesy import Position
from nmri.core.records import Origin, Provider, Station, Status
from nmri.flows.runtime.embedded import runtime
from nmri.pipeline.measure.l2c_cells import packed
from nmri.reflectometry.moisture_result import L2Tracking
from nmri.simulate import daily
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.files import open_files
from nmri.store.schema import day_index

CLIMATES = (daily.PRAIRIE, daily.MOUNTAIN, daily.ALASKA, daily.CALIFORNIA, daily.DESERT)
SIZES = [(275, 20), (1100, 5), (1100, 20)]


def reflections(truth, seed):
    """What the ground stage would have measured: a 2 m antenna, and noise on 60 tracks."""
    random, size = np.random.default_rng(seed), truth.dates.size
    height = 2 - np.nan_to_num(truth.environment.get("snow_depth", np.zeros(size)))
    is_tracked = np.arange(N_TRACKS) % 2 * (np.arange(N_TRACKS) < 120)
    return {
        "n_arcs": np.full(size, 60),
        "reflector_height": height + random.normal(0, 0.01, size),
        "reflector_height_scatter": random.uniform(0.02, 0.04, size),
        "reflector_height_sector": height[:, None] + random.normal(0, 0.02, (size, N_SECTORS)),
        **{name: random.normal(10, 1, size) for name in ("snr_amplitude_l1", "adsnr_20")},
        **{
            name: (random.normal(100, 3, (size, N_TRACKS)) * is_tracked).astype(np.uint8)
            for name in ("track_amplitude", "track_phase")
        },
        **l2c_tracks(random, height),
    }


def l2c_tracks(random, height):
    """48 tracks of L2C on every day, as a station has in 2025, with the scatter of real ones."""
    shape, track = (height.size, N_TRACKS), np.arange(N_TRACKS)
    error = random.normal(0, 0.02, shape).round(2)
    arcs = {
        "height": np.where(track % 8 < 3, height[:, None].round(2) + error, np.nan),
        "amplitude": random.uniform(8, 14, N_TRACKS) * random.normal(1, 0.05, shape),
        "phase": random.normal(random.uniform(0, 360, N_TRACKS) - 770 * error, 3) % 360,
        "centre": random.normal(0.26, 0.01, shape),
        "azimuth": random.normal(random.uniform(10, 80, N_TRACKS), 0.3, shape),
        "rising": track % 2,
    }
    codes = {f"l2c_track_{name}": values for name, values in packed(arcs).items()}
    return codes | {"l2_tracking": np.full(height.size, L2Tracking.CIVIL)}


def updates(number, code, place, first, last, ground=False):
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
    if ground:
        values |= reflections(truth, number)
    yield Update(station, "mp1rms", days, {"mp1rms": truth.mp1rms, **values})
    providers = {f"{name}_source": np.full(days.size, Provider.POWER) for name in truth.environment}
    yield Update(station, "environment", days, truth.environment | providers)


def fill(store, places, first, last, ground=False):
    archive, numbered = Archive(open_files(store)), list(enumerate(places.items()))
    for start in range(0, len(places), 128):
        some = numbered[start : start + 128]
        # With its tracks, a block's history is too large for one commit.
        for part in [some[n : n + 16] for n in range(0, len(some), 16)] if ground else [some]:
            archive.commit([u for n, s in part for u in updates(n, *s, first, last, ground)], 0)


def network(store, stations, years, ground=False):
    """The codes are shuffled, since an archive's order is not that of its releases."""
    numbers = np.random.default_rng(0).permutation(stations)
    places = {f"{number:04}": Position(40, -105, 0) for number in numbers}
    # In another process, so that this one's peak of memory is the flow's.
    arguments = store, places, date(2026 - years, 1, 1), date(2025, 12, 31), ground
    filling = multiprocessing.get_context("spawn").Process(target=fill, args=arguments)
    filling.start()
    filling.join()
    assert filling.exitcode == 0


def publish(started, store):
    from nmri.flows.import_tables import import_tables

    run = started.run(import_tables, store=store, tables=[])
    assert run.published and not run.failures
    return run


def growth(started):
    costs = []
    print("stations  years  seconds  ms per station-year  with an index")
    for stations, years in SIZES:
        with tempfile.TemporaryDirectory() as store:
            network(store, stations, years)
            start = time.perf_counter()
            run = publish(started, store)
            seconds = time.perf_counter() - start
        costs.append(1000 * seconds / stations / years)
        indexed = stations - run.counts.get("verdict_no_index", 0)
        print(f"{stations:8}  {years:5}  {seconds:7.1f}  {costs[-1]:19.2f}  {indexed:13}")
    ratios = costs[2] / costs[0], costs[2] / costs[1]
    print(
        "cost of a station-year at 4 times the stations: {:.2f}, the years: {:.2f}".format(*ratios)
    )
    return max(ratios) <= 1.5


def shares_of(started, store):
    """The flow's share of the processor time, and the largest process in MB."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    before = np.array([sum(process.cpu_times()[:2]) for process in processes])
    publish(started, store)
    seconds = np.array([sum(process.cpu_times()[:2]) for process in processes]) - before
    statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in processes)
    sizes = [int(re.search(r"VmHWM:\s*(\d+)", status)[1]) >> 10 for status in statuses]
    share = seconds[0] / seconds.sum()
    print(
        f"  the flow takes {seconds[0]:.1f} of {seconds.sum():.1f} s, or {share:.1%}, and "
        f"{sizes[0]} MB; the largest process {max(sizes)} MB"
    )
    return share, max(sizes)


def shares(started):
    results = []
    for stations, ground in [(1100, False), (384, True)]:
        print(f"{stations:,} stations × 20 years, {'with' if ground else 'without'} the ground")
        with tempfile.TemporaryDirectory() as store:
            network(store, stations, 20, ground)
            results.append(shares_of(started, store))
    return all(share <= 0.1 and largest < 2000 for share, largest in results)


def main():
    parts = {part.__name__: part for part in (growth, shares)}
    with runtime(None, workers=2, verbose=False) as started:
        with tempfile.TemporaryDirectory() as store:  # only to warm up
            network(store, 4, 2, ground=True)
            publish(started, store)
        missed = [name for name in sys.argv[1:] or parts if not parts[name](started)]
    print(f"Missed: {', '.join(missed)}" if missed else "All targets are met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())

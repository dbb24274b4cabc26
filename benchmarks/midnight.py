"""What it costs a night's commits to complete arcs across midnight, on two real days of NYA1.

    python benchmarks/midnight.py [STATIONS]

Every station gets the same two days in turn, for three nights. The last night's commits are timed
in processor time, once with their arcs completed and once without any samples to keep.
"""

import os
import resource
import sys
import tempfile
import time
from dataclasses import replace
from datetime import date, timedelta

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from loopback import DATA

from nmri.core.records import Provider
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.joining import Joiner
from nmri.pipeline.measure.updates import from_outcomes
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles
from nmri.store.archive.commits import Archive
from nmri.store.archive.precedence import Ranking
from nmri.store.files import open_files
from nmri.store.schema import day_index

GROUND, FIRST = GroundSettings(), date(2024, 5, 6)
COMMIT_BYTES = 10_000_000  # as in the flow


def measured(systems):
    nav = sorted(DATA.glob("*/NYA1*_202412[78]*N.rnx.gz"))
    orbits = OrbitFiles({str(path): path.read_bytes() for path in nav}, systems)
    for path in sorted(DATA.glob("rinex/NYA1*_202412[78]*MO.crx.gz")):
        recording = read_recording(path.read_bytes(), path.name, "", True, systems=systems)
        day, settings = recording.days[0], Measuring(ground=GROUND, systems=systems)
        yield measure_day([recording], day, orbits.of(day), settings)


def last_night(days, n_stations):
    """Return the last night's seconds, and the length of each day's record after it."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Archive(open_files(folder))
        for night in range(3):
            own = replace(days[night % 2], day=FIRST + timedelta(night))
            sites = (replace(own.station, code=f"{n:04}", long_code="") for n in range(n_stations))
            outcomes = [Outcome(replace(own, station=site), 1) for site in sites]
            began = time.process_time()
            size = min(COMMIT_BYTES // max(len(own.ground.midnight_arcs), 1), n_stations)
            for first in range(0, n_stations, size):
                some = outcomes[first : first + size]
                updates = list(from_outcomes(some, Ranking("in"), Provider.USER_FILES))
                archive.commit(updates, archive.state().commit, Joiner(archive.read_cells, GROUND))
            seconds = time.process_time() - began
        period = range(day_index(FIRST), day_index(FIRST) + 3)
        records = archive.read("mp1rms", ["midnight_arcs"], range(1), period)["midnight_arcs"]
    return seconds, [len(text) for text in records[0]]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1100
    for systems in ("G", "GE"):
        days = list(measured(systems))
        bare = [replace(day, ground=replace(day.ground, midnight_arcs="")) for day in days]
        without = last_night(bare, count)[0]
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds, (_, joined, waiting) = last_night(days, count)
        growth = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
        print(
            f"{systems}: {count:,} stations take {seconds:.1f} s, and {without:.1f} s without; the "
            f"peak of memory grows by {growth:.0f} MB; a day keeps {waiting / 1000:.0f} kB while "
            f"it waits, and {joined / 1000:.1f} kB for good"
        )

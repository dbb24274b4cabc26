"""Measuring a station-day, against the tools that only expand the same file.

    python benchmarks/measure.py [DATA_FOLDER]

Each day is packed as `.d.Z` in memory. Times are medians of interleaved rounds, on one core and
warm. Exits with 1 if any file takes more than half of `hatanaka.crx2rnx`'s time.
"""

import os
import statistics
import sys
import time
from pathlib import Path

import hatanaka
import ncompress

from nmri.formats.compression import expand
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles

DAYS = [
    ("farb0760.16d", "brdc0760.16n"),
    ("bjfs0010.20o.gz", "brdc0010.20n.gz"),
    ("delf0010.21d.gz", "brdc0010.21n.gz"),
    ("rovn0010.21d.gz", "brdc0010.21n.gz"),
    ("NYA100NOR_S_20241240000_01D_30S_MO.crx.gz", "NYA100NOR_S_20241240000_01D_GN.rnx.gz"),
]
ROUNDS = 25


def median_milliseconds(steps):
    times = {name: [] for name in steps}
    for _ in range(ROUNDS):
        for name, step in steps.items():
            start = time.perf_counter()
            step()
            times[name].append(1000 * (time.perf_counter() - start))
    return {name: statistics.median(values) for name, values in times.items()}


def time_day(folder, name, nav):
    compact = expand((folder / name).read_bytes(), name).data
    if b"COMPACT RINEX" not in compact[:80]:
        compact = hatanaka.rnx2crx(compact)
    packed, settings = ncompress.compress(compact), Measuring()
    navigation = {nav: (folder / nav).read_bytes()}
    (day,) = read_recording(packed, name).days
    orbits = OrbitFiles(navigation).of(day)

    def measure():
        return measure_day([read_recording(packed, name)], day, orbits, settings)

    assert measure().mask_deg == 10 and measure().arc.rms > 0
    return median_milliseconds(
        {
            "nmri": measure,
            "crx2rnx": lambda: hatanaka.crx2rnx(compact),
            ".Z": lambda: ncompress.decompress(packed),
            "orbits": lambda: OrbitFiles(navigation).of(day),
        }
    )


def main():
    data = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("station  nmri ms  crx2rnx ms  .Z ms  nmri/crx2rnx  nmri/.Z  orbits ms, once a day")
    worst = 0
    for name, nav in DAYS:
        ms = time_day(data / "rinex", name, nav)
        worst = max(worst, ms["nmri"] / ms["crx2rnx"])
        print(
            f"{name[:4].upper():7}  {ms['nmri']:7.1f}  {ms['crx2rnx']:10.1f}  {ms['.Z']:5.1f}  "
            f"{ms['nmri'] / ms['crx2rnx']:12.2f}  {ms['nmri'] / ms['.Z']:7.2f}  {ms['orbits']:9.1f}"
        )
    return int(worst > 0.5)


if __name__ == "__main__":
    sys.exit(main())

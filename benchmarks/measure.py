"""Measuring a station-day, against the tools that only expand the same file.

    python benchmarks/measure.py [DATA_FOLDER]

Each day is packed as `.d.Z` in memory. Times are processor times, as medians of interleaved rounds,
on one core and warm. Exits with 1 if any day takes more than half of `hatanaka.crx2rnx`'s time, or
if the bands of elevation and the receiver's noise add more than 10% to a day of GPS.
"""

import os
import resource
import statistics
import sys
import time
from pathlib import Path

import hatanaka
import ncompress

from nmri.formats.compression import expand
from nmri.multipath.arc_rule import arc_residuals
from nmri.multipath.daily import by_elevation
from nmri.multipath.noise import receiver_noise
from nmri.multipath.orbits import look_angles
from nmri.pipeline.measure.day import measure_day, pieces_of_day, read_recording
from nmri.pipeline.measure.pieces import join
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles

ESBC = "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz", "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
DAYS = [
    ("farb0760.16d", "brdc0760.16n"),
    ("bjfs0010.20o.gz", "brdc0010.20n.gz"),
    ("delf0010.21d.gz", "brdc0010.21n.gz"),
    ("rovn0010.21d.gz", "brdc0010.21n.gz"),
    ("NYA100NOR_S_20241240000_01D_30S_MO.crx.gz", "NYA100NOR_S_20241240000_01D_GN.rnx.gz"),
    ESBC,
]
ROUNDS = 25


def processor_seconds():
    """With that of finished children, since `crx2rnx` is a program of its own."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def median_milliseconds(steps):
    times = {name: [] for name in steps}
    for _ in range(ROUNDS):
        for name, step in steps.items():
            start = processor_seconds()
            step()
            times[name].append(1000 * (processor_seconds() - start))
    return {name: statistics.median(values) for name, values in times.items()}


def time_day(folder, name, nav, systems):
    compact = expand((folder / name).read_bytes(), name).data
    if b"COMPACT RINEX" not in compact[:80]:
        compact = hatanaka.rnx2crx(compact)
    packed, settings = ncompress.compress(compact), Measuring(systems=systems)
    navigation = {nav: (folder / nav).read_bytes()}
    (day,) = read_recording(packed, name).days
    orbits = OrbitFiles(navigation, systems).of(day)

    def measure():
        return measure_day([read_recording(packed, name, systems=systems)], day, orbits, settings)

    result = measure()
    assert result.mask_deg == 10 and all(result.of_system(letter).rms > 0 for letter in systems)
    pieces, _ = pieces_of_day([read_recording(packed, name)], day, orbits, None)
    interval, rows, _, _ = join(pieces)
    angles = look_angles(orbits, result.station.position, rows.time, rows.prn)
    residuals = arc_residuals(*rows)

    def bands_and_noise():
        return receiver_noise(by_elevation(angles, residuals), interval)

    assert bands_and_noise() == result.receiver_noise
    return median_milliseconds(
        {
            "nmri": measure,
            "bands": bands_and_noise,
            "crx2rnx": lambda: hatanaka.crx2rnx(compact),
            ".Z": lambda: ncompress.decompress(packed),
            "orbits": lambda: OrbitFiles(navigation, systems).of(day),
        }
    )


def main():
    data = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(
        "station  systems  nmri ms  crx2rnx ms  .Z ms  nmri/crx2rnx  nmri/.Z  GPS's bands add  "
        "orbits ms, once a day"
    )
    is_missed = False
    for name, nav, systems in [*((*day, "G") for day in DAYS), (*ESBC, "GREC")]:
        ms = time_day(data / "rinex", name, nav, systems)
        share, added = ms["nmri"] / ms["crx2rnx"], ms["bands"] / (ms["nmri"] - ms["bands"])
        is_missed |= share > 0.5 or added > 0.1
        print(
            f"{name[:4].upper():7}  {systems:7}  {ms['nmri']:7.1f}  {ms['crx2rnx']:10.1f}  "
            f"{ms['.Z']:5.1f}  {share:12.2f}  {ms['nmri'] / ms['.Z']:7.2f}  {added:15.1%}  "
            f"{ms['orbits']:9.1f}"
        )
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())

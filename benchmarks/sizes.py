"""Time and memory of each kind of input at its usual size and at ten times that.

    python benchmarks/sizes.py

Real files are lengthened by repeating them. Exits with 1 if either grows more than 15 times.
"""

import gc
import gzip
import sys
import time
import tracemalloc
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import odd_rinex as odd
from support.data import text_of

from nmri.formats.navigation import read_navigation
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring


def measure(data, file):
    recording = read_recording(data, file)
    measure_day([recording], recording.days[0], None, Measuring())


def rinex(times, after_each=""):
    finer = (
        replace(e, second=e.second + 30 * n / times) for e in odd.epochs() for n in range(times)
    )
    return odd.header() + "".join(epoch.text() + after_each for epoch in finer)


def orbits(times):
    header, mark, records = text_of("rinex/brdc0760.16n").partition(b"END OF HEADER")
    return header + mark + records * times


def table(times):
    days = [date(2007, 1, 1) + timedelta(days=n) for n in range(7300)]
    return (
        "station,date,mp1rms\n"
        + "".join(f"P{n:03},{day},0.3\n" for n in range(times) for day in days)
    ).encode()


_EVENT = odd.event(4, False, odd.types_records(odd.TYPES))
KINDS = {
    "RINEX": (measure, lambda times: rinex(times).encode()),
    "Hatanaka, gzip": (measure, lambda times: gzip.compress(odd.compact(rinex(times)).encode())),
    "RINEX, a header at each epoch": (measure, lambda times: rinex(times, _EVENT).encode()),
    "orbits": (read_navigation, orbits),
    "table": (read_tables, table),
    "station list": (
        read_station_list,
        lambda n: (
            "station,lat,lon\n" + "".join(f"{k:04X},40,-105\n" for k in range(2000 * n))
        ).encode(),
    ),
}


def cost(read, data):
    gc.collect()
    gc.freeze()  # or the collector's passes over this script's own objects would be counted
    seconds = []
    for _ in range(3):
        began = time.process_time()
        read(data, "farb0760.16o")
        seconds.append(time.process_time() - began)
    tracemalloc.start()
    read(data, "farb0760.16o")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def main():
    worst = 0
    for name, (read, make) in KINDS.items():
        usual, tenfold = cost(read, make(1)), cost(read, make(10))
        slower, larger = tenfold[0] / usual[0], tenfold[1] / usual[1]
        print(
            f"{name:32}{1000 * usual[0]:5.0f} ms {usual[1] / 1e6:5.1f} MB"
            f"   time × {slower:4.1f}   memory × {larger:4.1f}"
        )
        worst = max(worst, slower, larger)
    return int(worst > 15)


if __name__ == "__main__":
    sys.exit(main())

"""The orbits of each system at ESBC: what they cost, and how far they are from SP3's.

    python benchmarks/orbits.py [DATA_FOLDER]

Times are processor times, as medians, on one core and warm.
"""

import statistics
import sys
import time
from datetime import date
from pathlib import Path

import numpy as np

from nmri.core.geodesy import Position
from nmri.core.gpstime import start_of
from nmri.core.systems import SYSTEM_NAMES, system_of
from nmri.formats.compression import expand
from nmri.formats.navigation import read_navigation
from nmri.formats.sp3 import read_sp3
from nmri.multipath.orbits import day_orbits, look_angles, orbit_positions
from nmri.multipath.other_orbits import positions_while_valid, sound_records

BROADCAST = "rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
PRECISE = "multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"
ESBC, START = Position(55.49356, 8.45682, 59.5), start_of(date(2020, 6, 25))


def table_of(text, systems="GREC"):
    return day_orbits(read_navigation(text, "orbits", systems), START)


def milliseconds(text, systems):
    times = []
    for _ in range(11):
        start = time.process_time()
        table_of(text, systems)
        times.append(1000 * (time.process_time() - start))
    return statistics.median(times)


def accuracy(broadcast, precise):
    """Yield for each system: its name, satellites, degrees, median metres, and the worst metres."""
    ours, theirs = table_of(broadcast), table_of(precise)
    tracks = read_sp3(precise, "orbits", "GREC").tracks
    records = sound_records(read_navigation(broadcast, "orbits", "REC"))
    epochs = START + np.arange(0, 86_400, 30.0)
    for system in theirs.systems:
        own = [number for number in tracks if system_of(number) == system]
        degrees, metres, worst = [], [], 0.0
        for number in own:
            prn, when, truth = (
                np.full(epochs.size, number),
                tracks[number][:, 0],
                tracks[number][:, 1:],
            )
            one, other = (look_angles(t, ESBC, epochs, prn).elevation for t in (ours, theirs))
            degrees.append(abs(one - other)[other > 0].max())
            is_up = look_angles(theirs, ESBC, when, prn[: when.size]).elevation > 0
            found = orbit_positions(ours, when, prn[: when.size])
            metres += np.linalg.norm(found - truth, axis=1)[is_up].tolist()
            each = records[records["prn"] == number, None].repeat(when.size, axis=1)
            misses = np.linalg.norm(positions_while_valid(each, when) - truth, axis=-1)
            worst = np.nanmax(misses, initial=worst)
        yield SYSTEM_NAMES[system], len(own), max(degrees), np.median(metres), worst


def main():
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data"
    texts = [expand((folder / name).read_bytes(), name).data for name in (BROADCAST, PRECISE)]
    for kind, text in zip(("mixed navigation", "SP3"), texts, strict=True):
        alone, four = milliseconds(text, "G"), milliseconds(text, "GREC")
        print(f"reading and tabulating {kind}: {alone:.0f} ms for GPS, {four:.0f} ms for all")
    for name, count, degrees, metres, worst in accuracy(*texts):
        aged = f"; {worst:,.0f} m at worst for any record while it may be used" if worst else ""
        print(
            f"{name}, {count} satellites: within {degrees:.4f}°, {metres:.1f} m at the median{aged}"
        )


if __name__ == "__main__":
    main()

"""A real day's reflector heights on one core, against SciPy's Lomb–Scargle on the same arcs.

    python benchmarks/heights.py

Ours is everything from the SNR in memory to the checked arcs. SciPy gets the finished, detrended
arcs, and searches the same heights in steps of 5 mm. Exits with 1 unless ours is 20 times as fast.
"""

import os
import sys
import timeit

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from loopback import DATA
from scipy.signal import lombscargle

from nmri.core.constants import WAVELENGTHS
from nmri.reflectometry import find_arcs, read_snr

HEIGHTS = np.arange(0.5, 8.0001, 0.005)


def seconds(action, repeats):
    return min(timeit.repeat(action, number=1, repeat=repeats))


def by_scipy(arcs):
    return [
        HEIGHTS[lombscargle(x, arc.wave - arc.wave.mean(), 4 * np.pi * HEIGHTS / length).argmax()]
        for arc in arcs
        for x, length in [(np.sin(np.radians(arc.elevation)), WAVELENGTHS[arc.signal])]
    ]


def compared(path):
    snr = read_snr(path)
    arcs = [arc for arc in find_arcs(snr) if arc.wave.size]
    reading, ours = seconds(lambda: read_snr(path), 3), seconds(lambda: find_arcs(snr), 20)
    theirs = seconds(lambda: by_scipy(arcs), 3)
    off = np.median(abs(np.array(by_scipy(arcs)) - [arc.height for arc in arcs]))
    print(
        f"{path.name}: {len(arcs)} arcs; reading {reading:.3f} s, heights {ours:.3f} s, "
        f"SciPy {theirs:.2f} s: × {theirs / ours:.0f}; they differ by {1000 * off:.1f} mm"
    )
    return theirs / ours


if __name__ == "__main__":
    sys.exit(int(min(map(compared, sorted(DATA.glob("snr/*.snr*.gz")))) < 20))

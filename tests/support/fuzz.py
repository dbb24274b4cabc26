"""Measure randomly damaged copies of RINEX files: `fuzz.py ROUNDS FILE...`.

Prints how many were read and how many refused. Any other exception ends it.
"""

import random
import sys
from pathlib import Path

import hatanaka
import ncompress

from nmri.errors import InputError
from nmri.formats.compression import expand
from nmri.gpstime import start_of
from nmri.multipath.orbits import day_orbits
from nmri.pipeline.measure import measure_day, read_recording
from nmri.settings import MeasureSettings
from nmri.simulate.signals import constellation


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at, width = chance.randrange(len(data) + 1), chance.choice([0, 1, 1, 3, 80, len(data)])
        filler = bytes(
            chance.choices(b"0123456789 -.&>G\n\r\xff", k=chance.choice([0, 1, 1, 3, 40]))
        )
        data[at : at + width] = filler
    return bytes(data)


def main(rounds, *paths):
    samples = []
    for path in paths:
        text = expand(Path(path).read_bytes(), path).data
        other = hatanaka.crx2rnx(text) if b"COMPACT" in text[:80] else hatanaka.rnx2crx(text)
        samples += [text, other, ncompress.compress(other)]
    chance, read = random.Random(1), 0
    for _ in range(int(rounds)):
        try:
            recording = read_recording(damaged(chance.choice(samples), chance), "fuzz")
        except InputError:
            continue
        for day in recording.days:
            orbits = day_orbits(constellation(day), start_of(day)) if read % 2 else None
            measure_day([recording], day, orbits, MeasureSettings())
        read += 1
    print(read, int(rounds) - read)


if __name__ == "__main__":
    main(*sys.argv[1:])

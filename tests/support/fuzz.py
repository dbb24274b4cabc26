"""Every parser on randomly damaged files, and the RINEX kernels on made-up ones.

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=fresh python fuzz.py DATA ROUNDS [SEED]

DATA is the folder of real data, or the word `simulated`.
Prints how many of each kind were read and how many refused. Any other exception ends it.
"""

import gzip
import random
import sys
from datetime import date
from pathlib import Path

import hatanaka
import ncompress
import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

sys.path.insert(0, str(Path(__file__).parents[1]))
from nmri.core.gpstime import start_of
from nmri.errors import InputError
from nmri.formats.compression import expand
from nmri.formats.equipment import read_equipment
from nmri.formats.navigation import days_covered, read_navigation
from nmri.formats.observations import read_observations
from nmri.formats.station_list import read_station_list
from nmri.formats.tables import read_tables
from nmri.formats.weather import read_weather
from nmri.multipath.orbits import day_orbits
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.settings import Measuring
from nmri.simulate.signals import constellation
from support import odd_rinex as odd
from support.outside.world import weather_file
from support.samples import simulated

_WORDS = (
    b"nan",
    b"inf",
    b"1e999",
    b"9" * 30,
    b"\n\n",
    b" " * 60 + b"COMMENT\n",
    b"  4  1\n",
    b'"',
    b"\0",
)


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        # Headers are a small part of a file, and most of its ways to go wrong.
        at = chance.randrange(min(len(data), chance.choice([4000, len(data)])) + 1)
        width = chance.choice([0, 1, 1, 1, 3, 3, 80, len(data)])
        filler = bytes(
            chance.choices(b"0123456789 -.,&>G\n\r\xff", k=chance.choice([0, 1, 1, 3, 40]))
        )
        filler = chance.choice(
            [filler, filler, chance.choice(_WORDS), data[at // 2 : at // 2 + 160]]
        )
        data[at : at + chance.choice([width, len(filler)])] = filler
    return bytes(data)


def measure(data, file):
    recording = read_recording(data, file)
    for day in recording.days:
        orbits = day_orbits(constellation(day), start_of(day)) if len(data) % 2 else None
        measure_day([recording] * (1 + len(data) % 3 // 2), day, orbits, Measuring())


def tabulate(data, file):
    ephemerides = read_navigation(data, file, "GREC")
    for day in days_covered(ephemerides):
        day_orbits(ephemerides, start_of(day))


def kinds(data):
    def text(path, size=None):
        return expand((data / path).read_bytes(), path).data[:size]

    names = ("p1011500.20o", "ab430140.18o.zip", "KMS300DNK_R_20221591000_01H_30S_MO.crx")
    rinex = [text(f"rinex/fragments/{name}") for name in names]
    rinex += [hatanaka.crx2rnx(x) if b"COMPACT" in x[:80] else hatanaka.rnx2crx(x) for x in rinex]
    orbits = ("rinex/brdc0760.16n", "rinex/fragments/KMS300DNK_R_20221591000_01H_MN.rnx.gz")
    return {
        "observations": (measure, rinex * 4),
        "packed": (
            measure,
            [pack(x) for x in rinex[3:] for pack in (ncompress.compress, gzip.compress)],
        ),
        "reports": (measure, [text("teqc/reports/farb0760.16S")]),
        "orbits": (tabulate, [text(path, 9000) for path in orbits]),
        "weather": (read_weather, [text("met/usno0200.05m", 4000)]),
        "tables": (read_tables, [text("products/p041_v1.csv", 20_000).rpartition(b"\n")[0]]),
        "lists": (
            read_station_list,
            [text("services/unavco_stations_2019.csv", 1500).rpartition(b"\n")[0]],
        ),
        "logs": (read_equipment, [text("meta/smne_20190313.log"), text("meta/station.info", 4000)]),
    }


def simulated_kinds():
    plain = simulated("rinex/fragments/p1011500.20o")
    compact, table = hatanaka.rnx2crx(plain), simulated("products/p041_v1.csv")
    return {
        "observations": (measure, [plain, compact]),
        "packed": (measure, [ncompress.compress(compact), gzip.compress(compact)]),
        "reports": (measure, [simulated("teqc/reports/farb0760.16S")]),
        "orbits": (tabulate, [simulated("rinex/brdc0760.16n")[:9000]]),
        "weather": (read_weather, [weather_file("P041", date(2008, 6, 1))]),
        "tables": (read_tables, [table[:20_000].rpartition(b"\n")[0]]),
        "lists": (read_station_list, [simulated("services/unavco_stations_2019.csv")]),
        "logs": (read_equipment, [simulated("meta/smne_20190313.log")]),
    }


_TYPES = ("L1", "L2", "C1", "P1", "P2", "S1", "S2", "D1", "D2", "C2", "L5", "C5")
_VALUES = st.dictionaries(
    st.sampled_from(_TYPES), st.integers(-(10**11), 10**12).map(lambda n: n / 1000)
)
_ROWS = st.dictionaries(
    st.from_regex(r"[GRS][0-9][1-9]", fullmatch=True), _VALUES, min_size=1, max_size=30
)


def what_is_written_is_read(rounds, number):
    @seed(number)
    @settings(
        max_examples=rounds, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(
        st.lists(st.sampled_from(_TYPES), min_size=1, unique=True),
        st.lists(_ROWS, min_size=1, max_size=5),
    )
    def check(types, epochs):
        text = odd.record("     2.11           O                   M", "RINEX VERSION / TYPE")
        text += odd.types_records(types) + odd.record("", "END OF HEADER")
        text += odd.body(
            [odd.Epoch(30 * n, tuple(rows.items())) for n, rows in enumerate(epochs)], types
        )
        expected = [
            [int(name[1:]), *(values.get(kind) or np.nan for kind in _TYPES)]
            for rows in epochs
            for name, written in rows.items()
            for values in [{kind: written[kind] for kind in types if kind in written}]
            if name[0] == "G"
        ]
        for form in (text, odd.compact(text)):
            found = read_observations(form.encode(), "made up", _TYPES)
            np.testing.assert_array_equal(
                np.column_stack([found.prn, found.values]), np.reshape(expected, (-1, 13))
            )

    check()


def main(data, rounds, number="1"):
    what_is_written_is_read(int(rounds) // 8, int(number))
    chance = random.Random(int(number))
    inputs = simulated_kinds() if data == "simulated" else kinds(Path(data))
    for name, (read, samples) in inputs.items():
        total, refused = int(rounds) * (5 if name == "observations" else 1), 0
        for _ in range(total):
            try:
                read(damaged(chance.choice(samples), chance), "fuzz")
            except InputError:
                refused += 1
        print(name, total - refused, refused)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Reading a table of 8 million SIMULATED rows, beside `pandas.read_csv`, and refusing a longer one.

    python benchmarks/tables.py

Each reader runs in a process of its own, so that the peak of memory is its own. Times are
processor time, summed over threads. Exits with 1 if reading takes more than five times as long as
pandas or more than 2 GB, or if the refusal takes more than ten seconds.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from nmri.errors import InputError
from nmri.formats.tables import read_tables

DAYS = 8000


def write_table(path, stations):
    random, size = np.random.default_rng(0), stations * DAYS
    codes = pa.array([f"P{number:03X}" for number in range(stations)])
    season = np.tile(np.sin(np.arange(DAYS) / 58.1), stations)
    columns = {
        "station": codes.take(np.repeat(np.arange(stations), DAYS)),
        "date": np.tile(np.datetime64("2004-01-01") + np.arange(DAYS), stations),
        "mp1rms": np.round(0.3 - 0.02 * season + random.normal(0, 0.003, size), 4),
        "tmin": np.round(random.normal(8, 5, size), 1),
        "precip": np.round(random.exponential(5, size) * (random.random(size) < 0.2), 1),
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def with_pandas(path):
    return f"{len(pd.read_csv(path)):,} rows"


def with_nmri(path):
    try:
        tables = read_tables(path.read_bytes(), path.name)
    except InputError as error:
        return f"refused: {error.cause}"
    return f"{sum(table.dates.size for table in tables):,} rows"


def cost(read, path):
    began = time.process_time()
    outcome = read(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak / (1e9 if sys.platform == "darwin" else 1e6), outcome


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measured(name, read, path):
    seconds, gigabytes, outcome = in_new_process(cost, read, path)
    print(f"{name:24}{seconds:5.1f} s {gigabytes:5.2f} GB   {outcome}")
    return seconds, gigabytes, outcome


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        in_new_process(write_table, path, 1000)
        reference, _, expected = measured("pandas.read_csv", with_pandas, path)
        seconds, gigabytes, outcome = measured("nmri", with_nmri, path)
        in_new_process(write_table, path, 1275)
        refusing, _, refusal = measured("nmri, 10.2 million rows", with_nmri, path)
    print(f"nmri takes {seconds / reference:.1f} times as long as pandas")
    is_read = outcome == expected and seconds <= 5 * reference and gigabytes < 2
    is_refused = refusal.startswith("refused") and refusing <= 10
    return 0 if is_read and is_refused else 1


if __name__ == "__main__":
    sys.exit(main())

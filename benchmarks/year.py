"""A SIMULATED year of nights at three stations, against the tests' stand-ins for the services.

It counts the nights that are reported wrongly, and compares the final store with one backfill's.
It exits with 1 if there is such a night or any difference.
"""

import contextlib
import os
import sys
import tempfile
from collections import Counter, defaultdict
from datetime import date
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import needs
from support.nights import Nights
from support.outside import Outside

import nmri
from nmri.flows.runtime.embedded import runtime

N_NIGHTS = 365
TROUBLES = {
    "outage": [20, 21, 22, 150, 300],
    "weather outage": [45, 46, 240],
    "403": range(60, 67),
    "404": [95, 96],
    "killed": [10, 33, 80, 81, 130, 210, 275, 330],
    "missed": [110, 111, 112, 250],
    "narrowed": [*range(160, 200), 320],  # the first spell outlasts the 30 days of looking back
    "late file": range(5, 360, 17),
    "bad file": [40, 50, 140, 290],
    "late weather": [*range(115, 128), *range(340, 350)],
    "swap": [220],
    "run twice": [41, 55, 62, 96, 170, 280],
}


def main() -> None:
    schedule = defaultdict(set)
    for trouble, numbers in TROUBLES.items():
        for number in numbers:
            schedule[number].add(trouble)
    needs.pytest_configure()  # the stand-ins then use no real data
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pytest.MonkeyPatch.context() as patch,
        contextlib.closing(Outside()) as outside,
    ):
        for name in [name for name in os.environ if name.startswith(("NMRI_", "ES_", "EARTHD"))]:
            patch.delenv(name)
        patch.setenv("HOME", folder)
        patch.setenv("PREFECT_LOGGING_LEVEL", "CRITICAL")
        patch.setenv("NMRI_DOWNLOAD__BACKOFF_SECONDS", "0.002")
        for name, url in outside.urls().items():
            patch.setenv(f"NMRI_DOWNLOAD__URLS__{name.upper()}", url)
            patch.setenv(f"NMRI_DOWNLOAD__PER_MINUTE__{name.upper()}", "1e9")
        with runtime(scheduler=None, workers=2, verbose=False) as started:
            patch.setenv("NMRI_SCHEDULER", started.scheduler())
            nights = Nights(outside, patch, date(2020, 12, 1), first_night=date(2021, 1, 1))
            assert nights.backfill("store") == 0
            counts = Counter()
            for number in range(N_NIGHTS):
                night = nights.next(schedule[number])
                counts[night.is_bad, night.is_told_truly] += 1
                if not night.is_told_truly:
                    print(f"Reported wrongly: {night}", flush=True)
                if number % 30 == 29:
                    print(f"{number + 1} nights", file=sys.stderr, flush=True)
            differences = nights.differences_from_one_backfill()
        days, index = nmri.open("store", "mp1rms"), nmri.open("store")
        print(f"Bad nights reported as bad: {counts[True, True]}; missed: {counts[True, False]}")
        print(f"Good nights reported as good: {counts[False, True]}; not: {counts[False, False]}")
        print(f"Values of MP1rms: {int(days.mp1rms.count())}; of NMRI: {int(index.nmri.count())}")
        print(f"Variables that differ from one backfill's: {', '.join(differences) or 'none'}")
    sys.exit(bool(differences or counts[True, False] or counts[False, False]))


if __name__ == "__main__":
    main()

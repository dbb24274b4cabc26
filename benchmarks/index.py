"""The processor time of one SIMULATED station's 20 years, by each algorithm, as a ratio to v2's."""

import time
from datetime import date

from nmri.core.geodesy import Position
from nmri.simulate import daily
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings


def main() -> None:
    site = daily.Site(
        "SIMU", Position(40, -105, 0), daily.PRAIRIE, swaps=((date(2015, 3, 1), 1.1),)
    )
    truth = daily.simulate(site, date(2007, 1, 1), date(2026, 12, 31), seed=0)
    history = History(
        truth.dates, truth.mp1rms, Environment.of(truth.dates.size, **truth.environment)
    )
    seconds = {"v1": float("inf"), "v2": float("inf"), "v3": float("inf")}
    for _ in range(10):
        for name, best in seconds.items():
            start = time.thread_time()
            derive_index(history, IndexSettings(algorithm=name))
            seconds[name] = min(best, time.thread_time() - start)
    for name, best in seconds.items():
        print(f"{name}: {1000 * best:.0f} ms, {best / seconds['v2']:.2f} times v2's")


if __name__ == "__main__":
    main()

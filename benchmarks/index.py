"""The processor time of deriving one SIMULATED station's 20 years, as a ratio to v2's.

It times each algorithm of the index, v3 with the receiver's noise and other systems, and snow and
soil.
"""

import sys
import time
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from nmri.core.constants import N_SECTORS, N_TRACKS
from nmri.core.geodesy import Position
from nmri.reflectometry.history import derive_ground
from nmri.simulate import daily
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.systems import system


def reflections(truth: daily.Simulation) -> dict[str, np.ndarray]:
    """Heights that follow the snow, and tracks that follow the frost. Half the tracks are seen."""
    random, size = np.random.default_rng(0), truth.dates.size
    warmth = truth.environment["temperature_mean"]
    sectors = 2 - truth.snow_depth[:, None] + random.normal(0, 0.03, (size, N_SECTORS))
    frost = np.where(np.arange(N_TRACKS) % 2, 0.15 * (warmth < 0)[:, None], np.nan)
    return {
        "reflector_height": sectors.mean(axis=1),
        "reflector_height_sector": sectors,
        "track_amplitude": 10 * np.exp(frost + random.normal(0, 0.05, frost.shape)),
        "track_phase": random.normal(0, 0.05, frost.shape) - frost,
        "adsnr_20": warmth / 10 + random.normal(size=size),
        "height_systems": np.ones(size, np.uint8),
        "swe_separable": np.full(size, -1),
    }


def main() -> None:
    site = daily.Site(
        "SIMU", Position(40, -105, 0), daily.PRAIRIE, swaps=((date(2015, 3, 1), 1.1),)
    )
    truth = daily.simulate(site, date(2007, 1, 1), date(2026, 12, 31), seed=0)
    history = History(
        truth.dates, truth.mp1rms, Environment.of(truth.dates.size, **truth.environment)
    )
    steps = {
        name: partial(derive_index, history, IndexSettings(algorithm=name))
        for name in ("v1", "v2", "v3")
    }
    noise = truth.true_noise * np.random.default_rng(0).normal(1, 0.01, truth.dates.size)
    with_noise = replace(history, receiver_noise=noise)
    systems = {letter: system(letter, truth.true_nmri) for letter in "REC"}
    steps["v3 with noise"] = partial(derive_index, with_noise, IndexSettings())
    steps["v3 with noise and four systems"] = partial(
        derive_index, replace(with_noise, systems=systems), IndexSettings()
    )
    steps["snow and soil"] = partial(
        derive_ground,
        truth.dates,
        reflections(truth),
        history.environment,
        truth.environment["temperature_mean"],
        bare_month=9,
        antenna_changes=[],
        elevations=(5.0, 25.0),
    )
    seconds = dict.fromkeys(steps, float("inf"))
    for _ in range(10):
        for name, best in seconds.items():
            start = time.thread_time()
            steps[name]()
            seconds[name] = min(best, time.thread_time() - start)
    for name, best in seconds.items():
        print(f"{name}: {1000 * best:.0f} ms, {best / seconds['v2']:.2f} times v2's")


if __name__ == "__main__":
    main()

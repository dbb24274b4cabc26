"""How often v3 finds a receiver swap that no log tells of, with and without the noise's witness.

Everything is SIMULATED. The days come from a pool of simulated RINEX files that are read and
measured, as `tests/support/swaps.py` explains. Each trial is five years at one of six climates,
and half of the swaps raise MP1rms and half lower it. Exits with 1 if, in usual conditions, fewer
than nine in ten of the swaps that act through the noise are found.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import swaps

CASES = {
    "3% through the noise": {"step": 0.03},
    "3% through noise and multipath alike": {"step": 0.03, "of": "both"},
    "3% through the multipath alone": {"step": 0.03, "of": "multipath"},
    "7% through the multipath alone": {"step": 0.07, "of": "multipath"},
    "no swap": {},
    "no swap, a bloom": {"bloom": True},
}


def report(pool: swaps.Pool, seeds: range, conditions: swaps.Conditions) -> list[float]:
    """Print a line for each case, and return the shares of their swaps that were found."""
    shares = []
    for name, case in CASES.items():
        heard, deaf, step = [], [], case.get("step", 0.0)
        signs = np.array([(-1) ** (seed // len(swaps.CLIMATES)) for seed in seeds])
        for seed, sign in zip(seeds, signs, strict=True):
            own = case | {"step": sign * step, "conditions": conditions}
            history, swap = swaps.station(pool, seed, **own)
            heard.append(swaps.outcome(history, swap if step else None))
            deaf.append(swaps.outcome(swaps.without_noise(history), swap if step else None))
        (found, false, by_noise), (found_before, false_before, _) = (
            np.array(heard).T,
            np.array(deaf).T,
        )
        rates = (
            f"found {found.mean():.1%} (up {found[signs > 0].mean():.1%}, down "
            f"{found[signs < 0].mean():.1%}), without the witness {found_before.mean():.1%}; "
        )
        print(
            f"  {name}: {rates if step else ''}false changes {false.sum()} ({by_noise.sum()} by "
            f"the noise), without the witness {false_before.sum()}",
            flush=True,
        )
        shares.append(found.mean())
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--files", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=10_000)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        pool = swaps.Pool(Path(folder), given.files)
    print(f"SIMULATED: {given.trials} trials of five years for each line, from {given.files} files")
    seeds, shares = range(given.first_seed, given.first_seed + given.trials), {}
    for name, conditions in (("calm", swaps.CALM), ("usual", swaps.USUAL), ("harsh", swaps.HARSH)):
        print(f"{name}: {conditions}")
        shares[name] = report(pool, seeds, conditions)
    sys.exit(int(shares["usual"][0] < 0.9))


if __name__ == "__main__":
    main()

"""SIMULATED GPS clocks with known periodic terms, and RINEX clock files of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from nmri.clocks.noise import Noise
from nmri.clocks.orbits import GPS_PERIOD
from nmri.core.arrays import Floats
from nmri.core.constants import GPS_EPOCH

# Near what GPS's clocks show. Here `white_phase` is that of a single epoch.
KINDS = {
    "old rubidium": Noise(white_phase=(150e-12) ** 2, s0=1.5e-23, s2=1e-32),
    "new rubidium": Noise(white_phase=(5e-12) ** 2, s0=1.5e-24, s2=3e-32),
    "caesium": Noise(white_phase=(20e-12) ** 2, s0=4e-22, s2=1e-32),
}
_AMPLITUDES = (0.72e-9, 0.22e-9)  # s, the means of Pratt (2015), section 3.2


@dataclass(frozen=True, eq=False)
class SimulatedClock:
    bias: Floats  # [s]
    amplitudes: Floats  # [s], once and twice per orbit
    phases: Floats  # [rad], at the first epoch


def clock_noise(time: Floats, noise: Noise, random: np.random.Generator) -> Floats:
    """Bias [s] from white phase, white frequency and random-walk frequency noise."""
    step = np.diff(time, prepend=time[0])
    kicks = np.sqrt(noise.s2 * step) * random.standard_normal(time.size)
    mean_frequency = np.cumsum(kicks) - kicks / 2
    walk = np.sqrt(noise.s0 * step + noise.s2 * step**3 / 12) * random.standard_normal(time.size)
    white = np.sqrt(noise.white_phase) * random.standard_normal(time.size)
    bias: Floats = np.cumsum(mean_frequency * step + walk) + white
    return bias


def simulate_clock(time: Floats, noise: Noise, random: np.random.Generator) -> SimulatedClock:
    """Equation 3.1 with random coefficients, and noise."""
    elapsed = time - time[0]
    amplitudes = np.multiply(_AMPLITUDES, random.uniform(0.5, 1.5, 2))
    phases = random.uniform(-np.pi, np.pi, 2)
    bias = np.polyval(random.standard_normal(3) * [1e-19, 5e-12, 2e-4], elapsed)
    bias += np.sin(np.outer(elapsed, [2, 4]) * np.pi / GPS_PERIOD + phases) @ amplitudes
    return SimulatedClock(bias + clock_noise(time, noise, random), amplitudes, phases)


def rinex_clock(time: Floats, biases: Mapping[str, Floats]) -> str:
    """A file of version 3.00, for times [s] since 1980-01-06."""
    header = {
        "RINEX VERSION / TYPE": f"{'3.00':>9}{'':11}{'CLOCK DATA':20}G",
        "PGM / RUN BY / DATE": "nmri",
        "COMMENT": "SIMULATED clocks",
        "TIME SYSTEM ID": "   GPS",
        "# / TYPES OF DATA": "     1    AS",
        "END OF HEADER": "",
    }
    lines = [f"{text:60}{label}" for label, text in header.items()]
    for index, seconds in enumerate(time):
        at = datetime.combine(GPS_EPOCH, datetime.min.time()) + timedelta(seconds=float(seconds))
        epoch = f"{at:%Y %m %d %H %M}{seconds % 60:10.6f}"
        lines += [
            f"AS {name:4} {epoch}  1   {bias[index]:19.12E}"
            for name, bias in biases.items()
            if np.isfinite(bias[index])
        ]
    return "\n".join(lines) + "\n"

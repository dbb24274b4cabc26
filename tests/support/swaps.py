"""SIMULATED years of a station whose days come through RINEX files, the reader and the measuring.

Writing a file for each day of thousands of station-years would take days. But measuring does not
depend on the unit of length, so a day is told by the ratio of its noise to its MP1rms alone. A pool
of files covers those ratios. A station's day takes the measured values of a file with nearly its
ratio, both multiplied by one factor.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import nmri
from nmri.core.geodesy import Position
from nmri.core.records import Equipment
from nmri.simulate import daily
from nmri.simulate.signals import constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.result import Witness
from nmri.vegetation.settings import IndexSettings

FIRST, LAST = date(2019, 1, 1), date(2023, 12, 31)
CLIMATES = (
    daily.PRAIRIE,
    daily.MOUNTAIN,
    daily.ALASKA,
    daily.CALIFORNIA,
    daily.SHARP_CALIFORNIA,
    daily.DESERT,
)
_SITE = daily.Site("POOL", Position(40, -105, 1500), daily.PRAIRIE)
_MP1RMS = 0.3  # m, of every file
_RATIOS = 0.22, 0.70  # of the noise at the zenith to MP1rms
_ALL_SKY = 1.33  # the noise over all elevations above 10°, as a multiple of that at the zenith


def write_day(folder: Path, site, day: date, mp1rms: float, noise: float, random) -> None:
    """A day's observations and orbits. Every header names the same receiver."""
    tracks = record_day(site.position, day, mp1rms, random, noise=noise)
    text = hatanaka_rinex(site, Equipment("SIMULATED", "1", "1.0"), tracks)
    (folder / f"{site.code.lower()}{day:%j0.%y}d").write_text(text)
    (folder / f"brdc{day:%j0.%y}n").write_text(navigation_rinex(constellation(day)))


class Pool:
    """The measured values of `size` files, each of another day."""

    def __init__(self, folder: Path, size: int) -> None:
        self._ratios, random = np.geomspace(*_RATIOS, size), np.random.default_rng(0)
        for number, ratio in enumerate(self._ratios):
            day = FIRST + timedelta(days=number)
            write_day(folder, _SITE, day, _MP1RMS, ratio * _MP1RMS, random)
        days = nmri.measure(folder).isel(station=0)
        self._mp1rms, self._noise = days.mp1rms.values, days.receiver_noise.values

    def measured(self, mp1rms, noise, random):
        """The `mp1rms` and `receiver_noise` [m] of days with this truth."""
        places = np.interp(np.log(noise / mp1rms), np.log(self._ratios), range(self._ratios.size))
        # Rounding at random keeps the mean ratio right, and adds to the scatter.
        files = np.floor(np.nan_to_num(places) + random.random(places.size)).astype(int)
        return (own[files] * mp1rms / _MP1RMS for own in (self._mp1rms, self._noise))


@dataclass(frozen=True)
class Conditions:
    """All are shares. The scatters come on top of what the files' own random noise gives."""

    mp1rms_scatter: float = 0.01  # from day to day
    noise_scatter: float = 0.01
    noise_wander: float = 0.01  # over a month or so, as from the constellation
    noise_per_degree: float = 0.001
    snow_on_antenna: float = 0.2  # by which fresh snow raises the noise


CALM = Conditions(0.007, 0.0, 0.0, 0.0, 0.0)
USUAL = Conditions()
HARSH = Conditions(0.03, 0.023, 0.02, 0.003, 0.4)


def station(pool, seed, step=0.0, of="noise", conditions=USUAL, bloom=False):
    """A history of five years, and the day of its unlogged swap, which may be any of the middle
    three years. The swap changes bare ground's MP1rms by `step`, through the `noise` alone, the
    `multipath` alone, or `both` alike. With `bloom`, one year's season is 2.3 times the others'."""
    random = np.random.default_rng([seed, 21])
    climate = CLIMATES[seed % len(CLIMATES)]
    site = replace(_SITE, climate=climate, noise=conditions.mp1rms_scatter)
    if bloom:
        site = replace(site, blooms=(2021,), droughts=(2019, 2020, 2022, 2023))
    truth = daily.simulate(site, FIRST, LAST, seed)
    size, swap = truth.dates.size, int(random.integers(365, 4 * 365))
    weather = truth.environment

    bare, plain = site.bare_mp1rms, truth.true_noise
    multipath = np.sqrt((truth.mp1rms**2 - (_ALL_SKY * plain) ** 2).clip(min=0))
    wander = np.convolve(random.normal(0, 1, size + 200), 0.97 ** np.arange(200), "valid")[:size]
    is_capped = np.convolve(np.diff(truth.true_snow, prepend=0) > 3, np.ones(4))[:size] > 0
    noise = plain * np.exp(
        random.normal(0, conditions.noise_scatter, size)
        + conditions.noise_wander * wander * np.sqrt(1 - 0.97**2)
        + conditions.noise_per_degree * (weather["temperature_mean"] - climate.temperature)
        + conditions.snow_on_antenna * is_capped
    )
    of_noise = (_ALL_SKY * plain[0] / bare) ** 2  # its share of bare ground's variance
    added = (1 + step) ** 2 - 1
    shares = {"noise": (of_noise, np.inf), "multipath": (np.inf, 1 - of_noise), "both": (1, 1)}
    for part, share in zip((noise, multipath), shares[of], strict=True):
        part[swap:] *= np.sqrt(1 + added / share)

    mp1rms, noise = pool.measured(np.hypot(multipath, _ALL_SKY * noise), noise, random)
    environment = Environment.of(size, **weather)
    return History(truth.dates, mp1rms, environment, receiver_noise=noise), swap


def outcome(history, swap=None):
    """Whether v3 finds the swap, its false changes, and those of them that the noise witnesses.

    A swap is found if at most ten days with an index lie between it and a segment's start.
    """
    index = derive_index(history, IndexSettings())
    kept, found, false = np.cumsum(~np.isnan(index.days.nmri)), False, []
    for segment in index.segments[1:]:
        day = int((segment.start - history.dates[0]).astype(int))
        if swap is not None and not found and abs(kept[day] - kept[swap]) <= 10:
            found = True
        else:
            false.append(segment)
    return found, len(false), sum(Witness.NOISE in segment.witness for segment in false)


def without_noise(history):
    return replace(history, receiver_noise=None)

"""The index's input beyond the daily MP1rms: a part of the sky, and the other systems."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nmri.core.arrays import Array
from nmri.core.systems import SYSTEM_LETTERS
from nmri.multipath.noise import pooled
from nmri.multipath.sectors import within_azimuths
from nmri.store.archive.packed_chunks import PackedChunks
from nmri.store.variables.multipath import SIGNALS_OF
from nmri.vegetation.history import SystemSeries
from nmri.vegetation.settings import IndexSettings

SYSTEM_VARIABLES = ("mp1rms_arc_system", "n_obs_arc_system")
_MIN_OBSERVATIONS = 500  # as for a range of azimuths


def part_variables(settings: IndexSettings) -> tuple[str, ...]:
    """Return the names of the MP1rms and of the counts that the chosen part of the sky needs."""
    if not settings.part_of_sky:
        return ()
    name = "mp1rms_arc_elevation" if settings.elevations else f"{settings.variable}_sector"
    return name, name.replace("mp1rms", "n_obs")


def in_part_of_sky(rms: Array, n_obs: Array, settings: IndexSettings) -> Array:
    """Return the MP1rms [m] of the chosen part, from the values of `part_variables`.

    It is NaN for a day without them, or with too few observations there.
    """
    if not settings.elevations:
        return within_azimuths(rms, n_obs, *(settings.azimuths or (0, 360)))
    value, count = pooled(rms, n_obs, *settings.elevations)
    return np.where(count >= _MIN_OBSERVATIONS, value, np.nan)


def read_part_of_sky(chunks: PackedChunks, days: range, settings: IndexSettings) -> Array:
    """Return the chosen part's MP1rms [m] by station and day.

    The breakdown is many times as large as the result, so it is decoded some years at a time.
    """
    parts = []
    for first in range(0, len(days), 1024):
        own = days[first : first + 1024]
        rms, counts = (chunks.read("mp1rms", name, own) for name in part_variables(settings))
        parts.append(in_part_of_sky(rms, counts, settings))
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True)
class OtherSystems:
    """A batch's values of the systems other than GPS, by station, day and system."""

    mp1rms: Array
    n_obs: Array
    signals: Mapping[str, Array]  # by letter, and then a number for each station and day

    def of_station(self, row: int) -> dict[str, SystemSeries]:
        """Return the systems of which a station has any value."""
        places = {letter: SYSTEM_LETTERS.index(letter) for letter in self.signals}
        return {
            letter: SystemSeries(
                self.mp1rms[row, :, place].astype(np.float64),
                self.n_obs[row, :, place].astype(np.int64),
                self.signals[letter][row].astype(np.int64),
            )
            for letter, place in places.items()
            if not np.isnan(self.mp1rms[row, :, place]).all()
        }


def code_numbers(signals: Array, places: Array) -> Array:
    """Return a number for the code of each of `signals[places]`, such as `C1C` in `C1C L1C L5Q`.

    Only the code sets the level of MP1rms. The phases may change without a step.
    """
    codes = [str(text).partition(" ")[0] for text in signals]
    numbers: Array = np.unique(codes, return_inverse=True)[1].astype(np.int16)[places]
    return numbers


def read_other_systems(chunks: PackedChunks, days: range) -> OtherSystems | None:
    """Return None, at no cost, for a block that was only ever measured for GPS."""
    if not chunks.has("mp1rms", SYSTEM_VARIABLES[0]):
        return None
    rms, counts = (chunks.read("mp1rms", name, days) for name in SYSTEM_VARIABLES)
    signals = {
        letter: code_numbers(*chunks.read_text("mp1rms", SIGNALS_OF[letter], days))
        for place, letter in enumerate(SYSTEM_LETTERS)
        if letter != "G" and not np.isnan(rms[..., place]).all()
    }
    return OtherSystems(rms, counts, signals)

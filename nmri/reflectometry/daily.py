"""A day's arcs, summed up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from nmri.core.arrays import Floats
from nmri.core.constants import N_SATELLITES, N_SECTORS, N_TRACKS, SECTOR_DEGREES, WAVELENGTHS
from nmri.errors import NmriError
from nmri.reflectometry.arcs import Arc
from nmri.reflectometry.checks import wavelength_of
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import ArcSettings
from nmri.reflectometry.spectrum import wave_at

if TYPE_CHECKING:
    from nmri.reflectometry.ground import Ground
    from nmri.reflectometry.swe import SweFit

TRACK_SIGNAL = "L1"  # the one that every satellite has sent in every year
_OUTLYING = 0.25  # m from the median: another reflector, or a wrong peak
MIN_ARCS = 3
_LEAST_SNOW = 0.1  # m, under which the fit for SWE has nothing to go by
_SWE_ARCS = 36


@dataclass(frozen=True)
class DailyHeight:
    height: float  # m
    scatter: float  # m, the standard deviation of the arcs
    arcs: int


def daily_height(arcs: Sequence[Arc]) -> DailyHeight:
    """The mean of the accepted arcs within 0.25 m of where most lie; NaN with fewer than three."""
    heights = _agreeing([arc.height for arc in arcs if not arc.rejection])
    if heights.size < MIN_ARCS:
        return DailyHeight(math.nan, math.nan, heights.size)
    return DailyHeight(float(heights.mean()), float(heights.std(ddof=1)), heights.size)


def _agreeing(heights: Sequence[float]) -> Floats:
    """With two reflectors in view, the plain median may lie between them."""
    values = np.sort(np.array(heights, float))
    if not values.size:
        return values
    stops = np.searchsorted(values, values + 2 * _OUTLYING, side="right")
    first = int((stops - np.arange(values.size)).argmax())
    near: Floats = values[abs(values - np.median(values[first : stops[first]])) <= _OUTLYING]
    return near


def daily_amplitude(arcs: Sequence[Arc], signal: str) -> float:
    """The mean amplitude [V/V] of a signal's arcs, which plants lower (Small et al. 2010).

    Arcs that were rejected as weak count, or dense plants would not show.
    """
    wavelength_of(signal)  # refuses an unknown one
    return _mean([arc.amplitude for arc in arcs if arc.signal == signal and arc.wave.size])


def adsnr(arcs: Sequence[Arc], elevation: float = 20.0) -> float:
    """The detrended linear L2 SNR [V/V] within 1° of an elevation, averaged over the arcs: Wu et
    al. (2018), section 4.3."""
    near = (
        arc.wave[abs(arc.elevation - elevation) <= 1]
        for arc in arcs
        if arc.signal == "L2" and arc.wave.size
    )
    return _mean([float(samples.mean()) for samples in near if samples.size])


def _mean(values: Sequence[float] | Floats) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def middle_sine(elevations: tuple[float, float]) -> float:
    return float(np.sin(np.radians(elevations)).mean())


def track_wave(
    sine: Floats, wave: Floats, height: float, elevations: tuple[float, float]
) -> tuple[float, float]:
    """An L1 arc's amplitude in its lower half, where freezing raises it, and its phase [rad] in
    the middle, where an error of the height does not move it."""
    offset, frequency = sine - middle_sine(elevations), 4 * np.pi * height / WAVELENGTHS["L1"]
    lower = wave_at(offset[offset < 0], wave[offset < 0], frequency)
    return abs(lower), float(np.angle(wave_at(offset, wave, frequency)))


def ground_day(arcs: Sequence[Arc], settings: ArcSettings | None = None) -> GroundDay:
    """All that a day's arcs say, given the `settings` that they were found with.

    A track is a satellite in one quadrant of the sky: it crosses the same ground every day.
    """
    elevations = (settings or ArcSettings()).elevations
    accepted = [arc for arc in arcs if not arc.rejection]
    by_sector: list[list[float]] = [[] for _ in range(N_SECTORS)]
    waves = np.full((2, N_TRACKS), np.nan)
    # Of two arcs in one quadrant the later in this order stays, which is the same one each day.
    for arc in sorted(accepted, key=lambda arc: arc.azimuth):
        by_sector[int(arc.azimuth // SECTOR_DEGREES) % N_SECTORS].append(arc.height)
        if arc.signal == TRACK_SIGNAL and 1 <= arc.satellite <= N_SATELLITES:
            track = 4 * (arc.satellite - 1) + int(arc.azimuth // 90) % 4
            sine = np.sin(np.radians(arc.elevation))
            waves[:, track] = track_wave(sine, arc.wave, arc.height, elevations)
    daily = daily_height(arcs)
    return GroundDay(
        reflector_height=daily.height,
        reflector_height_scatter=daily.scatter,
        n_arcs=daily.arcs,
        snr_amplitude_l1=daily_amplitude(arcs, "L1"),
        snr_amplitude_l2=daily_amplitude(arcs, "L2"),
        snr_amplitude_l5=daily_amplitude(arcs, "L5"),
        adsnr_10=adsnr(arcs, 10),
        adsnr_15=adsnr(arcs, 15),
        adsnr_20=adsnr(arcs, 20),
        reflector_height_sector=np.array([_mean(_agreeing(heights)) for heights in by_sector]),
        track_amplitude=waves[0],
        track_phase=waves[1],
    )


def with_swe(day: GroundDay, arcs: Sequence[Arc], bare_height: float) -> GroundDay:
    """The day with its SWE, if its height shows snow under an antenna `bare_height` [m] high."""
    if not bare_height - day.reflector_height >= _LEAST_SNOW:
        return day
    try:
        fit = swe_of_arcs(arcs, bare_height)
    except NmriError:  # the snow nearly reaches the antenna
        return replace(day, swe_separable=0)
    return replace(
        day,
        gps_swe=fit.swe,
        gps_swe_uncertainty=fit.swe_sigma,
        gps_snow_density=fit.density,
        swe_separable=int(fit.separable),
    )


def swe_of_arcs(
    arcs: Sequence[Arc], bare_height: float, *, ground: "Ground | None" = None
) -> "SweFit":
    """`fit_swe` for a geodetic antenna `bare_height` [m] above the soil, frozen unless `ground`
    says otherwise, on the clearest of a day's arcs. Their own height narrows the search."""
    from nmri.reflectometry.ground import Ground, Soil
    from nmri.reflectometry.swe import fit_swe  # SciPy is slow to import, and few stations need it

    day = daily_height(arcs)
    agreeing = [a for a in arcs if not a.rejection and not abs(a.height - day.height) > _OUTLYING]
    clearest = sorted(agreeing, key=lambda arc: -arc.peak_to_noise)
    # Each signal gets its share, since only a second wavelength tells the misfit's minima apart.
    by_signal = [[arc for arc in clearest if arc.signal == signal] for signal in WAVELENGTHS]
    if not (chosen := [arc for turn in zip_longest(*by_signal) for arc in turn if arc][:_SWE_ARCS]):
        raise NmriError("no arc passes the checks")
    sizes = [arc.elevation.size for arc in chosen]
    return fit_swe(
        np.concatenate([arc.elevation for arc in chosen]),
        np.concatenate([arc.snr_db for arc in chosen]),
        np.repeat([arc.signal for arc in chosen], sizes),
        bare_height,
        ground or Ground(Soil(temperature=-3)),
        arc=np.repeat(range(len(chosen)), sizes),
        # The echo from under the snow pulls an arc's height down, by up to some centimetres.
        prior_depth=None if math.isnan(day.height) else (bare_height - day.height, 0.08),
    )

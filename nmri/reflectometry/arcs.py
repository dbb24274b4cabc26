"""Rising and setting arcs of SNR, and the height of the reflector that each one sees."""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import WAVELENGTHS
from nmri.reflectometry.refraction import refracted
from nmri.reflectometry.settings import ArcSettings
from nmri.reflectometry.spectrum import detrended, highest_peak, wave_at

_GAP = 600.0  # s; a longer one ends an arc
_MIN_SAMPLES = 20
_TREND_DEGREE = 4
_TREND_BEYOND = 5.0  # ° above the upper limit that the trend is fitted to, for its edge bends most
_EDGE = 0.1  # m; a peak so near to a limit of the search is the flank of one beyond it


@dataclass(frozen=True, kw_only=True)
class Snr:
    """GPS signal strengths, with one row for each epoch and satellite, in any order."""

    seconds: Floats  # of the day
    satellite: Ints  # PRN
    elevation: Floats  # °, without refraction
    azimuth: Floats  # ° clockwise from north
    snr_db: Mapping[str, Floats]  # by signal: L1, L2 or L5; NaN where there is none
    altitude: float = 0.0  # m, of the station, for refraction


@dataclass(frozen=True, kw_only=True, eq=False)
class Arc:
    satellite: int
    signal: str
    rising: bool
    hour: float  # of the day, at its middle
    minutes: float
    azimuth: float  # °, at its lowest point
    rejection: str = ""  # the first check that it fails; empty if it is accepted
    height: float = math.nan  # m; NaN if it failed before its spectrum was taken
    amplitude: float = math.nan  # V/V
    phase: float = math.nan  # °, the φ of A·cos(4π·height·sin e/λ + φ)
    peak_to_noise: float = math.nan
    # Within the limits of elevation:
    elevation: Floats = field(repr=False)  # °, as it was used
    snr_db: Floats = field(repr=False)
    wave: Floats = field(repr=False)  # V/V, the SNR less its trend; empty without a height


def find_arcs(snr: Snr, settings: ArcSettings | None = None) -> list[Arc]:
    """Every arc within the limits of elevation and azimuth, in order of time.

    SNR is turned to linear units, loses a fourth-order polynomial in elevation, and its
    Lomb–Scargle spectrum against sin e gives the height H = λ·f/2.
    """
    settings = settings or ArcSettings()
    low, high = settings.elevations
    elevation = refracted(snr.elevation, snr.altitude) if settings.refraction else snr.elevation
    rows = np.flatnonzero((elevation >= low) & (elevation <= high + _TREND_BEYOND))
    rows = rows[np.lexsort((snr.seconds[rows], snr.satellite[rows]))]
    arcs, elevation = [], np.asarray(elevation, float)
    for signal, given in snr.snr_db.items():
        strengths = np.asarray(given, float)
        for own in _stretches(snr, rows[~np.isnan(strengths[rows])]):
            used = own[is_used := elevation[own] <= high]
            if used.size < 2:
                continue
            angles, times = elevation[used], snr.seconds[used]
            arc = Arc(
                satellite=int(snr.satellite[used[0]]),
                signal=signal,
                rising=bool(angles[-1] > angles[0]),
                hour=float(times[0] + times[-1]) / 7200,
                minutes=float(times[-1] - times[0]) / 60,
                azimuth=float(snr.azimuth[used[angles.argmin()]] % 360),
                elevation=angles,
                snr_db=strengths[used],
                wave=np.zeros(0),
            )
            if not _faces(arc.azimuth, settings.azimuths):
                continue
            if flaw := _flaw_of_shape(arc, settings):
                arcs.append(replace(arc, rejection=flaw))
            else:
                volts = 10 ** (strengths[own] / 20)
                wave = detrended(elevation[own], volts, _TREND_DEGREE)[is_used]
                arcs.append(_measured(arc, wave, settings))
    return sorted(arcs, key=lambda arc: (arc.hour, arc.satellite, arc.signal))


def _stretches(snr: Snr, rows: Ints) -> Iterator[Ints]:
    """Rows of one satellite that only rises or only sets, without a gap or a repeat."""
    is_new = (np.diff(snr.satellite[rows], prepend=-1) != 0) | (
        np.diff(snr.seconds[rows], prepend=-np.inf) > 0
    )
    rows = rows[is_new]
    breaks = (np.diff(snr.satellite[rows]) != 0) | (np.diff(snr.seconds[rows]) > _GAP)
    for first, stop in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), rows.size]):
        if stop - first > 1:
            # A pass has one top. Looking for it, not for each turn, is safe from rounding.
            top = first + int(snr.elevation[rows[first:stop]].argmax())
            yield rows[first : top + 1]
            yield rows[top:stop]


def _faces(azimuth: float, ranges: tuple[float, ...]) -> bool:
    return any(
        start <= azimuth <= end if start < end else not end < azimuth < start
        for start, end in zip(ranges[::2], ranges[1::2], strict=True)
    )


def _flaw_of_shape(arc: Arc, settings: ArcSettings) -> str:
    low, high = settings.elevations
    if arc.elevation.size < _MIN_SAMPLES:
        return "too few samples"
    lowest, highest = arc.elevation.min(), arc.elevation.max()
    if lowest == highest:
        return "too few samples"
    if lowest > low + settings.end_tolerance:
        return "does not reach the lower limit"
    if highest < high - settings.end_tolerance:
        return "does not reach the upper limit"
    return "too slow" if arc.minutes >= settings.max_minutes else ""


def _measured(arc: Arc, wave: Floats, settings: ArcSettings) -> Arc:
    wavelength, sine = WAVELENGTHS[arc.signal], np.sin(np.radians(arc.elevation))
    low, high = settings.heights
    # Beyond two samples to a cycle, a spectrum only mirrors what lies below.
    high = min(high, wavelength * (sine.size - 1) / (4 * float(sine.max() - sine.min())))
    if high < low + 2 * _EDGE:
        return replace(arc, rejection="sampled too coarsely for these heights")
    peak = highest_peak(sine, wave, wavelength, low, high)
    peak_to_noise = peak.amplitude / peak.noise if peak.noise > 0 else 0.0
    checks = {
        "amplitude too low": peak.amplitude <= max(settings.min_amplitude, 1e-6),
        "peak too low against the noise": peak_to_noise <= settings.min_peak_to_noise,
        "peak at a limit of height": not low + _EDGE <= peak.height <= high - _EDGE,
    }
    return replace(
        arc,
        rejection=next((name for name, fails in checks.items() if fails), ""),
        height=peak.height,
        amplitude=peak.amplitude,
        phase=math.degrees(cmath.phase(wave_at(sine, wave, 4 * np.pi * peak.height / wavelength))),
        peak_to_noise=peak_to_noise,
        wave=wave,
    )

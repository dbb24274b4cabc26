"""A day's arcs, summed up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import N_SATELLITES, N_SECTORS, N_TRACKS, SECTOR_DEGREES, WAVELENGTHS
from nmri.core.systems import SYSTEM_LETTERS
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
_ADSNR_ELEVATIONS = (10, 15, 20)  # °

# All that a day's summary needs of an arc. What is tied to GPS is NaN or −1 for other systems.
ARC_ROW = np.dtype(
    [
        ("hour", "<f8"),
        ("system", "i1"),  # its place in `SYSTEM_LETTERS`
        ("azimuth", "<f8"),
        ("height", "<f8"),  # NaN if the arc is rejected
        ("gps_signal", "i1"),  # its place in `WAVELENGTHS`
        ("amplitude", "<f8"),
        *((f"adsnr_{elevation}", "<f8") for elevation in _ADSNR_ELEVATIONS),
        ("track", "<i2"),
        ("track_amplitude", "<f8"),
        ("track_phase", "<f8"),
    ]
)


@dataclass(frozen=True)
class DailyHeight:
    """A day's reflector height, as `daily_height` returns it.

    Attributes:
        height: The mean of the arcs that agree [m].
        scatter: The standard deviation of those arcs [m].
        arcs: The number of those arcs.
    """

    height: float
    scatter: float
    arcs: int


def daily_height(arcs: Sequence[Arc]) -> DailyHeight:
    """Return the day's reflector height, which is the mean of the accepted arcs that agree.

    An arc agrees if it lies within 0.25 m of where most arcs lie. The others have seen another
    reflector, or have a wrong peak. The arcs of all systems and signals count alike.

    Args:
        arcs: One day's arcs, from `find_arcs`.

    Returns:
        A `DailyHeight`. Its height and scatter are NaN if fewer than three arcs agree.

    Example:
        >>> from nmri.reflectometry import daily_height, find_arcs, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> round(daily_height(find_arcs(snr)).height, 1)
        2.0
    """
    return _daily_height(np.array([arc.height for arc in arcs if not arc.rejection]))


def _daily_height(accepted: Floats) -> DailyHeight:
    heights = _agreeing(accepted)
    if heights.size < MIN_ARCS:
        return DailyHeight(math.nan, math.nan, heights.size)
    return DailyHeight(float(heights.mean()), float(heights.std(ddof=1)), heights.size)


def _agreeing(heights: Floats) -> Floats:
    """With two reflectors in view, the plain median may lie between them."""
    values = np.sort(heights)
    if not values.size:
        return values
    stops = np.searchsorted(values, values + 2 * _OUTLYING, side="right")
    first = int((stops - np.arange(values.size)).argmax())
    last = stops[first] - 1
    median = (values[(first + last) // 2] + values[(first + last + 1) // 2]) / 2
    near: Floats = values[abs(values - median) <= _OUTLYING]
    return near


def daily_amplitude(arcs: Sequence[Arc], signal: str) -> float:
    """Return the mean amplitude [V/V] of one GPS signal's arcs, or NaN if it has none.

    Plants lower this amplitude (Small et al. 2010). Arcs that were rejected as weak are included,
    since dense plants would not show otherwise.

    Args:
        arcs: One day's arcs, from `find_arcs`.
        signal: `L1`, `L2` or `L5`.

    Example:
        >>> from nmri.reflectometry import daily_amplitude, find_arcs, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> amplitude = daily_amplitude(find_arcs(snr), "L2")
    """
    wavelength_of(signal)  # refuses an unknown one
    return _mean([arc.amplitude for arc in arcs if _is_gps(arc, signal) and arc.wave.size])


def _is_gps(arc: Arc, signal: str) -> bool:
    return arc.system == "G" and arc.signal == signal


def adsnr(arcs: Sequence[Arc], elevation: float = 20.0) -> float:
    """Return the day's average detrended SNR on GPS's L2 [V/V] at one elevation.

    This is the ADSNR of Wu et al. (2018), section 4.3, which changes when the soil freezes or
    thaws. Each arc's samples within 1° of the elevation are averaged, and then the arcs are. The
    result is NaN if no arc of L2 has such samples.

    Args:
        arcs: One day's arcs, from `find_arcs`.
        elevation: The elevation at which the SNR is taken [°].

    Example:
        >>> from nmri.reflectometry import adsnr, find_arcs, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> at_15_degrees = adsnr(find_arcs(snr), elevation=15)
    """
    return _mean([_wave_near(arc, elevation) for arc in arcs if _is_gps(arc, "L2")])


def _wave_near(arc: Arc, elevation: float) -> float:
    return _mean(arc.wave[abs(arc.elevation - elevation) <= 1]) if arc.wave.size else math.nan


def _mean(values: Sequence[float] | Floats) -> float:
    """Of those that are not NaN."""
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    return float(known.sum() / known.size) if known.size else math.nan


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
    """Return everything that a store keeps of one day's arcs, except for SWE.

    That is the day's height, amplitudes and ADSNR, the height in each sector, and the amplitude and
    phase of each track. A track is one satellite in one quadrant of the sky, so it crosses the same
    ground every day. The heights come from the arcs of all systems, and the rest from GPS's.

    Args:
        arcs: One day's arcs, from `find_arcs`.
        settings: The settings with which the arcs were found, if they were not the defaults.

    Returns:
        A `GroundDay`. Stack its `reflector_height_sector` over many days for `snow_depth`, and its
        `track_amplitude` and `track_phase` for `soil_state`.

    Example:
        >>> from nmri.reflectometry import find_arcs, ground_day, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> summary = ground_day(find_arcs(snr))
        >>> round(summary.reflector_height, 1), summary.reflector_height_sector.shape
        (2.0, (12,))
    """
    return ground_of_rows(arc_rows(arcs, settings or ArcSettings()))


def arc_rows(arcs: Sequence[Arc], settings: ArcSettings) -> Array:
    """Return an `ARC_ROW` for each arc that has a height, whether it is accepted or not."""
    return np.array([_row_of(arc, settings) for arc in arcs if arc.wave.size], ARC_ROW)


def _row_of(arc: Arc, settings: ArcSettings) -> tuple[float, ...]:
    track = -1, math.nan, math.nan
    if _is_gps(arc, TRACK_SIGNAL) and not arc.rejection and 1 <= arc.satellite <= N_SATELLITES:
        sine = np.sin(np.radians(arc.elevation))
        number = 4 * (arc.satellite - 1) + int(arc.azimuth // 90) % 4
        track = number, *track_wave(sine, arc.wave, arc.height, settings.elevations)
    return (
        arc.hour,
        SYSTEM_LETTERS.index(arc.system),
        arc.azimuth,
        math.nan if arc.rejection else arc.height,
        list(WAVELENGTHS).index(arc.signal) if arc.system == "G" else -1,
        arc.amplitude,
        *(_wave_near(arc, e) if _is_gps(arc, "L2") else math.nan for e in _ADSNR_ELEVATIONS),
        *track,
    )


def ground_of_rows(rows: Array) -> GroundDay:
    """Return what `ground_day` does, from the result of `arc_rows`."""
    accepted = rows[~np.isnan(rows["height"])]
    daily, waves = _daily_height(accepted["height"]), np.full((2, N_TRACKS), np.nan)
    # Of two arcs in one quadrant the later in this order stays, which is the same one each day.
    tracks = accepted[accepted["track"] >= 0]
    tracks = tracks[np.argsort(tracks["azimuth"], kind="stable")]
    for track, amplitude, phase in tracks[["track", "track_amplitude", "track_phase"]].tolist():
        waves[:, track] = amplitude, phase
    l1, l2, l5 = (_mean(rows["amplitude"][rows["gps_signal"] == n]) for n in range(3))
    of_gps = accepted[accepted["system"] == SYSTEM_LETTERS.index("G")]
    return GroundDay(
        reflector_height=daily.height,
        reflector_height_scatter=daily.scatter,
        n_arcs=daily.arcs,
        snr_amplitude_l1=l1,
        snr_amplitude_l2=l2,
        snr_amplitude_l5=l5,
        adsnr_10=_mean(rows["adsnr_10"]),
        adsnr_15=_mean(rows["adsnr_15"]),
        adsnr_20=_mean(rows["adsnr_20"]),
        reflector_height_sector=_by_sector(accepted),
        track_amplitude=waves[0],
        track_phase=waves[1],
        height_systems=sum(1 << system for system in set(accepted["system"].tolist())),
        reflector_height_gps=_daily_height(of_gps["height"]).height,
        reflector_height_sector_gps=_by_sector(of_gps if of_gps.size < accepted.size else rows[:0]),
    )


def _by_sector(accepted: Array) -> Floats:
    heights, sectors = accepted["height"], accepted["azimuth"] // SECTOR_DEGREES % N_SECTORS
    means = np.full(N_SECTORS, np.nan)
    for sector in set(sectors.tolist()):
        means[int(sector)] = _mean(_agreeing(heights[sectors == sector]))
    return means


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
    """Return the snow's depth, density and water equivalent, fitted to a day's clearest arcs.

    This calls `fit_swe` (Jacobson 2012) for a geodetic antenna, with up to 36 accepted arcs. The
    day's reflector height gives a prior depth, which narrows the search. Of the other systems'
    signals, the fit takes those on GPS's frequencies: E1, E5a, B1C and B2a. It is experimental, and
    has been checked on simulations only.

    Args:
        arcs: One day's arcs, from `find_arcs`.
        bare_height: The antenna's height above the soil [m].
        ground: What lies under the snow. It is soil at −3 °C if None.

    Returns:
        A `SweFit`. Use its density and SWE only if it is `separable`.

    Raises:
        NmriError: No arc passes the checks, or the snow nearly reaches the antenna.

    Example:
        >>> from nmri.reflectometry import find_arcs, read_snr, swe_of_arcs
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> swe_of_arcs(find_arcs(snr), bare_height=2.0).separable  # there is no snow in June
        False
    """
    from nmri.reflectometry.ground import Ground, Soil
    from nmri.reflectometry.swe import fit_swe  # SciPy is slow to import, and few stations need it

    day = daily_height(arcs)
    agreeing = [a for a in arcs if not a.rejection and not abs(a.height - day.height) > _OUTLYING]
    clearest = sorted(agreeing, key=lambda arc: -arc.peak_to_noise)
    # Each signal gets its share, since only a second wavelength tells the misfit's minima apart.
    names = {wavelength: signal for signal, wavelength in WAVELENGTHS.items()}
    by_signal = [[arc for arc in clearest if arc.wavelength == own] for own in names]
    if not (chosen := [arc for turn in zip_longest(*by_signal) for arc in turn if arc][:_SWE_ARCS]):
        raise NmriError(f"no arc{' on a frequency of GPS' if agreeing else ''} passes the checks")
    sizes = [arc.elevation.size for arc in chosen]
    return fit_swe(
        np.concatenate([arc.elevation for arc in chosen]),
        np.concatenate([arc.snr_db for arc in chosen]),
        np.repeat([names[arc.wavelength] for arc in chosen], sizes),
        bare_height,
        ground or Ground(Soil(temperature=-3)),
        arc=np.repeat(range(len(chosen)), sizes),
        # The echo from under the snow pulls an arc's height down, by up to some centimetres.
        prior_depth=None if math.isnan(day.height) else (bare_height - day.height, 0.08),
    )

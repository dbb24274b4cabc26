"""Rising and setting arcs of SNR, and the height of the reflector that each one sees."""

import cmath
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.systems import SYSTEM_LETTERS, SYSTEM_NAMES
from nmri.errors import NmriError
from nmri.reflectometry.refraction import refracted
from nmri.reflectometry.settings import ArcSettings
from nmri.reflectometry.signals import SIGNALS, UNKNOWN, signal_wavelength
from nmri.reflectometry.spectrum import detrended, highest_peak, wave_at

GAP_SECONDS = 600.0  # a longer one ends an arc
_MIN_SAMPLES = 20
_TREND_DEGREE = 4
TREND_BEYOND = 5.0  # ° above the upper limit that the trend is fitted to, for its edge bends most
_EDGE = 0.1  # m; a peak so near to a limit of the search is the flank of one beyond it


@dataclass(frozen=True, kw_only=True)
class Snr:
    """One system's signal strengths, with a row for each epoch and satellite, in any order.

    `read_snr` makes one from a file. To analyse your own arrays, make one yourself.

    Attributes:
        seconds: Each row's time of day [s].
        satellite: Each row's satellite, by its number within the system.
        elevation: The satellite's elevation, not corrected for refraction [°].
        azimuth: The satellite's azimuth, clockwise from north [°].
        snr_db: For each signal that was recorded, its strength in each row [dB-Hz]. It is NaN
            where there is none. GPS has `L1`, `L2` and `L5`. GLONASS has `L1`, `L2`, `L3`, `L1OC`
            and `L2OC`, Galileo has `E1`, `E5a`, `E5b`, `E5` and `E6`, and BeiDou has `B1I`, `B1C`,
            `B2a`, `B2b`, `B2` and `B3`.
        altitude: The station's height [m], which the correction for refraction uses.
        system: `G` for GPS, `R` for GLONASS, `E` for Galileo or `C` for BeiDou.
        channels: Each GLONASS satellite's frequency channel, from −7 to 6. One that is not named
            gets the middle channel, 0, which puts its heights off by up to 0.25%.
        l2_tracking: For each GPS satellite of which it is known, whether its strength on L2 is of
            the `civil` signal L2C or was tracked `semi-codeless`.

    Example:
        >>> import numpy as np
        >>> from nmri.reflectometry import Ground, Snr, find_arcs, forward_model
        >>> elevation = np.linspace(5, 30, 120)
        >>> snr = Snr(
        ...     seconds=30.0 * np.arange(120),
        ...     satellite=np.full(120, 7),
        ...     elevation=elevation,
        ...     azimuth=np.full(120, 180.0),
        ...     snr_db={"L1": forward_model(elevation, "L1", 1.5, Ground()).snr_db},
        ... )
        >>> [round(arc.height, 1) for arc in find_arcs(snr)]
        [1.5]
    """

    seconds: Floats
    satellite: Ints
    elevation: Floats
    azimuth: Floats
    snr_db: Mapping[str, Floats]
    altitude: float = 0.0
    system: str = "G"
    channels: Mapping[int, int] = field(default_factory=dict)
    l2_tracking: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Arc:
    """One signal of one satellite while it rises or sets, as `find_arcs` returns it.

    Attributes:
        system: `G` for GPS, `R` for GLONASS, `E` for Galileo or `C` for BeiDou.
        satellite: The satellite's number within that system.
        signal: The signal's name, as in `Snr.snr_db`. GPS and GLONASS both have `L1` and `L2`.
        channel: A GLONASS satellite's frequency channel, if it is known.
        l2_tracking: For GPS's L2 this is `civil` (L2C), `semi-codeless` or `unknown`. For other
            signals it is empty.
        rising: Whether the satellite rises, rather than sets.
        hour: The time of day at the middle of the arc [h].
        minutes: How long the arc takes [min].
        azimuth: The azimuth at the arc's lowest point [°].
        rejection: The first check that the arc fails. It is empty if the arc is accepted.
        height: The reflector height [m]. It is NaN if the arc failed a check before its spectrum
            was taken.
        amplitude: The amplitude A of the oscillation [V/V].
        phase: The φ of A·cos(4π·height·sin e/λ + φ), where e is the elevation [°].
        peak_to_noise: The spectrum's peak divided by its mean.
        elevation: The elevation of each sample within the limits, with any refraction added [°].
        snr_db: The strength of each of those samples [dB-Hz].
        wave: The same samples in linear units, less their trend [V/V]. It is empty if the arc has
            no height.
    """

    system: str = "G"
    satellite: int
    signal: str
    channel: int | None = None
    l2_tracking: str = ""
    rising: bool
    hour: float
    minutes: float
    azimuth: float
    rejection: str = ""
    height: float = math.nan
    amplitude: float = math.nan
    phase: float = math.nan
    peak_to_noise: float = math.nan
    elevation: Floats = field(repr=False)
    snr_db: Floats = field(repr=False)
    wave: Floats = field(repr=False)

    @property
    def wavelength(self) -> float:
        """The signal's wavelength [m]."""
        return signal_wavelength(self.system, self.signal, self.channel or 0)


def in_order_of_time(arcs: Iterable[Arc]) -> list[Arc]:
    return sorted(
        arcs, key=lambda a: (a.hour, SYSTEM_LETTERS.index(a.system), a.satellite, a.signal)
    )


def find_arcs(snr: Snr, settings: ArcSettings | None = None) -> list[Arc]:
    """Return every rising and setting arc in a day's SNR, each with its reflector height.

    An arc's SNR is converted to linear units, and a fourth-order polynomial in the elevation e is
    subtracted. The peak frequency f of its Lomb–Scargle spectrum against sin e then gives the
    height H = λ·f/2, where λ is the wavelength. The method and its checks are those of gnssrefl.

    Args:
        snr: The signal strengths, as from `read_snr`.
        settings: The limits and checks. The defaults of `ArcSettings` apply if it is None.

    Returns:
        An `Arc` for each arc and signal within the limits of elevation and azimuth, in order of
        time. Arcs that fail a check are included, and name it in their `rejection`.

    Example:
        >>> from nmri.reflectometry import find_arcs, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> accepted = [arc for arc in find_arcs(snr) if not arc.rejection]
        >>> len(accepted) > 20
        True
    """
    _require_known_signals(snr)
    settings = settings or ArcSettings()
    low, high = settings.elevations
    elevation = refracted(snr.elevation, snr.altitude) if settings.refraction else snr.elevation
    rows = np.flatnonzero((elevation >= low) & (elevation <= high + TREND_BEYOND))
    rows = rows[np.lexsort((snr.seconds[rows], snr.satellite[rows]))]
    arcs, elevation = [], np.asarray(elevation, float)
    for signal, given in snr.snr_db.items():
        strengths, is_gps_l2 = np.asarray(given, float), (snr.system, signal) == ("G", "L2")
        for own in _stretches(snr, rows[~np.isnan(strengths[rows])]):
            used = own[is_used := elevation[own] <= high]
            if used.size < 2:
                continue
            angles, times = elevation[used], snr.seconds[used]
            satellite = int(snr.satellite[used[0]])
            arc = Arc(
                system=snr.system,
                satellite=satellite,
                signal=signal,
                channel=snr.channels.get(satellite),
                l2_tracking=snr.l2_tracking.get(satellite, UNKNOWN) if is_gps_l2 else "",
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
    return in_order_of_time(arcs)


def _require_known_signals(snr: Snr) -> None:
    if snr.system not in SIGNALS:
        raise NmriError(f"there is no system {snr.system!r}; there are {', '.join(SIGNALS)}")
    known = SIGNALS[snr.system]
    if unknown := [signal for signal in snr.snr_db if signal not in known]:
        name = SYSTEM_NAMES[snr.system]
        raise NmriError(f"{name} has no signal {unknown[0]!r}; it has {', '.join(known)}")


def _stretches(snr: Snr, rows: Ints) -> Iterator[Ints]:
    """Rows of one satellite that only rises or only sets, without a gap or a repeat."""
    is_new = (np.diff(snr.satellite[rows], prepend=-1) != 0) | (
        np.diff(snr.seconds[rows], prepend=-np.inf) > 0
    )
    rows = rows[is_new]
    breaks = (np.diff(snr.satellite[rows]) != 0) | (np.diff(snr.seconds[rows]) > GAP_SECONDS)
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
    wavelength, sine = arc.wavelength, np.sin(np.radians(arc.elevation))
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

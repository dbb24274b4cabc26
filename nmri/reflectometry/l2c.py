"""The phase and amplitude of a day's L2C arcs, from which soil moisture follows.

The method wants each track's phase at one fixed height, its snow-free mean. That is known only
after many days, and a day's samples are read once. So each arc is fitted at its own height, and is
described well enough to refer it to any height nearby.
"""

import cmath
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from nmri.core.arrays import Array, Floats
from nmri.core.constants import L2_WAVELENGTH, N_SATELLITES, N_TRACKS
from nmri.errors import NmriError
from nmri.reflectometry.arcs import Arc, Snr, find_arcs
from nmri.reflectometry.checks import require_within
from nmri.reflectometry.moisture_result import L2cDay, L2Tracking
from nmri.reflectometry.settings import ArcSettings
from nmri.reflectometry.signals import CIVIL, SEMI_CODELESS
from nmri.reflectometry.spectrum import wave_at

ELEVATIONS = 5.0, 30.0  # °; the method's constants hold for these alone
HEIGHT_STEP = 0.005  # m; an arc is fitted at a multiple of this, which the archive keeps exactly
QUANTITIES = ("height", "amplitude", "phase", "centre", "azimuth")
_RATE = 4 * math.pi / L2_WAVELENGTH  # rad for each metre of height, at a sine of 1
_MAX_MINUTES = 120.0  # a fixed height copes with slower arcs than a search for the height does
_SPAN = 0.04  # m either side of an arc's height, over which the slope of its phase is taken
_WIDTH = 0.108  # the standard deviation of sin e over an arc, weighted by its oscillation


def l2c_arcs(snr: Snr, settings: ArcSettings | None = None) -> list[Arc]:
    """Return the arcs of GPS's civil signal L2C from 5° to 30°, as soil moisture needs them.

    They differ from those of `find_arcs` in three ways. The trend is fitted from 5° to 30° and no
    further, an arc may take up to two hours, and a weak one is not rejected, since its weakness is
    what tells of the plants. Satellites whose L2 is known to be semi-codeless are left out.

    Args:
        snr: The signal strengths, as from `read_snr`.
        settings: The azimuths, heights and refraction to use. Its elevations do not apply.

    Returns:
        An `Arc` for each rising and setting, in order of time. It is empty without L2C.

    Example:
        >>> from nmri.reflectometry import l2c_arcs, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> arcs = l2c_arcs(read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz"))
        >>> {arc.signal for arc in arcs}
        {'L2'}
    """
    if snr.system != "G" or "L2" not in snr.snr_db:
        return []
    settings = settings or ArcSettings()
    minutes = max(settings.max_minutes, _MAX_MINUTES)
    limits = {"elevations": ELEVATIONS, "max_minutes": minutes, "min_amplitude": 0.0}
    others = [prn for prn, how in snr.l2_tracking.items() if how == SEMI_CODELESS]
    rows = np.flatnonzero((snr.elevation <= ELEVATIONS[1]) & ~np.isin(snr.satellite, others))
    if not rows.size:
        return []
    own = replace(
        snr,
        seconds=snr.seconds[rows],
        satellite=snr.satellite[rows],
        elevation=snr.elevation[rows],
        azimuth=snr.azimuth[rows],
        snr_db={"L2": np.asarray(snr.snr_db["L2"])[rows]},
    )
    return find_arcs(own, settings.model_copy(update=limits))


def phase_at_height(arc: Arc, height: float) -> tuple[float, float]:
    """Return the phase φ [°] and the amplitude A [V/V] of an arc at a fixed reflector height.

    They are those of the least-squares fit of A·sin(4π·height·sin e/λ + φ) to the arc's detrended
    SNR, as in Chew, Small and Larson (2016). The phase lies from 0° to 360°, and grows with the
    soil's moisture. It is that of a sine, as gnssrefl's is, whereas `Arc.phase` is that of a
    cosine. Both values are NaN for an arc that has no `wave`.

    Args:
        arc: An arc from `l2c_arcs`.
        height: The track's reflector height [m], usually its mean over the days without snow.

    Raises:
        NmriError: The height is impossible.

    Example:
        >>> from nmri.reflectometry import l2c_arcs, phase_at_height, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> arcs = l2c_arcs(read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz"))
        >>> phase, amplitude = phase_at_height(next(a for a in arcs if not a.rejection), 2.0)
    """
    require_within("the reflector height", height, 0.1, 200, "m")
    if not arc.wave.size:
        return math.nan, math.nan
    wave = _sine_wave(arc, np.sin(np.radians(arc.elevation)), height)
    return math.degrees(cmath.phase(wave)) % 360, abs(wave)


def _sine_wave(arc: Arc, sine: Floats, height: float) -> complex:
    return 1j * wave_at(sine, arc.wave, 4 * math.pi * height / arc.wavelength)


def l2c_day(arcs: Iterable[Arc]) -> L2cDay:
    """Return one day's L2C arcs by track, in the form that `soil_moisture` takes.

    Args:
        arcs: One day's arcs, from `l2c_arcs`.

    Returns:
        An `L2cDay`. If a satellite has two arcs in one quadrant, it holds the one that lies farther
        clockwise, which is the same one each day.

    Raises:
        NmriError: An arc is not one of GPS's L2, or is known to be semi-codeless.

    Example:
        >>> from nmri.reflectometry import l2c_arcs, l2c_day, read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> l2c_day(l2c_arcs(snr)).phase.shape
        (128,)
    """
    return by_track(described(arcs))


def described(arcs: Iterable[Arc]) -> dict[str, Array]:
    """Return a table with a row for each arc: its `QUANTITIES`, and what tells its track."""
    rows = []
    for arc in arcs:
        if (arc.system, arc.signal) != ("G", "L2") or arc.l2_tracking == SEMI_CODELESS:
            raise NmriError("soil moisture needs arcs of L2C; take them from `l2c_arcs`")
        if 1 <= arc.satellite <= N_SATELLITES:
            track = 4 * (arc.satellite - 1) + int(arc.azimuth // 90) % 4
            is_civil = arc.l2_tracking == CIVIL
            rows.append((arc.hour, track, is_civil, arc.rising, *_fitted(arc), arc.azimuth))
    names = ("hour", "track", "is_civil", "rising", *QUANTITIES)
    return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def _fitted(arc: Arc) -> tuple[float, float, float, float]:
    """An arc's height, amplitude, phase and centre, as `L2cDay` defines them."""
    if not arc.wave.size:
        return math.nan, math.nan, math.nan, math.nan
    sine = np.sin(np.radians(arc.elevation))
    below, above = (_sine_wave(arc, sine, arc.height + step) for step in (-_SPAN, _SPAN))
    if not abs(below * above) > 0:
        return math.nan, math.nan, math.nan, math.nan
    centre = cmath.phase(below * above.conjugate()) / (2 * _SPAN * _RATE)
    # The fitted amplitude peaks some millimetres from the spectrum, and `referred` needs its peak.
    shift = math.log(abs(above / below)) / (2 * _SPAN * (_RATE * _WIDTH) ** 2)
    height = round((arc.height + min(max(shift, -_SPAN), _SPAN)) / HEIGHT_STEP) * HEIGHT_STEP
    at = _sine_wave(arc, sine, height)
    return height, abs(at), math.degrees(cmath.phase(at)) % 360, centre


def by_track(table: Mapping[str, Array]) -> L2cDay:
    """Return the day that has the arcs of a table from `described`."""
    if not table["track"].size:
        return L2cDay(L2Tracking.NO_L2C)
    is_told = 2 * np.count_nonzero(table["is_civil"]) > table["track"].size
    day = L2cDay(L2Tracking.CIVIL if is_told else L2Tracking.ASSUMED_CIVIL)
    fitted = np.flatnonzero(~np.isnan(table["height"]))
    clockwise = fitted[np.argsort(table["azimuth"][fitted], kind="stable")]
    row_of = np.full(N_TRACKS, -1)
    np.maximum.at(row_of, table["track"][clockwise].astype(int), np.arange(clockwise.size))
    tracks = np.flatnonzero(row_of >= 0)
    for name in (*QUANTITIES, "rising"):
        getattr(day, name)[tracks] = table[name][clockwise[row_of[tracks]]]
    return day


def referred(
    phase: Floats, amplitude: Floats, centre: Floats, rise: Floats
) -> tuple[Floats, Floats]:
    """Return the phase [°] and amplitude that arcs have at heights `rise` [m] above their own.

    Near its peak, an arc's spectrum turns in proportion to the centre of its oscillation, and falls
    off as a bell whose width is set by the arc's span of elevation.
    """
    turn = _RATE * rise
    return phase - np.degrees(turn * centre), amplitude * np.exp(-0.5 * (turn * _WIDTH) ** 2)

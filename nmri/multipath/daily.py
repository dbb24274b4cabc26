"""A day's MP1rms by both rules: in all, and by satellite, azimuth and elevation."""

import numpy as np

from nmri.core.arrays import Bools, Floats, Ints
from nmri.core.compiled import compiled
from nmri.core.constants import BAND_DEGREES, N_BANDS, N_SATELLITES, N_SECTORS, SECTOR_DEGREES
from nmri.core.records import Breakdown, Multipath
from nmri.core.systems import NUMBERS_PER_SYSTEM
from nmri.multipath.arc_rule import arc_residuals
from nmri.multipath.orbits import LookAngles
from nmri.multipath.teqc_rule import teqc_residuals, teqc_statistics


def daily_multipath(
    time: Floats,
    prn: Ints,
    mp1: Floats,
    ionosphere: Floats,
    angles: LookAngles | None,
    mask_deg: float,
    gaps_reset: bool = True,
) -> tuple[Multipath, Multipath]:
    """The day's multipath [m] by teqc's rule and by the arc rule.

    Rows are in order of `time` [s], without NaN, and with `prn` from 1 to 32. Every value is a
    mean over satellites weighted by their counts. Observations below `mask_deg` or of an
    unhealthy satellite shape the residuals but are not counted. Without `angles` nothing is
    masked and there are no sectors or bands. A satellite without ephemeris is counted unmasked by
    teqc's rule and not at all by the arc rule. `gaps_reset` is that of `teqc_residuals`.
    """
    if angles is None:
        has_elevation, teqc_view = np.zeros(time.size, bool), np.ones(time.size, bool)
        arc_view, azimuth = teqc_view, np.zeros(time.size)
    else:
        has_elevation = ~np.isnan(angles.elevation)
        arc_view = angles.healthy & (angles.elevation >= mask_deg)
        teqc_view, azimuth = arc_view | ~has_elevation, angles.azimuth

    residuals = teqc_residuals(time, prn, mp1, gaps_reset)
    deviation, weight, count = teqc_statistics(prn, residuals, teqc_view, has_elevation)
    squares, counts = _tally(prn, azimuth, residuals, arc_view, N_SATELLITES)
    teqc = Multipath(
        float(_weighted_mean(deviation, weight)),
        int(count.sum()),
        Breakdown(deviation, count),
        _sectors(squares, counts) if angles else None,
    )

    return teqc, arc_multipath(time, prn, mp1, ionosphere, angles, mask_deg)


def arc_multipath(
    time: Floats,
    prn: Ints,
    mp1: Floats,
    ionosphere: Floats,
    angles: LookAngles | None,
    mask_deg: float,
    n_satellites: int = N_SATELLITES,
) -> Multipath:
    """The day's multipath [m] of one system by the arc rule.

    The arguments are those of `daily_multipath`, with `prn` from 1 to `n_satellites`.
    """
    residuals = arc_residuals(time, prn, mp1, ionosphere)
    if angles is None:
        in_view, azimuth = np.ones(time.size, bool), np.zeros(time.size)
    else:
        in_view, azimuth = angles.healthy & (angles.elevation >= mask_deg), angles.azimuth
    squares, counts = _tally(prn, azimuth, residuals, in_view, n_satellites)
    satellites = Breakdown(_rms(squares.sum(axis=1), counts.sum(axis=1)), counts.sum(axis=1))
    return Multipath(
        float(_weighted_mean(*satellites)),
        int(counts.sum()),
        satellites,
        _sectors(squares, counts) if angles else None,
        by_elevation(angles, residuals) if angles else None,
    )


@compiled
def _tally(
    prn: Ints, azimuth: Floats, residuals: Floats, in_view: Bools, n_satellites: int
) -> tuple[Floats, Ints]:
    """Sums of squares, and counts, by satellite and sector."""
    squares = np.zeros((n_satellites, N_SECTORS))
    counts = np.zeros((n_satellites, N_SECTORS), np.int64)
    for row in range(prn.size):
        if in_view[row] and not np.isnan(residuals[row]):
            sector = int(azimuth[row]) // SECTOR_DEGREES % N_SECTORS
            squares[prn[row] - 1, sector] += residuals[row] ** 2
            counts[prn[row] - 1, sector] += 1
    return squares, counts


def by_elevation(angles: LookAngles, residuals: Floats) -> Breakdown:
    """The RMS [m] of the healthy satellites' residuals in each band, and their count.

    Each band pools its residuals, so that any range of bands can be put together exactly.
    """
    squares, counts = _tally_bands(angles.elevation, residuals, angles.healthy)
    return Breakdown(_rms(squares, counts), counts)


@compiled
def _tally_bands(elevation: Floats, residuals: Floats, healthy: Bools) -> tuple[Floats, Ints]:
    squares, counts = np.zeros(N_BANDS), np.zeros(N_BANDS, np.int64)
    for row in range(elevation.size):
        if healthy[row] and elevation[row] >= 0 and not np.isnan(residuals[row]):
            band = min(int(elevation[row]) // BAND_DEGREES, N_BANDS - 1)
            squares[band] += residuals[row] ** 2
            counts[band] += 1
    return squares, counts


def _rms(squares: Floats, counts: Ints) -> Floats:
    return np.sqrt(squares / np.where(counts > 0, counts, np.nan))


def _weighted_mean(rms: Floats, weight: Ints) -> Floats:
    """Over satellites, the first axis; NaN where none has a value."""
    total = np.where(np.isnan(rms), 0, weight).sum(axis=0)
    mean: Floats = np.nansum(rms * weight, axis=0) / np.where(total > 0, total, np.nan)
    return mean


def _sectors(squares: Floats, counts: Ints) -> Breakdown:
    return Breakdown(_weighted_mean(_rms(squares, counts), counts), counts.sum(axis=0))


@compiled
def in_order_without_repeats(time: Floats, prn: Ints) -> bool:
    """Whether rows are fit for `daily_multipath`: time never falls, and no observation recurs."""
    last_time = np.full(NUMBERS_PER_SYSTEM, -np.inf)
    for row in range(time.size):
        if time[row] == last_time[prn[row]] or (row > 0 and time[row] < time[row - 1]):
            return False
        last_time[prn[row]] = time[row]
    return True

"""SNR arcs as the snow fit takes them: averaged in narrow bins, and without each arc's trend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nmri.core.arrays import Array, Floats, Ints
from nmri.errors import NmriError
from nmri.reflectometry.antenna import Antenna
from nmri.reflectometry.checks import require_within, wavelength_of

_BINS_PER_CYCLE = 12
_WIDEST_BIN = 0.004  # in sin e
_MIN_BINS = 15  # of an arc


@dataclass(frozen=True)
class Samples:
    """One row for each bin, in order of signal, arc and elevation."""

    sine: Floats
    height: Floats  # of the antenna above the soil [m]
    snr_db: Floats
    root_count: Floats  # √ of the samples in the bin, by which its row is weighted
    arc: Ints  # from 0; an arc that is seen on two signals counts as two
    labels: Array  # the caller's, for each arc
    signals: dict[str, slice]  # their rows
    wave_db: Floats  # the SNR less the antenna's gain, weighted and without trends
    within_bins: float  # the sum of squares that averaging took out [dB²]
    trends: Any  # sparse, with orthonormal rows

    @property
    def count(self) -> int:
        return round(float(self.root_count @ self.root_count))

    def detrended(self, weighted: Array) -> Array:
        """Each column without the polynomial that fits it best on each arc."""
        return np.asarray(weighted - self.trends.T @ (self.trends @ weighted))


def gather(
    elevation: ArrayLike,
    snr_db: ArrayLike,
    signal: ArrayLike,
    arc: ArrayLike,
    antenna_height: ArrayLike,
    antenna: Antenna,
) -> Samples:
    """Samples that lack a value are left out, and so are arcs that are too short."""
    given = [np.asarray(column, float) for column in (elevation, snr_db, antenna_height)]
    try:
        columns = np.broadcast_arrays(*given, np.asarray(signal), np.asarray(arc))
    except ValueError:
        raise NmriError("elevation, SNR, signal, height and arc differ in length") from None
    usable = np.isfinite(columns[:3]).all(axis=0) & (columns[0] > 0)
    angle, snr, height, names, labels = (column[usable] for column in columns)
    require_within("an elevation", angle, 0, 90, "degrees")
    require_within("the antenna's height", height, 0.1, 10, "m")
    require_within("an SNR", snr, -100, 100, "dB")
    names, band = np.unique(names, return_inverse=True)
    labels, track = np.unique(labels, return_inverse=True)

    sine = np.sin(np.radians(angle))
    cycle = np.array([wavelength_of(str(name)) for name in names])[band] / (2 * height)
    place = (sine / np.minimum(cycle / _BINS_PER_CYCLE, _WIDEST_BIN)).astype(np.int64)
    places = int(place.max(initial=0)) + 1
    keys, row, count = np.unique(
        (band * labels.size + track) * places + place, return_inverse=True, return_counts=True
    )
    arcs, member, bins = np.unique(keys // places, return_inverse=True, return_counts=True)
    if not (kept := (bins >= _MIN_BINS)[member]).any():
        raise NmriError(f"no arc has SNR enough: it takes {_MIN_BINS} samples over 4° of elevation")

    def mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(row, values) / count)

    wave = snr - antenna.gain_db(angle)
    arcs, member = arcs[bins >= _MIN_BINS], np.unique(member[kept], return_inverse=True)[1]
    weight, sines = np.sqrt(count[kept]), mean(sine)[kept]
    trends = _trends(sines, weight, member, antenna.trend_degree)
    weighted = weight * mean(wave)[kept]
    bands = (arcs // labels.size)[member]
    return Samples(
        sine=sines,
        height=mean(height)[kept],
        snr_db=mean(snr)[kept],
        root_count=weight,
        arc=member,
        labels=labels[arcs % labels.size],
        signals={
            str(names[b]): slice(*np.searchsorted(bands, [b, b + 1])) for b in np.unique(bands)
        },
        wave_db=weighted - trends.T @ (trends @ weighted),
        within_bins=float(np.sum((wave - mean(wave)[row])[kept[row]] ** 2)),
        trends=trends,
    )


def _trends(sine: Floats, weight: Floats, arc: Ints, degree: int) -> Any:
    blocks = [
        np.linalg.qr(weight[rows, None] * np.vander(sine[rows] - sine[rows].mean(), degree + 1))[0]
        for rows in np.split(np.arange(arc.size), np.flatnonzero(np.diff(arc)) + 1)
    ]
    return sparse.csr_array(sparse.block_diag(blocks).T)

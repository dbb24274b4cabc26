"""How an antenna weighs the direct signal and the two polarisations of a reflection."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from nmri.core.arrays import Array, Floats
from nmri.errors import NmriError


@dataclass(frozen=True, kw_only=True)
class Antenna:
    """A gain pattern, the same in all azimuths and for all signals."""

    name: str
    elevations: tuple[float, ...]  # rising from −90° to 90°
    right_db: tuple[float, ...]  # the gain for right-hand polarisation at each
    left_db: tuple[float, ...] | None = None  # None if it takes in no left-hand signal
    left_lead: float = 0.0  # the phase of the left-hand response ahead of the right-hand one [°]
    # Of the polynomial that a fit removes from each arc, for what is unknown of the direct signal.
    trend_degree: int = 2

    def __post_init__(self) -> None:
        angles = np.array(self.elevations)
        if angles.size < 2 or (angles[0], angles[-1]) != (-90, 90) or min(np.diff(angles)) <= 0:
            raise NmriError(f"antenna {self.name}: its elevations must rise from -90 to 90")
        for gains in (self.right_db, self.left_db):
            if gains is not None and (len(gains) != angles.size or not np.isfinite(gains).all()):
                raise NmriError(f"antenna {self.name}: each elevation needs one finite gain")

    def gain_db(self, elevation: Floats) -> Floats:
        """For the direct signal from `elevation` [°]."""
        return _between(self.elevations, self.right_db, elevation)

    def coupling(self, elevation: Floats) -> Array:
        """The weights of a horizontal and a vertical reflection coefficient, in the first axis.

        Their weighted sum is the reflected voltage over the direct one: Wu et al. (2018), A12 to
        A17. The reflection arrives from `elevation` [°] below the horizon.
        """
        direct = self.gain_db(elevation)
        same = 10 ** ((self.gain_db(-elevation) - direct) / 20)
        if self.left_db is None:
            return np.array([same / 2, same / 2], complex)
        cross = 10 ** ((_between(self.elevations, self.left_db, -elevation) - direct) / 20)
        cross = cross * np.exp(1j * np.radians(self.left_lead))
        return np.array([(same + cross) / 2, (same - cross) / 2])


def _between(elevations: tuple[float, ...], gains: tuple[float, ...], at: Floats) -> Floats:
    return np.asarray(_curve(tuple(elevations), tuple(gains))(at))


_curve = lru_cache(16)(PchipInterpolator)


# Round figures for a choke ring, not a calibration. The left-hand phase is known least; this sign
# makes the oscillation's phase grow with soil moisture, as it does at geodetic stations.
GEODETIC = Antenna(
    name="geodetic",
    elevations=(-90, -60, -30, 0, 30, 60, 90),
    right_db=(-35, -31, -23, -14, -6, -1.5, 0),
    left_db=(-26, -26, -26, -26, -27, -29, -32),
    left_lead=-90,
)
# Jacobson (2012), equation 1: equal gains above and below the horizon, and a level, `Norm`.
HORIZON_FACING = Antenna(
    name="horizon-facing", elevations=(-90, 90), right_db=(0, 0), trend_degree=0
)

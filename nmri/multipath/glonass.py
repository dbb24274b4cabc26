"""GLONASS's broadcast orbits, which are a position and a velocity to integrate from.

The forces and constants are those of its interface control document (edition 5.1, A.3.1.2): the
Earth with its flattening, in the rotating frame, and a constant pull of the Moon and the Sun.
"""

import numpy as np

from nmri.core.arrays import Array, Bools, Floats
from nmri.core.compiled import compiled
from nmri.core.constants import DAY_SECONDS
from nmri.core.records import EPHEMERIS, UNKNOWN_HEALTH
from nmri.core.systems import NUMBERS_PER_SYSTEM, SYSTEM_LETTERS

# A broadcast record travels in an array of `EPHEMERIS`, so that a day's orbits are one array. This
# view reads it. `motion` is the Earth-fixed position [m], velocity [m/s] and pull [m/s²].
GLONASS_STATE = np.dtype(
    {
        "names": ["prn", "time", "health", "motion", "channel"],
        "formats": ["f8", "f8", "f8", "(9,)f8", "f8"],
        "itemsize": EPHEMERIS.itemsize,
    }
)
_ROTATION = 7.292115e-5  # rad/s
_GM = 3.986004418e14  # m³/s²
_FLATTENING_TERM = 1.5 * 1082625.75e-9 * _GM * 6_378_136.0**2  # 3/2 J₂ GM a² [m⁵/s²]
_STEP = 240.0  # s; Runge and Kutta's rule then errs by centimetres in a quarter of an hour


def is_state(records: Array) -> Bools:
    """Whether each record is one that GLONASS broadcast. Those made from SP3 are Keplerian."""
    is_glonass = records["prn"] // NUMBERS_PER_SYSTEM == SYSTEM_LETTERS.index("R")
    found: Bools = is_glonass & (records["health"] != UNKNOWN_HEALTH)
    return found


def channels_of(records: Array, day_start: float) -> dict[int, int]:
    """Return each satellite's frequency channel: the one that most of the day's records name.

    Records of other days count only for a satellite that has none of the day.
    """
    states = records[is_state(records)].view(GLONASS_STATE)
    states = states[~np.isnan(states["channel"])]
    is_of_day = (states["time"] - day_start) // DAY_SECONDS == 0
    channels = {}
    for part in (states[~is_of_day], states[is_of_day]):
        for prn in np.unique(part["prn"]):
            named, counts = np.unique(part["channel"][part["prn"] == prn], return_counts=True)
            channels[int(prn)] = int(named[counts.argmax()])
    return channels


def glonass_positions(records: Array, time: Floats) -> Floats:
    """Return Earth-fixed x, y, z [m] for each of the records at its GPS `time` [s]."""
    states = records.view(GLONASS_STATE)
    age = time - states["time"]
    order = np.lexsort((abs(age), age < 0, states["time"], states["prn"]))
    positions = np.empty((age.size, 3))
    positions[order] = _integrated(states["motion"][order], age[order])
    return positions


@compiled
def _integrated(motion: Floats, age: Floats) -> Floats:
    """A row goes on from the whole steps of the row before, if they lie on its way."""
    positions = np.empty((age.size, 3))
    state, last, slopes = np.empty(6), np.empty(6), np.empty((5, 6))
    reached = 0.0
    for row in range(age.size):
        goes_on = row > 0 and reached * age[row] >= 0 and abs(reached) <= abs(age[row])
        for k in range(9):
            goes_on = goes_on and motion[row, k] == motion[row - 1, k]
        if not goes_on:
            reached = 0.0
            for k in range(6):
                state[k] = motion[row, k]
        step = _STEP if age[row] > 0 else -_STEP
        while abs(age[row] - reached) >= _STEP:
            _advance(state, motion[row], step, slopes)
            reached += step
        for k in range(6):
            last[k] = state[k]
        _advance(last, motion[row], age[row] - reached, slopes)
        for k in range(3):
            positions[row, k] = last[k]
    return positions


@compiled
def _advance(state: Floats, motion: Floats, step: float, slopes: Floats) -> None:
    """One step of the classical Runge-Kutta rule, in place. `slopes` is room to work in."""
    trial = slopes[4]
    for stage in range(4):
        ahead = step if stage == 3 else step / 2
        for k in range(6):
            trial[k] = state[k] + ahead * slopes[stage - 1, k] if stage else state[k]
        x, y, z = trial[0], trial[1], trial[2]
        square = x * x + y * y + z * z
        cube = square * np.sqrt(square)
        bulge = _FLATTENING_TERM / (square * cube)
        inward = _GM / cube + bulge * (1 - 5 * z * z / square)
        for k in range(3):
            slopes[stage, k] = trial[3 + k]
        slopes[stage, 3] = (_ROTATION**2 - inward) * x + 2 * _ROTATION * trial[4] + motion[6]
        slopes[stage, 4] = (_ROTATION**2 - inward) * y - 2 * _ROTATION * trial[3] + motion[7]
        slopes[stage, 5] = -(inward + 2 * bulge) * z + motion[8]
    for k in range(6):
        state[k] += step / 6 * (slopes[0, k] + 2 * (slopes[1, k] + slopes[2, k]) + slopes[3, k])

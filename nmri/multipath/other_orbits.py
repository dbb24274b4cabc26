"""Positions from the records of GLONASS, Galileo and BeiDou, and which records to believe."""

import numpy as np

from nmri.core.arrays import Array, Bools, Floats
from nmri.core.constants import EARTH_ROTATION
from nmri.core.records import UNKNOWN_HEALTH
from nmri.multipath.glonass import glonass_positions, is_state
from nmri.multipath.kepler import satellite_positions

# How long before and after its time a record is used [s]. Navigation allows far less, but a
# direction stays right to 0.02° for so long; docs/orbits.md has the figures.
_USUAL_SPAN = 12 * 3600.0
_SHORT_SPAN = 6 * 3600.0  # of GLONASS, and of Galileo's eccentric orbits
_PRECISE_SPAN = 3 * 3600.0
# BeiDou gives its geostationary orbits in a tilted frame, in which their node is well defined.
_TILT = np.radians(-5.0)
# What a record may miss the position of one near it by: so much, and more for each second between.
_MAX_MISS, _MAX_DRIFT = 1000.0, 0.3  # m, m/s
# More than a manoeuvre does in a day, and less than the distance to any other satellite.
_MAX_MISS_OF_ALL = 1e6  # m


def is_geostationary(records: Array) -> Bools:
    """By the orbit and not by the number, as BeiDou has given numbers to other satellites since."""
    is_high = ~is_state(records) & (records["sqrt_axis"] > 6400)
    found: Bools = is_high & (abs(records["inclination"]) < np.radians(20))
    return found


def positions_of(records: Array, time: Floats) -> Floats:
    """Return Earth-fixed x, y, z [m] for each of the records at its GPS `time` [s]."""
    positions, integrated = np.empty((records.size, 3)), is_state(records)
    if integrated.any():
        positions[integrated] = glonass_positions(records[integrated], time[integrated])
    positions[~integrated] = satellite_positions(records[~integrated], time[~integrated])
    tilted = is_geostationary(records) & (records["health"] != UNKNOWN_HEALTH)
    positions[tilted] = _untilted(positions[tilted], time[tilted] - records["time"][tilted])
    return positions


def _untilted(positions: Floats, age: Floats) -> Floats:
    """The tilt is about the x axis as it lay at the record's time."""
    turn = np.exp(1j * EARTH_ROTATION * age)
    inertial, z = (positions[:, 0] + 1j * positions[:, 1]) * turn, positions[:, 2]
    cos, sin = np.cos(_TILT), np.sin(_TILT)
    fixed = (inertial.real + 1j * (cos * inertial.imag + sin * z)) / turn
    return np.stack([fixed.real, fixed.imag, cos * z - sin * inertial.imag], axis=-1)


def positions_while_valid(records: Array, nodes: Floats) -> Floats:
    """Return satellite × node × xyz [m] for such a table of records; NaN where one is too old."""
    time = np.broadcast_to(nodes, records.shape)
    span = np.where(is_state(records) | (records["eccentricity"] > 0.1), _SHORT_SPAN, _USUAL_SPAN)
    span[records["health"] == UNKNOWN_HEALTH] = _PRECISE_SPAN
    is_valid = abs(time - records["time"]) <= span
    positions = np.full((*records.shape, 3), np.nan)
    positions[is_valid] = positions_of(records[is_valid], time[is_valid])
    return positions


def sound_records(records: Array) -> Array:
    """Return one record for each satellite and hour, in that order, without the wild ones.

    Merged files hold records with a wrong bit, a wrong time or another satellite's number. Galileo
    sends each orbit in two messages, of which each tells the health of its own signals. So a
    satellite is unhealthy if any record of that hour says so. Records from SP3 hold for less time,
    and all stay.
    """
    if not records.size:
        return records
    records = records[np.lexsort((records["time"], records["prn"]))]
    records = records[_is_with_the_majority(records)]
    records = records[_is_borne_out(records)]
    time = records["time"]
    spans = np.where(records["health"] == UNKNOWN_HEALTH, time, time // 3600)
    firsts = np.flatnonzero(_opens_run(records["prn"], spans))
    sound = records[firsts]
    sound["health"] = np.maximum.reduceat(records["health"], firsts)
    return sound


def _opens_run(prn: Floats, time: Floats) -> Bools:
    """Whether each record is the first of its satellite and time."""
    found: Bools = (np.diff(prn, prepend=0) != 0) | (np.diff(time, prepend=0) != 0)
    return found


def _is_with_the_majority(records: Array) -> Bools:
    """Whether each record puts its satellite about where most do, at one time for all."""
    _, firsts, counts = np.unique(records["prn"], return_index=True, return_counts=True)
    positions = positions_of(records, np.repeat(records["time"][firsts + counts // 2], counts))
    usual = [np.median(own, axis=0) for own in np.split(positions, firsts[1:])]
    miss = np.linalg.norm(positions - np.repeat(usual, counts, axis=0), axis=-1)
    found: Bools = miss < _MAX_MISS_OF_ALL
    return found


def _is_borne_out(records: Array) -> Bools:
    """Whether each record leads to the position of one of the two before or after it.

    A satellite's only epoch has nothing to speak against it, unless its records disagree.
    """
    opens = _opens_run(records["prn"], records["time"])
    epochs, epoch_of = records[opens], np.cumsum(opens) - 1
    stated = positions_of(epochs, epochs["time"])
    agrees, has_neighbour = np.zeros(records.size, bool), np.zeros(records.size, bool)

    def misses(own: Array, other: Array) -> Bools:
        time = epochs["time"][other]
        miss = np.linalg.norm(positions_of(records[own], time) - stated[other], axis=-1)
        found: Bools = ~(miss < _MAX_MISS + _MAX_DRIFT * abs(time - records["time"][own]))
        return found

    for shift in (1, -1, 2, -2):
        other = np.clip(epoch_of + shift, 0, epochs.size - 1)
        is_asked = ~agrees & (other != epoch_of) & (epochs["prn"][other] == records["prn"])
        has_neighbour |= is_asked
        agrees[is_asked] = ~misses(is_asked, other[is_asked])
    alone = ~has_neighbour
    disputed = epoch_of[alone][misses(alone, epoch_of[alone])]
    return agrees | (alone & ~np.isin(epoch_of, disputed))

"""A day's multipath of GLONASS, Galileo and BeiDou. Their trouble never costs a day its GPS."""

from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.gpstime import is_on_day
from nmri.core.records import Measurement, Reason, SystemMultipath, satellite_names
from nmri.core.systems import NUMBERS_PER_SYSTEM, SYSTEM_NAMES, offset_of
from nmri.formats.other_signals import SystemSignals
from nmri.formats.signals import distinct
from nmri.multipath.combination import combinations, misfits
from nmri.multipath.daily import arc_multipath
from nmri.multipath.noise import receiver_noise
from nmri.multipath.orbits import DayOrbits, LookAngles, look_angles
from nmri.multipath.runaways import runaway_passes, runaway_words
from nmri.pipeline.measure.pieces import Part, Piece, Rows, hours_of, join_parts
from nmri.pipeline.measure.placing import below_horizon
from nmri.reflectometry.signals import signal_wavelength
from nmri.settings import Measuring

# They stand still in the sky, so their multipath is too slow for the window. These numbers serve
# where no orbit tells, so that no day waits for the orbit of a satellite that it cannot use.
_GEOSTATIONARY = frozenset(offset_of("C") + prn for prn in (*range(1, 6), *range(59, 64)))
# Satellites on trial are often tracked without any orbit, so a few may be left out. They differ
# from the others by some 10%, which then moves the value by 1%.
_MAX_SHARE_LEFT_OUT = 0.1
_TRIFLING_SHARE = 0.001  # as where a station's own navigation file begins a pass late
_CHANNELS = range(-7, 14)  # of GLONASS; those above 6 were in use until 2005
# Neighbouring channels differ by 7 m in 20 km, which is far more than the code's noise.
_CHANNEL_METRES, _CHANNEL_SECONDS, _CHANNEL_MAX_SECONDS = 20_000.0, 120.0, 900.0


class _NoValueError(Exception):
    """Why a system has no value, and the satellites whose orbits would give it one."""

    def __init__(self, cause: str, awaited: Iterable[int] = ()) -> None:
        super().__init__(cause)
        self.awaited = frozenset(awaited)


def other_systems(
    result: Measurement, pieces: list[Piece], orbits: DayOrbits | None, settings: Measuring
) -> tuple[tuple[SystemMultipath, ...], list[str]]:
    """Return the multipath of each system besides GPS that the settings ask for, and warnings.

    `result` is what the same pieces gave for GPS.
    """
    found, warnings, file = [], [], pieces[0].file
    for system in settings.other_systems:
        name = SYSTEM_NAMES[system]
        try:
            own, notes = _measure(system, result, pieces, orbits, settings)
        except _NoValueError as error:
            own = SystemMultipath(system, awaited=error.awaited)
            notes = [f"{file}: no value for {name}, since {error}"]
        except Exception as error:
            own = SystemMultipath(system)
            notes = [f"{file}: no value for {name}, for an unexpected {error!r}"]
        found.append(own)
        warnings += notes
    return tuple(found), warnings


def _measure(
    system: str,
    result: Measurement,
    pieces: list[Piece],
    orbits: DayOrbits | None,
    settings: Measuring,
) -> tuple[SystemMultipath, list[str]]:
    parts, damage = _parts(system, pieces, result.day, orbits)
    interval, rows, names, warnings = join_parts(parts)
    warnings += damage
    if system == "C":
        fixed = (
            orbits.geostationary | (_GEOSTATIONARY - orbits.satellites)
            if orbits
            else _GEOSTATIONARY
        )
        rows = rows.taking(~np.isin(rows.prn + offset_of(system), list(fixed)))
    if not rows.time.size:
        raise _NoValueError("all its satellites in the file are geostationary")
    # A day that is rejected as too short keeps its values, for GPS and for the others alike.
    min_hours = 0.0 if result.reason is Reason.TOO_SHORT else settings.min_hours
    _require_hours(rows.time, interval, min_hours)

    satellite = rows.prn + offset_of(system)
    if result.station.position is None:
        raise _NoValueError("the station's position is unknown or wrong")
    if orbits is None or system not in orbits.systems:
        cause = f"there are no {SYSTEM_NAMES[system]} orbits for {result.day}"
        raise _NoValueError(cause, _distinct(satellite))
    angles = look_angles(orbits, result.station.position, rows.time, satellite)
    if cause := below_horizon(angles):
        raise _NoValueError(cause)

    no_orbit, no_frequency = np.isnan(angles.elevation), np.isnan(rows.mp1)
    if (left_out := no_orbit | no_frequency).any():
        without_orbit = _distinct(satellite[no_orbit])
        cause = _why_left_out(system, without_orbit, _distinct(satellite[no_frequency]))
        if (share := float(left_out.mean())) > _MAX_SHARE_LEFT_OUT:
            raise _NoValueError(f"{cause}, which is {share:.0%} of its observations", without_orbit)
        if share > _TRIFLING_SHARE:
            warnings.append(
                f"{pieces[0].file}: {SYSTEM_NAMES[system]}'s value leaves out {left_out.sum():,} "
                f"of its {left_out.size:,} observations, since {cause}"
            )
        rows, angles = rows.taking(~left_out), LookAngles._make(a[~left_out] for a in angles)
        _require_hours(rows.time, interval, min_hours)

    arc = arc_multipath(*rows, angles, settings.mask_deg, NUMBERS_PER_SYSTEM)
    if np.isnan(arc.rms):
        raise _NoValueError("no healthy satellite is tracked above the mask for five minutes")
    noise = receiver_noise(arc.bands, interval)
    return SystemMultipath(system, arc.rms, arc.n_obs, noise, names), warnings


def _parts(
    system: str, pieces: list[Piece], day: date, orbits: DayOrbits | None
) -> tuple[list[Part], list[str]]:
    """Each file's share of the day, in the order of the pieces; and warnings."""
    parts, causes, warnings = [], [], []
    for piece in pieces:
        signals = piece.signals.others.get(system, "the file was not read for it")
        if isinstance(signals, str):
            causes.append(signals)
        elif (epochs := distinct(signals.time[is_on_day(signals.time, day)])).size:
            channels = {**(orbits.channels if orbits else {}), **piece.signals.header.channels}
            rows = _rows(system, signals, channels)
            if piece.signals.header.hatanaka and (lost := runaway_passes(*rows[:3])).any():
                cause = runaway_words(_distinct(rows.prn[lost] + offset_of(system)))
                if lost.mean() > _MAX_SHARE_LEFT_OUT:
                    raise _NoValueError(cause)
                warnings.append(f"{piece.file}: {cause}; those passes are left out")
                rows = rows.taking(~lost)
            parts.append(Part(piece.file, epochs, rows, signals.names))
    if not parts:
        raise _NoValueError(causes[0] if causes else f"the file has none of it on {day}")
    return parts, warnings


def _rows(system: str, signals: SystemSignals, known: Mapping[int, int]) -> Rows:
    """MP1 is NaN for a satellite whose frequencies are unknown, or belied by its observations."""
    channels = {
        prn: known.get(offset_of(system) + prn) if system == "R" else 0
        for prn in _distinct(signals.prn)
    }
    rows = _combined(system, signals, channels)
    # RINEX 2 and SP3 have no channels, and headers are sometimes copied from an earlier year.
    if system == "R" and (doubtful := _distinct(rows.prn[np.isnan(rows.mp1)])):
        channels |= {prn: _observed_channel(signals, prn) for prn in doubtful}
        rows = _combined(system, signals, channels)
    return rows


def _combined(system: str, signals: SystemSignals, channels: Mapping[int, int | None]) -> Rows:
    wavelengths = np.full((2, NUMBERS_PER_SYSTEM), np.nan)
    for prn, channel in channels.items():
        if channel is not None:
            pair = signals.first, signals.seconds[prn]
            wavelengths[:, prn] = [signal_wavelength(system, name, channel) for name in pair]
    mp1, ionosphere = combinations(
        signals.prn, signals.code, signals.phase1, signals.phase2, wavelengths
    )
    mp1[misfits(signals.time, signals.prn, signals.code, mp1)[signals.prn]] = np.nan
    return Rows(signals.time, signals.prn, mp1, ionosphere)


def _observed_channel(signals: SystemSignals, prn: int) -> int | None:
    """The channel whose wavelength is the change of a GLONASS satellite's code for each cycle."""
    rows = np.flatnonzero(signals.prn == prn)
    rows = rows[np.unique(signals.time[rows] // _CHANNEL_SECONDS, return_index=True)[1]]
    metres, cycles = np.diff(signals.code[rows]), np.diff(signals.phase1[rows])
    moves = (np.diff(signals.time[rows]) < _CHANNEL_MAX_SECONDS) & (abs(metres) > _CHANNEL_METRES)
    if np.count_nonzero(moves) < 3:
        return None
    middle, following = (1 / signal_wavelength("R", "L1", channel) for channel in (0, 1))
    channel = float(np.median(cycles[moves] / metres[moves]) - middle) / (following - middle)
    nearest = round(channel)
    return nearest if nearest in _CHANNELS and abs(channel - nearest) < 0.25 else None


def _require_hours(time: Floats, interval: float, min_hours: float) -> None:
    if (hours := hours_of(time, interval)) < min_hours:
        raise _NoValueError(f"it has {hours:.1f} hours of data, and {min_hours:g} are needed")


def _why_left_out(system: str, without_orbit: list[int], without_frequency: list[int]) -> str:
    causes = []
    if without_orbit:
        causes.append(
            f"the orbits lack {satellite_names(without_orbit)} for all or part of the day"
        )
    if (names := satellite_names(without_frequency)) and system == "R":
        causes.append(f"no channel is known to fit the phases of {names}")
    elif names:
        causes.append(f"the phases of {names} are not of the frequencies that their types name")
    return " and ".join(causes)


def _distinct(numbers: Ints) -> list[int]:
    return [int(number) for number in np.flatnonzero(np.bincount(numbers))]

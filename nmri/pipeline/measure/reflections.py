"""From a RINEX day or an SNR file to its arcs, and to what the archive keeps of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import fields
from datetime import date
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import DAY_SECONDS
from nmri.core.geodesy import Position
from nmri.core.gpstime import start_of
from nmri.formats.strengths import Strengths
from nmri.multipath.orbits import DayOrbits, look_angles
from nmri.reflectometry.arcs import Snr, find_arcs
from nmri.reflectometry.daily import ground_day, with_swe
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import ArcSettings, GroundSettings
from nmri.store.variables.ground import AMPLITUDE_STEPS, PHASE_STEPS

# Raise the number when a change alters measured values: days are then measured again.
_METHOD = 1


def snr_of_day(parts: Sequence[Strengths], day: date, orbits: DayOrbits, place: Position) -> Snr:
    """Of two parts with the same epoch, the earlier counts."""
    gps = [part["G"] for part in parts]
    time, prn = np.concatenate([p.time for p in gps]), np.concatenate([p.prn for p in gps])
    seconds = time - start_of(day)
    own = (seconds > -0.5) & (seconds < DAY_SECONDS - 0.5)
    angles = look_angles(orbits, place, time[own], prn[own])
    return Snr(
        seconds=seconds[own],
        satellite=prn[own],
        elevation=np.where(angles.healthy, angles.elevation, np.nan),
        azimuth=angles.azimuth,
        snr_db={
            signal: np.concatenate([p.snr_db.get(signal, p.time * np.nan) for p in gps])[own]
            for signal in ("L1", "L2", "L5")
        },
        l2_tracking={n: how for part in gps[::-1] for n, how in part.l2_tracking.items()},
        altitude=place.height,
    )


def measure_ground(snr: Snr, code: str, settings: GroundSettings) -> GroundDay:
    arcs = find_arcs(snr, settings)
    day = ground_day(arcs, settings)
    return (
        with_swe(day, arcs, settings.bare_heights[code]) if code in settings.bare_heights else day
    )


def ground_digest(settings: GroundSettings) -> int:
    """Never 0, which stands for a day that the stage has not seen."""
    how = _METHOD, [getattr(settings, name) for name in ArcSettings.model_fields]
    return int.from_bytes(hashlib.sha256(ascii(how).encode()).digest()[:3]) + 1


def ground_cells(day: GroundDay) -> dict[str, Any]:
    """As the archive's variables. A track takes two bytes, or 20 years of them would not fit."""
    amplitude = np.rint(AMPLITUDE_STEPS * np.log(day.track_amplitude.clip(min=1e-9))).clip(1, 255)
    phase = np.rint(day.track_phase / (2 * np.pi) * PHASE_STEPS) % PHASE_STEPS + 1
    packed = {"track_amplitude": np.nan_to_num(amplitude), "track_phase": np.nan_to_num(phase)}
    return {field.name: getattr(day, field.name) for field in fields(day)} | packed


def unpacked_tracks(amplitude: Array, phase: Array) -> dict[str, Array]:
    codes = np.append(np.nan, np.arange(1, 256))
    return {
        "track_amplitude": np.exp(codes / AMPLITUDE_STEPS)[amplitude],
        "track_phase": ((codes - 1) * 2 * np.pi / PHASE_STEPS)[phase],
    }

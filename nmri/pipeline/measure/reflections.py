"""From a RINEX day or an SNR file to its arcs, and to what the archive keeps of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.core.geodesy import Position
from nmri.formats.strengths import Strengths
from nmri.multipath.orbits import DayOrbits
from nmri.pipeline.measure.l2c_cells import L2C_ROW, L2C_TOP, l2c_rows, variables_of, with_l2c
from nmri.pipeline.measure.midnight_record import (
    END,
    START,
    Edge,
    MidnightRecord,
    Rows,
    all_rows,
    checksum_of,
    packed,
)
from nmri.pipeline.measure.snr_of_rinex import snrs_of_day
from nmri.reflectometry.arcs import TREND_BEYOND, Arc, Snr, find_arcs
from nmri.reflectometry.daily import arc_rows, ground_of_rows, with_swe
from nmri.reflectometry.l2c import ELEVATIONS as L2C_ELEVATIONS
from nmri.reflectometry.midnight import split_at_midnights
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import ArcSettings, GroundSettings
from nmri.store.variables.ground import AMPLITUDE_STEPS, PHASE_STEPS

# Raise the number when a change alters measured values: days are then measured again.
_METHOD = 1
Hours = tuple[float, float]  # an arc is a day's own if its middle lies between these
ALL_HOURS: Hours = -np.inf, np.inf


@dataclass(frozen=True, eq=False)
class MeasuredGround(GroundDay):
    """A day's values from its own files, with what is needed to complete them across midnight."""

    midnight_arcs: str = ""


def measure_reflections(
    parts: Sequence[Strengths],
    day: date,
    orbits: DayOrbits,
    place: Position,
    code: str,
    settings: GroundSettings,
) -> GroundDay | None:
    """Return what the archive keeps of a RINEX day's reflections, if it has any.

    A system without orbits is left out with no warning here, since its multipath gives one.
    """
    snrs = [snr for snr in snrs_of_day(parts, day, orbits, place)[0] if snr.seconds.size]
    if not snrs:
        return None
    low, high = settings.elevations
    limits = min(low, L2C_ELEVATIONS[0]), max(high + TREND_BEYOND, L2C_TOP)
    arcs: list[Arc] = []

    def measured(part: Snr) -> Rows:
        arcs.extend(own := find_arcs(part, settings))
        return _rows(part, own, settings)

    middle, edges = [], {}
    for snr in snrs:
        start, inner, end = split_at_midnights(snr, *limits)
        middle.append(measured(inner))
        for side, samples in ((START, start), (END, end)):
            if samples.seconds.size:
                edges[snr.system, side] = Edge(measured(samples), samples, checksum_of(samples))
    ground = day_of_rows(all_rows([*middle, *(edge.rows for edge in edges.values())]))
    if code in settings.bare_heights:
        ground = with_swe(ground, arcs, settings.bare_heights[code])
    record = MidnightRecord(ground_digest(settings), all_rows(middle), edges)
    return MeasuredGround(**vars(ground), midnight_arcs=packed(record) if edges else "")


def measure_ground(
    snrs: Sequence[Snr], settings: ArcSettings, hours: Hours = ALL_HOURS
) -> GroundDay:
    """Return a day's values but for SWE, from its systems' samples and any of its neighbours'."""
    return day_of_rows(all_rows([rows_in(snr, settings).within(hours) for snr in snrs]))


def rows_in(snr: Snr, settings: ArcSettings) -> Rows:
    return _rows(snr, find_arcs(snr, settings), settings)


def _rows(snr: Snr, arcs: list[Arc], settings: ArcSettings) -> Rows:
    l2c = l2c_rows(snr, settings) if snr.system == "G" else np.zeros(0, L2C_ROW)
    return Rows(arc_rows(arcs, settings), l2c)


def day_of_rows(rows: Rows) -> GroundDay:
    return with_l2c(ground_of_rows(rows.arcs), rows.l2c)


def ground_digest(settings: GroundSettings) -> int:
    """Never 0, which stands for a day that the stage has not seen."""
    how = _METHOD, [getattr(settings, name) for name in ArcSettings.model_fields]
    return int.from_bytes(hashlib.sha256(ascii(how).encode()).digest()[:3]) + 1


def ground_cells(day: GroundDay) -> dict[str, Any]:
    """As the archive's variables. A track takes two bytes, or 20 years of them would not fit."""
    amplitude = np.rint(AMPLITUDE_STEPS * np.log(day.track_amplitude.clip(min=1e-9))).clip(1, 255)
    phase = np.rint(day.track_phase / (2 * np.pi) * PHASE_STEPS) % PHASE_STEPS + 1
    tracks = {"track_amplitude": np.nan_to_num(amplitude), "track_phase": np.nan_to_num(phase)}
    return variables_of(day) | tracks


def unpacked_tracks(amplitude: Array, phase: Array) -> dict[str, Array]:
    codes = np.append(np.nan, np.arange(1, 256))
    return {
        "track_amplitude": np.exp(codes / AMPLITUDE_STEPS)[amplitude],
        "track_phase": ((codes - 1) * 2 * np.pi / PHASE_STEPS)[phase],
    }

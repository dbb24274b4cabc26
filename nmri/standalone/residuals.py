"""One file's MP1, epoch by epoch, with the direction of each observation."""

from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Floats
from nmri.core.locations import read_local
from nmri.core.records import Station
from nmri.errors import InputError
from nmri.formats.signals import Signals
from nmri.multipath.arc_rule import arc_residuals
from nmri.pipeline.measure.day import pieces_of_day, read_recording
from nmri.pipeline.measure.pieces import join
from nmri.pipeline.measure.placing import look
from nmri.standalone.orbit_files import OrbitFiles


class Residuals(NamedTuple):
    station: Station
    day: date
    azimuth: Floats  # °
    elevation: Floats  # °
    residual: Floats  # m, by the arc rule


def read_residuals(file: str, nav: str) -> Residuals:
    """Return MP1 along each satellite's track, for the first day in the file."""
    recording = read_recording(read_local(file), file)
    signals, day = recording.content, recording.days[0]
    if not isinstance(signals, Signals):
        raise InputError(file, "a teqc report has no epochs; give the RINEX file")
    if not signals.time.size:
        raise InputError(file, signals.lack)
    orbits = OrbitFiles({nav: read_local(nav)}).of(day)
    pieces, _ = pieces_of_day([recording], day, orbits, None)
    rows = join(pieces)[1]
    angles, _, cause, _ = look(rows.time, rows.prn, day, orbits, pieces[0].placing)
    if angles is None:
        raise InputError(file, cause)
    residual = arc_residuals(*rows)
    if not (shown := ~np.isnan(residual) & (angles.elevation > 0)).any():
        raise InputError(file, "no satellite is tracked for five minutes")
    return Residuals(
        recording.station, day, angles.azimuth[shown], angles.elevation[shown], residual[shown]
    )

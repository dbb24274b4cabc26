"""SIMULATED days of SNR by the forward model, and gnssrefl's results for the real ones."""

from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from nmri.core.geodesy import Position
from nmri.reflectometry import Snr, forward_model
from nmri.reflectometry.refraction import refracted
from nmri.simulate.signals import as_logged, visible
from support.data import shared

REAL_DAYS = {
    "mchl0100.25.snr66.gz": "mchl_2025_010",
    "mchl0110.25.snr66.gz": "mchl_2025_011",
    "p0410010.snr.gz": "p041_2018_001",
    "p1011500.snr.gz": "p101_2020_150",
}


def gnssrefl_arcs(name):
    columns = {2: "height", 3: "satellite", 4: "hour", 5: "azimuth", 6: "amplitude", 10: "signal"}
    path = shared(f"snr/gnssrefl/{REAL_DAYS[name]}.txt")
    table = pd.read_csv(path, comment="%", sep=r"\s+", header=None)[list(columns)]
    table = table.rename(columns=columns)
    return table.assign(signal=table.signal.map({1: "L1", 20: "L2", 5: "L5"}))


@cache
def _sky():
    time, prn, angles = visible(Position(45, -110, 0), date(2021, 1, 1))
    low = angles.elevation < 30
    return time[low] % 86_400, prn[low], angles.elevation[low], angles.azimuth[low]


def simulated_snr(ground, random, height=2.0, signals=("L1", "L2"), slope=0.0):
    """The ground lies `slope` [m] lower in the east than under the antenna."""
    seconds, prn, elevation, azimuth = _sky()
    heights = height + slope * np.sin(np.radians(azimuth))
    strengths = {
        signal: as_logged(
            forward_model(refracted(elevation), signal, heights, ground).snr_db, random
        )
        for signal in signals
    }
    return Snr(
        seconds=seconds, satellite=prn, elevation=elevation, azimuth=azimuth, snr_db=strengths
    )


def snr_text(snr):
    """As gnssrefl's files are."""
    nothing = np.zeros(snr.seconds.size)
    signals = [snr.snr_db.get(signal, nothing) for signal in ("L1", "L2", "L5")]
    rows = np.transpose([snr.satellite, snr.elevation, snr.azimuth, snr.seconds, *signals])
    return "".join("%3d %9.4f %9.4f %9.1f 0.0 0.0 %6.2f %6.2f %6.2f\n" % (*r,) for r in rows)  # noqa: UP031

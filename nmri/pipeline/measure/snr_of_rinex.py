"""A RINEX day's signal strengths, with the directions of their satellites."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from nmri.core.constants import DAY_SECONDS
from nmri.core.geodesy import Position
from nmri.core.gpstime import start_of
from nmri.core.systems import SYSTEM_NAMES, offset_of, satellite_name
from nmri.formats.strengths import Strengths, SystemStrengths
from nmri.multipath.orbits import DayOrbits, look_angles
from nmri.reflectometry.arcs import Snr
from nmri.reflectometry.signals import SIGNALS, usual_channels

_MAX_HIDDEN = 0.02  # the share of a system's observations that may lie well below the horizon


def snrs_of_day(
    parts: Sequence[Strengths], day: date, orbits: DayOrbits, place: Position
) -> tuple[list[Snr], list[str]]:
    """Return an `Snr` for each system that has strengths and orbits, and what had to be left out.

    Of two parts with the same epoch, the earlier counts. Whether GPS's orbits will do is for the
    caller to judge, by the rule that MP1rms goes by.
    """
    snrs, troubles = [], []
    for system, name in SYSTEM_NAMES.items():
        if not (own := [part[system] for part in parts if system in part]):
            continue
        if system not in orbits.systems:
            troubles.append(
                f"no {name} orbits for {day}; give that day's navigation file with --nav"
            )
            continue
        snr = _snr_of(system, own, day, orbits, place)
        if system != "G":
            if (hidden := np.count_nonzero(snr.elevation < -5)) > _MAX_HIDDEN * snr.seconds.size:
                troubles.append(
                    f"{hidden / snr.seconds.size:.0%} of {name}'s observations are below the "
                    "horizon, which means that the position, the date or the orbits are wrong"
                )
                continue
            seen = (np.unique(snr.satellite) + offset_of(system)).tolist()
            if names := ", ".join(satellite_name(n) for n in seen if n not in orbits.satellites):
                troubles.append(f"the orbits of {day} lack {names}, so those arcs are left out")
        snrs.append(snr)
    return snrs, troubles


def channels_of(
    day: date | None, orbits: DayOrbits | None, *stated: Mapping[int, int]
) -> dict[int, int]:
    """Return GLONASS's channels: the broadcast ones, else those that headers state, else the usual.

    Headers are sometimes copied from an earlier year, when a satellite had another channel.
    """
    broadcast = {n - offset_of("R"): own for n, own in orbits.channels.items()} if orbits else {}
    return dict(ChainMap(broadcast, *map(dict, stated), usual_channels(day)))


def _snr_of(
    system: str, parts: list[SystemStrengths], day: date, orbits: DayOrbits, place: Position
) -> Snr:
    time, prn = np.concatenate([p.time for p in parts]), np.concatenate([p.prn for p in parts])
    seconds = time - start_of(day)
    own = (seconds > -0.5) & (seconds < DAY_SECONDS - 0.5)
    if system == "C":
        own &= ~np.isin(prn + offset_of(system), list(orbits.geostationary))  # they have no arcs
    angles = look_angles(orbits, place, time[own], prn[own] + offset_of(system))
    signals = [s for s in SIGNALS[system] if system == "G" or any(s in p.snr_db for p in parts)]
    channels = channels_of(day, orbits, *(p.channels for p in parts)) if system == "R" else {}
    return Snr(
        seconds=seconds[own],
        satellite=prn[own],
        elevation=np.where(angles.healthy, angles.elevation, np.nan),
        azimuth=angles.azimuth,
        snr_db={
            signal: np.concatenate([p.snr_db.get(signal, p.time * np.nan) for p in parts])[own]
            for signal in signals
        },
        altitude=place.height,
        system=system,
        channels=channels,
        l2_tracking={n: how for p in parts[::-1] for n, how in p.l2_tracking.items()},
    )

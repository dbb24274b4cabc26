"""Simulated data in the formats that real data come in."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np

from nmri.core.arrays import Array, Floats, Ints
from nmri.core.constants import GPS_EPOCH, WEEK_SECONDS
from nmri.core.geodesy import to_cartesian
from nmri.core.records import Equipment
from nmri.formats.ephemeris_fields import FIELD_PLACES
from nmri.formats.rinex_header import SIMULATED_COMMENT
from nmri.simulate.daily import Simulation, Site
from nmri.simulate.signals import INTERVAL, Tracks

_ORDER = 3  # of Hatanaka's differences


def table_csv(simulation: Simulation, with_mp1rms: Array, **more: Floats) -> str:
    """The station as a user's table, with MP1rms on the days `with_mp1rms`, and `more` columns."""
    site = simulation.site
    notes = {"station": site.code, "name": f"Simulated {site.climate.name}", "simulated": "yes"}
    columns = {
        "mp1rms": np.where(with_mp1rms, simulation.mp1rms, np.nan),
        **simulation.environment,
        **more,
    }
    cells = [["" if np.isnan(v) else f"{v:.5g}" for v in column] for column in columns.values()]
    return "".join(
        [f"# {key} = {value}\n" for key, value in (notes | site.position._asdict()).items()]
        + [",".join(["date", *columns]) + "\n"]
        + [",".join(row) + "\n" for row in zip(map(str, simulation.dates), *cells, strict=True)]
    )


def station_info(sites: Sequence[Site], first_day: date) -> str:
    """A GAMIT `station.info` with a session for each logged receiver."""
    row = "{:7}{:18}{:19}{:22}{}".format
    lines = [
        f"* {SIMULATED_COMMENT}",
        row("*SITE", "Station Name", "Session Start", "Receiver Type", "Receiver SN"),
    ]
    for site in sites:
        days = [first_day, *(day for day, _ in site.swaps if site.logs_swaps)]
        for serial, day in enumerate(days, 1):
            lines.append(
                row(f" {site.code}", "Simulated", f"{day:%Y %j} 00 00 00", "SIMULATED", serial)
            )
    return "\n".join(lines) + "\n"


def navigation_rinex(ephemerides: Array) -> str:
    """A RINEX 2.11 navigation file."""
    lines = _header([("     2.11           N: GPS NAV DATA", "RINEX VERSION / TYPE")])
    for ephemeris in ephemerides:
        fields = np.zeros((8, 4))
        for name, place in FIELD_PLACES.items():
            fields[place] = ephemeris[name]
        fields[5, 2], fields[FIELD_PLACES["time"]] = divmod(ephemeris["time"], WEEK_SECONDS)
        rows = ["   " + "".join(f"{value:19.12E}" for value in row) for row in fields]
        rows[0] = f"{ephemeris['prn']:2.0f}{_calendar(ephemeris['time'])}  0.0{rows[0][22:]}"
        lines += rows
    return "\n".join(lines) + "\n"


def hatanaka_rinex(site: Site, equipment: Equipment, tracks: Tracks) -> str:
    """A RINEX 2.11 observation file in Compact RINEX 1.0."""
    start = _moment(tracks.time[0])
    receiver = equipment.receiver_serial, equipment.receiver, equipment.firmware
    types = "".join(f"{name:>6}" for name in tracks.values)
    lines = _header(
        [
            (f"{'1.0':20}COMPACT RINEX FORMAT", "CRINEX VERS   / TYPE"),
            ("nmri", "CRINEX PROG / DATE"),
            ("     2.11           OBSERVATION DATA    G (GPS)", "RINEX VERSION / TYPE"),
            (site.code, "MARKER NAME"),
            ("".join(f"{text:20}" for text in receiver), "REC # / TYPE / VERS"),
            (f"{equipment.antenna_serial:20}{equipment.antenna}", "ANT # / TYPE"),
            ("".join(f"{x:14.4f}" for x in to_cartesian(site.position)), "APPROX POSITION XYZ"),
            (f"{len(tracks.values):6}{types}", "# / TYPES OF OBSERV"),
            (f"{INTERVAL:10.3f}", "INTERVAL"),
            (
                "".join(f"{n:6}" for n in start.timetuple()[:5]) + "    0.0000000     GPS",
                "TIME OF FIRST OBS",
            ),
        ]
    )
    fields = [_differenced(tracks.time, tracks.prn, values) for values in tracks.values.values()]
    observations = list(map(" ".join, zip(*fields, strict=True)))
    names = [f"G{prn:02}" for prn in tracks.prn.tolist()]
    epochs, firsts = np.unique(tracks.time, return_index=True)
    previous = ""
    for time, first, stop in zip(epochs, firsts, [*firsts[1:], len(names)], strict=True):
        epoch = f"{_calendar(time)}{time % 60:11.7f}  0{stop - first:3}{''.join(names[first:stop])}"
        lines += [_changes(previous, epoch) if previous else f"&{epoch[1:]}", ""]
        lines += observations[first:stop]
        previous = epoch
    return "\n".join(lines) + "\n"


def _header(records: list[tuple[str, str]]) -> list[str]:
    records = [*records, (SIMULATED_COMMENT, "COMMENT"), ("", "END OF HEADER")]
    return [f"{content:60}{label}" for content, label in records]


def _moment(time: float) -> datetime:
    return datetime.fromordinal(GPS_EPOCH.toordinal()) + timedelta(seconds=float(time))


def _calendar(time: float) -> str:
    moment = _moment(time)
    return f" {moment:%y}{moment.month:3}{moment.day:3}{moment.hour:3}{moment.minute:3}"


def _differenced(time: Floats, prn: Ints, values: Floats) -> list[str]:
    """Each row's field: an arc's first value in full, then differences of rising order."""
    order = np.argsort(prn, kind="stable")
    runs_on = (np.diff(prn[order], prepend=0) == 0) & (np.diff(time[order], prepend=0) == INTERVAL)
    index = np.arange(order.size)
    depth = index - np.maximum.accumulate(np.where(runs_on, 0, index))
    numbers = np.rint(values[order] * 1000).astype(np.int64)
    for level in range(1, _ORDER + 1):
        numbers = np.where(depth >= level, np.diff(numbers, prepend=0), numbers)
    back = np.argsort(order)
    fields = list(map(str, numbers[back].tolist()))
    for row in np.flatnonzero(~runs_on[back]):
        fields[row] = f"{_ORDER}&{fields[row]}"
    return fields


def _changes(previous: str, line: str) -> str:
    width = max(len(previous), len(line))
    pairs = zip(previous.ljust(width), line.ljust(width), strict=True)
    return "".join(" " if old == new else "&" if new == " " else new for old, new in pairs).rstrip()

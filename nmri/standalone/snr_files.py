"""The SNR in files that a user names: gnssrefl's, or RINEX with its orbits."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from heapq import merge
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array
from nmri.core.constants import DAY_SECONDS
from nmri.core.gpstime import start_of
from nmri.core.records import Station, satellite_names
from nmri.errors import InputError
from nmri.formats.compression import bare_name, expand
from nmri.formats.identify import Kind, kind_of, wrong_kind
from nmri.formats.l2_tracking import tracking_by_level
from nmri.formats.snr import read_snr_table, snr_name
from nmri.pipeline.measure.day import Recording, pieces_of_day
from nmri.pipeline.measure.placing import look, unconfirmed_listing
from nmri.pipeline.measure.reflections import snr_of_day
from nmri.pipeline.measure.survey import Entry
from nmri.reflectometry.arcs import Arc, Snr, find_arcs
from nmri.reflectometry.settings import ArcSettings
from nmri.standalone.given_files import GivenFiles, Hints, Notes

_BORROWED = 7200.0  # s


class SnrDay(NamedTuple):
    file: str  # or several, with commas between them
    station: Station  # its code is empty if the file does not tell
    day: date | None
    snr: Snr


def read_snr(file: str | Path, *, nav: Iterable[str | Path] | str | Path = ()) -> Snr:
    """Return the GPS signal strengths in a gnssrefl SNR file, or on a RINEX file's first day.

    Args:
        file: An SNR file or a RINEX observation file, plain or compressed.
        nav: The navigation or SP3 file of that day, or several. Only RINEX needs it.

    Returns:
        An `Snr` with a row for each epoch and satellite, ready for `find_arcs`.

    Raises:
        NmriError: The file cannot be read, or the orbits for it are missing.

    Example:
        >>> from nmri.reflectometry import read_snr
        >>> day = "nmri-demo/input/rinex/2024/182"  # SIMULATED, under an antenna 2 m high
        >>> snr = read_snr(f"{day}/sm011820.24d.Z", nav=f"{day}/brdc1820.24n.gz")
        >>> "L2" in snr.snr_db
        True
    """
    paths, notes = [nav] if isinstance(nav, str | Path) else list(nav), Notes()
    given = GivenFiles([str(file)], Hints(paths), notes)
    # The result has no station, so a file need not name one.
    given.recordings = [replace(e, station=e.station or "NONE") for e in given.recordings]
    first = next(snr_days(given, notes), None)
    if first is None:
        raise notes.errors[0]
    for text in (*notes.warnings, *notes.errors):
        warnings.warn(str(text), stacklevel=2)
    return first.snr


def snr_days(given: GivenFiles, notes: Notes) -> Iterator[SnrDay]:
    """The days of all files, in order of station and date. The pieces of a RINEX day are joined."""
    tables = []
    for entry in given.others:
        is_snr = ".snr" in bare_name(entry.name).lower()
        if not entry.lacks_gps_orbits and (is_snr or given.is_named(entry)):
            tables.append(entry)
        else:
            given.pass_over(entry)
    for entry in given.recordings:
        if entry.kind is Kind.REPORT and given.is_named(entry):
            tables.append(entry)  # to be refused as what it is
    rinex = [entry for entry in given.recordings if entry.kind is Kind.OBSERVATIONS]
    if not (tables or rinex or notes.errors):
        notes.errors.append(given.lack_of("SNR files or RINEX observations"))

    def place_in_order(station: str, day: date | None) -> tuple[str, date]:
        return station, day or date.min

    tables.sort(key=lambda entry: place_in_order(*snr_name(entry.name)))
    return merge(
        _from_tables(given, tables, notes),
        _from_rinex(given, rinex, notes),
        key=lambda found: place_in_order(found.station.code, found.day),
    )


def _from_tables(given: GivenFiles, entries: list[Entry], notes: Notes) -> Iterator[SnrDay]:
    for entry in entries:
        try:
            text = expand(data := given.data_of(entry), entry.name).data
            if kind_of(text) is not Kind.OTHER:
                raise wrong_kind(text, entry.name, "an SNR file or RINEX observations")
            table = read_snr_table(data, entry.name)
        except InputError as error:
            notes.errors.append(error)
            continue
        satellite, elevation, azimuth, seconds = table.columns
        prn, l1 = satellite.astype(np.int64), table.snr_db["L1"]
        snr = Snr(
            seconds=seconds,
            satellite=prn,
            elevation=elevation,
            azimuth=azimuth,
            snr_db=table.snr_db,
            l2_tracking=tracking_by_level(prn, l1, table.snr_db.get("L2", l1 * np.nan), table.day),
        )
        notes.warnings += table.warnings
        station = Station(table.station, position=given.position_of(table.station))
        yield SnrDay(entry.name, station, table.day, snr)


def arcs_across_midnight(
    days: Iterable[SnrDay], settings: ArcSettings
) -> Iterator[tuple[SnrDay, list[Arc]]]:
    """Each day with its arcs. One that crosses midnight is completed from the day before or
    after it in `days`, and belongs to the day that has its middle."""
    window: deque[SnrDay | None] = deque([None], maxlen=3)
    for item in chain(days, [None]):
        window.append(item)
        if len(window) < 3 or (own := window[1]) is None:
            continue
        parts, hours = [own.snr], [-np.inf, np.inf]
        for shift, other in ((-1, window[0]), (1, window[2])):
            day = own.day and own.day + timedelta(days=shift)
            if other and day and (other.station.code, other.day) == (own.station.code, day):
                parts.append(replace(other.snr, seconds=other.snr.seconds + shift * DAY_SECONDS))
                hours[shift > 0] = 24 * (shift > 0)
        arcs = find_arcs(_joined(parts) if parts[1:] else own.snr, settings)
        yield own, [arc for arc in arcs if hours[0] <= arc.hour < hours[1]]


def _joined(parts: list[Snr]) -> Snr:
    """The first, with the others' hours next to it."""
    seconds = np.concatenate([part.seconds for part in parts])
    near = (seconds > -_BORROWED) & (seconds < DAY_SECONDS + _BORROWED)

    def column(of: Callable[[Snr], Array]) -> Array:
        return np.concatenate([of(part) for part in parts])[near]

    def strengths(signal: str) -> Array:
        return column(lambda part: part.snr_db.get(signal, np.full(part.seconds.size, np.nan)))

    return replace(
        parts[0],
        seconds=seconds[near],
        satellite=column(lambda part: part.satellite),
        elevation=column(lambda part: part.elevation),
        azimuth=column(lambda part: part.azimuth),
        snr_db={signal: strengths(signal) for signal in parts[0].snr_db},
    )


def _from_rinex(given: GivenFiles, entries: list[Entry], notes: Notes) -> Iterator[SnrDay]:
    """A day that gives nothing is an error, unless its files serve another day."""
    lacks, served = [], set[str]()
    for day, recordings in given.days(entries, with_strengths=True):
        files = [recording.file for recording in recordings]
        try:
            found = _joined_day(given, day, recordings, notes.warnings)
        except InputError as error:
            lacks.append((files, error))
        else:
            served.update(files)
            yield found
    for files, lack in lacks:
        if served.issuperset(files):
            notes.warnings.append(str(lack))
        else:
            notes.errors.append(lack)


def _joined_day(
    given: GivenFiles, day: date, recordings: list[Recording], warnings: list[str]
) -> SnrDay:
    file, code = ", ".join(recording.file for recording in recordings), recordings[0].station.code
    orbits = given.orbits.of(day)
    pieces, left_out = pieces_of_day(recordings, day, orbits, given.position_of(code))
    parts = [part for piece in pieces if (part := piece.signals.strengths)]
    if not parts:
        raise InputError(file, "it has no GPS signal strengths (S1, S2 or S5) in dB-Hz")
    placing, advice = pieces[0].placing, "give --position, or a list of positions to --stations"
    if placing.position is None:
        cause = placing.refutation or "its header has no APPROX POSITION XYZ"
        raise InputError(file, f"{cause}; {advice}")
    if orbits is None:
        cause = f"no GPS orbits for {day}; give that day's navigation file with --nav"
        raise InputError(file, cause)
    warnings += [warning for recording in recordings for warning in recording.warnings] + left_out
    if doubt := unconfirmed_listing(pieces[0].station, given.position_of(code)):
        warnings.append(f"{file}: {doubt}")
    snr = snr_of_day(parts, day, orbits, placing.position)
    if snr.seconds.size:
        view = look(snr.seconds + start_of(day), snr.satellite, day, orbits, placing)
        if view.angles is None:
            raise InputError(file, view.cause)
        if view.without_orbit:
            names = satellite_names(view.without_orbit)
            warnings.append(f"{file}: the orbits of {day} lack {names}, so those arcs are left out")
    return SnrDay(file, pieces[0].station, day, snr)

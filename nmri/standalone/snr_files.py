"""The SNR in files that a user names: gnssrefl's, or RINEX with its orbits."""

import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, timedelta
from heapq import merge
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from nmri.core.constants import DAY_SECONDS
from nmri.core.gpstime import start_of
from nmri.core.records import Equipment, Reason, Station, satellite_names
from nmri.core.systems import SYSTEM_NAMES
from nmri.errors import InputError, NmriError
from nmri.formats.compression import bare_name, expand
from nmri.formats.identify import Kind, kind_of, wrong_kind
from nmri.formats.l2_tracking import tracking_by_level
from nmri.formats.snr import SnrRows, read_snr_table, snr_name
from nmri.pipeline.measure.day import Recording, pieces_of_day
from nmri.pipeline.measure.placing import look, unconfirmed_listing
from nmri.pipeline.measure.reflections import ALL_HOURS, Hours
from nmri.pipeline.measure.snr_of_rinex import channels_of, snrs_of_day
from nmri.pipeline.measure.survey import Entry
from nmri.reflectometry.arcs import Arc, Snr, find_arcs, in_order_of_time
from nmri.reflectometry.midnight import joined, rows_of, shifted
from nmri.reflectometry.settings import ArcSettings
from nmri.standalone.given_files import GivenFiles, Hints, Notes

_BORROWED = 7200.0  # s


class SnrDay(NamedTuple):
    file: str  # or several, with commas between them
    station: Station  # its code is empty if the file does not tell
    day: date | None
    snrs: tuple[Snr, ...]  # one for each system
    equipment: Equipment = Equipment()  # as a RINEX header tells it
    hours: Hours = ALL_HOURS  # fewer where `snrs` has samples of the neighbouring days

    def arcs(self, settings: ArcSettings) -> list[Arc]:
        """Return the day's own arcs, of all its systems."""
        found = (arc for snr in self.snrs for arc in find_arcs(snr, settings))
        return in_order_of_time(arc for arc in found if self.hours[0] <= arc.hour < self.hours[1])


def read_snr(
    file: str | Path, *, nav: Iterable[str | Path] | str | Path = (), system: str = "G"
) -> Snr:
    """Return one system's signal strengths in a gnssrefl SNR file, or on a RINEX file's first day.

    Args:
        file: An SNR file or a RINEX observation file, plain or compressed.
        nav: The navigation or SP3 file of that day, or several. RINEX needs it. For an SNR file
            it can give GLONASS's channels.
        system: `G` for GPS, `R` for GLONASS, `E` for Galileo or `C` for BeiDou.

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
    if system not in SYSTEM_NAMES:
        raise NmriError(f"there is no system {system!r}; give one of {', '.join(SYSTEM_NAMES)}")
    paths, notes = [nav] if isinstance(nav, str | Path) else list(nav), Notes()
    given = GivenFiles([str(file)], Hints(paths), notes, systems=system)
    # The result has no station, so a file need not name one.
    given.recordings = [replace(e, station=e.station or "NONE") for e in given.recordings]
    first = next(snr_days(given, notes), None)
    if first is None:
        raise notes.errors[0]
    for text in (*notes.warnings, *notes.errors):
        warnings.warn(str(text), stacklevel=2)
    return first.snrs[0]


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
    days = merge(
        _from_tables(given, tables, notes),
        _from_rinex(given, rinex, notes),
        key=lambda found: place_in_order(found.station.code, found.day),
    )
    return _noting_absent_systems(days, given.systems, notes)


def _noting_absent_systems(days: Iterable[SnrDay], systems: str, notes: Notes) -> Iterator[SnrDay]:
    seen = set[str]()
    for day in days:
        seen |= {snr.system for snr in day.snrs if snr.seconds.size}
        yield day
    if seen and (absent := [SYSTEM_NAMES[system] for system in systems if system not in seen]):
        notes.warnings.append(f"no file gave any signal strengths of {' or '.join(absent)}")


def _from_tables(given: GivenFiles, entries: list[Entry], notes: Notes) -> Iterator[SnrDay]:
    for entry in entries:
        try:
            text = expand(data := given.data_of(entry), entry.name).data
            if kind_of(text) is not Kind.OTHER:
                raise wrong_kind(text, entry.name, "an SNR file or RINEX observations")
            table = read_snr_table(data, entry.name, given.systems)
        except InputError as error:
            notes.errors.append(error)
            continue
        notes.warnings += table.warnings
        snrs = (_of_rows(given, system, rows, table.day) for system, rows in table.systems.items())
        station = Station(table.station, position=given.position_of(table.station))
        yield SnrDay(entry.name, station, table.day, tuple(snrs))


def _of_rows(given: GivenFiles, system: str, rows: SnrRows, day: date | None) -> Snr:
    snr = Snr(**rows._asdict(), system=system)
    if system == "R":
        return replace(snr, channels=channels_of(day, given.orbits.of(day) if day else None))
    if system == "G" and "L2" in snr.snr_db:
        tracking = tracking_by_level(snr.satellite, snr.snr_db["L1"], snr.snr_db["L2"], day)
        return replace(snr, l2_tracking=tracking)
    return snr


def across_midnight(days: Iterable[SnrDay]) -> Iterator[SnrDay]:
    """Each day with the nearest hours of the days before and after it, where `days` has those.

    So an arc that crosses midnight is completed. It belongs to the day that has its middle.
    """
    window: deque[SnrDay | None] = deque([None], maxlen=3)
    for item in chain(days, [None]):
        window.append(item)
        if len(window) < 3 or (own := window[1]) is None:
            continue
        borrowed, hours = [], list(ALL_HOURS)
        for shift, other in ((-1, window[0]), (1, window[2])):
            day = own.day and own.day + timedelta(days=shift)
            if other and day and (other.station.code, other.day) == (own.station.code, day):
                borrowed += [_near_the_day(shifted(snr, shift)) for snr in other.snrs]
                hours[shift > 0] = 24 * (shift > 0)
        snrs = (joined([snr, *(b for b in borrowed if b.system == snr.system)]) for snr in own.snrs)
        yield own._replace(snrs=tuple(snrs), hours=(hours[0], hours[1]))


def _near_the_day(snr: Snr) -> Snr:
    return rows_of(snr, (snr.seconds > -_BORROWED) & (snr.seconds < DAY_SECONDS + _BORROWED))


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
    orbits, wanted = given.orbits.of(day), given.systems
    pieces, left_out = pieces_of_day(recordings, day, orbits, given.position_of(code))
    parts = [
        {system: own for system, own in (piece.signals.strengths or {}).items() if system in wanted}
        for piece in pieces
    ]
    if not any(parts):
        types = " (S1, S2 or S5)" if wanted == "G" else ""
        raise InputError(file, f"it has no {_names(wanted)} signal strengths{types} in dB-Hz")
    placing, advice = pieces[0].placing, "give --position, or a list of positions to --stations"
    if placing.position is None:
        cause = placing.refutation or "its header has no APPROX POSITION XYZ"
        raise InputError(file, f"{cause}; {advice}")
    if orbits is None:
        cause = f"no {_names(wanted)} orbits for {day}; give that day's navigation file with --nav"
        raise InputError(file, cause)
    warnings += [warning for recording in recordings for warning in recording.warnings] + left_out
    if doubt := unconfirmed_listing(pieces[0].station, given.position_of(code)):
        warnings.append(f"{file}: {doubt}")
    snrs, troubles = snrs_of_day(parts, day, orbits, placing.position)
    if snrs and (gps := snrs[0]).system == "G" and gps.seconds.size:
        view = look(gps.seconds + start_of(day), gps.satellite, day, orbits, placing)
        if view.reason is Reason.NO_POSITION:
            raise InputError(file, view.cause)
        if view.angles is None:
            snrs, troubles = snrs[1:], [view.cause, *troubles]
        elif view.without_orbit:
            names = satellite_names(view.without_orbit)
            troubles.insert(0, f"the orbits of {day} lack {names}, so those arcs are left out")
    if not snrs:
        raise InputError(file, "; ".join(troubles))
    warnings += [f"{file}: {trouble}" for trouble in troubles]
    return SnrDay(file, pieces[0].station, day, tuple(snrs), pieces[0].signals.header.equipment)


def _names(systems: str) -> str:
    return " or ".join(SYSTEM_NAMES[system] for system in systems)

"""From a file's bytes to what became of its station-days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from nmri.core.arrays import Floats, Ints
from nmri.core.constants import DAY_SECONDS
from nmri.core.geodesy import Position
from nmri.core.gpstime import days_of, start_of
from nmri.core.records import (
    FOR_WANT_OF_ORBITS,
    SAME_SITE_METRES,
    Measurement,
    Multipath,
    Origin,
    Reason,
    Station,
    Status,
    long_code_in,
    long_codes_differ,
    satellite_names,
)
from nmri.formats.compression import expand
from nmri.formats.identify import (
    Kind,
    kind_of,
    long_code_of,
    standard_name,
    station_code,
    station_of,
    wrong_kind,
)
from nmri.formats.signals import Signals, read_signals, require_days
from nmri.formats.teqc import Report, read_report
from nmri.multipath.daily import daily_multipath
from nmri.multipath.noise import receiver_noise
from nmri.multipath.orbit_gaps import MAX_BIAS, largest_bias, weighted_rms
from nmri.multipath.orbits import DayOrbits
from nmri.pipeline.measure.other_systems import other_systems
from nmri.pipeline.measure.pieces import Piece, hours_of, join, of_one_site, on_day
from nmri.pipeline.measure.placing import look, place
from nmri.pipeline.measure.reflections import ground_digest, measure_reflections
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.store.archive.precedence import wins

# Stored with each day. A new number alone has no day measured again; see `needs.py`.
METHOD = "nmri 2"
_FINEST_USUAL_INTERVAL = 10.0  # s


@dataclass(frozen=True)
class Recording:
    """An observation file or a teqc report, read."""

    file: str
    station: Station
    days: list[date]
    content: Signals | Report
    warnings: tuple[str, ...]
    is_cut_off: bool


def read_recording(
    data: bytes,
    file: str,
    code: str = "",
    with_strengths: bool = False,
    long_code: str = "",
    systems: str = "G",
) -> Recording:
    """Read a RINEX observation file or a teqc report, compressed or not.

    `code` is its station and `long_code` that one's nine-character name, where the file's path,
    the user or the store tells them. GPS is read whatever the `systems` are.
    """
    expanded = expand(data, file)
    warnings, is_cut_off = [], expanded.cut_off
    content: Signals | Report
    match kind_of(expanded.data):
        case Kind.OBSERVATIONS:
            content = read_signals(expanded.data, file, with_strengths, systems)
            header, days = content.header, days_of(content.epochs)
            marker, position, simulated = header.marker, header.position, header.simulated
            require_days(days, file)
            if content.cut_off_line:
                is_cut_off = True
                warnings.append(f"cut off at line {content.cut_off_line}; whole epochs are kept")
            elif expanded.cut_off:
                warnings.append("the compressed stream is cut off; whole epochs are kept")
            warnings += [*content.damage, *_stray_epochs(content.epochs, days)]
        case Kind.REPORT:
            content = read_report(expanded.data, file)
            marker, position, simulated = content.marker, content.position, content.simulated
            days, is_cut_off = [content.day], is_cut_off or not content.is_whole
        case _:
            raise wrong_kind(expanded.data, file, "RINEX observations or a teqc report")

    code = code or station_of(file, marker)
    if (name := standard_name(file)) and name.day not in days:
        warnings.append(f"the name says {name.day} and the epochs {days[0]}; taking the epochs'")
    if station_code(marker) not in (code[:4], None):
        warnings.append(f"the name says {code} and the marker {marker!r}; taking {code}")
    long_code = long_code or long_code_of(file, marker, code)
    if long_codes_differ(long_code, long_code_in(marker, code)):
        warnings.append(f"the marker says {marker!r}; taking {long_code}")
    station = Station(code, marker, position, simulated, long_code=long_code)
    named = tuple(f"{file}: {text}" for text in warnings)
    return Recording(file, station, days, content, named, is_cut_off)


def _stray_epochs(epochs: Floats, days: list[date]) -> list[str]:
    """A warning about epochs far from the file's days, as a garbled date makes them."""
    first, stop = start_of(days[0]) - 3600, start_of(days[-1]) + DAY_SECONDS + 3600
    if not (strays := epochs[(epochs < first) | (epochs > stop)]).size:
        return []
    count = f"{strays.size:,} {'epoch' if strays.size == 1 else 'epochs'}"
    return [f"left out {count} of {days_of(strays[:1])[0]} or other days apart from the rest"]


def measure_day(
    recordings: Sequence[Recording],
    day: date,
    orbits: DayOrbits | None,
    settings: Measuring,
    known_position: Position | None = None,
) -> Measurement:
    """The best result that one station's recordings give for a day.

    Pieces of RINEX are joined. `known_position` serves files that state none, or a wrong one.
    """
    results = [
        _from_report(recording, recording.content, settings)
        for recording in recordings
        if isinstance(recording.content, Report)
    ]
    pieces, left_out = pieces_of_day(recordings, day, orbits, known_position)
    if pieces:
        results.append(_from_rinex(pieces, day, _if_of_gps(orbits), settings))
    best = _best_of(results)
    if pieces and settings.other_systems:  # also where a report of the same day is the better
        others, troubles = other_systems(results[-1], pieces, orbits, settings)
        best = replace(best, other_systems=others, warnings=(*best.warnings, *troubles))
    elif settings.other_systems:
        lack = f"{recordings[0].file}: a report has no values by system; those need RINEX"
        best = replace(best, warnings=(*best.warnings, lack))
    if pieces and settings.ground:  # also where a report of the same day is the better
        ground, troubles = _ground(results[-1], pieces, orbits, settings.ground)
        best = replace(
            best,
            ground=ground,
            ground_inputs=ground_digest(settings.ground),
            warnings=(*best.warnings, *troubles),
        )
    warnings = [warning for recording in recordings for warning in recording.warnings]
    used_known = any(piece.placing.is_known for piece in pieces) or best.station.position is None
    return replace(
        best,
        warnings=(*warnings, *left_out, *best.warnings),
        used_known_position=used_known or bool(left_out) or best.reason is Reason.NO_POSITION,
    )


def _if_of_gps(orbits: DayOrbits | None) -> DayOrbits | None:
    """To GPS, the orbits of other systems alone are as good as none."""
    return None if orbits and orbits.systems and "G" not in orbits.systems else orbits


def _best_of(results: list[Measurement]) -> Measurement:
    """By the archive's rule. Of equals, that is the longest, and then the first."""

    def cell(result: Measurement) -> dict[str, int]:
        return {"status": result.status, "origin": result.origin, "reason": 0, "inputs": 0}

    best, *others = sorted(results, key=lambda result: -np.nan_to_num(result.hours))
    for other in others:
        if not wins(cell(best), cell(other)):
            best = other
    return best


def pieces_of_day(
    recordings: Sequence[Recording],
    day: date,
    orbits: DayOrbits | None,
    known_position: Position | None,
) -> tuple[list[Piece], list[str]]:
    """The RINEX files' shares of a day at one site, the fullest first; and warnings."""
    pieces, warnings, orbits = [], [], _if_of_gps(orbits)
    for recording in recordings:
        if isinstance(signals := recording.content, Signals):
            placing = place(signals.ranges, day, orbits, recording.station.position, known_position)
            station = replace(recording.station, position=placing.position)
            pieces.append(
                Piece(recording.file, station, signals, on_day(signals.epochs, day), placing)
            )
            if placing.warning:
                warnings.append(f"{recording.file}: {placing.warning}")
    known = Station("", position=known_position)
    at_home = [
        piece
        for piece in pieces
        if piece.placing.position and piece.station.distance_to(known) <= SAME_SITE_METRES
    ]
    if known_position and at_home:  # else a fuller file from another site would oust them
        away = {piece.file for piece in pieces} - {piece.file for piece in at_home}
        warnings += [f"{file}: left out, from another site" for file in sorted(away)]
        pieces = at_home
    pieces, left_out = of_one_site(pieces)
    return pieces, warnings + left_out


def _from_rinex(
    pieces: list[Piece], day: date, orbits: DayOrbits | None, settings: Measuring
) -> Measurement:
    file, station, signals, _, placing = pieces[0]
    interval, rows, names, warnings = join(pieces)
    if interval < _FINEST_USUAL_INTERVAL:
        warnings.append(
            f"{file}: at {interval:g} s teqc's rule gives less than at 30 s; mp1rms_arc does not"
        )
    result = Measurement(
        station,
        day,
        Status.DONE,
        origin=Origin.RINEX,
        method=f"{METHOD} as teqc {settings.teqc_version}",
        interval=interval,
        signals=names,
        equipment=signals.header.equipment,
        warnings=tuple(warnings),
    )
    if not signals.has_gps:
        return _rejected(result, [(Reason.NO_GPS, "the file has no GPS observations")])
    if not rows.time.size:
        cause = signals.lack or f"no GPS satellite has an L1 code and both phases on {day}"
        return _rejected(result, [(Reason.NO_DUAL_FREQUENCY, cause)])

    # Only epochs that yield MP1 count: a receiver can lose L2 for most of a day.
    hours = hours_of(rows.time, interval)
    view = look(rows.time, rows.prn, day, orbits, placing)
    gaps_reset = settings.teqc_version == "2019Feb25"
    if view.reason is Reason.NO_POSITION:
        result = replace(result, station=replace(result.station, position=None))
    teqc, arc = daily_multipath(*rows, view.angles, settings.mask_deg, gaps_reset)
    mask_deg = settings.mask_deg if view.angles else None
    result = replace(
        result,
        teqc=teqc,
        arc=arc,
        receiver_noise=receiver_noise(arc.bands, interval),
        mask_deg=mask_deg,
        hours=hours,
        constellations="G",
    )
    if view.angles:
        problems = _orbit_gaps(teqc, view.without_orbit)
        if orbits and (unvouched := _observed(orbits.unvouched, rows.prn)):
            warning = (
                f"{file}: the orbits of {satellite_names(unvouched)} are from SP3 or another day; "
                "they do not tell this day's health, so the value may differ from teqc's by 1%"
            )
            result = replace(result, warnings=(*result.warnings, warning))
    else:
        problems = [(view.reason, f"{view.cause}, so the value is unmasked")]
    result = _rejected(result, _shortness(result, settings) + problems)
    if result.reason in FOR_WANT_OF_ORBITS:
        result = replace(result, awaited_satellites=view.without_orbit)
    return result


def _observed(satellites: frozenset[int], prn: Ints) -> frozenset[int]:
    return satellites and satellites.intersection(np.unique(prn).tolist())


def _orbit_gaps(teqc: Multipath, without_orbit: frozenset[int]) -> list[tuple[Reason, str]]:
    if not without_orbit:
        return []
    if teqc.satellites and largest_bias(teqc.satellites, without_orbit) <= MAX_BIAS:
        return []
    cause = (
        f"the orbits lack {satellite_names(without_orbit)}, which teqc's rule then counts down to "
        f"the horizon, so the value may be off by over {MAX_BIAS:.1%}"
    )
    return [(Reason.INCOMPLETE_ORBITS, cause)]


def _ground(
    result: Measurement,
    pieces: list[Piece],
    orbits: DayOrbits | None,
    settings: GroundSettings,
) -> tuple[GroundDay | None, list[str]]:
    """The day's reflections, and warnings: the stage's trouble never costs a day its MP1rms."""
    position = result.station.position
    parts = [dict(piece.signals.strengths) for piece in pieces if piece.signals.strengths]
    if result.mask_deg is None and result.reason is not Reason.NO_DUAL_FREQUENCY:
        for part in parts:
            part.pop("G", None)  # the directions of its satellites are unknown
    if not (orbits and position and any(parts)):
        return None, []
    try:
        code, long_code = result.station.code, result.station.long_code
        key = long_code if long_code in settings.bare_heights else code
        return measure_reflections(parts, result.day, orbits, position, key, settings), []
    except Exception as error:
        return None, [f"{pieces[0].file}: no reflector heights, for an unexpected {error!r}"]


def _from_report(recording: Recording, report: Report, settings: Measuring) -> Measurement:
    result = Measurement(
        recording.station,
        report.day,
        Status.DONE,
        origin=Origin.TEQC_REPORT,
        method=report.version,
        teqc=Multipath(report.mp1rms, report.n_obs, report.satellites),
        mask_deg=report.mask_deg,
        hours=report.hours,
        interval=report.interval,
        constellations=report.constellations,
        equipment=report.equipment,
    )
    if np.isnan(report.mp1rms):
        return _rejected(result, [(Reason.NO_DUAL_FREQUENCY, "teqc could form no MP1")])
    problems = _shortness(result, settings)
    if report.mask_deg is None:
        problems.append((Reason.NO_ORBITS, "teqc ran without orbits, so the value is unmasked"))
    else:
        problems += _orbit_gaps(result.teqc, report.without_orbit)
    if report.constellations != "G":
        mixture = f"teqc's {report.mp1rms:.6f} m mixes the systems {report.constellations}"
        if report.satellites and (rms := weighted_rms(report.satellites)) > 0:
            gps = Multipath(rms, int(report.satellites.n_obs.sum()), report.satellites)
            warning = f"{recording.file}: {mixture}; taking the mean of its GPS satellites"
            result = replace(result, teqc=gps, constellations="G", warnings=(warning,))
        else:
            problems.append((Reason.MIXED_SYSTEMS, f"{mixture}, and it gives none for GPS alone"))
    return _rejected(result, problems)


def _shortness(result: Measurement, settings: Measuring) -> list[tuple[Reason, str]]:
    if result.hours < settings.min_hours:
        cause = f"{result.hours:.1f} hours of data, and {settings.min_hours:g} are needed"
        return [(Reason.TOO_SHORT, cause)]
    if np.isnan(result.teqc.rms):
        return [(Reason.TOO_SHORT, "no satellite has two observations above the mask")]
    return []


def _rejected(result: Measurement, problems: list[tuple[Reason, str]]) -> Measurement:
    """The result rejected for the first of the problems, or as it is if there is none."""
    if not problems:
        return result
    detail = "; ".join(cause for _, cause in problems)
    return replace(result, status=Status.REJECTED, reason=problems[0][0], detail=detail)

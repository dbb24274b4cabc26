"""Measurements as updates of the archive."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from nmri.core.arrays import Array, Ints
from nmri.core.records import Measurement, Multipath, Provider, Reason, Station, Status, as_bits
from nmri.core.systems import SYSTEM_LETTERS, bits_of, satellite_name
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.reflections import ground_cells
from nmri.pipeline.summary import encodable
from nmri.store.archive.merge import Update
from nmri.store.archive.precedence import Ranking
from nmri.store.schema import ARCHIVE, day_index
from nmri.store.variables.multipath import SIGNALS_OF


def from_outcomes(
    outcomes: Iterable[Outcome], ranking: Ranking, provider: Provider
) -> Iterator[Update]:
    """Yield one update for each station."""
    by_station: dict[Station, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_station[outcome.measurement.station].append(outcome)
    # A night has one day for each station, so the columns are made for all stations at once.
    ordered = [outcome for own in by_station.values() for outcome in own]
    cells = [_cells(outcome, ranking.source) | {"mp1rms_source": provider} for outcome in ordered]
    columns = {name: _column(name, cells) for name in set().union(*cells)}
    days, first = np.array([day_index(outcome.measurement.day) for outcome in ordered]), 0
    for station, own in by_station.items():
        rows = slice(first, first := first + len(own))
        values = {name: columns[name][rows] for name in set().union(*cells[rows])}
        yield Update(station, "mp1rms", days[rows], values, ranking=ranking)


def _column(name: str, cells: list[dict[str, Any]]) -> Array:
    column = ARCHIVE["mp1rms"].variable(name).blank(len(cells))
    if rows := [row for row, cell in enumerate(cells) if cell.get(name) is not None]:
        column[rows] = [cells[row][name] for row in rows]
    return column


def _cells(outcome: Outcome, source: str) -> dict[str, Any]:
    result = outcome.measurement
    awaited = result.awaited_satellites
    plain = ("status", "reason", "origin", "method", "mask_deg", "hours", "interval", "signals")
    return {
        **{name: getattr(result, name) for name in (*plain, "constellations")},
        **vars(result.equipment),
        **_multipath_cells(result.teqc, ""),
        **_multipath_cells(result.arc, "_arc"),
        **_system_cells(result),
        "receiver_noise": result.receiver_noise,
        "detail": encodable("; ".join(filter(None, (result.detail, *result.warnings)))),
        "source": source,
        "inputs": outcome.inputs,
        **({"awaited_satellites": as_bits(awaited)} if awaited else {}),
        **({"ground_inputs": result.ground_inputs} if result.ground_inputs else {}),
        **(ground_cells(result.ground) if result.ground else {}),
    }


def _multipath_cells(multipath: Multipath, rule: str) -> dict[str, Any]:
    cells: dict[str, Any] = {f"mp1rms{rule}": multipath.rms, f"n_obs{rule}": multipath.n_obs}
    axes = {"satellite": multipath.satellites, "sector": multipath.sectors}
    for axis, parts in (axes | {"elevation": multipath.bands}).items():
        if parts is not None:
            cells[f"mp1rms{rule}_{axis}"], cells[f"n_obs{rule}_{axis}"] = parts
    return cells


def _system_cells(result: Measurement) -> dict[str, Any]:
    if not (others := result.other_systems):
        return {}
    each = [result.of_system(letter) for letter in SYSTEM_LETTERS]
    awaited = sorted(satellite for own in others for satellite in own.awaited)
    return {
        "mp1rms_arc_system": [own.rms for own in each],
        "n_obs_arc_system": [-1 if own.n_obs is None else own.n_obs for own in each],
        "receiver_noise_system": [own.noise for own in each],
        **{SIGNALS_OF[own.system]: own.signals for own in others},
        "systems_tried": bits_of("".join(own.system for own in others)),
        "awaited_orbits": " ".join(map(satellite_name, awaited)),
    }


def absence(code: str, days: Ints, ranking: Ranking | None = None) -> Update:
    """The update which says that a source has no file for these days."""
    values = {
        "status": np.full(days.size, Status.ABSENT),
        "reason": np.full(days.size, Reason.NO_FILE),
    }
    return Update(Station(code), "mp1rms", days, values, ranking=ranking)

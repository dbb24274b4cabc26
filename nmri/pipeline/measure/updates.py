"""Measurements as updates of the archive."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from nmri.core.arrays import Ints
from nmri.core.records import Multipath, Provider, Reason, Station, Status, as_bits
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.reflections import ground_cells
from nmri.pipeline.summary import encodable
from nmri.store.archive.merge import Update
from nmri.store.archive.precedence import Ranking
from nmri.store.schema import ARCHIVE, day_index


def from_outcomes(
    outcomes: Iterable[Outcome], ranking: Ranking, provider: Provider
) -> Iterator[Update]:
    by_station: dict[Station, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_station[outcome.measurement.station].append(outcome)
    for station, own in by_station.items():
        cells = [_cells(outcome, ranking.source) | {"mp1rms_source": provider} for outcome in own]
        values = {}
        for name in set().union(*cells):
            column = ARCHIVE["mp1rms"].variable(name).blank(len(own))
            for row, cell in enumerate(cells):
                if cell.get(name) is not None:
                    column[row] = cell[name]
            values[name] = column
        days = np.array([day_index(outcome.measurement.day) for outcome in own])
        yield Update(station, "mp1rms", days, values, ranking=ranking)


def _cells(outcome: Outcome, source: str) -> dict[str, Any]:
    result = outcome.measurement
    awaited = result.awaited_satellites
    plain = ("status", "reason", "origin", "method", "mask_deg", "hours", "interval", "signals")
    return {
        **{name: getattr(result, name) for name in (*plain, "constellations")},
        **vars(result.equipment),
        **_multipath_cells(result.teqc, ""),
        **_multipath_cells(result.arc, "_arc"),
        "detail": encodable("; ".join(filter(None, (result.detail, *result.warnings)))),
        "source": source,
        "inputs": outcome.inputs,
        **({"awaited_satellites": as_bits(awaited)} if awaited else {}),
        **({"ground_inputs": result.ground_inputs} if result.ground_inputs else {}),
        **(ground_cells(result.ground) if result.ground else {}),
    }


def _multipath_cells(multipath: Multipath, rule: str) -> dict[str, Any]:
    cells: dict[str, Any] = {f"mp1rms{rule}": multipath.rms, f"n_obs{rule}": multipath.n_obs}
    for axis, parts in (("satellite", multipath.satellites), ("sector", multipath.sectors)):
        if parts is not None:
            cells[f"mp1rms{rule}_{axis}"], cells[f"n_obs{rule}_{axis}"] = parts
    return cells


def absence(code: str, days: Ints, ranking: Ranking | None = None) -> Update:
    """The update which says that a source has no file for these days."""
    values = {
        "status": np.full(days.size, Status.ABSENT),
        "reason": np.full(days.size, Reason.NO_FILE),
    }
    return Update(Station(code), "mp1rms", days, values, ranking=ranking)

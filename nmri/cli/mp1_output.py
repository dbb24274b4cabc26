"""A measurement as a line of JSON or of a table."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from nmri.core.constants import BAND_DEGREES, SECTOR_DEGREES
from nmri.core.records import Breakdown, Measurement, SystemMultipath
from nmri.core.systems import SYSTEM_NAMES

_ROW = "{:<7}  {:<10}  {:>8}  {:>10}  {:>6}  {:>5}  {:>4}  {:<16}  {}"
HEADING = _ROW.format(
    "station", "date", "mp1rms", "mp1rms_arc", "n_obs", "hours", "mask", "signals", "file"
)


def as_json(file: str, result: Measurement, detail: bool, systems: str = "G") -> str:
    line: dict[str, Any] = {
        "file": file,
        "station": result.station.code,
        "date": str(result.day),
        "mp1rms": _number(result.teqc.rms),
        "mp1rms_arc": _number(result.arc.rms),
        "n_obs": result.teqc.n_obs,
        "n_obs_arc": result.arc.n_obs,
        "receiver_noise": _number(result.receiver_noise),
        "mask_deg": result.mask_deg,
        "hours": _number(result.hours, 3),
        "interval": _number(result.interval),
        "status": result.status.name.lower(),
        "reason": result.reason.name.lower() if result.reason else None,
        "method": result.method,
        "signals": result.signals or None,
        "constellations": result.constellations or None,
        **{name: text or None for name, text in asdict(result.equipment).items()},
        "simulated": result.station.simulated,
        "systems": {letter: _system(result.of_system(letter)) for letter in systems},
    }
    if detail:
        line |= {axis: dict(_parts(result, axis)) for axis in ("satellites", "sectors")}
        line["elevations"] = dict(_bands(result))
    return json.dumps(line)


def as_text(file: str, result: Measurement, detail: bool, systems: str = "G") -> str:
    def shown(value: float | None, pattern: str) -> str:
        return "-" if value is None or math.isnan(value) else format(value, pattern)

    def values(mp1rms: float | None, mp1rms_arc: float | None, n_obs: int | None) -> list[str]:
        return [shown(mp1rms, ".4f"), shown(mp1rms_arc, ".4f"), shown(n_obs, "d")]

    lines = [
        _ROW.format(
            result.station.code,
            str(result.day),
            *values(result.teqc.rms, result.arc.rms, result.teqc.n_obs),
            shown(result.hours, ".1f"),
            "none" if result.mask_deg is None else f"{result.mask_deg:g}°",
            result.signals or result.method,
            file + (" (SIMULATED)" if result.station.simulated else ""),
        )
    ]
    for own in map(result.of_system, systems.replace("G", "")):
        name, numbers = SYSTEM_NAMES[own.system], values(None, own.rms, own.n_obs)
        lines.append(_ROW.format("", name, *numbers, "", "", own.signals, "").rstrip())
    if detail:
        equipment = {**asdict(result.equipment), "interval": shown(result.interval, "g") + " s"}
        if not math.isnan(result.receiver_noise):
            equipment["receiver_noise"] = f"{result.receiver_noise:.4f} m"
        lines += [f"  {name.replace('_', ' ')}: {text}" for name, text in equipment.items() if text]
        for name, part in [*_parts(result, "satellites"), *_parts(result, "sectors")]:
            numbers = values(part["mp1rms"], part["mp1rms_arc"], part["n_obs"])
            lines.append(_ROW.format("", name, *numbers, *[""] * 4).rstrip())
        for name, band in _bands(result):
            numbers = values(None, band["mp1rms_arc"], band["n_obs_arc"])
            lines.append(_ROW.format("", f"elev {name}", *numbers, *[""] * 4).rstrip())
    return "\n".join(lines)


def _system(own: SystemMultipath) -> dict[str, Any]:
    return {
        "mp1rms_arc": _number(own.rms),
        "n_obs": own.n_obs,
        "signals": own.signals or None,
        "receiver_noise": _number(own.noise),
    }


def _bands(result: Measurement) -> Iterator[tuple[str, dict[str, Any]]]:
    for index, (rms, count) in enumerate(zip(*result.arc.bands or (), strict=True)):
        if count:
            name = f"{index * BAND_DEGREES}-{(index + 1) * BAND_DEGREES}"
            yield name, {"mp1rms_arc": _number(rms), "n_obs_arc": int(count)}


def _parts(result: Measurement, axis: str) -> Iterator[tuple[str, dict[str, Any]]]:
    teqc: Breakdown | None = getattr(result.teqc, axis)
    arc: Breakdown | None = getattr(result.arc, axis)
    for index, count in enumerate(teqc.n_obs if teqc else ()):
        if teqc and count:
            sector = f"{index * SECTOR_DEGREES}-{(index + 1) * SECTOR_DEGREES}"
            part = {
                "mp1rms": _number(teqc.rms[index]),
                "mp1rms_arc": _number(arc.rms[index]) if arc else None,
                "n_obs": int(count),
                "n_obs_arc": int(arc.n_obs[index]) if arc else None,
            }
            yield f"G{index + 1:02}" if axis == "satellites" else sector, part


def _number(value: float, digits: int = 6) -> float | None:
    return None if math.isnan(value) else round(float(value), digits)

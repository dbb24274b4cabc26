"""A day's L2C arcs as the archive keeps them, in seven bytes each."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from nmri.core.arrays import Array
from nmri.reflectometry.arcs import Snr
from nmri.reflectometry.l2c import (
    ELEVATIONS,
    HEIGHT_STEP,
    QUANTITIES,
    by_track,
    described,
    l2c_arcs,
)
from nmri.reflectometry.result import GroundDay
from nmri.reflectometry.settings import ArcSettings
from nmri.store.variables.ground import L2C_AMPLITUDE_STEPS, L2C_CENTRE_STEPS, L2C_PHASE_STEPS

L2C_TOP = ELEVATIONS[1]  # °; no sample above it is used
_CODES = {"height": "<u2", "amplitude": "u1", "phase": "<u2", "centre": "u1", "azimuth": "u1"}
L2C_ROW = np.dtype([("hour", "<f4"), ("track", "u1"), ("is_civil", "u1"), *_CODES.items()])
_RISING = 100  # is added to the code of a rising arc's azimuth


def l2c_rows(snr: Snr, settings: ArcSettings) -> Array:
    """Return a row of `L2C_ROW` for each L2C arc, whatever its hour."""
    table = described(l2c_arcs(snr, settings))
    rows = np.zeros(table["hour"].size, L2C_ROW)
    for name, values in (table | packed(table)).items():
        if name != "rising":
            rows[name] = values
    return rows


def with_l2c(day: GroundDay, rows: Array) -> GroundDay:
    """Return the day with the L2C arcs of these rows."""
    table = unpacked({name: rows[name] for name in QUANTITIES}, rows["track"])
    return replace(day, l2c=by_track(table | {n: rows[n] for n in ("track", "is_civil")}))


def variables_of(day: GroundDay) -> dict[str, Any]:
    """Return a day's values by the names of the archive's variables."""
    values = {field.name: getattr(day, field.name) for field in fields(day)}
    l2c = values.pop("l2c")
    codes = packed(vars(l2c))
    return values | {"l2_tracking": l2c.tracking} | {f"l2c_track_{n}": codes[n] for n in codes}


def packed(arcs: Mapping[str, Array]) -> dict[str, Array]:
    """Return the codes of the arcs' `QUANTITIES`. All are 0 where there is no arc."""
    codes = {
        "height": np.rint(arcs["height"] / HEIGHT_STEP),
        "amplitude": np.rint(L2C_AMPLITUDE_STEPS * np.log(arcs["amplitude"])).clip(1, 255),
        "phase": np.rint(arcs["phase"] / 360 * L2C_PHASE_STEPS) % L2C_PHASE_STEPS + 1,
        "centre": np.rint(arcs["centre"] * L2C_CENTRE_STEPS).clip(1, 255),
        "azimuth": np.floor(arcs["azimuth"]) % 90 + 1 + _RISING * arcs["rising"],
    }
    is_arc = ~np.isnan(arcs["height"])
    return {name: np.where(is_arc, codes[name], 0).astype(kind) for name, kind in _CODES.items()}


def unpacked(codes: Mapping[str, Array], track: Array) -> dict[str, Array]:
    """Return the `QUANTITIES` and `rising` of arcs. The height is NaN where there is none."""
    rising, within_quadrant = np.divmod(codes["azimuth"], _RISING)
    return {
        "height": np.where(codes["height"] > 0, codes["height"] * HEIGHT_STEP, np.nan),
        "amplitude": np.exp(np.arange(256) / L2C_AMPLITUDE_STEPS)[codes["amplitude"]],
        "phase": (codes["phase"] - 1.0) * (360 / L2C_PHASE_STEPS),
        "centre": codes["centre"] / L2C_CENTRE_STEPS,
        "azimuth": track % 4 * 90.0 + within_quadrant - 0.5,
        "rising": rising > 0,
    }

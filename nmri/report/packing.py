"""Data in the forms that a page can load from a disk, where browsers allow scripts and no fetch."""

import base64
import json
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from nmri.core.arrays import Array
from nmri.plots.outlines import outlines

MISSING = -32768
_LARGEST = 32000


def packed(values: Array, step: float = 1e-4) -> dict[str, Any]:
    """As 16-bit multiples of `step`, or of a coarser one if they need it. `unpack` in common.js
    undoes it."""
    known = np.isfinite(values)
    step = max(step, float(abs(values[known]).max(initial=0)) / _LARGEST)
    numbers = np.where(known, np.rint(values / step), MISSING).astype("<i2")
    return {"step": step, "data": base64.b64encode(numbers.tobytes()).decode()}


def script(name: str, content: Any) -> bytes:
    """A script that adds `content` to the page's `loaded`."""
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return f"loaded[{json.dumps(name)}]={text};\n".encode()


def ramp(name: str) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 33))]


def land(centre: float) -> dict[str, list[list[int]]]:
    """Each shape as steps of latitude and longitude, in hundredths of a degree."""

    def steps(points: Array) -> list[int]:
        moves = np.diff(np.rint(100 * points[:, ::-1]).astype(int), axis=0, prepend=0)
        flat: list[int] = moves.ravel().tolist()
        return flat

    world = outlines(centre)
    return {"land": list(map(steps, world.land)), "states": list(map(steps, world.states))}

"""What a Dataset from `nmri.measure` holds beyond a table: parts of the sky, and other systems."""

from typing import Any

import numpy as np
import xarray as xr

from nmri.core.arrays import Array
from nmri.errors import NmriError
from nmri.pipeline.derive.sky import SYSTEM_VARIABLES, in_part_of_sky, part_variables
from nmri.store.variables.axes import FIXED_AXES
from nmri.store.variables.multipath import SIGNALS_OF
from nmri.vegetation.settings import IndexSettings

_AXES = {axis.name: values for axis, values in FIXED_AXES.items()}


def chosen_mp1rms(data: xr.Dataset, axis: str, settings: IndexSettings) -> Array | None:
    """Return one station's daily values [m] that the settings choose in place of `mp1rms`.

    It is None if they choose nothing else, or if the data do not hold it.
    """
    if not (names := part_variables(settings)):
        is_other = settings.variable != "mp1rms" and settings.variable in data
        return data[settings.variable].values if is_other else None
    if not all(name in data for name in names):
        return None
    rms, counts = (_on_whole_axis(data[name], axis) for name in names)
    return in_part_of_sky(rms, np.nan_to_num(counts), settings).astype(np.float32)


def system_columns(data: xr.Dataset, axis: str) -> dict[str, tuple[Array, Array, Any]]:
    """Return each system's daily MP1rms [m], counts and signals, for those other than GPS."""
    if not all(name in data and "system" in data[name].dims for name in SYSTEM_VARIABLES):
        return {}
    rms, counts = (_on_whole_axis(data[name], axis) for name in SYSTEM_VARIABLES)
    return {
        letter: (
            rms[:, place],
            counts[:, place],
            data[SIGNALS_OF[letter]].values if SIGNALS_OF[letter] in data else [""] * len(rms),
        )
        for place, letter in enumerate(_AXES["system"])
        if letter != "G" and not np.isnan(rms[:, place]).all()
    }


def _on_whole_axis(variable: xr.DataArray, time: str) -> Array:
    """The values by day and by their other axis, of which the user may have kept a part."""
    others = [str(dim) for dim in variable.dims if dim != time]
    if len(others) != 1 or others[0] not in _AXES or others[0] not in variable.coords:
        raise NmriError(f"{variable.name} has to have the dimensions that `nmri.measure` gives it")
    return variable.reindex({others[0]: _AXES[others[0]]}).transpose(time, ...).values

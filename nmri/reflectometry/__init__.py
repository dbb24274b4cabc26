"""Snow, soil and the footprint, from the interference of direct and reflected signals.

To analyse a day, pass the result of `read_snr` to `find_arcs`, and its arcs to `daily_height` or
`ground_day`. Many such days give `snow_depth` and `soil_state`. For `soil_moisture`, pass each
day through `l2c_arcs` and `l2c_day`. `forward_model` goes the other way, and predicts the signals
above a given `Ground`.

The names in `__all__` are public. Each is imported at its first use, so that opening a store does
not wait for Numba or SciPy.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "nmri.standalone.snr_files": "read_snr",
    ".settings": "ArcSettings",
    ".arcs": "Snr find_arcs",
    ".daily": "adsnr daily_amplitude daily_height ground_day swe_of_arcs",
    ".snow": "snow_depth",
    ".freeze": "running_correlation soil_state",
    ".result": "GroundFlag SoilState",
    ".l2c": "l2c_arcs l2c_day phase_at_height",
    ".moisture": "moisture_from_phase soil_moisture",
    ".moisture_result": "MoistureFlag",
    ".permittivity": "canopy_permittivity snow_permittivity soil_permittivity",
    ".ground": "Canopy Ground Layer Snow Soil",
    ".antenna": "Antenna GEODETIC HORIZON_FACING",
    ".forward": "forward_model",
    ".swe": "EXACT Tolerances fit_swe",
    ".footprint": "find_footprint fresnel_zone",
    ".sky": "Sky",
    ".terrain": "Terrain",
    "nmri.core.geodesy": "Position",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOME_OF[name], __name__), name)


def __dir__() -> list[str]:
    return __all__

"""Weather, snow and NDVI, each with its provider."""

from nmri.core.records import Provider
from nmri.store.variables.axes import daily

_AIR = "degC", "air_temperature"
_RAIN = "mm", "lwe_thickness_of_precipitation_amount"
ENVIRONMENT = (
    daily("temperature_mean", "float32", "daily mean air temperature", *_AIR),
    daily("temperature_min", "float32", "daily minimum air temperature", *_AIR),
    daily("temperature_max", "float32", "daily maximum air temperature", *_AIR),
    daily("precipitation", "float32", "daily precipitation", *_RAIN),
    daily(
        "station_temperature_mean",
        "float32",
        "daily mean air temperature at the station's own sensor",
        *_AIR,
    ),
    daily(
        "station_temperature_min",
        "float32",
        "daily minimum air temperature at the station's own sensor",
        *_AIR,
    ),
    daily(
        "station_temperature_max",
        "float32",
        "daily maximum air temperature at the station's own sensor",
        *_AIR,
    ),
    daily("station_precipitation", "float32", "daily precipitation in the station's gauge", *_RAIN),
    daily(
        "soil_temperature",
        "float32",
        "daily mean temperature of the top 10 cm of soil",
        "degC",
        "soil_temperature",
    ),
    daily("snow_depth", "float32", "snow depth", "m", "surface_snow_thickness"),
    daily(
        "snow_water_equivalent",
        "float32",
        "snow water equivalent",
        "mm",
        "lwe_thickness_of_surface_snow_amount",
    ),
    daily(
        "snow_cover",
        "float32",
        "snow-covered share of the ground",
        "1",
        "surface_snow_area_fraction",
    ),
    daily("snow_map", "float32", "1 if a daily map without clouds shows snow, and 0 if not", "1"),
    daily(
        "model_snow_cover",
        "float32",
        "snow-covered share of a weather model's cell",
        "1",
        "surface_snow_area_fraction",
    ),
    daily(
        "model_snow_depth",
        "float32",
        "mean snow depth over the whole of a weather model's cell",
        "m",
        "surface_snow_thickness",
    ),
    daily("imported_height", "float32", "daily reflector height from an imported table", "m"),
    daily(
        "ndvi",
        "float32",
        "NDVI, on the day it was observed",
        "1",
        "normalized_difference_vegetation_index",
    ),
)
PROVIDERS = tuple(
    daily(f"{v.name}_source", "uint8", f"where {v.name} came from", codes=Provider)
    for v in ENVIRONMENT
)
ENVIRONMENT_NAMES = tuple(variable.name for variable in ENVIRONMENT)

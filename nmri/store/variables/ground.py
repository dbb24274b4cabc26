"""What is measured of a day's reflections, and the snow and soil that follow from it."""

from functools import partial

from nmri.reflectometry.moisture_result import NO_PROBES, L2Tracking, MoistureFlag
from nmri.reflectometry.result import EXPERIMENTAL, GroundFlag, HeightSystems, SoilState
from nmri.store.variable import STATION_CHUNK, TEXT, Variable
from nmri.store.variables.axes import by_station, daily, over

AMPLITUDE_STEPS, PHASE_STEPS = 40, 255  # to a factor of e, and to a turn
L2C_AMPLITUDE_STEPS, L2C_PHASE_STEPS, L2C_CENTRE_STEPS = 50, 1440, 500  # the same, and to 1
_UNCHECKED = (("comment", EXPERIMENTAL),)
REFLECTIONS = (
    daily("reflector_height", "float32", "height of the antenna above the reflecting surface", "m"),
    daily("reflector_height_scatter", "float32", "standard deviation of the arcs' heights", "m"),
    daily("n_arcs", "int16", "number of arcs in reflector_height", "1", missing=-1),
    *(
        daily(f"snr_amplitude_l{n}", "float32", f"mean amplitude of the L{n} arcs, in V/V", "1")
        for n in (1, 2, 5)
    ),
    *(
        daily(f"adsnr_{e}", "float32", f"mean detrended L2 SNR at {e}° elevation, in V/V", "1")
        for e in (10, 15, 20)
    ),
    daily("gps_swe", "float32", "fitted snow water equivalent", "mm", more=_UNCHECKED),
    daily("gps_swe_uncertainty", "float32", "standard uncertainty of gps_swe", "mm"),
    daily("gps_snow_density", "float32", "fitted density of the snow", "g cm-3", more=_UNCHECKED),
    daily(
        "height_systems",
        "uint8",
        "the systems whose arcs are in reflector_height; 0 if none or unknown",
        codes=HeightSystems,
    ),
    daily("reflector_height_gps", "float32", "reflector_height from GPS's arcs alone", "m"),
    daily("l2_tracking", "uint8", "whether the strength of L2 is that of L2C", codes=L2Tracking),
)
_by_track = partial(over, ("station", "time", "track"), missing=0)
REFLECTION_DETAILS = (
    over(
        ("station", "time", "sector"),
        "reflector_height_sector",
        "float32",
        "reflector height in one sector",
        "m",
    ),
    over(
        ("station", "time", "sector"),
        "reflector_height_sector_gps",
        "float32",
        "GPS's own reflector height in one sector, on days with other systems too",
        "m",
    ),
    _by_track(
        "track_amplitude",
        "uint8",
        f"{AMPLITUDE_STEPS} × ln of a track's L1 amplitude; the track's number is "
        "4 × (PRN − 1) plus the quadrant of its azimuth",
    ),
    _by_track(
        "track_phase", "uint8", f"1 plus a track's L1 phase, in steps of 1/{PHASE_STEPS} of a turn"
    ),
    _by_track("l2c_track_height", "uint16", "reflector height of a track's L2C arc, in 5 mm"),
    _by_track(
        "l2c_track_amplitude",
        "uint8",
        f"{L2C_AMPLITUDE_STEPS} × ln of that arc's amplitude at l2c_track_height",
    ),
    _by_track(
        "l2c_track_phase",
        "uint16",
        f"1 plus that arc's phase at l2c_track_height, in steps of 1/{L2C_PHASE_STEPS} of a turn",
    ),
    _by_track(
        "l2c_track_centre",
        "uint8",
        f"{L2C_CENTRE_STEPS} × the sine of the elevation at which that arc's oscillation is "
        "centred, which refers its phase to other heights",
    ),
    _by_track(
        "l2c_track_azimuth",
        "uint8",
        "1 plus the whole degrees of that arc's azimuth within its quadrant, plus 100 if it rises",
    ),
    daily(
        "swe_separable", "int8", "1 if the snow's depth and density could be told apart", missing=-1
    ),
    daily("ground_inputs", "int32", "digest of the ground stage's settings; 0 if it did not run"),
    Variable(
        "midnight_arcs",
        ("station", "time"),
        TEXT,
        "packed arcs and signal strengths, from which nmri completes arcs across midnight",
        chunk_shape=(STATION_CHUNK, 32),
    ),
)
GROUND = (
    daily("snow_free_height", "float32", "reflector_height without snow", "m"),
    daily("gps_snow_depth", "float32", "snow depth", "m", "surface_snow_thickness"),
    daily("gps_snow_depth_uncertainty", "float32", "standard uncertainty of gps_snow_depth", "m"),
    daily("soil_state", "uint8", "whether the soil is frozen", codes=SoilState, more=_UNCHECKED),
    daily("soil_state_confidence", "float32", "probability of soil_state under the model", "1"),
    daily(
        "adsnr_soil_correlation",
        "float32",
        "correlation of adsnr_20 with soil_temperature over 25 days",
        "1",
    ),
    daily("ground_flags", "uint16", "cautions about the day's snow and soil", codes=GroundFlag),
    daily(
        "soil_moisture",
        "float32",
        "volumetric moisture of the top few centimetres of the soil",
        "m3 m-3",
        "volume_fraction_of_condensed_water_in_soil",
        more=(("comment", NO_PROBES),),
    ),
    daily(
        "soil_moisture_uncertainty", "float32", "standard uncertainty of soil_moisture", "m3 m-3"
    ),
    daily(
        "moisture_flags",
        "uint32",
        "why the day has no soil_moisture, and cautions about one that has",
        codes=MoistureFlag,
        unwritten=MoistureFlag.NO_DATA.value,
    ),
    daily(
        "moisture_segment",
        "int16",
        "number of the period within which soil_moisture was levelled",
        missing=0,
    ),
    daily("l2c_phase", "float32", "mean phase of the L2C tracks, above the driest days'", "degree"),
    daily("l2c_amplitude", "float32", "mean amplitude of those tracks, over the barest days'", "1"),
    daily("n_l2c_tracks", "int16", "number of tracks in l2c_phase", "1", missing=-1),
    by_station(
        "soil_state_agreement",
        "float32",
        "share of cold days on which soil_state agrees with soil_temperature",
        "1",
    ),
)
# What deriving reads of the archive: all of a batch at once, and a few stations at a time.
DAY_VARIABLES = (
    *(variable.name for variable in REFLECTIONS),
    *("reflector_height_sector", "reflector_height_sector_gps", "swe_separable"),
)
TRACK_VARIABLES = tuple(v.name for v in REFLECTION_DETAILS if v.dims[-1] == "track")

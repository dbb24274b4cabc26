"""The index, with its flags, segments and seasons."""

from nmri.core.systems import SystemBits
from nmri.store.variable import TEXT
from nmri.store.variables.axes import DAYS, by_segment, by_station, daily, yearly
from nmri.vegetation.changes import Cause, Witness
from nmri.vegetation.result import DROPPING, Flag, Reference, SnowEvidence, Verdict, flag_names

FLAGS = (
    daily(
        "flags",
        "uint32",
        "why a day has no index, and cautions about one that has",
        codes=Flag,
        unwritten=Flag.NO_DATA.value,
        more=(("dropping_flags", " ".join(flag_names(DROPPING))),),
    ),
    daily(
        "snow_evidence",
        "uint16",
        "kinds of evidence used to screen the day for snow",
        codes=SnowEvidence,
    ),
)
SEGMENTS = (
    by_segment("start", "float64", "first day of the segment", DAYS),
    by_segment("end", "float64", "last day of the segment", DAYS),
    by_segment(
        "cause",
        "uint16",
        "what changed at the start of the segment; 0 in the first segment",
        codes=Cause,
    ),
    by_segment(
        "witness",
        "uint8",
        "records and measurements from which that change is known",
        codes=Witness,
    ),
    by_segment(
        "note", TEXT, "description of the change that starts the segment, and remarks on its noise"
    ),
    by_segment("step", "float32", "jump of MP1rms at the start of the segment", "m"),
    by_segment("trend", "float32", "drift of MP1rms that is removed, per 365.25 days", "m"),
    by_segment("trend_origin", "float64", "day from which the drift is counted", DAYS),
    by_segment(
        "baseline", "int8", "1 if the station has a regular season of bare ground", missing=-1
    ),
    by_segment(
        "provisional", "int8", "1 if the segment is too short for a trend to be fitted", missing=-1
    ),
    by_segment("reference", "uint8", "how mp1rms_max was found", codes=Reference),
    by_segment("mp1rms_max", "float32", "MP1rms of bare ground, at which NMRI is 0", "m"),
    by_segment("mp1rms_max_uncertainty", "float32", "standard uncertainty of mp1rms_max", "m"),
    by_segment("n_days", "int32", "number of days with an index", "1", missing=-1),
    by_segment("temperature_slope", "float32", "change of MP1rms with temperature", "m K-1"),
    by_segment(
        "temperature_origin", "float32", "temperature at which tnmri makes no correction", "degC"
    ),
    by_segment("tnmri_trend", "float32", "trend after the correction for temperature", "m"),
    by_segment("tnmri_max", "float32", "mp1rms_max after the correction for temperature", "m"),
    by_segment(
        "segment_verdict", "uint8", "whether the segment's index can be trusted", codes=Verdict
    ),
    by_segment("segment_verdict_reason", TEXT, "reasons for segment_verdict, in words"),
    by_segment("noise_used", "float32", "receiver noise that nmri_noise_aware takes out", "m"),
    by_segment(
        "n_noise_days",
        "int32",
        "number of days on which noise_used was measured; 0 if it is the setting's or missing",
        "1",
        missing=-1,
    ),
    by_station("snow_months", TEXT, "months dropped as snowy"),
)
INDEX = (
    daily(
        "nmri",
        "float32",
        "Normalized Microwave Reflection Index",
        "1",
        more=(("ancillary_variables", "nmri_uncertainty"),),
    ),
    daily("nmri_uncertainty", "float32", "standard uncertainty of nmri", "1"),
    daily(
        "inmri", "float32", "nmri smoothed over 7 days and interpolated across dropped days", "1"
    ),
    daily("tnmri", "float32", "nmri corrected for the receiver's temperature", "1"),
    daily(
        "nmri_noise_aware",
        "float32",
        "nmri corrected for the segment's receiver noise, as measured or as set",
        "1",
    ),
    daily(
        "nmri_multi_gnss",
        "float32",
        "experimental: nmri from GPS and the other satellite systems together",
        "1",
        more=(
            ("ancillary_variables", "multi_gnss_systems"),
            ("comment", "Experimental until real years have been seen; tried on simulations only"),
        ),
    ),
    daily(
        "multi_gnss_systems",
        "uint8",
        "satellite systems that went into the day's nmri_multi_gnss",
        codes=SystemBits,
    ),
    daily("mp1rms_used", "float32", "daily MP1rms from which the index was made", "m"),
    daily("mp1rms_bare", "float32", "MP1rms of bare ground on that day (v3 only)", "m"),
    daily(
        "day_verdict",
        "uint8",
        "verdict of the day's segment, on days that have an index",
        codes=Verdict,
    ),
    daily("day_provisional", "uint8", "1 if the day's nmri has the flag provisional"),
    daily("segment", "int16", "number of the segment that the day belongs to", missing=0),
    by_station("verdict", "uint8", "whether the station's index can be trusted", codes=Verdict),
    by_station("verdict_reason", TEXT, "reasons for the verdict, in words"),
    by_station("ndvi_correlation", "float32", "correlation of smoothed nmri with NDVI", "1"),
    by_station(
        "ndvi_best_lag", "float32", "days by which nmri lags NDVI when they correlate best", "1"
    ),
    by_station(
        "ndvi_best_correlation",
        "float32",
        "correlation of smoothed nmri with NDVI at ndvi_best_lag",
        "1",
    ),
    by_station("temperature_correlation", "float32", "correlation of MP1rms with temperature", "1"),
)
# Counts of days have the unit 1, so that no reader turns them into time spans.
SEASONS = (
    *(
        yearly(f"season_{m}", "float64", f"{m} of the season", DAYS)
        for m in ("start", "peak", "end")
    ),
    yearly("season_length", "float32", "days from the start of the season to its end", "1"),
    yearly(
        "season_amplitude",
        "float32",
        "rise of nmri from the lows on either side to the season's peak",
        "1",
    ),
    yearly("season_provisional", "int8", "1 if the year has provisional values", missing=-1),
    *(
        yearly(f"{m}_anomaly", "float32", f"season's {m} less the station's mean, in days", "1")
        for m in ("start", "peak", "end", "length")
    ),
    yearly("amplitude_anomaly", "float32", "season's amplitude less the station's mean", "1"),
)

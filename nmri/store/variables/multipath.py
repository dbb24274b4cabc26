"""What is measured of a day's code multipath, and where it came from."""

from functools import partial

from nmri.core.records import Origin, Provider, Reason, Status
from nmri.core.systems import SYSTEM_NAMES, SystemBits
from nmri.store.variable import TEXT, Variable
from nmri.store.variables.axes import daily, import_mark, over

_RULES = (("", "teqc's rule"), ("_arc", "the arc rule"))
MULTIPATH = (
    *(daily(f"mp1rms{r}", "float32", f"daily MP1rms by {rule}", "m") for r, rule in _RULES),
    *(
        daily(f"n_obs{r}", "int32", f"number of observations in mp1rms{r}", "1", missing=-1)
        for r, _ in _RULES
    ),
    daily(
        "receiver_noise",
        "float32",
        "the receiver's noise: RMS of the arc rule's GPS residuals above 50° of elevation",
        "m",
    ),
    daily("hours", "float32", "hours of data", "h"),
    daily("interval", "float32", "sampling interval", "s"),
    daily("mask_deg", "float32", "elevation mask; missing if there was none", "degree"),
    daily(
        "status",
        "uint8",
        "outcome of measuring the day; only days that are done enter the index",
        codes=Status,
    ),
    daily("reason", "uint8", "reason why the day's status is not done", codes=Reason),
    daily("origin", "uint8", "kind of file that the value came from", codes=Origin),
    daily("mp1rms_source", "uint8", "provider of the day's file or table", codes=Provider),
)
PROVENANCE = (
    daily("detail", TEXT, "reason for the day's status in words, and any warnings"),
    daily("source", TEXT, "the service, folder, bucket or table that the day came from"),
    daily("method", TEXT, "program that computed the value, with its version"),
    daily("signals", TEXT, "the RINEX observation types in MP1"),
    daily("constellations", TEXT, "RINEX letters of the systems in mp1rms"),
    daily("receiver", TEXT, "receiver type"),
    daily("receiver_serial", TEXT, "receiver serial number"),
    daily("firmware", TEXT, "receiver firmware"),
    daily("antenna", TEXT, "antenna type and radome"),
    daily("antenna_serial", TEXT, "antenna serial number"),
    daily(
        "inputs", "int64", "digest of the day's files and settings; 0 if it is to be tried again"
    ),
    daily(
        "inputs_outranked",
        "int64",
        "digest of other inputs that were tried and gave a worse result",
    ),
    daily(
        "awaited_satellites",
        "uint32",
        "the PRNs whose orbits a rejected day lacks, as bits; the lowest is PRN 1",
    ),
    daily("commit", "int32", "number of the commit that wrote the day"),
    import_mark("mp1rms"),
)
BREAKDOWNS = tuple(
    variable
    for axis in ("satellite", "sector")
    for dims in [("station", "time", axis)]
    for r, rule in _RULES
    for variable in (
        Variable(f"mp1rms{r}_{axis}", dims, "float32", f"MP1rms of one {axis} by {rule}", "m"),
        Variable(
            f"n_obs{r}_{axis}",
            dims,
            "int32",
            f"number of observations of one {axis}",
            "1",
            missing=-1,
        ),
    )
)
_by_band = partial(over, ("station", "time", "elevation"))
BANDS = (
    _by_band(
        "mp1rms_arc_elevation",
        "float32",
        "RMS of all the arc rule's GPS residuals in one band of elevation, also below the mask",
        "m",
    ),
    _by_band("n_obs_arc_elevation", "int32", "number of observations in one band", "1", missing=-1),
)

# The variable that names each system's observation types.
SIGNALS_OF = {
    letter: "signals" if letter == "G" else f"signals_{name.lower()}"
    for letter, name in SYSTEM_NAMES.items()
}
_by_system = partial(over, ("station", "time", "system"))
# A day that was measured for GPS alone has none of these, so that such a store pays nothing.
BY_SYSTEM = (
    _by_system(
        "mp1rms_arc_system", "float32", "MP1rms of one system's first code by the arc rule", "m"
    ),
    _by_system(
        "n_obs_arc_system", "int32", "number of observations of one system", "1", missing=-1
    ),
    _by_system("receiver_noise_system", "float32", "the receiver's noise for one system", "m"),
    *(
        daily(SIGNALS_OF[letter], TEXT, f"the RINEX observation types in {name}'s MP1")
        for letter, name in SYSTEM_NAMES.items()
        if letter != "G"
    ),
)
SYSTEMS_PROVENANCE = (
    daily(
        "systems_tried",
        "uint8",
        "the systems besides GPS that the day's file was read for, whether or not it had them",
        codes=SystemBits,
    ),
    daily(
        "awaited_orbits",
        TEXT,
        "the satellites whose orbits a system besides GPS lacks for a value, such as E05 E11",
    ),
)

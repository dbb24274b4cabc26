"""What a day keeps of GLONASS, Galileo and BeiDou when it is measured again without them.

A result replaces its day as a whole. But a run that asks for fewer systems, or that cannot get a
system's orbits this time, has learnt nothing against what the same file gave before.
"""

from collections.abc import Callable

import numpy as np

from nmri.core.arrays import Array, Bools, Ints
from nmri.core.systems import SYSTEM_LETTERS, bits_of
from nmri.store.archive.state import Patch
from nmri.store.schema import ARCHIVE
from nmri.store.variables.multipath import BY_SYSTEM, SIGNALS_OF, SYSTEMS_PROVENANCE

_NAMES = [variable.name for variable in BY_SYSTEM + SYSTEMS_PROVENANCE]
# The variables over `system`, each with the one that has the same for GPS.
_OF_GPS = {
    "mp1rms_arc_system": "mp1rms_arc",
    "n_obs_arc_system": "n_obs_arc",
    "receiver_noise_system": "receiver_noise",
}


def with_kept_systems(
    results: Patch,
    has_same_inputs: Bools,
    read: Callable[[str, list[str], Ints, Ints], dict[str, Array]],
) -> Patch:
    """Return the results of `mp1rms`, with the stored systems that they would otherwise erase."""
    if not (has_same_inputs.any() and "hours" in results.values):
        return results
    old, size = read("mp1rms", _NAMES, *results.cells), has_same_inputs.size

    def offered(name: str) -> Array:
        variable = ARCHIVE["mp1rms"].variable(name)
        return np.array(results.values.get(name, variable.blank(size)), variable.numpy_dtype)

    had_systems = (old["systems_tried"] != 0) | (old["n_obs_arc_system"] > 0).any(axis=1)
    if not (is_same := has_same_inputs & had_systems).any():
        return results
    # A service's digest stays the same when its file is completed, but the hours then differ.
    hours = read("mp1rms", ["hours"], *results.cells)["hours"]
    is_same &= np.isclose(offered("hours"), hours, equal_nan=True)

    new = {name: offered(name) for name in _NAMES}
    # New reflector heights lack the kept systems, so a run that asks for those has work to do.
    counts_as_tried = offered("ground_inputs") == 0
    for column, system in enumerate(SYSTEM_LETTERS):
        if system == "G":
            for name, of_gps in _OF_GPS.items():
                new[name][is_same, column] = offered(of_gps)[is_same]
            continue
        bit, had_value = bits_of(system), old["n_obs_arc_system"][:, column] > 0
        now_waits = np.array([system in names for names in new["awaited_orbits"]], bool)
        kept = is_same & ((new["systems_tried"] & bit == 0) | (now_waits & had_value))
        for name in _OF_GPS:
            new[name][kept, column] = old[name][kept, column]
        new[SIGNALS_OF[system]][kept] = old[SIGNALS_OF[system]][kept]
        new["systems_tried"][kept] |= (old["systems_tried"] & bit)[kept] * counts_as_tried[kept]
        for cell in np.flatnonzero(kept).tolist():
            names = [name for name in new["awaited_orbits"][cell].split() if name[0] != system]
            names += [name for name in old["awaited_orbits"][cell].split() if name[0] == system]
            new["awaited_orbits"][cell] = " ".join(names)
    return Patch(results.dataset, results.cells, results.values | new)

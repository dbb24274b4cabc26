"""Where a run looks for the orbits of GLONASS, Galileo and BeiDou, and what it cannot get."""

from nmri.core.systems import SYSTEM_NAMES
from nmri.errors import NmriError
from nmri.pipeline.prepare.sources import Sources, choose_sources
from nmri.settings import Work
from nmri.sources.gnss.folder import Folder
from nmri.sources.registry import REGISTRY
from nmri.sources.registry.data_centers import FIRST_ORBITS
from nmri.sources.registry.open_archives import MIXED_ORBITS


def other_orbit_sources(sources: Sources, work: Work) -> tuple[str | Folder, ...]:
    """Return the run's sources of orbits that may have a system besides GPS that it asks for.

    Unless the user names them, one with merged files of all systems follows NOAA. An operator who
    gives NOAA another address, and none to that one, may have no way out to its host.
    """
    found, urls = list(sources.orbits), work.download.urls
    is_left_out = FIRST_ORBITS in urls and MIXED_ORBITS not in urls
    if work.orbits is None and FIRST_ORBITS in found and not is_left_out:
        found.insert(found.index(FIRST_ORBITS) + 1, MIXED_ORBITS)
    return tuple(source for source in dict.fromkeys(found) if systems_at(source, work))


def systems_at(source: str | Folder, work: Work) -> str:
    """Return the letters of the systems besides GPS that are asked for, and that it may have."""
    asked = work.measuring.other_systems
    if isinstance(source, Folder):
        return asked
    declared = work.download.data_center(source).other_systems
    return "".join(system for system in asked if system in declared)


def unavailable_systems(work: Work) -> list[str]:
    """Return a notice if data centers are to be asked for days that cannot be completed."""
    if not (asked := work.measuring.other_systems):
        return []
    try:
        sources = choose_sources(work)
    except NmriError:
        return []  # the run itself stops with this
    offered = "".join(systems_at(source, work) for source in other_orbit_sources(sources, work))
    lacking = [system for system in asked if system not in offered]
    if not (lacking and sources.data_centers):
        return []
    able = [n for n, c in REGISTRY.data_centers.items() if set(lacking) <= set(c.other_systems)]
    return [
        f"no source of this run has orbits of {' or '.join(map(SYSTEM_NAMES.__getitem__, lacking))}"
        ", so its days get no value of theirs, and adding one later fetches each file again; "
        f"give --orbits a folder that has them, or one of {', '.join(sorted(able))}"
    ]

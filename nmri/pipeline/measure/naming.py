"""Which station a file belongs to when its path does not say.

Such a file takes the first four characters of its marker name. That must not make one station of
two sites, such as PLOT1 and PLOT2.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations

from nmri.core.records import Station, are_numbered_alike, are_two_sites, markers_differ, site_name
from nmri.formats.identify import Kind
from nmri.pipeline.measure.survey import Entry

_ADVICE = "name the station with --station, or give the file a standard name such as p0410010.18o"


def with_stations(
    entries: Iterable[Entry], station: str | None, stored: Mapping[str, Station]
) -> tuple[list[Entry], list[str]]:
    """The entries that have a station or need none, and why each of the others is refused.

    `station` is the user's code for all files without a standard name. `stored` has the stations
    that earlier files have made, by code.
    """
    named, refusals = [], []
    for entry in entries:
        if not entry.is_by_marker:
            named.append(entry)
        elif station:
            named.append(replace(entry, station=station, is_by_marker=False))
        elif entry.station:
            named.append(entry)
        else:
            cause = f"no station code in the file's name or in its marker name {entry.marker!r}"
            refusals.append(f"{entry.name}: {cause}; {_ADVICE}")

    rivals, kept = _rivals(named, stored), []
    for entry in named:
        if entry.is_by_marker and (rival := rivals.get((entry.station, site_name(entry.marker)))):
            refusals.append(
                f"{entry.name}: its marker {entry.marker!r} and the marker {rival!r} would both "
                f"become station {entry.station}; take one site at a time and {_ADVICE}"
            )
        else:
            kept.append(entry)
    return kept, refusals


def _rivals(entries: list[Entry], stored: Mapping[str, Station]) -> dict[tuple[str, str], str]:
    """For a code and a site's name, the marker of another site that claims the same code."""
    sites: dict[str, dict[str, Station]] = defaultdict(dict)
    owners = set()  # the sites that have their code by more than a marker
    for entry in entries:
        if entry.kind in (Kind.OBSERVATIONS, Kind.REPORT) and (name := site_name(entry.marker)):
            sites[entry.station].setdefault(name, Station("", entry.marker, entry.position))
            if not entry.is_by_marker:
                owners.add((entry.station, name))
    rivals = {}
    for code, own in sites.items():
        # Markers decide by themselves, since a receiver's settings, position and all, get copied.
        for one, other in combinations(own, 2):
            if markers_differ(one, other) or are_two_sites(own[one], own[other]):
                rivals[code, one], rivals[code, other] = own[other].name, own[one].name
        # The stored name may come from a list, so it takes more than another name to be refused.
        # One that does not begin with the code was never a marker that gave it.
        if code in stored and (first := site_name(stored[code].name)).startswith(code):
            owners.add((code, first))
            for name, site in own.items():
                if are_numbered_alike(name, first) or (
                    markers_differ(name, first) and are_two_sites(site, stored[code])
                ):
                    rivals[code, name] = stored[code].name
    return {site: rival for site, rival in rivals.items() if site not in owners}

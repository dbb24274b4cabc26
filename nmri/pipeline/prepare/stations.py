"""The stations that a run is about, from codes, lists, a box and networks."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from nmri.core.geodesy import Box
from nmri.core.locations import is_file, read_local
from nmri.core.records import SAME_SITE_METRES, Station, is_station_code
from nmri.errors import NmriError
from nmri.formats.station_list import read_station_list
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.gnss.station_lists import StationLists, find_network
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem, Run


@dataclass(frozen=True)
class AskedStations:
    """The settings' choice of stations, as far as it goes without any service."""

    named: dict[str, Station]
    networks: tuple[str, ...]
    box: Box | None


def asked_stations(work: Work) -> AskedStations:
    """Read `--stations`, `--network` and `--bbox`. A mistake in them raises `NmriError`."""
    named: dict[str, Station] = {}
    wanted = [name if ":" in name else name.lower() for name in work.network]
    for item in work.stations:
        for word in [item] if is_file(item) else re.findall(r"[^,\s]+", item):
            if word.lower() == "pbo":
                wanted.append("pbo")
            elif is_station_code(word):
                named.setdefault(word.upper(), Station(word.upper()))
            elif is_file(word):
                named |= {s.code: s for s in read_station_list(read_local(word), word)}
            else:
                raise NmriError(
                    f"--stations: {word!r} is no four-character station code, and no file"
                )
    if work.stations and not (named or wanted):
        raise NmriError("--stations names no station")
    for name in wanted:
        find_network(name)
    return AskedStations(named, tuple(dict.fromkeys(wanted)), work.bbox and Box(*work.bbox))


@dataclass
class StationList:
    """A run's stations. One enters the archive only once something of it is found."""

    by_code: dict[str, Station] = field(default_factory=dict)
    listed: frozenset[str] = frozenset()  # those that the user's own lists describe
    is_open: bool = False  # whether any station that a folder holds is wanted too
    box: Box | None = None

    @property
    def is_whole(self) -> bool:
        """Whether the run is about every station of the store."""
        return self.is_open and self.box is None

    def introductions(self, codes: Iterable[str]) -> list[Update]:
        """Return updates that tell the archive what is known of these stations."""
        no_days = np.zeros(0, np.int64)
        return [
            Update(self.by_code[code], "mp1rms", no_days, {}, renames=code in self.listed)
            for code in codes
            if code in self.by_code
        ]

    def learn(self, stations: Iterable[Station]) -> None:
        """Fill in names and places that are still unknown."""
        for other in stations:
            if (own := self.by_code.get(other.code)) and own.distance_to(other) <= SAME_SITE_METRES:
                position = own.position or other.position
                self.by_code[own.code] = replace(
                    own, name=own.name or other.name, position=position
                )

    def drop_outsiders(self) -> None:
        """Drop the stations that are known to lie outside the box."""
        self.by_code = {
            code: station
            for code, station in self.by_code.items()
            if not (self.box and station.position) or self.box.holds(station.position)
        }


def choose_stations(
    asked: AskedStations,
    archive: Archive,
    clients: Clients,
    data_centers: Sequence[str],
    period: tuple[date, date],
    run: Run,
) -> StationList:
    """Return a run's stations, each with a position if the archive or any list has one.

    The data centers' lists are fetched only for a network, a box or a station without a position.
    What they tell of stations that the archive has already is committed.

    Args:
        asked: The user's choice.
        archive: Its stations are the run's if the user names none.
        clients: For the lists.
        data_centers: Those among the run's sources, in its order.
        period: The run's first and last day. A box leaves out sites of other times.
        run: It gets the warnings and failures.
    """
    known = {station.code: station for station in archive.state().present}
    lists = StationLists(clients, data_centers, asked.box or Box())
    is_open = not (asked.named or asked.networks)
    codes = []
    for network in asked.networks:
        if not (members := lists.members(network)):
            raise _not_found(f"found no station of the network {network}", lists)
        codes += members
    if is_open and asked.box:
        codes += lists.permanent(*period)
        if not codes and (lists.failures or lists.warnings):
            raise _not_found("cannot tell which stations lie in the box", lists)
    if is_open:
        codes += [code for code, station in known.items() if not station.simulated]
    stations = {code: Station(code) for code in codes} | asked.named
    listed = frozenset(code for code, station in asked.named.items() if station.name)
    station_list = StationList(dict(sorted(stations.items())), listed, is_open, asked.box)

    for code in sorted(station_list.by_code.keys() & known.keys()):
        if (distance := known[code].distance_to(station_list.by_code[code])) > SAME_SITE_METRES:
            cause = (
                f"the list puts it {distance / 1000:.0f} km from the store's; see `nmri relocate`"
            )
            run.failures.append(Problem(cause, "other_site", code))
            del station_list.by_code[code]
        else:  # the archive's position stays, so that a run's work does not depend on the list
            position = known[code].position or station_list.by_code[code].position
            station_list.by_code[code] = replace(station_list.by_code[code], position=position)
    if any(station.position is None for station in station_list.by_code.values()):
        station_list.learn(lists.stations() if asked.box or asked.networks else lists.positions())
    run.warnings += lists.warnings
    run.failures += [Problem(cause, "read_error") for cause in lists.failures]
    if is_open and asked.box:
        station_list.by_code = {code: s for code, s in station_list.by_code.items() if s.position}
    station_list.drop_outsiders()
    state = archive.state()
    archive.commit(station_list.introductions(state.rows()), state.commit)
    return station_list


def _not_found(message: str, lists: StationLists) -> NmriError:
    return NmriError("\n".join([message, *(lists.failures + lists.warnings)[:5]]))


def with_logged_positions(station_list: StationList, archive: Archive) -> dict[str, Station]:
    """The list's stations and those of the archive's site logs, with a position if either has
    one. A log may be of another site with the same code, so the list does not learn it."""
    stations = dict(station_list.by_code)
    for record in equipment.load(archive.files)[0]:
        own = stations.get(record.station, Station(record.station))
        if record.position and not own.position:
            stations[record.station] = replace(own, position=record.position)
    return stations

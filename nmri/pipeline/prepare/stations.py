"""The stations that a run is about, from codes, lists, a box and networks."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import TypeVar

import numpy as np

from nmri.core.geodesy import Box
from nmri.core.locations import is_file, read_local
from nmri.core.records import SAME_SITE_METRES, Station, is_station_code
from nmri.errors import NmriError
from nmri.formats.station_list import read_station_list
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.errors import CredentialError, NotThereError, SourceError
from nmri.sources.gnss import networks
from nmri.sources.net.services import nearest_of
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.merge import Update
from nmri.store.runs import Problem, Run

Item = TypeVar("Item")
_NETWORKS = ("pbo", "nota", "cors")
_PBO_CODE = re.compile(r"P\d{3}|A[BCV]\d\d")  # of the stations that PBO built
_PBO_LABELS = {"pbo", "pbo core network", "pbo nucleus", "nucleus"}


@dataclass(frozen=True)
class AskedStations:
    """The settings' choice of stations, as far as it goes without any service."""

    named: dict[str, Station]
    networks: tuple[str, ...]
    box: Box | None


def asked_stations(work: Work) -> AskedStations:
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
        if ":" not in name and name not in _NETWORKS:
            raise NmriError(f"--network: {name!r} is unknown; {nearest_of(name, _NETWORKS)}")
    return AskedStations(named, tuple(dict.fromkeys(wanted)), work.bbox and Box(*work.bbox))


@dataclass
class StationList:
    """A station enters the archive only once something of it is found."""

    by_code: dict[str, Station] = field(default_factory=dict)
    listed: frozenset[str] = frozenset()  # those that the user's own lists describe
    is_open: bool = False  # whether any station that a folder holds is wanted too
    box: Box | None = None

    @property
    def is_whole(self) -> bool:
        """Whether the run is about every station of the store."""
        return self.is_open and self.box is None

    def introductions(self, codes: Iterable[str]) -> list[Update]:
        """Updates that tell the archive what is known of these stations."""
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
        """Those that are known to lie outside the box."""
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
    """`data_centers` are the GNSS services among the sources."""
    known = {station.code: station for station in archive.state().present}
    directory = _Directory(clients, data_centers, asked.box or Box(), run)
    is_open = not (asked.named or asked.networks)
    codes = [code for network in asked.networks for code in directory.members(network)]
    if is_open and asked.box:
        codes += directory.permanent(period)
        if data_centers and not codes and (run.failures or run.warnings):
            causes = [problem.cause for problem in run.failures] + run.warnings
            raise NmriError("\n".join(["cannot tell which stations lie in the box", *causes[:5]]))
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
    unplaced = any(station.position is None for station in station_list.by_code.values())
    if unplaced and (asked.box or asked.networks):
        station_list.learn(directory.stations())
    elif unplaced and "earthscope" in data_centers:
        station_list.learn(directory.surveyed("earthscope"))
    if is_open and asked.box:
        station_list.by_code = {code: s for code, s in station_list.by_code.items() if s.position}
    station_list.drop_outsiders()
    state = archive.state()
    archive.commit(station_list.introductions(state.rows()), state.commit)
    return station_list


def with_logged_positions(station_list: StationList, archive: Archive) -> dict[str, Station]:
    """The list's stations and those of the archive's site logs, with a position if either has
    one. A log may be of another site with the same code, so the list does not learn it."""
    stations = dict(station_list.by_code)
    for record in equipment.load(archive.files)[0]:
        own = stations.get(record.station, Station(record.station))
        if record.position and not own.position:
            stations[record.station] = replace(own, position=record.position)
    return stations


class _Directory:
    """The services' lists of stations, each fetched once and only if it is needed."""

    def __init__(self, clients: Clients, data_centers: Sequence[str], box: Box, run: Run) -> None:
        self._clients, self._data_centers, self._box, self._run = clients, data_centers, box, run
        self._surveyed: dict[str, list[Station]] = {}

    def _fetched(self, what: str, fetch: Callable[[], list[Item]]) -> list[Item]:
        try:
            return fetch()
        except CredentialError:
            raise
        except NotThereError as error:
            self._run.warnings.append(f"{what} is not there: {error}")
        except SourceError as error:
            self._run.failures.append(Problem(f"cannot fetch {what}: {error}", "read_error"))
        return []

    def surveyed(self, archive: str) -> list[Station]:
        if archive not in self._surveyed:
            fetch = self._clients.data_center(archive).stations
            self._surveyed[archive] = self._fetched(f"the list of stations of {archive}", fetch)
        return self._surveyed[archive]

    @cached_property
    def _sites(self) -> list[networks.Site]:
        http = self._clients.session.http("earthscope_sites")
        return self._fetched("EarthScope's list of sites", lambda: networks.sites(http, self._box))

    def stations(self) -> list[Station]:
        """The first source's word on a code comes first."""
        found = []
        for archive in self._data_centers:
            found += self.surveyed(archive)
            found += [site.station for site in self._sites] if archive == "earthscope" else []
        return found + [site.station for site in self.__dict__.get("_sites", ())]

    def permanent(self, period: tuple[date, date]) -> list[str]:
        codes = [station.code for name in self._data_centers for station in self.surveyed(name)]
        if "earthscope" in self._data_centers:
            codes += [site.station.code for site in self._sites if site.is_permanent_in(*period)]
        return codes

    def members(self, network: str) -> list[str]:
        if network == "cors":
            codes = [station.code for station in self.surveyed("cors")]
        elif network == "pbo":
            # The list of sites has the retired stations too, and needs no account.
            codes = [site.station.code for site in self._sites if site.networks & _PBO_LABELS]
            everywhere = [site.station for site in self._sites] + self.stations()
            codes += [station.code for station in everywhere if _PBO_CODE.fullmatch(station.code)]
            codes += self._discovered(networks.PBO) if "earthscope" in self._data_centers else []
        else:
            codes = self._discovered(networks.NOTA if network == "nota" else network)
        if not codes:
            causes = [problem.cause for problem in self._run.failures] + self._run.warnings
            raise NmriError("\n".join([f"found no station of the network {network}", *causes[:5]]))
        return codes

    def _discovered(self, network: str) -> list[str]:
        http = self._clients.session.http("earthscope_api")
        return self._fetched(f"the members of {network}", lambda: networks.members(http, network))

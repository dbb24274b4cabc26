"""What a backfill or a night is about, once its settings have met the store and the services."""

import threading
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date

from nmri.errors import NmriError
from nmri.pipeline.measure.orbit_supply import OrbitSupply
from nmri.pipeline.measure.other_supply import OtherSupply
from nmri.pipeline.prepare.dates import RunDates, nightly_dates
from nmri.pipeline.prepare.other_orbit_sources import other_orbit_sources, systems_at
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.sources import Sources
from nmri.pipeline.prepare.stations import StationList, asked_stations, choose_stations
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.store.archive.commits import Archive
from nmri.store.runs import Run


@dataclass
class Scope:
    """`Work` is what the user asked for. This is what it comes to, with the means to do it."""

    archive: Archive
    work: Work
    run: Run
    sources: Sources
    stations: StationList
    dates: RunDates
    clients: Clients
    orbits: OrbitSupply
    other_orbits: OtherSupply
    changes: SettingsChanges
    # By station, the first and last day that the folders hold. It is whole once `is_measured`.
    held: dict[str, tuple[date, date]] = field(default_factory=dict)
    is_measured: threading.Event = field(default_factory=threading.Event)
    is_closed: bool = False

    def end_measuring(self) -> None:
        """Raise if no source had anything; else let the environment go on with all stations."""
        self.run.conclude()
        stations, state = self.stations, self.archive.state()
        known = set(self.held)
        if self.sources.data_centers:
            known |= state.rows().keys() & stations.by_code.keys()
        names = ", ".join(source.name for source in self.sources.gnss)
        if state.span is None or not (known or self.run.command == "nightly"):
            raise NmriError(self._why_nothing(names))
        borne_out = {station.long_code for station in state.present}
        guesses = sorted(n for n in stations.unproven.keys() - borne_out if n[:4] in known)
        if guesses:
            taken = ", ".join(f"{name[:4]} for {name}" for name in guesses[:5])
            more = f", and {len(guesses) - 5:,} more" if len(guesses) > 5 else ""
            self.run.warnings.append(
                f"took the store's {taken}{more}, though no file, log or list bears that out"
            )
        asked = stations.by_code.keys() | {n for n in stations.unproven if n[:4] not in known}
        if not stations.is_open and (lacking := sorted(asked - known)):
            advice = "; networks go after --network" if {"NOTA", "CORS"} & set(lacking) else ""
            self.run.warnings.append(
                f"{names}: no file of station {', '.join(lacking)} for these dates{advice}"
            )
        self.changes.keep_measuring()
        self.is_measured.set()

    def _why_nothing(self, names: str) -> str:
        failures = self.clients.outages() + [problem.cause for problem in self.run.failures]
        verb = "holds" if len(self.sources.gnss) == 1 else "hold"
        lack = f"{names} {verb} no RINEX observations or teqc reports"
        if failures and self.sources.data_centers:
            lack = f"no RINEX observations or teqc reports could be fetched from {names}"
        elif not self.stations.is_whole or self.work.start or self.work.end:
            lack += " for these stations and dates"
        return "\n".join([lack, *(failures + self.run.warnings)[:5]])

    def close(self) -> None:
        """End all fetching, also on other threads."""
        if not self.is_closed:
            self.is_closed = True
            self.is_measured.set()
            with closing(self.orbits), closing(self.clients.session) as session:
                self.run.warnings += session.warnings


def choose_scope(
    archive: Archive,
    work: Work,
    sources: Sources,
    dates: RunDates,
    clients: Clients,
    changes: SettingsChanges,
    run: Run,
) -> Scope:
    """Choose the stations. A night for only some of them looks back as far as those need."""
    asked, period = asked_stations(work), (dates.first, dates.last)
    stations = choose_stations(asked, archive, clients, sources.data_centers, period, run)
    if run.command == "nightly" and not stations.is_whole:
        dates = nightly_dates(archive, work, dates.today, stations.by_code)
    run.settings["period"] = dates.first, dates.last
    orbits = OrbitSupply(sources.orbits, clients)
    offers = [(source, systems_at(source, work)) for source in other_orbit_sources(sources, work)]
    others = OtherSupply(offers, orbits, clients, run.warnings)
    return Scope(archive, work, run, sources, stations, dates, clients, orbits, others, changes)

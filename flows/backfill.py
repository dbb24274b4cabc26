"""Fetch and measure what the sources have and the archive lacks, then publish."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from prefect import flow
from prefect_dask import DaskTaskRunner

from nmri.core import progress, wall_clock
from nmri.errors import NmriError
from nmri.flows.runtime.fan_out import cluster_client
from nmri.flows.runtime.record import flow_record
from nmri.flows.stages.measure import Setup, measure_service
from nmri.flows.stages.measure_folder import measure_folder
from nmri.flows.stages.publish import publish_release
from nmri.pipeline.environment.fetcher import EnvironmentFetcher, weather_periods
from nmri.pipeline.faults import faults_of
from nmri.pipeline.measure.committing import commit_equipment
from nmri.pipeline.measure.folder_plan import Ranking
from nmri.pipeline.measure.orbit_supply import OrbitSupply
from nmri.pipeline.prepare.dates import Redo, RunDates, backfill_dates, nightly_dates
from nmri.pipeline.prepare.notices import notices
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.site_logs import fetch_site_logs
from nmri.pipeline.prepare.sources import Sources, choose_sources
from nmri.pipeline.prepare.stations import StationList, asked_stations, choose_stations
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.gnss.folder import Folder
from nmri.sources.net.services import SERVICES
from nmri.sources.net.tokens import lend_in_background
from nmri.store.archive import caught_up
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Problem, Run
from nmri.tasks.access import Access, flow_clients


@flow(name="nmri-backfill", task_runner=DaskTaskRunner(), persist_result=False)
def backfill(store: str, work: Work, redo: Redo = Redo.NOTHING, force: bool = False) -> Run:
    """Measure the sources' new or changed station-days, add their environment, and publish."""
    dates = backfill_dates(work, wall_clock.today(), redo)
    return _update("backfill", Archive(open_files(store)), work, dates, force)


@flow(name="nmri-nightly", task_runner=DaskTaskRunner(), persist_result=False)
def nightly(store: str, work: Work) -> Run:
    """Fetch and measure the days since the last complete run, then publish."""
    archive = Archive(open_files(store))
    dates = nightly_dates(archive, work, wall_clock.today())
    return _update("nightly", archive, work, dates, False)


def _update(command: str, archive: Archive, work: Work, dates: RunDates, force: bool) -> Run:
    sources, asked, period = choose_sources(work), asked_stations(work), (dates.first, dates.last)
    memory = SettingsChanges(archive.files, work, measures=True)
    chosen = {
        "source": [source.name for source in sources.gnss],
        "environment": sources.environment,
    }
    settings = work.model_dump(mode="json") | chosen | {"period": period, "redo": dates.redo}
    with flow_record(command, archive, settings) as run:
        run.notices += notices(command, memory, work)
        memory.keep_if_new()
        with (
            _checked_clients(work, sources, run) as clients,
            OrbitSupply(sources.orbits, clients) as orbits,
        ):
            commit_equipment(archive, work.equipment, run)
            station_list = choose_stations(
                asked, archive, clients, sources.data_centers, period, run
            )
            if command == "nightly" and not station_list.is_whole:
                dates = nightly_dates(archive, work, dates.today, station_list.by_code)
                run.settings["period"] = dates.first, dates.last
            # A first backfill claims its dates at once, so that nightly runs leave them to it.
            if sources.data_centers:
                day = dates.last if command == "backfill" else dates.first
                caught_up.begin(archive.files, day, anew=not archive.state().stations)
            logs = fetch_site_logs(
                archive, clients, sources.data_centers, station_list, dates.today, run
            )
            progress.follow("Fetching site logs", logs)
            _gather(
                Setup(archive, work, station_list, clients, orbits, dates, run, memory), sources
            )
        run.failures += [Problem(cause, "read_error") for cause in orbits.problems]
        if orbits.problems:
            run.count("unread_orbits", len(orbits.problems))
        stations = archive.state().rows() if station_list.is_whole else station_list.by_code
        run.faults += faults_of(run, archive, stations, dates.days, work.max_failed_share)
        if command == "nightly":
            _note_caught_up(archive, station_list, dates, run, bool(sources.data_centers))
        publish_release(archive, work, run, force)
        memory.keep_deriving()
    return run


def _note_caught_up(
    archive: Archive, station_list: StationList, dates: RunDates, run: Run, asks_services: bool
) -> None:
    """Only for the stations that this night covered and could read."""
    unread = {problem.station for problem in run.failures if problem.reason == "read_error"}
    if run.faults or "" in unread:  # a failure without a station may bear on any
        return
    others = (
        set()
        if station_list.is_whole
        else archive.state().rows().keys() - station_list.by_code.keys()
    )
    caught_up.advance(archive.files, dates.first, dates.last, unread | others, asks_services)


@contextmanager
def _checked_clients(work: Work, sources: Sources, run: Run) -> Iterator[Clients]:
    """A refused credential ends the run before any work. A service that is down does not."""
    with flow_clients(cluster_client(), Access(run.id, work.download)) as clients:
        session = clients.session
        if sources.services:
            progress.report("Checking the services")
        clients.require_logins(sources.services)
        if "earthscope" in sources.data_centers and (login := session.http("earthscope").login):
            lend_in_background(login, session.limiter)
        try:
            yield clients
        finally:
            run.warnings += session.warnings
        run.failures[:0] = _outages(clients)


def _outages(clients: Clients) -> list[Problem]:
    return [
        Problem(f"{cause}; the next run asks for the rest", "service_down")
        for cause in dict.fromkeys(filter(None, map(clients.why_down, SERVICES)))
    ]


def _gather(setup: Setup, sources: Sources) -> None:
    """The sources in the user's order, each for what the earlier ones lack; the environment
    meanwhile."""
    archive, station_list, run = setup.archive, setup.station_list, setup.run
    feeds = [
        f for name in sources.environment for f in setup.clients.feeds(name, sources.data_centers)
    ]
    environment = EnvironmentFetcher(archive, feeds, setup.dates, run)
    asked_for = list(station_list.by_code) if sources.data_centers else []
    periods = weather_periods(asked_for, {}, setup.dates)
    placed = {
        s.code: periods[s.code]
        for s in archive.state().stations
        if s.position and s.code in periods
    }
    environment.start(placed)

    names = tuple(source.name for source in sources.gnss)
    held: dict[str, list[date]] = defaultdict(list)
    run.count("measured", 0)
    for place, source in enumerate(sources.gnss):
        ranking = Ranking(names[:place], names[place + 1 :])
        if isinstance(source, Folder):
            for code, own in measure_folder(setup, source, ranking).items():
                held[code] += own
        elif station_list.by_code and setup.dates.days:
            measure_service(setup, source, ranking)
    run.conclude()
    _require_something(setup, sources, set(held))
    setup.memory.keep_measuring()

    periods = weather_periods(asked_for, held, setup.dates)
    environment.start({code: period for code, period in periods.items() if code not in placed})
    progress.follow("Fetching weather, snow and NDVI", environment.progress())
    _wait_for_orders(environment, setup.work.download.order_wait_minutes, run)


def _require_something(setup: Setup, sources: Sources, held: set[str]) -> None:
    state, station_list, run = setup.archive.state(), setup.station_list, setup.run
    known = held | (
        state.rows().keys() & station_list.by_code.keys() if sources.data_centers else set()
    )
    names = ", ".join(source.name for source in sources.gnss)
    if state.span is None or not (known or run.command == "nightly"):
        problems = _outages(setup.clients) + run.failures
        causes = [problem.cause for problem in problems] + run.warnings
        is_narrowed = (
            not station_list.is_open or station_list.box or setup.work.start or setup.work.end
        )
        verb = "holds" if len(sources.gnss) == 1 else "hold"
        lack = f"{names} {verb} no RINEX observations or teqc reports"
        if problems and sources.data_centers:
            lack = f"no RINEX observations or teqc reports could be fetched from {names}"
        elif is_narrowed:
            lack += " for these stations and dates"
        raise NmriError("\n".join([lack, *causes[:5]]))
    if not station_list.is_open and (lacking := sorted(station_list.by_code.keys() - known)):
        advice = "; networks go after --network" * bool({"NOTA", "CORS"} & set(lacking))
        run.warnings.append(
            f"{names}: no file of station {', '.join(lacking)} for these dates{advice}"
        )


def _wait_for_orders(environment: EnvironmentFetcher, minutes: float, run: Run) -> None:
    deadline, pause = time.monotonic() + 60 * minutes, 0.5
    while (waiting := environment.collect_orders()) and time.monotonic() < deadline:
        resume = min(time.monotonic() + pause, deadline)
        while time.monotonic() < resume:
            progress.report("Waiting for snow cover from AppEEARS")
            time.sleep(0.1)
        pause = min(2 * pause, 60)
    if waiting:
        run.count("orders_open", waiting)

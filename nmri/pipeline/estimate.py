"""What a backfill would take. It asks services only for their lists of stations."""

import math
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from nmri.core.geodesy import Position
from nmri.core.records import Origin, Station
from nmri.core.threads import ahead
from nmri.formats.identify import Kind, standard_name
from nmri.pipeline.environment.feed_fetcher import FeedFetcher
from nmri.pipeline.environment.fetcher import requests_of, weather_periods
from nmri.pipeline.measure.folder_plan import Held, Ranking, filter_of, make_plan
from nmri.pipeline.measure.inventory import Inventory
from nmri.pipeline.measure.service_plan import plan_downloads
from nmri.pipeline.measure.survey import Entry, survey_file
from nmri.pipeline.prepare.dates import RunDates, nightly_dates
from nmri.pipeline.prepare.sources import choose_sources
from nmri.pipeline.prepare.stations import StationList, asked_stations, choose_stations
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.environment.appeears import SnowCover
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.sources.net.session import Session
from nmri.store.archive.commits import Archive
from nmri.store.archive.settled_days import SettledDays
from nmri.store.files import Draft, Files
from nmri.store.runs import Run

_REQUESTS_PER_ORDER = 5  # the list of orders, placing, asking, the bundle and its table


@dataclass(frozen=True)
class Part:
    name: str
    station_days: int
    requests: int
    is_upper_bound: bool = False  # it gets only what the earlier ones lack


@dataclass
class Estimate:
    stations: int = 0
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def estimate(files: Files, work: Work, dates: RunDates, is_nightly: bool = False) -> Estimate:
    archive, sources, run = (
        Archive(Draft(files)),
        choose_sources(work),
        Run("dry run", files.url, {}),
    )
    result, held = Estimate(), dict[str, list[date]]()
    names, orbit_days = tuple(source.name for source in sources.gnss), set[int]()
    with closing(Session(work.download)) as session:
        clients = Clients(session)
        period = dates.first, dates.last
        station_list = choose_stations(
            asked_stations(work), archive, clients, sources.data_centers, period, run
        )
        if is_nightly and not station_list.is_whole:
            dates = nightly_dates(archive, work, dates.today, station_list.by_code)
        for place, source in enumerate(sources.gnss):
            ranking = Ranking(names[:place], names[place + 1 :])
            if isinstance(source, Folder):
                days, requests, spans = _of_folder(
                    archive, source, work, dates, station_list, ranking
                )
                held |= spans
            else:
                asked = SettledDays(
                    archive.files, source.name, work.download.service(source.service).url
                )
                stations = list(station_list.by_code.values())
                needs = plan_downloads(
                    archive, source, ranking, asked, stations, dates, work.measuring
                ).needs
                days = requests = int(np.count_nonzero(needs))
                if source.origin is Origin.RINEX:
                    orbit_days.update(np.flatnonzero(needs.any(axis=0)).tolist())
            result.parts.append(Part(source.name, days, requests, is_upper_bound=place > 0))
        if orbit_days:
            result.parts.append(Part("orbits", 0, len(orbit_days), is_upper_bound=len(names) > 1))

        periods = weather_periods(station_list.by_code if sources.data_centers else (), held, dates)
        archive.commit(station_list.introductions(periods), archive.state().commit)
        feeds = [
            f for name in sources.environment for f in clients.feeds(name, sources.data_centers)
        ]
        result.parts += [
            _of_feed(FeedFetcher(archive, feed, feeds, dates, run), periods, dates)
            for feed in feeds
        ]
    result.stations = len(periods)
    unplaced = sum(s.code in periods and s.position is None for s in archive.state().stations)
    if feeds and unplaced:
        result.notes.append(
            f"stations with no position yet, whose weather is not counted: {unplaced:,}"
        )
    result.notes += run.warnings + [problem.cause for problem in run.failures]
    return result


def _of_folder(
    archive: Archive,
    folder: Folder,
    work: Work,
    dates: RunDates,
    station_list: StationList,
    ranking: Ranking,
) -> tuple[int, int, dict[str, list[date]]]:
    """Station-days, files to read, and each station's first and last day."""

    def entry(file: SourceFile) -> Entry:
        # A standard name is taken at its word, so that few files are read.
        if (name := standard_name(file.path)) and name.holds_multipath:
            return Entry(file, Kind.OBSERVATIONS, name.station, (name.day,))
        return survey_file(folder, file)

    file_filter, held, days, reads = (
        filter_of(folder, station_list, dates, work.file_station),
        Held(),
        0,
        0,
    )
    places: dict[str, Position] = {}
    with Inventory(archive.files, folder, file_filter) as inventory:
        for _ in inventory.list_files():
            pass
        for files in inventory.new_files():
            inventory.add(ahead(entry, files, 4, lead=64))
        for period in inventory.periods():
            entries = inventory.entries(period)[0]
            plan = make_plan(
                archive,
                entries,
                file_filter.during(*period),
                work.measuring,
                ranking,
                station_list.by_code,
                bool(choose_sources(work).orbits),
            )
            held.add(plan.held)
            days += len(plan.jobs)
            reads += sum(len(job.entries) for job in plan.jobs)
            places |= {e.station: e.position for e in entries if e.position}
    spans = held.spans()
    for code in spans:
        station_list.by_code.setdefault(code, Station(code))
    station_list.learn(Station(code, position=position) for code, position in places.items())
    return days, reads, spans


def _of_feed(fetcher: FeedFetcher, periods: dict[str, range], dates: RunDates) -> Part:
    feed = fetcher.feed
    cells, requests = requests_of(fetcher, periods, dates.today)
    days = sum(
        last - first + 1
        for members in cells.values()
        for spans in members.values()
        for first, last in spans
    )
    count = len(requests)
    if isinstance(feed, SnowCover):
        n_periods = len({request[:2] for request in requests})
        count = _REQUESTS_PER_ORDER * max(n_periods, math.ceil(count / feed.max_points))
    elif requests:
        count = sum(feed.requests_for(stop - start) for start, stop, _ in requests)
    return Part(feed.name, days, count, is_upper_bound=bool(fetcher.better))

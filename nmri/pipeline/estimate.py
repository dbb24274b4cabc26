"""What a backfill would take. It asks services only for their lists of stations."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from nmri.core.geodesy import Position
from nmri.core.records import Origin, Station
from nmri.core.threads import ahead
from nmri.formats.identify import Kind, standard_name
from nmri.pipeline.environment.feed_fetcher import FeedFetcher
from nmri.pipeline.environment.fetcher import feeds_of, requests_of, weather_periods
from nmri.pipeline.measure.folder_plan import FolderPlanner
from nmri.pipeline.measure.service_plan import ServicePlanner
from nmri.pipeline.measure.survey import Entry, survey_file
from nmri.pipeline.prepare.dates import RunDates
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.scope import Scope, choose_scope
from nmri.pipeline.prepare.sources import choose_sources
from nmri.settings import Work
from nmri.sources.clients import Clients
from nmri.sources.environment.appeears import SnowCover
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.sources.net.session import Session
from nmri.sources.registry.data_centers import FIRST_ORBITS
from nmri.store.archive.commits import Archive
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
    """Plan as the run would, on a draft of the store that is thrown away."""
    archive, result = Archive(Draft(files)), Estimate()
    run = Run("nightly" if is_nightly else "backfill", files.url, {})
    changes = SettingsChanges(archive.files, work, measures=True)
    with closing(Session(work.download)) as session:
        sources, clients = choose_sources(work), Clients(session)
        with closing(choose_scope(archive, work, sources, dates, clients, changes, run)) as scope:
            result.parts += _of_gnss(scope)
            periods, feeds = weather_periods(scope), feeds_of(scope)
            archive.commit(scope.stations.introductions(periods), archive.state().commit)
            result.parts += [_of_feed(FeedFetcher(scope, own, feeds), periods) for own in feeds]
    result.stations = len(periods)
    unplaced = sum(s.code in periods and s.position is None for s in archive.state().stations)
    if feeds and unplaced:
        result.notes.append(
            f"stations with no position yet, whose weather is not counted: {unplaced:,}"
        )
    result.notes += run.warnings + [problem.cause for problem in run.failures]
    return result


def _of_gnss(scope: Scope) -> Iterator[Part]:
    orbit_days = set[int]()
    for place, source in enumerate(scope.sources.gnss):
        if isinstance(source, Folder):
            days, requests = _of_folder(scope, source)
        else:
            planner = ServicePlanner(scope, source)
            days = requests = sum(plan.count for plan in planner.plans())
            if source.origin is Origin.RINEX:
                orbit_days.update(planner.columns)
        yield Part(source.name, days, requests, is_upper_bound=place > 0)
    if orbit_days:
        # For the other systems a day takes a listing and a mixed file, and NOAA's of GLONASS.
        services = scope.other_orbits.services
        each = 1 + (FIRST_ORBITS in services) + 2 * bool(set(services) - {FIRST_ORBITS})
        yield Part("orbits", 0, each * len(orbit_days), is_upper_bound=len(scope.sources.gnss) > 1)


def _of_folder(scope: Scope, folder: Folder) -> tuple[int, int]:
    """The station-days to measure, and the files to read."""

    def entry(file: SourceFile) -> Entry:
        # A standard name is taken at its word, so that few files are read.
        if (name := standard_name(file.path)) and name.holds_multipath:
            return Entry(file, Kind.OBSERVATIONS, name.station, (name.day,))
        return survey_file(folder, file)

    def survey(parts: Iterable[list[SourceFile]]) -> Iterator[list[Entry]]:
        return (list(ahead(entry, files, 4, lead=64)) for files in parts)

    planner, days, reads = FolderPlanner(scope, folder, survey), 0, 0
    places: dict[str, Position] = {}
    with planner.inventory as inventory:
        planner.survey_new_files()
        for period in inventory.periods():
            jobs = planner.compare(period, scope.dates.redo).jobs
            days, reads = days + len(jobs), reads + sum(len(job.entries) for job in jobs)
            places |= {e.station: e.position for e in inventory.entries(period)[0] if e.position}
    for code in scope.held:
        scope.stations.by_code.setdefault(code, Station(code))
        if position := scope.stations.labels[code].position:
            places[code] = position
    scope.stations.learn(Station(code, position=position) for code, position in places.items())
    return days, reads


def _of_feed(fetcher: FeedFetcher, periods: dict[str, range]) -> Part:
    feed = fetcher.feed
    cells, requests = requests_of(fetcher, periods)
    spans = [span for members in cells.values() for own in members.values() for span in own]
    if isinstance(feed, SnowCover):
        n_periods = len({request[1:] for request in requests})
        count = _REQUESTS_PER_ORDER * max(n_periods, math.ceil(len(requests) / feed.max_points))
    else:
        count = feed.requests_for_all(requests)
    days = sum(last - first + 1 for first, last in spans)
    return Part(feed.name, days, count, is_upper_bound=bool(fetcher.better))

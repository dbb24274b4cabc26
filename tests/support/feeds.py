"""The stage that fetches weather and snow, run without a flow."""

from contextlib import closing
from datetime import timedelta

import numpy as np

from nmri.core import wall_clock
from nmri.core.geodesy import Position
from nmri.core.records import Station
from nmri.pipeline.environment.fetcher import EnvironmentFetcher
from nmri.pipeline.prepare.dates import Redo, RunDates
from nmri.pipeline.prepare.scope import Scope
from nmri.pipeline.prepare.sources import choose_sources
from nmri.settings import load_settings
from nmri.sources.clients import Clients
from nmri.sources.net.session import Session
from nmri.store.archive.merge import Update
from nmri.store.runs import Run
from nmri.store.schema import day_index
from support.archives import archive, commit


def ago(n_days):
    return wall_clock.today() - timedelta(days=n_days)


def add_stations(places):
    """`places` has a SIMULATED station's position for each code."""
    stations = (Station(code, position=place, simulated=True) for code, place in places.items())
    commit(*(Update(station, "mp1rms", np.array([], int), {}) for station in stations))


def western_network(n_stations):
    """Places as PBO's are spread: most in the western United States, and an eighth in Alaska."""
    random, places = np.random.default_rng(0), {}
    for number in range(n_stations):
        low, high = ((54, -166), (68, -140)) if number % 8 == 0 else ((31, -124), (49, -103))
        places[f"{number:04X}"] = Position(*random.uniform(low, high).tolist(), 500.0)
    return places


def run_feeds(feeds, first, last, redo=None, **more):
    """Fetch these days for all of the store's stations, and return the run's record."""
    work = load_settings().work().model_copy(update={"environment": feeds.split(","), **more})
    dates = RunDates(
        wall_clock.today(), first, last, first, first, last, first, redo or Redo.NOTHING
    )
    store, run = archive(), Run("backfill", "store", {})
    with closing(Session(work.download)) as session:
        scope = Scope(
            store, work, run, choose_sources(work), None, dates, Clients(session), None, None, None
        )
        fetcher = EnvironmentFetcher(scope)
        fetcher.start(dict.fromkeys(store.state().rows(), dates.weather_days))
        fetcher.wait()
        while fetcher.collect_orders():
            pass
        run.faults += fetcher.faults(work.max_failed_share)
        run.outages = scope.clients.outages()
    return run


def stored(name, first, last):
    """Station × day."""
    rows = range(len(archive().state().stations))
    days = range(day_index(first), day_index(last) + 1)
    return archive().read("environment", [name], rows, days)[name]

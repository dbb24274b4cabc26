"""Histories for the tests of the index: P041's, simulated ones, and plain made-up ones."""

from datetime import date

import numpy as np

from nmri.core.geodesy import Position
from nmri.formats.tables import read_tables
from nmri.pipeline.derive.history import table_history
from nmri.simulate import daily
from nmri.vegetation.history import Environment, History
from nmri.vegetation.index import derive_index
from nmri.vegetation.settings import IndexSettings
from support.data import shared
from support.needs import cache_by_input

_HARDWARE = {"ageing": 0.006, "swaps": ((date(2011, 9, 5), 1.14), (date(2015, 3, 20), 0.85))}
ALGORITHM = "v3"  # of `index_of`, unless its settings name another
SITES = [
    daily.Site("PRAI", Position(40, -105, 0), daily.PRAIRIE, **_HARDWARE),
    daily.Site("ALAS", Position(63, -147, 0), daily.ALASKA, **_HARDWARE),
    daily.Site("CALI", Position(36, -121, 0), daily.CALIFORNIA, **_HARDWARE),
    daily.Site("DESE", Position(35, -116, 0), daily.DESERT, **_HARDWARE),
    daily.Site("WARM", Position(33, -114, 0), daily.DESERT, per_degree=0.003, **_HARDWARE),
    daily.Site("SOUT", Position(-45, -70, 0), daily.PATAGONIA, **_HARDWARE),
]


@cache_by_input
def p041(last_year=2017):
    (table,) = read_tables(shared("products/p041_v1.csv").read_bytes(), "p041_v1.csv")
    return table_history(table, start=date(2007, 1, 1), end=date(last_year, 12, 31))


def simulated(site, seed):
    """A simulation of 2007 to 2016, and its history as a user would have it."""
    truth = daily.simulate(site, date(2007, 1, 1), date(2016, 12, 31), seed)
    environment = Environment.of(truth.dates.size, **truth.environment)
    return truth, History(truth.dates, truth.mp1rms, environment, latitude=site.position.latitude)


def made_up(years=4, noise=0.004, seed=0):
    """Dates from 2010, a bell of NMRI 0.1 about each 1 July, and the MP1rms that goes with it."""
    dates = np.arange("2010-01-01", f"{2010 + years}-01-01", dtype="datetime64[D]")
    from_peak = (dates - dates.astype("datetime64[Y]")).astype(float) - 181
    nmri = 0.1 * np.exp(-0.5 * (from_peak / 35) ** 2)
    return dates, nmri, 0.3 * (1 - nmri) * np.random.default_rng(seed).normal(1, noise, dates.size)


def index_of(dates, mp1rms, settings=None, changes=(), edits=(), **environment):
    history = History(
        dates, mp1rms, Environment.of(dates.size, **environment), changes=changes, edits=edits
    )
    return derive_index(history, IndexSettings(**{"algorithm": ALGORITHM} | (settings or {})))


def starts(index):
    """The boundaries' dates."""
    return [str(segment.start) for segment in index.segments[1:]]

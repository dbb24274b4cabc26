"""The first stage: which sources, stations and dates the run is about."""

from contextlib import closing
from dataclasses import dataclass

from prefect import task

from nmri.core import progress
from nmri.flows.runtime.context import Context
from nmri.pipeline.prepare.dates import RunDates
from nmri.pipeline.prepare.equipment import commit_equipment
from nmri.pipeline.prepare.scope import Scope, choose_scope
from nmri.pipeline.prepare.site_logs import fetch_site_logs
from nmri.pipeline.prepare.sources import choose_sources
from nmri.pipeline.titles import codes_title, days_title, source_title
from nmri.store.archive import caught_up
from nmri.tasks.access import Access, flow_clients
from nmri.tasks.common import STEP


@dataclass(frozen=True)
class Titles:
    """The run's scope in words, for the names of the stages that follow."""

    sources: str
    feeds: str
    stations: str
    days: str


@task(task_run_name="prepare {context.run.command}", **STEP)
def prepare(context: Context, dates: RunDates) -> Titles:
    """Log in, choose the stations and fetch their site logs. It sets `context.scope`.

    A refused credential ends the run here, before any work. A service that is down does not.
    """
    archive, work, run = context.archive, context.work, context.run
    sources = choose_sources(work)
    run.settings |= {
        "source": [source.name for source in sources.gnss],
        "environment": sources.environment,
        "period": (dates.first, dates.last),
        "redo": dates.redo,
    }
    context.changes.keep_if_new()
    access = Access(run.id, work.download)
    clients = context.cleanup.enter_context(flow_clients(context.cluster.client, access))
    if sources.services:
        progress.report("Checking the services")
    clients.require_logins(sources.services)
    clients.lend_tokens(sources.data_centers)
    commit_equipment(archive, work.equipment, run)
    scope = choose_scope(archive, work, sources, dates, clients, context.changes, run)
    context.scope = context.cleanup.enter_context(closing(scope))
    if sources.data_centers:
        # A first backfill claims its dates at once, so that nightly runs leave them to it.
        day = scope.dates.last if run.command == "backfill" else scope.dates.first
        caught_up.begin(archive.files, day, anew=not archive.state().stations)
    fetch_site_logs(archive, clients, sources.data_centers, scope.stations, dates.today, run)
    return _titles(scope)


def _titles(scope: Scope) -> Titles:
    sources, dates = scope.sources, scope.dates
    # A folder's stations and days are known only once it has been listed.
    is_open = scope.stations.is_open and not sources.data_centers
    period = (dates.first, dates.last) if sources.data_centers else (dates.start, dates.end)
    return Titles(
        ", ".join(source_title(source.name) for source in sources.gnss),
        ", ".join(sources.environment) or "none",
        "all stations" if is_open else codes_title(scope.stations.by_code),
        days_title(*period),
    )

"""The stage that measures station-days on the cluster, and commits them as they come.

Folders and services differ in how their days are planned and their bytes fetched. All else is here.
"""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from distributed import Future
from prefect import flow, get_client
from prefect.runtime import flow_run

from nmri.core import progress
from nmri.core.records import Reason, Status
from nmri.flows.runtime.context import Context
from nmri.flows.stages.prepare import Titles
from nmri.pipeline.measure.committing import Committer
from nmri.pipeline.measure.folder_plan import FolderPlanner
from nmri.pipeline.measure.jobs import Job, Outcome, failure
from nmri.pipeline.measure.orbit_supply import Orbits
from nmri.pipeline.measure.planner import Planner, with_second_tries
from nmri.pipeline.measure.reflections import MeasuredGround
from nmri.pipeline.measure.service_plan import ServicePlanner
from nmri.pipeline.measure.survey import Entry, unreadable
from nmri.pipeline.summary import counted
from nmri.pipeline.titles import codes_title, days_title, source_title
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.tasks.access import Access
from nmri.tasks.measure import compute_orbits, measure_days, survey_files

_LARGEST_BATCH, _SMALLEST_BATCH = 256, 8
_DAYS_PER_ORBIT_TASK = 64
# A commit rewrites whole chunks, so results are gathered for a while; a crash loses no more.
_COMMIT_SECONDS, _COMMIT_SIZE = 60, 2000  # a result takes some 20 kB to commit
_COMMIT_BYTES = 10_000_000  # of samples near midnight, which take ten times that to commit
_LOGGED_FAILURES = 20  # of each batch; the record has them all


@flow(
    name="nmri-measure",
    flow_run_name="measure {titles.sources} {titles.stations} {titles.days}",
    validate_parameters=False,
    persist_result=False,
)
def measure(context: Context, titles: Titles) -> dict[str, int]:
    """Take the sources in the user's order, each for what the earlier ones lack."""
    scope, run = context.scope, context.run
    run.count("measured", 0)
    for source in scope.sources.gnss:
        if isinstance(source, Folder):
            _measure_source(
                context, FolderPlanner(scope, source, partial(_survey, context, source))
            )
        else:
            _measure_source(context, ServicePlanner(scope, source))
    scope.end_measuring()
    if failed := run.counts.get("failed", 0):
        # The stage has done its work and ends green, so its name has to tell.
        with suppress(Exception), get_client(sync_client=True) as client:
            client.set_flow_run_name(flow_run.id, f"{flow_run.name}: {failed:,} failed")
    return dict(run.counts)


def _measure_source(context: Context, planner: Planner) -> None:
    committer, done = Committer(planner), 0
    for plan in planner.plans():
        waiting, last_commit = list[Outcome](), time.monotonic()
        progress.report(planner.step, done, planner.total)
        measure_jobs = partial(_measure_jobs, context, planner, plan.is_ordered)
        for outcomes in with_second_tries(planner, plan, measure_jobs):
            _log_failures(context, outcomes)
            waiting += outcomes
            done += len(outcomes)
            progress.report(planner.step, done, max(done, planner.total))
            is_full = len(waiting) >= _COMMIT_SIZE or _sample_bytes(waiting) >= _COMMIT_BYTES
            if is_full or time.monotonic() > last_commit + _COMMIT_SECONDS:
                committer.commit(waiting, plan.commit)
                waiting, last_commit = [], time.monotonic()
        committer.commit(waiting, plan.commit)


def _sample_bytes(outcomes: Iterable[Outcome]) -> int:
    grounds = (outcome.measurement.ground for outcome in outcomes)
    return sum(len(own.midnight_arcs) for own in grounds if isinstance(own, MeasuredGround))


def _measure_jobs(
    context: Context,
    planner: Planner,
    in_order: bool,
    days: Iterator[list[Job]],
    count: int,
    with_spares: bool,
) -> Iterator[list[Outcome]]:
    """Fan out `count` jobs, which come day by day. The batches of a period share its orbits."""
    cluster, source, access = context.cluster, planner.source, _access(context)
    # The tables of orbits grow with each system.
    n_days = _DAYS_PER_ORBIT_TASK // len("G" + context.work.measuring.other_systems)

    def batches(left: int) -> Iterator[tuple[Sequence[Job], Any]]:
        while period := list(islice(days, n_days)):
            if sum(map(len, period)) < 2 * _LARGEST_BATCH:  # so that batches fill up
                period += islice(days, 3 * n_days)
            jobs = [job for day in period for job in day]
            left -= len(jobs)
            orbits: Any = Orbits({}, {})
            if not planner.is_down() and (needed := planner.orbits_for(period, with_spares)):
                title = f"orbits {days_title(jobs[0].day, jobs[-1].day)}"
                orbits = cluster.submit(
                    compute_orbits, title=title, needed=needed, source=source, access=access
                )
            for batch in cluster.batches(jobs, _LARGEST_BATCH, _SMALLEST_BATCH, more=left):
                if planner.is_down():
                    return
                yield batch, orbits

    def submit(item: tuple[Sequence[Job], Any]) -> Any:
        jobs, orbits = item
        codes, period = codes_title(j.station for j in jobs), days_title(jobs[0].day, jobs[-1].day)
        return cluster.submit(
            measure_days,
            spread=isinstance(orbits, Future),
            title=f"measure {source_title(source.name)} {codes} {period}",
            jobs=jobs,
            orbits=orbits,
            source=source,
            settings=context.work.measuring,
            access=access,
            # One more than a worker's share of the connections, for the thread that is measuring.
            threads=math.ceil(planner.connections / max(cluster.threads(), 2)) + 1,
        )

    def on_crash(item: tuple[Sequence[Job], Any], error: BaseException) -> list[Outcome]:
        return [failure(job, Reason.READ_ERROR, f"its task crashed: {error!r}") for job in item[0]]

    return cluster.fan_out(batches(count), submit, on_crash, in_order=in_order)


def _survey(
    context: Context, folder: Folder, parts: Iterable[Sequence[SourceFile]]
) -> Iterator[list[Entry]]:
    cluster, name = context.cluster, source_title(folder.name)

    def submit(files: Sequence[SourceFile]) -> Any:
        title = f"survey {name}, {counted(len(files), 'file')} from {source_title(files[0].path)}"
        return cluster.submit(
            survey_files, title=title, files=files, folder=folder, access=_access(context)
        )

    yield from cluster.fan_out(
        (batch for part in parts for batch in cluster.batches(part, 1000, smallest=32)),
        submit,
        lambda files, error: [unreadable(f, f"{f.path}: {error!r}", False) for f in files],
    )
    cluster.take_finished()  # no commit holds their results


def _access(context: Context) -> Access:
    return Access(context.run.id, context.work.download)


def _log_failures(context: Context, outcomes: Sequence[Outcome]) -> None:
    failed = [o.measurement for o in outcomes if o.measurement.status is Status.FAILED]
    for day in failed[:_LOGGED_FAILURES]:
        context.log.warning(f"{day.station.code} {day.day} failed: {day.detail!a}")
    if more := len(failed[_LOGGED_FAILURES:]):
        context.log.warning(f"{counted(more, 'more day')} of that batch failed")

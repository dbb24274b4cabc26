"""Whether a run that reached its end has failed all the same.

A few bad files are normal, and must not wake the operator. An outage, too many failures, and a
night that brought nothing must.
"""

from collections import Counter
from collections.abc import Collection
from datetime import datetime, timedelta

import numpy as np

from nmri.core import wall_clock
from nmri.core.arrays import Array
from nmri.core.records import Status
from nmri.pipeline.prepare.scope import Scope
from nmri.pipeline.summary import counted
from nmri.store import runs
from nmri.store.archive import caught_up
from nmri.store.archive.commits import Archive
from nmri.store.runs import Problem, Run
from nmri.store.schema import day_at
from nmri.store.variable import TIME_CHUNK

# Within this time after a night, another is a repeat, and cannot be expected to find new files.
_SAME_NIGHT = timedelta(hours=20)
_HAS_FILE = (Status.DONE, Status.REJECTED, Status.FAILED)


def note_faults(scope: Scope) -> None:
    """End the run's fetching, and put its outages and faults on record."""
    run = scope.run
    run.failures[:0] = [
        Problem(f"{cause}; the next run asks for the rest", "service_down")
        for cause in scope.clients.outages()
    ]
    scope.close()
    if problems := scope.orbits.problems:
        run.failures += [Problem(cause, "read_error") for cause in problems]
        run.count("unread_orbits", len(problems))
    stations = scope.archive.state().rows() if scope.stations.is_whole else scope.stations.by_code
    days, max_share = scope.dates.days, scope.work.max_failed_share
    run.faults += faults_of(run, scope.archive, stations, days, max_share)


def note_caught_up(scope: Scope) -> None:
    """Move the next night's start on, for the stations that this one covered and could read."""
    left_out = {problem.station for problem in scope.run.failures if problem.reason == "read_error"}
    if scope.run.faults or "" in left_out:  # a failure without a station may bear on any
        return
    if not scope.stations.is_whole:
        left_out |= scope.archive.state().rows().keys() - scope.stations.by_code.keys()
    dates, asks_services = scope.dates, bool(scope.sources.data_centers)
    caught_up.advance(scope.archive.files, dates.first, dates.last, left_out, asks_services)


def faults_of(
    run: Run, archive: Archive, stations: Collection[str], days: range, max_share: float
) -> list[str]:
    """Why the run has failed, in words; empty if it has not. It was about `stations` and `days`."""
    faults = [p.cause for p in run.failures if p.reason in ("service_down", "unaccounted")]
    failed, tried = _failed_and_tried(run, archive, stations, days)
    if failed > max_share * tried:
        causes = [problem.cause for problem in run.failures if problem.date and problem.station]
        example = f", such as: {causes[0]}" if causes else ""
        faults.append(f"{failed:,} of {counted(tried, 'station-day')} failed{example}")
    for name, asked in run.counts.items():
        feed = name.removeprefix("requests_")
        if feed != name and (lost := run.counts.get(f"refusals_{feed}", 0)) > max_share * asked:
            faults.append(f"{lost:,} of {counted(asked, 'request')} to {feed} failed")
    if not faults and run.command == "nightly" and _brought_nothing(run, archive, stations, days):
        faults.append("the night brought no new value of MP1rms")
    return faults


def _failed_and_tried(
    run: Run, archive: Archive, stations: Collection[str], days: range
) -> tuple[int, int]:
    """A day that failed or was rejected is asked for again for weeks, so it counts only once.

    A run that met nothing but such days is judged by the newest day that has files. So is a night
    that tried fewer files than that day has, as when one comes late.
    """
    counts, is_night = Counter(run.counts), run.command == "nightly"
    failed = counts["failed"] - counts["failed_again"]
    tried = failed + counts["done"] + counts["rejected"] - counts["rejected_again"]
    if counts["unread_orbits"]:
        failed = min(failed + run.rejections_by_reason()["no_orbits"], tried)
    has_old_failures = counts["failed_again"] or (is_night and counts["still_failed"])
    if (is_night and failed) or (has_old_failures and not tried):
        of_newest = _of_newest_day(archive, stations, days)
        return of_newest if of_newest[1] > tried else (failed, tried)
    return failed, tried


def _of_newest_day(archive: Archive, stations: Collection[str], days: range) -> tuple[int, int]:
    """The failures and the files on the last of the `days` that has any file."""
    for stop in range(days.stop, days.start, -TIME_CHUNK):
        status = _statuses(archive, stations, range(max(stop - TIME_CHUNK, days.start), stop))
        if (with_files := np.flatnonzero(np.isin(status, _HAS_FILE).any(axis=0))).size:
            newest = status[:, with_files[-1]]
            return int((newest == Status.FAILED).sum()), int(np.isin(newest, _HAS_FILE).sum())
    return 0, 0


def _brought_nothing(run: Run, archive: Archive, stations: Collection[str], days: range) -> bool:
    if run.counts.get("new_values") or not days:
        return False
    if (_statuses(archive, stations, days[-1:]) == Status.DONE).any():
        return False  # the store is up to date
    counts = Counter(run.counts)
    if counts["new_absences"] or counts["rejected"] > counts["rejected_again"]:
        return True
    for record in runs.newest_first(archive.files):
        if wall_clock.now() - datetime.fromisoformat(record["started"]) > _SAME_NIGHT:
            break
        is_same_night = runs.last_day_of(record) >= day_at(days[-1])
        if is_same_night and record["counts"].get("new_values", record["counts"].get("done")):
            return False
        if record.get("faults"):
            break
    return True


def _statuses(archive: Archive, stations: Collection[str], days: range) -> Array:
    """Station × day, of those stations that the archive has."""
    rows = archive.state().rows()
    own = [rows[code] for code in stations if code in rows]
    return archive.read("mp1rms", ["status"], range(len(rows)), days)["status"][own]

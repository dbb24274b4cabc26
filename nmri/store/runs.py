"""`runs/<id>.json`: what a run was asked, what it did, and everything that went wrong."""

import json
import secrets
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from importlib.metadata import version
from typing import Any

from nmri.core import wall_clock
from nmri.core.records import Status
from nmri.errors import StoreError
from nmri.store.archive.commits import Archive
from nmri.store.archive.migration import migrate
from nmri.store.files import Files
from nmri.store.schema import FORMAT_VERSION
from nmri.version import __version__

_COUNTING = threading.Lock()


def new_id() -> str:
    """For a run or a release. Ids sort by time."""
    return f"{wall_clock.now():%Y%m%dT%H%M%S.%f}"[:-3] + f"Z-{secrets.token_hex(2)}"


def _now() -> str:
    return wall_clock.now().isoformat(timespec="seconds")


@dataclass(frozen=True)
class Problem:
    cause: str
    reason: str = ""
    station: str = ""
    date: str = ""


@dataclass
class Run:
    command: str
    store: str
    settings: dict[str, Any]
    id: str = field(default_factory=new_id)
    started: str = field(default_factory=_now)
    release: str | None = None  # the current one when the run ended
    published: bool = False  # whether this run made it
    error: str | None = None  # what stopped the run
    faults: list[str] = field(default_factory=list)  # why it has failed, though nothing stopped it
    notices: list[str] = field(default_factory=list)  # what it said before it began
    counts: dict[str, int] = field(default_factory=dict)
    failures: list[Problem] = field(default_factory=list)
    rejections: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)  # by stage

    def __post_init__(self) -> None:
        self._unsolved: dict[tuple[str, str], tuple[Status, Problem, Status]] = {}

    def count(self, name: str, number: int = 1) -> None:
        with _COUNTING:
            self.counts[name] = self.counts.get(name, 0) + number

    def note_day(self, status: Status, day: Problem, before: Status = Status.NOT_TRIED) -> None:
        """A later source's result takes the place of an earlier one's, if it is no worse.

        `before` is the status that the archive had.
        """
        key = day.station, day.date
        if earlier := self._unsolved.get(key):
            self.count("measured", -1)
            if status is Status.FAILED:
                return
            before = self._unsolved.pop(key)[2]
            self.count(earlier[0].name.lower(), -1)
            if earlier[0] is Status.FAILED:
                self.warnings.append(
                    f"{' '.join(key)}: taken from a later source: {earlier[1].cause}"
                )
        self.count(status.name.lower())
        if status is not Status.DONE:
            self._unsolved[key] = status, day, before
        elif before is not Status.DONE:
            self.count("new_values")

    def account(self, source: str, planned: int, missing: int, is_down: bool) -> None:
        """Check that each of a source's `planned` station-days ended in an outcome or an outage.

        `missing` of them have no outcome.
        """
        self.count("planned", planned)
        if missing and is_down:
            self.count("postponed", missing)
        elif missing:
            self.count("unaccounted", missing)
            cause = f"{missing:,} of {planned:,} station-days of {source} ended without an outcome"
            self.failures.append(Problem(f"{cause}; the next run tries again", "unaccounted"))

    def conclude(self) -> None:
        for status, problem, before in self._unsolved.values():
            if status is before:
                self.count(f"{status.name.lower()}_again")
            (self.failures if status is Status.FAILED else self.rejections).append(problem)
        self._unsolved.clear()

    def rejections_by_reason(self) -> Counter[str]:
        return Counter(problem.reason for problem in self.rejections)

    @property
    def key(self) -> str:
        return f"runs/{self.id}.json"

    def save(self, files: Files, has_ended: bool = True) -> None:
        self.conclude()
        versions = {name: version(name) for name in ("numpy", "numba", "zarr", "prefect", "dask")}
        document = {
            "format_version": FORMAT_VERSION,
            **asdict(self),
            "ended": _now() if has_ended else None,
            "versions": {"nmri": __version__, **versions},
        }
        files.write(self.key, json.dumps(document, indent=2, default=str).encode())


@contextmanager
def recorded(command: str, archive: Archive, settings: dict[str, Any]) -> Iterator[Run]:
    """A run on an archive of today's format, whose record is saved however it ends."""
    archive.state()  # a store of a newer format is refused before anything is written to it
    run = Run(command, archive.files.url, settings)
    run.save(archive.files, has_ended=False)  # a killed run leaves this much
    try:
        if news := migrate(archive):
            run.warnings.append(news)
        yield run
    except BaseException as error:
        run.error = str(error) or type(error).__name__
        with suppress(StoreError):  # the first error is the one to report
            run.save(archive.files)
        raise
    run.save(archive.files)


def newest_first(files: Files, most: int | None = 100) -> Iterator[dict[str, Any]]:
    for name in files.names("runs")[::-1][:most]:
        with suppress(ValueError):
            record = json.loads(files.read(f"runs/{name}") or b"")
            if isinstance(record, dict) and "failures" in record:
                yield record


def _faults_in(record: dict[str, Any]) -> list[str]:
    """Records of format 1 know outages as the only fault."""
    outages = [p["cause"] for p in record["failures"] if p["reason"] == "service_down"]
    return list(record.get("faults", outages))


def last_day_of(record: dict[str, Any]) -> date:
    """The last day that a run fetched for; the earliest date for one that fetches nothing."""
    period = record["settings"].get("period")
    return date.fromisoformat(period[1]) if period else date.min


def went_well(record: dict[str, Any]) -> bool:
    """Whether the run fetched from its sources. A few bad files are normal."""
    return (
        record["command"] in ("nightly", "backfill")
        and bool(record["ended"])
        and not (record["error"] or _faults_in(record))
    )


def why_failed(record: dict[str, Any]) -> str:
    """What is wrong with the store's supply, going by this run. Empty if it shows nothing wrong.

    A backfill that stops is left out, since it is mostly a mistyped command or Ctrl-C.
    """
    stopped = record["error"] if record["command"] == "nightly" else None
    return str(stopped or "; ".join(_faults_in(record)))


def in_brief(record: dict[str, Any]) -> dict[str, Any]:
    causes = Counter(problem["reason"] or "other" for problem in record["failures"])
    names = ("id", "command", "started", "ended", "error", "published", "counts")
    return {name: record[name] for name in names} | {
        "failures": causes,
        "faults": _faults_in(record),
    }

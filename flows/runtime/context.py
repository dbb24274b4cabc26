"""What the stages of one run share."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from prefect import get_run_logger
from prefect.context import FlowRunContext

from nmri.flows.runtime.embedded import server_outage_explained
from nmri.flows.runtime.fan_out import Cluster
from nmri.flows.runtime.record import reported
from nmri.pipeline.prepare.notices import notices
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.scope import Scope
from nmri.settings import DERIVING, Work
from nmri.store.files import open_files
from nmri.store.runs import Run
from nmri.tasks.commit import FlowArchive


class InProcess:
    """An argument of a stage that has to stay in the flow's process.

    Prefect sends a subflow's arguments to its server as JSON, and pickles them with each of its
    tasks. Both get only the class's name, provided that a subclass declares `__slots__`.
    """

    __slots__ = ("__weakref__",)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (type(self).__name__,)


class Context(InProcess):
    __slots__ = ("archive", "changes", "cleanup", "cluster", "force", "log", "run", "scope", "work")
    run: Run
    scope: Scope  # from the stage `prepare` on

    def __init__(self, store: str, work: Work, measures: bool, force: bool) -> None:
        self.work, self.force, self.log = work, force, get_run_logger()
        self.cluster = Cluster(FlowRunContext.get().task_runner.client)  # type: ignore[union-attr]
        self.archive = FlowArchive(open_files(store), self.cluster.take_finished)
        self.changes = SettingsChanges(self.archive.files, work, measures)
        self.cleanup = ExitStack()  # it is closed when the run ends, however it does


@contextmanager
def run_context(
    command: str, store: str, work: Work, force: bool = False, **arguments: Any
) -> Iterator[Context]:
    """Begin a run of the flow that calls this. The command's `arguments` go into its record."""
    measures = command in ("backfill", "nightly")
    context = Context(store, work, measures, force)
    settings = arguments | work.model_dump(mode="json", include=None if measures else DERIVING)
    said = notices(command, context.changes, work)
    with (
        reported(command, context.archive, settings, said) as context.run,
        context.cleanup,
        server_outage_explained(),
    ):
        yield context

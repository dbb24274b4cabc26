"""The last two stages: check a draft against the current release, then write and publish it."""

from typing import Any

from prefect import task
from prefect.tasks import MaterializingTask

from nmri.core import progress
from nmri.errors import StoreError
from nmri.flows.runtime.context import Context
from nmri.flows.stages.derive import ADVICE, Draft
from nmri.store.release import catalog
from nmri.store.release.checks import objections
from nmri.tasks.assets import making
from nmri.tasks.common import STEP, WRITING


@task(task_run_name="check {draft.title}", **STEP)
def check(context: Context, draft: Draft) -> Draft:
    """`--force` overrules the comparison with the current release, but never a loss."""
    if draft.writer is None:
        return draft
    tally, removed = draft.writer.tally, draft.state.removed
    if found := "; ".join(objections(draft.release, tally, draft.current, removed)):
        if not context.force:
            context.run.release = draft.release.predecessor
            raise StoreError(
                f"the new release is not published: {found}. What was measured is kept. {ADVICE}"
            )
        context.run.warnings.append(f"published although {found}")
    return draft


def publish(context: Context, draft: Draft) -> None:
    """Write the release and make it the current one, in a task that is tried again."""
    assets = making(context.archive.files.url, *["release"] if draft.writer else [])
    options: dict[str, Any] = {"name": "publish", "task_run_name": "publish {draft.title}"}
    MaterializingTask(_publish, **options, **assets, **WRITING)(context, draft)
    context.changes.keep_deriving()


def _publish(context: Context, draft: Draft) -> None:
    if draft.writer is None:
        return
    files, run = context.archive.files, context.run
    progress.report("Writing the release")
    release = draft.writer.finish()
    run.published = catalog.publish(files, release)
    run.release = release.id
    if not run.published and (current := catalog.read_catalog(files)):
        run.warnings.append(f"another run published a newer release than {release.id}")
        run.release = current["nmri:release"]

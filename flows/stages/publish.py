"""The last two stages: check a draft against the current release, then write and publish it."""

from collections.abc import Iterator
from typing import Any

from prefect import task
from prefect.tasks import MaterializingTask

from nmri.core import progress
from nmri.errors import StoreError
from nmri.flows.runtime.context import Context
from nmri.flows.runtime.fan_out import Cluster
from nmri.flows.stages.derive import ADVICE, BYTES_UNDER_WAY, Draft
from nmri.pipeline.titles import codes_title
from nmri.store.release import catalog
from nmri.store.release.checks import objections
from nmri.store.release.draft import ReleaseRows
from nmri.store.release.encoding import EncodedFiles
from nmri.store.release.writer import write_release
from nmri.tasks.assets import making
from nmri.tasks.common import STEP, WRITING
from nmri.tasks.derive import encode_release


@task(task_run_name="check {draft.title}", **STEP)
def check(context: Context, draft: Draft) -> Draft:
    """`--force` overrules the comparison with the current release, but never a loss."""
    if draft.rows is None:
        return draft
    tally, removed = draft.rows.tally, draft.state.removed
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
    assets = making(context.archive.files.url, *["release"] if draft.rows else [])
    options: dict[str, Any] = {"name": "publish", "task_run_name": "publish {draft.title}"}
    MaterializingTask(_publish, **options, **assets, **WRITING)(context, draft)
    context.changes.keep_deriving()


def _publish(context: Context, draft: Draft) -> None:
    if draft.rows is None:
        return
    files, run, release = context.archive.files, context.run, draft.release
    # A try that failed may have published it all the same, and then no file of it may change.
    if not draft.is_written:
        write_release(files, release, _encoded(context.cluster, draft.rows))
        draft.is_written = True
    run.published = catalog.publish(files, release)
    run.release = release.id
    if not run.published and (current := catalog.read_catalog(files)):
        run.warnings.append(f"another run published a newer release than {release.id}")
        run.release = current["nmri:release"]


def _encoded(cluster: Cluster, rows: ReleaseRows) -> Iterator[EncodedFiles]:
    """Have the workers encode the release's metadata, and each of its blocks of stations."""
    sizes, stations = rows.blocks(), rows.release.stations

    def submit(number: int | None) -> Any:
        if number is None:
            return cluster.submit(encode_release, title="encode metadata", part=rows.outline())
        block = rows.block(number)
        title = f"encode {codes_title(stations[row].code for row in block.rows)}"
        return cluster.submit(encode_release, title=title, part=block)

    parts, most = [None, *sizes], 1 + BYTES_UNDER_WAY // max(sizes.values())
    progress.report("Writing the release", 0, len(parts))
    for done, encoded in enumerate(cluster.fan_out(parts, submit, most=most), 1):
        yield encoded
        progress.report("Writing the release", done, len(parts))

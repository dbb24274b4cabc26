"""The stage that derives all stations anew, as the draft of a release."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from distributed import Future
from prefect import flow
from prefect.runtime import flow_run

from nmri.core import progress
from nmri.errors import NmriError, StoreError
from nmri.flows.runtime.context import Context, InProcess
from nmri.pipeline.derive.blocks import StoredBlock, stored_blocks, variables_read
from nmri.pipeline.derive.derived import Derived
from nmri.pipeline.prepare.equipment import records_by_station
from nmri.pipeline.titles import codes_title
from nmri.settings import Work
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.losses import find_losses, require_every_chunk
from nmri.store.archive.packed_chunks import DamagedChunkError
from nmri.store.archive.snapshot import Snapshot, snapshot_of
from nmri.store.archive.state import State
from nmri.store.files import Files
from nmri.store.release import catalog
from nmri.store.release.draft import ReleaseRows
from nmri.store.release.stac import Json, Release
from nmri.store.release.verify import damage_of_current
from nmri.store.runs import Run, new_id
from nmri.store.schema import day_at
from nmri.store.spool import Spool
from nmri.tasks.assets import DERIVED, making
from nmri.tasks.derive import derive_stations

# The stage's settings that bear on deriving.
_OF_GROUND = {"bare_month", "bare_months", "elevations", "residual_moisture", "residual_moistures"}
_SMALLEST_BATCH = 24  # stations; with fewer, decoding their block would be most of the task
BYTES_UNDER_WAY = 500 << 20  # Dask's scheduler holds a task's arguments until the task has ended
_Batch = tuple[StoredBlock, range]  # and the places of some of its stations
ADVICE = "If this is as it should be, publish it with --force, as in `nmri derive --force`"


class Draft(InProcess):
    """A release that is derived and not yet written. It has no rows if the current one stays."""

    __slots__ = ("current", "is_written", "release", "rows", "state")

    def __init__(
        self, release: Release, current: Json | None, state: State, rows: ReleaseRows | None
    ) -> None:
        self.release, self.current, self.state, self.rows = release, current, state, rows
        self.is_written = False

    @property
    def title(self) -> str:
        if self.current and not self.rows:
            return f"nothing new since {self.current['nmri:release']}"
        return f"release {self.release.id}"


def _run_name() -> str:
    return f"derive {codes_title(flow_run.parameters['context'].archive.state().rows())}"


@flow(name="nmri-index", flow_run_name=_run_name, validate_parameters=False, persist_result=False)
def derive(context: Context, after: Sequence[object] = ()) -> Draft:
    """Derive a draft, unless the current release is whole and would come out the same.

    `after` are the results of the earlier stages. They only draw the edges in Prefect's graph.
    """
    archive, work, run, files = context.archive, context.work, context.run, context.archive.files
    # The catalog first: one from a later archive than ours would make this release look short.
    current, state = catalog.read_catalog(files), archive.state()
    require_every_chunk(archive, state)
    records, digest = equipment.load(files)
    planned = _release_of(state, files, work, digest, current)
    if current and state.revision < current["nmri:archive_commit"]:
        _move_past(archive, current, run, context.force)
    elif current and catalog.is_same(current, planned):
        if (damage := damage_of_current(files, current, thorough=context.force)) is None:
            run.release = current["nmri:release"]
            return Draft(planned, current, state, None)
        run.warnings.append(f"release {current['nmri:release']} is damaged: {damage}")

    reading = partial(progress.report, "Reading the archive")
    with snapshot_of(archive, variables_read(work.index), reading) as snapshot:
        release = _release_of(snapshot.state, files, work, digest, current)
        by_station, mismatches = records_by_station(records, release.stations)
        run.warnings += mismatches
        rows = ReleaseRows(release, context.cleanup.enter_context(Spool()))
        blocks, done = list(stored_blocks(snapshot, release, by_station)), 0
        progress.report("Deriving NMRI", done, len(release.stations))
        for derived in _on_workers(context, snapshot, blocks):
            rows.add(derived.packed)
            derived.add_to(run)
            done += derived.verdicts.total()
            progress.report("Deriving NMRI", done, len(release.stations))
        return Draft(rows.release, current, snapshot.state, rows)


def _on_workers(
    context: Context, snapshot: Snapshot, blocks: Sequence[StoredBlock]
) -> Iterator[Derived]:
    """Derive each block in one task or, on a large cluster, in several that share its chunks."""
    cluster, work = context.cluster, context.work
    task = derive_stations.with_options(**making(context.archive.files.url, *DERIVED))
    shared: dict[StoredBlock, Future[Any]] = {}

    def batches() -> Iterator[_Batch]:
        left = sum(len(block.codes) for block in blocks)
        for block in blocks:
            left -= (size := len(block.codes))
            more = min(left, size * BYTES_UNDER_WAY // max(block.size, 1))
            for places in cluster.batches(range(size), size, _SMALLEST_BATCH, more):
                yield block, range(places[0], places[-1] + 1)

    def submit(batch: _Batch) -> Any:
        block, places = batch
        is_whole = len(places) == len(block.codes)
        if not is_whole and (block not in shared or shared[block].status == "error"):
            shared.clear()  # Dask keeps a block for as long as a task needs it
            shared[block] = cluster.share(block.read())
        return cluster.submit(
            task,
            spread=not is_whole,
            title=f"derive {codes_title(block.codes[place] for place in places)}",
            block=block.read() if is_whole else shared[block],
            places=places,
            index=work.index,
            ground=work.ground,
        )

    def stop(_batch: _Batch, error: BaseException) -> NoReturn:
        if isinstance(error, DamagedChunkError):
            raise snapshot.damage(*error.args) from None
        raise NmriError(f"a task failed: {error!r}") from error

    def is_full(running: list[_Batch]) -> bool:
        # Batches take long, so few wait their turn, and the rest are left for workers that join.
        size = sum(block.size for block in {block for block, _ in running})
        return size > BYTES_UNDER_WAY or len(running) >= cluster.threads() + 2

    return cluster.fan_out(batches(), submit, stop, is_full=is_full)


def _release_of(
    state: State, files: Files, work: Work, equipment_digest: str, current: Json | None
) -> Release:
    if state.span is None:
        raise StoreError(f"{files.url} holds no MP1rms, so there is nothing to publish")
    first_day, last_day = map(day_at, state.span)
    return Release(
        new_id(),
        sorted(state.present, key=lambda station: station.code),
        first_day,
        last_day,
        state.revision,
        work.index.model_dump(mode="json")
        | {"ground": work.ground.model_dump(mode="json", include=_OF_GROUND)},
        equipment_digest,
        about=work.about.model_dump(),
        predecessor=current["nmri:release"] if current else None,
        removed={"stations": state.removed.stations, "mp1rms": state.removed.values},
    )


def _move_past(archive: Archive, current: Json, run: Run, force: bool) -> None:
    """An archive from a backup may be older than the release, and the catalog never goes back."""
    fault = f"the archive is older than the current release {current['nmri:release']}"
    if not force:
        run.release = current["nmri:release"]
        raise StoreError(f"no release is published: {fault}. What was measured is kept. {ADVICE}")
    # Chunks that are newer than the state would no longer show by their numbers.
    if losses := find_losses(archive, state := archive.state()):
        raise losses[0].error(archive.files.url, state)
    run.warnings.append(f"published although {fault}")
    past = current["nmri:archive_commit"] + 1
    archive.amend(lambda state: replace(state, commit=past, revision=max(state.revision, past)))

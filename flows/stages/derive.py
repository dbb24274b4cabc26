"""The stage that derives all stations anew, as the draft of a release."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import flow
from prefect.runtime import flow_run

from nmri.core import progress
from nmri.errors import StoreError
from nmri.flows.runtime.context import Context, InProcess
from nmri.pipeline.derive.blocks import Block, read_blocks, variables_read
from nmri.pipeline.prepare.equipment import records_by_station
from nmri.pipeline.titles import codes_title
from nmri.settings import Work
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.losses import find_losses, require_every_chunk
from nmri.store.archive.snapshot import snapshot_of
from nmri.store.archive.state import State
from nmri.store.files import Files
from nmri.store.release import catalog
from nmri.store.release.stac import Json, Release
from nmri.store.release.verify import damage_of_current
from nmri.store.release.writer import ReleaseWriter
from nmri.store.runs import Problem, Run, new_id
from nmri.store.schema import day_at
from nmri.tasks.assets import DERIVED, making
from nmri.tasks.derive import derive_stations

_OF_GROUND = {"bare_month", "elevations"}  # the stage's settings that bear on deriving
_MAX_BLOCKS = 8  # under way at once, each of some 100 MB
ADVICE = "If this is as it should be, publish it with --force, as in `nmri derive --force`"


class Draft(InProcess):
    """A release that is derived and not yet written. It has no writer if the current one stays."""

    __slots__ = ("current", "release", "state", "writer")

    def __init__(
        self, release: Release, current: Json | None, state: State, writer: ReleaseWriter | None
    ) -> None:
        self.release, self.current, self.state, self.writer = release, current, state, writer

    @property
    def title(self) -> str:
        if self.current and not self.writer:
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
    with snapshot_of(archive, variables_read(work), reading) as snapshot:
        release = _release_of(snapshot.state, files, work, digest, current)
        by_station, mismatches = records_by_station(records, release.stations)
        run.warnings += mismatches
        writer = context.cleanup.enter_context(ReleaseWriter(files, release))
        task = derive_stations.with_options(**making(files.url, *DERIVED))

        def blocks() -> Iterator[Block]:
            for block, copied, crashes in read_blocks(snapshot, snapshot.state, by_station, work):
                run.failures += [Problem(why, station=code) for code, why in crashes.items()]
                for dataset, values in copied.items():
                    writer.add(dataset, [station.code for station in block.stations], values)
                yield block

        def submit(block: Block) -> Any:
            title = f"derive {codes_title(station.code for station in block.stations)}"
            return context.cluster.submit(task, title=title, block=block, settings=work.index)

        progress.report("Deriving NMRI", 0, len(release.stations))
        for derived in context.cluster.fan_out(blocks(), submit, most=_MAX_BLOCKS):
            for dataset, values in derived.values.items():
                writer.add(dataset, derived.codes, values)
            run.failures += [Problem(why, station=code) for code, why in derived.crashes.items()]
            run.warnings += derived.warnings
            verdicts = derived.values["nmri"]["verdict"]
            run.count("stations", len(verdicts))
            for verdict in verdicts:
                run.count(f"verdict_{verdict.name.lower()}")
            progress.report("Deriving NMRI", run.counts["stations"], len(release.stations))
        return Draft(release, current, snapshot.state, writer)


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

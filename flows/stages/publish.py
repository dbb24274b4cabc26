"""The end of every flow: derive all stations anew, write a release, and publish it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from nmri.core import progress
from nmri.errors import StoreError
from nmri.flows.runtime.fan_out import fan_out
from nmri.formats.equipment import EquipmentRecord
from nmri.pipeline.derive.blocks import Block, read_blocks, variables_read
from nmri.pipeline.prepare.equipment import records_by_station
from nmri.settings import Work
from nmri.store.archive import equipment
from nmri.store.archive.commits import Archive
from nmri.store.archive.losses import find_losses, require_every_chunk
from nmri.store.archive.snapshot import Snapshot, snapshot_of
from nmri.store.archive.state import State
from nmri.store.files import Files
from nmri.store.release import catalog
from nmri.store.release.checks import objections
from nmri.store.release.stac import Json, Release
from nmri.store.release.verify import damage_of_current
from nmri.store.release.writer import ReleaseWriter
from nmri.store.runs import Problem, Run, new_id
from nmri.store.schema import day_at
from nmri.tasks.common import Parcel
from nmri.tasks.derive import derive_stations

_OF_GROUND = {"bare_month", "elevations"}  # the stage's settings that bear on deriving
_MAX_BLOCKS = 8  # under way at once, each of some 100 MB
_ADVICE = "If this is as it should be, publish it with --force, as in `nmri derive --force`"


def publish_release(archive: Archive, work: Work, run: Run, force: bool = False) -> None:
    """Call inside a flow. Does nothing if the current release is whole and would come out the same.

    `force` overrules the comparison with the current release, but never a loss in the archive.
    """
    files = archive.files
    # The catalog first: one from a later archive than ours would make this release look short.
    current, state = catalog.read_catalog(files), archive.state()
    require_every_chunk(archive, state)
    records, digest = equipment.load(files)
    planned = _release_of(state, files, work, digest, current)
    if current and state.revision < current["nmri:archive_commit"]:
        _move_past(archive, current, run, force)
    elif current and catalog.is_same(current, planned):
        if (damage := damage_of_current(files, current, thorough=force)) is None:
            run.release = current["nmri:release"]
            return
        run.warnings.append(f"release {current['nmri:release']} is damaged: {damage}")

    reading = partial(progress.report, "Reading the archive")
    with snapshot_of(archive, variables_read(work), reading) as snapshot:
        release = _release_of(snapshot.state, files, work, digest, current)
        release = _write(files, snapshot, release, records, current, work, run, force)

    run.published = catalog.publish(files, release)
    run.release = release.id
    if not run.published and (current := catalog.read_catalog(files)):
        run.warnings.append(f"another run published a newer release than {release.id}")
        run.release = current["nmri:release"]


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
        raise StoreError(f"no release is published: {fault}. What was measured is kept. {_ADVICE}")
    # Chunks that are newer than the state would no longer show by their numbers.
    if losses := find_losses(archive, state := archive.state()):
        raise losses[0].error(archive.files.url, state)
    run.warnings.append(f"published although {fault}")
    past = current["nmri:archive_commit"] + 1
    archive.amend(lambda state: replace(state, commit=past, revision=max(state.revision, past)))


def _write(
    files: Files,
    snapshot: Snapshot,
    release: Release,
    records: Sequence[EquipmentRecord],
    current: Json | None,
    work: Work,
    run: Run,
    force: bool,
) -> Release:
    """Derive the release, check it against the current one, and write it."""
    state, stations, settings = snapshot.state, release.stations, work.index
    by_station, mismatches = records_by_station(records, stations)
    run.warnings += mismatches
    with ReleaseWriter(files, release) as writer:

        def blocks() -> Iterator[Block]:
            for block, copied, crashes in read_blocks(snapshot, state, by_station, work):
                run.failures += [Problem(why, station=code) for code, why in crashes.items()]
                for dataset, values in copied.items():
                    writer.add(dataset, [station.code for station in block.stations], values)
                yield block

        progress.report("Deriving NMRI", 0, len(stations))
        for derived in fan_out(
            blocks(), lambda b: derive_stations.submit(Parcel(b), settings), most=_MAX_BLOCKS
        ):
            for dataset, values in derived.values.items():
                writer.add(dataset, derived.codes, values)
            run.failures += [Problem(why, station=code) for code, why in derived.crashes.items()]
            run.warnings += derived.warnings
            verdicts = derived.values["nmri"]["verdict"]
            run.count("stations", len(verdicts))
            for verdict in verdicts:
                run.count(f"verdict_{verdict.name.lower()}")
            progress.report("Deriving NMRI", run.counts["stations"], len(stations))
        if found := "; ".join(objections(release, writer.tally, current, state.removed)):
            if not force:
                run.release = release.predecessor
                raise StoreError(
                    f"the new release is not published: {found}. What was measured is kept. "
                    + _ADVICE
                )
            run.warnings.append(f"published although {found}")
        progress.report("Writing the release")
        return writer.finish()

"""Finding the files that the archive has lost."""

from dataclasses import replace
from itertools import compress

from nmri.store.archive.chunks import Chunk
from nmri.store.archive.commits import Archive
from nmri.store.archive.inferred_chunks import inferred_record, listed_chunks
from nmri.store.archive.loss import ADVICE, MISSING, Loss, LossError
from nmri.store.archive.state import State
from nmri.store.files import concurrently
from nmri.store.schema import ARCHIVE
from nmri.store.zarr_format import METADATA

_SHOWN = 5


def require_every_chunk(archive: Archive, state: State) -> None:
    """By a listing alone, which is cheap enough for every run."""
    there, recorded = listed_chunks(archive.files), set(state.chunks or ())
    # A listing may pass over a file that another run is just replacing.
    unlisted = sorted(recorded - there)
    is_gone = concurrently(lambda chunk: archive.files.read(chunk.key) is None, unlisted)
    if missing := list(compress(unlisted, is_gone)):
        lines = [Loss(chunk, MISSING).words(state) for chunk in missing[:_SHOWN]]
        if len(missing) > _SHOWN:
            lines.append(f"and {len(missing) - _SHOWN:,} more chunks, which `nmri verify` counts")
        heading = f"nothing is published, since the archive of {archive.files.url} is not whole:"
        raise LossError("\n".join([heading, *lines, ADVICE]))
    # These are another run's, unless the state is from an older backup than they are.
    concurrently(archive.fetch, there - recorded)


def missing_metadata(archive: Archive, state: State) -> list[str]:
    """nmri does without these files, but Zarr's readers cannot."""
    if not state.layout or state.new_layout:
        return []
    keys = [f"archive/{name}.zarr/{METADATA}" for name in ARCHIVE]
    if state.chunks is not None:  # format 1 has fewer variables
        keys += [
            f"archive/{name}.zarr/{v.name}/{METADATA}"
            for name, dataset in ARCHIVE.items()
            for v in dataset.variables
        ]
    contents = concurrently(archive.files.read, keys)
    return [key for key, content in zip(keys, contents, strict=True) if content is None]


def find_losses(archive: Archive, state: State) -> list[Loss]:
    """Reads every chunk, and so also finds the damaged and the outdated ones. Changes nothing."""
    if state.chunks is None and state.is_settled:
        record = inferred_record(archive, state)
        if archive.peek().commit == state.commit:  # else the witnesses were half written
            state = replace(state, chunks=record)

    def loss_of(chunk: Chunk) -> Loss | None:
        return archive.loss_of(chunk, archive.files.read(chunk.key), state)

    chunks = sorted({*(state.chunks or ()), *listed_chunks(archive.files)})
    return list(filter(None, concurrently(loss_of, chunks)))

"""`nmri relocate`."""

from typing import Annotated

import typer

from nmri.cli import options
from nmri.cli.console import say, warn
from nmri.errors import NmriError


def relocate(
    station: Annotated[str, typer.Argument(help="The station's code.")],
    latitude: Annotated[float, typer.Option(min=-90, max=90, help="Degrees north.")],
    longitude: Annotated[float, typer.Option(min=-180, max=360, help="Degrees east.")],
    height: Annotated[float | None, typer.Option(help="Metres above the ellipsoid.")] = None,
    store: options.Store = None,
) -> None:
    """Correct a station's position in the archive."""
    import numpy as np

    from nmri.cli.running import checked_store
    from nmri.core.geodesy import Position, signed_longitude
    from nmri.core.records import Station
    from nmri.settings import load_settings
    from nmri.store.archive.commits import Archive
    from nmri.store.archive.merge import Update
    from nmri.store.archive.migration import migrate
    from nmri.store.files import open_files

    archive = Archive(open_files(checked_store(load_settings(store=store).store)))
    state, code = archive.state(), station.upper()
    if code not in state.rows():
        raise NmriError(f"{archive.files.url} has no station {code}")
    if news := migrate(archive):
        warn(news)
    position = Position(latitude, signed_longitude(longitude), np.nan if height is None else height)
    no_days = np.zeros(0, np.int64)
    archive.commit(
        [Update(Station(code, position=position), "mp1rms", no_days, {}, True)], state.commit
    )
    say(f"Moved {code}. The next backfill or import takes up its refused days and publishes.")

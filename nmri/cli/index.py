"""`nmri index`."""

from pathlib import Path
from typing import Annotated

import typer

from nmri.cli import options
from nmri.cli.console import say, warn
from nmri.errors import InputError, NmriError
from nmri.locations import explained, read_local


def index(
    table: Annotated[Path, typer.Argument(help="A PBO H2O file, or a table of date and mp1rms.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="Where to write the index.")],
    algorithm: options.Algorithm = None,
    start: options.Start = None,
    end: options.End = None,
    snow_months: options.SnowMonths = None,
    station: options.StationCode = None,
) -> None:
    """Compute one station's NMRI from a table."""
    from nmri.cli import index_output
    from nmri.formats.tables import read_tables
    from nmri.pipeline.derive import table_history
    from nmri.settings import load_settings
    from nmri.vegetation.index import derive_index

    options.check_period(start, end)
    settings = load_settings(index={"algorithm": algorithm, "snow_months": snow_months}).index
    series, *others = read_tables(read_local(table), str(table), station)
    if others:
        raise InputError(
            str(table), f"it holds {len(others) + 1} stations; pick one with --station"
        )
    if out.exists() and out.samefile(table):
        raise NmriError(f"--out {out} would overwrite the table itself")
    history = table_history(series, start, end)
    if not history.dates.size:
        raise InputError(str(table), f"it runs from {series.dates[0]} to {series.dates[-1]} only")
    result = derive_index(history, settings)
    with explained(NmriError, f"write {out}"):
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(index_output.as_csv(series.station, history, result), encoding="utf-8")
    for warning in (*series.warnings, *index_output.cautions(result)):
        warn(warning)
    say(index_output.summary(series.station, history, result, settings))
    say(f"Wrote {out}")

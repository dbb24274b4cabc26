"""`nmri hindcast`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nmri.cli import options
from nmri.cli.console import say, warn
from nmri.cli.heights import as_json
from nmri.core.locations import explained
from nmri.errors import InputError, NmriError

if TYPE_CHECKING:
    from nmri.vegetation.hindcast import Hindcast


def hindcast(
    table: options.Table,
    every: Annotated[
        int | None,
        typer.Option(
            metavar="DAYS",
            min=1,
            help="Replay at steps of this many days, instead of at the end of each month.",
        ),
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    algorithm: options.Algorithm = None,
    snow_months: options.SnowMonths = None,
    equipment: options.Equipment = None,
    station: options.StationCode = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Write each day's first and final value to this file."),
    ] = None,
    plot: options.Picture = None,
    in_json: options.Json = False,
) -> None:
    """Show how far new values of the index were revised later.

    It replays one station's table: it computes the index as it stood on earlier days, and compares
    that with the final one. --start and --end choose the days of the replays. The final values
    are always those of the whole table.
    """
    import numpy as np

    from nmri.cli.index_output import write_csv
    from nmri.settings import load_settings
    from nmri.standalone.indexing import for_a_table, read_history
    from nmri.vegetation.hindcast import hindcast, month_ends

    options.check_period(start, end)
    settings = load_settings(
        equipment=equipment, index={"algorithm": algorithm, "snow_months": snow_months}
    )
    options.check_distinct([table, *map(Path, settings.equipment)], [out, plot])
    site, history, warnings = read_history(table, station, settings, None, None)
    for warning in warnings:
        warn(warning)
    # The last day is left out, since its replay is the final index.
    dates = history.dates[:-1]
    dates = dates[dates >= np.datetime64(start)] if start else dates
    dates = dates[dates <= np.datetime64(end)] if end else dates
    method = for_a_table(settings.index)
    if not (replays := dates[::every] if every else month_ends(dates)).size:
        span = f"it runs from {history.dates[0]} to {history.dates[-1]}"
        raise InputError(str(table), f"{span}, and no day to replay lies in the chosen period")
    found = hindcast(history, method, replays)
    if not found.replays.size:
        cause = f"no replay gives a value; an index needs {method.min_span_days} days of history"
        raise InputError(str(table), cause)

    name = f"{site.code or table.name}, NMRI {method.algorithm}"
    if in_json:
        figures = {"replays": found.replays.size, "rms_shift": found.rms_shift}
        figures["within_two_sigma"] = found.share_within_two_sigma
        known = {"station": site.code or None, "algorithm": method.algorithm}
        say(as_json(known | figures | {"simulated": site.simulated}))
    else:
        say(name + (" (SIMULATED)" if site.simulated else ""))
        say("\n".join(_in_words(found)))
    if out:
        given = ~np.isnan(found.first)
        columns = {
            "date": list(found.dates[given]),
            "nmri_first": found.first[given].tolist(),
            "nmri_first_uncertainty": found.first_uncertainty[given].tolist(),
            "nmri_final": found.final[given].tolist(),
        }
        with explained(NmriError, f"write {out}"):
            write_csv(out, dict(columns), site.simulated)
    if plot:
        from nmri.plots.hindcast import plot_hindcast
        from nmri.plots.style import save

        save(plot_hindcast(found, name, site.simulated), plot)


def _in_words(found: "Hindcast") -> Iterator[str]:
    import numpy as np

    from nmri.vegetation.hindcast import NEWEST_DAYS

    yield f"Replays: {found.replays.size:,}, from {found.replays[0]} to {found.replays[-1]}"
    worst = int(np.argmax(abs(found.shifts)))
    yield (
        f"The mean of the newest {NEWEST_DAYS} days differs from its final value by "
        f"{found.rms_shift:.4f} RMS, and most on {found.replays[worst]}: {found.shifts[worst]:+.3f}"
    )
    if not np.isnan(share := found.share_within_two_sigma):
        yield f"{share:.0%} of first values lie within twice their uncertainty of the final ones"
    if withdrawn := np.count_nonzero(~np.isnan(found.first) & np.isnan(found.final)):
        given = np.count_nonzero(~np.isnan(found.first))
        yield f"{withdrawn:,} of {given:,} first values were dropped later"
    years = found.replays.astype("datetime64[Y]")
    yield "Year  Replays     RMS"
    for year in np.unique(years):
        own = found.shifts[years == year]
        yield f"{year}  {own.size:7}  {np.sqrt(np.mean(own**2)):.4f}"

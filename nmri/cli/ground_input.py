"""What `nmri snow`, `nmri soil` and `nmri moisture` share: reading one station's files."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from nmri.cli import given, options
from nmri.cli.console import warn
from nmri.cli.heights import read_days
from nmri.core.locations import read_local
from nmri.core.systems import in_usual_order

if TYPE_CHECKING:
    from nmri.reflectometry.settings import GroundSettings
    from nmri.standalone.ground_series import Collector

Out = Annotated[Path, typer.Option(metavar="CSV", help="Write the daily series to this file.")]
Weather = Annotated[
    Path | None,
    typer.Option(
        metavar="TABLE",
        help="Read the daily tmin, precipitation and soil_temperature from this table.",
    ),
]
BareMonth = Annotated[
    int | None,
    typer.Option(
        metavar="MONTH",
        help="Take the snow-free height from this month. By default it is 9, or 3 in the southern "
        "hemisphere.",
    ),
]
# A flag also goes before the station's own value in the settings.
_BY_STATION = {"bare_month": "bare_months", "residual_moisture": "residual_moistures"}


class Named(NamedTuple):
    """The files and the station that a command line names."""

    files: list[str]
    nav: given.Nav
    station: options.FileStation
    stations: given.StationList
    position: given.Place
    weather: Path | None
    equipment: options.Equipment


def read(
    named: Named,
    outputs: Sequence[Path | None],
    flags: Mapping[str, Any],
    systems: options.Systems,
    new_collector: Callable[["GroundSettings"], "Collector"],
) -> tuple["Collector", dict[str, Any], given.Telling]:
    """Return the collector of the station's days, its series, and the files' troubles.

    `flags` are settings of the section `ground`, and are None where they were not given.
    """
    from nmri.formats.snr import snr_name
    from nmri.formats.tables import read_tables
    from nmri.pipeline.prepare.equipment import records_for_table
    from nmri.settings import load_settings
    from nmri.standalone.given_files import GivenFiles
    from nmri.standalone.snr_files import across_midnight

    files, nav, station, stations, position, weather, equipment = named
    settings = load_settings(equipment=equipment, ground=dict(flags), measure={"systems": systems})
    overruled = [own for name, own in _BY_STATION.items() if flags.get(name) is not None]
    ground = settings.ground.model_copy(update={name: {} for name in overruled})
    options.check_distinct([*files, *(nav or ()), stations, weather, *settings.equipment], outputs)
    table = weather and read_tables(read_local(weather), str(weather), needs_mp1rms=False)
    collector, telling = new_collector(ground), given.Telling()
    hints = given.hints(nav, station, stations, position)
    # GPS is always used, as in a store: it sets the level of the heights, and has the tracks.
    found = GivenFiles(files, hints, telling.notes, in_usual_order("G" + settings.measure.systems))
    for entry in list(filter(found.is_named, found.others)):
        with telling.going_on():
            found.others.remove(entry)
            if not collector.add_table(found.data_of(entry), entry.name, station):
                found.others.append(entry)
    # Days come by station, but among several stations the first file's is the one meant.
    for entry in (*found.others, *found.recordings):
        if entry.file.path == files[0] and not (collector.station.code or hints.station):
            collector.complete(entry.station or snr_name(entry.name)[0], None)
    days = read_days(found, telling) if found.others or found.recordings else ()
    for day in across_midnight(days):
        with telling.going_on():
            collector.add_day(day)
    telling.tell()
    code = collector.station.code or hints.station or ""
    collector.complete(code, found.position_of(code))
    records, unused = records_for_table(settings.equipment, collector.station)
    series = collector.series(table or [], records)
    for warning in (*collector.warnings, *unused):
        warn(warning)
    return collector, series, telling

"""The RINEX weather files that lie in a source folder."""

from collections import defaultdict
from collections.abc import Container, Iterable
from datetime import date

import numpy as np

from nmri.core import progress
from nmri.core.records import Provider, Station
from nmri.core.threads import ahead
from nmri.errors import NmriError
from nmri.formats.compression import expand
from nmri.formats.identify import Kind
from nmri.formats.weather import read_weather
from nmri.pipeline.measure.inventory import FileFilter
from nmri.pipeline.measure.naming import with_stations
from nmri.pipeline.measure.survey import Contents, Entry
from nmri.pipeline.prepare.scope import Scope
from nmri.sources.environment.station_weather import daily_weather
from nmri.sources.gnss.folder import Folder, SourceFile
from nmri.store.archive.merge import Update
from nmri.store.archive.settled_days import SettledDays
from nmri.store.runs import Problem
from nmri.store.schema import day_index, last_storable_day
from nmri.store.variables.axes import FIRST_DAY

_REPLACES = frozenset({Provider.NONE, Provider.RINEX_WEATHER})
_COMMIT_DAYS = 20_000


def commit_local_weather(
    scope: Scope,
    folder: Folder,
    entries: Iterable[Entry],
    seen_before: Container[SourceFile],
    file_filter: FileFilter,
) -> None:
    """Read the days of the archive's stations that have new files."""
    archive, run = scope.archive, scope.run
    stations, files = archive.state().rows(), defaultdict(list)
    for entry in with_stations(entries, file_filter.unnamed, {}, scope.stations.labels)[0]:
        if (
            entry.kind is Kind.WEATHER
            and entry.station in stations
            and file_filter.wants_station(entry.station)
        ):
            for day in filter(file_filter.wants_day, entry.days):
                if FIRST_DAY <= day <= last_storable_day():
                    files[entry.station, day].append(entry)
    if not files:
        return
    read_days = SettledDays(archive.files, "met-files", folder.name)
    axis = range(day_index(last_storable_day()) + 1)
    was_read = {code: read_days.days(code, axis) for code in {code for code, _ in files}}
    wanted = [
        (code, day)
        for (code, day), own in files.items()
        if not was_read[code][day_index(day)] or any(entry.file not in seen_before for entry in own)
    ]

    contents = Contents(folder)

    def read(key: tuple[str, date]) -> list[Update] | NmriError:
        code, day = key
        try:
            parts = [read_weather(expand(contents.of(e), e.name).data, e.name) for e in files[key]]
        except NmriError as error:
            return error
        days, provider = np.array([day_index(day)]), np.array([Provider.RINEX_WEATHER])
        return [
            Update(
                Station(code),
                "environment",
                days,
                {name: v, f"{name}_source": provider},
                replaces=_REPLACES,
            )
            for name, v in daily_weather(parts, day, day).items()
            if not np.isnan(v[0])
        ]

    for start in range(0, len(wanted), _COMMIT_DAYS):
        keys, updates, settled = wanted[start : start + _COMMIT_DAYS], [], defaultdict(list)
        for done, ((code, day), found) in enumerate(
            zip(keys, ahead(read, keys, 4), strict=True), 1
        ):
            progress.report("Reading weather files", start + done, len(wanted))
            if isinstance(found, NmriError):
                run.failures.append(Problem(str(found), station=code, date=str(day)))
            else:
                updates += found
                settled[code].append(day_index(day))
        archive.commit(updates, archive.state().commit)
        read_days.add(settled)
        run.count("values_met", len(updates))

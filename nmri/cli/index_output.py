"""One station's index as a CSV file and as a summary."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from nmri.arrays import Floats
from nmri.records import Station
from nmri.vegetation.history import History
from nmri.vegetation.result import DROPPING, Days, Flag, Index, Verdict, flag_names
from nmri.vegetation.settings import IndexSettings


def as_csv(station: Station, history: History, index: Index) -> str:
    """`flag` says why a day has no index, and `note` holds cautions about one that has."""

    def numbers(values: Floats) -> list[str]:
        return ["" if np.isnan(value) else f"{value:.6g}" for value in values]

    def words(mask: int) -> list[str]:
        return [" ".join(flag_names(int(flags) & mask)) for flags in index.days.flags]

    columns = {
        "date": [str(day) for day in history.dates],
        "mp1rms": numbers(history.mp1rms),
        "nmri": numbers(index.days.nmri),
        "flag": words(DROPPING),
        "segment": [str(number or "") for number in index.days.segment],
        "note": words(~DROPPING),
    }
    for field in fields(Days):
        if field.name not in (*columns, "flags"):
            columns[field.name] = numbers(getattr(index.days, field.name))
    if station.simulated:
        columns["simulated"] = ["yes"] * history.dates.size
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def summary(station: Station, history: History, index: Index, settings: IndexSettings) -> str:
    name = (station.code or "The station") + (" (SIMULATED)" if station.simulated else "")
    if index.summary.verdict is Verdict.NO_INDEX:
        return f"{name} has no index: {index.summary.verdict_reason}"
    measured = ~np.isnan(history.mp1rms)
    kept = np.count_nonzero(~np.isnan(index.days.nmri))
    counts = {flag: np.count_nonzero(index.days.flags[measured] & flag) for flag in DROPPING}
    dropped = ", ".join(f"{flag_names(flag)[0]} {n:,}" for flag, n in counts.items() if n)
    lines = [
        f"{name}: NMRI {settings.algorithm} on {kept:,} of {measured.sum():,} measured days",
        f"Dropped (a day can have several reasons): {dropped or 'none'}",
    ]
    if index.summary.snow_months:
        lines.append(f"Snow months: {index.summary.snow_months}")
    for number, segment in enumerate(index.segments, 1):
        period = f"{segment.start} to {segment.end}"
        lines.append(f"Segment {number}: {period}, max {segment.mp1rms_max:.4f} m")
    return "\n".join(lines)


def cautions(index: Index) -> Iterator[str]:
    if index.summary.verdict is Verdict.NO_INDEX:
        yield f"no index: {index.summary.verdict_reason}"
    kept = index.days.flags[~np.isnan(index.days.nmri)]
    for flag, what, remedy in (
        (Flag.RAIN_UNSCREENED, "rain", "add a column of precipitation"),
        (Flag.SNOW_UNSCREENED, "snow", "add a column of snow, or give --snow-months"),
    ):
        if (count := np.count_nonzero(kept & flag)) > kept.size / 10:
            yield f"{count:,} of {kept.size:,} values were not screened for {what}; {remedy}"

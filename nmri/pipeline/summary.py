"""A run in a few lines, for a terminal or for Prefect's page."""

import re
from collections import Counter
from typing import Any

from nmri.core.systems import SYSTEM_NAMES
from nmri.store.runs import Run
from nmri.vegetation.result import Verdict

_SHOWN = 20


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def by_cause(counts: dict[str, int]) -> str:
    ranked = Counter(counts).most_common()
    return ", ".join(f"{number:,} {cause.replace('_', ' ')}" for cause, number in ranked)


def ending_of(brief: dict[str, Any]) -> str:
    """How a run went, from `in_brief` of its record."""
    if not brief["ended"]:
        return "is running, or was killed"
    if brief["error"]:
        return f"stopped: {brief['error']}"
    if brief["faults"]:
        return f"failed: {'; '.join(brief['faults'])}"
    return f"had failures: {by_cause(brief['failures'])}" if brief["failures"] else "went well"


def failure_lines(run: Run) -> list[str]:
    return [" ".join(filter(None, (p.station, p.date, p.cause))) for p in run.failures]


def summary_lines(run: Run) -> list[str]:
    count, lines = Counter(run.counts), []

    def named(prefix: str) -> list[str]:
        return [name.removeprefix(prefix) for name in count if name.startswith(prefix)]

    if "tables" in count:
        days, tables = counted(count["imported"], "station-day"), counted(count["tables"], "table")
        lines.append(f"Imported {days} from {tables}")
    if "equipment_files" in count:
        lines.append(f"Read {counted(count['equipment_files'], 'equipment file')}")
    for source in named("asked_"):
        asked, found = counted(count[f"asked_{source}"], "station-day"), count[f"found_{source}"]
        lines.append(f"Asked {source} for {asked} and found {found:,}")
    if count["site_logs"]:
        lines.append(f"Fetched {counted(count['site_logs'], 'site log')}")
    if feeds := [f"{count[f'values_{feed}']:,} from {feed}" for feed in named("values_")]:
        lines.append(f"Values of weather, snow and NDVI: {', '.join(feeds)}")
    if count["orders_open"]:
        orders = counted(count["orders_open"], "order")
        lines.append(f"AppEEARS is still working on {orders}; a later run adds that snow cover")
    if "measured" in count:
        statuses = [f"{count[s]:,} {s}" for s in ("done", "rejected", "failed") if count[s]]
        measured = f"Measured {counted(count['measured'], 'station-day')}"
        lines.append(f"{measured}: {', '.join(statuses)}" if statuses else measured)
    if reasons := run.rejections_by_reason():
        lines.append(f"Rejected days are stored, but stay out of the index: {by_cause(reasons)}")
    if count["unchanged"]:
        failed = f" ({count['still_failed']:,} still failed)" if count["still_failed"] else ""
        lines.append(
            f"Skipped {counted(count['unchanged'], 'station-day')} with unchanged files{failed}"
        )
    if count["postponed"]:
        lines.append(
            f"An outage leaves {counted(count['postponed'], 'station-day')} to a later run"
        )
    if count["lacked_orbits"]:
        days = counted(count["lacked_orbits"], "station-day")
        lines.append(f"No orbits were to be had for {days}; what the store has of them stays")
    for system in named("awaiting_"):
        days = counted(count[f"awaiting_{system}"], "station-day")
        lines.append(
            f"{SYSTEM_NAMES[system]} has no value on {days} for want of orbits; "
            "once they have come, a backfill with --retry-failed adds it"
        )
    if count["outranked"]:
        lines.append(
            f"Kept the store's better value for {counted(count['outranked'], 'station-day')}"
        )
    if run.published:
        verdicts = {v.name.lower(): count[f"verdict_{v.name.lower()}"] for v in reversed(Verdict)}
        indexed = count["stations"] - verdicts.pop("no_index")
        listed = ", ".join(f"{number:,} {name}" for name, number in verdicts.items() if number)
        stations = counted(count["stations"], "station")
        lines += [
            f"NMRI for {indexed:,} of {stations}{listed and ': '}{listed}",
            "`nmri stations` lists each station's verdict and its reasons",
            f"Published release {run.release} in {run.store}",
        ]
    elif run.release:
        lines.append(f"Release {run.release} in {run.store} stays current")
    return lines


def markdown(run: Run) -> str:
    def section(title: str, lines: list[str]) -> list[str]:
        if len(lines) > _SHOWN:
            lines = [*lines[:_SHOWN], f"and {len(lines) - _SHOWN:,} more"]
        return [f"## {title}", *(f"- {as_text(line)}" for line in lines), ""] if lines else []

    return "\n".join(
        [
            f"# nmri {run.command}\n",
            *section("Stopped", [run.error] if run.error else []),
            *section("Failed", run.faults),
            *section("Notices", run.notices),
            *section("Summary", [*summary_lines(run), f"The full record is {run.key}"]),
            *section("Failures", failure_lines(run)),
            *section("Warnings", run.warnings),
            *section("Seconds", [f"{stage}: {s:,.1f}" for stage, s in run.seconds.items()]),
        ]
    )


def encodable(text: str) -> str:
    """A file's name may hold bytes that are no UTF-8. They are written as escapes."""
    return text.encode(errors="backslashreplace").decode()


def as_text(text: str) -> str:
    """Names of files and services' messages must not become markup."""
    return re.sub(r"[\\`*_\[\]<>&#|~!]", r"\\\g<0>", " ".join(encodable(text).split()))

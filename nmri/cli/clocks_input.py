"""What the commands on clock files share: reading, choosing clocks, and naming what is amiss."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import typer

from nmri.cli.clocks_output import Row, iso, scaled, show
from nmri.cli.console import EXIT_FAILURE, warn
from nmri.clocks.jumps import Jump, find_jumps, remove_jumps
from nmri.clocks.orbits import SYSTEMS, orbit_period
from nmri.clocks.periodic import check_period
from nmri.clocks.reading import join
from nmri.clocks.series import HOUR, NANOSECOND, Clocks, find_gaps
from nmri.core.locations import read_local
from nmri.errors import InputError, NmriError
from nmri.formats.clock_rinex import read_clock_file

_REMOVED = {
    "none": (),
    "product": ("reference", "boundary"),
    "all": ("reference", "boundary", "own"),
}
_JUMP_WORDS = {
    "reference": "jumps of the reference clock",
    "boundary": "jumps between days or files",
    "own": "jumps of single clocks",
}
_NAMED = 4


@dataclass(frozen=True)
class Loaded:
    clocks: Clocks
    names: list[str]  # the chosen ones
    jumps: list[Jump]  # that concern them
    hours: float | None  # of --period
    failed: bool  # a file could not be read

    def period(self, name: str) -> float | None:
        if self.hours is not None:
            return self.hours * HOUR
        return None if name in self.clocks.stations else orbit_period(name)

    def required_period(self, name: str) -> float:
        if (period := self.period(name)) is None:
            raise NmriError(f"{name} has no known orbit; give --period")
        return period

    def collect(self, rows_of: Callable[[str], list[Row]]) -> list[Row]:
        """One clock's trouble does not stop the others."""
        rows: list[Row] = []
        troubles: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            try:
                rows += rows_of(name)
            except NmriError as error:
                troubles[str(error)].append(name)
        for cause, names in troubles.items():
            warn(f"no result for {_some(names)}: {cause}", "warning" if rows else "error")
        if not rows:
            raise typer.Exit(EXIT_FAILURE)
        return rows

    def finish(self, rows: Sequence[Row], as_json: bool) -> None:
        show(rows, as_json, self.clocks.simulated)
        if self.failed:
            raise typer.Exit(EXIT_FAILURE)


def listed(texts: Sequence[str] | None) -> list[str]:
    """An option may be repeated, or hold a list."""
    return list(dict.fromkeys(",".join(texts or ()).replace(",", " ").split()))


def load(
    files: Sequence[str],
    choice: Sequence[str] | None,
    removal: str,
    hours: float | None = None,
    quiet: bool = False,
) -> Loaded:
    """`quiet` leaves the gaps and jumps for the caller to show."""
    if hours is not None:
        check_period(hours * HOUR)
    read = []
    for file in files:
        try:
            read.append(read_clock_file(read_local(file), file))
        except InputError as error:
            warn(str(error), "error")
    if not read:
        raise typer.Exit(EXIT_FAILURE)
    wanted = [word.upper() for word in listed(choice)]
    clocks = join(read, wanted)
    for warning in clocks.warnings:
        warn(warning)
    names = _choose(clocks, wanted)
    jumps = [jump for jump in find_jumps(clocks) if jump.clock in (None, *names)]
    if not quiet:
        _name_faults(clocks, names, jumps, _REMOVED[removal])
    mended = remove_jumps(clocks, [jump for jump in jumps if jump.kind in _REMOVED[removal]])
    return Loaded(mended, names, jumps, hours, failed=len(read) < len(files))


def mean_rows(rows: Sequence[Row], keys: Sequence[str], values: Sequence[str]) -> list[Row]:
    """The mean of `values` over the satellites that have them, for each set of `keys`."""
    groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        if row[values[0]] is not None:
            groups[tuple(row[key] for key in keys)].append(row)
    return [
        dict(zip(keys, shared, strict=True))
        | {value: scaled(fmean(row[value] for row in group)) for value in values}
        | {"satellites": len(group)}
        for shared, group in groups.items()
    ]


def _choose(clocks: Clocks, wanted: list[str]) -> list[str]:
    satellites = [name for name in clocks.names if name not in clocks.stations]
    if not wanted:
        gps = [name for name in satellites if name[0] == "G"]
        others = sorted({SYSTEMS.get(name[0], name[0]) for name in satellites} - {"GPS"})
        if gps and others:
            warn(f"showing GPS; --clocks all adds {', '.join(others)}", "note")
        return gps or satellites
    letters = {system.upper(): letter for letter, system in SYSTEMS.items()}
    found = {
        word: [name for name in satellites if letters.get(word, word) in ("ALL", name[0], name)]
        or [name for name in clocks.stations if name == word]
        for word in wanted
    }
    names = sorted({name for matches in found.values() for name in matches})
    if absent := [word for word, matches in found.items() if not matches]:
        if not names:
            raise NmriError(f"the files hold no clock {_some(absent)}, but {_some(clocks.names)}")
        warn(f"the files hold no clock {_some(absent)}")
    return names


def _name_faults(
    clocks: Clocks, names: list[str], jumps: list[Jump], removed: tuple[str, ...]
) -> None:
    missing = {
        name: sum(gap.epochs for gap in find_gaps(clocks.time, clocks[name])) for name in names
    }
    if gaps := [f"{name} ({epochs:,})" for name, epochs in missing.items() if epochs]:
        warn(f"missing epochs: {_some(gaps)}")
    for kind, words in _JUMP_WORDS.items():
        if own := [jump for jump in jumps if jump.kind == kind]:
            largest = max(own, key=lambda jump: abs(jump.size))
            where = " at ".join(filter(None, [largest.clock, iso(largest.time)]))
            warn(
                f"{words}: {len(own):,} {'removed' if kind in removed else 'left in'}, up to "
                f"{largest.size / NANOSECOND:.3f} ns ({where}); `nmri clocks inspect` lists them"
            )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)

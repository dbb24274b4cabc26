"""Committing a source's outcomes, and noting in the run's record what became of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from nmri.core.labels import Labels
from nmri.core.records import SAME_SITE_METRES, Reason, Status
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.joining import Joiner
from nmri.pipeline.measure.planner import Planner
from nmri.pipeline.measure.updates import absence, from_outcomes
from nmri.store.archive.merge import Receipt
from nmri.store.runs import Problem
from nmri.store.schema import day_at, day_index

# A long backfill would pile up millions. The archive keeps each day's own, as `detail`.
_MAX_WARNINGS = 10_000


class Committer:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._scope, self._run = planner, planner.scope, planner.scope.run
        # A mistyped code must not become a station. So the absent days of one that the archive
        # lacks wait here until something of it is found.
        self._absent: dict[str, list[int]] = defaultdict(list)
        self._seen: set[str] = set()  # the stations whose namesakes have been looked at

    def commit(self, outcomes: Sequence[Outcome], seen: int) -> None:
        """Make one commit of the outcomes. `seen` is the commit that their plan was made from."""
        tried = [o for o in outcomes if o.measurement.status is not Status.NOT_TRIED]
        if len(tried) < len(outcomes):
            self._run.count("lacked_orbits", len(outcomes) - len(tried))
        if not tried:
            return
        rows, ranking = self._scope.archive.state().rows(), self._planner.ranking
        found = [o for o in tried if o.measurement.status is not Status.ABSENT]
        codes = dict.fromkeys(outcome.key[0] for outcome in found)
        before = dict(zip((o.key for o in tried), self._statuses(tried, rows), strict=True))
        for code, day in (o.key for o in tried if o.measurement.status is Status.ABSENT):
            self._absent[code].append(day_index(day))
            if (code in rows or code in codes) and before[code, day] is Status.NOT_TRIED:
                self._run.count("new_absences")

        self._warn_of_guesses(o for o in found if o.is_by_code and o.key[0] not in rows)
        if found:
            self._scope.changes.keep_measuring()
        updates = self._scope.stations.introductions(codes)
        updates += from_outcomes(found, ranking, self._planner.provider)
        for code in [code for code in self._absent if code in rows or code in codes]:
            updates.append(absence(code, np.array(self._absent.pop(code)), ranking))
        archive, ground = self._scope.archive, self._scope.work.measuring.ground
        joiner = Joiner(archive.read_cells, ground) if ground else None
        receipt = archive.commit(updates, seen, joiner)
        self._note(found, [before[outcome.key] for outcome in found], receipt)
        self._warn_of_neighbours(codes.keys() - self._seen, rows)
        if joiner and (marked := joiner.days_to_measure_again()):
            self._warn_of_midnights(marked)
        self._planner.committed(tried)

    def _warn_of_midnights(self, marked: Iterable[tuple[int, int]]) -> None:
        stations, warnings = self._scope.archive.state().stations, self._run.warnings
        for row, day in marked:
            if len(warnings) < _MAX_WARNINGS:
                warnings.append(
                    f"{stations[row].code} {day_at(day)}: a day next to it has changed, so their "
                    "arcs across midnight wait until a run with --ground measures this day again"
                )

    def _warn_of_neighbours(self, codes: set[str], rows: dict[str, int]) -> None:
        """Two names at one place may be two antennas, or one whose name was corrected."""
        if not codes:
            return
        self._seen |= codes
        labels = Labels(stations := self._scope.archive.state().present)
        for own in (station for station in stations if station.code in codes and station.position):
            for other in labels.namesakes(own.code):
                distance = own.distance_to(other)
                if other.code == own.code or not other.position or distance > SAME_SITE_METRES:
                    continue
                first, second = sorted(s.long_code or s.code for s in (own, other))
                # A site with two monuments is common, so that is said only when one is new.
                is_odd = first[4:6] in ("", second[4:6]) or own.code not in rows
                warning = (
                    f"{first} and {second} lie {distance:.0f} m apart and are kept as two "
                    "stations; if they are one, give its files one name and `nmri remove` the other"
                )
                if is_odd and warning not in self._run.warnings:
                    self._run.warnings.append(warning)

    def _warn_of_guesses(self, outcomes: Iterable[Outcome]) -> None:
        """A new station was asked for by nine characters, and only four of them were matched."""
        for code in sorted({outcome.key[0] for outcome in outcomes}):
            station = self._scope.stations.by_code[code]
            if station.long_code and not station.position:
                self._run.warnings.append(
                    f"took the {code} of {self._planner.source.name} for {station.long_code}, "
                    "though no file, log or list bears that out"
                )

    def _note(self, found: Sequence[Outcome], before: Sequence[Status], receipt: Receipt) -> None:
        run = self._run
        refused: dict[tuple[str, date], str] = {}
        for update, cause in receipt.refused:
            refused |= {(update.station.code, day_at(day)): cause for day in update.days}
        run.count("measured", len(found))
        run.count("measuring_ms", round(1000 * sum(o.seconds for o in found)))
        run.count("measuring_cpu_ms", round(1000 * sum(o.processor_seconds for o in found)))
        run.count("outranked", len(receipt.outranked))
        for outcome, earlier in zip(found, before, strict=True):
            result, (code, day) = outcome.measurement, outcome.key
            status, reason, cause = result.status, result.reason, result.detail
            if outcome.key in refused:
                status, reason, cause = Status.FAILED, Reason.OTHER_SITE, refused[outcome.key]
            if len(run.warnings) < _MAX_WARNINGS:
                run.warnings += result.warnings
            if status is Status.FAILED or (code, day_index(day)) not in receipt.outranked:
                run.note_day(status, Problem(cause, reason.name.lower(), code, str(day)), earlier)

    def _statuses(self, outcomes: Sequence[Outcome], rows: dict[str, int]) -> list[Status]:
        """What the archive has of these station-days."""
        cells = [(rows.get(code), day_index(day)) for code, day in (o.key for o in outcomes)]
        known = [(row, day) for row, day in cells if row is not None]
        if not known:
            return [Status.NOT_TRIED] * len(outcomes)
        block, period = (range(min(axis), max(axis) + 1) for axis in zip(*known, strict=True))
        status = self._scope.archive.read("mp1rms", ["status"], block, period)["status"]
        return [
            Status(0 if row is None else status[row - block.start, day - period.start])
            for row, day in cells
        ]

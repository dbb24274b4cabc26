"""One day's observations from files that may overlap, repeat each other, or differ in rate."""

from datetime import date
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Array, Bools, Floats, Ints, median
from nmri.core.constants import DAY_SECONDS
from nmri.core.gpstime import start_of
from nmri.core.records import Station, are_two_sites
from nmri.core.systems import NUMBERS_PER_SYSTEM
from nmri.formats.signals import Signals
from nmri.multipath.combination import ionospheric_delay, mp1
from nmri.multipath.daily import in_order_without_repeats
from nmri.pipeline.measure.placing import Placing

_JITTER = 0.01  # s, by which an unsteered receiver's epochs lie off
_HOLE = 600.0  # s; another file may fill a longer gap


class Piece(NamedTuple):
    file: str
    station: Station  # at the position that the piece is measured from
    signals: Signals
    epochs: Floats  # those of the day
    placing: Placing


class Rows(NamedTuple):
    time: Floats
    prn: Ints
    mp1: Floats
    ionosphere: Floats

    def taking(self, rows: Array) -> "Rows":
        return Rows(self.time[rows], self.prn[rows], self.mp1[rows], self.ionosphere[rows])


class Part(NamedTuple):
    """What one file has of one system."""

    file: str
    epochs: Floats  # those of the day
    rows: Rows  # of all its days
    names: str  # of the observation types


def on_day(epochs: Floats, day: date) -> Floats:
    first, last = np.searchsorted(epochs, start_of(day) - 0.5 + np.array([0, DAY_SECONDS]))
    return epochs[first:last]


def interval_of(epochs: Floats) -> float:
    """From the epochs themselves: headers keep the old interval when files are thinned."""
    steps = np.diff(epochs)
    return round(median(steps[steps > _JITTER]), 2)


def hours_of(time: Floats, interval: float) -> float:
    """Each epoch stands for one interval, or for less if the next comes sooner."""
    steps = np.diff(time)
    seconds = np.minimum(steps[steps > _JITTER] + _JITTER, interval).sum() + interval
    return 0.0 if np.isnan(seconds) else float(seconds / 3600)


def of_one_site(pieces: list[Piece]) -> tuple[list[Piece], list[str]]:
    """The fullest piece and the others of its site, by fullness; and warnings about the rest."""

    def fullness(piece: Piece) -> tuple[bool, bool, float, int]:
        hours = hours_of(piece.epochs, interval_of(piece.epochs))
        is_placed = piece.placing.position is not None
        return bool(piece.signals.time.size), is_placed, round(hours, 1), piece.epochs.size

    if len(pieces) > 1:
        pieces = sorted(pieces, key=fullness, reverse=True)
    own, warnings = [], []
    for piece in pieces:
        if piece is pieces[0] or not _is_elsewhere(piece, pieces[0]):
            own.append(piece)
        else:
            warnings.append(f"{piece.file}: left out, from another site than {pieces[0].file}")
    return own, warnings


def _is_elsewhere(piece: Piece, main: Piece) -> bool:
    is_refuted = bool(piece.placing.refutation) and main.placing.position is not None
    return is_refuted or are_two_sites(piece.station, main.station)


def join(pieces: list[Piece]) -> tuple[float, Rows, str, list[str]]:
    """What `join_parts` gives for the pieces' GPS observations."""
    parts = []
    for file, _, signals, epochs, _ in pieces:
        code, phase1, phase2 = signals.code, signals.phase1, signals.phase2
        rows = Rows(
            signals.time, signals.prn, mp1(code, phase1, phase2), ionospheric_delay(phase1, phase2)
        )
        parts.append(Part(file, epochs, rows, signals.names))
    return join_parts(parts)


def join_parts(offered: list[Part]) -> tuple[float, Rows, str, list[str]]:
    """The interval [s], rows and signals of the first part and what the others add; warnings."""
    main, warnings = offered[0], list[str]()
    interval, taken, parts = interval_of(main.epochs), np.zeros(0), list[Rows]()
    names = main.names
    for file, own, rows, own_names in offered:
        wanted = (rows.time >= own[0]) & (rows.time <= own[-1])
        if parts:
            wanted &= _is_new(rows.time, taken)
            # teqc's window counts points, so a finer rate would lower the day's value.
            if interval_of(own) < interval:
                wanted &= abs((rows.time - main.epochs[0] + _JITTER) % interval) <= 2 * _JITTER
            if wanted.any() and own_names != main.names:
                warnings.append(f"{file}: its signals {own_names} are joined to {main.names}")
                names = _both(names, own_names)
        parts.append(rows if wanted.all() else rows.taking(wanted))
        taken = np.union1d(taken, parts[-1].time) if len(offered) > 1 else taken
    rows = parts[0] if len(parts) == 1 else Rows(*map(np.concatenate, zip(*parts, strict=True)))
    if not in_order_without_repeats(rows.time, rows.prn):
        milliseconds = np.round(rows.time * 1000).astype(np.int64)
        _, order = np.unique(milliseconds * NUMBERS_PER_SYSTEM + rows.prn, True)
        rows = rows.taking(order)
    return interval if len(parts) == 1 else interval_of(taken), rows, names, warnings


def _both(names: str, others: str) -> str:
    """Such as "C1C L1C L2W/L2L", from "C1C L1C L2W" and "C1C L1C L2L"."""
    pairs = zip(names.split(), others.split(), strict=True)
    return " ".join("/".join(dict.fromkeys("/".join(pair).split("/"))) for pair in pairs)


def _is_new(time: Floats, taken: Floats) -> Bools:
    """Whether each time lies outside the epochs already taken, or in a hole of theirs."""
    edges = np.concatenate([[-np.inf], taken, [np.inf]])
    after = np.searchsorted(edges, time)
    before, following = edges[after - 1], edges[after]
    is_new: Bools = (
        (following - before > _HOLE) & (time - before > _JITTER) & (following - time > _JITTER)
    )
    return is_new

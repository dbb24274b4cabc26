"""What damage to a RINEX observation file costs, and when it is too much.

In a plain file, an epoch with too few or too many lines, or with a garbled epoch line or
satellite name, is left out whole, since its values may belong to other satellites or types. A
number that cannot be read, or that is out of its columns, is left out alone.

A Hatanaka file holds differences, so a loss lasts until they start afresh. A garbled number takes
its field and the later fields of that satellite, usually for the rest of the pass. A lost or
extra line takes everything up to the next epoch that is written in full, and most files have none.

A file is refused if over 5% of it is left out, unless that is no more than two epochs' worth. A
satellite's record counts as left out if it loses a code or a phase that was asked for. Signal
strengths do not count, and neither does the C2 that is read with them, so that asking for them
cannot cost a day its MP1. Each system is judged by itself.

RINEX has no checksum, so a digit that turns into another digit is not noticed here. Nor is a cut
after which a Hatanaka file's lines fall back into step. `nmri.multipath.runaways` looks for both.
"""

import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from nmri.core.arrays import Bools, Bytes, Floats, Ints
from nmri.core.limits import MAX_DAMAGED_PLACES
from nmri.errors import InputError
from nmri.formats import rinex_kernels as kernels
from nmri.formats.rinex_header import Header, body_start

MAX_LOST_SHARE = 0.05
MAX_LOST_TAIL = 0.25  # of a Hatanaka file; what comes before it is as sound as a cut-off file
ALWAYS_BEARABLE_EPOCHS = 2.5  # two, with room for epochs of unequal size
MAX_WARNINGS = 5
_MIN_HABIT = 10  # irregular numbers in a column, before they can pass for the writer's habit

_CAUSES = {
    kernels.BAD_EPOCH: "an epoch line was expected",
    kernels.BAD_SATELLITE: "a satellite's name in this epoch is malformed or missing",
    kernels.SHORT_EPOCH: "this epoch has fewer lines than it announces",
    kernels.LONG_EPOCH: "this epoch has more lines than it announces",
    kernels.OUT_OF_STEP: (
        "a line is lost, extra or garbled in this epoch or at the next one's start"
    ),
}
_DATE = rb"(?: [ \d]\d){4}[ \d.]{11}"
_EPOCH_2 = rb"(?:[ \d]\d" + _DATE + rb"  [ \d][ \d]{2}\d| {27}[2-5](?:[ \d]{3})?[ \r]*\n)"
_EPOCH_3 = rb">(?: \d{4}" + _DATE + rb"| {28})  [ \d]"
# By whether the file is RINEX 3 or 4, and whether it is Hatanaka's.
_EPOCH_LINES = {
    (False, False): re.compile(b" " + _EPOCH_2),
    (False, True): re.compile(b"&" + _EPOCH_2),
    (True, False): re.compile(_EPOCH_3),
    (True, True): re.compile(_EPOCH_3),
}
# Records that change how the epochs after them are read must not be passed over.
_HEADER_RECORD = (
    rb".{60}(?:CRINEX VERS|RINEX VERSION|# / TYPES OF|SYS / # / OBS|OBS SCALE|SYS / SCALE"
    rb"|APPROX POS)"
)
_STARTS = {
    form: re.compile(rb"\n(?:" + epoch_line.pattern + b"|" + _HEADER_RECORD + b")")
    for form, epoch_line in _EPOCH_LINES.items()
}
_FILE_LABEL = re.compile(rb"CRINEX VERS|RINEX VERSION")


class Gap(NamedTuple):
    """A stretch of the file that is left out."""

    cause: int  # why the kernel stopped
    start: int  # offset
    stop: int
    hatanaka: bool


def is_epoch_line(text: bytes, offset: int, header: Header) -> bool:
    """Whether a whole epoch line or an event begins at `offset`."""
    return bool(_EPOCH_LINES[header.version >= 3, header.hatanaka].match(text, offset))


def next_start(text: bytes, offset: int, header: Header) -> int:
    """The first offset past `offset` from which reading can go on, or the end of the text."""
    found = _STARTS[header.version >= 3, header.hatanaka].search(text, offset)
    stop = found.start() + 1 if found else len(text)
    # `cat` puts the next file's header in mid-line if the file before it was cut off.
    label = _FILE_LABEL.search(text, offset + 61, stop)
    return label.start() - 60 if label else stop


def leave_out_damage(
    text: bytes,
    file: str,
    gaps: Sequence[Gap],
    types: Sequence[str],
    time: Floats,
    values: Floats,
    faults: Bytes,
    origins: Ints,
) -> list[str]:
    """Set the damaged `values` to NaN in place, and return warnings that name the lines.

    The arrays are as the kernels wrote them, with a column for each of `types`.
    Raises `InputError` if too much is lost.
    """
    if not gaps and not faults.any():
        return []
    # Where most numbers of a type are out of their columns, that is how the writer lays them out.
    irregular = faults == kernels.IRREGULAR
    counts = irregular.sum(axis=0)
    is_habit = (counts >= _MIN_HABIT) & (counts > (~np.isnan(values)).sum(axis=0) / 2)
    lost = (faults != kernels.SOUND) & ~(irregular & is_habit)
    values[lost] = np.nan

    first_lost = lost & (faults != kernels.UNANCHORED)
    rows = np.flatnonzero(first_lost.any(axis=1))
    places = [(gap.start, *_describe(text, gap)) for gap in gaps[:MAX_WARNINGS]]
    lasts = bool((faults == kernels.UNANCHORED).any())
    for row in rows[:MAX_WARNINGS]:
        names = ", ".join(compress(types, first_lost[row]))
        cost = "left out for that satellite until the Hatanaka differences restart"
        places.append(
            (int(origins[row]), f"cannot read {names}", cost if lasts else "left out at that epoch")
        )
    places = sorted(places)[:MAX_WARNINGS]
    if not places:
        return []

    n_places = len(gaps) + rows.size
    is_measured = np.array([name[:1] in "CPL" and name != "C2" for name in types], bool)
    share, epochs = _loss(text, file, gaps, time, lost[:, is_measured].any(axis=1))
    is_much = share > MAX_LOST_SHARE and epochs > ALWAYS_BEARABLE_EPOCHS
    if is_much or len(gaps) > MAX_DAMAGED_PLACES:
        offset, cause, _ = places[0]
        extent = f"{share:.0%} of the epochs, and the limit is {MAX_LOST_SHARE:.0%}"
        if len(gaps) > MAX_DAMAGED_PLACES:
            extent = f"more than the limit of {MAX_DAMAGED_PLACES:,} epochs"
        where = "this" if n_places == 1 else f"damage in {n_places:,} places"
        raise InputError(file, f"{cause}; {where} costs {extent}", line_at(text, offset))
    warnings = [f"line {line_at(text, at)}: {cause}; {cost}" for at, cause, cost in places]
    if n_places > len(places):
        warnings.append(f"it is damaged in {n_places:,} places in all")
    return warnings


def line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1


def _describe(text: bytes, gap: Gap) -> tuple[str, str]:
    """The cause of a gap, and what it costs."""
    cause = _CAUSES[gap.cause]
    if gap.cause == kernels.BAD_EPOCH:
        shown = text[gap.start : gap.start + 60].partition(b"\n")[0].rstrip()
        if re.fullmatch(rb"[ -~]+", shown):
            cause += f": {shown.decode()!r}"
    first, last = line_at(text, gap.start), line_at(text, gap.stop - 1)
    if gap.hatanaka and gap.stop == len(text):
        return cause, "the rest is left out, since its Hatanaka differences never restart"
    if first == last:
        return cause, "that line is left out"
    return cause, f"lines {first} to {last} are left out"


def _loss(
    text: bytes, file: str, gaps: Sequence[Gap], time: Floats, lost_rows: Bools
) -> tuple[float, float]:
    """The share of the file that is left out, and about how many epochs that makes."""
    lines = text.count(b"\n", body_start(text, file))
    in_gaps = sum(text.count(b"\n", gap.start, gap.stop) for gap in gaps) / max(lines, 1)
    if gaps and gaps[-1].hatanaka and gaps[-1].stop == len(text):
        tail = text.count(b"\n", gaps[-1].start) / max(lines, 1)
        in_gaps -= tail if tail <= MAX_LOST_TAIL else 0.0
    if time.size == 0:
        return in_gaps, np.inf
    share = in_gaps + (1 - in_gaps) * float(lost_rows.mean())
    epochs_read = 1 + int(np.count_nonzero(np.diff(time)))
    return share, share * epochs_read / (1 - in_gaps)

"""FARB's day, changed as receivers, converters and people change such files.

It is the real day in a test that is marked `real_data`, and a SIMULATED one in any other.
"""

import bz2
import gzip
import random
import re
from dataclasses import dataclass, replace

import hatanaka
import ncompress

from nmri.core.constants import L1_FREQUENCY, L2_FREQUENCY, MILLISECOND
from support.needs import cache_by_input
from support.samples import sample

TYPES = ("L1", "L2", "C1", "P1", "P2", "S1", "S2")


def record(content, label):
    return f"{content:60}{label}\n"


def types_records(types):
    return "".join(
        record(
            f"{len(types) if first == 0 else '':6}"
            + "".join(f"{t:>6}" for t in types[first : first + 9]),
            "# / TYPES OF OBSERV",
        )
        for first in range(0, len(types), 9)
    )


@dataclass(frozen=True)
class Epoch:
    second: float  # of the day
    rows: tuple  # of a satellite's name and its values by type
    flag: int = 0
    day: int = 16

    def stamp(self):
        minutes, seconds = divmod(self.second, 60)
        day, hour = self.day + minutes // 1440, minutes // 60 % 24
        return f" 16  3{day:3.0f}{hour:3.0f}{minutes % 60:3.0f}{seconds:11.7f}"

    def text(self, types=TYPES, missing=""):
        names = "".join(name for name, _ in self.rows)
        parts = [names[first : first + 36] for first in range(0, len(names), 36)]
        lines = [f"{self.stamp()}  {self.flag}{len(self.rows):3}" + f"\n{'':32}".join(parts)]
        for _, values in self.rows:
            cells = [f"{values[t]:14.3f}  " if t in values else f"{missing:>14}  " for t in types]
            lines += [
                "".join(cells[first : first + 5]).rstrip() for first in range(0, len(cells), 5)
            ]
        return "\n".join(lines) + "\n"

    def changed(self, change):
        return replace(self, rows=tuple((name, change(values)) for name, values in self.rows))


@cache_by_input
def _farb():
    header, body = hatanaka.crx2rnx(sample("rinex/farb0760.16d")).decode().split("END OF HEADER\n")
    lines, found = iter(body.splitlines()), []
    for line in lines:
        count = int(line[29:32])
        if line[28] > "1":
            for _ in range(count):
                next(lines)
            continue
        names = line[32:68] + "".join(next(lines)[32:68] for _ in range((count - 1) // 12))
        rows = []
        for first in range(0, 3 * count, 3):
            cells = next(lines).ljust(80) + next(lines)
            values = {t: cells[16 * n : 16 * n + 14].strip() for n, t in enumerate(TYPES)}
            rows.append((names[first : first + 3], {t: float(v) for t, v in values.items() if v}))
        found.append(
            Epoch(int(line[9:12]) * 3600 + int(line[12:15]) * 60 + float(line[15:26]), tuple(rows))
        )
    return header + "END OF HEADER\n", tuple(found)


def epochs():
    return _farb()[1]


def header(types=TYPES, more=""):
    return re.sub(r".*TYPES OF OBSERV *\n", types_records(types) + more, _farb()[0])


def body(some, *arguments):
    return "".join(epoch.text(*arguments) for epoch in some)


@cache_by_input
def halves():
    return body(epochs()[:1300]), body(epochs()[1300:])


def day(some=None, types=TYPES, missing="", more=""):
    return header(types, more) + ("".join(halves()) if some is None else body(some, types, missing))


def between(text):
    return header() + text.join(halves())


def event(flag, dated, records):
    return (
        f"{epochs()[1299].stamp() if dated else '':26}  {flag}{records.count(chr(10)):3}\n{records}"
    )


def compact(text):
    return hatanaka.rnx2crx(text.encode()).decode()


def with_position(text, xyz):
    return re.sub(
        r".{60}APPROX POSITION XYZ *\n", record(xyz, "APPROX POSITION XYZ") * bool(xyz), text
    )


def _clock_jumps(types):
    """A millisecond every hour."""
    sizes = {"L1": L1_FREQUENCY / 1000, "L2": L2_FREQUENCY / 1000}
    return day(
        epoch.changed(
            lambda v, n=epoch.second // 3600: {
                t: x + n * sizes.get(t, MILLISECOND) * (t in types) for t, x in v.items()
            }
        )
        for epoch in epochs()
    )


def _in_compact(inserted):
    """Before an epoch line in the middle of Hatanaka text."""
    text = compact(day())
    place = re.compile(r"\n {16}3\n\n").search(text, len(text) // 2).start() + 1
    return text[:place] + inserted + text[place:]


COMMENT = record("  receiver reset at 12:00,  4 1 0 of 3", "COMMENT")
_REORDERED = ("C1", "S2", "L2", "P1", "L1")
_THIRTY = (*(f"{kind}{band}" for band in "56789" for kind in "CLDS"), "D1", "D2", "C2", *TYPES)
_GLONASS = tuple((f"R{n:02}", {"L1": 1e8, "L2": 9e7, "C1": 2e7}) for n in range(1, 16))
SAME = {
    "as it is": day,
    "events 2 to 5": lambda: between(
        "".join(
            event(flag, dated, COMMENT * (flag - 2)) for flag in (2, 3, 4, 5) for dated in (0, 1)
        )
    ),
    "events in Hatanaka": lambda: compact(
        between(event(4, False, COMMENT * 2) + event(5, True, ""))
    ),
    "a power failure": lambda: day(replace(e, flag=int(n == 900)) for n, e in enumerate(epochs())),
    "cycle slip records": lambda: between(
        replace(epochs()[1300].changed(lambda v: {"L1": 5, "L2": 5, "C1": 5}), flag=6).text()
    ),
    "bare comments": lambda: between(COMMENT + record("", "COMMENT")),
    "bare comments in Hatanaka": lambda: _in_compact(COMMENT + record("", "COMMENT")),
    "types reordered": lambda: (
        header()
        + halves()[0]
        + event(4, False, types_records(_REORDERED))
        + body(epochs()[1300:], _REORDERED)
    ),
    "two files joined by cat": lambda: header() + halves()[0] + day(epochs()[1300:], _REORDERED),
    "Hatanaka files joined by cat": lambda: (
        compact(header() + halves()[0]) + compact(day(epochs()[1300:], _REORDERED))
    ),
    "thirty types": lambda: day(epochs(), _THIRTY),
    "over 24 satellites": lambda: day(replace(e, rows=_GLONASS + e.rows) for e in epochs()),
    "a system that never shows": lambda: day().replace("G (GPS)  ", "M (MIXED)"),
    "a blank for G": lambda: day(
        replace(e, rows=tuple((f"{int(n[1:]):3}", v) for n, v in e.rows)) for e in epochs()
    ),
    "zeros for missing": lambda: day(epochs(), TYPES, "0.000"),
    "a scale factor": lambda: day(
        (
            e.changed(lambda v: {t: x * (10 if t == "C1" else 1) for t, x in v.items()})
            for e in epochs()
        ),
        more=record("    10     1    C1", "OBS SCALE FACTOR"),
    ),
    "repeated epochs": lambda: between(body(epochs()[1200:1300])),
    "a repeated epoch in Hatanaka": lambda: compact(between(epochs()[1299].text())),
    "epochs out of order": lambda: day(random.Random(0).sample(epochs(), len(epochs()))),
    "off the second": lambda: day(
        replace(e, second=e.second + 0.001 * (n % 7 - 3) * (n > 0)) for n, e in enumerate(epochs())
    ),
    "the next midnight": lambda: day() + replace(epochs()[-1], second=86_400).text(),
    "clock jumps in both": lambda: _clock_jumps(TYPES[:5]),
    "L2C in place of P2": lambda: day().replace("    P2    S1", "    C2    S1"),
    "Latin-1": lambda: day(more=record("Île Farallón", "OBSERVER / AGENCY")).encode("latin-1"),
    "UTF-8 and a mark": lambda: day(more=record("Île Farallón", "COMMENT")).encode("utf-8-sig"),
    "UTF-16": lambda: day().encode("utf-16"),
    "CRLF": lambda: day().replace("\n", "\r\n") + "\x1a",
    "CRLF in Hatanaka": lambda: compact(day()).replace("\n", "\r\n"),
    "CR": lambda: day().replace("\n", "\r"),
    "every line end doubled": lambda: day().replace("\n", "\n\n"),
    "padded": lambda: "".join(f"{line:80}\n" for line in day().splitlines()),
    "padded Hatanaka": lambda: "".join(f"{line:80}\n" for line in compact(day()).splitlines()),
    "stripped, with no last line end": lambda: re.sub(r" +\n", "\n", day()).rstrip("\n"),
    "blank lines": lambda: "\n" + between("\n  \n") + "\n\n",
    "blank lines in Hatanaka": lambda: _in_compact("\n\n") + "\n",
}


def _first_line_of_second_half():
    return (header() + halves()[0]).count("\n") + 1


def _without_line(text, number):
    lines = text.split("\n")
    return "\n".join(lines[: number - 1] + lines[number:])


# teqc takes each jump for a slip, so only `mp1rms_arc` stays as it was.
JUMPS = {
    "clock jumps in the code": lambda: _clock_jumps(("C1", "P1", "P2")),
    "clock jumps in the phase": lambda: _clock_jumps(("L1", "L2")),
}
# These lose an epoch at most, with a warning.
DAMAGED = {
    "a line lost": lambda: _without_line(day(), _first_line_of_second_half() + 1),
    "garbage between epochs": lambda: between("NO CARRIER\n"),
}
# With the words that the message must hold.
BAD = {
    "empty": (lambda: b"", "the file is empty"),
    "a web page": (lambda: "<!DOCTYPE html><html>404</html>", "this is a web page"),
    "only a header": (header, "no whole epoch"),
    "cut in its header": (lambda: header()[:600], "no END OF HEADER"),
    "many lines lost": (
        lambda: "".join(x for n, x in enumerate(day().splitlines(True)) if n < 99 or n % 99),
        r"line \d+: .* of the epochs, and the limit is 5%",
    ),
    "a line lost in Hatanaka": (
        lambda: _without_line(compact(day()), 9000),
        r"line (89|90)\d\d: a line is lost",
    ),
    "a wrong count of types": (
        lambda: day().replace("     7    L1", "     8    L1"),
        r"line \d+: .*announces 8",
    ),
    "too many types": (lambda: day((), [f"{n:02X}" for n in range(201)]), "limit is 200"),
    "too many days": (
        lambda: (
            header()
            + "".join(
                e.text().replace(" 16  3", f"{n:3}  3") for n in range(33) for e in epochs()[:12]
            )
        ),
        "33 days, and the limit is 32",
    ),
    "it moves to another site": (
        lambda: between(
            event(
                3,
                False,
                record("  4027893.6750   307045.9069  4919475.1721", "APPROX POSITION XYZ"),
            )
        ),
        r"line \d+: it goes on at a site \d+ km away",
    ),
    "a bomb": (lambda: bz2.compress(bytes(100 << 20), 1), "more than the limit of 64 MiB"),
    "damaged gzip": (
        lambda: gzip.compress(day().encode(), 1)[:-8] + bytes(8),
        "cannot undo its gzip",
    ),
}
CUT = {
    "in the last epoch": lambda: day().rsplit("\n", 4)[0] + "\n",
    "in a line": lambda: day().rsplit("\n", 4)[0][:-5],
    "in Hatanaka": lambda: compact(day())[:-30],
    "in gzip": lambda: gzip.compress(day().encode(), 1)[:-150],
    "in .Z": lambda: ncompress.compress(compact(day()).encode())[:-20],
}


@cache_by_input
def content(name):
    made = (SAME | CUT | JUMPS | DAMAGED | {name: make for name, (make, _) in BAD.items()})[name]()
    return made if isinstance(made, bytes) else made.encode()

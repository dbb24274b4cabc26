"""Damage that a Hatanaka file's text hides. The days are SIMULATED, but for the last test's."""

from functools import cache

import hatanaka
import numpy as np
import pytest
from support.data import text_of
from support.four_systems import NOISE, measured, rinex

from nmri.errors import InputError
from nmri.formats.signals import read_signals
from nmri.multipath.runaways import runaway_passes


@cache
def epochs():
    """The header, and then each epoch's lines: its own, the clock's and the satellites'."""
    head, mark, body = hatanaka.rnx2crx(rinex()).partition(b"END OF HEADER\n")
    lines = body.splitlines(keepends=True)
    starts = [number - 1 for number, line in enumerate(lines) if line == b"\n"]
    stops = [*starts[1:], len(lines)]
    return [[head + mark], *(lines[a:b] for a, b in zip(starts, stops, strict=True))]


def joined(parts):
    return b"".join(line for lines in parts for line in lines)


def test_no_cut_at_any_byte_leaves_a_wrong_value():
    """Each cut is as long as an epoch, so that the lines fall back into step."""
    text, parts, hidden = joined(epochs()), epochs(), 0
    # An epoch line that changes nothing but a minute, as the next does too.
    hit = next(n for n in range(300, 400) if len(parts[n][0]) == len(parts[n + 1][0]) < 25)
    for line in range(2, len(parts[hit]) // 4, 2):  # those of GPS
        start = len(joined([*parts[:hit], parts[hit][:line]]))
        stop = len(joined([*parts[: hit + 1], parts[hit + 1][:line]]))
        for within in range(0, len(parts[hit][line]), 3):
            with pytest.raises(InputError) as refusal:
                read_signals(text[: start + within] + text[stop + within :], "file")
            hidden += "run apart" in str(refusal.value)
    assert hidden > 5


@pytest.mark.parametrize(("system", "quarter"), [("G", 0), ("E", 2)])
def test_a_wrong_digit_costs_one_satellite_its_pass(system, quarter):
    parts = [list(lines) for lines in epochs()]
    line = 2 + quarter * (len(parts[300]) - 2) // 4
    code, rest = parts[300][line].split(b" ", 1)
    parts[300][line] = b"%d %s" % (int(code) + 700, rest)
    whole, result = measured(joined(epochs())), measured(joined(parts))
    (warning,) = result.warnings
    assert f"of {system}" in warning and "run apart" in warning and not whole.warnings
    assert 0.95 < result.of_system(system).n_obs / whole.of_system(system).n_obs < 1
    assert result.of_system(system).rms == pytest.approx(NOISE[system], rel=0.05)


@pytest.mark.parametrize(
    ("interval", "mp1"),
    [
        (1, lambda n: 12 * np.sin(n / 40)),  # strong multipath
        (30, lambda n: 5.0 * n),  # code and phase on different clocks
        (30, lambda n: n // 3 * (150_000 + 10.0 * n)),  # a lost phase that is set anew
    ],
)
def test_what_receivers_do_is_no_runaway(interval, mp1):
    numbers = np.arange(2000)
    assert not runaway_passes(interval * numbers + 1e9, np.ones(2000, int), mp1(numbers)).any()


@pytest.mark.real_data
def test_a_real_receiver_that_loses_l2_again_and_again_is_not_refused():
    assert not read_signals(text_of("rinex/brus2820.11d.gz"), "file").damage

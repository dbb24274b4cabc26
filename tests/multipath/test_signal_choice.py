"""Each satellite and arc takes the L2 phase that it has."""

import json
import re

import hatanaka
import numpy as np
import pytest
from support.data import shared, text_of
from support.days import put

from nmri.multipath.signal_choice import choose_by_arc

TIME = np.arange(0.0, 7200, 30)
PRN = np.ones(TIME.size, np.int64)
PHASE = 1000 + TIME


def missing(first, stop):
    return np.where((first <= TIME) & (stop > TIME), np.nan, PHASE)


def test_a_short_drop_out_stays_a_gap():
    values, choice = choose_by_arc(TIME, PRN, [missing(900, 1200), PHASE + 0.25], True)
    np.testing.assert_array_equal(values, missing(900, 1200))
    assert not choice.any()


def test_a_stray_observation_between_passes_stays_a_gap():
    other = np.where(TIME == 3000, PHASE, np.nan)
    values, _ = choose_by_arc(TIME, PRN, [missing(900, 6000), other], True)
    np.testing.assert_array_equal(values, missing(900, 6000))


def test_a_pass_that_has_the_first_type_only_now_and_then_is_filled():
    values, _ = choose_by_arc(TIME, PRN, [np.where(TIME % 300, np.nan, PHASE), PHASE + 0.25], True)
    np.testing.assert_array_equal(values, PHASE)


@pytest.mark.parametrize("gap", [(0, 3000), (900, 3000), (3000, 7200)])
def test_a_long_stretch_is_filled_without_a_step(gap):
    values, choice = choose_by_arc(TIME, PRN, [missing(*gap), PHASE + 3.25], True)
    np.testing.assert_array_equal(values, PHASE)
    np.testing.assert_array_equal(choice, np.isnan(missing(*gap)))


def test_a_change_of_tracking_loses_nothing_however_near_the_end():
    values, _ = choose_by_arc(TIME, PRN, [missing(7000, 7200), missing(0, 7000)], True)
    np.testing.assert_array_equal(values, PHASE)


def test_each_satellite_chooses_by_itself_whatever_the_order_of_rows():
    prn = np.arange(TIME.size) % 3 + 1
    columns = [np.where(prn <= most, PHASE + most, np.nan)[::-1] for most in (1, 2, 3)]
    values, choice = choose_by_arc(TIME[::-1], prn[::-1], columns, True)
    np.testing.assert_array_equal([values[::-1], choice[::-1]], [PHASE + prn, prn - 1])


def with_l2_moved(text, is_moved):
    """L2W's numbers under L2L in the chosen rows, and no L2L in the others."""
    head, body = text.split("END OF HEADER\n")
    types = re.search(r"(?m)^G +\d+ (.*)SYS / # / OBS TYPES *\n {6}(.*)SYS", head)
    old, new = (3 + 16 * f"{types[1]} {types[2]}".split().index(n) for n in ("L2W", "L2L"))
    lines, hour = [], 0
    for line in body.splitlines():
        if line.startswith(">"):
            hour = int(line[13:15])
        elif line.startswith("G"):
            line = line.ljust(400)
            cells = {old: line[old : old + 16], new: " " * 16}
            if is_moved(int(line[1:3]), hour):
                cells = {old: cells[new], new: cells[old]}
            for left, cell in cells.items():
                line = line[:left] + cell + line[left + 16 :]
        lines.append(line.rstrip())
    return "\n".join([f"{head}END OF HEADER", *lines, ""]).encode()


@pytest.mark.real_data
@pytest.mark.parametrize("is_moved", [lambda prn, _: prn % 3 > 0, lambda _, hour: hour >= 7])
def test_a_real_day_under_two_names_for_l2_gives_teqcs_value(cli, is_moved):
    text = hatanaka.crx2rnx(text_of("rinex/ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz")).decode()
    nav = shared("rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    line = json.loads(cli("mp1", put("a.rnx", with_l2_moved(text, is_moved)), nav, "--json").out)
    assert (line["mp1rms"], line["n_obs"]) == (0.217893, 25801)
    assert line["signals"].endswith(" L1C L2W/L2L")

"""RINEX clock files: their dialects and damage, several at once, and their jumps."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.data import shared
from support.needs import cache_by_input

from nmri import NmriError, clocks
from nmri.clocks.series import Gap, find_gaps
from nmri.simulate.clocks import KINDS, rinex_clock, simulate_clock

REAL = "clk/GRG0MGXFIN_20201770000_01D_30S_CLK.CLK.gz"
MIDNIGHT = (2111 * 7 + 4) * 86400.0  # 2020-06-25 is the Thursday of GPS week 2111
V2 = """\
     2.00           CLOCK DATA                              RINEX VERSION / TYPE
AS G09  2020  6 25  0  0  0.000000  1    0.900000000000E-03 COMMENT
                                                            END OF HEADER
AR BRUX 2020  6 25  0  0  0.000000  2    0.700000000000D-08  0.100000000000D-10
AS G 1  2020  6 25  0  0  0.000000  4    -.125000000000D-03  0.100000000000D-10
 0.300000000000D-11 -0.400000000000D-14
CR BRUX 2020  6 25  0  1  0.000000  1    0.500000000000D-08
AS G01  2020  6 25  0  5  0.000000  2   -0.126000000000d-03-0.100000000000D-10
AS E11  2020  6 25  0  5  0.000000  1    0.250000000000E-02
"""
V304 = """\
3.04                 C                    M                      RINEX VERSION / TYPE
   GPS                                                           TIME SYSTEM ID
                                                                 END OF HEADER
AR BRUX00BEL 2020 06 25 00 00  0.000000  1    7.000000000000E-09
AS G01       2020 06 25 00 05  0.000000  2   -1.260000000000E-04  1.000000000000E-11
AS G01       2020 06 25 00 00  0.000000  6   -1.250000000000E-04  1.000000000000E-11
    3.000000000000E-12  4.000000000000E-15  5.000000000000E-19  6.000000000000E-20

AS E11       2020 06 25 00 05  0.000000  1    2.500000000000E-03
"""


def written(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@cache_by_input
def real_day():
    return clocks.read_clocks(shared(REAL))


@pytest.mark.parametrize("text", [V2, V2.replace("2.00", "3.02"), V304], ids=["2", "3.02", "3.04"])
@pytest.mark.parametrize(
    "saved",
    [
        bytes,
        gzip.compress,
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data + data,
        bytes.rstrip,
    ],
    ids=["plain", "gz", "CRLF", "cat", "no last newline"],
)
def test_every_dialect_gives_the_same_biases(text, saved):
    found = clocks.read_clocks(written("a", saved(text.encode())), stations=["brux"])
    assert (found.names, found.stations, found.warnings) == (("BRUX", "E11", "G01"), ("BRUX",), ())
    np.testing.assert_array_equal(found.time, [MIDNIGHT, MIDNIGHT + 300])
    np.testing.assert_array_equal(
        found.bias, [[7e-9, np.nan], [np.nan, 2.5e-3], [-125e-6, -126e-6]]
    )


def test_a_cut_anywhere_in_a_record_gives_no_wrong_value():
    for cut in range(2, len(V2.splitlines()[-1]) + 1):
        found = clocks.read_clocks(written("a", V2[:-cut]))
        assert found.names == ("G01",)
        assert "cut off" in found.warnings[0]
    assert (
        "cut off" in clocks.read_clocks(written("a", gzip.compress(V2.encode())[:-6])).warnings[0]
    )


@pytest.mark.parametrize(
    ("good", "bad"),
    [("0.250000000000E-02", "0.2500"), ("E-02", "E+06"), ("E11  2020  6", "E11  2020 13")],
)
def test_a_damaged_record_is_named_and_left_out(good, bad):
    found = clocks.read_clocks(written("a", V2.replace(good, bad)))
    assert found.names == ("G01",)
    assert found.warnings[0].startswith("a, line 9: left out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "a: the file is empty"),
        ("<html>", "a, line 1: not a RINEX clock file"),
        (V2.replace("CLOCK DATA", "NAVIGATION"), "its RINEX type is N"),
        (V2[:150], "ends before END OF HEADER"),
        (V2[: V2.index("AR BRUX")], "holds no clock biases"),
        (V2[: V2.index("AS G 1")], "only station clocks; name some, such as BRUX"),
    ],
)
def test_a_useless_file_is_explained(text, message):
    with pytest.raises(NmriError, match=message):
        clocks.read_clocks(written("a", text))


def test_overlapping_files_never_alternate_whatever_their_order():
    time = MIDNIGHT + np.arange(0, 1800, 30.0)
    early = written("early", rinex_clock(time, {"G01": 0 * time, "G02": 0 * time}))
    late = written("late", rinex_clock(time[20:41:10], {"G01": np.full(3, 1e-9)}))
    for files in ([early, late], [late, early, early]):
        found = clocks.read_clocks(files)
        np.testing.assert_array_equal(found["G02"], 0)
        assert (found["G01"][20:41:10] == 1e-9).all() and np.nansum(found["G01"] == 0) == 39
        assert found.seams == (time[20], time[41])
        assert "late and early overlap and differ by up to 1.000 ns" in found.warnings[0]


@pytest.mark.real_data
def test_the_real_day_has_one_gap_and_no_jump():
    day = real_day()
    assert (len(day.names), day.time.size, day["E01"][0]) == (75, 2880, -0.884707516318e-3)
    assert find_gaps(day.time, day["G21"]) == [Gap(MIDNIGHT + 6600, 1)]
    assert clocks.find_jumps(day) == []


@pytest.mark.real_data
def test_two_hour_lines_leave_119_ps(cli):
    ended = cli("clocks", "fit", shared(REAL), "--json")
    rows = [json.loads(line) for line in ended.out.splitlines()]
    lines = [row["rms_ps"] for row in rows if row["model"] == "linear-2h"]
    assert (ended.status, len(rows), len(lines)) == (0, 30 * 28, 30)
    assert np.mean(lines) == pytest.approx(119, abs=0.5)
    assert "missing epochs: G21 (1)" in ended.err and "GLONASS, Galileo" in ended.err


@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.real_data
def test_jumps_put_into_real_clocks_are_told_apart_and_removed(every):
    day = real_day()
    day = replace(day, time=day.time[::every], bias=day.bias[:, ::every])
    hours = (day.time - MIDNIGHT) / 3600
    bias = day.bias + 0.5e-9 * (hours >= 3) + (1e-3 + 36e-9 * (hours - 9)) * (hours >= 9)
    bias[day.names.index("E11"), hours >= 15] -= 0.4e-9
    bias[day.names.index("G05"), hours >= 20] += 30e-9
    broken = replace(day, bias=bias, seams=(MIDNIGHT + 15 * 3600,))

    jumps = clocks.find_jumps(broken)
    assert [(j.kind, j.clock, (j.time - MIDNIGHT) / 3600) for j in jumps] == [
        ("reference", None, 3),
        ("reference", None, 9),
        ("boundary", "E11", 15),
        ("own", "G05", 20),
    ]
    assert [j.size for j in jumps[:3]] == pytest.approx([0.5e-9, 1e-3, -0.4e-9], abs=0.1e-9)
    assert jumps[1].rate == pytest.approx(1e-11, rel=0.005, abs=0)
    assert np.nanmax(np.abs(clocks.remove_jumps(broken, jumps).bias - day.bias)) < 1e-9


@pytest.mark.real_data
def test_a_gap_is_no_jump_and_hides_no_large_one():
    day = real_day()
    kept = np.abs(day.time - MIDNIGHT - 40_000) > 7200
    day = replace(day, time=day.time[kept], bias=day.bias[:, kept])
    assert clocks.find_jumps(day) == []
    shifted = replace(day, bias=day.bias + 20e-9 * (day.time > MIDNIGHT + 40_000))
    (jump,) = clocks.find_jumps(shifted)
    assert (jump.kind, jump.size) == ("reference", pytest.approx(20e-9, abs=0.5e-9))


def test_days_with_their_own_references_give_the_terms_of_one_series(cli):
    random = np.random.default_rng(0)
    time = MIDNIGHT + np.arange(0, 3 * 86400, 300.0)
    made = {f"G0{n}": simulate_clock(time, KINDS["new rubidium"], random) for n in range(1, 6)}
    for day, (offset, rate) in enumerate([(0, 0), (40e-9, 2e-12), (-7e-9, -1e-12)]):
        part = slice(288 * day, 288 * day + 289)  # with the next midnight
        reference = offset + rate * (time[part] - time[part][0])
        biases = {n: c.bias[part] + reference + random.normal(0, 3e-10) for n, c in made.items()}
        written(f"day{day}", rinex_clock(time[part], biases))

    files = "day2", "day0", "day1"
    ended = cli("clocks", "periodic", *files, "--method", "weighted", "--json")
    assert "jumps of the reference clock: 2 removed" in ended.err and "overlap" not in ended.err
    for row in map(json.loads, ended.out.splitlines()):
        truth = made[row["satellite"]].amplitudes[row["per_orbit"] - 1] * 1e12
        assert abs(row["amplitude_ps"] - truth) < 3 * row["amplitude_sigma_ps"] < 200
    listed = [json.loads(r) for r in cli("clocks", "inspect", *files, "--json").out.splitlines()]
    assert {row["kind"] for row in listed} == {"reference jump", "boundary jump"}
    assert {row["time"] for row in listed} == {"2020-06-26T00:00:00", "2020-06-27T00:00:00"}

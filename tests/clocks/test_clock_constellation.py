"""The filter for 66 clocks, on SIMULATED links and on small cases worked by hand."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nmri import NmriError, clocks
from nmri.clocks.links import COLUMNS, reduce_pass
from nmri.clocks.scoring import adjustment_errors, bias_errors, two_sigma
from nmri.simulate.clock_links import simulate_links

HEADER = "time_s,kind,satellite,other,value_ns\n"


@cache
def half_hour():
    made = simulate_links(0.5, np.random.default_rng(1))
    return made, clocks.filter_constellation(made.links)


def test_biases_and_adjustments_meet_the_thesis_figures():
    """Over six hours; benchmarks/clocks.py runs ten whole days."""
    day = simulate_links(6, np.random.default_rng(0))
    found = clocks.filter_constellation(day.links)
    biases, steps = bias_errors(found, day.truth), adjustment_errors(found, day.adjustments)
    assert np.isfinite(biases).mean() > 0.98 and np.isfinite(steps).sum() > 25
    assert two_sigma(biases) < 200 and two_sigma(steps) < 30
    resets = {(e.time_s, e.satellite) for e in found.events if e.kind == "reset"}
    commands = day.adjustments.set_index(["time_s", "satellite"])["adjustment_ns"]
    assert set(commands[commands.abs() > 150].index) <= resets <= set(commands.index)


def test_without_cross_plane_links_each_downlink_jolts_its_plane():
    """As in figures 4.11 and 4.12."""
    made, joined = half_hour()
    apart = clocks.filter_constellation(made.links, cross_plane=False)

    def largest_step_of_a_plane(found):
        steps = np.diff(found.bias_ns[found.time_s > 900], axis=0).reshape(-1, 6, 11)
        return np.abs(np.median(steps, axis=2)).max()

    assert apart.sigma_ns[-1].min() > 1.5 * joined.sigma_ns[-1].max()
    assert largest_step_of_a_plane(apart) > 2 * largest_step_of_a_plane(joined)


@pytest.mark.parametrize("kind", ["in-plane", "cross-plane", "downlink"])
def test_a_single_bad_measurement_is_recovered_from(kind):
    made, clean = half_hour()
    links = made.links.copy()
    bad = links[(links["kind"] == kind) & (links["time_s"] == 900)].iloc[0]
    ends = ["satellite", "other"]
    whole_pass = (links[ends] == bad[ends]).all(axis=1)
    links.loc[whole_pass if kind == "downlink" else bad.name, "value_ns"] += 5000
    found = clocks.filter_constellation(links)
    assert ("rejected", bad["satellite"], bad["other"]) in [
        (e.kind, e.satellite, e.other) for e in found.events if abs(e.size_ns) > 2000
    ]
    assert np.abs(found.bias_ns - clean.bias_ns)[clean.time_s >= 900].max() < 20


def test_neighbours_that_are_adjusted_together_are_followed():
    made, clean = half_hour()
    links, moved = made.links.copy(), ["SV03", "SV04", "SV15"]
    near, far = (links[end].isin(moved) * 1.0 for end in ("satellite", "other"))
    factor = np.where(links["kind"] == "downlink", -near, 2 * (near - far))
    links["value_ns"] += 800 * factor * (links["time_s"] >= 1000)
    found = clocks.filter_constellation(links)
    change = (found.bias_ns - clean.bias_ns)[found.time_s >= 1060]
    assert np.abs(change - 800 * np.isin(found.satellites, moved)).max() < 30


def test_a_bad_first_downlink_does_not_lock_the_others_out():
    rows = [
        (time, "in-plane", *pair, 0) for time in range(0, 500, 10) for pair in ("AB", "BC", "CA")
    ]
    rows += [(100 * n, "downlink", "ABC"[n % 3], f"S{n % 2}", 50_000 * (n == 0)) for n in range(5)]
    found = clocks.filter_constellation(pd.DataFrame(rows, columns=COLUMNS))
    assert [event.kind for event in found.events] == ["rejected", "rejected", "realigned"]
    assert np.abs(found.bias_ns[-1]).max() < 10


def test_signs_and_halves_follow_equations_4_2_to_4_4():
    """A is at 100 ns, B at 400 and C at −200. D and E reach no station."""
    rows = [(second, "downlink", "A", "station", -100) for second in range(21)]
    for time in (10, 20):
        rows += [
            (time, "in-plane", "A", "B", 2 * (100 - 400)),
            (time, "cross-plane-one-way", "C", "B", 77 - 200 - 400),
            (time, "cross-plane-one-way", "B", "C", 77 + 400 + 200),
            (time, "in-plane", "D", "E", 5000 * (time == 20)),
        ]
    rows.append((20, "in-plane-one-way", "A", "C", 0))
    found = clocks.filter_constellation(pd.DataFrame(rows, columns=COLUMNS))
    np.testing.assert_allclose(found.bias_ns[-1], [100, 400, -200, np.nan, np.nan], atol=0.01)
    assert found.sigma_ns[0, :3] == pytest.approx(np.hypot(100, [0, 20, np.hypot(20, 50)]), abs=0.1)
    assert (found.passes, found.unpaired) == (1, 1)


def test_a_clock_with_one_link_is_reset_by_a_bad_value_and_comes_back():
    rows = [(0, "downlink", "A", "station", 0)]
    rows += [(time, "in-plane", "B", "A", 4000 * (time == 50)) for time in range(0, 80, 10)]
    found = clocks.filter_constellation(pd.DataFrame(rows, columns=COLUMNS))
    assert [(event.time_s, event.kind) for event in found.events] == [(50, "reset"), (60, "reset")]
    assert np.abs(found.bias_ns[-1]).max() < 5


def test_a_pass_becomes_its_midpoint_with_the_uncertainty_of_figure_4_3():
    time = np.arange(451.0)
    value = 1000 + 2 * time + np.random.default_rng(0).normal(0, 600, time.size)
    middle, level, sigma = reduce_pass(time, value, 1)
    assert (middle, level) == (225, pytest.approx(value.mean()))
    assert sigma == pytest.approx(600 / np.sqrt(451), rel=0.1)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "10,downlink,007,NA,-1.5\n",
        "A title\r\n\r\nSatellite;Kind;Other;Time_s;Value_ns;note\r\n007; Downlink;NA;10;-1,5;\r\n",
        HEADER.replace(",", "  ") + "# a remark, here\n\n 10  downlink 007  NA  -1.5",
        HEADER.replace(",", "\t") + '10\t"downlink"\t007\tNA\t-1.5\n\t\t\t\t\n',
    ],
)
def test_tables_are_read_as_people_save_them(text):
    Path("t.csv").write_bytes(text.encode("utf-16"))
    assert clocks.read_links("t.csv")[list(COLUMNS)].to_numpy().tolist() == [
        [10, "downlink", "007", "NA", -1.5]
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no rows below the header"),
        ("0,downlink,A,S,1\n\n0,downlink,A,S,x\n", "line 4: value_ns is no number: 'x'"),
        ("0,downlink,A,S\n", "line 2: value_ns is empty"),
        ("0,downlink,A,,1\n", "line 2: other is empty"),
        ("0,downlink,A,S,1,5\n", "line 2: 6 cells under 5 headings"),
        ("0,downlink,A,S,1\n0,downlink,A,S,1,5,6\n", "line 3: 7 cells under 5 headings"),
        ("0,downlink,A,S,1\n" + HEADER + "0,downlink,A,S,1e30\n", "in line 4 are more than"),
        ("#N/A,downlink,A,S,1\n", "line 2: time_s is no number"),
        ("0,uplink,A,S,1\n", "line 2: the kind 'uplink' is none of"),
        ("0,in-plane,A,B,1\n", "there is no downlink"),
        ("0,downlink,A,S,1\n0,in-plane,A,A,1\n", "joins A to itself"),
    ],
)
def test_bad_tables_are_explained(rows, message):
    Path("t.csv").write_text(HEADER + rows)
    with pytest.raises(NmriError, match=message):
        clocks.filter_constellation(clocks.read_links("t.csv"))

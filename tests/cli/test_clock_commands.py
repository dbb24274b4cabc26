"""`nmri clocks`, as a user runs it."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nmri.simulate.clocks import rinex_clock


def rows(ended):
    assert ended.status == 0, ended.err
    return [json.loads(line, parse_constant=pytest.fail) for line in ended.out.splitlines()]


@pytest.fixture
def truth(cli):
    return rows(cli("clocks", "simulate", "s.clk", "--days", 3, "--satellites", 1, "--json"))


@pytest.mark.parametrize("method", ["ordinary", "filter"])
def test_the_simulators_terms_come_back(cli, truth, method):
    found = rows(cli("clocks", "periodic", "s.clk", "--method", method, "--json"))
    for row, true in zip(found, truth, strict=True):
        assert abs(row["amplitude_ps"] - true["amplitude_ps"]) < 3 * row["amplitude_sigma_ps"]
        turn = (row["phase_deg"] - true["phase_deg"] + 180) % 360 - 180
        assert abs(turn) < 3 * row["phase_sigma_deg"] and row["simulated"]


@pytest.mark.parametrize(
    ("command", "heading", "label"),
    [
        (
            ["fit", "--summary", "--models", "linear-2h,linear-4h"],
            "parameters_per_day",
            "Parameters a day",
        ),
        (["periodic"], "amplitude_ps", "Amplitude (ps)"),
        (["predict"], "states", "Time ahead (h)"),
        (["stability", "--taus", "300,900"], "tdev_ps", "Time deviation (ps)"),
    ],
)
def test_tables_and_figures_say_that_they_are_simulated(cli, truth, command, heading, label):
    ended = cli("clocks", *command, "s.clk", "--plot", "figure.svg")
    first, figure = ended.out.splitlines()[0], Path("figure.svg").read_text()
    assert (ended.status, ended.err) == (0, "")
    assert heading in first and "SIMULATED" in first
    assert label in figure and "SIMULATED" in figure


def test_another_system_gets_its_own_period_and_a_brief_clock_no_rms(cli):
    time = np.arange(0, 86400, 300.0)
    wave = 1e-9 * np.sin(2 * np.pi * time / (14.1 * 3600))
    Path("e.clk").write_text(rinex_clock(time, {"E11": wave, "E12": np.where(time, np.nan, 0)}))
    command = "clocks", "fit", "e.clk", "--models", "linear+1p-24h", "--json"
    whole, brief = rows(cli(*command))
    assert whole["rms_ps"] < 1 and brief["rms_ps"] is None
    assert rows(cli(*command, "--period", 11.982))[0]["rms_ps"] > 100


def test_a_bad_file_fails_the_command_but_not_the_others(cli, truth):
    ended = cli("clocks", "fit", "absent.clk", "s.clk", "--models", "linear-2h")
    assert (ended.status, len(ended.out.splitlines())) == (1, 2)
    assert "error: absent.clk: cannot read it" in ended.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "s.clk", "--clocks", "E"], "hold no clock E, but G01"),
        (["fit", "s.clk", "--models", "cubic-2h"], "there is no model 'cubic-2h'"),
        (["fit", "s.clk", "--plot", "a.jpg"], "ends in .png"),
        (["periodic", "s.clk", "--period", "0"], "an hour or more"),
        (["predict", "s.clk", "--warm-up", "72"], "nothing is left to predict"),
        (["constellation", "s.clk"], "found no header line with time_s"),
        (["constellation", "t.csv", "--out", "t.csv"], "would overwrite"),
        (["constellation", "t.csv", "--noise", "walk=0"], "walk must be"),
        (["simulate", "t.csv"], "exists and is not simulated"),
    ],
)
def test_mistakes_are_explained(cli, truth, arguments, message):
    Path("t.csv").write_text("precious")
    ended = cli("clocks", *arguments)
    assert (ended.status, ended.out, Path("t.csv").read_text()) == (1, "", "precious")
    assert message in ended.err


def test_without_allantools_the_extra_is_named_and_the_rest_works(cli, truth, monkeypatch):
    monkeypatch.setitem(sys.modules, "allantools", None)
    ended = cli("clocks", "stability", "s.clk")
    assert ended.status == 1 and "[clocks]" in ended.err
    assert len(rows(cli("clocks", "predict", "s.clk", "--summary", "--json"))) == 3


def test_simulated_links_go_through_their_tables(cli):
    assert cli("clocks", "simulate-links", "sim", "--hours", 1).status == 0
    known = "--truth", "sim/truth.csv", "--adjustments", "sim/adjustments.csv"
    written = "--out", "out.csv", "--events", "events.csv", "--plot", "figure.svg"
    (row,) = rows(cli("clocks", "constellation", "sim/links.csv", *known, *written, "--json"))
    assert row["satellites"] == 66 and row["simulated"]
    assert row["bias_2sigma_ns"] < 200 and row["adjustment_2sigma_ns"] < 30
    out, truth = (pd.read_csv(file, comment="#") for file in ("out.csv", "sim/truth.csv"))
    both = out.merge(truth, on=["time_s", "satellite"])
    error = 2 * ((both["bias_ns_x"] - both["bias_ns_y"]) ** 2).mean() ** 0.5
    assert error == pytest.approx(row["bias_2sigma_ns"], abs=0.1)
    assert Path("events.csv").read_text().count(",reset,") == row["resets"] > 0
    assert "SIMULATED" in Path("figure.svg").read_text()

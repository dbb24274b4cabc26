"""`nmri moisture`, on gnssrefl's files, on real days, and on SIMULATED ones."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.data import shared
from support.moisture import PER_DEGREE, showers
from support.snr import simulated_snr, snr_text

from nmri.core.records import Equipment, Station
from nmri.reflectometry import Ground, MoistureFlag, Snow, Soil
from nmri.reflectometry.settings import GroundSettings
from nmri.standalone.moisture_series import MoistureCollector
from nmri.standalone.snr_files import SnrDay

YEAR = showers(365)
DATES = pd.date_range("2019-01-01", periods=365)


def table_of(cli, *arguments):
    ended = cli("moisture", *map(str, arguments), "--out", "out.csv")
    assert ended.status == 0, ended.err
    return pd.read_csv("out.csv", parse_dates=["date"]).fillna({"flags": ""}), ended


def write_phases(phase=YEAR / PER_DEGREE, amplitude=0.9, name="test_phase.txt"):
    rows = zip(DATES, phase, np.broadcast_to(amplitude, 365), strict=True)
    lines = [f"{d:%Y %j} {p:.2f} 3.0 {a:.3f} 0.00 {d:%m %d}\n" for d, p, a in rows]
    Path(name).write_text("% Year DOY Ph Phsig NormA MM DD\n" + "".join(lines))
    return name


@pytest.mark.real_data
def test_gnssrefls_phases_of_mchl_give_its_moisture(cli):
    table, _ = table_of(cli, shared("soil/mchl_phase.txt"), "--plot", "out.png")
    theirs = np.loadtxt(shared("soil/mchl_vwc.txt"), comments="%")
    ours = table.set_index(table.date.dt.day_of_year).soil_moisture[theirs[:, 2].astype(int)]
    assert ours.count() == len(theirs) == 355 and Path("out.png").exists()
    assert np.sqrt(np.mean((ours - theirs[:, 3]) ** 2)) < 0.007
    assert set(table["flags"][table.soil_moisture.isna()]) == {"no_data"}


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("files", "flag", "words"),
    [
        (["snr/mchl0110.25.snr66.gz"], "short_segment", "fewer than ten usable days"),
        (["rinex/zegv0010.21d.gz", "rinex/brdc0010.21n.gz"], "no_l2c", "without L2C"),
        (["rinex/brew0470.19d.gz", "rinex/abmf0470.19n.gz"], "not_flat", "--azimuths"),
    ],
)
def test_a_real_day_without_a_value_says_why(cli, files, flag, words):
    table, ended = table_of(cli, *map(shared, files), "--plot", "out.png")
    assert table["flags"].tolist() == [flag] and words in ended.err
    assert ended.out.startswith("No soil moisture")


def test_moisture_comes_back_from_the_forward_model_but_not_under_snow_or_frost(cli):
    """There is no weather, so the signals alone have to tell."""
    truth = [*[0.05] * 4, 0.3, 0.22, 0.16, 0.12, 0.09, 0.07, 0.06, *[0.25] * 18]
    grounds = [Ground(Soil(moisture=moisture)) for moisture in truth]
    grounds[21:23] = [Ground(Soil(moisture=0.25, temperature=-5))] * 2
    for day, depth in {25: 0.02, 26: 0.06, 27: 0.3}.items():
        grounds[day] = Ground(Soil(moisture=0.25), (Snow(depth, 0.25),))
    random = np.random.default_rng(0)
    Path("in").mkdir()
    for day, ground in enumerate(grounds, 100):
        Path(f"in/test{day}0.21.snr66").write_text(snr_text(simulated_snr(ground, random)))
    table, _ = table_of(cli, "in")
    reasons = table["flags"][table.soil_moisture.isna()].to_dict()
    expected = {21: "frozen", 22: "frozen", 25: "snow", 26: "snow", 27: "surface_moved"}
    assert reasons.keys() == expected.keys()
    assert all(expected[day] in words.split() for day, words in reasons.items())
    known = table.assign(truth=truth).dropna(subset="soil_moisture")
    assert known.truth.corr(known.soil_moisture) > 0.99
    assert np.polyfit(known.truth, known.soil_moisture, 1)[0] == pytest.approx(0.75, abs=0.07)
    assert (abs(known.soil_moisture - known.truth) < 1.2 * known.soil_moisture_uncertainty).all()


def collected(moistures, headers):
    collector, random = MoistureCollector(GroundSettings()), np.random.default_rng(0)
    for n, (moisture, header) in enumerate(zip(moistures, headers, strict=True)):
        snr, day = simulated_snr(Ground(Soil(moisture=moisture)), random), date(2021, 5, 1)
        found = SnrDay("file", Station("TEST"), day + timedelta(days=n), [snr], equipment=header)
        collector.add_day(found)
    return collector.series([], [])


def test_steady_drying_is_not_taken_for_frost():
    series = collected([*[0.33] * 8, *np.linspace(0.33, 0.05, 15)], [Equipment()] * 23)
    assert (series["soil_state"] == 2).any()  # as the signals of L1 alone would have it
    assert not np.isnan(series["soil_moisture"]).any()


def test_a_new_receiver_in_the_headers_starts_a_segment():
    series = collected([0.1] * 6, [Equipment(receiver=name) for name in "AAABBB"])
    assert series["moisture_segment"].tolist() == [1, 1, 1, 2, 2, 2]


def test_the_weather_leaves_out_frost_and_fallen_snow(cli):
    weather = pd.DataFrame({"date": DATES, "tmin": 10.0, "precipitation": 0.0})
    weather.loc[100:102, "tmin"] = -8
    weather.loc[200, ["tmin", "precipitation"]] = -7, 10
    weather.to_csv("weather.csv", index=False)
    table, ended = table_of(cli, write_phases(), "--weather", "weather.csv", "--plot", "out.png")
    reasons = {100: "frozen", 101: "frozen", 102: "frozen", 200: "snow frozen", 201: "snow"}
    assert table["flags"][~table["flags"].isin(["", "under_plants"])].to_dict() == reasons
    assert "no value on 2 days with snow" in ended.err and "no temperature" not in ended.err


def test_heights_beside_the_phases_leave_out_snow(cli):
    heights = np.where(DATES < "2019-12-10", 2.0, 1.7)
    pd.DataFrame({"date": DATES, "reflector_height": heights}).to_csv("test.csv", index=False)
    table, _ = table_of(cli, write_phases(), "test.csv", "--station", "test")
    assert (table["flags"] == "snow").tolist() == (heights < 2).tolist()


def test_a_logged_change_levels_anew_and_an_edit_excludes(cli):
    Path("edits.csv").write_text(
        "station,action,date,end\nTEST,add,2019-07-01,\nTEST,exclude,2019-02-01,2019-02-02\n"
    )
    is_new = DATES >= "2019-07-01"
    file = write_phases(YEAR / PER_DEGREE + 12 * is_new, np.where(is_new, 0.55, 0.9))
    table, ended = table_of(cli, file, "--equipment", "edits.csv")
    assert table["flags"][table.soil_moisture.isna()].tolist() == ["excluded"] * 2
    assert abs(table.soil_moisture - YEAR).max() < 0.002 and "in 2 segments" in ended.out


def test_the_flag_for_the_residual_goes_before_the_stations_setting(cli):
    Path("nmri.toml").write_text("[ground]\nresidual_moistures = {test = 0.1}")
    for flags, level in (((), 0.1), (("--residual-moisture", 0), 0)):
        table, _ = table_of(cli, write_phases(), *flags)
        assert table.soil_moisture.min() == pytest.approx(level, abs=0.001)
    assert "residual_moisture" in cli("moisture", "x", "--out", "y", "--residual-moisture", "5").err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2019 1 3.0 2.0 0.9\n2019 1 3.0 2.0 0.9\n", "line 2: 2019-01-01 comes twice"),
        ("2019 366 3.0 2.0 0.9\n", "line 1: 366 is no day of that year"),
        ("2019 1 3.0 2.0 9.3\n", "line 1: 9.3 is no normalised amplitude"),
        ("2019 1 3.0\n", "a file of daily phases has at least 5"),
        ("%Year DOY Hour Phase Nv\n2019 1 3.0 329 116\n", "it has the phase of each arc"),
    ],
)
def test_a_bad_file_of_phases_is_named_with_its_fault(cli, text, words):
    Path("test_phase.txt").write_text(text)
    ended = cli("moisture", "test_phase.txt", "--out", "out.csv")
    assert ended.status == 1 and "test_phase.txt" in ended.err and words in ended.err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Phases of TEST\n\nNormA,Phsig,Ph,note,DOY,Year", "0.9,3,{phase},a b,{day},2019"),
        ("%;Year;DOY;Ph;Phsig;NormA", "2019;{day};{comma};3;0,9;0"),
        ("%\tYear\tDOY\tPh\tPhsig\tNormA", "\t2019\t{day}\t{phase}\t\t0.9"),
        (",Year,DOY,Ph,Norm A\n,-,-,deg,-", "{day},2019,{day},{phase},0.9"),
        ("% Year DOY Phsig Ph NormA", " 2019 {day} 3,0 {comma} 0,9"),
    ],
)
def test_saved_phases_are_read_by_their_headings_and_may_lack_a_day(cli, header, row):
    phases = ["NA", *(f"{phase:.2f}" for phase in YEAR[1:] / PER_DEGREE)]
    rows = [row.format(day=n, phase=p, comma=p.replace(".", ",")) for n, p in enumerate(phases, 1)]
    Path("saved.csv").write_text("\n".join([header, *rows, "Total,1,2,3,4"]))
    table, _ = table_of(cli, "saved.csv")
    assert table["flags"][0] == "no_data" and abs(table.soil_moisture - YEAR).max() < 0.002


def test_daily_heights_are_not_taken_for_phases(cli):
    Path("test_dailyRH.txt").write_text("2019 1 1.9 20 1 1 0.05\n2019 2 1.9 20 1 2 0.05\n")
    ended = cli("moisture", "test_dailyRH.txt", "--out", "out.csv")
    assert ended.status == 1 and "heights alone give no moisture" in ended.err


def test_the_glossary_and_the_manual_explain_every_flag():
    root = Path(__file__).parents[2]
    glossary = (root / "nmri/report/templates/glossary.html").read_text()
    manual = (root / "docs/moisture.md").read_text()
    for name in (flag.name.lower() for flag in MoistureFlag):
        assert f'"{name}"' in glossary.partition('id="moisture-flags"')[2] and f"`{name}`" in manual

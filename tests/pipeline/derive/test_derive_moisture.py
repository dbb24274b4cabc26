"""Soil moisture from the archive's chunks, on SIMULATED tracks."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.archives import STORE, archive, commit, measured
from support.moisture import Tracks, showers
from support.stations import made_up

import nmri
from nmri.pipeline.derive import derived, moisture, tracks
from nmri.pipeline.derive.batches import decode_batch
from nmri.pipeline.derive.blocks import stored_blocks, variables_read
from nmri.pipeline.measure.l2c_cells import packed
from nmri.reflectometry import MoistureFlag, soil_moisture
from nmri.reflectometry.moisture_result import L2Tracking
from nmri.settings import Work
from nmri.store.archive.snapshot import snapshot_of
from nmri.store.release.stac import Release
from nmri.store.schema import day_at

DATES, _, MP1RMS = made_up()
TRUTH = showers(DATES.size)
YEAR = slice(365)


def station(code, own, **more):
    """The update that measuring the days of these tracks would give."""
    days, size = own.days(), own.dates.size
    update = measured(code, (own.dates - np.datetime64("1994-01-01")).astype(int))
    codes = packed({name: np.array([vars(day)[name] for day in days]) for name in vars(days[0])})
    values = {f"l2c_track_{name}": column for name, column in codes.items()}
    values |= {"l2_tracking": own.tracking, "n_arcs": np.full(size, 30)}
    values |= {"reflector_height": np.full(size, 2.0)}
    return replace(update, values=update.values | values | more)


@pytest.fixture
def derive(monkeypatch):
    """Gives the variables of the dataset `ground`, by station and day, and the crashes."""

    def derive(work=None):
        work, seen, pack_rows = work or Work(), {}, derived.pack_rows
        monkeypatch.setattr(derived, "pack_rows", lambda v, *a: seen.update(v) or pack_rows(v, *a))
        with snapshot_of(archive(), variables_read(work.index)) as snapshot:
            stations = sorted(snapshot.state.present, key=lambda station: station.code)
            release = Release("a", stations, *map(day_at, snapshot.state.span), 1, {"offset": 0})
            (block,) = stored_blocks(snapshot, release, {})
            batch = decode_batch(block.read(), range(len(stations)), work.index)
        return seen, derived.derive_batch(batch, work.index, work.ground).crashes

    return derive


def test_stored_tracks_give_what_the_function_gives_however_they_are_grouped(derive, monkeypatch):
    own = [Tracks(TRUTH[YEAR], DATES[0], seed=seed) for seed in range(3)]
    commit(*(station(f"S{n:03}", one) for n, one in enumerate(own)))
    monkeypatch.setattr(tracks, "_MAX_BYTES", 700_000)  # two stations
    values, _ = derive(Work(ground={"residual_moistures": {"s002": 0.1}}))
    for row, residual in enumerate([0.05, 0.05, 0.1]):
        direct = soil_moisture(own[row].dates, own[row].days(), residual=residual)
        error = values["ground"]["soil_moisture"][row] - direct.moisture
        assert np.sqrt(np.mean(error**2)) < 0.001


def test_days_from_before_l2c_was_measured_and_days_without_it_say_so(derive):
    old, without = Tracks(TRUTH[:60], DATES[0]), Tracks(TRUTH[:50], DATES[0])
    old.tracking[:30], without.tracking[:] = L2Tracking.NOT_MEASURED, L2Tracking.NO_L2C
    commit(station("OLD1", old), station("SEMI", without), measured("MP1X"))
    ground = derive()[0]["ground"]
    flags = ground["moisture_flags"]
    assert set(flags[0, :30]) == {MoistureFlag.NOT_MEASURED}
    assert set(flags[1, :50]) == {MoistureFlag.NO_L2C}
    assert set(flags[1, 50:]) == set(flags[2]) == {MoistureFlag.NO_DATA}
    assert np.count_nonzero(~np.isnan(ground["soil_moisture"])) == 30


def test_a_step_that_only_the_index_found_levels_the_moisture_anew(derive):
    own, is_new = Tracks(TRUTH, DATES[0], count=12), np.arange(DATES.size) >= DATES.size // 2
    own.phase[is_new] += 15
    commit(station("STEP", own, mp1rms=MP1RMS * np.where(is_new, 1.3, 1)))
    ground = derive()[0]["ground"]
    assert (ground["moisture_segment"][0] == 1 + is_new).all()
    assert np.nanstd(ground["soil_moisture"][0] - TRUTH) < 0.02


def test_a_station_that_crashes_the_moisture_stops_no_other(derive, monkeypatch):
    def fussy(conditions, tracking, arcs, residual, from_arcs=moisture.from_arcs):
        return from_arcs(None if arcs.place.max() == 12 else conditions, tracking, arcs, residual)

    commit(*(station(f"S{n:03}", Tracks(TRUTH[:20], DATES[0], count=n)) for n in (13, 30)))
    monkeypatch.setattr(moisture, "from_arcs", fussy)
    values, crashes = derive()
    assert [crash.station for crash in crashes] == ["S013"]
    assert np.isnan(values["ground"]["soil_moisture"]).all(axis=1).tolist() == [True, False]


@pytest.mark.usefixtures("services")
def test_the_plot_and_the_report_show_the_moisture_and_the_reasons_for_its_gaps(cli):
    own = Tracks(TRUTH[:60], DATES[0])
    own.tracking[:5] = L2Tracking.NOT_MEASURED
    commit(station("S000", own))
    assert cli("derive", *STORE).status == 0
    stored = nmri.open("store", "ground").soil_moisture
    assert stored.count() == 55 and "never against probes" in stored.comment
    (panel,) = nmri.plots.ground("store", panels="moisture").axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), stored[0, 5:])

    assert cli("report", *STORE, "--out", "site").status == 0
    page = Path("site/stations/S000.html").read_text()
    assert 'id="chart-moisture"' in page and "5 stored before L2C was measured" in page
    assert "average 0.05 m³/m³" in Path("site/method.html").read_text()
    table = pd.read_csv("site/stations/S000.csv")
    np.testing.assert_allclose(table.soil_moisture, stored[0], atol=1e-5)
    assert table.moisture_flags[[0, 5]].tolist() == ["not_measured", "provisional no_weather"]

    Path("nmri.toml").write_text("[ground]\nresidual_moistures = {S000 = 0.1}")
    assert cli("derive", *STORE).status == 0
    np.testing.assert_allclose(nmri.open("store", "ground").soil_moisture, stored + 0.05, atol=1e-6)

"""The life of the bands, the noise and the other systems in a store. The days are SIMULATED."""

import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.archives import imported
from support.data import REPOSITORY
from support.days import DAY, stored
from support.four_systems import NOISE, measured, orbits, rinex
from support.writers import teqc_report

from nmri.core.records import Origin, Provider
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.needs import Offer, awaited_of, digest, needs_work, variables_needed
from nmri.pipeline.measure.updates import from_outcomes
from nmri.pipeline.prepare.dates import Redo
from nmri.settings import Measuring
from nmri.store.archive.accepting import accept_losses
from nmri.store.archive.commits import Archive
from nmri.store.archive.losses import find_losses, missing_metadata
from nmri.store.archive.migration import migrate
from nmri.store.archive.precedence import Ranking
from nmri.store.archive.removal import remove
from nmri.store.archive.removal_choice import Choice
from nmri.store.files import open_files
from nmri.store.schema import day_index
from nmri.store.variables.multipath import BANDS, BY_SYSTEM, SYSTEMS_PROVENANCE

RINEX, REPORTS = Ranking("rinex", earlier=("reports",)), Ranking("reports", later=("rinex",))
NEW = ["receiver_noise", *(v.name for v in BANDS + BY_SYSTEM + SYSTEMS_PROVENANCE)]


def archive():
    return Archive(open_files("store"))


def commit(result, ranking=RINEX, **settings):
    outcome = Outcome(result, digest(ranking.source, Measuring(**settings)))
    updates = list(from_outcomes([outcome], ranking, Provider.SIMULATION))
    archive().commit(updates, archive().state().commit)


@cache
def day_of(systems, with_orbits="GREC", hours=24, **settings):
    return measured(rinex((0, hours)), table=orbits(with_orbits), systems=systems, **settings)


def needs(systems, ranking=RINEX, origin=Origin.RINEX, redo=Redo.NOTHING):
    settings, day = Measuring(systems=systems), day_index(DAY)
    cells = archive().read("mp1rms", variables_needed(settings), range(1), range(day, day + 1))
    inputs = digest(ranking.source, settings)
    offer = Offer(ranking, inputs, inputs, origin, is_unsettled=origin is not None)
    return needs_work(cells, offer, settings, redo)


def with_values():
    day = stored()
    np.testing.assert_array_equal(day.mp1rms_arc_system.isnull(), day.n_obs_arc_system.isnull())
    return "".join(day.mp1rms_arc_system.dropna("system").system.values)


def assert_blank(days):
    for name in NEW:
        values = days[name].values
        assert np.isnan(values).all() if values.dtype.kind == "f" else not any(values.ravel()), name


def test_a_day_is_stored_with_its_bands_and_systems():
    commit(result := day_of("GREC"))
    day = stored()
    assert day.receiver_noise == np.float32(result.receiver_noise)
    assert day.n_obs_arc_elevation.sel(elevation=slice(10, 90)).sum() == day.n_obs_arc
    for system, sigma in NOISE.items():
        assert day.mp1rms_arc_system.sel(system=system) == pytest.approx(sigma, rel=0.05)
    assert (day.signals_galileo, day.systems_tried) == ("C1C L1C L5Q", 14)


def test_gps_alone_writes_no_chunk_for_the_systems():
    commit(day_of("G"))
    commit(day_of("G"))
    written = {chunk.name for chunk in archive().state().chunks}
    assert written & set(NEW) == {"receiver_noise", *(variable.name for variable in BANDS)}


@pytest.mark.parametrize("origin", [None, Origin.RINEX], ids=["folder", "service"])
def test_only_more_systems_have_a_day_measured_again(origin):
    commit(day_of("GE"))
    wanted = [s for s in ("G", "E", "GE", "GR", "GREC") if needs(s, origin=origin).now]
    assert wanted == ["GR", "GREC"]


def test_a_file_that_lacks_a_system_is_not_fetched_for_it_again():
    commit(measured(rinex(keep=lambda _, name: name[0] == "G")))
    assert with_values() == "G" and not any(needs("GREC"))


def test_a_day_waits_for_the_orbits_of_the_systems_that_are_asked_for():
    commit(day_of("GREC", with_orbits="GR"))
    assert needs("GE").once_systems_come and not needs("GE").now and not any(needs("GR"))
    awaited = awaited_of(stored().awaited_orbits.item(), Measuring(systems="GE"))
    assert awaited == day_of("GREC", with_orbits="GR").of_system("E").awaited
    commit(day_of("GE"))
    assert with_values() == "GRE" and not any(needs("GRE")) and needs("GC").once_systems_come


@pytest.mark.parametrize(
    ("again", "left"), [(("G",), "GRE"), (("GC",), "GREC"), (("GRE", "G"), "GRE")]
)
def test_measuring_again_with_fewer_systems_or_orbits_erases_none(again, left):
    commit(day_of("GRE"))
    before = stored()
    commit(day_of(*again))
    assert with_values() == left and not any(needs(left))
    for name in (variable.name for variable in BY_SYSTEM if variable.name != "signals_beidou"):
        kept = {"system": list("GRE")} if "system" in before[name].dims else {}
        xr.testing.assert_identical(stored()[name].sel(kept), before[name].sel(kept))


def test_another_mask_leaves_no_value_of_the_old_one():
    commit(day_of("GE"))
    commit(day_of("G", mask_deg=15), mask_deg=15)
    assert with_values() == "" and stored().systems_tried == 0


def test_a_completed_file_leaves_no_value_of_the_short_one():
    commit(day_of("GE", hours=20))
    commit(day_of("G"))
    assert with_values() == "" and needs("GE").now


@pytest.mark.parametrize("redo", [Redo.NOTHING, Redo.ALL])
def test_no_report_is_fetched_for_a_day_that_has_other_systems(redo):
    commit(day_of("G"))
    assert needs("G", REPORTS, Origin.TEQC_REPORT, redo).now
    commit(day_of("GE"))
    assert not needs("G", REPORTS, Origin.TEQC_REPORT, redo).now


def test_a_report_that_replaces_a_day_leaves_nothing_of_it():
    commit(result := day_of("GREC", with_orbits="GRE"))
    report = read_recording(teqc_report("SM01", DAY, result.station.position, 0.4), "sm011610.21S")
    commit(measure_day([report], DAY, None, Measuring()), REPORTS)
    assert stored().origin == Origin.TEQC_REPORT
    assert_blank(stored())


def test_a_table_that_replaces_a_rejected_day_leaves_nothing_of_it():
    commit(day_of("GREC", hours=12))
    assert with_values() == "GREC"
    Path("table.csv").write_text(f"station,date,mp1rms\nSM01,{DAY},0.4")
    imported("table.csv")
    assert stored().origin == Origin.TABLE
    assert_blank(stored())


def test_removing_a_day_leaves_nothing_of_it():
    commit(day_of("GREC", with_orbits="GRE"))
    remove(archive(), Choice(stations=("SM01",), start=DAY, end=DAY))
    assert_blank(stored())


def test_a_lost_axis_is_found_and_made_again():
    commit(day_of("GREC"))
    for axis in ("elevation", "system"):
        Path(f"store/archive/mp1rms.zarr/{axis}/c/0").unlink()
    assert len(find_losses(archive(), archive().state())) == 2
    accept_losses(archive())
    assert with_values() == "GREC" and stored().elevation[-1] == 87.5


def test_an_upgraded_store_is_whole_and_has_the_new_variables_missing():
    with zipfile.ZipFile(REPOSITORY / "tests/stores/format-1.zip") as packed:
        packed.extractall("store", [n for n in packed.namelist() if n.startswith("archive/")])
    migrate(archive())
    state = archive().state()
    assert find_losses(archive(), state) == [] and missing_metadata(archive(), state) == []
    days = xr.open_zarr("store/archive/mp1rms.zarr")
    assert list(days.system.values) == list("GREC") and days.elevation[0] == 2.5
    from_rinex = days.isel(time=np.flatnonzero((days.origin == Origin.RINEX).any("station")))
    assert from_rinex.mp1rms_arc.count() > 0
    assert_blank(from_rinex)


@pytest.mark.usefixtures("accounts", "outside")
@pytest.mark.parametrize("command", ["backfill", "nightly"])
def test_a_run_with_other_systems_asks_for_rinex_and_no_reports(cli, command):
    commit(day_of("G"))
    where = "--store", "store", "--source", "earthscope", "--stations", "SM01", "--dry-run"
    assert "earthscope-teqc" in cli(command, *where).out
    plan = cli(command, *where, "--systems", "GE").out
    assert plan.index("earthscope-rinex3") < plan.index("earthscope-rinex2") and "teqc" not in plan


def test_fewer_systems_do_not_fetch_rinex_2_for_a_day_from_rinex_3():
    commit(day_of("GE"), Ranking("rinex3", later=("rinex2",)))
    first = Ranking("rinex2", later=("rinex3",))
    assert not needs("G", first).now and not needs("GR", first).now and needs("GE", first).now


@pytest.mark.usefixtures("accounts", "outside")
def test_a_backfill_says_what_reports_lack_unless_they_are_named(cli):
    def said(*more):
        where = "--store", "store", "--stations", "SM01", "--environment", "none"
        return cli("backfill", *where, "--start", DAY, "--end", DAY, "--dry-run", *more).err

    assert "no receiver_noise" in said() and "--source earthscope-rinex," in said()
    for choice in ("--source=earthscope-teqc", "--source=earthscope-rinex", "--systems=GE"):
        assert "receiver_noise" not in said(choice)

"""The ground stage within the flows, on SIMULATED stations."""

from datetime import date, timedelta
from pathlib import Path

import hatanaka
import numpy as np
import pandas as pd
import pytest
from support.samples import sample, sample_file, sample_mp1rms

import nmri
from nmri.core.records import Equipment, Origin, Provider, Reason
from nmri.formats import signals
from nmri.formats.rinex_header import read_header
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.fetching import measure_from_folder
from nmri.pipeline.measure.folder_jobs import compare
from nmri.pipeline.measure.inventory import FileFilter
from nmri.pipeline.measure.jobs import failure
from nmri.pipeline.measure.orbit_supply import OrbitInputs, tabulate_orbits
from nmri.pipeline.measure.survey import survey_file
from nmri.pipeline.measure.updates import from_outcomes
from nmri.pipeline.prepare.dates import Redo
from nmri.reflectometry import Ground, Snow, Soil, SoilState
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.simulate import daily
from nmri.simulate.demo import RINEX_DAYS, SITES, simulations
from nmri.simulate.signals import constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex, table_csv
from nmri.sources.gnss.folder import Folder
from nmri.standalone.orbit_files import OrbitFiles
from nmri.store.archive.commits import Archive
from nmri.store.archive.precedence import Ranking
from nmri.store.files import open_files

DAYS = [date(2021, 9, 26) + timedelta(days=n) for n in range(8)]
THAWED, FROZEN = (Soil(moisture=0.2, temperature=t) for t in (4, -5))
GROUNDS = [Ground(THAWED)] * 5 + [Ground(FROZEN)] * 2 + [Ground(FROZEN, (Snow(0.5, 0.3),))]


def orbits(day):
    return navigation_rinex(constellation(day)).encode()


def rinex(day, ground):
    tracks = record_day(SITES[0].position, day, 0.3, np.random.default_rng(day.day), ground)
    return hatanaka_rinex(SITES[0], Equipment(), tracks).encode()


def test_one_decoding_serves_both_jobs_and_the_stage_leaves_mp1rms_alone(monkeypatch):
    calls, decode = [], signals.read_systems
    monkeypatch.setattr(signals, "read_systems", lambda *a, **k: calls.append(a) or decode(*a, **k))
    recording = read_recording(rinex(DAYS[0], GROUNDS[0]), "file", with_strengths=True)
    table = OrbitFiles({"nav": orbits(DAYS[0])}).of(DAYS[0])
    with_it, without = (
        measure_day([recording], DAYS[0], table, Measuring(ground=ground))
        for ground in (GroundSettings(), None)
    )
    assert len(calls) == 1 and with_it.teqc.rms == without.teqc.rms and without.ground is None
    assert with_it.ground.reflector_height == pytest.approx(daily.ANTENNA_HEIGHT, abs=0.04)


@pytest.mark.usefixtures("both_inputs")
def test_a_damaged_strength_costs_that_value_alone(cli):
    lines = hatanaka.decompress(sample("rinex/farb0760.16d")).splitlines(True)
    header, _ = read_header(b"".join(lines), "file")
    row, column = divmod(header.types["G"].index("S1"), 5)
    end = next(n for n, line in enumerate(lines) if b"END OF HEADER" in line)
    at = end + 1 + -(-int(lines[end + 1][29:32]) // 12) + row
    lines[at] = lines[at][: 16 * column] + b"        4#.250" + lines[at][16 * column + 14 :]
    recording = read_recording(b"".join(lines), "farb0760.16o", with_strengths=True)
    table = OrbitFiles({"nav": sample("rinex/brdc0760.16n")}).of(recording.days[0])
    day = measure_day([recording], recording.days[0], table, Measuring(ground=GroundSettings()))
    assert day.teqc.rms == pytest.approx(sample_mp1rms(), abs=2e-6)  # that of the clean file
    assert day.ground.n_arcs > 0 and day.ground_inputs
    (warning,) = day.warnings
    assert warning.startswith("farb0760.16o: line ") and "cannot read S1" in warning

    report = read_recording(sample("teqc/reports/farb0760.16S"), "farb0760.16S")
    day = measure_day([recording, report], day.day, None, Measuring(ground=GroundSettings()))
    assert day.origin is Origin.TEQC_REPORT and warning in day.warnings

    Path("farb0760.16o").write_bytes(b"".join(lines))
    ended = cli("heights", "farb0760.16o", "--nav", sample_file("rinex/brdc0760.16n"))
    assert ended.status == 0 and warning in ended.err and " L1 " in ended.out


@pytest.mark.usefixtures("services")
def test_from_rinex_to_the_catalog(cli, monkeypatch):
    Path("in").mkdir()
    for day, ground in zip(DAYS, GROUNDS, strict=True):
        Path(f"in/sm01{day:%j0.%y}d").write_bytes(rinex(day, ground))
        Path(f"in/brdc{day:%j0.%y}n").write_bytes(orbits(day))
    Path("nmri.toml").write_text(
        'source = "in"\nstore = "s"\n[ground]\nbare_heights = {sm01 = 2.0}'
    )
    assert cli("backfill").status == 0
    with pytest.raises(nmri.NmriError, match="--ground"):
        nmri.open("s", "ground")
    assert "in: 8 station-days" in cli("backfill", "--ground", "--dry-run").out
    assert "Measured 8 station-days" in cli("backfill", "--ground").out

    ground = nmri.open("s", "ground").sel(station="SM01")
    assert ground.soil_state.values.tolist() == [0, 1, 1, 1, 1, 2, 2, 0]
    np.testing.assert_allclose(ground.gps_snow_depth, [0] * 7 + [0.5], atol=0.06)
    assert ground.gps_swe.count() == 1 and ground.gps_swe[-1] == pytest.approx(150, rel=0.1)
    assert all("Experimental" in ground[name].comment for name in ("gps_swe", "soil_state"))
    assert len(nmri.plots.ground("s", "SM01").axes) == 6
    for flag in ("--ground", "--no-ground"):  # the second must not erase what the stage found
        assert "Measured 0" in (out := cli("backfill", flag).out) and "stays current" in out
    monkeypatch.setenv("NMRI_GROUND__AZIMUTHS", "90,270")
    assert "in: 8 station-days" in cli("backfill", "--ground", "--dry-run").out
    assert cli("verify").status == 0


def test_a_measured_file_that_kills_the_stage_waits_to_be_retried():
    Path("in").mkdir()
    Path(f"in/sm01{DAYS[0]:%j0.%y}d").write_bytes(rinex(DAYS[0], GROUNDS[0]))
    Path(f"in/brdc{DAYS[0]:%j0.%y}n").write_bytes(orbits(DAYS[0]))
    folder, archive, ranking = Folder("in"), Archive(open_files("s")), Ranking("in")
    entries = [survey_file(folder, file) for file in folder.files()]

    def jobs(ground, redo=Redo.NOTHING, **more):
        settings = Measuring(ground=ground, **more)
        return compare(archive, entries, FileFilter(redo=redo), settings, ranking, {}, False).jobs

    def commit(outcome):
        updates = list(from_outcomes([outcome], ranking, Provider.USER_FILES))
        archive.commit(updates, archive.state().commit)

    def measure(job, ground):
        tables = tabulate_orbits({job.day: OrbitInputs(None, job.orbit_files, None)}, folder)
        commit(*measure_from_folder(folder, [job], tables, Measuring(ground=ground)))

    def crash(job):
        return failure(job, Reason.KILLS_WORKER, "it kills its worker")

    stage = GroundSettings()
    commit(crash(*jobs(None)))  # once mended, this must not hold the stage back
    measure(*jobs(None, Redo.FAILED), None)
    commit(failure(*jobs(stage), Reason.READ_ERROR, "the disk was away"))
    commit(crash(*jobs(stage)))
    assert not jobs(stage)
    measure(*jobs(stage, Redo.FAILED), stage)
    assert not jobs(stage, Redo.FAILED) and jobs(GroundSettings(azimuths="90,270"))
    commit(crash(*jobs(stage, mask_deg=12)))
    assert not jobs(stage, mask_deg=12) and jobs(stage, Redo.FAILED, mask_deg=12)


@pytest.mark.usefixtures("services")
def test_a_service_is_asked_once_more_for_the_stage(cli, outside):
    command = "backfill", "--store", "s", "--stations", "SM01", "--environment", "none"
    command += "--start", "2021-01-01", "--end", "2021-01-02"
    for flags, fetched in [((), 2), (("--ground",), 4), (("--ground",), 4)]:
        assert cli(*command, *flags).status == 0 and len(outside.cors.paths("d.gz")) == fetched


def test_the_demo_has_snow_from_tables_and_heights_from_rinex(demo_store):
    ground = nmri.open(demo_store, "ground").load()
    for truth in simulations()[:-1]:
        own = ground.sel(station=truth.site.code)
        assert np.nanquantile(abs(own.gps_snow_depth - truth.snow_depth), 0.99) < 0.05
    recent = ground.sel(time=slice(str(RINEX_DAYS[0]), None))
    assert (recent.n_arcs > 30).sum() > 50 and SoilState.THAWED in recent.soil_state
    assert "Snow" in Path(demo_store, "report/stations/SM05.html").read_text()


def test_heights_are_evidence_for_the_snow_filter(cli):
    truth = daily.simulate(SITES[4], date(2019, 1, 1), date(2021, 12, 31), seed=0)
    truth.environment.clear()
    heights, is_snowy = 2 - truth.snow_depth, truth.snow_depth > 0.06

    def shares(**more):
        Path("t.csv").write_text(table_csv(truth, True, **more))
        cli("index", "t.csv", "--out", "i.csv")
        table = pd.read_csv("i.csv", keep_default_na=False)
        dropped, unscreened = (
            table.flag.str.contains(r"\bsnow\b"),
            table.note.str.contains("snow_un"),
        )
        kept = (truth.snow_depth == 0) & (table.flag == "")
        return dropped[is_snowy].mean(), unscreened[kept].mean()

    assert shares() == (0, 1)
    dropped, unscreened = shares(reflector_height=heights)
    print(f"{dropped:.0%} of the snow days dropped")
    assert dropped > 0.9 and unscreened == 1  # heights miss light snow, so they clear no day
    assert shares(reflector_height=heights, snow_cover=0 * heights) == (0, 0)

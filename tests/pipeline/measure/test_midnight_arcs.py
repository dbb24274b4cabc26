"""A stored day has the arcs across midnight that `nmri heights` finds, however the days come."""

import gzip
import json
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.data import shared
from support.outside.world import PLACES

import nmri
from nmri.core.records import Equipment, Provider
from nmri.pipeline.measure import midnight_record
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.joining import Joiner
from nmri.pipeline.measure.reflections import ground_cells, ground_digest
from nmri.pipeline.measure.updates import from_outcomes
from nmri.reflectometry import Ground, Snow
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.simulate.demo import SITES
from nmri.simulate.signals import constellation, record_day
from nmri.simulate.writers import hatanaka_rinex, navigation_rinex
from nmri.standalone.orbit_files import OrbitFiles
from nmri.store.archive.commits import Archive
from nmri.store.archive.precedence import Ranking
from nmri.store.archive.removal import remove
from nmri.store.archive.removal_choice import Choice
from nmri.store.files import open_files
from nmri.store.schema import day_index

DAYS = [date(2021, 9, 26) + timedelta(days=n) for n in range(3)]
SITE = replace(SITES[0], position=PLACES["SM01"])  # where the stand-ins of services have it
GROUND = GroundSettings()
PRINTED = {
    "height": "reflector_height",
    "scatter": "reflector_height_scatter",
    "arcs": "n_arcs",
    "amplitude_l1": "snr_amplitude_l1",
    "amplitude_l2": "snr_amplitude_l2",
}


@cache
def files_of(day, snow=0.0):
    """The observations and the orbits of a SIMULATED day."""
    ground = Ground(layers=(Snow(snow, 0.3),) if snow else ())
    tracks = record_day(SITE.position, day, 0.3, np.random.default_rng(day.day), ground)
    observations = hatanaka_rinex(SITE, Equipment(), tracks)
    return observations.encode(), navigation_rinex(constellation(day)).encode()


def outcome_of(data, name, orbits, settings=GROUND, systems="G"):
    recording = read_recording(data, name, with_strengths=True, systems=systems)
    day, how = recording.days[0], Measuring(ground=settings, systems=systems)
    return Outcome(measure_day([recording], day, orbits.of(day), how), inputs=1)


@cache
def measured(number, settings=None, snow=0.0):
    observations, orbits = files_of(DAYS[number], snow)
    ground = GroundSettings(azimuths=settings) if settings else GROUND
    return outcome_of(observations, "file", OrbitFiles({"nav": orbits}), ground)


def commit(store, *outcomes, settings=GROUND, seen=None):
    archive = Archive(open_files(store))
    updates = list(from_outcomes(outcomes, Ranking("in"), Provider.USER_FILES))
    seen = archive.state().commit if seen is None else seen
    archive.commit(updates, seen, Joiner(archive.read_cells, settings))


def stored(store, days=DAYS, more=()):
    names = {*ground_cells(measured(0).measurement.ground), "mp1rms"} - {"midnight_arcs"}
    period = range(day_index(days[0]), day_index(days[-1]) + 1)
    values = Archive(open_files(store)).read("mp1rms", [*names, *more], range(1), period)
    return {name: own[0] for name, own in values.items()}


def out_of_date(store):
    digests = stored(store, more=["ground_inputs"])["ground_inputs"]
    return np.flatnonzero(digests != ground_digest(GROUND)).tolist()


def assert_as_printed(values, ended):
    printed = [json.loads(line) for line in ended.out.splitlines()]
    for key, name in PRINTED.items():
        expected = np.array([day[key] for day in printed], float)
        np.testing.assert_allclose(values[name], expected, atol=1e-5, rtol=1e-6, err_msg=name)


def test_the_stored_days_are_what_the_command_prints(cli):
    Path("in").mkdir()
    for day in DAYS:
        for kind, data in zip("dn", files_of(day), strict=True):
            Path(f"in/sm01{day:%j0.%y}{kind}").write_bytes(data)
    commit("s", *map(measured, range(3)))
    assert_as_printed(values := stored("s"), cli("heights", "in", "--daily", "--json"))
    alone = [measured(n).measurement for n in range(3)]
    assert values["n_arcs"].sum() >= sum(day.ground.n_arcs for day in alone) + 4
    np.testing.assert_allclose(values["mp1rms"], [day.teqc.rms for day in alone], rtol=1e-7)


@pytest.mark.parametrize("commits", ["0 1 2", "2 1 0", "02 1", "1 20", "012 1", "012 0 1 2"])
def test_neither_order_nor_batches_nor_measuring_again_matter(commits):
    commit("at-once", *map(measured, range(3)))
    for batch in commits.split():
        commit("s", *(measured(int(number)) for number in batch))
    np.testing.assert_equal(stored("s"), stored("at-once"))
    assert out_of_date("s") == []


def test_a_day_that_is_removed_and_comes_back_has_its_neighbour_measured_again():
    commit("s", *map(measured, range(3)))
    before, last = stored("s"), DAYS[2]
    remove(Archive(open_files("s")), Choice(start=last, end=last))
    commit("s", measured(2))
    assert out_of_date("s") == [1]
    commit("s", measured(1))
    assert out_of_date("s") == []
    np.testing.assert_equal(stored("s"), before)


def test_a_day_gives_up_its_samples_once_both_neighbours_have_come():
    commit("s", *map(measured, range(3)))
    first, middle, last = map(len, stored("s", more=["midnight_arcs"])["midnight_arcs"])
    assert middle < 1500 < min(first, last)


def test_a_day_whose_file_changes_keeps_no_arc_of_the_old_one():
    commit("s", *map(measured, range(3)))
    commit("s", replaced := measured(1, snow=0.5))
    own = replaced.measurement.ground
    assert stored("s")["reflector_height"][1] == pytest.approx(own.reflector_height)
    assert stored("s")["reflector_height_sector"][1] == pytest.approx(
        own.reflector_height_sector, nan_ok=True
    )
    assert out_of_date("s") == [0, 2]
    commit("s", measured(0))
    commit("s", measured(2))
    assert out_of_date("s") == []
    commit("anew", measured(0), replaced, measured(2))
    np.testing.assert_equal(stored("s"), stored("anew"))


def test_a_day_that_is_measured_again_with_other_orbits_keeps_its_completed_arcs():
    commit("s", *map(measured, range(3)))
    before, orbits = stored("s"), constellation(DAYS[1]).copy()
    orbits["crs"] += 5  # m
    table = OrbitFiles({"nav": navigation_rinex(orbits).encode()})
    commit("s", again := outcome_of(files_of(DAYS[1])[0], "file", table))
    assert again.measurement.ground.midnight_arcs != measured(1).measurement.ground.midnight_arcs
    assert stored("s")["n_arcs"][1] == before["n_arcs"][1] != again.measurement.ground.n_arcs


def test_a_result_that_the_archive_refuses_lends_no_samples():
    commit("s", measured(1))
    commit("s", measured(0), measured(1, snow=0.5), seen=0)  # another run was first with day 1
    commit("expected", measured(0), measured(1))
    np.testing.assert_equal(stored("s"), stored("expected"))


def test_days_of_other_settings_are_not_joined():
    commit("s", measured(0))
    commit("s", other := measured(1, "0,359"), settings=GroundSettings(azimuths="0,359"))
    alone = [outcome.measurement.ground.n_arcs for outcome in (measured(0), other)]
    assert stored("s")["n_arcs"][:2].tolist() == alone


def test_a_record_of_another_version_is_passed_over(monkeypatch):
    commit("s", measured(0), measured(2))
    before, own = stored("s")["n_arcs"], measured(1).measurement
    record = midnight_record.unpacked(own.ground.midnight_arcs)
    monkeypatch.setattr(midnight_record, "_LAYOUT", 0)
    ground = replace(own.ground, midnight_arcs=midnight_record.packed(record))
    commit("s", Outcome(replace(own, ground=ground), 1))
    assert stored("s")["n_arcs"].tolist() == [before[0], ground.n_arcs, before[2]]


def test_a_commit_that_is_overtaken_joins_with_what_came_meanwhile():
    archive, others = Archive(open_files("s")), [measured(2)]
    commit("s", measured(0))
    joiner = Joiner(archive.read_cells, GROUND)

    def overtaken(state):
        finished = joiner(state)
        if others:
            commit("s", others.pop())
        return finished

    updates = list(from_outcomes([measured(1)], Ranking("in"), Provider.USER_FILES))
    archive.commit(updates, archive.state().commit, overtaken)
    commit("expected", *map(measured, range(3)))
    np.testing.assert_equal(stored("s"), stored("expected"))


@pytest.mark.real_data
def test_real_days_of_two_systems(cli):
    names = [f"NYA100NOR_S_2024{day}0000_01D_" for day in (128, 127)]
    files = [shared(f"rinex/{name}30S_MO.crx.gz") for name in names]
    nav = [shared(f"rinex/{name}GN.rnx.gz") for name in names]
    nav += [shared(f"multi_gnss/{name}EN.rnx.gz") for name in names]
    orbits = OrbitFiles({str(path): Path(path).read_bytes() for path in nav}, "GE")
    for file in map(Path, files):
        commit("s", outcome_of(file.read_bytes(), file.name, orbits, systems="GE"))
    values = stored("s", [date(2024, 5, 6), date(2024, 5, 7)])
    ended = cli("heights", *files[::-1], *nav, "--systems", "GE", "--daily", "--json")
    assert_as_printed(values, ended)
    assert values["height_systems"].tolist() == [5, 5]


@pytest.mark.usefixtures("services")
def test_the_next_run_completes_a_services_day_without_fetching_it_again(cli, outside):
    Path("in").mkdir()
    for day in DAYS[1:]:
        observations, orbits = map(gzip.compress, files_of(day))
        for name, data in {"sm01/sm01%j0.%yd.gz": observations, "brdc%j0.%yn.gz": orbits}.items():
            outside.cors.files[day.strftime(f"rinex/%Y/%j/{name}")] = data
            Path("in", Path(day.strftime(name)).name).write_bytes(data)
    command = "backfill", "--store", "s", "--stations", "SM01", "--environment", "none", "--ground"
    arcs = []
    for day in DAYS[1:]:
        assert cli(*command, "--start", str(DAYS[1]), "--end", str(day)).status == 0
        ground = nmri.open("s", "ground").sel(station="SM01")
        arcs.append(ground.n_arcs.values.tolist())
    assert len(outside.cors.paths("d.gz")) == 2 and arcs[1][0] > arcs[0][0]
    assert_as_printed(ground, cli("heights", "in", "--daily", "--json"))

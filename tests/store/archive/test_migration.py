"""An archive of format 1 has its known wrong days mended, and nothing is measured again."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.days import BEFORE, DAY, MP1RMS, orbits, rinex, stored

from nmri.core.geodesy import Position
from nmri.core.records import (
    Breakdown,
    Measurement,
    Multipath,
    Origin,
    Provider,
    Reason,
    Station,
    Status,
)
from nmri.pipeline.measure.day import measure_day, read_recording
from nmri.pipeline.measure.jobs import Outcome
from nmri.pipeline.measure.needs import digest
from nmri.pipeline.measure.updates import from_outcomes
from nmri.settings import Measuring
from nmri.standalone.orbit_files import OrbitFiles
from nmri.store.archive.commits import Archive
from nmri.store.archive.migration import migrate
from nmri.store.archive.precedence import Ranking
from nmri.store.files import open_files
from nmri.vegetation.changes import daily_changes


def test_digests_are_those_of_the_first_release():
    """From commit 96938c2. Other numbers would have every stored day fetched again."""
    files = [("p0410010.18d.Z", 1000, "1")], False
    assert digest("cors", Measuring()) == 3921885449605076492
    assert digest(files, Measuring(), Position(40.0, -105.0, 1700.0)) == 5294846017862913054


def test_a_new_version_of_the_method_is_no_change_at_the_station():
    dates = np.arange("2020-01-01", "2020-01-31", dtype="datetime64[D]")
    methods = ["nmri 1 as teqc 2019Feb25", "nmri 2 as teqc 2019Feb25", "nmri 2 as teqc 2015Nov6"]
    changes = daily_changes(dates, "method", np.repeat(methods, 10).astype(object), dates == dates)
    assert [str(change.day) for change in changes] == ["2020-01-21"]


def as_first_released(day, without):
    """Format 1 called a day done though its orbits lacked a few satellites."""
    table = OrbitFiles({"nav": orbits(day, without)}).of(day)
    result = measure_day([read_recording(rinex(day), "file")], day, table, Measuring())
    done = {"status": Status.DONE, "reason": Reason.NONE, "detail": ""}
    return replace(result, **done, awaited_satellites=frozenset())


def report(code, systems, satellites):
    return Measurement(
        Station(code),
        DAY,
        Status.DONE,
        origin=Origin.TEQC_REPORT,
        teqc=Multipath(0.25, 900, satellites),
        constellations=systems,
    )


@pytest.fixture
def archive():
    gps = Breakdown(np.array([0.2, 0.4, *[np.nan] * 30]), np.array([100, 300, *[0] * 30]))
    results = [
        as_first_released(BEFORE, ()),
        as_first_released(DAY, (5,)),
        report("LONG", "GR", gps),
        report("SHRT", "GR", None),
        report("GALI", "GE", None),
        report("PURE", "G", gps),
    ]
    outcomes = [Outcome(result, digest("cors", Measuring())) for result in results]
    archive = Archive(open_files("store"))
    archive.commit(list(from_outcomes(outcomes, Ranking("cors"), Provider.NOAA_CORS)), 0)
    state = json.loads(Path("store/archive/state.json").read_text()) | {"format_version": 1}
    del state["migrating_from"]
    Path("store/archive/state.json").write_text(json.dumps(state))
    return archive


def assert_migrated():
    assert json.loads(Path("store/archive/state.json").read_text())["format_version"] == 2
    assert stored(day=BEFORE).status == Status.DONE
    day = stored()
    assert (day.status, day.reason) == (Status.REJECTED, Reason.INCOMPLETE_ORBITS)
    assert day.awaited_satellites == 1 << 4 and day.mp1rms > 1.005 * MP1RMS
    day = stored("LONG")
    assert (day.mp1rms, day.n_obs, day.constellations) == (pytest.approx(0.35), 400, "G")
    assert (stored("SHRT").reason, stored("SHRT").mp1rms) == (Reason.MIXED_SYSTEMS, 0.25)
    for code in ("GALI", "PURE"):
        assert (stored(code).status, stored(code).mp1rms) == (Status.DONE, 0.25)


def test_known_wrong_days_are_mended_or_rejected_once(archive):
    news = migrate(archive)
    assert "1 days from teqc reports" in news and "2 biased days" in news
    assert_migrated()
    commit = archive.state().commit
    assert migrate(archive) == "" and archive.state().commit == commit


@pytest.mark.parametrize("writes", [0, 1, 4, 9])
def test_a_migration_that_is_stopped_is_completed_by_the_next(archive, monkeypatch, writes):
    files, left = archive.files, iter(range(writes))

    real = type(files).replace

    def failing(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(files), "replace", failing)
        migrate(archive)
    assert migrate(archive)
    assert_migrated()


@pytest.mark.usefixtures("services")
def test_the_next_backfill_fetches_the_biased_day_and_no_other(cli, archive, outside):
    before = Path("store/archive/state.json").read_bytes()
    where = "--store", "store", "--stations", "SM01", "--environment", "none"
    command = "backfill", *where, "--start", BEFORE, "--end", DAY
    assert cli(*command, "--dry-run").status == 0
    assert Path("store/archive/state.json").read_bytes() == before

    outside.cors.files["rinex/2021/161/sm01/sm011610.21d.gz"] = rinex()
    outside.cors.files["rinex/2021/161/brdc1610.21n.gz"] = orbits()
    ended = cli(*command)
    assert ended.status == 0 and "now of format 2" in ended.err
    assert outside.cors.paths("d.gz") == ["rinex/2021/161/sm01/sm011610.21d.gz"]
    assert (stored().status, stored().mp1rms) == (Status.DONE, pytest.approx(MP1RMS, abs=1e-4))
    assert "format 2" not in cli(*command).err

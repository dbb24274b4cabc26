"""A source's files, surveyed once and worked through in periods."""

import os
import shutil
from datetime import date, timedelta
from pathlib import Path

import pytest
import xarray as xr
from support.outside import world

import nmri
from nmri.core.records import Reason, Status
from nmri.formats.identify import Kind, standard_name
from nmri.pipeline.measure import inventory
from nmri.pipeline.measure.inventory import FileFilter
from nmri.pipeline.measure.survey import Entry
from nmri.sources.gnss.folder import Folder
from nmri.store.files import concurrently, open_files

DAYS = [date(2019, 12, 29) + timedelta(days=n) for n in range(6)]


def surveyed(source, **selection):
    """The paths that were new, taking each name at its word."""
    with inventory.Inventory(open_files("store"), Folder(source), FileFilter(**selection)) as known:
        known.list_files()
        new = [file for part in known.new_files() for file in part]
        names = [standard_name(file.path) for file in new]
        known.add(
            Entry(file, Kind.OBSERVATIONS, name.station, (name.day,))
            for file, name in zip(new, names, strict=True)
        )
        known.save()
        return sorted(file.path for file in new)


def test_only_new_and_changed_files_are_surveyed_and_a_damaged_cache_costs_only_time():
    odd = os.fsdecode(b"caf\xe9")
    paths = [f"{odd}/abcd{day:%j0.%y}o" for day in DAYS]
    Path("in", odd).mkdir(parents=True)
    for path in paths:
        Path("in", path).write_text("one")
    assert surveyed("in") == sorted(paths) and surveyed("in") == []
    Path("in", paths[0]).write_text("other")
    assert surveyed("in") == paths[:1]
    (cache,) = Path("store/cache").rglob("2020.*")
    for damaged in (cache.read_bytes()[:30], b"text", cache.read_bytes()[:10] + b"\xff" * 50):
        cache.write_bytes(damaged)
        assert surveyed("in") == paths[3:]


def test_a_template_remembers_the_dates_that_a_run_did_not_list():
    for day in DAYS:
        Path(f"in/{day:%Y/%j}").mkdir(parents=True)
        Path(f"in/{day:%Y/%j}/abcd{day:%j0.%y}o").touch()
    template = "in/{year}/{doy}/*"
    assert len(surveyed(template, end=DAYS[-3])) == 5  # with the day after, for its orbits
    assert len(surveyed(template, start=DAYS[-1])) == 1
    assert surveyed(template) == []


def test_a_bucket_is_listed_past_its_first_page(s3, bucket, monkeypatch):
    concurrently(lambda n: s3.pipe_file(f"{bucket}/in/{n}/file", b"x"), range(5))
    s3.pipe_file(f"{bucket}/input/elsewhere", b"x")
    call = s3.call_s3
    monkeypatch.setattr(s3, "call_s3", lambda *a, **k: call(*a, **k, MaxKeys=2))
    assert [f.path for f in Folder(f"{bucket}/in").files()] == [f"{n}/file" for n in range(5)]


@pytest.fixture
def folder():
    Path("rinex").mkdir()
    for day in DAYS:
        Path(f"rinex/brdc{day:%j0.%y}n").write_bytes(world.orbits(day))
        for code in ("SM01", "SM06")[: 1 if day == DAYS[2] else 2]:
            Path(f"rinex/{code.lower()}{day:%j0.%y}d").write_bytes(world.rinex(code, day))
    return "rinex"


@pytest.mark.usefixtures("services")
def test_periods_change_nothing_and_a_deadly_orbit_file_costs_only_its_day(
    cli, folder, monkeypatch
):
    command = "backfill", "--source", folder, "--store"
    assert cli(*command, "whole").status == 0
    # With the survey's results at hand, the first to open the orbit file is the orbits' task.
    shutil.copytree("whole/cache", "store/cache")
    deadly = Path(f"rinex/brdc{DAYS[4]:%j0.%y}n.kills")
    deadly.touch()
    monkeypatch.setattr(inventory, "PERIOD_FILES", 9)
    ended = cli(*command, "store")
    assert "Planning" in ended.err and f"{deadly.stem}: it kills every worker" in ended.err
    daily = nmri.open("store", "mp1rms")
    assert (daily.reason[:, 4] == Reason.NO_ORBITS).all()
    assert daily.status[1, 2] == Status.ABSENT
    xr.testing.assert_equal(daily.drop_isel(time=4), nmri.open("whole", "mp1rms").drop_isel(time=4))

"""Days whose other orbits come late. All tests but the last run the planners without Prefect."""

import gzip
import re
from contextlib import closing
from datetime import date
from functools import cache

import numpy as np
import pytest
from support.data import text_of
from support.days import put, stored
from support.outside.server import Reply

from nmri.pipeline.measure.committing import Committer
from nmri.pipeline.measure.fetching import measure_from_folder, measure_from_service
from nmri.pipeline.measure.folder_plan import FolderPlanner
from nmri.pipeline.measure.orbit_supply import tabulate_orbits
from nmri.pipeline.measure.planner import with_second_tries
from nmri.pipeline.measure.service_plan import ServicePlanner
from nmri.pipeline.measure.survey import survey_file
from nmri.pipeline.prepare.dates import Redo, backfill_dates
from nmri.pipeline.prepare.remembered_settings import SettingsChanges
from nmri.pipeline.prepare.scope import choose_scope
from nmri.pipeline.prepare.sources import choose_sources
from nmri.pipeline.summary import summary_lines
from nmri.settings import Work, load_settings
from nmri.sources.clients import Clients
from nmri.sources.gnss.folder import Folder
from nmri.sources.net.session import Session
from nmri.store.archive.commits import Archive
from nmri.store.files import open_files
from nmri.store.runs import Run

pytestmark = pytest.mark.real_data
DAY, NAME = date(2020, 6, 25), "ESBC00DNK_R_20201770000_01D_{}"
OBSERVATIONS = NAME.format("30S_MO.crx.gz")
BKG = "igs.bkg.bund.de/root_ftp/IGS/{}/2020/177/{}"
MERGED = BKG.format("BRDC", "BRDC00WRD_R_20201770000_01D_MN.rnx.gz")


@cache
def observations():
    """The first two hours."""
    text = text_of(f"rinex/{OBSERVATIONS}")
    clock = text.index(b"\n\n", len(text) // 12)  # the empty line after an epoch's first
    return gzip.compress(text[: text.rindex(b"\n", 0, clock) + 1], 1)


def orbits(pattern):
    """ESBC's records of the satellites whose names begin so."""
    head, mark, body = text_of(f"rinex/{NAME.format('MN.rnx.gz')}").partition(b"END OF HEADER\n")
    return head + mark + b"".join(re.findall(rf"(?m)^(?:{pattern}).*\n(?: .*\n)*".encode(), body))


def backfill(source, systems="GREC", redo=Redo.NOTHING, today=date(2021, 1, 1), **more):
    """Returns the run's record."""
    settings = {"stations": ["ESBC"], "start": DAY, "end": DAY, "environment": [], **more}
    measure = {"systems": systems, "min_hours": 1}
    work = Work(source=[source], measure=measure, download=load_settings().download, **settings)
    archive, run = Archive(open_files("store")), Run("backfill", "store", {})
    clients, changes = Clients(Session(work.download)), SettingsChanges(archive.files, work, True)
    dates, sources = backfill_dates(work, today, redo), choose_sources(work)
    (own,) = sources.gnss
    folder = own if isinstance(own, Folder) else None

    def survey(parts):
        return ([survey_file(folder, file) for file in part] for part in parts)

    def measure_jobs(days, _count, with_spares):
        for jobs in days:
            run.count("tries", len(jobs))
            tables = tabulate_orbits(planner.orbits_for([jobs], with_spares), folder)
            if folder:
                yield list(measure_from_folder(folder, jobs, tables, work.measuring))
            else:
                files = clients.data_center(own.service)
                yield list(measure_from_service(files, own, jobs, tables, work.measuring, 1))

    with closing(choose_scope(archive, work, sources, dates, clients, changes, run)) as scope:
        planner = FolderPlanner(scope, folder, survey) if folder else ServicePlanner(scope, own)
        committer = Committer(planner)
        for plan in planner.plans():
            for outcomes in with_second_tries(planner, plan, measure_jobs):
                committer.commit(outcomes, plan.commit)
    assert not run.failures
    return run


def tries(run):
    return run.counts.get("tries", 0)


def measured_systems():
    values = stored("ESBC", DAY).mp1rms_arc_system
    return "".join(values.system.values[np.isfinite(values.values)])


def gps_values():
    day = stored("ESBC", DAY)
    return [day[name].item() for name in ("status", "mp1rms", "mp1rms_arc", "inputs")]


@pytest.mark.parametrize("source", ["in", "in/{year}/{doy}/{STATION}*crx.gz"])
def test_a_folders_day_is_completed_as_its_files_come(source):
    put(f"in/2020/177/{OBSERVATIONS}", observations())
    put(f"in/2020/177/{NAME.format('GN.rnx')}", orbits("G"))
    backfill(source, "G")
    gps = gps_values()
    put(f"in/2020/177/{NAME.format('RN.rnx')}", orbits("R"))
    assert not tries(backfill(source, "G"))

    run = backfill(source)
    assert measured_systems() == "GR" and tries(run) == 1
    assert "Galileo has no value on 1 station-day for want of orbits" in str(summary_lines(run))
    run = backfill(source)
    assert not tries(run) and run.counts["awaiting_E"] == run.counts["unchanged"] == 1

    put(f"in/2020/177/{NAME.format('EN.rnx')}", orbits("E0"))  # too few for a value
    assert [tries(backfill(source)) for _ in range(2)] == [1, 0] and measured_systems() == "GR"
    put("in/2020/177/BRDC00IGS_R_20201770000_01D_EN.rnx", orbits("E"))
    put("in/2020/177/esbc1770.20f", orbits("C"))
    run = backfill(source)
    assert measured_systems() == "GREC" and gps_values() == gps
    assert not run.counts["unchanged"] and "awaiting_E" not in run.counts
    assert "passed over" not in str(run.warnings)


def test_a_folder_of_orbits_fills_what_the_days_own_files_lack():
    put(f"in/{OBSERVATIONS}", observations())
    put("in/any-name", orbits("G|E0"))
    put(
        "nav/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3",
        text_of("multi_gnss/GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz"),
    )
    put(f"nav/{NAME.format('CN.rnx')}", b"no orbits")
    run = backfill("in", orbits=["nav"])
    assert measured_systems() == "GRE" and tries(run) == 2 and run.counts["measured"] == 1
    assert sum("CN.rnx" in warning for warning in run.warnings) == 1


def test_a_services_file_is_fetched_again_only_once_the_orbits_have_come(outside):
    files = outside.archives.files
    files[BKG.format("obs", OBSERVATIONS)], files[MERGED] = observations(), orbits("G|R")

    def requests(**more):
        """Those for the station's file, and those for orbits."""
        outside.forget()
        backfill("bkg_igs", orbits=["bkg_igs"], **more)
        return len(outside.archives.paths(OBSERVATIONS)), len(outside.archives.paths("MN.rnx"))

    soon = date(2020, 7, 10)
    assert requests(today=soon)[0] == 1 and measured_systems() == "GR"
    gps = gps_values()
    assert requests(today=soon) == (0, 1)
    files[MERGED] = orbits("G|R|E")
    assert requests(today=soon)[0] == 1 and measured_systems() == "GRE"

    outside.archives.override = lambda request: "400" if request.path == MERGED else None
    assert requests()[0] == 0  # no answer, so the day is not given up
    outside.archives.override = lambda request: None
    assert [requests(), requests()] == [(0, 1), (0, 0)]
    files[MERGED] = orbits("G|R|E|C")
    assert requests(redo=Redo.FAILED)[0] == 1
    assert measured_systems() == "GREC" and gps_values() == gps


def test_a_mixed_file_under_the_name_of_gps_serves_all():
    put(f"in/{OBSERVATIONS}", observations())
    put("in/brdc1770.20n", orbits("G|R|E|C"))
    assert tries(backfill("in")) == 1 and measured_systems() == "GREC"


@pytest.mark.usefixtures("services")
def test_a_backfill_takes_gps_and_glonass_from_noaa_and_the_rest_from_bkg(
    cli, outside, monkeypatch
):
    monkeypatch.setenv("NMRI_MEASURE__MIN_HOURS", "1")
    at_noaa = {"brdc1770.20n.gz": orbits("G"), "brdc1770.20g.gz": orbits("R")}
    at_noaa["esbc/esbc1770.20d.gz"] = observations()
    replies = {f"rinex/2020/177/{name}": Reply(200, body) for name, body in at_noaa.items()}
    outside.cors.override = lambda request: replies.get(request.path)
    outside.archives.files[MERGED] = orbits("E|C")
    command = "backfill", "--store", "store", "--source", "cors", "--environment", "none"
    command += "--stations", "ESBC", "--start", DAY, "--end", DAY, "--systems", "GREC"

    said = cli(*command, "--orbits", "cors", "--dry-run")
    assert "no source of this run has orbits of Galileo or BeiDou" in said.out + said.err
    ended = cli(*command)
    assert ended.status == 0 and "orbits" not in ended.out + ended.err
    assert measured_systems() == "GREC"
    assert [len(outside.cors.paths(path)) for path in replies] == [1, 1, 1]


def test_a_buckets_day_is_completed_as_its_files_come(s3, bucket):
    s3.pipe(f"{bucket}/in/{OBSERVATIONS}", observations())
    s3.pipe(f"{bucket}/in/{NAME.format('MN.rnx')}", orbits("G|R"))
    assert tries(backfill(f"{bucket}/in")) == 1 and measured_systems() == "GR"
    s3.pipe(f"{bucket}/in/BRDC00IGS_R_20201770000_01D_EN.rnx", orbits("E"))
    assert [tries(backfill(f"{bucket}/in")) for _ in range(2)] == [1, 0]
    assert measured_systems() == "GRE"

"""The digests that say what was measured. The numbers are those that release 0.1.0 computes.

A digest hashes the names of settings and of `Position`'s fields. If one of these tests fails, every
stored day would be fetched and measured again.
"""

from datetime import date

import pytest

from nmri.core.geodesy import Position
from nmri.formats.identify import Kind
from nmri.pipeline.measure.folder_jobs import Navigation, job_of
from nmri.pipeline.measure.reflections import ground_digest
from nmri.pipeline.measure.service_plan import inputs_of
from nmri.pipeline.measure.survey import Entry
from nmri.reflectometry.settings import GroundSettings
from nmri.settings import Measuring
from nmri.sources.gnss.daily_files import remotes_named
from nmri.sources.gnss.folder import SourceFile

PLACE, DAY = Position(39.9495, -105.1943, 1728.8), date(2021, 1, 1)
USUAL, OTHER = Measuring(), Measuring(mask_deg=5, min_hours=12, teqc_version="2015Nov6")
RINEX = Entry(SourceFile("a/p0410010.21d", 1000, "17"), Kind.OBSERVATIONS, "P041", (DAY,))
ORBITS = Entry(SourceFile("brdc0010.21n", 200, "18"), Kind.NAVIGATION, "", (DAY,))


@pytest.mark.parametrize(
    ("source", "settings", "plain", "with_position"),
    [
        ("cors", USUAL, 3921885449605076492, 9009272974766495244),
        ("cors", Measuring(systems="GREC"), 3921885449605076492, 9009272974766495244),
        ("cors", OTHER, 3085661776704689676, 7610032278235502092),
        ("earthscope-teqc", USUAL, 3921885543625889885, 9009273068787308637),
        ("earthscope-teqc", OTHER, 343531548098664541, 8102620178569730141),
        ("earthscope-rinex2", USUAL, 3921886052638713937, 9009273577800132689),
        ("earthscope-rinex3", USUAL, 3921886219166414931, 9009273744327833683),
    ],
)
def test_of_a_services_day(source, settings, plain, with_position):
    (remote,) = remotes_named(source)
    assert (inputs_of(remote, settings), inputs_of(remote, settings, PLACE)) == (
        plain,
        with_position,
    )


@pytest.mark.parametrize(
    ("orbits", "settings", "plain", "with_position"),
    [
        ([ORBITS], USUAL, 3921886427117549647, 9009273952278968399),
        ([], USUAL, 3921886418113243199, 9009273943274661951),
        ([ORBITS], OTHER, 3085662754217162831, 7610033255747975247),
        ([ORBITS], Measuring(ground=GroundSettings()), 3921886427117549647, 9009273952278968399),
    ],
)
def test_of_a_folders_day(orbits, settings, plain, with_position):
    job = job_of("P041", DAY, [RINEX], Navigation.of(orbits), PLACE, settings, True)
    assert (job.inputs, job.inputs_with_position) == (plain, with_position)


def test_of_the_ground_stage():
    assert ground_digest(GroundSettings()) == 1154667

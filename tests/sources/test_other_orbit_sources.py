"""Where the orbits of GLONASS, Galileo and BeiDou come from, below the flows. All is SIMULATED."""

import gzip
from contextlib import closing
from datetime import date

import pytest
from support.navigation import glonass_file, mixed_file, navigation_file, records
from support.outside.archives import EARLY_MIXED_ORBITS, SAMPLE_DAY, FileServer

from nmri.formats.navigation import by_system, read_navigation
from nmri.pipeline.prepare.other_orbit_sources import other_orbit_sources, unavailable_systems
from nmri.pipeline.prepare.sources import choose_sources
from nmri.settings import Work
from nmri.sources.errors import SourceError
from nmri.sources.gnss.other_orbit_files import OrbitFile, read_other_orbits
from nmri.sources.registry import REGISTRY

DAY = SAMPLE_DAY


def systems_in(found):
    return "".join(by_system(found))


@pytest.mark.usefixtures("accounts")
def test_every_source_of_orbits_gives_the_systems_that_it_declares(clients):
    for name in REGISTRY.orbit_sources:
        declared = REGISTRY.data_centers[name].other_systems
        assert (
            declared and systems_in(clients.data_center(name).other_orbits(DAY, "REC")) == declared
        )


def test_only_the_files_that_are_needed_are_fetched(clients, outside):
    assert systems_in(clients.data_center("bkg_igs").other_orbits(DAY, "E")) == "E"
    assert [path[-9:] for path in outside.archives.paths("bkg")] == ["2024/132/", "MN.rnx.gz"]


def test_earlier_years_have_their_own_folder_or_only_glonass(clients, outside):
    early, earlier, files = date(2015, 3, 1), date(2009, 3, 1), outside.archives.files
    files[early.strftime(EARLY_MIXED_ORBITS)] = mixed_file(early)
    for day in (early, earlier):
        path = f"igs.bkg.bund.de/root_ftp/IGS/BRDC/{day:%Y/%j}/brdc{day:%j0.%y}g.Z"
        files[path] = glonass_file(day)
    archive = clients.data_center("bkg_igs")
    assert systems_in(archive.other_orbits(early, "REC")) == "REC"
    assert systems_in(archive.other_orbits(earlier, "REC")) == "R"


@pytest.mark.parametrize("form", ["nginx", 403])
def test_a_template_with_or_without_listings(clients, form):
    path = "pub/2024/132/BRDC00IGS_R_20241320000_01D_MN.rnx.gz"
    with closing(FileServer(form, {path: gzip.compress(mixed_file(DAY))})) as server:
        archive = clients.data_center(
            f"{server.url}/pub/{{year}}/{{doy}}/{{station}}{{doy}}0.{{yy}}d"
        )
        assert systems_in(archive.other_orbits(DAY, "RC")) == "RC"
        server.override = lambda request: "500" if request.path == path else None
        with pytest.raises(SourceError):  # which does not say that there are none
            archive.other_orbits(DAY, "RC")


def test_stations_files_are_read_until_one_adds_nothing():
    held = {"AAAA": [1, 2], "BBBB": [2, 3], "CCCC": [1], "DDDD": [4]}
    texts = {
        f"{code}00USA_R_20241320000_01D_EN.rnx": navigation_file(records(DAY, "E", prns))
        for code, prns in held.items()
    }
    texts["AAA000USA_R_20241320000_01D_EN.rnx"] = navigation_file(
        records(date(2024, 1, 1), "E", [9])
    )

    def satellites(for_gaps):
        def read(path, systems):
            return read_navigation(texts[path], path, systems)

        return set(read_other_orbits(map(OrbitFile, texts), read, "RE", DAY, for_gaps)[0]["prn"])

    assert satellites(for_gaps=False) == {201, 202, 203}
    assert satellites(for_gaps=True) == {201, 202, 203, 204}


@pytest.mark.parametrize(
    ("settings", "systems", "names", "lacking"),
    [
        ({}, "G", (), ""),
        ({}, "GREC", ("cors", "bkg_igs"), ""),
        ({}, "GE", ("bkg_igs",), ""),
        ({"orbits": ["cors"]}, "GR", ("cors",), ""),
        ({"orbits": ["cors"]}, "GREC", ("cors",), "Galileo or BeiDou"),
        ({"download": {"urls": {"cors": "http://127.0.0.1:9"}}}, "GE", (), "Galileo"),
        ({"orbits": ["http://127.0.0.1:9/brdc{doy}0.{yy}n.gz"]}, "GR", (), "GLONASS"),
    ],
)
def test_a_run_says_beforehand_what_it_cannot_get(settings, systems, names, lacking):
    work = Work(source=["cors"], measure={"systems": systems}, **settings)
    assert other_orbit_sources(choose_sources(work), work) == names
    said = unavailable_systems(work)
    assert len(said) == bool(lacking) and all(f"orbits of {lacking}, " in text for text in said)

"""The rules for tests of real data, tried on a small suite in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support.data import REPOSITORY

SUITE = """
import pytest
from support.data import case, shared
from support.needs import cache_by_input
from support.samples import sample

NAME = "services/power_error_422.json"
read = cache_by_input(lambda: shared(NAME).read_bytes())

@pytest.fixture(scope="session")
def server():
    open("started", "w").close()

@pytest.mark.real_data
def test_marked(server):
    assert read() == sample(NAME) == case("small").read_bytes() == b"real"

def test_twice(both_inputs, request):
    assert (sample(NAME) == b"real") == request.node.name.endswith("[real]")

def test_unmarked_after_the_cache_is_filled():
    read()

def test_unmarked_case():
    case("small")
"""


def run_suite(*options, **variables):
    Path("test_small.py").write_text(SUITE)
    Path("pytest.ini").write_text(
        f'[pytest]\nmarkers = real_data\npythonpath = "{REPOSITORY / "tests"}"'
    )
    command = [sys.executable, "-m", "pytest", "-p", "support.needs", "-q", "--tb=line", *options]
    variables = os.environ | {"CI": "", "SHARED_DATA": "shared/data"} | variables
    return subprocess.run(command, env=variables, capture_output=True, text=True).stdout


def test_only_marked_tests_may_read_data_that_are_present():
    for name in ("data/services/power_error_422.json", "cases/small"):
        Path("shared", name).parent.mkdir(parents=True)
        Path("shared", name).write_text("real")
    said = run_suite()
    assert "2 failed, 3 passed" in said
    assert said.count("FAILED test_small.py::test_unmarked") == 2
    assert "read it within a test marked @pytest.mark.real_data" in said


@pytest.mark.parametrize(
    ("ci", "counts", "n_summaries"), [("", "1 passed, 2 skipped", 1), ("true", "2 errors", 0)]
)
def test_marked_tests_end_before_their_fixtures_without_the_data(ci, counts, n_summaries):
    said = run_suite("-k", "not unmarked", CI=ci)
    assert counts in said and not Path("started").exists()
    assert said.count("2 skipped because the real data are missing") == n_summaries

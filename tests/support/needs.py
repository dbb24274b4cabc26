"""A pytest plugin for what a machine may lack: the real data, a program or a right.

A test reads real data only if it is marked `real_data`. The rule holds even where the data are
present, so a test that would break in a clone without them breaks on every machine.
"""

import os
from collections import Counter
from functools import cache, wraps
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]
DATA = Path(os.environ.get("SHARED_DATA", REPOSITORY.parent / "shared" / "data")).absolute()
NO_DATA = "the real data are missing: put them in ../shared/data or set SHARED_DATA"

_has_real_data = True  # for the benchmarks, which use the tests' helpers without pytest


def has_real_data():
    """Whether the running test is marked `real_data`."""
    return _has_real_data


def lacking(reason):
    """Skip the test, or fail it in CI, where nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def cache_by_input(function):
    """As `functools.cache`, but what a marked test has read never reaches an unmarked one."""
    cached = cache(lambda _, *arguments, **options: function(*arguments, **options))
    return wraps(function)(
        lambda *arguments, **options: cached(_has_real_data, *arguments, **options)
    )


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.real_data)])
def both_inputs():
    """Run the test twice: on the simulated samples, and on the real files that they stand for."""


def _allow_real_data(is_allowed):
    global _has_real_data
    _has_real_data = is_allowed


def pytest_configure():
    _allow_real_data(False)  # so nothing reads them while the tests are collected


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """This comes before any fixture, so a test that skips starts no server."""
    _allow_real_data(item.get_closest_marker("real_data") is not None)
    if _has_real_data and not DATA.is_dir():
        lacking(NO_DATA)


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped because {reason}", yellow=True)

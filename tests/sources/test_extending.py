"""The examples in docs/extending.md work, in a copy of the package that has nothing else new."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.data import REPOSITORY
from support.outside import world
from support.outside.server import Reply, Server

from nmri.formats.observations import read_observations

EXAMPLES = re.findall(
    r"^```(python|diff)\n(?:#|---) (\S+)\n(.*?)^```",
    (REPOSITORY / "docs/extending.md").read_text("utf-8"),
    re.MULTILINE | re.DOTALL,
)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The folder of the copy. It keeps the files' times, and with them Numba's cache."""
    root = tmp_path_factory.mktemp("extended")
    shutil.copytree(REPOSITORY / "nmri", root / "nmri")
    (root / "tests/sources").mkdir(parents=True)
    for kind, name, text in EXAMPLES:
        if kind == "diff":
            lines, before = text.splitlines(keepends=True), (root / name).read_text("utf-8")
            context = "".join(line[1:] for line in lines if line[0] == " ")
            assert before.count(context) == 1, f"docs/extending.md no longer fits {name}"
            text = before.replace(context, "".join(line[1:] for line in lines))
        (root / name).write_text(text, "utf-8")
    return root


def run(extended, environment, *arguments):
    path = os.pathsep.join([str(extended), str(REPOSITORY / "tests"), os.environ["PYTHONPATH"]])
    ended = subprocess.run(
        [sys.executable, "-m", *map(str, arguments)],
        env=environment | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def test_the_example_of_a_test_passes(extended):
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    assert "1 passed" in run(extended, environment, "pytest", extended / "tests")


def test_a_backfill_publishes_the_new_sources_and_variable(extended, outside, bare_environment):
    rinex = world.rinex("SM01", date(2008, 6, 1))
    replies = {
        "README.txt": "Example Geodesy\n",
        "daily/2008/153/sm011530.08d.gz": gzip.compress(rinex),
        "depth": {"unit": "cm", "days": {"2008-06-01": 12, "2021-01-01": 30}},
    }
    with closing(Server()) as server:
        server.answer = lambda r: Reply(200, replies[r.path]) if r.path in replies else Reply(404)
        urls = outside.urls() | {"example": server.url, "snow": server.url}
        run(
            extended,
            bare_environment | {f"NMRI_DOWNLOAD__URLS__{n.upper()}": u for n, u in urls.items()},
            *("nmri", "backfill", "--store", "store", "--workers", 1, "--stations", "SM01"),
            *("--source", "example", "--environment", "snow"),
            *("--start", "2008-06-01", "--end", "2008-06-02"),
        )
    assert not outside.cors.paths("sm01")

    (release,) = Path("store/releases").glob("*/mp1rms.zarr")
    first = {"station": "SM01", "time": "2008-06-01"}
    day = xr.open_zarr(release).sel(first)
    weather = xr.open_zarr(release.with_name("environment.zarr")).sel(first)
    assert 0.2 < day.mp1rms < 0.4 and day.mp1rms_source == 200
    assert day.n_satellites == np.unique(read_observations(rinex, "", ["L1"]).prn).size
    assert weather.snow_depth == pytest.approx(0.12) and weather.snow_depth_source == 201
    catalog = Path("store/catalog.json").read_text("utf-8")
    assert "Example Geodesy" in catalog and "Example Snow" in catalog

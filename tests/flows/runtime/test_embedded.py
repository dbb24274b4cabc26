"""With nothing configured: a command's own Prefect server and cluster, from an installed wheel."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.data import open_plainly

from nmri.core.records import Origin, Reason, Status
from nmri.simulate.demo import BROKEN, RINEX_DAYS, simulations
from nmri.vegetation.result import Verdict


def test_the_demo_from_a_wheel_finds_the_simulations_truth(demo):
    printed, errors = ((demo / name).read_text() for name in ("stdout", "stderr"))
    assert list((demo / "site/nmri").rglob("*.nbi")), "the wheel's kernels did not run"
    # A step that lasts ten seconds tells how far it has come, so those lines depend on the machine.
    lines = [line for line in errors.splitlines() if not re.match(r"[\w ]+: \d+ of \d+", line)]
    assert "SIMULATED" in printed and len(lines) < 12
    assert not list((demo / "tmp").iterdir())
    snippet = [line.strip() for line in printed.splitlines() if line.startswith("    ")]
    names = {}
    exec("\n".join(snippet[:-1]), names)
    assert len(eval(snippet[-1], names)) > 1000, "the closing advice does not work"
    assert Path("SM01.png").exists()
    assert Path(re.search(r"open (.*) in a browser.$", printed)[1]).is_file()

    index, daily, segments = (
        open_plainly(demo / "nmri-demo/store", name).load()
        for name in ("nmri", "mp1rms", "segments")
    )
    assert index.simulated.all() and "not real" in index.attrs["comment"]
    assert "SIMULATED" in (demo / "nmri-demo/store/catalog.json").read_text()
    broken = daily.sel(station=BROKEN[0], time=str(BROKEN[1]))
    assert (broken.status, broken.reason) == (Status.FAILED, Reason.BAD_FILE)
    assert int((daily.origin == Origin.RINEX).sum()) == 12 * len(RINEX_DAYS) - 1
    for truth in simulations():
        site = truth.site
        measured, station = daily.mp1rms.sel(station=site.code).values, index.sel(station=site.code)
        assert np.isnan(measured).sum() == np.isnan(truth.mp1rms).sum() + (site.code == BROKEN[0])
        assert np.nanmax(abs(measured - truth.mp1rms)) < 1e-4
        if site.code == "SM12":
            assert (
                station.verdict == Verdict.NO_INDEX and "too short" in station.verdict_reason.item()
            )
            continue
        error = (station.tnmri if site.per_degree else station.nmri).values - truth.true_nmri
        assert np.sqrt(np.nanmean(error**2)) < 0.025, site.code
        assert (station.verdict == Verdict.SUSPECT) == bool(site.per_degree), site.code
        found = segments.start.sel(station=site.code).dropna("segment_number").values[1:]
        assert found.astype("datetime64[D]").tolist() == [day for day, _ in site.swaps]


@pytest.mark.parametrize(
    ("stage", "stop"),
    [
        ("Simulating", signal.SIGINT),
        ("Reading tables", signal.SIGTERM),
        ("Task run 'read 1 table", signal.SIGKILL),
    ],
)
def test_nothing_is_left_running(bare_environment, stage, stop):
    """The last case also shows that --verbose brings Prefect's and Dask's logs."""
    Path("abcd.csv").write_text("date,mp1rms\n2010-01-01,0.3\n")
    arguments = ["demo"] if stage == "Simulating" else ["import", "abcd.csv", "--store", "store"]
    command = [sys.executable, "-m", "nmri", *arguments, "--workers", "1"]
    command += ["--verbose"] * (stop == signal.SIGKILL)
    with subprocess.Popen(
        command,
        env=bare_environment,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as demo:
        try:
            said = "".join(takewhile(lambda line: stage not in line, demo.stderr))
            assert demo.poll() is None, said
            assert (
                ("Flow run" in said) == ("distributed.worker" in said) == ("--verbose" in command)
            )
            children = psutil.Process(demo.pid).children(recursive=True)
            servers, addresses = 0, set()
            for child in children:
                with suppress(psutil.NoSuchProcess):  # imports start short-lived ones
                    servers += (
                        "--database" in " ".join(child.cmdline()) and child.ppid() == demo.pid
                    )
                    addresses |= {
                        c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"
                    }
            assert servers == 1 and addresses == {"127.0.0.1"}
            os.killpg(demo.pid, stop)  # as a terminal does
            errors = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    if stop != signal.SIGKILL:
        assert demo.returncode == 130 and "stopped:" in errors and "Traceback" not in errors, errors

    def running():
        for child in psutil.wait_procs(children, timeout=0.1)[1]:
            with suppress(psutil.NoSuchProcess):
                if child.status() != psutil.STATUS_ZOMBIE:
                    return True
        return False

    deadline = time.monotonic() + 30
    while running() and time.monotonic() < deadline:
        pass
    assert not running() and not list(Path("tmp").iterdir())


def test_an_unreachable_prefect_server_is_named_without_its_password(bare_environment, unused_port):
    Path("abcd.csv").write_text("date,mp1rms\n2010-01-01,0.3\n")
    bare_environment["PREFECT_API_URL"] = f"http://me:hunter2@127.0.0.1:{unused_port}/api"
    command = [sys.executable, "-m", "nmri", "import", "abcd.csv", "--store", "store"]
    ended = subprocess.run(command, env=bare_environment, capture_output=True, text=True)
    assert (
        ended.returncode == 1
        and f"cannot reach PREFECT_API_URL at 127.0.0.1:{unused_port}" in ended.stderr
    )
    assert "hunter2" not in ended.stderr and "Traceback" not in ended.stderr


@pytest.fixture
def unused_port():
    """Ours for the test's duration, and refusing every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]

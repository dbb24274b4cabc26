"""The deployments on `infra/stack.py`: Prefect on PostgreSQL, a separate Dask cluster, and S3."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from support.data import REPOSITORY, lacking
from support.outside.server import Reply, Server
from support.outside.world import ago


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


@pytest.fixture
def stack(outside, accounts, bare_environment):
    if not (shutil.which("initdb") or list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        lacking("PostgreSQL is not installed")
    alerts = Server()
    alerts.answer = lambda request: Reply(200)
    with tempfile.TemporaryDirectory() as name:  # PostgreSQL's user cannot enter pytest's folders
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "flow").mkdir()
        (folder / "flow" / "sites.csv").write_text("station,cover\nP041,grass\nSM01,shrub\n")
        urls = "".join(f'{name} = "{url}"\n' for name, url in outside.urls().items())
        (folder / "flow" / "nmri.toml").write_text(
            f'stations = "sites.csv"\nsource = "earthscope-rinex2,cors"\nenvironment = "nldas"\n'
            f"[download]\nsettle_days = 5\nbackoff_seconds = 0.002\n[download.urls]\n{urls}"
        )
        # The server reaches the stand-in for a chat service, and nothing else.
        variables = bare_environment | {"ALERT_WEBHOOK_URL": f"{alerts.url}/hook"}
        command = [sys.executable, REPOSITORY / "infra/stack.py", folder, "--alert-after", "0.004"]
        with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert any(line.startswith("Ready") for line in process.stdout)
                lines = (folder / "env").read_text().splitlines()
                variables |= dict(line.removeprefix("export ").split("=") for line in lines)
                children = psutil.Process(process.pid).children(recursive=True)
                yield folder, variables, process, alerts
            finally:
                process.terminate()
        assert process.returncode == 0
        alive = psutil.wait_procs(children, timeout=10)[1]
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    alerts.close()


def test_scheduled_runs_on_a_separate_cluster(stack, outside):
    folder, variables, process, alerts = stack
    api = httpx.Client(base_url=variables["PREFECT_API_URL"])

    def ended(run):
        state = api.get(f"/flow_runs/{run['id']}").json()["state"]
        return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") else None

    def alerted(words):
        return any(words in json.loads(request.body)["text"] for request in alerts.log)

    def nmri(*arguments):
        return subprocess.check_output(
            [sys.executable, "-m", "nmri", *arguments], env=variables, text=True
        )

    nightly = api.get("/deployments/name/nmri-nightly/nightly").json()
    backfill = api.get("/deployments/name/nmri-backfill/backfill").json()
    assert nightly["schedules"][0]["schedule"]["cron"] == "0 8 * * *"
    api.delete(f"/deployments/{nightly['id']}/schedules/{nightly['schedules'][0]['id']}")
    assert not list(folder.rglob("prefect.db"))  # so it is PostgreSQL that answers
    dates = {"start": str(ago(20)), "end": str(ago(16))}
    run = api.post(
        f"/deployments/{backfill['id']}/create_flow_run", json={"parameters": dates}
    ).json()
    assert (state := until(lambda: ended(run)))["type"] == "COMPLETED", state["message"]
    until(lambda: alerted("no nightly run has completed"))

    # A schedule whose one moment is at hand, in place of waiting for the morning.
    soon = datetime.now(UTC) + timedelta(seconds=6)
    rule = {"rrule": f"DTSTART:{soon:%Y%m%dT%H%M%S}Z\nRRULE:FREQ=DAILY;COUNT=1"}
    api.post(
        f"/deployments/{nightly['id']}/schedules", json=[{"schedule": rule}]
    ).raise_for_status()
    api.post(f"/deployments/{nightly['id']}/schedule").raise_for_status()
    (run,) = api.post(
        "/flow_runs/filter", json={"deployments": {"id": {"any_": [nightly["id"]]}}}
    ).json()
    assert run["auto_scheduled"]
    assert (state := until(lambda: ended(run)))["type"] == "COMPLETED", state["message"]
    status = json.loads(nmri("status", "--json"))
    assert status["days"] == {"done": 40} and status["last_run"]["command"] == "nightly"
    assert "are whole" in nmri("verify")
    assert "Measured 30 station-days" in api.get("/artifacts/nmri-nightly/latest").json()["data"]

    workers, addresses, sees_flow = 0, set(), False
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            addresses |= {c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"}
            if "--nthreads" in child.cmdline():
                workers += 1
                assert "EARTHDATA_PASSWORD" not in child.environ()
                sees_flow |= any(Path(f"/proc/{child.pid}/root{folder}/flow").iterdir())
    assert workers == 2 and addresses == {"127.0.0.1"}
    assert "download_days" in "".join(path.read_text() for path in folder.glob("logs/worker-*.log"))

    assert not alerted("failed")
    outside.nldas.override = lambda request: "500"
    run = api.post(f"/deployments/{nightly['id']}/create_flow_run", json={}).json()
    assert "Giovanni is down" in until(lambda: ended(run))["message"]
    until(lambda: alerted("a nightly run failed"))
    if sees_flow:  # this comes last, so that such a system still runs all the other checks
        lacking("this system does not let a worker's view of the disk be narrowed")

"""The deployments on `infra/stack.py`: Prefect on PostgreSQL, a separate Dask cluster, and S3.

A stack takes long to start, so one test takes it through all the steps, each a function here.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from support.data import REPOSITORY, lacking
from support.outside import world
from support.outside.server import Reply, Server
from support.outside.world import ago
from support.prefect_graph import graph, lineage
from support.stores import has_seaweedfs, s3_at

from nmri.pipeline.titles import days_title


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


class Stack:
    def __init__(self, folder, environment, alerts):
        self.folder, self.alerts = folder, alerts
        # The server reaches the stand-in for a chat service, and nothing else.
        self._environment = environment | {"ALERT_WEBHOOK_URL": f"{alerts.url}/hook"}

    def start(self, *arguments):
        command = [sys.executable, REPOSITORY / "infra/stack.py", self.folder, *arguments]
        self.process = subprocess.Popen(
            command, env=self._environment, stdout=subprocess.PIPE, text=True
        )
        assert any(line.startswith("Ready") for line in self.process.stdout)
        lines = (self.folder / "env").read_text().splitlines()
        exported = dict(line.removeprefix("export ").split("=") for line in lines)
        self.variables = self._environment | exported
        self.api = httpx.Client(base_url=exported["PREFECT_API_URL"], timeout=60)
        self.s3 = s3_at(exported)
        # No run may start only because the test happens to run at its hour.
        self.schedules = {}
        for name in ("nightly", "prune"):
            deployment = self.deployment(name)
            (self.schedules[name],) = deployment["schedules"]
            path = f"/deployments/{deployment['id']}/schedules/{self.schedules[name]['id']}"
            self.api.delete(path).raise_for_status()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def deployment(self, name):
        return self.api.get(f"/deployments/name/nmri-{name}/{name}").raise_for_status().json()

    def run(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.api.post(path, json={"parameters": parameters}).raise_for_status().json()

    def runs(self, name):
        chosen = {"deployments": {"id": {"any_": [self.deployment(name)["id"]]}}}
        return self.api.post("/flow_runs/filter", json=chosen).json()

    def schedule_now(self, name):
        """A run by a schedule whose one moment is now, in place of waiting for its hour."""
        path, now = f"/deployments/{self.deployment(name)['id']}", datetime.now(UTC)
        rule = f"DTSTART:{now:%Y%m%dT%H%M%S}Z\nRRULE:FREQ=DAILY;COUNT=1"
        self.api.post(f"{path}/schedules", json=[{"schedule": {"rrule": rule}}]).raise_for_status()
        since = {"start_time": (now - timedelta(minutes=1)).isoformat()}
        self.api.post(f"{path}/schedule", json=since).raise_for_status()
        (run,) = (run for run in self.runs(name) if run["auto_scheduled"])
        return run

    def state(self, run):
        return self.api.get(f"/flow_runs/{run['id']}").json()["state"]

    def ends(self, run, expected):
        """The message of the run's last state, which has to be the expected one."""
        until(lambda: self.state(run)["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED"))
        state = self.state(run)
        assert state["type"] == expected, state["message"]
        return state["message"]

    def alerted(self, words):
        return sum(words in json.loads(request.body)["text"] for request in self.alerts.log)

    def nmri(self, *arguments):
        command = [sys.executable, "-m", "nmri", *arguments]
        return subprocess.check_output(command, env=self.variables, text=True)


@pytest.fixture
def stack(outside, accounts, bare_environment):
    if not (shutil.which("initdb") or list(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        lacking("PostgreSQL is not installed")
    has_seaweedfs()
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
        stack = Stack(folder, bare_environment, alerts)
        try:
            stack.start("--alert-after", "0.004")
            yield stack
            children = stack.children()
        finally:
            stack.process.terminate()
            stack.process.communicate()
        assert stack.process.returncode == 0
        alive = psutil.wait_procs(children, timeout=10)[1]
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    alerts.close()


def test_scheduled_runs_on_a_separate_cluster(stack, outside):
    a_backfill_and_a_scheduled_night_complete(stack)
    sees_flow = workers_get_only_what_they_need(stack)
    failures_alert_and_good_nights_do_not(stack, outside)

    release = threading.Event()
    for server in (outside.nldas, outside.cors):
        server.override = lambda request: release.wait() and None
    try:
        stalled = live_runs_are_spared_and_a_second_night_is_dropped(stack)
        kill_the_worker_and_restart(stack)
    finally:
        release.set()
    the_next_night_runs_and_the_dead_are_ended(stack, stalled)
    old_releases_are_pruned(stack)
    a_run_shows_its_stages_edges_assets_and_failed_days(stack, outside)
    if sees_flow:  # this comes last, so that such a system still runs all the other checks
        lacking("this system does not let a worker's view of the disk be narrowed")


def a_backfill_and_a_scheduled_night_complete(stack):
    assert stack.schedules["nightly"]["schedule"]["cron"] == "0 8 * * *"
    assert not list(stack.folder.rglob("prefect.db"))  # so it is PostgreSQL that answers
    stack.ends(stack.run("backfill", start=str(ago(20)), end=str(ago(16))), "COMPLETED")
    until(lambda: stack.alerted("no nightly run has completed"))

    stack.ends(stack.schedule_now("nightly"), "COMPLETED")
    status = json.loads(stack.nmri("status", "--json"))
    assert status["days"] == {"done": 40} and status["last_run"]["command"] == "nightly"
    summary = stack.api.get("/artifacts/nmri-nightly/latest").json()["data"]
    assert "Measured 30 station-days" in summary


def workers_get_only_what_they_need(stack):
    """Returns whether they see the flow's folder."""
    workers, addresses, sees_flow = 0, set(), False
    for child in stack.children():
        with suppress(psutil.NoSuchProcess):
            addresses |= {c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"}
            if "--nthreads" in child.cmdline():
                workers += 1
                assert "EARTHDATA_PASSWORD" not in child.environ()
                assert stack.variables["AWS_SECRET_ACCESS_KEY"] not in child.environ().values()
                sees_flow |= any(Path(f"/proc/{child.pid}/root{stack.folder}/flow").iterdir())
    assert workers == 2 and addresses == {"127.0.0.1"}
    logs = stack.folder.glob("logs/worker-*.log")
    assert "measure earthscope-rinex2 " in "".join(path.read_text() for path in logs)
    return sees_flow


def failures_alert_and_good_nights_do_not(stack, outside):
    """Prefect holds back for 15 minutes the events of a run that was scheduled, or that outlived
    the server, moments ago. So the alerts are tried on other runs."""
    path = f"/deployments/{stack.deployment('nightly')['id']}/create_flow_run"
    for ending in ("COMPLETED", "CRASHED"):
        stack.api.post(path, json={"state": {"type": ending}}).raise_for_status()
    until(lambda: stack.alerted("a nightly run failed"))

    assert not stack.schedules["prune"]["active"]
    outside.nldas.override = lambda request: "500"
    night, pruning = stack.run("nightly"), stack.run("prune", keep_days=-1)
    assert "keep_days is not set" in stack.ends(stack.schedule_now("prune"), "FAILED")
    assert "keep_days = -1" in stack.ends(pruning, "FAILED")
    assert "Giovanni is down" in stack.ends(night, "FAILED")
    until(lambda: stack.alerted("a nightly run failed") > 1 and stack.alerted("pruning failed"))
    assert stack.alerted("a nightly run failed") == 2 and not stack.alerted("cancelled")


def live_runs_are_spared_and_a_second_night_is_dropped(stack):
    """Returns a night and a backfill that wait for a service."""
    # The server is to ask for a sweep after ten quiet seconds, in place of ten minutes.
    named = {"automations": {"name": {"any_": ["nmri: sweep up dead runs"]}}}
    (found,) = stack.api.post("/automations/filter", json=named).json()
    automation = {key: found[key] for key in ("name", "trigger", "actions")}
    automation["trigger"]["within"] = 10
    automation["trigger"]["match_related"] = {
        "prefect.resource.id": f"prefect.deployment.{stack.deployment('backfill')['id']}"
    }
    automation["trigger"]["after"].remove("prefect.flow-run.Pending")
    stack.api.put(f"/automations/{found['id']}", json=automation).raise_for_status()

    stalled = [stack.run("nightly"), stack.run("backfill", start=str(ago(25)), end=str(ago(24)))]
    until(lambda: all(stack.state(run)["type"] == "RUNNING" for run in stalled))
    assert stalled[0]["name"] in stack.ends(stack.run("nightly"), "CANCELLED")
    assert stack.ends(until(lambda: stack.runs("sweep"))[0], "COMPLETED") == "Ended 0 dead runs"
    assert all(stack.state(run)["type"] == "RUNNING" for run in stalled)
    until(lambda: stack.alerted("a nightly run was cancelled"))
    return stalled


def kill_the_worker_and_restart(stack):
    """The deployment is left as earlier versions left it: with a limit, whose slot is taken."""
    limit = {"concurrency_limit": 1, "concurrency_options": {"collision_strategy": "CANCEL_NEW"}}
    path = f"/deployments/{stack.deployment('nightly')['id']}"
    stack.api.patch(path, json=limit).raise_for_status()
    path = f"/v2/concurrency_limits/{stack.deployment('nightly')['global_concurrency_limit']['id']}"
    stack.api.patch(path, json={"active_slots": 1}).raise_for_status()
    if not has_seaweedfs():  # moto forgets
        stack.s3.get("nmri/store", "kept", recursive=True)

    (worker,) = (c for c in psutil.Process(stack.process.pid).children() if "--pool" in c.cmdline())
    for process in (worker, *worker.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    stack.process.communicate()  # the stack stops when one of its parts does
    stack.start("--keep-days", "0", "--workers", "1")
    if not has_seaweedfs():
        stack.s3.put("kept", "nmri/store", recursive=True)


def the_next_night_runs_and_the_dead_are_ended(stack, dead):
    assert stack.deployment("nightly")["global_concurrency_limit"] is None
    stack.ends(stack.run("nightly"), "COMPLETED")
    assert [stack.state(run)["type"] for run in dead] == ["CRASHED", "CRASHED"]
    unfinished = {"task_runs": {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}}
    of_dead = {"flow_runs": {"id": {"any_": [run["id"] for run in dead]}}}
    assert not stack.api.post("/task_runs/filter", json=unfinished | of_dead).json()
    assert "Measured 0" in stack.api.get("/artifacts/nmri-nightly/latest").json()["data"]


def old_releases_are_pruned(stack):
    """One more release is made first, from a source in the bucket that the workers have to read."""
    day = ago(30)
    stack.s3.pipe(f"nmri/rinex/brdc{day:%j0.%y}n", world.orbits(day))
    stack.s3.pipe(f"nmri/rinex/sm01{day:%j0.%y}d", world.rinex("SM01", day))
    stack.ends(stack.run("backfill", source=["s3://nmri/rinex"], environment=["none"]), "COMPLETED")
    assert json.loads(stack.nmri("status", "--json"))["days"]["done"] == 41

    def releases():
        return sorted(path.split("/")[-2] for path in stack.s3.glob("nmri/store/releases/*/cat*"))

    before = releases()
    firsts = {name[:6]: name for name in reversed(before)}.values()
    assert stack.schedules["prune"]["active"] and len(before) > 2
    stack.ends(stack.run("prune"), "COMPLETED")
    assert releases() == sorted({*firsts, before[-1]})
    assert "are whole" in stack.nmri("verify")


def a_run_shows_its_stages_edges_assets_and_failed_days(stack, outside):
    broken, api = f"sm06{ago(41):%j}0", stack.api
    outside.cors.override = lambda request: Reply(200, b"?") if broken in request.path else None
    chosen = {"stations": ["SM01", "SM06"], "start": str(ago(42)), "end": str(ago(40))}
    run = stack.run("backfill", source=["cors"], environment=["power"], **chosen)
    assert "with 1 failure" in stack.ends(run, "COMPLETED")

    stages = graph(api, run, lambda steps: len(steps) >= 6)
    assert {stage["step"]: stage["after"] for stage in stages.values()} == {
        "prepare": set(),
        "measure": {"prepare"},
        "environment": {"prepare"},
        "derive": {"measure", "environment"},
        "check": {"derive"},
        "publish": {"check"},
    }
    scope = f"SM01-SM06 {days_title(ago(42), ago(40))}"
    measure = stages[f"measure cors {scope}: 1 failed"]
    environment = stages[f"environment power {scope}"]
    assert environment["start_time"] < measure["end_time"]
    assert graph(api, environment, lambda steps: "commit" in steps)
    assert graph(api, stages["derive P041-SM06"], lambda steps: "derive" in steps)

    tasks = graph(api, measure, lambda steps: len(steps) >= 3)
    batch, commit = tasks[f"measure cors {scope}"], tasks[f"commit mp1rms {scope}"]
    assert batch["after"] == {"orbits"} and commit["after"] == {"measure"}
    state = api.get(f"/task_runs/{batch['id']}").json()["state"]
    assert (state["name"], state["message"]) == ("DaysFailed", "1 of 6 station-days failed")
    for task in (commit, *(stage for stage in stages.values() if stage["step"] == "publish")):
        assert api.get(f"/task_runs/{task['id']}").json()["empirical_policy"]["retries"] == 2

    of_run = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}}
    artifacts = {a["type"]: a["data"] for a in api.post("/artifacts/filter", json=of_run).json()}
    assert artifacts["progress"] == 100 and "5 done, 1 failed" in artifacts["markdown"]
    assert "SM06" in artifacts["table"] and str(ago(41)) in artifacts["table"]
    of_stage = {"logs": {"flow_run_id": {"any_": [run["id"], measure["id"]]}}}
    lines = [line["message"] for line in api.post("/logs/filter", json=of_stage).json()]
    assert any(line.startswith(f"SM06 {ago(41)} failed") for line in lines)

    measured, derived = {"mp1rms", "environment"}, {"flags", "segments", "nmri"}
    assert lineage(api, "s3://nmri/store") == {
        **{name: set() for name in measured},
        **dict.fromkeys(derived, measured),
        "release": measured | derived,
    }

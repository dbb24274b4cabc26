"""Pruning and the sweep for dead runs, on the tests' own Prefect server. No worker runs here:
`test_stack.py` has the whole of it."""

import runpy
import shutil
import sys
import time
from datetime import timedelta
from pathlib import Path

import pytest
from support.data import REPOSITORY

from nmri.store.files import open_files
from nmri.store.release.retention import list_releases, pin

pytestmark = pytest.mark.usefixtures("services")


@pytest.fixture
def client():
    from prefect import get_client

    with get_client(sync_client=True) as opened:
        yield opened


@pytest.fixture
def deploy(client, monkeypatch):
    """Runs `deploy.py` for the folder `flow`, and returns the deployment that prunes."""
    Path("flow").mkdir()
    monkeypatch.delenv("ALERT_WEBHOOK_URL", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["deploy.py", "--folder", "flow", *arguments])
        runpy.run_path(str(REPOSITORY / "infra/deploy.py"), run_name="__main__")
        return client.read_deployment_by_name("nmri-prune/prune")

    return run


def test_pruning_is_scheduled_only_while_keep_days_is_set(deploy, monkeypatch):
    def plan(*arguments):
        (schedule,) = (deployment := deploy(*arguments)).schedules
        return schedule.active, deployment.parameters

    assert plan("--keep-days", "0") == (True, {"keep_days": 0})
    assert plan() == (False, {})
    Path("flow/nmri.toml").write_text("keep_days = 40")
    assert plan() == (True, {})  # the run reads the file itself
    monkeypatch.setenv("NMRI_KEEP_DAYS", "50")
    assert plan() == (True, {"keep_days": 50})
    with pytest.raises(SystemExit, match="error: setting keep_days = -1"):
        deploy("--keep-days", "-1")


def test_a_run_prunes_only_with_a_value(odd_store, monkeypatch):
    from nmri.flows.prune import prune

    shutil.copytree(odd_store, "store")
    monkeypatch.setenv("NMRI_STORE", "store")
    files = open_files("store")
    model = files.names("releases")[0]
    first, pinned, old = (f"202001{day}{model[8:]}" for day in ("01", "02", "03"))
    for name in (first, pinned, old):
        shutil.copytree(f"store/releases/{model}", f"store/releases/{name}")
    pin(files, pinned, "the paper")
    before = {kept.id for kept in list_releases(files)}

    def deleted(**parameters):
        assert prune(**parameters, return_state=True).is_completed()
        return before - {kept.id for kept in list_releases(files)}

    assert not deleted()
    Path("nmri.toml").write_text("keep_days = 30")
    assert not deleted(keep_days=36_500)
    assert deleted() == {old}


@pytest.fixture
def liveness(monkeypatch):
    """The module, with no patience for a run whose counter stands still."""
    from nmri.flows.runtime import liveness

    monkeypatch.setattr(liveness, "WATCH_SECONDS", 2)
    monkeypatch.setattr(liveness, "_AWAY_SECONDS", 600)
    monkeypatch.setattr(liveness, "BEAT_SECONDS", 1)
    monkeypatch.setattr(liveness, "SILENCE", timedelta(0))
    return liveness


def test_a_sweep_ends_only_the_runs_that_should_have_given_a_sign(
    deploy, client, liveness, monkeypatch
):
    from prefect.states import Cancelling, Pending, Running

    from nmri.flows.backfill import backfill
    from nmri.flows.runtime.unattended import sweep

    def deployed(state, **labels):
        run = client.create_flow_run_from_deployment(pruning.id, labels=labels)
        client.set_flow_run_state(run.id, state, force=True)
        return run

    def states_after_a_sweep():
        assert sweep(return_state=True).is_completed()
        return [client.read_flow_run(run.id).state_name for run in runs]

    pruning, beat = deploy(), {liveness.BEAT_LABEL: 7}
    runs = [
        deployed(Running(), **beat),
        deployed(Cancelling(), **beat),
        deployed(Pending()),
        deployed(Running()),  # as earlier versions ran, with no counter
        client.create_flow_run(backfill, state=Running()),  # as a command runs
    ]
    with monkeypatch.context() as patch:
        watch = liveness.sweep
        patch.setattr(liveness, "sweep", lambda own, _: watch(own, timedelta(seconds=1)))
        assert states_after_a_sweep() == ["Crashed", "Cancelled", "Pending", "Running", "Running"]
    monkeypatch.setattr(liveness, "SILENCE_WITHOUT_BEATS", timedelta(0))
    assert states_after_a_sweep() == ["Crashed", "Cancelled", "Crashed", "Crashed", "Running"]


def test_a_dead_runs_stages_and_their_tasks_end_with_it(deploy, client, liveness):
    from prefect.states import Running

    from nmri.flows.runtime.unattended import sweep
    from nmri.flows.stages.measure import measure
    from nmri.tasks.measure import measure_days

    def task_of(run):
        return client.create_task_run(measure_days, run.id, "0", state=Running())

    dead = client.create_flow_run_from_deployment(deploy().id, labels={liveness.BEAT_LABEL: 7})
    client.set_flow_run_state(dead.id, Running(), force=True)
    stage = client.create_flow_run(measure, state=Running(), parent_task_run_id=task_of(dead).id)
    batch = task_of(stage)
    assert sweep(return_state=True).is_completed()
    assert client.read_flow_run(stage.id).state_name == "Crashed"
    assert client.read_task_run(batch.id).state_name == "Crashed"


def test_a_run_that_was_only_cut_off_comes_back(client, liveness):
    from prefect.states import Crashed

    from nmri.flows.backfill import backfill

    run = client.create_flow_run(backfill, state=Crashed(message=liveness.DEAD))
    deadline = time.monotonic() + 120
    with liveness.beating(run.id):
        while client.read_flow_run(run.id).state_name != "Running":
            assert time.monotonic() < deadline
            time.sleep(0.1)

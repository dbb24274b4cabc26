"""`nmri deploy`. tests/infra/test_stack.py runs what it registers."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def webhook(services, monkeypatch):
    """A port of ours for the alerts, which are taken off the shared server afterwards."""
    from prefect import get_client

    with socket.socket() as held, get_client(sync_client=True) as client:
        held.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ALERT_WEBHOOK_URL", f"http://127.0.0.1:{held.getsockname()[1]}")
        yield
        for automation in client.read_automations():
            client.delete_automation(automation.id)


def test_it_registers_the_pool_the_deployments_and_the_alerts(webhook, cli):
    from prefect import get_client

    ended = cli("deploy", "--cron", "30 7 * * *")
    assert ended.status == 0 and "Alerts are on" in ended.out
    with get_client(sync_client=True) as client:
        nightly = client.read_deployment_by_name("nmri-nightly/nightly")
        assert client.read_work_pool(nightly.work_pool_name).type == "process"
        assert client.read_automations_by_name("nmri: a nightly run failed")
    assert nightly.entrypoint == "nmri.flows.deployed.nightly"
    assert nightly.job_variables == {"working_dir": str(Path.cwd())}
    assert [own.schedule.cron for own in nightly.schedules] == ["30 7 * * *"]


@pytest.mark.parametrize("flag", [("--cron", "at eight"), ("--alert-after", "0")])
def test_a_bad_flag_is_named(services, cli, flag):
    ended = cli("deploy", *flag)
    assert (ended.status, ended.out) == (1, "") and ended.err.startswith(f"error: {flag[0]}")


def test_it_does_not_register_with_a_temporary_server(bare_environment):
    command = [sys.executable, "-m", "nmri", "deploy"]
    ended = subprocess.run(command, env=bare_environment, capture_output=True, text=True)
    assert ended.returncode == 1 and "set PREFECT_API_URL" in ended.stderr

"""A password in `PREFECT_API_URL` logs in, and shows nowhere."""

import base64
import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest
from support.data import REPOSITORY

from nmri.flows.runtime.embedded import Services
from nmri.tasks.login import hide_login

PASSWORD = "hunter2@/ :%41"


@pytest.mark.parametrize(
    ("given", "address", "login"),
    [
        ("https://me:pw@host:4200/api", "https://host:4200/api", "me:pw"),
        ("http://m%40e:p%2F%25%C3%BC+@[::1]/api", "http://[::1]/api", "m@e:p/%ü+"),
        ("http://me:p@s/s#w?d:x@host/api", "http://host/api", "me:p@s/s#w?d:x"),
        ("HTTP://token@host/api", "HTTP://host/api", "token:"),
        ("me:pw@host/api", "host/api", "me:pw"),
        ("http://host/api", "http://host/api", "as:before"),
    ],
)
def test_the_login_leaves_the_address(monkeypatch, given, address, login):
    monkeypatch.delitem(sys.modules, "prefect.context", raising=False)  # other tests' settings stay
    monkeypatch.setenv("PREFECT_API_URL", given)
    monkeypatch.setenv("PREFECT_API_AUTH_STRING", "as:before")
    hide_login()
    assert os.environ["PREFECT_API_URL"] == address
    assert os.environ["PREFECT_API_AUTH_STRING"] == login


@pytest.fixture
def locked_server(tmp_path, bare_environment):
    """The address of a Prefect server that asks for a login."""
    (home := tmp_path / "server").mkdir()
    with pytest.MonkeyPatch.context() as patch:
        for name in set(os.environ) - set(bare_environment):
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(home))
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", f"me:{PASSWORD}")
        server = Services(home, server=True, workers=0)
    try:
        server.await_server()
        yield server.api_url
    finally:
        server.stop()


def test_the_password_logs_in_and_shows_nowhere(locked_server, bare_environment):
    api = httpx.Client(base_url=locked_server, auth=("me", PASSWORD), timeout=60)
    loudest = bare_environment | {"PREFECT_DEBUG_MODE": "1", "PREFECT_LOGGING_ROOT_LEVEL": "DEBUG"}

    def assert_hidden(text):
        assert "hunter2" not in text
        assert base64.b64encode(b"me:hunter2@/").decode() not in text

    def output(status, *arguments, password=PASSWORD, **variables):
        address = locked_server.replace("//", f"//me:{quote(password, safe='')}@")
        ended = subprocess.run(
            [sys.executable, *arguments],
            env=loudest | {"PREFECT_API_URL": address} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert ended.returncode == status, ended.stdout[-3000:]
        return ended.stdout

    Path("abcd.csv").write_text("date,mp1rms\n2010-01-01,0.3\n")
    command = "import", "abcd.csv", "--store", "store", "--workers", "1", "--verbose"
    assert_hidden(said := output(0, "-m", "nmri", *command))
    assert "Task run 'read 1 table" in said and "HTTP Request" in said
    assert "Unable to connect" not in said  # so the websocket for events has logged in too

    deploy = REPOSITORY / "infra/deploy.py"
    assert_hidden(said := output(1, deploy, password="hunter2, mistyped"))
    assert "refuses the login" in said and "Traceback" not in said
    assert_hidden(output(0, deploy))

    # A deployed run that fails, where Prefect has read the address before any code of ours runs.
    script = "import prefect.flow_engine; from nmri.flows.prune import prune; prune(keep_days=1)"
    assert_hidden(said := output(1, "-c", script, NMRI_STORE="nowhere"))
    assert "has no published release" in said and "Traceback" in said

    for kind in ("logs", "flow_runs", "deployments", "artifacts"):
        records = api.post(f"/{kind}/filter", json={}).raise_for_status()
        assert records.json()
        assert_hidden(records.text)
    assert_hidden("".join(path.read_text() for path in Path("store").rglob("*.json")))

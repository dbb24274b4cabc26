"""SeaweedFS as `infra/seaweedfs.sh` starts it, for both `make stack` and `compose.yaml`."""

import os
import re
import subprocess

import httpx
import psutil
import pytest
import yaml
from support.data import REPOSITORY, lacking
from support.stores import has_seaweedfs, s3_at, stack_s3


@pytest.fixture
def installed():
    if not has_seaweedfs():
        lacking("SeaweedFS is not installed")


def test_what_was_written_outlasts_a_kill_and_only_the_flow_may_change_it(installed, tmp_path):
    (tmp_path / "s3-password").write_text('d"um\\my $HOME')
    files = {f"nmri/rinex/{size}": os.urandom(size) for size in (1, 5_000, 5_000_000)}
    with stack_s3(tmp_path) as stack:
        s3_at(stack.shared).pipe(files)
    with stack_s3(tmp_path) as stack:
        s3_at(stack.shared).pipe("nmri/later", b"later")
        reader = s3_at(stack.shared | stack.reader)
        for change in (
            lambda: reader.pipe("nmri/rinex/1", b"changed"),
            lambda: reader.rm_file("nmri/rinex/1"),
            lambda: reader.mkdir("another"),
        ):
            with pytest.raises(PermissionError):
                change()
        assert reader.cat(reader.find("nmri/rinex")) == files
        assert httpx.get(f"{stack.shared['AWS_ENDPOINT_URL']}/nmri/later").status_code == 403

        # The tests' guard sees only Python's sockets.
        weed = psutil.Process(stack.processes["s3"].pid)
        ends = [end for c in weed.net_connections() for end in (c.laddr, c.raddr) if end]
        assert {end.ip for end in ends} == {"127.0.0.1"}
        assert "-master.telemetry=false" in weed.cmdline()


def test_the_reader_may_not_have_the_writers_password():
    same = os.environ | {"S3_PASSWORD": "dummy", "S3_READER_PASSWORD": "dummy"}
    command = ["sh", REPOSITORY / "infra/seaweedfs.sh"]
    ended = subprocess.run(command, env=same, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1 and "must differ" in ended.stderr


def test_compose_runs_the_tested_seaweedfs_and_gives_workers_the_readers_keys():
    services = yaml.safe_load((REPOSITORY / "infra/compose.yaml").read_text())["services"]
    version = re.search(r"version=(\S+)", (REPOSITORY / ".ci/run").read_text())[1]
    assert f"chrislusf/seaweedfs:{version}}}" in services["s3"]["image"]
    assert f"./seaweedfs.sh:{services['s3']['entrypoint'][1]}:ro" in services["s3"]["volumes"]
    worker, flow = (services[name]["environment"] for name in ("worker", "flow"))
    assert worker["AWS_ENDPOINT_URL"] == flow["AWS_ENDPOINT_URL"]
    assert worker["AWS_ACCESS_KEY_ID"] == "nmri-reader"
    assert "${S3_PASSWORD" not in str(worker)

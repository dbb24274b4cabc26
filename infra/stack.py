"""The parts of compose.yaml as plain processes on loopback, until Ctrl-C.

    python infra/stack.py FOLDER [--workers N] [flags of `nmri deploy`]

FOLDER gets the database, the logs, and `flow/`, where runs look for `nmri.toml`. Without
NMRI_STORE the store is in an S3 server: SeaweedFS, which keeps it in FOLDER, if `weed` is on PATH,
and otherwise moto, which forgets everything when it stops.
"""

import argparse
import os
import pwd
import random
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

HERE, LOOPBACK = Path(__file__).resolve().parent, "127.0.0.1"
_START_SECONDS = 300
_CREDENTIALS = ("ES_", "EARTHDATA_", "ALERT_")
# Below those that the system gives to outgoing connections, one of which could take a port
# between our look at it and a server's start.
_PORTS = iter(random.SystemRandom().sample(range(20_000, 32_000), 12_000))


def free_port() -> int:
    for port in _PORTS:
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            return port
    sys.exit("error: no port is free")


def is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
        return True
    return False


def postgres_folder() -> Path:
    installed = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda p: float(p.parts[-3])
    )
    if not (initdb := installed[-1] if installed else shutil.which("initdb")):
        sys.exit("error: PostgreSQL is missing; on Debian: apt-get install postgresql")
    return Path(initdb).resolve().parent


class Stack(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.processes = folder, dict[str, subprocess.Popen[bytes]]()
        # Settings for another Prefect server or cluster must not apply.
        self.variables = {
            k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DASK_"))
        }
        self.shared: dict[str, str] = {}  # what a user's shell needs to reach the stack
        self.reader: dict[str, str] = {}  # what Dask gets in place of the store's keys

    def start(
        self, name: str, command: Sequence[Any], stop: int = signal.SIGTERM, **options: Any
    ) -> None:
        """In a folder of its own, which is its temporary one too."""
        home = self.folder / name
        home.mkdir(exist_ok=True)
        variables = self.variables | self.shared | {"TMPDIR": str(home), "PREFECT_HOME": str(home)}
        if name not in ("flow", "deploy"):
            variables = {k: v for k, v in variables.items() if not k.startswith(_CREDENTIALS)}
        variables |= options.pop("variables", {})
        with self.log(name).open("wb") as log:
            self.processes[name] = process = subprocess.Popen(
                list(map(str, command)),
                cwd=home,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )
        self.callback(_stop, process, stop)

    def log(self, name: str) -> Path:
        return self.folder / "logs" / f"{name}.log"

    def password(self, name: str) -> Path:
        """A file with a password, which is made once and kept."""
        if not (path := self.folder / f"{name}-password").exists():
            path.touch(0o600)
            path.write_text(secrets.token_hex(16))
        return path

    def wait_for(self, name: str, is_ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not is_ready():
            if self.processes[name].poll() is not None and is_ready():
                return
            if self.processes[name].poll() is not None or time.monotonic() > deadline:
                ending = self.log(name).read_text(errors="replace")[-2000:]
                sys.exit(f"error: {name} did not start\n{ending}")
            time.sleep(0.1)

    def finish(self, name: str) -> None:
        self.wait_for(name, lambda: self.processes[name].poll() == 0)
        del self.processes[name]


def _stop(process: "subprocess.Popen[bytes]", stop: int) -> None:
    if process.poll() is None:
        process.send_signal(stop)
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def start_postgres(stack: Stack) -> str:
    """Its address, with a password that is made once and kept in the folder."""
    programs, data, port = postgres_folder(), stack.folder / "postgres", free_port()
    data.mkdir(exist_ok=True, mode=0o700)
    password = stack.password("postgres")
    owner: dict[str, Any] = {}
    if os.geteuid() == 0:  # PostgreSQL refuses to run as root
        user = pwd.getpwnam(
            "postgres" if any(u.pw_name == "postgres" for u in pwd.getpwall()) else "nobody"
        )
        owner = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
        for path in (data, password):
            os.chown(path, user.pw_uid, user.pw_gid)
    if not (data / "PG_VERSION").exists():
        options = [
            "-U",
            "prefect",
            "-A",
            "scram-sha-256",
            "--pwfile",
            password,
            "-E",
            "UTF8",
            "--no-locale",
        ]
        stack.start("initdb", [programs / "initdb", "-D", data, *options], **owner)
        stack.finish("initdb")
    command = [programs / "postgres", "-D", data, "-h", LOOPBACK, "-p", port, "-k", ""]
    stack.start("postgres", command, stop=signal.SIGINT, **owner)
    ask = [str(programs / "pg_isready"), "-q", "-h", LOOPBACK, "-p", str(port)]
    stack.wait_for("postgres", lambda: subprocess.run(ask, check=False).returncode == 0)
    return f"postgresql+asyncpg://prefect:{password.read_text()}@{LOOPBACK}:{port}/postgres"


def start_s3(stack: Stack) -> None:
    """Start SeaweedFS, or moto for lack of it, and make the bucket `nmri`."""
    writer, reader = (stack.password(name).read_text() for name in ("s3", "s3-reader"))
    if shutil.which("weed"):
        port, inner = free_port(), [free_port() for _ in range(7)]
        settings = {
            "S3_PASSWORD": writer,
            "S3_READER_PASSWORD": reader,
            "S3_BIND": LOOPBACK,
            "S3_PORT": str(port),
            "INNER_PORTS": " ".join(map(str, inner)),
        }
        stack.callback(_remove_sockets, inner)
        # Its gentle stop takes half a minute, and what it has acknowledged survives a kill.
        stack.start("s3", ["sh", HERE / "seaweedfs.sh"], stop=signal.SIGKILL, variables=settings)
        stack.wait_for("s3", lambda: is_listening(port))
        address = f"http://{LOOPBACK}:{port}"
    else:
        stack.start("s3", [sys.executable, HERE / "s3_server.py"])
        stack.wait_for("s3", lambda: "http://" in stack.log("s3").read_text())
        address = stack.log("s3").read_text().split()[-1]
        print("SeaweedFS (`weed`) is not on PATH, so the store is forgotten when the stack stops")
    stack.shared |= {
        "NMRI_STORE": "s3://nmri/store",
        "AWS_ENDPOINT_URL": address,
        "AWS_ACCESS_KEY_ID": "nmri",
        "AWS_SECRET_ACCESS_KEY": writer,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    stack.reader = {"AWS_ACCESS_KEY_ID": "nmri-reader", "AWS_SECRET_ACCESS_KEY": reader}
    # A token or an address that is meant for another S3 service must not apply.
    stack.variables = {k: v for k, v in stack.variables.items() if not k.startswith("AWS_")}
    stack.start("bucket", [sys.executable, HERE / "make_bucket.py", "nmri"])
    stack.finish("bucket")


def _remove_sockets(ports: list[int]) -> None:
    """SeaweedFS leaves these in /tmp, whatever TMPDIR says."""
    for port in ports:
        for path in Path("/tmp").glob(f"seaweedfs-*-grpc-{port}.sock"):
            with suppress(OSError):
                path.unlink()


def start_dask(stack: Stack, workers: int) -> None:
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    # Dask opens a status port even without a dashboard.
    local = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    stack.shared["NMRI_SCHEDULER"] = address = f"tcp://{LOOPBACK}:{port}"
    stack.start("scheduler", [*dask, "scheduler", "--port", port, *local], variables=stack.reader)
    for number in range(1, workers + 1):
        command = [
            *_hiding(stack.folder / "flow"),
            *dask,
            "worker",
            address,
            "--nthreads",
            1,
            *local,
        ]
        stack.start(f"worker-{number}", command, variables=stack.reader)
    stack.wait_for("scheduler", lambda: is_listening(port))


def _hiding(folder: Path) -> list[str]:
    """What to put before a command so that it sees the folder empty, as a worker on another
    machine would. Nothing where the system does not allow that."""
    script = 'mount -t tmpfs hidden "$0" && exec "$@"'
    prefix = [
        "unshare",
        "--mount",
        *(["--map-root-user"] if os.geteuid() else []),
        "sh",
        "-c",
        script,
        str(folder),
    ]
    with suppress(OSError):
        if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0:
            return prefix
    return []


def run(stack: Stack, workers: int, for_deploy: list[str]) -> None:
    port, prefect = free_port(), [sys.executable, "-m", "prefect"]
    (stack.folder / "flow").mkdir(exist_ok=True)
    stack.shared |= {
        "PREFECT_API_URL": f"http://{LOOPBACK}:{port}/api",
        "DO_NOT_TRACK": "1",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    }
    database = {"PREFECT_SERVER_DATABASE_CONNECTION_URL": start_postgres(stack)}
    stack.start(
        "server",
        [*prefect, "server", "start", "--host", LOOPBACK, "--port", port],
        variables=database,
    )
    if "NMRI_STORE" not in os.environ:
        start_s3(stack)
    start_dask(stack, workers)
    stack.wait_for("server", lambda: is_listening(port))
    stack.start(
        "deploy",
        [sys.executable, "-m", "nmri", "deploy", "--folder", stack.folder / "flow", *for_deploy],
    )
    stack.finish("deploy")
    # Each night that has piled up takes a process until it is dropped, hence the limit.
    pool = ["--pool", "nmri", "--limit", 8, "--install-policy", "never"]
    stack.start("flow", [*prefect, "worker", "start", *pool])

    exports = "".join(
        f"export {name}={shlex.quote(value)}\n" for name, value in stack.shared.items()
    )
    (stack.folder / "env").touch()
    (stack.folder / "env").chmod(0o600)  # it holds the store's key
    (stack.folder / "env").write_text(exports)
    print(stack.log("deploy").read_text(), end="")
    print(
        f"Put your nmri.toml in {stack.folder / 'flow'}. In another shell: . {stack.folder / 'env'}"
    )
    print(f"Ready: http://{LOOPBACK}:{port}", flush=True)
    while not (
        ended := [name for name, process in stack.processes.items() if process.poll() is not None]
    ):
        time.sleep(1)
    sys.exit(f"error: {ended[0]} has stopped; see {stack.log(ended[0])}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=2)
    arguments, for_deploy = parser.parse_known_args()
    (arguments.folder / "logs").mkdir(parents=True, exist_ok=True)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Stack(arguments.folder.resolve()) as stack:
        run(stack, arguments.workers, for_deploy)


if __name__ == "__main__":
    main()

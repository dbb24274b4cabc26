"""The installed package, beside a user's own `flows` and `tasks`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.data import REPOSITORY, lacking
from support.samples import sample, sample_mp1rms
from support.stores import built, pip_install

import nmri

# A checkout puts its own top-level `flows` on the path, which no installed package does.
WITHOUT_CHECKOUT = f"import sys; sys.path[:] = [p for p in sys.path if p != {str(REPOSITORY)!r}]\n"
# It has no `__main__` guard, on purpose.
SCRIPT = """
import nmri, {module} as their_flows, tasks
run = nmri.backfill("store", source="in")
print(nmri.__file__, their_flows.OWNER, tasks.OWNER, run.release, "prefect" in sys.modules)
"""


def install(form):
    """Install into the folder `site`, and return the variables that lead there."""
    if form != "git":
        pip_install(built(form, Path.cwd()), "site")
    elif (REPOSITORY / ".git").exists() and shutil.which("git"):
        pip_install(f"git+{REPOSITORY.as_uri()}", "site")
    else:
        lacking("this is no git checkout, or git is not installed")
    path = os.pathsep.join([os.environ["PYTHONPATH"], str(Path("site").absolute())])
    return os.environ | {"PYTHONPATH": path}


def write_users_files(*modules):
    for path in map(Path, modules):
        path.parent.mkdir(exist_ok=True)
        path.write_text("OWNER = 'user'")
    Path("in").mkdir()
    for name in ("farb0760.16d", "brdc0760.16n"):
        Path("in", name).write_bytes(sample(f"rinex/{name}"))


def assert_measured(release=None):
    day = nmri.open("store", "mp1rms", release).mp1rms.sel(station="FARB", time="2016-03-16")
    assert day == pytest.approx(sample_mp1rms(), abs=1e-5)


@pytest.mark.parametrize(
    ("form", "theirs"), [("wheel", "flows/etl.py"), ("sdist", "flows.py"), ("git", "flows/etl.py")]
)
def test_a_script_runs_a_backfill_beside_the_users_modules(services, form, theirs):
    variables = install(form)
    write_users_files(theirs, "tasks/__init__.py")
    module = theirs.removesuffix(".py").replace("/", ".")
    Path("job.py").write_text(WITHOUT_CHECKOUT + SCRIPT.format(module=module))
    printed = subprocess.check_output([sys.executable, "job.py"], env=variables, text=True)
    file, *owners, release, has_prefect = printed.split()
    assert Path(file) == Path("site/nmri/__init__.py").absolute()
    assert (owners, has_prefect) == (["user", "user"], "False")
    assert_measured(release)
    assert not Path("site/tasks").exists()
    assert [path.name for path in Path("site/flows").glob("*.py")] == ["deployed.py"]


def test_a_deployment_that_version_0_1_registered_still_runs(services):
    from prefect import get_client

    variables = install("wheel")
    write_users_files("flows/etl.py")
    with get_client(sync_client=True) as client:
        deployment = client.create_deployment(
            client.create_flow_from_name("nmri-backfill"),
            name="of 0.1",
            entrypoint="flows.deployed.backfill",
        )
        run = client.create_flow_run_from_deployment(deployment, parameters={"source": ["in"]})
        variables |= {"PREFECT__FLOW_RUN_ID": str(run.id), "NMRI_STORE": "store"}
        engine = (
            "import runpy, flows.etl; from flows.deployed import nightly; "
            "runpy.run_module('prefect.engine', run_name='__main__')"
        )
        subprocess.run([sys.executable, "-c", WITHOUT_CHECKOUT + engine], env=variables, check=True)
        assert client.read_flow_run(run.id).state.is_completed()
    assert_measured()

"""Register the work pool, the deployments and the alerts with the server at PREFECT_API_URL.

Running it again updates them. With ALERT_WEBHOOK_URL set, a nightly run that goes wrong or is
missing, and a failed pruning, post {"text": "…"} to that address, which Slack, Mattermost and Teams
take as it is.
"""

import argparse
import json
import os
import sys
from contextlib import chdir
from datetime import timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.blocks.webhook import Webhook
from prefect.client.schemas.actions import DeploymentUpdate, WorkPoolCreate
from prefect.deployments.runner import RunnerDeployment
from prefect.events.actions import CallWebhook, RunDeployment
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker
from pydantic import SecretStr

from nmri.errors import NmriError
from nmri.flows import deployed
from nmri.flows.prune import prune
from nmri.flows.runtime import liveness
from nmri.flows.runtime.embedded import check_prefect
from nmri.flows.runtime.unattended import sweep
from nmri.settings import load_settings

POOL = "nmri"
PRUNE_CRON = "0 20 * * *"
# Prefect's own heartbeat comes every three minutes.
_QUIET = timedelta(minutes=10)
_FAILURES = ("Failed", "Crashed", "TimedOut")


def make_pool() -> None:
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(POOL)
        except ObjectNotFound:
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(
                WorkPoolCreate(name=POOL, type="process", base_job_template=template)
            )


def deploy(flow: Flow[..., Any], folder: str, **more: Any) -> UUID:
    """Register a flow, and return the deployment's id. Its runs find `nmri.toml` in `folder`."""
    deployment = RunnerDeployment.from_flow(
        flow,
        flow.name.removeprefix("nmri-"),
        work_pool_name=POOL,
        entrypoint_type=EntrypointType.MODULE_PATH,
        job_variables={"working_dir": folder},
        **more,
    )
    return UUID(str(deployment.apply()))


def deploy_nightly(folder: str, cron: str) -> UUID:
    nightly = deploy(deployed.nightly, folder, schedules=[Cron(cron, timezone="UTC")])
    # Earlier versions set a limit, whose slot may be stuck: see flows/runtime/unattended.py.
    with get_client(sync_client=True) as client:
        no_limit = DeploymentUpdate(concurrency_limit=None, concurrency_options=None)
        client.update_deployment(nightly, no_limit)
    return nightly


def days_to_keep(flag: int | None, folder: str) -> tuple[int | None, dict[str, int]]:
    """How long releases are kept, if that is set, and the parameters that tell a run so.

    A value in the worker's `nmri.toml` is no parameter, so that an edit there counts at once.
    """
    is_here = Path(folder).is_dir()
    with chdir(folder if is_here else "."):
        days = load_settings(keep_days=flag).keep_days
    is_in_file = is_here and flag is None and "NMRI_KEEP_DAYS" not in map(str.upper, os.environ)
    return days, {} if days is None or is_in_file else {"keep_days": days}


def sweep_when_quiet(sweeper: UUID, watched: list[UUID]) -> None:
    """Have the server start a sweep when a run falls silent, and start one for those that have.

    The server does not end the run itself, since after its own outage every run looks silent.
    """
    trigger = EventTrigger(
        match={"prefect.resource.id": "prefect.flow-run.*"},
        match_related=_of(*watched),
        for_each={"prefect.resource.id"},
        after=_events("Pending", "heartbeat"),
        expect=_events("heartbeat", "Completed", "Cancelled", *_FAILURES),
        posture=Posture.Proactive,
        within=_QUIET,
    )
    action = RunDeployment(source="selected", deployment_id=sweeper)
    _automate(AutomationCore(name="nmri: sweep up dead runs", trigger=trigger, actions=[action]))
    with get_client(sync_client=True) as client:
        if liveness.runs_under_way(client):
            client.create_flow_run_from_deployment(sweeper)


def make_alerts(nightly: UUID, pruning: UUID, url: str, silence: timedelta) -> None:
    hook = Webhook(url=SecretStr(url), headers={"Content-Type": "application/json"})
    block = UUID(str(hook.save("nmri-alerts", overwrite=True)))
    alerts = {
        "nmri: a nightly run failed": EventTrigger(
            match_related=_of(nightly), expect=_events(*_FAILURES)
        ),
        "nmri: a nightly run was cancelled": EventTrigger(
            match_related=_of(nightly), expect=_events("Cancelled")
        ),
        "nmri: no nightly run has completed in time": EventTrigger(
            match_related=_of(nightly),
            expect=_events("Completed"),
            posture=Posture.Proactive,
            within=silence,
        ),
        "nmri: pruning failed": EventTrigger(
            match_related=_of(pruning), expect=_events(*_FAILURES)
        ),
    }
    for name, trigger in alerts.items():
        payload = json.dumps({"text": f"{name}. `nmri status` and Prefect's runs say more."})
        action = CallWebhook(block_document_id=block, payload=payload)
        _automate(AutomationCore(name=name, trigger=trigger, actions=[action]))


def _of(*deployments: UUID) -> dict[str, str | list[str]]:
    return {"prefect.resource.id": [f"prefect.deployment.{one}" for one in deployments]}


def _events(*names: str) -> set[str]:
    return {f"prefect.flow-run.{name}" for name in names}


def _automate(automation: AutomationCore) -> None:
    with get_client(sync_client=True) as client:
        for old in client.read_automations_by_name(automation.name):
            client.delete_automation(old.id)
        client.create_automation(automation)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cron", default="0 8 * * *", help="in UTC; by default 08:00 every day")
    parser.add_argument("--folder", default=os.getcwd(), help="the worker's, with its nmri.toml")  # noqa: PTH109
    parser.add_argument("--alert-after", type=float, default=26, metavar="HOURS")
    parser.add_argument(
        "--keep-days",
        type=int,
        metavar="DAYS",
        help="prune older releases every day; by default the setting keep_days, and off without it",
    )
    arguments = parser.parse_args()
    folder = arguments.folder
    days, parameters = days_to_keep(arguments.keep_days, folder)
    check_prefect()
    make_pool()
    nightly, backfill = deploy_nightly(folder, arguments.cron), deploy(deployed.backfill, folder)
    print(f"Deployed nmri-nightly/nightly at '{arguments.cron}' UTC, and nmri-backfill/backfill")
    schedule = Cron(PRUNE_CRON, timezone="UTC", active=days is not None)
    pruning = deploy(prune, folder, schedules=[schedule], parameters=parameters)
    if days is None:
        print("Pruning is off: neither --keep-days nor the setting keep_days is given")
    else:
        print(f"Pruning is on at '{PRUNE_CRON}' UTC, with keep_days = {days}")
    if url := os.environ.get("ALERT_WEBHOOK_URL"):
        make_alerts(nightly, pruning, url, timedelta(hours=arguments.alert_after))
    print("Alerts are on" if url else "Alerts are not set up: ALERT_WEBHOOK_URL is unset")
    # This comes after the alerts, which are to report a dead night.
    sweep_when_quiet(deploy(sweep, folder), [nightly, backfill, pruning])


if __name__ == "__main__":
    try:
        main()
    except NmriError as error:
        sys.exit(f"error: {error}")

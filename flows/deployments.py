"""Registering the work pool, the deployments and the alerts, for `nmri deploy`."""

import json
from datetime import timedelta
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.blocks.webhook import Webhook
from prefect.client.schemas.actions import DeploymentUpdate, WorkPoolCreate
from prefect.deployments.runner import RunnerDeployment
from prefect.events.actions import CallWebhook, RunDeployment
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron, Schedule
from prefect.settings import PREFECT_API_URL
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker
from pydantic import SecretStr

from nmri.errors import NmriError
from nmri.flows import deployed
from nmri.flows.prune import prune
from nmri.flows.runtime import liveness
from nmri.flows.runtime.embedded import check_prefect
from nmri.flows.runtime.unattended import sweep

POOL = "nmri"
# Prefect's own heartbeat comes every three minutes.
_QUIET = timedelta(minutes=10)
_FAILURES = ("Failed", "Crashed", "TimedOut")


def schedule(cron: str, active: bool = True) -> Schedule:
    try:
        return Cron(cron, timezone="UTC", active=active)
    except ValueError:
        raise NmriError(f"--cron {cron!r} is no schedule such as '0 8 * * *'") from None


def make_pool() -> None:
    if not PREFECT_API_URL.value():  # Prefect would start a server that ends with this process
        raise NmriError("no Prefect server: set PREFECT_API_URL")
    check_prefect()
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(POOL)
        except ObjectNotFound:
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(
                WorkPoolCreate(name=POOL, type="process", base_job_template=template)
            )


def _deploy(flow: Flow[..., Any], folder: str, **more: Any) -> UUID:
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


def deploy_measuring(folder: str, nights: Schedule) -> tuple[UUID, UUID]:
    """Register the nightly run and the backfill, and return their ids."""
    nightly = _deploy(deployed.nightly, folder, schedules=[nights])
    # Earlier versions set a limit, whose slot may be stuck: see flows/runtime/unattended.py.
    with get_client(sync_client=True) as client:
        no_limit = DeploymentUpdate(concurrency_limit=None, concurrency_options=None)
        client.update_deployment(nightly, no_limit)
    return nightly, _deploy(deployed.backfill, folder)


def deploy_pruning(folder: str, when: Schedule, parameters: dict[str, int]) -> UUID:
    return _deploy(prune, folder, schedules=[when], parameters=parameters)


def deploy_sweep(folder: str, watched: list[UUID]) -> None:
    """Have the server start a sweep when a run falls silent, and start one for those that have.

    The server does not end the run itself, since after its own outage every run looks silent.
    """
    sweeper = _deploy(sweep, folder)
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

"""What an operator sees of a backfill in Prefect, read back from the server. It is SIMULATED."""

import os
import time
from pathlib import Path

import httpx
import pytest
from support.outside.server import Reply
from support.outside.world import ago

pytestmark = pytest.mark.usefixtures("services")


class Seen:
    """The newest backfill, once the server has heard of its last task."""

    def __init__(self):
        self._api = httpx.Client(base_url=os.environ["PREFECT_API_URL"], timeout=60)
        named = {"flows": {"name": {"any_": ["nmri-backfill"]}}, "sort": "START_TIME_DESC"}
        self.run = self.find("flow_runs", **named)[0]

    def find(self, kind, **filters):
        return self._api.post(f"/{kind}/filter", json=filters).raise_for_status().json()

    def graph(self, run, last):
        """Each node under its name, with the names of those that lead to it."""
        deadline = time.monotonic() + 120
        while True:
            nodes = dict(self._api.get(f"/flow_runs/{run}/graph-v2").json()["nodes"])
            by_name = {}
            for node in nodes.values():
                name = node["label"].partition(" / ")[2] or node["label"]
                by_name[name] = node
                node["after"] = [nodes.get(parent["id"]) for parent in node["parents"]]
                node["name"] = name
            has_ended = all(n["state_type"] in ("COMPLETED", "FAILED") for n in nodes.values())
            if has_ended and last(by_name):
                return by_name
            assert time.monotonic() < deadline, list(by_name)
            time.sleep(0.3)


def after(node):
    return {parent["name"].split()[0] for parent in node["after"]}


def named(graph, word):
    return [node for name, node in graph.items() if name.split()[0] == word]


def test_a_backfill_shows_its_stages_edges_assets_and_failed_days(cli, outside):
    from nmri.pipeline.titles import days_title

    broken = f"sm06{ago(3):%j}0"
    outside.cors.override = lambda request: broken in request.path and Reply(200, b"garbage")
    chosen = "--stations", "SM01,SM06", "--start", ago(4), "--end", ago(2)
    ended = cli("backfill", "--store", "store", *chosen, "--environment", "power")
    assert "5 done, 1 failed" in ended.out

    seen, days = Seen(), days_title(ago(4), ago(2))
    stages = seen.graph(seen.run["id"], lambda graph: len(graph) >= 6)
    assert {name.split()[0]: after(node) for name, node in stages.items()} == {
        "prepare": set(),
        "measure": {"prepare"},
        "environment": {"prepare"},
        "derive": {"measure", "environment"},
        "check": {"derive"},
        "publish": {"check"},
    }
    measure, environment = (
        stages[f"{stage} SM01–SM06 {days}"] for stage in ("measure cors", "environment power")
    )
    assert environment["start_time"] < measure["end_time"]

    tasks = seen.graph(measure["id"], lambda graph: len(graph) >= 3)
    batch = tasks[f"measure cors SM01–SM06 {days}"]
    commit = tasks[f"commit mp1rms SM01–SM06 {days}"]
    assert after(batch) == {"orbits"} and after(commit) == {"measure"}
    assert seen.graph(environment["id"], lambda graph: named(graph, "commit"))
    assert seen.graph(stages["derive SM01–SM06"]["id"], lambda graph: named(graph, "derive"))

    (publish,) = named(stages, "publish")
    ids = [node["id"] for node in (batch, commit, publish)]
    runs = {run["id"]: run for run in seen.find("task_runs", task_runs={"id": {"any_": ids}})}
    state = runs[batch["id"]]["state"]
    assert (state["name"], state["message"]) == ("DaysFailed", "1 of 6 station-days failed")
    assert all(runs[own]["empirical_policy"]["retries"] for own in ids[1:])

    of_run = {"flow_run_id": {"any_": [seen.run["id"]]}}
    artifacts = {own["type"]: own["data"] for own in seen.find("artifacts", artifacts=of_run)}
    assert artifacts["progress"] == 100 and "5 done, 1 failed" in artifacts["markdown"]
    assert "SM06" in artifacts["table"] and str(ago(3)) in artifacts["table"]

    made = {"event": {"name": ["prefect.asset.materialization.succeeded"]}}
    events = seen.find("events", filter=made)["events"]
    lineage = {
        event["resource"]["prefect.resource.id"].rpartition("/")[2]: {
            other["prefect.resource.id"].rpartition("/")[2]
            for other in event["related"]
            if other["prefect.resource.role"] == "asset"
        }
        for event in events
        if f"{Path.cwd()}/store/" in event["resource"]["prefect.resource.id"]
    }
    measured, derived = {"mp1rms", "environment"}, {"flags", "segments", "nmri"}
    assert lineage == {
        **{name: set() for name in measured},
        **dict.fromkeys(derived, measured),
        "release": measured | derived,
    }

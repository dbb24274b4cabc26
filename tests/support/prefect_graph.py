"""What a Prefect server shows of a run. It hears of tasks a moment after they have ended."""

import time


def graph(api, run, is_whole):
    """A run's tasks and subflows by name. Each has the first words of those it comes `after`."""
    deadline = time.monotonic() + 120
    while True:
        nodes = dict(api.get(f"/flow_runs/{run['id']}/graph-v2").raise_for_status().json()["nodes"])
        nodes = {id: node for id, node in nodes.items() if not node["encapsulating"]}
        for node in nodes.values():
            node["name"] = node["label"].partition(" / ")[2] or node["label"]
            node["step"] = node["name"].split()[0]
        for node in nodes.values():
            node["after"] = {nodes[p["id"]]["step"] for p in node["parents"] if p["id"] in nodes}
        have_ended = all(node["state_type"] in ("COMPLETED", "FAILED") for node in nodes.values())
        if have_ended and is_whole({node["step"] for node in nodes.values()}):
            return {node["name"]: node for node in nodes.values()}
        assert time.monotonic() < deadline, [node["name"] for node in nodes.values()]
        time.sleep(0.5)


def lineage(api, store):
    """The assets of a store that have been made, each with those that it was made from."""
    made = {"filter": {"event": {"name": ["prefect.asset.materialization.succeeded"]}}}

    def name(resource):
        return resource["prefect.resource.id"].removeprefix(f"{store}/")

    return {
        name(event["resource"]): {
            name(other) for other in event["related"] if other["prefect.resource.role"] == "asset"
        }
        for event in api.post("/events/filter", json=made).raise_for_status().json()["events"]
    }

"""The measuring stage's order and its failures, on SIMULATED days."""

import json
import os
from pathlib import Path

import httpx
import pytest
from support import days

import nmri
from nmri.core.records import Status

pytestmark = pytest.mark.usefixtures("services")
BACKFILL = "backfill", "--store", "store", "--source", "rinex"


def test_a_new_station_gets_its_first_days_position_whichever_batch_ends_first(cli, monkeypatch):
    from nmri.flows.runtime.fan_out import Cluster
    from nmri.flows.stages import measure

    def last_first(*arguments, in_order=False, fan_out=Cluster.fan_out, **options):
        results = list(fan_out(*arguments, in_order=True, **options))
        return iter(results if in_order else results[::-1])

    monkeypatch.setattr(Cluster, "fan_out", last_first)
    monkeypatch.setattr(measure, "_LARGEST_BATCH", 1)
    moved = days.HOME._replace(latitude=days.HOME.latitude + 0.001)
    for day, header in ((days.DAY, days.HOME), (days.AFTER, moved)):
        days.put(f"rinex/sm01{day:%j}0.21d", days.rinex(day, hours=(0, 1), header=header))
    assert "Measured 2 station-days" in cli(*BACKFILL).out
    latitude = nmri.open("store", "mp1rms").latitude.item()
    assert latitude == pytest.approx(days.HOME.latitude, abs=1e-5)


def test_a_bad_file_in_a_folder_whose_name_is_no_utf8_fails_its_day(cli):
    name = os.fsdecode(b"rinex/caf\xe9/") + f"sm01{days.DAY:%j}0.21d"
    head, end, body = days.rinex(hours=(0, 1)).partition(b"END OF HEADER")
    days.put(name, head + end + body[:200] + b"\nno observations\n" * 500)
    days.put(f"rinex/sm01{days.AFTER:%j}0.21d", days.rinex(days.AFTER, hours=(0, 1)))
    assert "1 failed" in cli(*BACKFILL).out
    assert nmri.open("store", "mp1rms").status[0, 0] == Status.FAILED


def test_a_prefect_server_that_has_gone_is_named(cli, monkeypatch):
    from nmri.flows.stages import measure

    def refused(*_):
        raise httpx.ConnectError("[Errno 111] Connection refused")

    monkeypatch.setattr(measure, "_measure_source", refused)
    days.put(f"rinex/sm01{days.DAY:%j}0.21d", days.rinex(hours=(0, 1)))
    ended, words = cli(*BACKFILL), "the Prefect server cannot be reached"
    assert ended.status == 1 and words in ended.err and "Traceback" not in ended.err
    (record,) = Path("store/runs").glob("*.json")
    assert words in json.loads(record.read_text())["error"]

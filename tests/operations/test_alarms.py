import asyncio
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from gridflock import Scenario
from gridflock.dashboard import metrics
from gridflock.messages.admin import Health
from gridflock.recording import messenger
from gridflock.recording.alarms import NO_RESERVE_S, FleetWatch
from gridflock.recording.messenger import Messenger
from gridflock.recording.store import Store
from tests.support import ROOT, eventually

RULES = ROOT / "deploy/prometheus/alerts.yml"


async def test_the_webhook_gets_each_change_in_order_after_failures_and_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(messenger, "FIRST_RETRY_S", 0.01)
    heard, refusals = [], [500, 302, 429]

    async def hook(request):
        if refusals:
            return web.Response(status=refusals.pop())
        heard.append(await request.json())
        return web.Response()

    (app := web.Application()).router.add_post("/hook", hook)
    async with TestServer(app) as server:
        scenario = Scenario.model_validate({"alarms": {"webhook": str(server.make_url("/hook"))}})
        killed = Messenger(scenario, store := Store(tmp_path / "ledger.sqlite"))
        killed.tell("depot", 'a "quoted" trouble')
        store.note_alarms(killed.unstored)
        restarted = Messenger(scenario, store)
        restarted.tell("depot", 'a "quoted" trouble')
        restarted.tell("depot", None)
        delivering = asyncio.create_task(restarted.deliver())
        await eventually(lambda: len(restarted.unstored) == 3)
        delivering.cancel()
    assert [(e["state"], e["agent"], e["alarm"]) for e in heard] == [
        (state, "depot", 'a "quoted" trouble') for state in ("began", "ended")
    ]
    store.note_alarms(restarted.unstored)
    assert (len(store.alarms()), store.alarms(unsent=True), store.open_alarms()) == (2, [], {})


@pytest.mark.parametrize(
    ("evs", "room_kw", "standing_down", "is_raised"),
    [(3, 0, False, True), (0, 0, False, False), (3, 1, False, False), (3, 0, True, False)],
)
def test_parked_cars_without_reserve_raise_an_alarm_after_a_while(evs, room_kw, standing_down, is_raised):
    watch, raised = FleetWatch(Scenario(), 0), []
    decision = SimpleNamespace(capacity=SimpleNamespace(evs=evs, room_up_kw=room_kw, room_down_kw=0))
    for now_s in (0, NO_RESERVE_S - 1, NO_RESERVE_S + 1):
        watch.hear_health(Health(ttl_s=1, role="operator", agent="operator"), now_s)
        watch.hear_decision(decision, now_s)
        raised.append(bool(watch.alarms(now_s, standing_down)["fleet/reserve"]))
    assert raised == [False, False, is_raised]


@pytest.mark.parametrize(("boots", "is_twice"), [([1, 1, 2, 2, 3], False), ([1, 2, 1], True)])
def test_a_restart_is_not_taken_for_a_second_process(boots, is_twice):
    watch = FleetWatch(Scenario(), 0)
    for boot in boots:
        watch.hear_health(Health(ttl_s=1, role="operator", agent="operator", boot=boot), 1)
    assert bool(watch.alarms(1, standing_down=False)["fleet/twice"]) == is_twice


def test_prometheus_accepts_the_rules_and_they_fire(tmp_path):
    if not (promtool := shutil.which("promtool")):
        pytest.skip("needs promtool")
    (tmp_path / "test.yml").write_text(f"""
rule_files: [{RULES}]
tests:
  - interval: 1m
    input_series:
      - {{series: 'up{{job="gridflock"}}', values: 1+0x9}}
      - {{series: 'gridflock_alarm{{agent="depot", alarm="one"}}', values: 1 stale}}
      - {{series: 'gridflock_alarm{{agent="depot", alarm="other words"}}', values: _ 1 1}}
      - {{series: gridflock_limit_violations_total, values: 0 1 1}}
      - {{series: gridflock_visits_short_total, values: 4 4 4}}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{{alertstate="firing"}})
        eval_time: 2m
        exp_samples:
          - {{labels: '{{alertname="GridflockAlarm"}}', value: 1}}
          - {{labels: '{{alertname="GridflockLimitCrossed"}}', value: 1}}
""")
    for words in (["check", "rules", RULES], ["test", "rules", tmp_path / "test.yml"]):
        done = subprocess.run([promtool, *words], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_name_only_metrics_that_exist():
    exported = {"up", "alarm", *(f"{name}_total" for name, _ in metrics._TOTALS)}
    assert set(re.findall(r"gridflock_(\w+)", RULES.read_text())) <= exported

"""Whole fleets, over real WebSockets and MQTT."""

import asyncio
import contextlib
import json
import subprocess
import sys
import time

import pytest
import tomli_w

from gridflock.broker.mqtt.client import MqttClient
from gridflock.broker.mqtt.settings import parse_brokers
from gridflock.hardware.ocpp import VERSIONS, peer
from gridflock.messages.admin import FaultRequest
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.faults import Fault
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.subscription import Subscription
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.live.admin import ask
from gridflock.runtime.live.bus import MqttBus
from gridflock.runtime.live.timekeeper import timekeeper
from gridflock.scenario.load import load_scenario
from gridflock.sim_plant.charge_point.outlet import Car
from gridflock.sim_plant.charge_point.rehearsal import twins
from tests.fleets import run_live
from tests.hardware.rig import PASSWORD, check
from tests.support import ROOT, SHARED, eventually, free_port, needs_shared, summary_of


@contextlib.asynccontextmanager
async def listening(brokers):
    """Gives the newest message of each kind."""
    newest = {}
    exchange = MqttBus(brokers, "default", [Subscription(kind) for kind in (ChargerReadings, GridMeasurement)])
    exchange.on_message = lambda message: newest.update({type(message): message})
    async with exchange.client.connected():
        yield newest


@pytest.fixture
def schema_errors(monkeypatch):
    """Of each call that a virtual charge point makes or hears, and of its answer."""
    errors, call, answer = [], peer.Peer.call, peer.Peer._answer

    def hold(version, action, request, response):
        try:
            check(version, action, request)
            check(version, action, response, answer=True)
        except Exception as error:
            errors.append(error)

    async def checked_call(self, action, payload):
        hold(self._version, action, payload, response := await call(self, action, payload))
        return response

    def checked_answer(self, frame):
        hold(self._version, frame.action, frame.payload, json.loads(text := answer(self, frame))[2])
        return text

    monkeypatch.setattr(peer.Peer, "call", checked_call)
    monkeypatch.setattr(peer.Peer, "_answer", checked_answer)
    return errors


async def test_ten_mixed_charge_points_regulate_and_fall_to_safe_power_when_the_gateway_is_killed(
    tmp_path, mosquitto, launch, schema_errors
):
    usual = {"protocol": "ocpp", "password_env": "PASSWORD", "write_interval_s": 0.5, "response_s": 6}
    usual["assume_expiry"] = True  # the island would not last through the trials
    chargers = {f"CP{n}": usual | {"current": "dc" if n % 2 == 0 else "ac"} for n in range(10)}
    table = {
        "allow_faults": True,
        "grid": {"model": "island", "inertia_kw_s_per_hz": 1500},
        "control": {"strategy": "droop", "curve": "dk2-normal", "reserve_kw": 30, "cycle_s": 1},
        "gateway": {"listen": f"127.0.0.1:{free_port()}"},
        "stations": {"depot": {"limit_kw": 100, "chargers": chargers}},
    }
    (file := tmp_path / "ten.toml").write_text(tomli_w.dumps(table))
    scenario, brokers, stop = load_scenario(file), parse_brokers([mosquitto.url]), asyncio.Event()
    fleet, points = Fleet(scenario), [point for point, _ in twins(scenario, VERSIONS, Car())]
    outlets = [point.outlets[1] for point in points]

    def start_gateway():
        return launch("agent", "gateway", file, "--broker", mosquitto.url, env={"PASSWORD": PASSWORD})

    def allowed_kw(time_s):
        return [p.store.power_kw(1, 0.69, time_s, p.outlets[1].started_s, offline_s=0) for p in points]

    def fleet_kw():
        return sum(outlet.power_kw for outlet in outlets)

    gateway = start_gateway()
    tasks = [asyncio.create_task(point.run(f"ws://{scenario.gateway.listen}", PASSWORD)) for point in points]
    running = asyncio.create_task(run_live(fleet, brokers, [timekeeper(fleet, 1), *fleet.everything(1)], 1, stop))
    try:
        async with listening(brokers) as newest:
            await eventually(lambda: ChargerReadings in newest and newest[ChargerReadings].following.all())
            evs = newest[ChargerReadings].roster.ev
            # The cars want 66 kW, and the island has 45 to spare. Only the frequency can tell them so.
            spare = FaultRequest(ttl_s=60, request="spare", fault=Fault(kind="load", step_kw=-45))
            await ask(brokers, "default", spare, lambda clock: clock.injected)
            await eventually(lambda: abs(fleet_kw() - 45) < 3 and 49.9 < newest[GridMeasurement].frequency_hz < 49.95)
            assert all(outlet.power_kw > 4.1 for outlet in outlets if outlet.is_ac)

            gateway.kill()
            killed_s = time.time()
            await eventually(lambda: not any(point.is_online for point in points))
            defaults = [next(p for p in point.store.profiles if p.purpose == "TxDefaultProfile") for point in points]
            limits = [profile.schedule["chargingSchedulePeriod"][0]["limit"] for profile in defaults]
            safe_kw = [limit * (0.69 if o.is_ac else 0.001) for limit, o in zip(limits, outlets, strict=True)]
            assert sum(kw < safe - 0.5 for kw, safe in zip(allowed_kw(killed_s), safe_kw, strict=True)) > 5
            assert allowed_kw(killed_s + scenario.control.lifetime_s) == pytest.approx(safe_kw)
            assert min(safe_kw) > 4.1
            assert sum(safe_kw) <= 100
            await eventually(lambda: [outlet.power_kw for outlet in outlets] == pytest.approx(safe_kw, abs=0.07))

            boot, gateway = newest[ChargerReadings].boot, start_gateway()
            await eventually(lambda: newest[ChargerReadings].boot != boot and newest[ChargerReadings].following.all())
            assert newest[ChargerReadings].roster.ev == evs
            assert "standing down" in await asyncio.to_thread(launch("stand-down", "--broker", mosquitto.url).succeeds)
            await eventually(lambda: set(newest[ChargerReadings].notes.values()) == {"the fleet is standing down"})
            await eventually(lambda: all(len(point.store.profiles) == 1 for point in points))
    finally:
        stop.set()
        for task in tasks:
            task.cancel()
        await asyncio.gather(running, *tasks, return_exceptions=True)
    assert not schema_errors
    assert "Traceback" not in gateway.output


@needs_shared
async def test_the_site_scenario_runs_with_a_virtual_charge_point_a_charger_of_ones_own_and_simulated_ones(
    tmp_path, mosquitto, launch
):
    settings = [f"gateway.listen=127.0.0.1:{free_port()}", "control.cycle_s=0.5", "stations.park.charge=3"]
    settings += ["stations.depot.chargers.CP1.write_interval_s=0.5", "stations.depot.chargers.box.protocol=mqtt"]
    words = [SHARED / "scenarios" / "site.toml", *(f"--set={setting}" for setting in settings)]
    brokers, env, depot = parse_brokers([mosquitto.url]), {"CP1_PASSWORD": PASSWORD}, []
    run = launch("run", *words, "--broker", mosquitto.url, "--out", "out", "--no-dashboard", env=env)
    point = launch("charge-point", *words, env=env)
    example = [sys.executable, ROOT / "examples" / "own_charger.py", "127.0.0.1", str(mosquitto.port), "depot", "box"]
    own = await asyncio.create_subprocess_exec(*example, stdin=subprocess.DEVNULL)
    agent = []
    client = MqttClient(
        brokers,
        ["+/+/+/stations/depot/readings", "+/+/+/health/ev/CP1-1"],
        lambda topic, data, _: (agent if "health" in topic else depot).append(json.loads(data)),
    )

    def regulating_at(power_kw):
        client.publish(lambda: ("meters/main", b'{"frequency": 49.75}'))
        return depot and depot[-1]["power_kw"] == pytest.approx(power_kw) and all(depot[-1]["following"])

    try:
        async with client.connected():
            await eventually(lambda: regulating_at([4.14, 4.14]))
            await eventually(lambda: agent and agent[-1]["sent"] and not agent[-1]["final"])
            point.terminate()
            await eventually(lambda: depot[-1]["left"] and agent[-1]["final"])
    finally:
        own.kill()
        await own.wait()
    run.terminate()
    for process in (run, point):
        await asyncio.to_thread(process.succeeds)
    summary = summary_of(tmp_path / "out")
    assert (summary["visits"], summary["limit_violations"], summary["frequency_min_hz"]) == (5, 0, 49.75)
    assert summary["agents"]["ev"] == 5

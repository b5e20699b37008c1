"""The real agents and the gateway over whole visits, with cars of all kinds, wild tasks and an outage."""

import asyncio
import random

import pytest

from gridflock.agents.ev.batch import EvBatch
from gridflock.agents.station.agent import StationOperator
from gridflock.hardware.chargers.driver import Driver, WriteError
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.gateway import agent as gateway
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.regulation import StationTask
from tests.hardware.rig import KW_PER_A, Rig

LIMIT_KW, CYCLE_S = 30, 4
CARS = {
    # arrival_s, the part of the phases that it uses, its own most amps, and its need as a mean power
    "plain": (0, 1, 16, 6),
    "one-phase": (60, 1 / 3, 16, 2.5),
    "weak": (120, 1, 10, 5.5),
    "late": (400, 1, 16, 7),
    "idle": (10**9, 1, 16, 0),
}


class Wallbox(Driver):
    """Holds its limits in amps, and ends a set-point by itself. Now and then its answer is lost."""

    per_visit = True
    default_a, setpoint_a, energy_kwh, writes = 0.0, None, 0.0, 0

    def __init__(self, charger):
        self.charger = charger

    def write_interval_s(self, connector):
        return 10

    async def run(self):
        """The test drives it."""

    async def set_default(self, connector, power_kw):
        self._take(default_a=connector.wired.current_a(power_kw, connector.granted_kw))

    async def set_point(self, connector, setpoint):
        amps = [connector.supply.current_a(kw, connector.granted_kw) for kw in (setpoint.power_kw, setpoint.safe_kw)]
        self._take(setpoint_a=(setpoint.until_s, *amps))

    async def release(self, connector):
        self._take(setpoint_a=None)

    def _take(self, **values):
        vars(self).update(values, writes=self.writes + 1)
        if self.rng.random() < 0.02:
            raise WriteError("did not answer")

    def limit_a(self, now_s):
        until_s, live_a, safe_a = self.setpoint_a or (0, 0, self.default_a)
        return live_a if now_s < until_s else safe_a


async def visit(folder, seed, stay_s, outage):
    """Returns the wallboxes, after asserting the limit at every moment."""
    rng = Wallbox.rng = random.Random(seed)
    rig = Rig(folder, {name: {"protocol": "mqtt", "password_env": None} for name in CARS}, limit_kw=LIMIT_KW)
    rig.start_bare()
    chargers, control, task_kw = rig.gateway._chargers, rig.scenario.control, 0.0
    station = StationOperator("depot", "aggregator", control, LIMIT_KW)
    agents = [
        (agent, agent.subscriptions())
        for agent in (rig.gateway, station, EvBatch("evs", "depot", rig.scenario, lambda row, ev: True))
    ]
    for charger in chargers:
        charger.connect()
    for now_s in range(0, stay_s, 2):
        rig.skip(now_s - rig.now_s())
        alive, total_kw, queue = now_s not in outage, 0.0, []
        for charger, (arrival_s, part, most_a, mean_kw) in zip(chargers, CARS.values(), strict=True):
            box, writer = charger.driver, charger.writers[1]
            if now_s == arrival_s:
                writer.connector.plug(rig.unix_s)
                needs = {"departure_s": stay_s, "energy_kwh": mean_kw * (stay_s - arrival_s) / 3600}
                queue.append(DriverNeeds(ttl_s=9, station="depot", charger=charger.name, capacity_kwh=20, **needs))
            while alive and (write := charger._due(writer)):
                await asyncio.gather(writer.carry_out(write, rig.unix_s), return_exceptions=True)
            limit_a = box.limit_a(rig.unix_s)
            assert limit_a == 0 or limit_a >= 6
            power_kw = min(limit_a, most_a) * KW_PER_A * part * (now_s >= arrival_s)
            total_kw += power_kw if now_s >= arrival_s else limit_a * KW_PER_A  # a car might come at any moment
            if alive and now_s % CYCLE_S == 0:
                sample = ChargerSample(
                    power_kw, import_kwh=box.energy_kwh, phases=round(3 * part) if power_kw else None
                )
                writer.connector.measure(sample, rig.unix_s)
            box.energy_kwh += power_kw * 2 / 3600
        assert total_kw <= LIMIT_KW + 1e-6
        if alive and now_s % CYCLE_S == 0:
            task_kw = rng.choice([-30, -30, -5, 0, 5, 30]) if rng.random() < 0.05 else task_kw
            queue += [
                *station.on_wake(now_s),
                StationTask(ttl_s=18, aggregator="aggregator", station="depot", task_kw=task_kw),
            ]
        elif alive:
            queue += rig.gateway.on_wake(now_s)
        for message in queue:
            message = message.model_copy(update={"sent_s": now_s})
            for agent, subscriptions in agents:
                if any(subscription.matches(message) for subscription in subscriptions):
                    queue += agent.on_message(message, now_s)
    return [charger.driver for charger in chargers]


@pytest.mark.parametrize(("seed", "outage"), [(1, range(0)), (2, range(600, 10**9))], ids=["regulating", "dead"])
async def test_the_limit_holds_throughout_and_every_driver_gets_the_energy_asked_for(
    tmp_path, monkeypatch, seed, outage
):
    monkeypatch.setitem(gateway.PROTOCOLS, "mqtt", Wallbox)
    stay_s = 1200
    for box, (arrival_s, _, _, mean_kw) in zip(await visit(tmp_path, seed, stay_s, outage), CARS.values(), strict=True):
        assert box.energy_kwh >= 0.99 * mean_kw * (stay_s - arrival_s) / 3600, box.charger.name
        assert box.writes <= min(stay_s, outage.start or stay_s) / 10 * 1.1

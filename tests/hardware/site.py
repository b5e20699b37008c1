"""The real agents and the gateway, with wallboxes and cars of the test's own, on a clock that jumps."""

import asyncio
import random
from dataclasses import dataclass, field

from gridflock.agents.ev.batch import EvBatch
from gridflock.agents.station.agent import StationOperator
from gridflock.hardware.chargers.driver import Driver, WriteError
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.regulation import StationTask
from tests.hardware.rig import Rig, on_the_wire

CYCLE_S, STEP_S = 4, 2


class Wallbox(Driver):
    """Holds its limits in amps, and ends a set-point by itself. Now and then its answer is lost."""

    per_visit = True
    default_a, setpoint_a, energy_kwh, writes = 0.0, None, 0.0, 0

    def __init__(self, charger):
        self.charger, self.rng, self.loss = charger, random.Random(charger.name), 0.0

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
        if self.rng.random() < self.loss:
            raise WriteError("did not answer")

    def limit_a(self, now_s):
        until_s, live_a, safe_a = self.setpoint_a or (0, 0, self.default_a)
        return live_a if now_s < until_s else safe_a


@dataclass
class Car:
    arrival_s: float = 0
    departure_s: float = 10**9
    phases: int = 3
    most_a: float = 16
    needs: dict = field(default_factory=dict)
    toggles_to_wake: float = 0
    """How often its charger must go off and on again before it draws."""
    stuck_soc: float | None = None
    """With it, the car is a two-way one on DC."""
    was_offered: bool = False

    def amps(self, limit_a):
        self.toggles_to_wake -= self.was_offered and not limit_a
        self.was_offered = limit_a > 0
        return min(limit_a, self.most_a) if self.toggles_to_wake <= 0 else 0.0


class RealSite:
    """Each of `cars` has a wallbox of its name. `gateway.PROTOCOLS["mqtt"]` must be `Wallbox`."""

    def __init__(self, folder, cars, wiring=None, **station):
        self.cars, self.wiring = cars, wiring or {}
        keys = {name: {"protocol": "mqtt", "password_env": None, "wiring": self.wiring.get(name)} for name in cars}
        for name in (name for name, car in cars.items() if car.stuck_soc):
            keys[name] |= {"current": "dc", "two_way": True}
        self.rig = rig = Rig(folder, keys, **station)
        rig.start_bare()
        self.boxes = {charger.name: charger.driver for charger in rig.gateway.chargers}
        self.station = StationOperator("depot", rig.scenario)
        agents = rig.gateway, self.station, EvBatch("evs", "depot", rig.scenario, lambda row, ev: True)
        self._agents = [(agent, agent.subscriptions()) for agent in agents]
        self.now_s, self.amps = -STEP_S, {}
        for box in self.boxes.values():
            box.charger.connect()
            box.charger.allow_discharge(bool(cars[box.charger.name].stuck_soc))

    @property
    def phases_a(self):
        """A wallbox with no car counts as if one on three phases came this moment."""
        amps = [0.0, 0.0, 0.0]
        for name, car in self.cars.items():
            parked = car.arrival_s <= self.now_s < car.departure_s
            for line in [int(self.wiring.get(name, "L1")[1]) - 1] if parked and car.phases == 1 else range(3):
                amps[line] += self.amps[name] if parked else self.boxes[name].default_a
        return amps

    @property
    def violations(self):
        return self.rig.gateway.on_stop(self.now_s)[0].limit_violations

    async def step(self, alive=True, task_kw=0.0):
        now_s = self.now_s = self.now_s + STEP_S
        self.rig.skip(now_s - self.rig.now_s())
        queue = [message for name in self.cars for message in await self._step_charger(name, alive)]
        if alive and now_s % CYCLE_S == 0:
            task = StationTask(ttl_s=18, aggregator="aggregator", station="depot", task_kw=task_kw)
            queue += [*self.station.on_wake(now_s), task]
        elif alive:
            queue += self.rig.gateway.on_wake(now_s)
        for message in queue:
            message = on_the_wire(message.model_copy(update={"sent_s": now_s}))
            for agent, subscriptions in self._agents:
                if any(subscription.matches(message) for subscription in subscriptions):
                    queue += agent.on_message(message, now_s)

    async def _step_charger(self, name, alive):
        car, box, unix_s, told = self.cars[name], self.boxes[name], self.rig.unix_s, []
        writer = box.charger.writers[1]
        if self.now_s == car.arrival_s:
            writer.connector.plug(unix_s)
            told += [DriverNeeds(ttl_s=9, station="depot", charger=name, **car.needs)] if car.needs else []
        elif self.now_s == car.departure_s:
            box.setpoint_a = None
            writer.connector.unplug(unix_s)
        while alive and (write := box.charger._due(writer)):
            await asyncio.gather(writer.carry_out(write, unix_s), return_exceptions=True)
        limit_a = box.limit_a(unix_s)
        assert limit_a == 0 or limit_a >= 6 or car.stuck_soc
        self.amps[name] = car.amps(limit_a) if car.arrival_s <= self.now_s < car.departure_s else 0.0
        power_kw = self.amps[name] * 0.23 * car.phases
        if alive and self.now_s % CYCLE_S == 0:
            sample = ChargerSample(
                power_kw,
                car.stuck_soc,
                None if car.stuck_soc else box.energy_kwh,
                phases=car.phases if power_kw else None,
            )
            writer.connector.measure(sample, unix_s)
        box.energy_kwh += power_kw * STEP_S / 3600
        return told

"""The gateway agent: real chargers and meters behind the topics of the plant."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from gridflock.agent import LiveContext, Outputs, Service, next_beat
from gridflock.broker.mqtt.settings import Broker
from gridflock.errors import InputError
from gridflock.faults.schedule import FaultSchedule
from gridflock.hardware.chargers.charger import Charger, Site
from gridflock.hardware.chargers.driver import Driver
from gridflock.hardware.chargers.memory import Memory
from gridflock.hardware.device import DeviceDriver
from gridflock.hardware.ebox import EboxDriver
from gridflock.hardware.gateway import state
from gridflock.hardware.gateway.station import RealStation
from gridflock.hardware.meters.building import BuildingFeed
from gridflock.hardware.meters.feed import MeterFeed
from gridflock.hardware.ocpp.driver import OcppDriver
from gridflock.hardware.ocpp.server import OcppServer
from gridflock.hardware.own_protocol import OwnDriver
from gridflock.messages.admin import Clock, StandDown
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, ChargerShares, Roster
from gridflock.messages.devices import DeviceState
from gridflock.messages.grid import GridMeasurement
from gridflock.messages.needs import DriverNeeds
from gridflock.messages.planning import Plan
from gridflock.messages.records import CycleTruth, VisitReceipt
from gridflock.messages.subscription import Subscription
from gridflock.plant_side.agent import ChargersAgent
from gridflock.plant_side.cycles import CycleTimer
from gridflock.plant_side.known_cars import doubt_alarm
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

PROTOCOLS: dict[str, Callable[[Charger], Driver]] = {"ocpp": OcppDriver, "ebox": EboxDriver, "mqtt": DeviceDriver}
TRUTH_S = 10.0
"""How often counts go to the recorder, and energies to disk."""
PARTING_S = 2.0
"""How long a gateway that is stopping waits for chargers to take their safe power."""
_CLOCK_LAG_S = 2.0


class GatewayAgent(ChargersAgent, Service):
    """Speaks the plant's topics for the real stations and meters of a scenario."""

    wake_s = 0.0

    def __init__(self, scenario: Scenario, faults: FaultSchedule, brokers: Sequence[Broker], state_path: Path) -> None:
        """Raises `InputError` for what would keep it from serving: a password, a certificate, its state."""
        self._scenario, self._path, self._saved = scenario, state_path, state.load(state_path)
        self._site = site = Site(scenario, standing_down=self._saved.standing_down, save=self._save)
        self._stations: dict[str, RealStation] = {}
        for name, station in scenario.stations.items():
            saved = self._saved.stations.get(name, state.StationState())
            if chargers := [
                Charger(key, name, site, PROTOCOLS.get(c.protocol, OwnDriver), saved.chargers.get(key) or Memory())
                for key, c in station.chargers.items()
            ]:
                building = BuildingFeed(name, station.building, scenario.control, brokers) if station.building else None
                self._stations[name] = RealStation(name, site, chargers, saved, building)
        stations = ((name, scenario.stations[name].names_real_ev) for name in self._stations)
        super().__init__(scenario, stations, each=scenario.vehicles.agents == "each")
        self.chargers = [charger for station in self._stations.values() for charger in station.chargers]
        drivers = [charger.driver for charger in self.chargers]
        self._server = OcppServer(scenario.gateway, [d for d in drivers if isinstance(d, OcppDriver)])
        self._devices = {(d.charger.station, d.charger.name): d for d in drivers if isinstance(d, DeviceDriver)}
        self._meter = scenario.grid.meter and MeterFeed(scenario, faults, brokers)
        if self._meter and scenario.control.uses_curves:
            self._meter.on_frequency = self._hear_frequency
        self._cycles = CycleTimer(scenario.control.cycle_s, self._stations, self._has_ev_since)
        self._report_s = min(scenario.vehicles.report_s or math.inf, scenario.control.cycle_s)
        self._truth_s = self._ordered_s = -math.inf
        self._on_disk: object = None
        self._stored_standing_down, self._fleet_kw = self._saved.standing_down, (0.0, 0.0)
        self._disk_problem: str | None = None

    @contextlib.asynccontextmanager
    async def serve(self, context: LiveContext) -> AsyncIterator[None]:
        if context.speed != 1:
            raise InputError(f"the run goes at --speed {context.speed:g}, and real equipment only at 1")
        self._site.context = context
        for station in self._stations.values():
            station.begin(context.epoch_unix_s - self._saved.epoch_unix_s)
        self._save(always=True)
        self._tell_holding()
        if self._site.standing_down:
            log.warning("the fleet is still standing down: release it with `gridflock stand-down --release`")
        work = [job for charger in self.chargers for job in (charger.driver.run, charger.write)]
        if meter := self._meter:
            work.append(lambda: meter.run(context))
        work += [partial(station.building.run, context) for station in self._stations.values() if station.building]
        async with self._server.listening():
            tasks = {asyncio.create_task(_keep_going(job)) for job in work}
            try:
                yield
            finally:
                await self._part()
                self._save(always=True)
                while tasks:  # a library may swallow a cancellation that meets a reply
                    for task in tasks:
                        task.cancel()
                    _, tasks = await asyncio.wait(tasks, timeout=0.2)

    def subscriptions(self) -> Sequence[Subscription]:
        kinds = (ChargerCommands, ChargerShares, VisitReceipt, DriverNeeds)
        own = [Subscription(kind, station=name) for kind in kinds for name in self._stations]
        own += [Subscription(DeviceState, station=station, charger=charger) for station, charger in self._devices]
        own += self._own_readings.subscriptions(self._stations)
        return [*own, Subscription(StandDown), Subscription(Clock)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, ChargerCommands):
            if not self._admit(message, now_s):
                return ()
            if message.decided_s is not None:
                self._cycles.note(message.station, message.decided_s, now_s)
            self._stations[message.station].command(message, now_s)
        elif isinstance(message, ChargerShares):
            self._stations[message.station].grant(message, now_s)
        elif isinstance(message, VisitReceipt):
            self._stations[message.station].finished.confirm(message.visits)
            self._stations[message.station].departures.confirm(message.ledger)
        elif isinstance(message, DeviceState):
            self._devices[message.station, message.charger].hear(message)
        elif isinstance(message, DriverNeeds):
            self._stations[message.station].set_needs(message)
            self._save(always=True)
            return list(self._own_readings.around(self._stations[message.station].readings(now_s)))
        elif isinstance(message, Plan):
            self._own_readings.hear(message)
        elif isinstance(message, StandDown) and message.sender != "gateway":
            self._stand_down(message.active, now_s)
            self._tell_holding(message.request)
        elif isinstance(message, Clock):
            return self._on_clock(message, now_s)
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._report_s, self._scenario.control.cycle_s / 2)
        readings = [station.readings(now_s) for station in self._stations.values()]
        self._fleet_kw = (
            sum(float(r.power_kw.sum()) for r in readings),
            sum(float(r.baseline_kw.sum()) for r in readings),
        )
        outputs = [message for each in readings for message in self._own_readings.around(each)]
        self._cycles.advance(now_s)
        if due := now_s >= self._truth_s:
            self._truth_s = now_s + TRUTH_S
        self._save(always=due)
        outputs += self._truth(now_s, due)
        self._tell_holding()
        self.alarm = "; ".join(filter(None, (*self._alarms(now_s), self._conflict(now_s)))) or None
        return outputs

    def on_stop(self, now_s: float) -> Outputs:
        return list(self._truth(now_s, due=True, final=True))

    def _on_clock(self, clock: Clock, now_s: float) -> Outputs:
        self._own_readings.each = (self._scenario.vehicles.agents or clock.ev_agents) == "each"
        if now_s - self._ordered_s > _CLOCK_LAG_S:
            # If the two disagree, one of them missed an order or has restarted. Standing down is the safe side.
            if clock.standing_down and not self._site.standing_down:
                self._stand_down(True, now_s)
            elif self._site.standing_down and not clock.standing_down:
                return [StandDown(ttl_s=10, active=True)]
        return ()

    def _hear_frequency(self, hz: float | None) -> None:
        for charger in self.chargers:
            for connector in charger.connectors:
                connector.grid_hz = hz

    def _roster(self, station: str) -> Roster:
        return self._stations[station].last_roster

    def _truth(self, now_s: float, due: bool, final: bool = False) -> Iterator[Message]:
        for station in self._stations.values():
            finished = station.finished.all() if final else station.finished.due(now_s)
            if finished or due:
                yield station.truth(finished, final)
        if due:
            yield CycleTruth(ttl_s=86_400, source="gateway", stats=self._cycles.stats(), final=final)

    def _alarms(self, now_s: float) -> Iterator[str | None]:
        yield self._disk_problem
        unix_s = self._site.now_s()
        if self._meter:
            connectors = (c for station in self._stations.values() for c in station.connectors)
            self._meter.cross_check({c.name: c.frequency_hz for c in connectors if not c.is_quiet(unix_s)})
            yield self._meter.problem
        for station in self._stations.values():
            yield station.building.alarm(now_s) if station.building else None
            for _, writer in station.rows:
                if writer.unbounded:
                    yield f"{writer.connector.name} has no safe default, and may draw its whole rating"
                if writer.connector.visit and writer.fail_safe.has_failed:
                    yield f"{writer.connector.name} does not end its set-points by itself, and is out of the reserve"
                if (visit := writer.connector.visit) and visit.doubts_soc:
                    yield doubt_alarm(writer.connector.name)

    def _stand_down(self, active: bool, now_s: float) -> None:
        if active != self._site.standing_down:
            log.warning("standing down" if active else "released")
        self._site.standing_down, self._ordered_s = active, now_s
        self._save()
        for charger in self.chargers:
            charger.wake()

    def _tell_holding(self, request: str | None = None) -> None:
        site = self._site
        rows = (row for station in self._stations.values() for row in station.rows) if site.standing_down else ()
        unreached = [w.connector.name for c, w in rows if (c.offline or w.failure) and w.is_regulating(site.now_s())]
        self._hold(site.standing_down, request, self._stored_standing_down == site.standing_down, unreached)

    def measured(self, now_s: float) -> tuple[GridMeasurement | None, float, float]:
        """The grid's measurement if it is fresh, and the fleet's power and baseline as last reported."""
        latest = self._meter.latest if self._meter else None
        return latest if latest and now_s <= latest.time_s + latest.ttl_s else None, *self._fleet_kw

    def _has_ev_since(self, station: str, time_s: float) -> bool:
        unix_s = self._site.context.epoch_unix_s + time_s
        return any(c.visit and c.visit.arrival_s <= unix_s for c in self._stations[station].connectors)

    def _save(self, always: bool = False) -> None:
        """It is called before each write, so no charger ever holds more than the share that is on disk."""
        site = self._site
        essence: list[object] = [vars(charger.memory).copy() for charger in self.chargers]
        essence += [
            (c.commissioned, c.granted_kw, c.visits, c.visit and (c.visit.transaction,))
            for charger in self.chargers
            for c in charger.connectors
        ]
        if not always and self._on_disk == (site.standing_down, essence):
            return
        stations = self._saved.stations | {name: station.state() for name, station in self._stations.items()}
        new = state.State(epoch_unix_s=site.context.epoch_unix_s, standing_down=site.standing_down, stations=stations)
        try:
            state.save(new, self._path)
        except OSError as error:
            self._disk_problem = f"cannot keep the gateway's state in {self._path}: {error.strerror}"
        else:
            self._on_disk, self._disk_problem = (site.standing_down, essence), None
            self._stored_standing_down = site.standing_down

    async def _part(self) -> None:
        """Set-points would expire anyway, except on a charger that cannot end them."""
        self._site.parting = True
        for _ in range(round(PARTING_S / 0.05)):
            unix_s = self._site.now_s()
            online = [writer for charger in self.chargers if not charger.offline for writer in charger.writers.values()]
            if not any(writer.is_regulating(unix_s) for writer in online):
                return
            await asyncio.sleep(0.05)


async def _keep_going(job: Callable[[], Awaitable[None]]) -> None:
    """One charger's error must not end the gateway, nor that charger's service."""
    while True:
        try:
            return await job()
        except Exception:
            log.exception("the gateway met an error, and carries on")
            await asyncio.sleep(5)

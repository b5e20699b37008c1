"""A real charger: its connectors, its driver, and the one task that writes to it."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass, field

from gridflock.agent import LiveContext
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.curve import FOLLOWING
from gridflock.hardware.chargers.driver import Driver, WriteError
from gridflock.hardware.chargers.memory import Memory
from gridflock.hardware.chargers.visit import Defaults
from gridflock.hardware.chargers.writer import Write, Writer
from gridflock.scenario.hardware import MAX_CONNECTORS, RealCharger
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

NEVER_CONNECTED = "it has not connected"
LONGEST_TURN_S = 1.0
LOOK_S = 0.25
"""How often a charger's task looks for work when nothing has woken it."""


@dataclass
class Site:
    """What the chargers of a gateway share."""

    scenario: Scenario
    context: LiveContext = field(init=False)
    standing_down: bool = False
    parting: bool = False
    """The gateway is stopping."""
    connectors: int = 0
    save: Callable[[], None] = lambda: None
    """Puts on disk what a restart must not forget, if that has changed."""
    _turn_s: float = 0.0

    def now_s(self) -> float:
        """Unix time, on the steady clock of the run."""
        return self.context.epoch_unix_s + self.context.now_s()

    async def turn(self, interval_s: float) -> None:
        """Staggers writes: when all connectors want one at once, they are spread over half an interval."""
        now_s = self.now_s()
        start_s = max(now_s, self._turn_s)
        self._turn_s = start_s + min(interval_s / 2 / self.connectors, LONGEST_TURN_S)
        await asyncio.sleep(start_s - now_s)


class Charger:
    def __init__(
        self, name: str, station: str, site: Site, protocol: Callable[["Charger"], Driver], memory: Memory
    ) -> None:
        scenario, home = site.scenario, site.scenario.stations[station]
        config, vehicles = home.chargers[name], scenario.vehicles
        # That simulated drivers consent by default says nothing of real ones: only a "no" carries over.
        stated = (config.two_way, home.two_way, None if vehicles.two_way else False)
        two_way = next((consent for consent in stated if consent is not None), None)
        self.name, self.station, self.site, self.memory = name, station, site, memory
        memory.ceilings = memory.ceilings if config.upstream else []
        self.config: RealCharger = config.model_copy(update={"two_way": two_way})
        self._defaults = Defaults(
            energy_kwh=config.energy_kwh,
            stay_s=config.stay_s or vehicles.stay_s,
            capacity_kwh=config.capacity_kwh,
            efficiency=vehicles.efficiency,
            soc_min=vehicles.soc_min,
            soc_max=vehicles.soc_max,
            soc_target=min(vehicles.logged_soc_target, vehicles.soc_max),
        )
        self.writers: dict[int, Writer] = {}
        self.on_connector: Callable[[Writer], None] = lambda writer: None
        self.offline: str | None = NEVER_CONNECTED
        self.device = ""
        """What it last said that it is."""
        self._can_discharge = False
        self._woken = asyncio.Event()
        self.driver = protocol(self)

    @property
    def connectors(self) -> list[Connector]:
        return [writer.connector for writer in self.writers.values()]

    @property
    def may_get_curves(self) -> bool:
        """A real charger measures the real grid, so a curve is of no use beside a simulated one."""
        scenario, is_able = self.site.scenario, self.config.follows_curves is not False
        is_wanted = scenario.control.uses_curves and scenario.grid.model == "meter"
        return is_wanted and is_able and self.memory.works(FOLLOWING) is not False

    def allow_discharge(self, able: bool) -> None:
        """Whether the protocol and the equipment can. Consent is another matter."""
        self._can_discharge = able
        for connector in self.connectors:
            connector.can_discharge = able

    def connector(self, number: int) -> Connector:
        """One that the scenario does not list is added, as it would otherwise run unrestricted."""
        if number not in self.writers:
            assert 1 <= number <= MAX_CONNECTORS
            name = self.name if number == self.config.connectors == 1 else f"{self.name}/{number}"
            connector = Connector(name, number, self.config, self._defaults)
            connector.can_discharge = self._can_discharge
            self.writers[number] = Writer(connector, self.driver, self.memory, self.site.scenario.control.lifetime_s)
            self.site.connectors += 1
            self.on_connector(self.writers[number])
        return self.writers[number].connector

    def identify(self, device: str, version: str) -> None:
        """Another device under the same name, such as the real one after a rehearsal, holds nothing of ours."""
        self.memory.firmware = f"{device} {version}".strip()
        if device != self.device:
            self.device, self.memory.swept = device, False
            for connector in self.connectors:
                connector.commissioned = False

    def connect(self) -> None:
        self.offline = None
        for writer in self.writers.values():
            writer.forget()
        self.wake()

    def disconnect(self, why: str) -> None:
        if self.offline in (None, NEVER_CONNECTED):
            log.warning("%s: %s", self.name, why)
        self.offline = why

    def wake(self) -> None:
        self._woken.set()

    async def write(self) -> None:
        """Until cancelled."""
        while True:
            timer = asyncio.get_running_loop().call_later(LOOK_S, self.wake)
            await self._woken.wait()
            timer.cancel()
            self._woken.clear()
            due = [(write, writer) for writer in list(self.writers.values()) if (write := self._due(writer))]
            if due:
                await self._serve(min(due, key=lambda pair: (not pair[0].urgent, pair[0].is_renewal))[1])
                self.wake()

    async def _serve(self, writer: Writer) -> None:
        write = self._due(writer)
        if write is not None and not (write.urgent or write.is_renewal):
            await self.site.turn(writer.interval_s)
            write = self._due(writer)
        if write is None:
            return
        self.site.save()
        failure = writer.failure
        try:
            await writer.carry_out(write, self.site.now_s())
        except WriteError:
            if writer.failure != failure:
                log.warning("%s: %s", writer.connector.name, writer.failure)
        else:
            log.debug("%s: wrote %s", writer.connector.name, write)

    def _due(self, writer: Writer) -> Write | None:
        if self.offline or self.site.scenario.gateway.dry_run:
            return None
        return writer.due(self.site.now_s(), obey=not (self.site.standing_down or self.site.parting))

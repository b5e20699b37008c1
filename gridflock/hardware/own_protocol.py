"""A charger protocol of the user's own, inside the gateway."""

import asyncio
from abc import ABC, abstractmethod
from dataclasses import dataclass

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.curve import PowerCurve
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.chargers.orders import OrderDriver
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.plugins.plugin import Plugin
from gridflock.scenario.hardware import RealCharger

POLL_S, TIMEOUT_S = 1.0, 3.0


@dataclass(frozen=True, slots=True)
class ChargerState:
    """What a charger shows now."""

    plugged: bool
    """Whether a car is there."""
    power_kw: float | None = None
    """As measured. Positive charges the battery. None is unknown."""
    soc: float | None = None
    """From 0 to 1, if the car tells it."""
    can_discharge: bool = False
    """Whether the equipment can. Consent is another matter."""
    fault: str | None = None
    """Why it cannot regulate."""


class ChargerProtocol(ABC):
    """Speaks to one charger. Pacing, the station's limit and the checks on the charger come with it.

    Neither method may block, and each has 3 s. An exception means that the charger was not reached.
    """

    expires: bool = True
    """Set it to False if the charger cannot fall back to the safe power by itself."""

    def __init__(self, name: str, config: RealCharger) -> None:
        """`name` is the charger's, and `config` its table in the scenario, with `url` and `options`. Both are kept."""
        self.name, self.config = name, config

    @abstractmethod
    async def read(self) -> ChargerState:
        """Called once a second."""

    @abstractmethod
    async def write(self, power_kw: float, for_s: float, safe_kw: float) -> None:
        """Hold `power_kw` for `for_s` seconds, and `safe_kw` from then on. Return once the charger has confirmed."""


class OwnDriver(OrderDriver):
    def __init__(self, charger: Charger) -> None:
        super().__init__(charger)
        key = f"stations.{charger.station}.chargers.{charger.name}.protocol"
        self._plugin = Plugin(key, charger.config.protocol, ChargerProtocol)
        self._protocol = self._plugin.make(charger.name, charger.config)
        self.expires = bool(self._protocol.expires)

    async def run(self) -> None:
        charger = self.charger
        while True:
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    state = await self._protocol.read()
            except Exception as error:
                charger.disconnect(f"it cannot be read: {self._explain('read', error)}")
            else:
                self._take(state)
            await asyncio.sleep(POLL_S)

    def _take(self, state: object) -> None:
        if not isinstance(state, ChargerState):
            self.charger.disconnect(str(self._plugin.wrong("read", f"returned {repr(state)[:80]}, not a ChargerState")))
            return
        if self.charger.offline:
            self.charger.connect()
        sample = ChargerSample(lenient.number(state.power_kw), lenient.number(state.soc, 0, 1))
        self._hear(bool(state.plugged), sample, bool(state.can_discharge), state.fault and str(state.fault))

    async def _send(self, power_kw: float, until_s: float, safe_kw: float, curve: PowerCurve | None) -> None:
        for_s = max(until_s - self.charger.site.now_s(), 0.0)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                await self._protocol.write(power_kw if for_s or not self.expires else safe_kw, for_s, safe_kw)
        except Exception as error:
            raise WriteError(f"was not reached: {self._explain('write', error)}") from error

    def _explain(self, method: str, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return str(self._plugin.wrong(method, f"took more than {TIMEOUT_S:g} s"))
        return str(self._plugin.blame(error))

"""Chargers that take one kind of order: a power for a while, and a safe power after it."""

from abc import abstractmethod

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.curve import PowerCurve
from gridflock.hardware.chargers.driver import Driver, Setpoint
from gridflock.hardware.chargers.sample import ChargerSample


class OrderDriver(Driver):
    def __init__(self, charger: Charger) -> None:
        self.charger = charger
        self._default_kw = 0.0
        self._setpoint: Setpoint | None = None

    @abstractmethod
    async def _send(self, power_kw: float, until_s: float, safe_kw: float, curve: PowerCurve | None) -> None:
        """Returns once the charger has confirmed it. `until_s` is Unix time, or 0 if only the safe power holds."""

    async def set_default(self, connector: Connector, power_kw: float) -> None:
        await self._order(self._setpoint, power_kw)

    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        await self._order(setpoint, self._default_kw)

    async def release(self, connector: Connector) -> None:
        await self._order(None, self._default_kw)

    async def _order(self, setpoint: Setpoint | None, default_kw: float) -> None:
        given = setpoint or Setpoint(default_kw, 0.0, default_kw)
        await self._send(given.power_kw, given.until_s, default_kw, given.curve)
        self._setpoint, self._default_kw = setpoint, default_kw

    def _hear(self, plugged: bool, sample: ChargerSample, can_discharge: bool, fault: str | None) -> None:
        connector, now_s = self.charger.connector(1), self.charger.site.now_s()
        self.charger.allow_discharge(can_discharge)
        connector.fault = f"it reports a fault: {lenient.text(fault)}" if fault else None
        if plugged:
            connector.plug(now_s)
        else:
            connector.unplug(now_s)
        connector.measure(sample, now_s)

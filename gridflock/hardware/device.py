"""Any charger, through a few lines of the user's own on the device topics."""

import asyncio
import math
import secrets

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.driver import Driver, Setpoint, WriteError
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.messages.devices import DeviceOrder, DeviceState

REPEAT_S, REPEATS = 0.5, 6


class DeviceDriver(Driver):
    def __init__(self, charger: Charger) -> None:
        self.charger = charger
        self._order = secrets.randbits(48)
        self._taken = asyncio.Event()
        self._boot: int | None = None
        self._heard_s = -math.inf
        self._default_kw = 0.0
        self._setpoint: Setpoint | None = None

    def hear(self, state: DeviceState) -> None:
        charger, connector = self.charger, self.charger.connector(1)
        self._heard_s = now_s = charger.site.now_s()
        if charger.offline or state.boot != self._boot:
            self._boot = state.boot
            charger.connect()
        if state.order == self._order:
            self._taken.set()
        charger.allow_discharge(state.can_discharge)
        connector.fault = f"it reports a fault: {lenient.text(state.fault)}" if state.fault else None
        if state.plugged:
            connector.plug(now_s)
        else:
            connector.unplug(now_s)
        connector.measure(ChargerSample(power_kw=state.power_kw, soc=state.soc), now_s)

    async def run(self) -> None:
        charger = self.charger
        while True:
            await asyncio.sleep(min(1.0, charger.config.quiet_s))
            if not charger.offline and charger.site.now_s() - self._heard_s > charger.config.quiet_s:
                charger.disconnect(f"it has been silent for more than {charger.config.quiet_s:g} s")

    async def set_default(self, connector: Connector, power_kw: float) -> None:
        await self._send(self._setpoint, power_kw)

    async def set_point(self, connector: Connector, setpoint: Setpoint) -> None:
        await self._send(setpoint, self._default_kw)

    async def release(self, connector: Connector) -> None:
        await self._send(None, self._default_kw)

    async def _send(self, setpoint: Setpoint | None, default_kw: float) -> None:
        charger, context = self.charger, self.charger.site.context
        self._order += 1
        self._taken.clear()
        for _ in range(REPEATS):
            order = DeviceOrder(
                ttl_s=REPEAT_S * REPEATS,
                station=charger.station,
                charger=charger.name,
                order=self._order,
                power_kw=setpoint.power_kw if setpoint else default_kw,
                until_s=max(setpoint.until_s - context.epoch_unix_s, 0.0) if setpoint else 0.0,
                safe_kw=default_kw,
            )
            context.send(order)
            try:
                async with asyncio.timeout(REPEAT_S):
                    await self._taken.wait()
            except TimeoutError:
                continue
            self._setpoint, self._default_kw = setpoint, default_kw
            return
        raise WriteError("did not confirm it")

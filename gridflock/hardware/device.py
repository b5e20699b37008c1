"""Any charger, through a few lines of the user's own on the device topics."""

import asyncio
import math
import secrets

from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.curve import PowerCurve
from gridflock.hardware.chargers.driver import WriteError
from gridflock.hardware.chargers.orders import OrderDriver
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.messages.devices import DeviceOrder, DeviceState

REPEAT_S, REPEATS = 0.5, 6


class DeviceDriver(OrderDriver):
    def __init__(self, charger: Charger) -> None:
        super().__init__(charger)
        self._number = secrets.randbits(48)
        self._taken = asyncio.Event()
        self._boot: int | None = None
        self._heard_s, self._follows_curves = -math.inf, False

    def hear(self, state: DeviceState) -> None:
        self._heard_s, self._follows_curves = self.charger.site.now_s(), state.follows_curves
        if self.charger.offline or state.boot != self._boot:
            self._boot = state.boot
            self.charger.connect()
        if state.order == self._number:
            self._taken.set()
        self._hear(state.plugged, ChargerSample(state.power_kw, state.soc), state.can_discharge, state.fault)

    def takes_curves(self, connector: Connector) -> bool:
        return self._follows_curves and self.charger.may_get_curves

    async def run(self) -> None:
        charger = self.charger
        while True:
            await asyncio.sleep(min(1.0, charger.config.quiet_s))
            if not charger.offline and charger.site.now_s() - self._heard_s > charger.config.quiet_s:
                charger.disconnect(f"it has been silent for more than {charger.config.quiet_s:g} s")

    async def _send(self, power_kw: float, until_s: float, safe_kw: float, curve: PowerCurve | None) -> None:
        charger, context = self.charger, self.charger.site.context
        self._number += 1
        self._taken.clear()
        for _ in range(REPEATS):
            order = DeviceOrder(
                ttl_s=REPEAT_S * REPEATS,
                station=charger.station,
                charger=charger.name,
                order=self._number,
                power_kw=power_kw,
                until_s=max(until_s - context.epoch_unix_s, 0.0),
                safe_kw=safe_kw,
                curve=curve.points if curve else None,
            )
            context.send(order)
            try:
                async with asyncio.timeout(REPEAT_S):
                    await self._taken.wait()
            except TimeoutError:
                continue
            return
        raise WriteError("did not confirm it")

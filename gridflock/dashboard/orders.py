"""What a person may ask of the fleet. Each order is repeated until the fleet's own messages show its outcome."""

import asyncio
import secrets
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from gridflock.agent import LiveContext
from gridflock.dashboard.confirming import Confirmations
from gridflock.dashboard.view import FleetView
from gridflock.errors import InputError, suggest
from gridflock.messages.admin import FaultRequest
from gridflock.messages.base import Message, Name
from gridflock.messages.faults import Fault
from gridflock.messages.needs import DriverNeeds, Soc

MAX_WAIT_S = 5.0
MAX_WAITING = 16
_REPEAT_S, _LOOK_S = 0.5, 0.05
_YEAR_S = 366 * 86_400


class OrderError(Exception):
    """A well-formed order that was not carried out. `status` is HTTP's."""

    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class StandDownBody(_Body):
    active: bool


class NeedsBody(_Body):
    station: Name
    charger: Name
    ev: Name | None = None
    leaves_in_s: Annotated[float, Field(gt=0, le=_YEAR_S)] | None = None
    energy_kwh: float | None = None
    soc_target: Soc | None = None
    soc: Soc | None = None
    capacity_kwh: float | None = None
    two_way: bool | None = None
    charge_now: bool | None = None


class Orders:
    def __init__(self, view: FleetView, context: LiveContext) -> None:
        self._view, self._context = view, context
        self._ttl_s = min(MAX_WAIT_S * max(context.speed, 1), 86_400)
        self._waiting = 0

    async def inject(self, fault: Fault | None) -> None:
        """None clears the injected faults."""
        view, request = self._view, secrets.token_hex(8)
        message = FaultRequest(ttl_s=self._ttl_s, request=request, fault=fault)
        await self._repeat(message, lambda: view.clock is not None and request in view.clock.answered)
        if view.clock and (refusal := view.clock.answered[request]):
            raise OrderError(409, refusal)

    async def stand_down(self, active: bool) -> list[str]:
        """Returns what the person should know although it was obeyed."""
        confirmations = Confirmations(active, self._ttl_s)
        self._view.listeners.append(confirmations.hear)
        try:
            await self._repeat(confirmations.order, lambda: confirmations.is_done)
        except OrderError as error:
            raise OrderError(504, confirmations.failure) if error.status == 504 else error from None
        finally:
            self._view.listeners.remove(confirmations.hear)
        return confirmations.warnings

    async def set_needs(self, body: NeedsBody) -> dict[str, Any]:
        """Returns the charger's row as the gateway then shows it."""
        stations, station, now_s = self._view.stations, body.station, self._context.now_s()
        if not stations.is_real.get(station):
            real = [name for name, is_real in stations.is_real.items() if is_real]
            raise InputError(f"there is no station of real chargers named '{station}'. {suggest(station, real)}")
        if station not in stations.readings:
            raise OrderError(504, f"the chargers of '{station}' have not been heard yet")
        roster = stations.readings[station].roster
        if body.charger not in roster.charger:
            raise InputError(f"'{station}' has no charger '{body.charger}'. {suggest(body.charger, roster.charger)}")
        row = roster.charger.index(body.charger)
        ev = body.ev or roster.ev[row]

        def require_ev() -> None:
            if not ev or stations.readings[station].roster.ev[row] != ev:
                raise OrderError(409, f"{f'{ev!r} is not' if ev else 'no EV is'} plugged in at '{body.charger}'")

        require_ev()
        needs = DriverNeeds(
            **body.model_dump(exclude={"ev", "leaves_in_s"}),
            ttl_s=self._ttl_s,
            ev=ev,
            request=secrets.token_hex(8),
            departure_s=body.leaves_in_s and now_s + body.leaves_in_s,
        )
        try:
            needs.check()
        except ValueError as error:
            raise InputError(str(error)) from None
        await self._repeat(needs, lambda: stations.readings[station].roster.revision != roster.revision)
        require_ev()
        return stations.rows(station, [row], self._context.now_s())[0]

    async def _repeat(self, message: Message, is_done: Callable[[], bool]) -> None:
        if self._waiting >= MAX_WAITING:
            raise OrderError(429, f"{MAX_WAITING} orders are already waiting for the fleet")
        self._waiting += 1
        try:
            for look in range(round(MAX_WAIT_S / _LOOK_S)):
                if look % round(_REPEAT_S / _LOOK_S) == 0:
                    self._context.send(message.model_copy())
                await asyncio.sleep(_LOOK_S)
                if is_done():
                    return
        finally:
            self._waiting -= 1
        raise OrderError(504, f"the fleet did not answer within {MAX_WAIT_S:g} s, so the order may or may not hold")

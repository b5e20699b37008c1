"""Tells a live fleet the time, and holds the faults that were injected into it. It runs beside the plant."""

import contextlib
from collections.abc import AsyncIterator, Sequence

from gridflock.agent import Agent, AgentSpec, Identity, LiveContext, Outputs, Service, next_beat
from gridflock.errors import InputError
from gridflock.messages.admin import MAX_INJECTED, Clock, FaultRequest, StandDown
from gridflock.messages.base import Message, Role
from gridflock.messages.faults import Fault
from gridflock.messages.subscription import Subscription
from gridflock.runtime.build.fleet import Fleet

DEFAULT_FAULT_S = 300.0
"""An injected fault always ends, so that a forgotten one cannot spoil a fleet for good."""


def timekeeper(fleet: Fleet, speed: float, plant: Agent | None = None) -> AgentSpec:
    """It says that the fleet is standing down if a restarted `plant` remembers so."""
    require_speed(fleet, speed)
    keeper = Timekeeper(fleet, plant)
    return AgentSpec(Identity(Role.PLANT, "clock"), lambda _boot: keeper)


def require_speed(fleet: Fleet, speed: float) -> None:
    if fleet.scenario.has_hardware and speed != 1:
        raise InputError(f"{fleet.scenario.name} has real chargers or meters, which run only at --speed 1")


class Timekeeper(Service):
    wake_s = 0.0

    def __init__(self, fleet: Fleet, holder: Agent | None) -> None:
        self._fleet, self._holder = fleet, holder
        self._injected: list[Fault] = []
        self._answered: dict[str, str] = {}
        self._standing_down = False

    @contextlib.asynccontextmanager
    async def serve(self, context: LiveContext) -> AsyncIterator[None]:
        self._context = context
        yield

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(FaultRequest), Subscription(StandDown)]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, StandDown):
            self._standing_down = message.active
        elif isinstance(message, FaultRequest) and message.request not in self._answered:
            self._answered[message.request] = self._carry_out(message.fault, now_s)
            if len(self._answered) > MAX_INJECTED:
                del self._answered[next(iter(self._answered))]
        return [self._clock(now_s)]

    def on_wake(self, now_s: float) -> Outputs:
        self.wake_s = next_beat(now_s, self._context.speed)
        return [self._clock(now_s)]

    def _carry_out(self, fault: Fault | None, now_s: float) -> str:
        """Returns why not, or nothing."""
        if not self._fleet.scenario.allow_faults:
            return "the fleet's scenario does not allow injected faults: start it with --set allow_faults=true"
        if fault is None:
            self._injected.clear()
            return ""
        if len(self._injected) >= MAX_INJECTED:
            return f"the fleet already holds {MAX_INJECTED} injected faults: clear them first"
        try:
            self._fleet.check_fault(fault, injected=True)
        except ValueError as error:
            return str(error)
        from_s = round(now_s + fault.from_s, 3)
        until_s = from_s + (DEFAULT_FAULT_S if fault.until_s is None else fault.until_s - fault.from_s)
        self._injected.append(fault.model_copy(update={"from_s": min(from_s, 1e11), "until_s": min(until_s, 1e12)}))
        return ""

    def _clock(self, now_s: float) -> Clock:
        self._injected = [fault for fault in self._injected if fault.end_s > now_s]
        scenario = self._fleet.scenario
        return Clock(
            ttl_s=86_400,
            epoch_unix_s=self._context.epoch_unix_s,
            speed=self._context.speed,
            faults_allowed=scenario.allow_faults,
            scheduled=scenario.faults,
            injected=tuple(self._injected),
            answered=self._answered,
            standing_down=holding.active if (holding := self._holder and self._holder.holding) else self._standing_down,
            ev_agents=self._fleet.ev_agents,
        )

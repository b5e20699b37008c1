"""A process's part in a live run: connect, find or start the run's clock, run the agents, stop."""

import asyncio
import contextlib
import gc
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridflock.broker.settings import Broker
from gridflock.errors import InputError
from gridflock.messages.admin import Clock, Health
from gridflock.messages.agent import Subscription
from gridflock.messages.base import Message, Role
from gridflock.runtime.exchange import Exchange, RunClock
from gridflock.runtime.fleet import Fleet
from gridflock.runtime.host import AgentSpec
from gridflock.runtime.live import HEALTH_S, LiveGroup

log = logging.getLogger(__name__)

MAX_CLOCK_LAG_S = 30.0
CLOCK_SILENCE_S = 3.0
"""With several brokers, a process that hears no clock for this long tries the next. After a partition,
everybody who can so gathers on the plant's side."""
LISTEN_S = 1.5 * HEALTH_S
"""A plant listens this long for a run that is already going."""


@dataclass
class Session:
    """Run it with `await session.run(stop)`."""

    fleet: Fleet
    brokers: Sequence[Broker]
    specs: Sequence[AgentSpec]
    speed: float | None = None
    """Set if this process keeps the time. The others take the speed from its clock."""
    rejoin: bool = False
    """Whether a timekeeper takes up a run that it finds without one."""
    private: bool = False
    """The broker is this run's own, so no other run can be there."""
    wait_s: float = 0.0
    """How long to wait for the broker at the start."""
    listens_to: Sequence[Subscription] = ()
    """What the agents that `on_clock` adds will want to hear."""
    on_clock: Callable[[RunClock], Sequence[AgentSpec]] = lambda clock: ()
    """Called once the run is known, before any agent starts. It may add agents."""
    on_beat: Callable[[float], None] = lambda now_s: None
    """Told the run's time a few times a second."""
    _clock: RunClock | None = field(default=None, init=False)
    _heard: RunClock | None = field(default=None, init=False)
    _silent_s: float = field(default=0.0, init=False)
    _orphaned: RunClock | None = field(default=None, init=False)

    async def run(self, stop: asyncio.Event) -> bool:
        """Until the run's end or `stop`. Returns True if it ended because a newer run has taken its place."""
        scenario = self.fleet.scenario
        self._group = LiveGroup(self.specs, scenario, self.fleet.faults)
        subscriptions = [s for agent in self._group.agents for s in agent.host.subscriptions]
        subscriptions += [Subscription(Clock), *self.listens_to]
        if self.rejoin:
            subscriptions += [Subscription(Health, role=role) for role in (Role.OPERATOR, Role.RECORDER)]
        exchange = Exchange(self.brokers, scenario.site, subscriptions)
        exchange.on_message = self._hear
        async with contextlib.AsyncExitStack() as stack:
            # What a large fleet has built stays, and a collector that went through it all would stall a cycle.
            gc.freeze()
            stack.callback(gc.unfreeze)
            if not await _unless(stop, stack.enter_async_context(exchange.client.connected(self.wait_s))):
                return False
            stack.callback(asyncio.create_task(self._seek_the_clock(exchange)).cancel)
            if not await _unless(stop, self._find_clock()) or (clock := self._heard) is None:
                return False
            for spec in self.on_clock(clock):
                self._group.add(spec)
            async with self._group.running(exchange, clock):
                self._clock = clock
                end_s = scenario.duration_s or math.inf
                while not stop.is_set() and self._heard == clock and (now_s := clock.now_s()) < end_s:
                    self.on_beat(now_s)
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(stop.wait(), min(0.2, (end_s - now_s) / clock.speed))
            return self._heard != clock and not stop.is_set()

    async def _find_clock(self) -> None:
        if self.speed is None:
            log.info("waiting for the plant's clock")
            while self._heard is None:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            return
        await asyncio.sleep(0 if self.private else LISTEN_S)
        if self._heard is not None:
            site = self.fleet.scenario.site
            raise InputError(
                f"a plant is already running as site '{site}' on this broker: stop it, or --set site=another"
            )
        self._heard = self._orphaned or RunClock(round(time.time(), 3), self.speed)

    async def _seek_the_clock(self, exchange: Exchange) -> None:
        # Counted in naps, not by the wall clock, so that a stall of this process is not taken for silence.
        while True:
            await asyncio.sleep(0.25)
            listening = exchange.client.is_connected and not exchange.backlog
            self._silent_s = self._silent_s + 0.25 if listening else 0.0
            if self._silent_s > CLOCK_SILENCE_S:
                self._silent_s = 0.0
                exchange.client.move_on()

    def _hear(self, message: Message) -> None:
        if isinstance(message, Clock):
            self._hear_clock(message)
        elif self._clock is None and self.rejoin and isinstance(message, Health) and not message.final:
            found = RunClock(message.epoch_unix_s, message.speed)
            if message.epoch_unix_s and 0 <= found.now_s() < (self.fleet.scenario.duration_s or math.inf):
                self._orphaned = found
        if self._clock is not None:
            self._group.hear(message)

    def _hear_clock(self, message: Clock) -> None:
        self._silent_s = 0.0
        heard = RunClock(message.epoch_unix_s, message.speed)
        if heard != self._heard:
            # A replayed clock is far behind its own epoch. A timekeeper that has started follows no other.
            lag_s = abs(heard.now_s() - message.sent_s) / heard.speed
            if lag_s > MAX_CLOCK_LAG_S:
                log.warning("ignored a clock that is %.0f s off: is this machine's time right?", lag_s)
                return
            if self._heard is not None and (self.speed is not None or heard.epoch_unix_s < self._heard.epoch_unix_s):
                return
            self._heard = heard
        faults = self.fleet.faults
        injected = message.injected if self.fleet.scenario.allow_faults else ()
        if injected != faults.injected:
            faults.injected = injected
            if self._clock is not None:
                self._group.review_faults()


async def _unless(stop: asyncio.Event, work: Coroutine[Any, Any, None]) -> bool:
    """Await `work`, unless `stop` comes first. Returns whether it was finished."""
    working, stopping = asyncio.create_task(work), asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
    finally:
        working.cancel()
        stopping.cancel()
        await asyncio.wait([working, stopping])
    return not working.cancelled() and working.result() is None

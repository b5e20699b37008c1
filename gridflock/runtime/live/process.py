"""A process's part in a live run: connect, find or start the run's clock, run the agents, stop."""

import asyncio
import contextlib
import gc
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any

from gridflock.agent import AgentSpec
from gridflock.broker.mqtt.settings import Broker
from gridflock.errors import InputError
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.admin import GATEWAY_CLOCK, Clock, Health
from gridflock.messages.base import Message, Role
from gridflock.messages.subscription import Subscription
from gridflock.runtime.clock import RunClock
from gridflock.runtime.live.bus import MqttBus
from gridflock.runtime.live.tasks import HEALTH_S, AgentTasks
from gridflock.scenario.model import Scenario
from gridflock.scenario.wall_clock import WallClock

log = logging.getLogger(__name__)

MAX_CLOCK_LAG_S, AGREE_S = 30.0, 2.0
CLOCK_SILENCE_S = 3.0
"""With several brokers, a process that hears no clock for this long tries the next. After a partition,
everybody who can so gathers on the plant's side."""
LISTEN_S = 1.5 * HEALTH_S
"""A plant listens this long for a run that is already going."""
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@dataclass(frozen=True)
class Timekeeping:
    """How the process that keeps the time starts its run. The others take the speed from its clock."""

    speed: float
    rejoin: bool = False
    """Whether it takes up a run that it finds without a timekeeper."""
    private: bool = False
    """The broker is this run's own, so no other run can be there."""
    yields: bool = False
    """It is the gateway's, which follows any plant."""
    can_rejoin: Callable[[RunClock], bool] = lambda clock: True


class LiveProcess:
    """Enter `joined` to learn which run this is, make the agents for that run, and `run` them."""

    def __init__(
        self,
        scenario: Scenario,
        faults: FaultSchedule,
        brokers: Sequence[Broker],
        timekeeping: Timekeeping | None = None,
        wait_s: float = 0.0,
        clock: RunClock | None = None,
        wall: WallClock | None = None,
    ) -> None:
        """`wait_s` is how long to wait for the broker at the start. Give `clock` if the run is known already."""
        self._scenario, self._faults, self._timekeeping, self._wait_s = scenario, faults, timekeeping, wait_s
        subscriptions = [Subscription(Clock)]
        if timekeeping and timekeeping.rejoin:
            subscriptions += [Subscription(Health, role=role) for role in (Role.OPERATOR, Role.RECORDER)]
        self._bus = MqttBus(brokers, scenario.site, subscriptions)
        self._bus.on_message = self._hear
        self._tasks: AgentTasks | None = None
        self._heard = clock
        self._orphaned: RunClock | None = None
        self._silent_s, self._heard_at_s, self._wall = 0.0, time.monotonic(), wall or WallClock(scenario)
        self._doubted: RunClock | None = None
        self._doubted_at_s, self._has_plant = 0.0, False

    @contextlib.asynccontextmanager
    async def joined(self, stop: asyncio.Event) -> AsyncIterator[RunClock | None]:
        """Connects, and gives the run's clock; or None if `stop` comes first."""
        async with contextlib.AsyncExitStack() as stack:
            # What a large fleet has built stays, and a collector that went through it all would stall a cycle.
            gc.freeze()
            stack.callback(gc.unfreeze)
            # A cycle's messages are alive together, and then all go. Collecting in their midst frees nothing.
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            if await _unless(stop, stack.enter_async_context(self._bus.client.connected(self._wait_s))):
                stack.callback(asyncio.create_task(self._seek_the_clock()).cancel)
                await _unless(stop, self._find_clock())
            yield None if stop.is_set() else self._heard

    async def run(
        self,
        specs: Sequence[AgentSpec],
        clock: RunClock,
        stop: asyncio.Event,
        on_beat: Callable[[float], None] = lambda now_s: None,
    ) -> bool:
        """Until the run's end or `stop`, telling `on_beat` the run's time a few times a second.

        Returns True if it ended because a newer run has taken its place.
        """
        self._wall.epoch_unix_s = clock.epoch_unix_s
        tasks = AgentTasks(specs, self._scenario, self._faults, self._bus, clock, self._wall)
        if self._scenario.vehicles.connections == "each":
            _allow_many_sockets()
        await self._bus.subscribe(tasks.subscriptions)
        async with tasks.running():
            self._tasks, end_s = tasks, self._scenario.duration_s or math.inf
            while not stop.is_set() and self._heard == clock and (now_s := clock.now_s()) < end_s:
                on_beat(now_s)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), min(0.2, (end_s - now_s) / clock.speed))
        return self._heard != clock and not stop.is_set()

    async def _find_clock(self) -> None:
        if self._timekeeping is None:
            if self._heard is None:
                log.info("waiting for the clock of the %s", "gateway" if self._scenario.is_all_real else "plant")
            while self._heard is None:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            return
        await asyncio.sleep(0 if self._timekeeping.private else LISTEN_S)
        if (
            self._heard is not None
            and not self._timekeeping.yields
            and (self._has_plant or not self._timekeeping.rejoin)
        ):
            who, site = "a plant" if self._has_plant else "a gateway", self._scenario.site
            raise InputError(
                f"{who} is already running as site '{site}' on this broker: stop it, or --set site=another"
            )
        if self._heard is None and self._orphaned is not None and not self._timekeeping.can_rejoin(self._orphaned):
            log.warning("no state of the run under way fits this scenario, so a new run starts now")
            self._orphaned = None
        self._heard = self._heard or self._orphaned or RunClock(round(time.time(), 3), self._timekeeping.speed)

    async def _seek_the_clock(self) -> None:
        bus = self._bus
        # Counted in naps, not by the wall clock, so that a stall of this process is not taken for silence.
        while True:
            await asyncio.sleep(0.25)
            listening = bus.client.is_connected and not bus.backlog
            self._silent_s = self._silent_s + 0.25 if listening else 0.0
            if self._silent_s > CLOCK_SILENCE_S:
                self._silent_s = 0.0
                bus.client.move_on()

    def _hear(self, message: Message) -> None:
        if type(message) is Clock:
            self._hear_clock(message)
        elif self._heard is None and isinstance(message, Health) and not message.final:
            found = _set_by(message)
            if message.epoch_unix_s and 0 <= found.now_s() < (self._scenario.duration_s or math.inf):
                self._orphaned = found
        if self._tasks is not None:
            self._tasks.hear(message)

    def _hear_clock(self, message: Clock) -> None:
        self._silent_s = 0.0
        heard, is_plants = _set_by(message), message.sender != GATEWAY_CLOCK
        if heard != self._heard:
            # A replayed clock is far behind its own epoch, and unlike that of a wrongly set machine it stands still.
            if abs(lag_s := heard.machine_ahead_s()) > MAX_CLOCK_LAG_S and not self._keeps_pace(heard):
                log.warning("doubting a clock that is %.0f s off: is this machine's time right?", lag_s)
                return
            if self._heard is not None and not self._gives_way(self._heard, heard, is_plants):
                return
            self._heard = heard
        self._heard_at_s, self._has_plant = time.monotonic(), self._has_plant or is_plants
        faults = self._faults
        injected = message.injected if self._scenario.allow_faults else ()
        if injected != faults.injected:
            faults.injected = injected
            if self._tasks is not None:
                self._tasks.review_faults()

    def _keeps_pace(self, heard: RunClock) -> bool:
        first = self._doubted
        if first is None or first != heard or abs(first.machine_ahead_s() - heard.machine_ahead_s()) > AGREE_S:
            self._doubted, self._doubted_at_s = heard, time.monotonic()
        return time.monotonic() - self._doubted_at_s > 2 * AGREE_S

    def _gives_way(self, own: RunClock, heard: RunClock, is_plants: bool) -> bool:
        if self._timekeeping:
            return self._timekeeping.yields and is_plants
        return heard.epoch_unix_s > own.epoch_unix_s or time.monotonic() - self._heard_at_s > CLOCK_SILENCE_S


def _set_by(message: Clock | Health) -> RunClock:
    """By this machine's time, which has no delay in it, unless the sender's clearly differs."""
    clock = RunClock(message.epoch_unix_s, message.speed)
    return clock.showing(message.sent_s) if abs(clock.now_s() - message.sent_s) > AGREE_S * clock.speed else clock


def _allow_many_sockets() -> None:
    """Most systems start a process with room for 1,024 open files, and let it ask for more."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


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

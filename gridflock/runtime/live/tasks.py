"""Runs agents live: each is an asyncio task, and all of a process share one MQTT connection."""

import asyncio
import contextlib
import logging
import math
import os
import time
from collections import Counter, deque
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from pathlib import Path
from random import SystemRandom

from gridflock.agent import AgentSpec, Job, Service
from gridflock.broker.memory import Router
from gridflock.broker.mqtt.threads import in_thread
from gridflock.errors import InputError
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.base import Message, Role
from gridflock.runtime.clock import RunClock
from gridflock.runtime.host import Host
from gridflock.runtime.live.bus import MqttBus
from gridflock.scenario.model import Scenario

log = logging.getLogger(__name__)

MAILBOX_LIMIT = 50_000
HEALTH_S = 1.0
FINAL_REPORTS_S = 4.0
"""How long a recorder that is stopping waits for the next of the others to finish."""
_OVERLOAD_SHOWN_S = 5.0

Action = Callable[[float], None]


class AgentTask:
    """One agent's task, its bounded mailbox, and its host's way to the outside."""

    def __init__(self, spec: AgentSpec, scenario: Scenario, faults: FaultSchedule) -> None:
        self.host = Host(spec, scenario, faults, self, SystemRandom())
        self._mailbox: deque[Action] = deque(maxlen=MAILBOX_LIMIT)
        self._timers: deque[Action] = deque()
        self._mail = asyncio.Event()
        self._errors = 0

    def attach(self, bus: MqttBus, clock: RunClock) -> None:
        self._bus, self.now_s = bus, clock.now_s
        self.epoch_unix_s, self.speed = self.host.run = clock.epoch_unix_s, clock.speed

    def post(self, message: Message) -> None:
        if len(self._mailbox) == MAILBOX_LIMIT:
            self.host.rejected["shed"] += 1
        self._mailbox.append(partial(self.host.receive, message))
        self._mail.set()

    def send(self, message: Message) -> None:
        self.host.send(message, self.now_s())

    def publish(self, message: Message) -> None:
        self._bus.publish(message)

    def at(self, time_s: float, order: int, action: Action) -> None:
        # The loop may fire a hair early, and an agent that is woken early would ask to be woken again.
        due = partial(self._ring, lambda now_s: action(max(now_s, time_s)))
        asyncio.get_running_loop().call_later((time_s - self.now_s()) / self.speed, due)

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None:
        in_thread(job.outcome).add_done_callback(lambda future: self._ring(partial(done, future.result())))

    async def work(self) -> None:
        while True:
            await self._mail.wait()
            self._mail.clear()
            for _ in range(200):
                if queue := self._timers or self._mailbox:
                    self.safely(queue.popleft())
                else:
                    break
            else:
                self._mail.set()
                await asyncio.sleep(0)

    def safely(self, action: Action) -> None:
        """A live agent outlives its errors: the fleet's safety does not rest on any one cycle."""
        try:
            action(self.now_s())
        except Exception as error:
            self.host.rejected["error"] += 1
            self._errors += 1
            if self._errors & (self._errors - 1) == 0:  # the 1st, 2nd, 4th and so on
                log.error("%s: %s", self.host.identity.name, error, exc_info=not isinstance(error, InputError))

    def _ring(self, action: Action) -> None:
        self._timers.append(action)
        self._mail.set()


class AgentTasks:
    """The agents of one process, for one run."""

    def __init__(self, specs: Sequence[AgentSpec], scenario: Scenario, faults: FaultSchedule) -> None:
        self._scenario, self._faults = scenario, faults
        self.agents: list[AgentTask] = []
        self._router: Router[AgentTask] = Router()
        self._shed, self._shed_s = 0, -math.inf
        for spec in specs:
            self.add(spec)

    def add(self, spec: AgentSpec) -> None:
        agent = AgentTask(spec, self._scenario, self._faults)
        self.agents.append(agent)
        for subscription in agent.host.subscriptions:
            self._router.add(subscription, agent)

    def hear(self, message: Message) -> None:
        for agent in self._router.route(message):
            agent.post(message)

    def review_faults(self) -> None:
        for agent in self.agents:
            agent.safely(agent.host.review)

    @contextlib.asynccontextmanager
    async def running(self, bus: MqttBus, clock: RunClock) -> AsyncIterator[None]:
        """Inside, the agents are at work. Leaving stops them in order, the recorder last."""
        self._bus, self._clock, bus.clock = bus, clock, clock
        # A pause of a fraction of a second is the operating system's doing, however short the cycle.
        self._max_wait_s = max(self._scenario.control.cycle_s / clock.speed, 0.25)
        bus.backlog.max_wait_s = bus.client.backlog.max_wait_s = self._max_wait_s
        bus.client.on_reconnect = self._excuse_gaps
        self.agents.sort(key=lambda agent: agent.host.order)
        async with contextlib.AsyncExitStack() as stack:
            for agent in self.agents:
                agent.attach(bus, clock)
                if isinstance(agent.host.agent, Service):
                    await stack.enter_async_context(agent.host.agent.serve(agent))
            for agent in self.agents:
                agent.host.start(clock.now_s())
            tasks = [asyncio.create_task(agent.work(), name=agent.host.identity.name) for agent in self.agents]
            tasks.append(asyncio.create_task(self._report_health()))
            try:
                yield
            finally:
                try:
                    await self._stop()
                finally:
                    for task in tasks:
                        task.cancel()
                    await asyncio.wait(tasks)

    async def _stop(self) -> None:
        self._account()
        recorders = [agent for agent in self.agents if agent.host.identity.role is Role.RECORDER]
        for agent in self.agents:
            if agent not in recorders:
                agent.safely(agent.host.stop)
        if recorders:
            # A large fleet's final reports take a while, so wait as long as they keep coming.
            quiet_from_s, heard = time.monotonic(), -1
            while self._bus.client.is_connected and time.monotonic() - quiet_from_s < FINAL_REPORTS_S:
                if (missing := sum(agent.host.agent.awaited for agent in recorders)) == 0:
                    break
                if missing != heard:
                    quiet_from_s, heard = time.monotonic(), missing
                await asyncio.sleep(0.02)
        for agent in recorders:
            agent.host.stop(self._clock.now_s())

    async def _report_health(self) -> None:
        beacon = os.environ.get("GRIDFLOCK_HEALTH_FILE")
        period_s, due_s = max(HEALTH_S, len(self.agents) / 100), math.inf
        while True:
            self._account(time.monotonic() - due_s)
            if beacon and self._bus.client.is_connected:
                with contextlib.suppress(OSError):  # then its age tells the health check so
                    Path(beacon).touch()  # noqa: ASYNC240
            for agent in self.agents:
                agent.safely(agent.host.report_health)
            due_s = time.monotonic() + period_s
            await asyncio.sleep(period_s)

    def _account(self, late_s: float = 0.0) -> None:
        """What the process drops before any agent sees it is counted on its first agent."""
        bus, first = self._bus, self.agents[0].host
        shed = bus.backlog.shed + bus.client.backlog.shed
        if shed > self._shed or late_s > self._max_wait_s:
            if first.overload is None:
                log.warning("overloaded: skipping work that has gone stale")
            first.overload = "the process is overloaded, and skips work that has gone stale"
            first.rejected += Counter(shed=shed - self._shed)
            self._shed, self._shed_s = shed, time.monotonic()
            self._excuse_gaps()
        elif first.overload and time.monotonic() - self._shed_s > _OVERLOAD_SHOWN_S:
            log.warning("recovered from overload, after shedding %d messages in all", shed)
            first.overload = None
        first.rejected.update(bus.rejected)
        bus.rejected.clear()

    def _excuse_gaps(self) -> None:
        for agent in self.agents:
            agent.host.filter.excuse_gaps(self._clock.now_s())

"""Runs agents in virtual time: seeded, repeatable, and as fast as the machine goes."""

from collections.abc import Callable, Sequence
from random import Random

from gridflock.agent import AgentSpec, Job
from gridflock.broker.memory import MemoryBus
from gridflock.faults.schedule import FaultSchedule
from gridflock.runtime.host import Host
from gridflock.runtime.members import Stop
from gridflock.scenario.model import Scenario

Progress = Callable[[float], bool]
"""Is told the run's time now and then, and returns whether to go on."""

_PROGRESS_S = 20.0


class VirtualRun:
    """The scheduler of all its hosts, on a bus in memory."""

    def __init__(self, specs: Sequence[AgentSpec], scenario: Scenario, faults: FaultSchedule) -> None:
        self.bus = MemoryBus()
        self.publish, self.at = self.bus.publish, self.bus.at
        self._scenario, self._faults = scenario, faults
        self.hosts = sorted(map(self._host, specs), key=lambda host: host.order)
        for host in self.hosts:
            self.bus.router.add(host.subscriptions, host.receive)
        for host in self.hosts:
            host.start(0.0)

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None:
        self.bus.start_job(job, done)

    def start_member(self, spec: AgentSpec) -> Stop:
        host = self._host(spec)
        self.bus.router.add(host.subscriptions, host.receive)
        host.start(self.bus.now_s)

        def stop(now_s: float) -> None:
            host.stop(now_s)
            self.bus.router.remove(host.subscriptions, host.receive)

        return stop

    def _host(self, spec: AgentSpec) -> Host:
        return Host(spec, self._scenario, self._faults, self, Random(f"{self._scenario.seed}|{spec.identity.name}"))

    def run(self, duration_s: float, progress: Progress | None = None) -> None:
        """Run to the end, or until `progress` says no, and stop every agent."""
        while True:
            self.bus.run_until(min(self.bus.now_s + _PROGRESS_S, duration_s))
            if (progress and not progress(self.bus.now_s)) or self.bus.now_s >= duration_s - 0.001:
                break
        self.stop()

    def stop(self) -> None:
        for host in self.hosts:
            host.stop(self.bus.now_s)
            self.bus.deliver()

"""Runs agents in virtual time: seeded, repeatable, and as fast as the machine goes."""

from collections.abc import Callable, Sequence
from random import Random

from gridflock.agent import AgentSpec
from gridflock.broker.memory import MemoryBus
from gridflock.faults.schedule import FaultSchedule
from gridflock.runtime.host import Host
from gridflock.scenario.model import Scenario

Progress = Callable[[float], bool]
"""Is told the run's time now and then, and returns whether to go on."""

_PROGRESS_S = 20.0


class VirtualRun:
    def __init__(self, specs: Sequence[AgentSpec], scenario: Scenario, faults: FaultSchedule) -> None:
        self.bus = MemoryBus()
        hosts = (
            Host(spec, scenario, faults, self.bus, Random(f"{scenario.seed}|{spec.identity.name}")) for spec in specs
        )
        self.hosts = sorted(hosts, key=lambda host: host.order)
        for host in self.hosts:
            for subscription in host.subscriptions:
                self.bus.router.add(subscription, host.receive)
        for host in self.hosts:
            host.start(0.0)

    def run(self, duration_s: float, progress: Progress | None = None) -> None:
        """Run to the end, or until `progress` says no, and stop every agent."""
        while True:
            self.bus.run_until(min(self.bus.now_s + _PROGRESS_S, duration_s))
            if (progress and not progress(self.bus.now_s)) or self.bus.now_s >= duration_s - 0.001:
                break
        for host in self.hosts:
            host.stop(self.bus.now_s)
            self.bus.deliver()

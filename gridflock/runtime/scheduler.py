"""What a runtime gives to the hosts of its agents."""

from collections.abc import Callable
from typing import Protocol

from gridflock.agent import AgentSpec, Job
from gridflock.messages.base import Message
from gridflock.runtime.members import Stop


class Scheduler(Protocol):
    """All that an agent's host needs from a runtime."""

    def publish(self, message: Message) -> None: ...

    def at(self, time_s: float, order: int, action: Callable[[float], None]) -> None:
        """Call `action` with the time, no sooner than `time_s`. In virtual time, `order` breaks ties."""

    def start_job(self, job: Job, done: Callable[[object, float], None]) -> None: ...

    def start_member(self, spec: AgentSpec) -> Stop: ...

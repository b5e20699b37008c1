"""Which faults act when, and on whom."""

import math
from collections.abc import Iterable

from gridflock.agent import Identity
from gridflock.messages.base import Role
from gridflock.messages.faults import Fault


class FaultSchedule:
    """The faults of a run: the scenario's, and those injected since."""

    def __init__(self, scheduled: Iterable[Fault] = ()) -> None:
        self.scheduled = tuple(scheduled)
        self.injected: tuple[Fault, ...] = ()

    def active(self, now_s: float) -> list[Fault]:
        return [fault for fault in self.scheduled + self.injected if fault.from_s <= now_s < fault.end_s]

    def named(self) -> frozenset[str]:
        """The agents and EVs that some fault picks by name."""
        return frozenset(fault.agent for fault in self.scheduled + self.injected if fault.agent)

    def load_kw(self, now_s: float) -> tuple[float, float]:
        """The injected load, and until when it is sure to hold."""
        if not (self.scheduled or self.injected):
            return 0.0, math.inf
        return sum(fault.step_kw or 0.0 for fault in self.active(now_s)), self.next_change_s(now_s)

    def next_change_s(self, now_s: float) -> float:
        times = (time_s for fault in self.scheduled + self.injected for time_s in (fault.from_s, fault.end_s))
        return min((time_s for time_s in times if time_s > now_s), default=math.inf)


def side_of(role: Role) -> str:
    """To the other agents, the gateway is the plant."""
    return Role.PLANT.value if role is Role.GATEWAY else role.value


def selects(fault: Fault, agent: Identity) -> bool:
    return (
        agent.role is not Role.RECORDER
        and fault.role in (None, side_of(agent.role))
        and fault.agent in (None, agent.name, agent.member_of)
        and fault.station in (None, agent.station)
    )

"""The agents of a station's single EVs. There are too many to list, so they are summed, and only trouble is named."""

from collections import Counter

from gridflock.messages.admin import MEMBER_REPORT_S, MEMBER_REPORTS_PER_S, Health
from gridflock.messages.base import Role
from gridflock.messages.columns import MAX_ROWS

_NOTHING = Health(ttl_s=1, role=Role.EV, agent="nobody")


class MemberReports:
    """Of the members of one agent. The sums keep what those counted who have left, so they never fall."""

    def __init__(self) -> None:
        self.latest: dict[str, tuple[Health, float]] = {}
        """By name: its last report, and when that was heard, in wall time."""
        self._sent = self._lost = 0
        self._counts: dict[str, Counter[str]] = {key: Counter() for key in ("received", "dropped", "rejected")}

    def hear(self, health: Health, wall_s: float) -> None:
        before, _ = self.latest.pop(health.agent, (_NOTHING, 0.0))
        if before.boot != health.boot:
            before = _NOTHING
        self._sent += max(health.sent - before.sent, 0)
        self._lost += max(health.lost - before.lost, 0)
        for key, counts in self._counts.items():
            for name, count in getattr(health, key).items():
                counts[name] += max(count - getattr(before, key).get(name, 0), 0)
        if not health.final:
            self.latest[health.agent] = health, wall_s
        if len(self.latest) > MAX_ROWS:
            del self.latest[next(iter(self.latest))]

    def added_to(self, health: Health) -> Health:
        """The report of the agent that started them, with their counts in it."""
        counts = {key: counts + Counter(getattr(health, key)) for key, counts in self._counts.items()}
        return health.model_copy(update={"sent": health.sent + self._sent, "lost": health.lost + self._lost, **counts})


def turn_s(members: int) -> float:
    """The longest that one of so many members waits for its turn to report."""
    return max(MEMBER_REPORT_S, members / MEMBER_REPORTS_PER_S)

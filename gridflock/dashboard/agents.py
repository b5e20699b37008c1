"""The tree of agents, with their health and their recent loss of messages."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

from gridflock.messages.admin import Health
from gridflock.messages.base import Role
from gridflock.recording.tally import KEPT_AGENTS
from gridflock.scenario.model import Scenario

SILENT_S = 5.0
"""In wall time. A process with hundreds of agents reports less often, and is given longer."""
RECENT_REPORTS = 12
_ROLES = tuple(Role)
_MAX_DEPTH = 5


class AgentRow(NamedTuple):
    name: str
    role: Role
    parent: str | None
    depth: int
    status: str
    """`ok`, `standby`, `alarm`, `cut off`, `crashed`, `stopped`, `silent` or `not started`."""
    alarm: str | None = None
    sent: int = 0
    received: int = 0
    dropped: int = 0
    lost: int = 0
    rejected: int = 0
    loss: float | None = None
    """The share of its messages that it missed in the last ten seconds or so."""

    @property
    def is_well(self) -> bool:
        return self.status in ("ok", "standby")


class AgentTree:
    def __init__(self, scenario: Scenario) -> None:
        # Those that the scenario calls for are listed before they are heard, so that a missing one shows.
        self._expected: dict[str, tuple[Role, str | None]] = {
            "plant": (Role.PLANT, None),
            **({"gateway": (Role.GATEWAY, None)} if scenario.has_hardware else {}),
            "operator": (Role.OPERATOR, None),
            **dict.fromkeys(scenario.aggregators, (Role.AGGREGATOR, "operator")),
            **{name: (Role.STATION, station.aggregator) for name, station in scenario.all_stations.items()},
        }
        self._reports: dict[str, deque[Health]] = {}
        self._heard_s: dict[str, float] = {}

    def hear(self, health: Health, wall_s: float) -> None:
        reports = self._reports.pop(health.agent, None)
        if not reports or reports[-1].boot != health.boot:
            reports = deque(maxlen=RECENT_REPORTS)
        reports.append(health)
        self._reports[health.agent], self._heard_s[health.agent] = reports, wall_s
        if len(self._reports) > KEPT_AGENTS:
            oldest = next(iter(self._reports))
            del self._reports[oldest], self._heard_s[oldest]

    def rows(self, wall_s: float, cut_off: Collection[str]) -> list[AgentRow]:
        """Each agent, followed by those below it."""
        places = self._expected | {name: (r[-1].role, r[-1].parent) for name, r in self._reports.items()}
        order = {name: index for index, name in enumerate(self._expected)}
        names = sorted(places, key=lambda name: (_ROLES.index(places[name][0]), order.get(name, len(order)), name))
        children: dict[str | None, list[str]] = defaultdict(list)
        for name in names:
            children[places[name][1] if places[name][1] in places else None].append(name)
        silent_before_s = wall_s - SILENT_S - len(places) / 50

        def below(parent: str | None, depth: int) -> Iterator[AgentRow]:
            for name in children[parent] if depth < _MAX_DEPTH else ():
                row = AgentRow(name, *places[name], depth, "not started")
                if name in self._reports:
                    row = _reported(row, self._reports[name], self._heard_s[name] < silent_before_s, name in cut_off)
                yield row
                yield from below(name, depth + 1)

        return list(below(None, 0))


def _reported(row: AgentRow, reports: deque[Health], is_silent: bool, is_cut_off: bool) -> AgentRow:
    first, last = reports[0], reports[-1]
    states = {
        "stopped": last.final,
        "silent": is_silent,
        "crashed": last.crashed,
        "cut off": is_cut_off,
        "alarm": last.alarm,
        "standby": last.standby,
    }
    received, dropped = sum(last.received.values()), sum(last.dropped.values())
    new_dropped = dropped - sum(first.dropped.values())
    arrived = max(0, received - sum(first.received.values()) - new_dropped)
    # What a fault drops is known at once. Other losses show only later, as gaps, which count the former too.
    missed = max(0, new_dropped, last.lost - first.lost)
    return row._replace(
        status=next((status for status, holds in states.items() if holds), "ok"),
        alarm=last.alarm,
        sent=last.sent,
        received=received,
        dropped=dropped,
        lost=last.lost,
        rejected=sum(last.rejected.values()),
        loss=missed / (arrived + missed) if arrived + missed and not is_silent else None,
    )

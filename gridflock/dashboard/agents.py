"""The tree of agents, with their health and their recent loss of messages."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gridflock.dashboard.members import MemberReports, turn_s
from gridflock.messages.admin import Health
from gridflock.messages.base import Role
from gridflock.recording.alarms import expected_agents
from gridflock.recording.tally import KEPT_AGENTS
from gridflock.scenario.model import Scenario

SILENT_S = 5.0
"""In wall time. A process with hundreds of agents reports less often, and is given longer."""
RECENT_REPORTS = 12
MEMBERS_NAMED = 10
"""Of a station's EV agents that are in trouble, this many get a row."""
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
    members: int = 0
    """The EV agents that it has started. Their counts are in its own."""
    members_unwell: int = 0

    @property
    def is_well(self) -> bool:
        return self.status in ("ok", "standby")


class AgentTree:
    def __init__(self, scenario: Scenario) -> None:
        # Those that the scenario calls for are listed before they are heard, so that a missing one shows.
        self._expected = expected_agents(scenario)
        self._reports: dict[str, deque[Health]] = {}
        self._heard_s: dict[str, float] = {}
        self._members: dict[str, MemberReports] = {}

    def hear(self, health: Health, wall_s: float) -> None:
        if health.member_of is not None:
            if health.member_of in self._members or len(self._members) < KEPT_AGENTS:
                self._members.setdefault(health.member_of, MemberReports()).hear(health, wall_s)
            return
        reports = self._reports.pop(health.agent, None)
        if not reports or reports[-1].boot != health.boot:
            if reports:  # its process has restarted, and its members with it
                self._members.pop(health.agent, None)
            reports = deque(maxlen=RECENT_REPORTS)
        members = self._members.get(health.agent)
        reports.append(members.added_to(health) if members else health)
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
        members = sum(reports[-1].members or 0 for reports in self._reports.values())
        silent_before_s = wall_s - SILENT_S - len(places) / 50

        def below(parent: str | None, depth: int) -> Iterator[AgentRow]:
            for name in children[parent] if depth < _MAX_DEPTH else ():
                row = AgentRow(name, *places[name], depth, "not started")
                if name in self._reports:
                    row = _reported(row, self._reports[name], self._heard_s[name] < silent_before_s, name in cut_off)
                unwell = self._unwell_members(row, wall_s - SILENT_S - 2 * turn_s(members), cut_off)
                yield row._replace(members_unwell=len(unwell))
                yield from unwell[:MEMBERS_NAMED]
                yield from below(name, depth + 1)

        return list(below(None, 0))

    def status_of_ev(self, ev: str, station: str, wall_s: float, cut_off: Collection[str]) -> str | None:
        """Of the EV's own agent, if it has one that has been heard."""
        silent_before_s = wall_s - SILENT_S - 2 * turn_s(sum(len(group.latest) for group in self._members.values()))
        heard = [
            group.latest[ev]
            for name, group in self._members.items()
            if ev in group.latest and self._is_at(name, station)
        ]
        if ev in self._reports and self._is_at(ev, station):
            heard.append((self._reports[ev][-1], self._heard_s[ev]))
        if not heard:
            return None
        health, heard_s = max(heard, key=lambda entry: entry[1])
        return _status(health, heard_s < silent_before_s, ev in cut_off)

    def _is_at(self, name: str, station: str) -> bool:
        return name in self._reports and self._reports[name][-1].parent == station

    def _unwell_members(self, parent: AgentRow, silent_before_s: float, cut_off: Collection[str]) -> list[AgentRow]:
        """None while the agent that started them is down: they are down with it."""
        if parent.name not in self._members or parent.status in ("stopped", "silent", "crashed"):
            return []
        rows = []
        for name, (health, heard_s) in self._members[parent.name].latest.items():
            if health.crashed or health.alarm or heard_s < silent_before_s or name in cut_off:
                row = AgentRow(name, health.role, parent.name, parent.depth + 1, "")
                rows.append(_reported(row, [health], heard_s < silent_before_s, name in cut_off))
        return sorted(rows)


def _status(last: Health, is_silent: bool, is_cut_off: bool) -> str:
    states = {
        "stopped": last.final,
        "silent": is_silent,
        "crashed": last.crashed,
        "cut off": is_cut_off,
        "alarm": last.alarm,
        "standby": last.standby,
    }
    return next((status for status, holds in states.items() if holds), "ok")


def _reported(row: AgentRow, reports: Sequence[Health], is_silent: bool, is_cut_off: bool) -> AgentRow:
    first, last = reports[0], reports[-1]
    received, dropped = sum(last.received.values()), sum(last.dropped.values())
    new_dropped = dropped - sum(first.dropped.values())
    arrived = max(0, received - sum(first.received.values()) - new_dropped)
    # What a fault drops is known at once. Other losses show only later, as gaps, which count the former too.
    missed = max(0, new_dropped, last.lost - first.lost)
    return row._replace(
        status=_status(last, is_silent, is_cut_off),
        members=last.members or 0,
        alarm=last.alarm,
        sent=last.sent,
        received=received,
        dropped=dropped,
        lost=last.lost,
        rejected=sum(last.rejected.values()),
        loss=missed / (arrived + missed) if arrived + missed and not is_silent else None,
    )

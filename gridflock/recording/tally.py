"""All that the recorder remembers beside its tables. It is bounded, and is saved so that a restart can go on."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from gridflock.messages.admin import GATEWAY_CLOCK, Clock, Health
from gridflock.messages.base import Role
from gridflock.messages.faults import Fault
from gridflock.messages.records import CycleStats
from gridflock.recording.figures import SeriesFigures
from gridflock.recording.store import utc
from gridflock.recording.summary import Alarm, LinkCounts, Summary
from gridflock.recording.verdict import in_order

KEPT_EVENTS = 1000
"""Of alarms and of injected faults, the newest this many are kept."""
KEPT_BOOTS = 3
"""More than one, since two processes that were given the same name report by turns."""
KEPT_AGENTS = 50_000
KEPT_ENDED_S = 3600.0
"""An EV's agent that comes back within this time, as after a restart of its process, is counted once."""
_ROLES = ("operator", "aggregator", "station", "ev", "own", "planner", "plant", "gateway", "recorder", "admin")

VisitKey = tuple[str, str, float]
"""The station, the EV and its arrival."""


class _Saved(BaseModel):
    model_config = ConfigDict(defer_build=True)


class VisitCounts(_Saved):
    finished: int = 0
    short: int = 0
    below_target: int = 0
    causes: Counter[str] = Field(default_factory=Counter)
    last: VisitKey | None = None
    """The last row that these count, so that a restart counts only those after it."""


class Traffic(_Saved):
    sent: int = 0
    received: Counter[str] = Field(default_factory=Counter)
    dropped: Counter[str] = Field(default_factory=Counter)
    rejected: Counter[str] = Field(default_factory=Counter)

    def add(self, health: Health) -> None:
        self.sent += health.sent
        for totals, counts in (
            (self.received, health.received),
            (self.dropped, health.dropped),
            (self.rejected, health.rejected),
        ):
            for key, count in counts.items():
                totals[key] += count


def _last(boots: dict[int, Health]) -> Health:
    return next(reversed(boots.values()))


def _counted_as(health: Health) -> str | None:
    """None for what only serves other agents: the clock, and one that starts the EVs' agents but runs no EV."""
    if health.role is Role.EV and health.members is not None and health.ev_agents != "batched":
        return None
    if (health.role, health.agent) in ((Role.PLANT, "clock"), (Role.GATEWAY, GATEWAY_CLOCK)):
        return None
    is_planner = health.role in (Role.OPERATOR, Role.STATION) and health.agent == f"{health.parent}/planner"
    return "planner" if is_planner else health.role.value


class Tally(_Saved):
    format: Literal[1] = 1
    epoch_unix_s: float | None = None
    """Tells the live run that it belongs to. None in virtual time."""
    notes: Sequence[str] = ()
    series: SeriesFigures
    visits: VisitCounts = Field(default_factory=VisitCounts)
    limit_violations: dict[str, int] = Field(default_factory=dict)
    setpoint_changes: dict[str, int] = Field(default_factory=dict)
    cycles: dict[str, CycleStats] = Field(default_factory=dict)
    healths: dict[str, dict[int, Health]] = Field(default_factory=dict)
    """By agent and boot, the longest silent first."""
    retired: Traffic = Field(default_factory=Traffic)
    """The counts of those that `healths` no longer holds."""
    retired_agents: Counter[str] = Field(default_factory=Counter)
    alarms: list[Alarm] = Field(default_factory=list)
    injected: list[Fault] = Field(default_factory=list)
    standing_down: bool = False
    active_alarms: dict[str, str] = Field(default_factory=dict)
    on_alarm: Callable[[str, str | None], None] | None = Field(default=None, exclude=True)

    def hear_health(self, health: Health) -> None:
        boots = self.healths[health.agent] = self.healths.pop(health.agent, {})
        before = boots.pop(health.boot, None) or next(reversed(boots.values()), None)
        if health.alarm != (before and before.alarm):
            self._note_agents_alarm(health, before.alarm if before else None)
        boots[health.boot] = health
        if len(boots) > KEPT_BOOTS:
            self.retired.add(boots.pop(next(iter(boots))))
        if len(self.healths) > KEPT_AGENTS:
            self._retire(next(iter(self.healths)))

    def retire_ended(self) -> None:
        """Forget all but the counts of EVs that left long ago, so that a run without end stays small."""
        for name, last in [(name, _last(boots)) for name, boots in self.healths.items()]:
            if last.member_of and last.final and last.sent_s < self.series.next_s - KEPT_ENDED_S:
                self._retire(name)

    def hear_clock(self, clock: Clock) -> None:
        now_s = round(clock.sent_s, 3)
        if clock.standing_down != self.standing_down:
            self.standing_down = clock.standing_down
            self.note_alarm(now_s, "fleet", "standing down" if clock.standing_down else None)
        kept = []
        for fault in self.injected:
            if fault.end_s <= now_s or fault in clock.injected:
                kept.append(fault)
            elif fault.from_s < now_s:  # cleared after it had begun
                kept.append(fault.model_copy(update={"until_s": now_s}))
        self.injected = [*kept, *(fault for fault in clock.injected if fault not in kept)][-KEPT_EVENTS:]

    def summary(self, end_s: float | None, scheduled: Sequence[Fault], parked: int, closed: bool) -> Summary:
        traffic, series, cycles = self.retired.model_copy(deep=True), self.series, self.cycles.values()
        for boots in self.healths.values():
            for health in boots.values():
                traffic.add(health)
        latest = list(map(_last, self.healths.values()))
        agents = self.retired_agents + Counter(filter(None, map(_counted_as, latest)))
        agents["recorder"] = 1  # it writes this before it has heard of itself
        modes = {health.ev_agents for health in latest if health.ev_agents}
        latencies_s = [stats.latency_p99_s for stats in cycles if stats.latency_p99_s is not None]
        return Summary(
            mode="virtual" if self.epoch_unix_s is None else "live",
            epoch_unix_s=self.epoch_unix_s,
            started=None if self.epoch_unix_s is None else utc(self.epoch_unix_s),
            duration_s=series.next_s,
            complete=end_s is not None and series.next_s >= end_s,
            closed=closed,
            rows_missing=series.next_s - series.rows,
            **series.summary(),
            visits=self.visits.finished + parked,
            visits_judged=self.visits.finished,
            causes=in_order(self.visits.causes),
            visits_short=self.visits.short,
            visits_below_target=self.visits.below_target,
            limit_violations=sum(self.limit_violations.values()),
            setpoint_changes=sum(self.setpoint_changes.values()),
            agents={role: agents[role] for role in _ROLES if agents[role]},
            ev_agents="mixed" if len(modes) > 1 else next(iter(modes), None),
            messages_sent=traffic.sent,
            messages_dropped=traffic.dropped.total(),
            cycles=max((stats.cycles for stats in cycles), default=0),
            cycles_missed=max((stats.missed for stats in cycles), default=0),
            cycle_latency_p99_s=round(max(latencies_s), 4) if latencies_s else None,
            messages_rejected=dict(sorted(traffic.rejected.items())),
            links={
                link: LinkCounts(messages=messages, dropped=traffic.dropped[link])
                for link, messages in sorted(traffic.received.items())
            },
            faults=[*scheduled, *self.injected],
            alarms=self.alarms,
            notes=list(self.notes),
        )

    def _retire(self, name: str) -> None:
        boots = self.healths.pop(name)
        if role := _counted_as(_last(boots)):
            self.retired_agents[role] += 1
        for health in boots.values():
            self.retired.add(health)

    def _note_agents_alarm(self, health: Health, before: str | None) -> None:
        """The alarm of a station's EVs stands once, under `<station>/evs`: from the first who has it to the last."""
        if health.member_of is not None:
            others = (_last(boots) for name, boots in reversed(self.healths.items()) if name != health.agent and boots)
            if any(o.member_of == health.member_of and o.alarm == (health.alarm or before) for o in others):
                return
        self.note_alarm(health.sent_s, health.member_of or health.agent, health.alarm)

    def note_alarm(self, time_s: float, agent: str, alarm: str | None) -> None:
        self.alarms.append(Alarm(time_s=round(time_s, 3), agent=agent, alarm=alarm))
        del self.alarms[:-KEPT_EVENTS]
        self.active_alarms.pop(agent, None)
        self.active_alarms |= {agent: alarm} if alarm else {}
        if self.on_alarm is not None:
            self.on_alarm(agent, alarm)

"""What the dashboard knows of the fleet: the latest messages, and the last few minutes of the series."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gridflock.dashboard.agents import SILENT_S, AgentRow, AgentTree
from gridflock.dashboard.stations import Stations
from gridflock.messages.admin import Clock, Health
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, ChargerReadings
from gridflock.messages.records import SeriesTruth
from gridflock.messages.regulation import Decision
from gridflock.recording.summary import Summary
from gridflock.report.traces import numbers
from gridflock.scenario.model import Scenario

HEARD = (Clock, Health, SeriesTruth, Decision, ChargerReadings, ChargerCommands)
WINDOW_S = 300
"""The charts span this much wall time, and at most `MAX_WINDOW_S` of the run's."""
MAX_WINDOW_S = 1800
MAX_AGENTS_SHOWN = 500
_MEASURED = ("time_s", "frequency_hz", "ace_kw", "fleet_kw", "delivered_kw")
_DECIDED = ("time_s", "task_kw", "room_up_kw", "room_down_kw")


class FleetView:
    """`summary` gives the recorder's figures so far, and `alarms` are those that stand, by agent."""

    def __init__(
        self, scenario: Scenario, speed: float, summary: Callable[[], Summary], alarms: Mapping[str, str] | None = None
    ) -> None:
        self.alarms = {} if alarms is None else alarms
        self.listeners: list[Callable[[Message], None]] = []
        self._keeper = "gateway" if scenario.is_all_real else "plant"
        self.scenario, self._speed, self.summary = scenario, speed, summary
        self.clock: Clock | None = None
        self.stations = Stations(scenario)
        self._tree = AgentTree(scenario)
        self._window_s = round(min(WINDOW_S * max(speed, 1), MAX_WINDOW_S))
        self._measured: deque[list[float]] = deque(maxlen=self._window_s)
        self._decided: deque[list[float]] = deque(maxlen=self._window_s)
        self._decision: Decision | None = None
        self._clock_s = self._series_s = -math.inf

    def hear(self, message: Message, now_s: float) -> None:
        for listener in self.listeners:
            listener(message)
        if isinstance(message, ChargerReadings | ChargerCommands):
            self.stations.hear(message)
        elif isinstance(message, Health):
            self._tree.hear(message, now_s / self._speed)
        elif isinstance(message, Clock):
            self.clock, self._clock_s = message, now_s
        elif isinstance(message, SeriesTruth):
            self._series_s = now_s
            self._add_rows(message)
        elif isinstance(message, Decision):
            self._decision, capacity = message, message.capacity
            if not self._decided or message.time_s >= self._decided[-1][0] + 0.999:
                self._decided.append([message.time_s, message.task_kw, capacity.room_up_kw, capacity.room_down_kw])

    def staleness(self, now_s: float) -> str | None:
        """Why the figures are not of now, if they are not."""
        if self.clock is None or self._series_s == -math.inf:
            return f"the {self._keeper} has not been heard yet"
        silent_s = (now_s - min(self._clock_s, self._series_s + 1)) / self._speed
        return f"the {self._keeper} has not been heard for {silent_s:,.0f} s" if silent_s > SILENT_S else None

    def present(self, now_s: float) -> dict[str, float | None]:
        """The latest values. One that is no longer known is None, not its old value."""
        values: dict[str, float | None] = dict.fromkeys((*_MEASURED[1:], "task_kw", "frc_up_kw", "frc_down_kw", "evs"))
        if self._measured and not self.staleness(now_s):
            values.update(zip(_MEASURED[1:], numbers(np.array(self._measured[-1][1:])), strict=True))
        if self._decision and now_s <= self._decision.expires_s:
            values["task_kw"] = self._decision.task_kw
            values.update(self._decision.capacity.model_dump(include={"frc_up_kw", "frc_down_kw", "evs"}))
        return values

    def agents(self, now_s: float) -> list[AgentRow]:
        return self._tree.rows(now_s / self._speed, self._cut_off(now_s))

    def page_of_evs(self, station: str, now_s: float, find: str, offset: int) -> dict[str, Any]:
        """Each EV with the status of its own agent, if it has one."""
        page, cut_off = self.stations.page(station, now_s, find, offset), self._cut_off(now_s)
        for row in page["evs"]:
            row["agent"] = row["ev"] and self._tree.status_of_ev(row["ev"], station, now_s / self._speed, cut_off)
        return page

    def _cut_off(self, now_s: float) -> set[str]:
        return {
            fault.station or fault.agent or ""
            for fault in ((*self.clock.scheduled, *self.clock.injected) if self.clock else ())
            if fault.kind == "partition" and fault.from_s <= now_s < fault.end_s
        }

    def state(self, now_s: float) -> dict[str, Any]:
        scenario, clock, summary, agents = self.scenario, self.clock, self.summary(), self.agents(now_s)
        grid, start_s = scenario.grid, now_s - self._window_s
        urgent = sorted(agents, key=lambda row: (row.is_well, row.depth))[:MAX_AGENTS_SHOWN]
        shown = {row.name for row in urgent}
        faults = {True: clock.injected, False: clock.scheduled} if clock else {}
        return {
            "name": scenario.name,
            "strategy": scenario.control.strategy.rpartition(":")[2],
            "nominal_hz": grid.nominal_hz,
            "speed": self._speed,
            "time_s": round(now_s, 3),
            "window_s": self._window_s,
            "lifetime_s": scenario.control.lifetime_s,
            "stale": self.staleness(now_s),
            "standing_down": bool(clock and clock.standing_down),
            "faults_allowed": bool(clock and clock.faults_allowed),
            # A step that moves the frequency by about 30 mHz in its first second, whatever the grid's size.
            "step_kw": float(f"{0.03 * grid.inertia_kw_s_per_hz:.1g}")
            if grid.model not in ("replay", "meter")
            else None,
            "now": self.present(now_s),
            "totals": summary.model_dump(include={"visits", "visits_short", "limit_violations"}),
            "series": _columns(_MEASURED, self._measured, start_s),
            "decisions": _columns(_DECIDED, self._decided, start_s),
            "faults": [
                fault.model_dump(exclude_none=True) | {"injected": injected}
                for injected, listed in faults.items()
                for fault in listed
                if fault.end_s > now_s
            ],
            "marks": [[f.from_s, f.until_s] for f in summary.faults if f.from_s <= now_s and f.end_s > start_s],
            "alarms": [
                {"agent": agent, "alarm": alarm} for agent, alarm in list(self.alarms.items())[:MAX_AGENTS_SHOWN]
            ],
            "stations": list(self.stations.is_real),
            "agents": [row._asdict() for row in agents if row.name in shown],
            "agents_in_all": len(agents),
        }

    def _add_rows(self, truth: SeriesTruth) -> None:
        time_s = truth.first_s + np.arange(len(truth.fleet_kw))
        rows = (time_s, truth.frequency_hz, truth.ace_kw, truth.fleet_kw, truth.fleet_kw - truth.baseline_kw)
        last_s = self._measured[-1][0] if self._measured else -1
        self._measured.extend(np.column_stack(rows)[time_s > last_s].tolist())


def _columns(names: tuple[str, ...], rows: deque[list[float]], start_s: float) -> dict[str, list[float | None]]:
    table = np.array(rows).reshape(-1, len(names))
    return dict(zip(names, map(numbers, table[table[:, 0] >= start_s].T), strict=True))

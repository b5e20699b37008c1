"""The recorder: writes a run's folder as the run goes. It hears everything, and no fault touches it."""

from collections import Counter, deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gridflock import __version__
from gridflock.messages.admin import Clock, Health
from gridflock.messages.agent import Agent, Outputs, Subscription
from gridflock.messages.base import Message, Role
from gridflock.messages.chargers import ChargerReadings
from gridflock.messages.faults import Fault
from gridflock.messages.records import (
    SHORT_BY_SOC,
    CycleStats,
    CycleTruth,
    Ledger,
    LedgerEntry,
    SeriesReceipt,
    SeriesTruth,
    StationTruth,
    VisitReceipt,
    VisitRecord,
)
from gridflock.messages.regulation import Decision
from gridflock.report.figures import SeriesFigures
from gridflock.report.folder import (
    FORMAT,
    LEDGER_COLUMNS,
    SERIES_COLUMNS,
    SOC_COLUMNS,
    VISIT_COLUMNS,
    Table,
    write_json,
)
from gridflock.scenario.load import dump_scenario
from gridflock.scenario.model import Scenario

SOC_EVERY_S = 60.0
SOC_PATHS = 48
"""About this many chargers, spread over the fleet, have their SOC written down."""
HEARD = (SeriesTruth, StationTruth, CycleTruth, Ledger, Decision, ChargerReadings, Health, Clock)
_TTL_S = 86_400.0


class Recorder(Agent):
    def __init__(self, folder: Path, scenario: Scenario, notes: Sequence[str], live: bool) -> None:
        self.folder, self._scenario, self._notes, self._live = folder, scenario, list(notes), live
        (folder / "scenario.toml").write_text(dump_scenario(scenario), encoding="utf-8")
        self._series = Table(folder / "timeseries.csv", SERIES_COLUMNS)
        self._visits = Table(folder / "visits.csv", VISIT_COLUMNS)
        self._ledger = Table(folder / "ledger.csv", LEDGER_COLUMNS)
        self._soc = Table(folder / "soc.csv", SOC_COLUMNS)
        self._figures = SeriesFigures(scenario.grid.nominal_hz)
        self._next_row_s = 0
        self._decisions: deque[Decision] = deque(maxlen=20_000)
        self._truths: dict[str, StationTruth] = {}
        self._parked: dict[str, tuple[VisitRecord, ...]] = {}
        self._open_entries: dict[str, tuple[LedgerEntry, ...]] = {}
        self._stored: set[tuple[str, str, str]] = set()
        self._counts: Counter[str] = Counter()
        self._cycles: dict[str, CycleStats] = {}
        self._health: dict[tuple[str, int], Health] = {}
        self._alarms: list[dict[str, object]] = []
        self._faults: dict[tuple[str, float], Fault] = {}
        self._soc_due_s: dict[str, float] = {}
        self._running = {"plant"}
        self.awaited = 1

    def subscriptions(self) -> Sequence[Subscription]:
        return [Subscription(kind) for kind in HEARD]

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, ChargerReadings):
            self._sample_soc(message)
        elif isinstance(message, Decision):
            self._decisions.append(message)
        elif isinstance(message, SeriesTruth):
            return self._add_rows(message)
        elif isinstance(message, StationTruth):
            return self._add_visits(message)
        elif isinstance(message, Ledger):
            return self._add_entries(message)
        elif isinstance(message, CycleTruth):
            self._cycles[message.source] = message.stats
        elif isinstance(message, Health):
            before = self._health.get((message.agent, message.boot))
            if message.alarm != (before and before.alarm) and len(self._alarms) < 1000:
                self._alarms.append(
                    {"time_s": round(message.sent_s, 3), "agent": message.agent, "alarm": message.alarm}
                )
            self._health[message.agent, message.boot] = message
            # An agent's last health follows its other last words on the same connection.
            if message.final or message.role is Role.RECORDER:
                self._running.discard(message.agent)
            else:
                self._running.add(message.agent)
            self.awaited = len(self._running)
        elif isinstance(message, Clock):
            self._note_faults(message, now_s)
        return ()

    def on_stop(self, now_s: float) -> Outputs:
        for station, visits in self._parked.items():
            self._store_visits(station, visits)
        for station, entries in self._open_entries.items():
            self._store_entries(station, entries)
        for table in (self._series, self._visits, self._ledger, self._soc):
            table.close()
        write_json(self.folder / "summary.json", self.summary())
        return ()

    def summary(self) -> dict[str, object]:
        healths, truths, duration_s = self._health.values(), self._truths.values(), self._scenario.duration_s
        received, dropped, rejected = (
            sum((Counter(getattr(health, key)) for health in healths), Counter[str]())
            for key in ("received", "dropped", "rejected")
        )
        summary: dict[str, object] = {
            "format": FORMAT,
            "gridflock": __version__,
            "mode": "live" if self._live else "virtual",
            "duration_s": self._next_row_s,
            "complete": duration_s is not None and self._next_row_s >= duration_s,
            **self._figures.summary(),
            **{key: self._counts[key] for key in ("visits", "visits_short", "visits_below_target")},
            "limit_violations": sum(truth.limit_violations for truth in truths),
            "setpoint_changes": sum(truth.setpoint_changes for truth in truths),
            "messages_sent": sum(health.sent for health in healths),
            "messages_dropped": dropped.total(),
        }
        if self._live:
            cycles = self._cycles.values()
            latencies_s = [stats.latency_p99_s for stats in cycles if stats.latency_p99_s is not None]
            summary["cycles"] = max((stats.cycles for stats in cycles), default=0)
            summary["cycles_missed"] = max((stats.missed for stats in cycles), default=0)
            summary["cycle_latency_p99_s"] = round(max(latencies_s), 4) if latencies_s else None
        faults = (*self._scenario.faults, *self._faults.values())
        return summary | {
            "messages_rejected": dict(sorted(rejected.items())),
            "links": {link: {"messages": received[link], "dropped": dropped[link]} for link in sorted(received)},
            "faults": [fault.model_dump(exclude_none=True) for fault in faults],
            "alarms": self._alarms,
            "notes": self._notes,
        }

    def _add_rows(self, truth: SeriesTruth) -> Outputs:
        new = slice(max(0, self._next_row_s - truth.first_s), None)
        time_s = (truth.first_s + np.arange(len(truth.fleet_kw)))[new].tolist()
        if time_s:
            self._figures.add(truth.frequency_hz[new], truth.ace_kw[new], truth.generator_kw[new])
            before = (truth.tie_kw, truth.ace_kw, truth.fleet_kw, truth.baseline_kw)
            decided = np.array([self._decided(second) for second in time_s]).T
            powers = np.array([*(c[new] for c in before), *decided, truth.generator_kw[new], truth.net_load_kw[new]])
            self._series.add(zip(time_s, truth.frequency_hz[new].tolist(), *powers.round(3).tolist(), strict=True))
            self._next_row_s = time_s[-1] + 1
        return [SeriesReceipt(ttl_s=_TTL_S, next_s=self._next_row_s)]

    def _decided(self, second: int) -> tuple[float, ...]:
        """The task and the capacity that held in this second: zero while the operator is silent."""
        decisions, latest_s = self._decisions, second + self._scenario.control.meter_s * 0.75
        while len(decisions) > 1 and decisions[1].sent_s < latest_s:
            decisions.popleft()
        if not decisions or not (decisions[0].sent_s < latest_s and second <= decisions[0].expires_s):
            return (0.0,) * 6
        decision, c = decisions[0], decisions[0].capacity
        return decision.task_kw, c.frc_up_kw, c.frc_down_kw, c.ev2g_up_kw, c.ev2g_down_kw, decision.wanted_kw

    def _add_visits(self, truth: StationTruth) -> Outputs:
        self._truths[truth.station] = truth
        self._store_visits(truth.station, truth.finished)
        if truth.parked is not None:
            self._parked[truth.station] = truth.parked
        keys = tuple(visit.key for visit in truth.finished)
        return [VisitReceipt(ttl_s=_TTL_S, station=truth.station, visits=keys)] if keys else ()

    def _add_entries(self, ledger: Ledger) -> Outputs:
        self._store_entries(ledger.station, ledger.finished)
        if ledger.parked is not None:
            self._open_entries[ledger.station] = ledger.parked
        keys = tuple(entry.key for entry in ledger.finished)
        return [VisitReceipt(ttl_s=_TTL_S, station=ledger.station, ledger=keys)] if keys else ()

    def _store_visits(self, station: str, visits: Sequence[VisitRecord]) -> None:
        new = [visit for visit in visits if self._is_new("visit", station, visit.key)]
        self._visits.add_records(vars(visit) | {"station": station, "short": visit.short} for visit in new)
        for visit in new:
            below = visit.soc_departure is not None and visit.soc_departure < visit.soc_target - SHORT_BY_SOC
            self._counts.update(visits=1, visits_short=visit.short, visits_below_target=below)

    def _store_entries(self, station: str, entries: Sequence[LedgerEntry]) -> None:
        new = [entry for entry in entries if self._is_new("entry", station, entry.key)]
        self._ledger.add_records(vars(entry) | {"station": station} for entry in new)

    def _is_new(self, table: str, station: str, key: str) -> bool:
        new = (table, station, key) not in self._stored
        self._stored.add((table, station, key))
        return new

    def _sample_soc(self, readings: ChargerReadings) -> None:
        if readings.time_s < self._soc_due_s.get(readings.station, 0.0):
            return
        self._soc_due_s[readings.station] = readings.time_s + SOC_EVERY_S
        roster, paths = readings.roster, max(2, SOC_PATHS // len(self._scenario.all_stations))
        rows = sorted(set(np.linspace(0, len(roster.ev) - 1, min(paths, len(roster.ev))).astype(int).tolist()))
        self._soc.add(
            (
                readings.time_s,
                readings.station,
                ev,
                "hold" if roster.hold[row] else "charge",
                float(readings.soc[row]),
            )
            for row in rows
            if (ev := roster.ev[row])
        )

    def _note_faults(self, clock: Clock, now_s: float) -> None:
        listed = {(str(fault), fault.from_s): fault for fault in clock.injected}
        for key, fault in self._faults.items():
            if key not in listed and fault.end_s > now_s > fault.from_s:  # cleared
                self._faults[key] = fault.model_copy(update={"until_s": now_s})
        self._faults |= listed

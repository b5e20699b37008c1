"""`/metrics`: the fleet in Prometheus's format and base units, worked out at each scrape."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridflock.dashboard.view import FleetView

_GAUGES = (
    ("frequency_hz", "frequency_hertz", 1, "The grid's frequency."),
    ("ace_kw", "ace_watts", 1000, "Area control error. Positive is a surplus."),
    ("fleet_kw", "fleet_watts", 1000, "The power of all chargers. Positive charges."),
    ("task_kw", "task_watts", 1000, "The fleet's task, above its baseline."),
    ("delivered_kw", "delivered_watts", 1000, "The fleet's power, above its baseline."),
    ("frc_up_kw", "frc_up_watts", 1000, "How far the fleet's power can fall."),
    ("frc_down_kw", "frc_down_watts", 1000, "How far the fleet's power can rise."),
    ("evs", "evs", 1, "Parked EVs that the operator hears of."),
)
_TOTALS = (
    ("visits_short", "Visits that left under a target that they could have reached."),
    ("limit_violations", "Times that a limit of SOC, power or a station was crossed."),
    ("cycles", "Control cycles since the fleet joined."),
    ("cycles_missed", "Cycles whose commands came later than a cycle."),
)
_AGENT_COUNTS = (
    ("sent", "Control messages that it sent."),
    ("received", "Control messages that reached it, or that a fault dropped on the way."),
    ("dropped", "Its messages that faults dropped."),
    ("lost", "Gaps in the sequence numbers that it saw."),
    ("rejected", "Messages that it refused."),
)


@dataclass
class FleetMetrics(Collector):
    view: FleetView
    now_s: float

    def collect(self) -> Iterator[Metric]:
        view, now_s = self.view, self.now_s
        yield GaugeMetricFamily("gridflock_up", "Whether the plant or gateway is heard.", not view.staleness(now_s))
        yield GaugeMetricFamily("gridflock_run_time_seconds", "The run's clock.", now_s)
        if clock := view.clock:
            active = sum(fault.from_s <= now_s < fault.end_s for fault in (*clock.scheduled, *clock.injected))
            yield GaugeMetricFamily("gridflock_faults_active", "Faults that are in force.", active)
            yield GaugeMetricFamily("gridflock_standing_down", "Whether it is standing down.", clock.standing_down)
        alarms = GaugeMetricFamily("gridflock_alarm", "An alarm that stands.", labels=("agent", "alarm"))
        for name, alarm in view.alarms.items():
            alarms.add_metric((name, alarm[:300]), 1)
        yield alarms
        present, summary = view.present(now_s), view.summary()
        for key, name, scale, meaning in _GAUGES:
            if (value := present[key]) is not None:
                yield GaugeMetricFamily(f"gridflock_{name}", meaning, scale * value)
        for name, meaning in _TOTALS:
            yield CounterMetricFamily(f"gridflock_{name}", meaning, getattr(summary, name))
        if (latency_s := summary.cycle_latency_p99_s) is not None:
            yield GaugeMetricFamily("gridflock_cycle_latency_p99_seconds", "From decision to charger.", latency_s)

        agents, labels = view.agents(now_s), ("role", "agent")
        well = GaugeMetricFamily("gridflock_agent_healthy", "Whether it is heard and has no alarm.", labels=labels)
        for agent in agents:
            well.add_metric((agent.role.value, agent.name), agent.is_well)
        yield well
        for name, meaning in _AGENT_COUNTS:
            counter = CounterMetricFamily(f"gridflock_messages_{name}", meaning, labels=labels)
            for agent in agents:
                counter.add_metric((agent.role.value, agent.name), getattr(agent, name))
            yield counter

"""The plant agent: the grid and the chargers, behind the topics that real equipment also speaks."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gridflock.agent import Outputs, next_beat
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.admin import StandDown
from gridflock.messages.base import Message
from gridflock.messages.chargers import ChargerCommands, ChargerReadings, ChargerShares, Roster
from gridflock.messages.grid import GeneratorOrder, GridMeasurement, PowerDraw
from gridflock.messages.planning import Plan
from gridflock.messages.records import SeriesReceipt, VisitReceipt
from gridflock.messages.subscription import Subscription
from gridflock.plant_side.agent import ChargersAgent
from gridflock.plugins.references import is_own
from gridflock.scenario.inputs import Inputs
from gridflock.scenario.model import Scenario
from gridflock.sim_plant.bank import SLOTS_PER_S, Baseline, ChargerBank
from gridflock.sim_plant.checkpoint import Snapshot
from gridflock.sim_plant.curves import SAMPLES_PER_S
from gridflock.sim_plant.grids import Metered, Played, PowerSystem, Replay, TwoAreaGrid
from gridflock.sim_plant.meter import GridMeter
from gridflock.sim_plant.net_load import NetLoad
from gridflock.sim_plant.own_grid import OwnGrid
from gridflock.sim_plant.own_powers import OwnPowers
from gridflock.sim_plant.truth import TruthWriter

Probe = Callable[[float, float, float], None]
"""Is told the time, and the fleet's power and baseline."""


class Plant(ChargersAgent):
    """Simulates whatever the scenario has no real equipment for, and writes down the truth about all of it.

    It tells the recorder every `truth_s`, which changes how the truth is batched and nothing else.
    """

    wake_s = 0.0

    def __init__(
        self, scenario: Scenario, inputs: Inputs, faults: FaultSchedule, baseline: Baseline, truth_s: float, each: bool
    ) -> None:
        """With `each`, every EV gets a reading of its own."""
        evs = {name: {visit.ev for visit in station.visits} for name, station in inputs.stations.items()}
        super().__init__(scenario, ((name, names.__contains__) for name, names in evs.items()), each)
        self._scenario, self._faults, self._voltage, self._truth_s = scenario, faults, inputs.voltage, truth_s
        grid, control = scenario.grid, scenario.control
        self._system: PowerSystem
        if grid.model == "meter":
            self._system = Metered(grid.nominal_hz, control.bias_kw_per_hz)
        elif grid.model == "replay":
            self._system = Replay(inputs.frequency, grid.nominal_hz)
        else:
            net_load = partial(NetLoad, grid, inputs, scenario.seed, scenario.duration_s)
            self._system = (
                OwnGrid(grid, net_load()) if is_own(grid.model) else TwoAreaGrid(grid, net_load(), net_load(True))
            )
        self._meter = GridMeter(scenario, faults)
        self._banks = {
            name: ChargerBank(name, station, scenario, baseline) for name, station in inputs.stations.items()
        }
        self._real = {name: (0.0, 0.0) for name in scenario.all_stations if name not in self._banks}
        self._own_powers = OwnPowers()
        self._truth = TruthWriter(self._banks, control.cycle_s, truth_s)
        self._orders: deque[tuple[float, float]] = deque()
        self._report_s = min(scenario.vehicles.report_s or control.cycle_s, control.cycle_s)
        self._end_s = scenario.duration_s or math.inf
        self._time_s = self._next_meter_s = self._next_readings_s = self._next_truth_s = 0.0
        self._standing_down = False
        self._next_sample_s = 0.0 if control.uses_curves else math.inf
        self._probe: Probe | None = None
        self._add_up()
        self._start_kw = self._fleet_kw

    def subscriptions(self) -> Sequence[Subscription]:
        subscriptions = [Subscription(kind) for kind in (GeneratorOrder, SeriesReceipt, StandDown)]
        for kind in (ChargerCommands, ChargerShares, VisitReceipt):
            subscriptions += [Subscription(kind, station=name) for name in self._banks]
        subscriptions += [Subscription(ChargerReadings, station=name) for name in self._real]
        subscriptions += [Subscription(PowerDraw, agent=name) for name in self._scenario.agents]
        if self._own_readings.is_needed:
            subscriptions += self._own_readings.subscriptions(self._banks)
        return [*subscriptions, Subscription(GridMeasurement)] if isinstance(self._system, Metered) else subscriptions

    def on_message(self, message: Message, now_s: float) -> Outputs:
        if isinstance(message, ChargerCommands):
            if not self._admit(message, now_s):
                return ()
            if message.decided_s is not None:
                self._truth.cycles.note(message.station, message.decided_s, now_s)
            if not self._standing_down:
                self._banks[message.station].command(message, now_s)
        elif isinstance(message, GeneratorOrder):
            due_s = round((now_s + self._scenario.grid.order_delay_s) * SLOTS_PER_S) / SLOTS_PER_S
            self._orders.append((due_s, message.order_kw))
        elif isinstance(message, ChargerShares):
            self._banks[message.station].grant(message, now_s, self._standing_down)
        elif isinstance(message, ChargerReadings):
            self._real[message.station] = float(message.power_kw.sum()), float(message.baseline_kw.sum())
            self._add_up()
        elif isinstance(message, GridMeasurement) and isinstance(self._system, Metered):
            self._system.hear(message)
        elif isinstance(message, PowerDraw):
            self._own_powers.hear(message, now_s)
        elif isinstance(message, SeriesReceipt):
            self._truth.confirm_rows(message.next_s, message.boot)
        elif isinstance(message, VisitReceipt):
            self._banks[message.station].finished.confirm(message.visits)
            self._banks[message.station].departures.confirm(message.ledger)
        elif isinstance(message, Plan):
            self._own_readings.hear(message)
        elif isinstance(message, StandDown):
            self._standing_down = message.active
            self._hold(message.active, message.request)
            for bank in self._banks.values() if message.active else ():
                bank.stand_down(now_s)
        return ()

    def on_wake(self, now_s: float) -> Outputs:
        """After a delay it catches up with the physics, and reports only the present."""
        control, outputs = self._scenario.control, list[Message]()
        now_s = min(now_s, self._end_s)
        while (tick_s := min(self._next_readings_s, self._next_meter_s)) <= now_s + 1e-9:
            self._advance(tick_s)
            if tick_s == self._next_readings_s:
                self._next_readings_s = next_beat(tick_s, self._report_s, control.cycle_s / 2)
                if self._next_readings_s > now_s:
                    doubts = (bank.alarm for bank in self._banks.values() if bank.alarm)
                    self.alarm = self._conflict(now_s) or next(doubts, None)
                    for name, bank in self._banks.items():
                        outputs += self._own_readings.around(bank.readings(tick_s, self._voltage_v(name)))
            else:
                self._next_meter_s = next_beat(tick_s, control.meter_s)
                if not isinstance(self._system, Metered):
                    measurement = self._meter.read(self._system, self._fleet_kw, tick_s)
                    outputs += [measurement] if self._next_meter_s > now_s else []
        self._truth.cycles.advance(now_s)
        if now_s >= self._next_truth_s:
            self._next_truth_s = next_beat(now_s, self._truth_s)
            outputs += self._truth.tell(self._time_s)
        self.wake_s = tick_s if tick_s < self._end_s else math.inf
        return outputs

    def on_stop(self, now_s: float) -> Outputs:
        self._advance(min(now_s, self._end_s))
        return self._truth.tell(self._time_s, final=True)

    def put_on_test(self, deviation_hz: Callable[[float], float], probe: Probe) -> None:
        """Before the run. The first takes the grid's place, and the second is called ten times a second."""
        self._system, self._probe, self._next_sample_s = Played(deviation_hz), probe, 0.0

    def snapshot(self) -> Snapshot:
        banks = {name: bank.snapshot(self._time_s) for name, bank in self._banks.items()}
        own = self._system.attributes if isinstance(self._system, OwnGrid) else None
        return Snapshot(
            time_s=self._time_s,
            grid=self._system.snapshot(),
            own_grid=own,
            banks=banks,
            standing_down=self._standing_down or None,
        )

    def begin_at(self, time_s: float) -> None:
        self._time_s = self._next_meter_s = self._next_readings_s = time_s
        self._next_sample_s = max(self._next_sample_s, math.ceil(time_s))
        self._truth.rows.next_s = math.ceil(time_s)

    def restore(self, snapshot: Snapshot) -> None:
        self.begin_at(time_s := snapshot.time_s)
        self._standing_down = bool(snapshot.standing_down)
        self._hold(self._standing_down, None)
        self._system.restore(time_s, snapshot.grid)
        if isinstance(self._system, OwnGrid):
            self._system.attributes = snapshot.own_grid or {}
        for name, bank in self._banks.items():
            bank.restore(time_s, snapshot.banks[name])
        self._add_up()

    def _roster(self, station: str) -> Roster:
        return self._banks[station].roster

    def _advance(self, to_s: float) -> None:
        """From event to event: in between, the fleet's power is constant."""
        system, truth, banks = self._system, self._truth, self._banks.values()
        while True:
            from_s = self._time_s
            event_s = min([self._own_powers.next_s, *(bank.next_s for bank in banks)])
            order_s = self._orders[0][0] if self._orders else math.inf
            step_kw, change_s = self._faults.load_kw(from_s)
            next_s = min(to_s, event_s, order_s, change_s, self._next_sample_s, float(truth.rows.next_s))
            now_s = self._time_s = max(from_s, next_s)
            system.advance(now_s, self._fleet_kw - self._start_kw + step_kw)
            self._meter.count(self._fleet_kw, now_s - from_s)
            while self._orders and self._orders[0][0] <= now_s:
                system.order_kw = self._orders.popleft()[1]
            if is_sample := self._next_sample_s <= now_s:
                self._next_sample_s = round(self._next_sample_s * SAMPLES_PER_S + 1) / SAMPLES_PER_S
                for bank in banks:
                    bank.sample(system.deviation_hz, now_s)
            if event_s <= now_s or is_sample:
                for bank in banks:
                    if bank.next_s <= now_s:
                        bank.update(now_s)
                if self._own_powers.next_s <= now_s:
                    self._own_powers.update(now_s)
                self._add_up()
            if is_sample and self._probe is not None:
                self._probe(now_s, self._fleet_kw, self._baseline_kw)
            if truth.rows.next_s <= now_s < self._end_s:
                truth.rows.add(
                    self._scenario.grid.nominal_hz + system.deviation_hz,
                    system.tie_kw,
                    system.ace_kw,
                    system.generator_kw,
                    system.net_load_kw + step_kw,
                    self._fleet_kw,
                    self._baseline_kw,
                )
            if now_s >= to_s:
                return

    def _add_up(self) -> None:
        powers = [(bank.total_kw, bank.baseline_kw) for bank in self._banks.values()] + list(self._real.values())
        powers += self._own_powers.powers_kw
        self._fleet_kw = sum([power_kw for power_kw, _ in powers], 0.0)
        self._baseline_kw = sum([baseline_kw for _, baseline_kw in powers], 0.0)

    def _voltage_v(self, station: str) -> float | None:
        """The upstream voltage, less the drop along the station's feeder. None where a real meter knows better."""
        drop_v = self._scenario.all_stations[station].feeder_v_per_kw * self._banks[station].total_kw
        if self._voltage is not None:
            upstream_v = float(self._voltage.at(np.array([self._time_s]))[0])
        elif isinstance(self._system, Metered) and not drop_v:
            return None
        else:
            upstream_v = self._scenario.grid.nominal_v
        return None if math.isnan(upstream_v) else max(upstream_v - drop_v, 0.0)

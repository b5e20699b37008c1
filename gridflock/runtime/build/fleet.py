"""Builds the agents of a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from gridflock.agent import AgentSpec, Identity
from gridflock.agents.aggregator import Aggregator
from gridflock.agents.ev.agent import EvGroup
from gridflock.agents.operator import Operator
from gridflock.agents.station.agent import StationOperator
from gridflock.control.ev.guard import Guard
from gridflock.control.strategies.registry import make_local_law, make_strategy
from gridflock.errors import InputError, suggest
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.base import Role
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array
from gridflock.messages.faults import Fault
from gridflock.messages.grid import GeneratorOrder
from gridflock.messages.regulation import AggregatorOffer, AggregatorTask, Decision, StationTask
from gridflock.messages.subscription import Subscription
from gridflock.runtime.build.planning import planner_agents
from gridflock.scenario.inputs import Inputs, read_inputs, read_named_series
from gridflock.scenario.model import SINGLE_AGENTS, Scenario
from gridflock.sim_plant.plant import Plant


@dataclass(frozen=True)
class EvSelection:
    """Which of a station's EVs an agent stands for."""

    shard: int = 0
    shards: int = 1
    only: frozenset[str] = frozenset()
    skipped: frozenset[str] = frozenset()

    def __call__(self, row: int, ev: str) -> bool:
        return ev in self.only if self.only else row % self.shards == self.shard and ev not in self.skipped

    def name(self, station: str) -> str:
        if self.only:
            return min(self.only)
        return f"{station}/evs" + (f"-{self.shard + 1}" if self.shards > 1 else "")


def truth_period_s(speed: float) -> float:
    """A live plant tells the recorder about twice a second of wall time."""
    return max(1.0, min(speed // 2, 60.0))


def replica_name(name: str, rank: int) -> str:
    return f"{name}-standby-{rank}" if rank else name


def plant_spec(plant: Plant) -> AgentSpec:
    """The same plant after every crash, as physics forgets nothing."""
    return AgentSpec(Identity(Role.PLANT, "plant"), lambda _boot: plant)


class Fleet:
    """Files are read only for the agents that need them, so a station's machine needs none of the plant's."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.faults = FaultSchedule(scenario.faults)

    @cached_property
    def inputs(self) -> Inputs:
        return read_inputs(self.scenario)

    def everything(self, truth_s: float) -> list[AgentSpec]:
        """Every agent but the gateway and the recorder. Raises `InputError` for a scenario that cannot run."""
        for fault in self.scenario.faults:
            try:
                self.check_fault(fault)
            except ValueError as error:
                raise InputError(str(error)) from error
        ranks = range(1 + self.scenario.standbys)
        specs = [plant_spec(self.plant(truth_s)), *map(self.operator, ranks)]
        specs += [self.aggregator(name, rank) for name in self.scenario.aggregators for rank in ranks]
        for name in self.scenario.all_stations:
            specs += [self.station(name), *self.evs(name)]
        return [*specs, *planner_agents(self.scenario, self.scenario.all_stations, coordinator=True)]

    def plant(self, truth_s: float) -> Plant:
        return Plant(self.scenario, self.inputs, self.faults, self._first_baseline_kw, truth_s)

    def operator(self, rank: int = 0) -> AgentSpec:
        scenario, control = self.scenario, self.scenario.control
        signal = read_named_series("control.signal", control.signal, "signal", scenario)
        make_strategy(control)  # a user's file fails now, not after the run has begun
        return AgentSpec(
            Identity(Role.OPERATOR, replica_name("operator", rank), rank=rank),
            lambda _boot: Operator(
                scenario.aggregators, control, scenario.grid.nominal_hz, make_strategy(control), signal
            ),
            standby_topics=tuple(Subscription(kind) for kind in (AggregatorTask, GeneratorOrder, Decision))
            if rank
            else (),
        )

    def aggregator(self, name: str, rank: int = 0) -> AgentSpec:
        stations = self.scenario.aggregators[name]
        return AgentSpec(
            Identity(Role.AGGREGATOR, replica_name(name, rank), parent="operator", rank=rank),
            lambda _boot: Aggregator(name, stations, self.scenario.control),
            standby_topics=tuple(Subscription(kind, aggregator=name) for kind in (AggregatorOffer, StationTask))
            if rank
            else (),
        )

    def station(self, name: str) -> AgentSpec:
        station = self.scenario.all_stations[name]
        return AgentSpec(
            Identity(Role.STATION, name, station=name, parent=station.aggregator),
            partial(StationOperator, name, station.aggregator, self.scenario.control, station.limit_kw),
        )

    def evs(self, station: str, selection: EvSelection | None = None) -> Iterator[AgentSpec]:
        """With no selection, all of the station's EVs: one agent, and one more for each EV that a fault names."""
        if selection is None:
            alone = sorted(
                {f.agent for f in self.scenario.faults if f.agent and f.agent.startswith(f"{station}-")}
                - self._agent_names
            )
            yield from self.evs(station, EvSelection(skipped=frozenset(alone)))
            for ev in alone:
                yield from self.evs(station, EvSelection(only=frozenset([ev])))
            return
        name, grid = selection.name(station), self.scenario.grid
        yield AgentSpec(
            Identity(Role.EV, name, station=station, parent=station),
            lambda _boot: EvGroup(name, station, self.scenario.control, grid.nominal_hz, grid.nominal_v, selection),
        )

    def check_fault(self, fault: Fault, injected: bool = False) -> None:
        """Raise ValueError if `fault` could do nothing to this fleet."""
        self.scenario.check_fault(fault)
        if fault.agent is None or fault.agent in self._agent_names:
            return
        if fault.agent.rpartition("/")[0] in self.scenario.all_stations and injected:
            return  # a shard of EVs, or a station's planner
        evs = {visit.ev for station in self.inputs.stations.values() for visit in station.visits}
        if fault.agent not in evs:
            choices = [*sorted(self._agent_names), *sorted(evs)[:2000]]
            raise ValueError(f"fault {fault}: there is no such agent. {suggest(fault.agent, choices)}")
        if injected:
            raise ValueError(f"fault {fault}: a single EV can be picked only in the scenario, or with --fault")

    @cached_property
    def _agent_names(self) -> set[str]:
        scenario = self.scenario
        # Standbys may also be started by hand, whatever the scenario says.
        ranks = range(1 + max(scenario.standbys, 1))
        names = {replica_name(name, rank) for name in ("operator", *scenario.aggregators) for rank in ranks}
        names |= {name for station in scenario.all_stations for name in (station, EvSelection().name(station))}
        if scenario.planning:
            names |= {f"{station}/planner" for station in scenario.all_stations}
            names |= set() if scenario.planning.minimises_cost else {"operator/planner"}
        return names | set(SINGLE_AGENTS) - {"clock", "recorder", "admin"}

    def _first_baseline_kw(self, roster: Roster, soc: Array, share_kw: Array) -> Array:
        control = self.scenario.control
        law = make_local_law(control, self.scenario.grid.nominal_hz)
        guard = Guard(roster, control.cycle_s, control.lifetime_s)
        return guard.envelope(soc, share_kw, 0.0, law.rest_kw(roster) if law else None).baseline_kw

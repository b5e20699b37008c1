"""Builds the agents of a scenario."""

from dataclasses import replace
from functools import cached_property

from gridflock.agent import AgentSpec, Identity
from gridflock.agents.aggregator import Aggregator
from gridflock.agents.ev.agent import Ev, ev_subscriptions
from gridflock.agents.ev.policies import policy_of
from gridflock.agents.ev.station_evs import EvSelection, StationEvs
from gridflock.agents.operator import Operator
from gridflock.agents.own import CheckedAgent, plugin_of
from gridflock.agents.planning.outlook import Tariff
from gridflock.agents.station.agent import StationOperator
from gridflock.agents.station.ledger import StationLedger
from gridflock.control.ev.guard import Guard
from gridflock.control.station.sharing import CheckedSharing
from gridflock.control.strategies.registry import CheckedStrategy, make_local_law
from gridflock.errors import InputError, suggest
from gridflock.faults.schedule import FaultSchedule
from gridflock.messages.base import Message, Role
from gridflock.messages.chargers import Roster
from gridflock.messages.columns import Array
from gridflock.messages.ev import EvAgents
from gridflock.messages.faults import Fault
from gridflock.messages.grid import GeneratorOrder
from gridflock.messages.regulation import AggregatorOffer, AggregatorTask, Decision, StationTask
from gridflock.messages.subscription import Subscription
from gridflock.plugins.files import forget_files
from gridflock.runtime.build.planning import planner_agents
from gridflock.runtime.build.station_file import StationFile
from gridflock.scenario.bids import read_bids
from gridflock.scenario.inputs import Inputs, read_inputs, read_named_series
from gridflock.scenario.model import SINGLE_AGENTS, Scenario
from gridflock.scenario.wall_clock import Values, WallClock
from gridflock.sim_plant.plant import Plant

EACH_READINGS_PER_S = 750
"""Up to this much, a live run gives each EV an agent by default: 3,000 at the 4 s cycle in real time."""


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

    def __init__(self, scenario: Scenario, speed: float | None = None) -> None:
        """`speed` is that of a live run, in the process that has its plant."""
        self.scenario, self._speed = scenario, speed
        self.faults = FaultSchedule(scenario.faults)
        self.wall = WallClock(scenario)
        self._own_kinds: dict[str, type[Message]] = {}
        forget_files()

    @cached_property
    def inputs(self) -> Inputs:
        inputs = read_inputs(self.scenario)
        return replace(inputs, notes=inputs.notes + self._bids.notes) if self._bids else inputs

    @cached_property
    def ev_agents(self) -> EvAgents:
        """As the scenario says. Else `each` in a live run that is not too large for its speed."""
        vehicles = self.scenario.vehicles
        if vehicles.agents or self._speed is None:
            return vehicles.agents or "batched"
        return "each" if vehicles.connections == "each" or self.readings_per_s <= EACH_READINGS_PER_S else "batched"

    @property
    def readings_per_s(self) -> float:
        """Of single chargers, in wall time, when all are taken. The work of the EVs' agents grows with it."""
        vehicles, cycle_s = self.scenario.vehicles, self.scenario.control.cycle_s
        chargers = sum(station.chargers for station in self.inputs.stations.values())
        chargers += sum(c.connectors for station in self.scenario.stations.values() for c in station.chargers.values())
        return chargers * (self._speed or 1) / min(vehicles.report_s or cycle_s, cycle_s)

    def everything(self, truth_s: float, is_stepped: bool = False) -> list[AgentSpec]:
        """Every agent but the gateway and the recorder. Raises `InputError` for a scenario that cannot run."""
        for fault in self.scenario.faults:
            try:
                self.check_fault(fault)
            except ValueError as error:
                raise InputError(str(error)) from error
        for ev in self.scenario.vehicles.outside:
            if not self._is_ev(ev):
                raise InputError(f"there is no EV '{ev}' to leave to an outside agent. {suggest(ev, self._some_evs())}")
        ranks = range(1 + self.scenario.standbys)
        specs = [] if self.scenario.is_all_real else [plant_spec(self.plant(truth_s))]
        specs += [self.operator(rank, is_stepped and not rank) for rank in ranks]
        specs += [self.aggregator(name, rank) for name in self.scenario.aggregators for rank in ranks]
        for name in self.scenario.all_stations:
            specs += [self.station(name), self.evs(name)]
        specs += map(self.own_agent, self.scenario.agents)
        return [*specs, *planner_agents(self.scenario, self.scenario.all_stations, True, self.wall)]

    def plant(self, truth_s: float) -> Plant:
        return Plant(
            self.scenario, self.inputs, self.faults, self._first_baseline_kw, truth_s, self.ev_agents == "each"
        )

    def operator(self, rank: int = 0, is_stepped: bool = False) -> AgentSpec:
        scenario, control = self.scenario, self.scenario.control
        signal = read_named_series("control.signal", control.signal, "signal", scenario)
        bids = self._bids
        CheckedStrategy(control)  # a user's file fails now, not after the run has begun
        return AgentSpec(
            Identity(Role.OPERATOR, replica_name("operator", rank), rank=rank),
            lambda _boot: Operator(scenario.aggregators, control, scenario.grid.nominal_hz, signal, is_stepped, bids),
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
        station, tariff = self.scenario.all_stations[name], self._tariff.at if self._tariff else None
        CheckedSharing(name, station.sharing, self.scenario.control)  # a user's file fails now
        store = StationFile(self.scenario.site, name, self.wall) if station.chargers else None
        return AgentSpec(
            Identity(Role.STATION, name, station=name, parent=station.aggregator),
            lambda boot: StationOperator(name, self.scenario, boot, StationLedger(tariff, self.wall.covers), store),
        )

    def evs(self, station: str, selection: EvSelection | None = None) -> AgentSpec:
        """The agent that runs a station's EVs, or those of `selection`, but for the ones whose agents are outside."""
        scenario, chosen = self.scenario, selection or EvSelection()
        policy_of(scenario, station)  # a user's file fails now
        chosen = replace(chosen, skipped=chosen.skipped | frozenset(scenario.vehicles.outside))
        own_topics = ev_subscriptions(scenario, station, **({"ev": chosen.only} if chosen.only else {}))
        return AgentSpec(
            Identity(Role.EV, chosen.name(station), station=station, parent=station),
            lambda _boot: StationEvs(station, chosen, scenario, self.faults.named),
            member_topics=() if scenario.vehicles.agents == "batched" else tuple(own_topics),
        )

    def one_ev(self, station: str, ev: str) -> AgentSpec:
        """An outside EV runs on its own topics alone, as its login allows no others."""
        if ev not in self.scenario.vehicles.outside:
            return self.evs(station, EvSelection(only=ev))
        identity = Identity(Role.EV, ev, station=station, parent=station)
        return AgentSpec(identity, lambda _boot: Ev(ev, station, self.scenario))

    def own_agent(self, name: str) -> AgentSpec:
        table, plugin = self.scenario.agents[name], plugin_of(self.scenario, name)
        CheckedAgent(plugin, name, self.scenario).claim_topics(self._own_kinds)
        identity = Identity(Role.OWN, name, parent=table.aggregator)
        return AgentSpec(identity, lambda _boot: CheckedAgent(plugin, name, self.scenario))

    def check_fault(self, fault: Fault, injected: bool = False) -> None:
        """Raise ValueError if `fault` could do nothing to this fleet."""
        self.scenario.check_fault(fault)
        if fault.agent is None or fault.agent in self._agent_names or self._is_ev(fault.agent):
            return
        if not (injected and fault.agent.rpartition("/")[0] in self.scenario.all_stations):  # as for a shard of EVs
            choices = [*sorted(self._agent_names), *self._some_evs()]
            raise ValueError(f"fault {fault}: there is no such agent. {suggest(fault.agent, choices)}")

    @cached_property
    def _bids(self) -> Values | None:
        return read_bids(self.scenario, self.wall)

    @cached_property
    def _tariff(self) -> Tariff | None:
        return Tariff.read(self.scenario, self.scenario.planning, self.wall) if self.scenario.planning else None

    def _is_ev(self, name: str) -> bool:
        if any(station.names_real_ev(name) for station in self.scenario.stations.values()):
            return True
        return any(visit.ev == name for station in self.inputs.stations.values() for visit in station.visits)

    def _some_evs(self) -> list[str]:
        return sorted({visit.ev for station in self.inputs.stations.values() for visit in station.visits})[:2000]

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
        return names | set(scenario.agents) | set(SINGLE_AGENTS) - {"clock", "recorder", "admin"}

    def _first_baseline_kw(self, roster: Roster, soc: Array, share_kw: Array) -> Array:
        control = self.scenario.control
        law = make_local_law(control, self.scenario.grid.nominal_hz)
        guard = Guard(roster, control.cycle_s, control.lifetime_s)
        baseline_kw: Array = guard.envelope(soc, share_kw, 0.0, law.rest_kw(roster) if law else None).baseline_kw
        return baseline_kw

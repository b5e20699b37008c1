"""The `[vehicles]` and `[stations]` tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridflock.datafiles.sources import VisitsSource
from gridflock.messages.base import Name
from gridflock.messages.columns import MAX_ROWS
from gridflock.messages.ev import EvAgents
from gridflock.scenario.building import Building
from gridflock.scenario.cars import Capacity, Mix, Rating, Traits
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.classes import names_a
from gridflock.scenario.hardware import RealCharger, Wiring
from gridflock.section import Fraction, Label, NonNegative, Positive, Section, written_if_changed

PolicyName = Annotated[str, names_a("policy", "paper")]
AWAY_S = 120
"""A car that comes again has been away for at least this long."""
Headcount = Annotated[int, Field(ge=0, le=MAX_ROWS, strict=True)]


class Spread(Section):
    """A normal distribution, cut to a range. A plain number stands for that value alone."""

    mean: Fraction
    """Its mean."""
    sd: Fraction = 0.1
    """Its standard deviation."""
    low: Fraction = 0
    """The least value."""
    high: Fraction = 1
    """The greatest value."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: object) -> object:
        return {"mean": value, "sd": 0} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _mean_is_in_range(self) -> Self:
        if not self.low <= self.mean <= self.high:
            raise ValueError(f"mean ({self.mean:g}) must lie from low ({self.low:g}) to high ({self.high:g})")
        return self


class Vehicles(Traits):
    """What every EV is like, unless its station says otherwise (Iqbal et al., 2020, Table 3)."""

    charger: ChargerModel = ChargerModel()
    """`ideal`, `ac`, `chademo` or `ebox`, or a table with `model` and the parameters to change."""
    capacity_kwh: Capacity = 16
    """The battery."""
    max_kw: Rating | None = None
    """The most power each way. By default the charger's rating, and 7 with `ideal`."""
    efficiency: Annotated[float, Field(ge=0.1, le=1)] = 0.92
    """Each way, unless the charger model has its own."""
    two_way: bool = True
    """Whether drivers consent to discharge."""
    soc_min: Fraction = 0.2
    """Regulation never takes the SOC below this."""
    soc_max: Fraction = 0.98
    """Nor above this, unless a driver's target is higher."""
    soc_arrival: Spread = Spread(mean=0.4, low=0.2, high=0.5)
    """The SOC on arrival."""
    soc_target: Spread = Spread(mean=0.7, low=0.5, high=0.9)
    """The target of a `charge` EV (the range is assumed)."""
    logged_soc_target: Fraction = 0.9
    """The target of a visit from a log without SOC (ours)."""
    stay_s: Positive = 10_800
    """How long `hold` and `charge` EVs stay, from the start."""
    report_s: Annotated[float, Field(ge=0.05, le=60)] | None = None
    """How often chargers report, if more often than once a cycle."""
    agents: EvAgents | None = None
    """`each` gives every EV an agent of its own, and `batched` runs a station's EVs as rows of one. By default a
    live run takes `each` unless the fleet is too large for its speed, and virtual time takes `batched`."""
    connections: Literal["shared", "each"] = written_if_changed("shared")
    """Live, `each` also gives every EV's agent its own MQTT connection, and so needs `agents` to be `each`."""
    offers: Literal["each", "bundled"] = written_if_changed("each")
    """`bundled` lets a batch send its EVs' offers in one message, which spares a large fleet most of its messages."""
    outside: tuple[Name, ...] = written_if_changed((), max_length=1000)
    """EVs whose agents run outside a live fleet. Each gets readings of its own, and a login confined to itself."""
    policy: PolicyName = written_if_changed("paper")
    """How each EV behaves: `paper`, or your own subclass of `gridflock.Policy` as `file.py:ClassName`."""
    mix: tuple[Mix, ...] = written_if_changed((), max_length=100)
    """Traits that only some cars have. Each entry is drawn by itself, and a group's own keys come before it."""

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min:g}) must be below soc_max ({self.soc_max:g})")
        return self

    @model_validator(mode="after")
    def _connections_fit_the_agents(self) -> Self:
        if self.connections == "each" and self.agents == "batched":
            raise ValueError('connections = "each" needs an agent for each EV: set agents = "each", or leave it out')
        return self


class Group(Traits):
    """EVs that come and go at about the same times."""

    count: Headcount
    """How many."""
    goal: Literal["hold", "charge"] = "charge"
    """Hold the SOC (type 1) or charge to a target (type 2)."""
    arrival_s: Annotated[float, Field(ge=-1e9, le=1e9)] = 0
    """When they arrive. Below 0, they are parked at the start with part of their charging done."""
    stay_s: Positive | None = None
    """How long they stay. By default `vehicles.stay_s`."""
    spread_s: NonNegative = 0
    """The standard deviation of each arrival and departure."""
    soc_arrival: Spread | None = None
    """Instead of `vehicles.soc_arrival`."""
    soc_target: Spread | None = None
    """Instead of `vehicles.soc_target`."""
    capacity_kwh: Capacity | None = None
    """Instead of the station's."""
    two_way: bool | None = None
    """Instead of the station's."""
    label: Label | None = None
    """For the bill."""
    every_s: Positive | None = None
    """Each car comes again this long after it came, without end, and with its SOC drawn anew. It keeps its charger."""
    staggered: bool = written_if_changed(False)
    """With `every_s`: the cars' arrivals are spread evenly over that period, back from `arrival_s`."""

    @model_validator(mode="after")
    def _comes_back_after_it_has_left(self) -> Self:
        if self.staggered and self.every_s is None:
            raise ValueError("staggered needs every_s")
        if self.every_s is not None and (self.stay_s is None or self.every_s < self.stay_s + AWAY_S):
            raise ValueError(f"every_s needs a stay_s that is at least {AWAY_S} s shorter")
        return self


class Station(Section):
    """A charging station, with simulated EVs or with real chargers."""

    aggregator: Label = "aggregator"
    """The aggregator that it belongs to. Each name used here is one aggregator."""
    limit_kw: NonNegative | None = None
    """The most that its connection carries, either way. With three-phase AC chargers and no `limit_a`, a third of
    it is the limit of each phase."""
    limit_a: NonNegative | None = None
    """The most current that each phase of its connection carries."""
    wiring: Wiring | None = None
    """The phase that each simulated charger's first phase is on: "L1", "L2" or "L3", or a list that repeats, such as
    ["L1", "L2", "L3"]. Without it they are all on L1, and the agents take a one-phase car to load every phase."""
    building: Building | None = None
    """A building on the same connection."""
    newcomer_load: Fraction | None = None
    """The share of its rating that the next car at a free charger is expected to need. With 0, the station puts
    charging before plans and regulation only when the limit is tight for the cars that are already there. By default
    0.5, but 0 for `gridflock bid` and for a fleet that holds a file of bids."""
    hold: Headcount = 0
    """EVs that are parked from the start and hold their SOC (type 1)."""
    charge: Headcount = 0
    """EVs that are parked from the start and charge to a target (type 2)."""
    groups: Annotated[tuple[Group, ...], Field(max_length=1000)] = ()
    """EVs with times of their own."""
    commuters: Headcount = 0
    """Cars that park at work and at home, for one day from 06:00 (Nguyen, Zhang and Mahmud)."""
    visits: VisitsSource | None = None
    """Visits from a log."""
    copies: Annotated[int, Field(ge=1, le=10_000, strict=True)] = 1
    """Above 1, stands for that many stations, `<name>-1` and so on, each with EVs drawn anew."""
    charger: ChargerModel | None = None
    """Instead of `vehicles.charger`."""
    capacity_kwh: Capacity | None = None
    """Instead of `vehicles.capacity_kwh`."""
    max_kw: Rating | None = None
    """Instead of `vehicles.max_kw`."""
    two_way: bool | None = None
    """Instead of `vehicles.two_way`."""
    policy: PolicyName | None = None
    """Instead of `vehicles.policy`."""
    sharing: Annotated[str, names_a("sharing rule", "proportional")] = written_if_changed("proportional")
    """How it shares its task among its EVs: `proportional`, or your own subclass of `gridflock.Sharing`."""
    feeder_v_per_kw: NonNegative = 0
    """A model of its feeder (ours): the voltage falls by this much for each kW that the station draws."""
    chargers: dict[Label, RealCharger] = Field(default_factory=dict)
    """Real chargers, by the name that each connects with."""

    @model_validator(mode="after")
    def _is_real_or_simulated(self) -> Self:
        if self.chargers and (self.headcount or self.visits or self.copies > 1):
            raise ValueError("a station with real chargers cannot have simulated EVs or copies: use two stations")
        if self.headcount > MAX_ROWS:
            raise ValueError(f"a station holds at most {MAX_ROWS:,} EVs: use copies, or more stations")
        return self

    @model_validator(mode="after")
    def _connection_fits(self) -> Self:
        if self.building and not self.is_limited:
            raise ValueError("a building shares the connection's limit: give limit_kw or limit_a")
        if self.building and bool(self.chargers) != (self.building.meter is not None):
            raise ValueError("a building has a meter beside real chargers, and a file or steps beside simulated ones")
        if self.chargers and self.wiring:
            raise ValueError("wiring is for simulated chargers here: give each real charger its own")
        return self

    @property
    def is_limited(self) -> bool:
        return self.limit_kw is not None or self.limit_a is not None

    def expected_load(self, sells_bids: bool) -> float:
        """`newcomer_load`, or its default."""
        return (0.0 if sells_bids else 0.5) if self.newcomer_load is None else self.newcomer_load

    @property
    def connector_names(self) -> list[str]:
        """Of its real chargers, as the gateway names and orders them."""
        return [
            name if charger.connectors == 1 else f"{name}/{number + 1}"
            for name, charger in self.chargers.items()
            for number in range(charger.connectors)
        ]

    def limits_kw(self, vehicles: Vehicles) -> tuple[float, float]:
        """The limit of the whole connection, and that of each phase. Infinite where there is none."""
        if self.chargers:
            voltage_v = min(charger.voltage_v for charger in self.chargers.values())
            three_phase = any(charger.is_ac and charger.wired_phases > 1 for charger in self.chargers.values())
        else:
            model = self.charger or vehicles.charger
            voltage_v, three_phase = model.voltage_v, model.model == "ac" and model.phases == 3
        total_kw = math.inf if self.limit_kw is None else self.limit_kw
        if self.limit_a is not None:
            return total_kw, self.limit_a * voltage_v / 1000
        return total_kw, total_kw / 3 if three_phase else math.inf

    def names_real_ev(self, name: str) -> bool:
        """Whether the gateway could give a car at one of its chargers this name, such as `CP1-7` or `CP1/2-7`."""
        connector, _, visit = name.rpartition("-")
        charger, _, number = connector.rpartition("/")
        return visit.isdecimal() and (connector in self.chargers or (number.isdecimal() and charger in self.chargers))

    @property
    def headcount(self) -> int:
        return self.hold + self.charge + self.commuters + sum(group.count for group in self.groups)

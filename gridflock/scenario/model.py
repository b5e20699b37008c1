"""A scenario: everything that decides what a run does."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridflock.datafiles.sources import known_zone
from gridflock.errors import suggest
from gridflock.messages.faults import Fault
from gridflock.plugins.references import is_own
from gridflock.scenario.classes import OwnAgentTable
from gridflock.scenario.control import Control
from gridflock.scenario.fleet import Station, Vehicles
from gridflock.scenario.grid import Grid
from gridflock.scenario.hardware import Gateway
from gridflock.scenario.market import Market, Wear
from gridflock.scenario.operations import Alarms, Dashboard, Drivers, machine_zone
from gridflock.scenario.planning import Planning
from gridflock.scenario.recording import Recording
from gridflock.section import Label, Section

MAX_DURATION_S = 366 * 86_400
MAX_EVS = 2_000_000
MAX_STATIONS = 10_000
SINGLE_AGENTS = ("plant", "clock", "gateway", "operator", "recorder", "admin")


class Scenario(Section):
    """A Gridflock scenario. Paths are relative to its file."""

    format: Literal[1] = 1
    """The version of this format."""
    name: Annotated[str, Field(max_length=255)] = "scenario"
    """For reports and run folders. By default the file's name."""
    site: Label = "default"
    """Topics run `gridflock/v1/<site>/…`, so fleets with different sites can share a broker."""
    duration_s: Annotated[float, Field(ge=1, le=MAX_DURATION_S)] | None = None
    """How long it runs. Without it, a live run goes on until it is stopped."""
    seed: Annotated[int, Field(ge=0, le=2**53, strict=True)] = 1
    """Decides everything random."""
    allow_faults: bool = False
    """Whether faults may be injected into the running fleet."""
    standbys: Annotated[int, Field(ge=0, le=9, strict=True)] = 0
    """How many standbys `run` and `simulate` start for the operator and for each aggregator."""
    grid: Grid = Field(default_factory=Grid)
    """The grid."""
    control: Control = Field(default_factory=Control)
    """The control."""
    vehicles: Vehicles = Field(default_factory=Vehicles)
    """The EVs."""
    stations: dict[Label, Station] = Field(default_factory=dict)
    """The stations, by name."""
    agents: dict[Label, OwnAgentTable] = Field(
        default_factory=dict, max_length=1000, exclude_if=lambda agents: not agents
    )
    """Agents of new kinds, by name."""
    faults: Annotated[tuple[Fault, ...], Field(max_length=1000)] = ()
    """Faults to inject."""
    planning: Planning | None = None
    """Plan the charging, and regulate around the plan."""
    gateway: Gateway = Field(default_factory=Gateway)
    """The gateway to real equipment."""
    recording: Recording = Field(default_factory=Recording)
    """What is kept on disk."""
    zone: Annotated[str, AfterValidator(known_zone)] | None = None
    """A real site's time zone, such as "Europe/Oslo": for drivers, and for dated files. By default the machine's."""
    alarms: Alarms | None = None
    """Where alarms go."""
    dashboard: Dashboard | None = None
    """The live dashboard."""
    drivers: Drivers | None = None
    """The driver's page."""
    market: Market | None = None
    """The reserve that is offered."""
    wear: Wear | None = None
    """Estimate the batteries' wear."""
    _notes: tuple[str, ...] = ()
    """On how its file was read."""

    @cached_property
    def all_stations(self) -> dict[str, Station]:
        """The stations by name, with each of the `copies` spelt out."""
        return {
            name if station.copies == 1 else f"{name}-{number + 1}": station
            for name, station in self.stations.items()
            for number in range(station.copies)
        }

    @property
    def aggregators(self) -> dict[str, list[str]]:
        """The names of each aggregator's stations, and of the agents of new kinds below it."""
        members: dict[str, list[str]] = {}
        for table in (self.all_stations, self.agents):
            for name, member in table.items():
                members.setdefault(member.aggregator, []).append(name)
        return members

    @property
    def has_hardware(self) -> bool:
        return self.grid.model == "meter" or any(station.chargers for station in self.stations.values())

    @property
    def is_all_real(self) -> bool:
        """Then nothing is left for a plant agent to simulate."""
        return self.grid.model == "meter" and all(station.chargers for station in self.stations.values())

    @property
    def zone_name(self) -> str:
        return self.zone or machine_zone()

    @property
    def own_classes(self) -> dict[str, str]:
        """Each key that names a class of the user's, and its value."""
        named = {
            "control.strategy": self.control.strategy,
            "grid.model": self.grid.model,
            "vehicles.policy": self.vehicles.policy,
        }
        for name, station in self.stations.items():
            named |= {f"stations.{name}.sharing": station.sharing, f"stations.{name}.policy": station.policy or ""}
            named |= {f"stations.{name}.chargers.{key}.protocol": c.protocol for key, c in station.chargers.items()}
        named |= {f"agents.{name}.kind": agent.kind for name, agent in self.agents.items()}
        return {key: reference for key, reference in named.items() if is_own(reference)}

    def station_of(self, ev: str) -> str | None:
        """Where an EV of this name would park. A simulated EV's name starts with its station's."""
        stations = self.all_stations.items()
        homes = [n for n, s in stations if (s.names_real_ev(ev) if s.chargers else ev.startswith(f"{n}-"))]
        return max(homes, key=len, default=None)

    @model_validator(mode="after")
    def _fleet_is_within_limits(self) -> Self:
        stations = sum(station.copies for station in self.stations.values())
        if stations > MAX_STATIONS:
            raise ValueError(f"{stations:,} stations are more than the limit of {MAX_STATIONS:,}")
        evs = sum(station.copies * station.headcount for station in self.stations.values())
        if evs > MAX_EVS:
            raise ValueError(f"{evs:,} EVs are more than the limit of {MAX_EVS:,}")
        if len(self.all_stations) != stations:
            raise ValueError("a station has the name of another station's copy")
        return self

    @model_validator(mode="after")
    def _names_are_unambiguous(self) -> Self:
        taken = set(SINGLE_AGENTS)
        for name in (*self.aggregators, *self.all_stations, *self.agents):
            if name in taken:
                raise ValueError(f"two agents are named '{name}': rename the station, aggregator or agent")
            taken.add(name)
        for ev in self.vehicles.outside:
            if ev in taken or self.station_of(ev) is None:
                raise ValueError(
                    f"vehicles.outside: no EV is named '{ev}'. An EV's name starts with that of its station, "
                    "as in cs-1-007, or of its real charger, as in CP1-3"
                )
        for fault in self.faults:
            self.check_fault(fault)
        return self

    def check_fault(self, fault: Fault) -> None:
        """Raise ValueError if `fault` names a station that is not there, or could do nothing."""
        if fault.station is not None and fault.station not in self.all_stations:
            raise ValueError(f"fault {fault}: there is no such station. {suggest(fault.station, self.all_stations)}")
        if fault.kind == "load" and self.grid.model in ("replay", "meter"):
            raise ValueError(f"fault {fault}: a '{self.grid.model}' grid has no load to step")

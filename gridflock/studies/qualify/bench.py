"""Builds a test bench: a scenario's plant, stations and EVs, with the tester in place of what commands them."""

import math
from dataclasses import dataclass

from gridflock.agent import AgentSpec, Identity
from gridflock.agents.ev.station_evs import EvSelection
from gridflock.errors import InputError, suggest
from gridflock.messages.base import Role
from gridflock.runtime.build.fleet import Fleet, plant_spec
from gridflock.runtime.virtual.run import Progress, VirtualRun
from gridflock.scenario.grid import Grid
from gridflock.scenario.inputs import StationInputs
from gridflock.scenario.model import Scenario
from gridflock.studies.qualify.charger_tester import ChargerTester
from gridflock.studies.qualify.fleet_tester import FleetTester
from gridflock.studies.qualify.pattern import Pace
from gridflock.studies.qualify.tester import NAME, Tester

REPORT_S = 0.2
"""How often chargers report, unless the scenario says: a dozen readings on the shortest of the paper's ramps."""


@dataclass(frozen=True)
class _AllBut(EvSelection):
    row: int = 0

    def __call__(self, row: int, ev: str) -> bool:
        return row != self.row


class Bench:
    """Making one reads every file and finds the charger, so bad input shows before anything runs."""

    tester: Tester

    def __init__(self, scenario: Scenario, charger: str | None, pace: Pace, wait_s: float) -> None:
        self.scenario = scenario = _for_testing(scenario)
        self.fleet = Fleet(scenario)
        stations = scenario.all_stations
        chargers = {
            f"{name}/{label}": (name, row)
            for name, station in stations.items()
            for row, label in enumerate(station.connector_names or _numbered(self.fleet.inputs.stations[name]))
        }
        if not chargers:
            raise InputError(f"{scenario.name} has no charger to test")
        self.charger = find_charger(charger, list(chargers))
        """Its station and name, or None for the whole fleet."""
        self._tested = chargers.get(self.charger or "")
        real = [name for name, station in stations.items() if station.chargers]
        self.is_real = self._tested[0] in real if self._tested else bool(real)
        if self._tested:
            self.tester = ChargerTester(*self._tested, scenario.control, pace, wait_s)
        else:
            aggregators = {name: station.aggregator for name, station in stations.items()}
            self.tester = FleetTester(aggregators, real, scenario.control, pace, wait_s)
        for fault in scenario.faults:
            if fault.role in ("operator", "aggregator") or "operator" in (fault.link or "") or fault.kind == "load":
                raise InputError(f"fault {fault}: a test has no grid, operator or aggregator")
            try:
                self.fleet.check_fault(fault)
            except ValueError as error:
                raise InputError(str(error)) from error

    @property
    def notes(self) -> list[str]:
        """What the user should know before the test starts."""
        cycle_s, notes = self.scenario.control.cycle_s, [*self.fleet.inputs.notes]
        chargers = (charger for station in self.scenario.stations.values() for charger in station.chargers.values())
        if self.is_real and any((c.write_interval_s or math.inf) > cycle_s or c.dead_band_kw != 0 for c in chargers):
            notes.append(
                "The gateway may hold back set-points, which then counts as steps and delay. To measure the "
                f"charger alone, give it dead_band_kw = 0 and a write_interval_s within the cycle of {cycle_s:g} s."
            )
        return notes

    def specs(self, truth_s: float) -> list[AgentSpec]:
        """Every agent but the gateway and the timekeeper."""
        fleet, (tested, row) = self.fleet, self._tested or (None, 0)
        specs = [plant_spec(fleet.plant(truth_s)), AgentSpec(Identity(Role.ADMIN, NAME), lambda _boot: self.tester)]
        for name in self.scenario.all_stations:
            specs += [fleet.station(name), fleet.evs(name, _AllBut(row=row) if name == tested else None)]
        return specs

    def simulate(self, progress: Progress) -> None:
        run = VirtualRun(self.specs(truth_s=3600), self.scenario, self.fleet.faults)
        run.run(math.inf, lambda now_s: progress(self.tested_s(now_s)) and not self.tester.done)

    def tested_s(self, now_s: float) -> float:
        """How far into the pattern the test is."""
        return now_s - float(self.tester.pattern.time_s[0]) if self.tester.pattern else 0.0


def _for_testing(scenario: Scenario) -> Scenario:
    """With nothing else that moves the chargers, and as long as the test takes."""
    grid, vehicles = scenario.grid, scenario.vehicles
    if grid.model != "meter":
        grid = Grid(model="replay", nominal_hz=grid.nominal_hz, nominal_v=grid.nominal_v)
    changes = {
        "duration_s": None,
        "grid": grid,
        "planning": None,
        "control": scenario.control.model_copy(update={"strategy": "none", "bands": None}),
        "vehicles": vehicles.model_copy(update={"report_s": vehicles.report_s or REPORT_S, "outside": ()}),
    }
    return scenario.model_copy(update=changes)


def _numbered(station: StationInputs) -> list[str]:
    return [str(number + 1) for number in range(station.chargers)]


def find_charger(name: str | None, chargers: list[str]) -> str | None:
    if name is None:
        return chargers[0] if len(chargers) == 1 else None
    found = [name] if name in chargers else [charger for charger in chargers if charger.endswith(f"/{name}")]
    if len(found) > 1:
        raise InputError(f"--charger {name}: several stations have one. Give its station too, as in '{found[0]}'.")
    if not found:
        raise InputError(f"--charger {name}: there is no such charger. {suggest(name, chargers[:2000])}")
    return found[0]

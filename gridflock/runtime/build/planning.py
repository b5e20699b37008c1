"""Builds the planner agents of a scenario."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from gridflock.agent import AgentSpec, Identity
from gridflock.agents.planning.coordinator import PlanCoordinator
from gridflock.agents.planning.outlook import Demand, Tariff
from gridflock.agents.planning.planner import StationPlanner
from gridflock.agents.planning.worker import solve_aside
from gridflock.control.planning.forecast import phased_in
from gridflock.control.planning.problem import Floats
from gridflock.messages.base import Role
from gridflock.scenario.inputs import read_inputs
from gridflock.scenario.model import Scenario
from gridflock.scenario.planning import Planning
from gridflock.scenario.wall_clock import WallClock


def planner_agents(scenario: Scenario, stations: Iterable[str], coordinator: bool, wall: WallClock) -> list[AgentSpec]:
    """The planners of `stations`, named `<station>/planner`; with `coordinator`, what runs beside the operator."""
    planning, names = scenario.planning, list(stations)
    if planning is None:
        return []
    tariff = Tariff.read(scenario, planning, wall) if names else None
    solve = partial(solve_aside, timeout_s=planning.timeout_s)

    def planner(name: str) -> AgentSpec:
        station, prices = scenario.all_stations[name], tariff.on if tariff else None
        return AgentSpec(
            Identity(Role.STATION, f"{name}/planner", station=name, parent=name),
            lambda _boot: StationPlanner(name, station, planning, scenario.control, scenario.vehicles, solve, prices),
        )

    specs = [planner(name) for name in names]
    if coordinator and not planning.minimises_cost:
        aggregator_of = {name: station.aggregator for name, station in scenario.all_stations.items()}
        net_load = _net_load_forecast(scenario, planning, wall)
        identity = Identity(Role.OPERATOR, "operator/planner", parent="operator")
        specs.append(AgentSpec(identity, lambda _boot: PlanCoordinator(aggregator_of, planning, net_load)))
    return specs


def _net_load_forecast(scenario: Scenario, planning: Planning, wall: WallClock) -> Callable[[Floats], Floats]:
    grid = scenario.grid
    if grid.model == "meter" and not grid.wind_day:
        series = [wall.read(f"grid.{key}", getattr(grid, key), "power") for key in ("load", "wind", "solar")]
    else:  # without the stations, so that the operator's machine needs none of their files
        inputs = read_inputs(Scenario(grid=grid, seed=scenario.seed, duration_s=scenario.duration_s))
        series = [inputs.load, inputs.wind, inputs.solar]

    def forecast(edges_s: Floats) -> Demand:
        demand = Demand.on(edges_s, *series)
        # A simulated plant plays the files, so they are its truth. For a real grid they are the forecast.
        return demand if grid.model == "meter" else demand.forecast(planning, scenario.seed)

    def net_load_kw(edges_s: Floats) -> Floats:
        expected = forecast(edges_s)
        if not grid.schedule_s:
            return expected.net_kw + phased_in(expected.margin_kw(planning), planning.phase_in_steps)
        # Scheduled units follow the means of blocks, and with them any lasting error. The rest is the fleet's.
        middle_s = (edges_s[:-1] + edges_s[1:]) / 2
        block = np.unique(middle_s // grid.schedule_s, return_inverse=True)[1]
        centre_s, mean_kw = (np.bincount(block, values) / np.bincount(block) for values in (middle_s, expected.net_kw))
        return expected.net_kw - np.interp(middle_s, centre_s, mean_kw)

    return net_load_kw

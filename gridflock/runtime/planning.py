"""Builds the planner agents of a scenario."""

from collections.abc import Iterable

from gridflock.runtime.host import AgentSpec
from gridflock.scenario.model import Scenario


def planner_agents(scenario: Scenario, stations: Iterable[str], coordinator: bool) -> list[AgentSpec]:
    """The planners of `stations`, named `<station>/planner`; with `coordinator`, what runs beside the operator."""
    return []

"""Builds the gateway to a scenario's real equipment."""

from collections.abc import Sequence

from gridflock.broker.settings import Broker
from gridflock.runtime.fleet import Fleet
from gridflock.runtime.host import AgentSpec


def gateway_agents(fleet: Fleet, brokers: Sequence[Broker]) -> list[AgentSpec]:
    """The gateway, or nothing for a scenario without real equipment."""
    return []

"""Builds the gateway to a scenario's real equipment."""

from collections.abc import Sequence

from gridflock.agent import AgentSpec, Identity
from gridflock.broker.mqtt.settings import Broker
from gridflock.messages.base import Role
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.state import state_file


def gateway_agents(fleet: Fleet, brokers: Sequence[Broker]) -> list[AgentSpec]:
    """The gateway, or nothing for a scenario without real equipment."""
    if not fleet.scenario.has_hardware:
        return []
    from gridflock.hardware.gateway.agent import GatewayAgent  # its libraries load only where they are needed

    gateway = GatewayAgent(fleet.scenario, fleet.faults, brokers, state_file("gateway", fleet.scenario.site))
    return [AgentSpec(Identity(Role.GATEWAY, "gateway"), lambda _boot: gateway)]

"""The agents of a live process that has the real equipment."""

from collections.abc import Sequence

from gridflock.agent import AgentSpec
from gridflock.broker.mqtt.settings import Broker
from gridflock.runtime.build.fleet import Fleet
from gridflock.runtime.build.gateway import gateway_agents


def gateway_and_clock(fleet: Fleet, brokers: Sequence[Broker]) -> list[AgentSpec]:
    """The gateway, if the scenario has one, and its clock if there is no plant."""
    specs = gateway_agents(fleet, brokers)
    if fleet.scenario.is_all_real:
        from gridflock.runtime.live.site_clock import site_clock  # the gateway's libraries are slow to load

        specs.append(site_clock(fleet, specs[0]))
    return specs

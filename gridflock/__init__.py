"""Parked electric vehicles as a frequency-regulation resource.

The names here are the Python API. They load on first use, which keeps the command's start quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridflock.agents.own import OwnAgent
    from gridflock.control.ev.policy import EvState, Offer, Policy
    from gridflock.control.station.sharing import Offering, Sharing
    from gridflock.control.strategies.base import Cycle, Sample, Strategy
    from gridflock.errors import InputError
    from gridflock.hardware.own_protocol import ChargerProtocol, ChargerState
    from gridflock.messages.base import Message
    from gridflock.messages.grid import GridMeasurement, PowerDraw
    from gridflock.messages.regulation import Capacity, StationOffer, StationTask
    from gridflock.messages.subscription import Subscription
    from gridflock.recording.results import Results, load_results
    from gridflock.runtime.live.run import run
    from gridflock.runtime.virtual.simulation import simulate
    from gridflock.runtime.virtual.stepping import Simulation
    from gridflock.scenario.load import load_scenario
    from gridflock.scenario.model import Scenario
    from gridflock.sim_plant.own_grid import GridModel
    from gridflock.studies.sweep.call import sweep

__version__ = "0.1.0"
__all__ = [
    "Capacity",
    "ChargerProtocol",
    "ChargerState",
    "Cycle",
    "EvState",
    "GridMeasurement",
    "GridModel",
    "InputError",
    "Message",
    "Offer",
    "Offering",
    "OwnAgent",
    "Policy",
    "PowerDraw",
    "Results",
    "Sample",
    "Scenario",
    "Sharing",
    "Simulation",
    "StationOffer",
    "StationTask",
    "Strategy",
    "Subscription",
    "load_results",
    "load_scenario",
    "run",
    "simulate",
    "sweep",
]

_HOMES = {
    "Capacity": "messages.regulation",
    "ChargerProtocol": "hardware.own_protocol",
    "ChargerState": "hardware.own_protocol",
    "Cycle": "control.strategies.base",
    "EvState": "control.ev.policy",
    "GridMeasurement": "messages.grid",
    "GridModel": "sim_plant.own_grid",
    "InputError": "errors",
    "Message": "messages.base",
    "Offer": "control.ev.policy",
    "Offering": "control.station.sharing",
    "OwnAgent": "agents.own",
    "Policy": "control.ev.policy",
    "PowerDraw": "messages.grid",
    "Results": "recording.results",
    "Sample": "control.strategies.base",
    "Scenario": "scenario.model",
    "Sharing": "control.station.sharing",
    "Simulation": "runtime.virtual.stepping",
    "StationOffer": "messages.regulation",
    "StationTask": "messages.regulation",
    "Strategy": "control.strategies.base",
    "Subscription": "messages.subscription",
    "load_results": "recording.results",
    "load_scenario": "scenario.load",
    "run": "runtime.live.run",
    "simulate": "runtime.virtual.simulation",
    "sweep": "studies.sweep.call",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        if name == "gym":
            return import_module("gridflock.gym")
        if name not in _HOMES:
            raise AttributeError(f"module 'gridflock' has no attribute '{name}'")
        return getattr(import_module(f"gridflock.{_HOMES[name]}"), name)

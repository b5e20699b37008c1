"""Parked electric vehicles as a frequency-regulation resource.

The names here are the Python API. They load on first use, which keeps the command's start quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridflock.control.strategies.base import Cycle, Sample, Strategy
    from gridflock.errors import InputError
    from gridflock.messages.regulation import Capacity
    from gridflock.recording.results import Results, load_results
    from gridflock.runtime.virtual.simulation import simulate
    from gridflock.scenario.load import load_scenario
    from gridflock.scenario.model import Scenario

__version__ = "0.1.0"
__all__ = [
    "Capacity",
    "Cycle",
    "InputError",
    "Results",
    "Sample",
    "Scenario",
    "Strategy",
    "load_results",
    "load_scenario",
    "simulate",
]

_HOMES = {
    "Capacity": "messages.regulation",
    "Cycle": "control.strategies.base",
    "InputError": "errors",
    "Results": "recording.results",
    "Sample": "control.strategies.base",
    "Scenario": "scenario.model",
    "Strategy": "control.strategies.base",
    "load_results": "recording.results",
    "load_scenario": "scenario.load",
    "simulate": "runtime.virtual.simulation",
}

if not TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridflock' has no attribute '{name}'")
        return getattr(import_module(f"gridflock.{_HOMES[name]}"), name)

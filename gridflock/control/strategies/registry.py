"""Finds the strategy that a scenario names: one of ours, or a class in a user's file."""

import math
from collections.abc import Callable

from gridflock.control.strategies.base import Cycle, Follow, NoRegulation, Proportional, Strategy
from gridflock.control.strategies.observer import Observer
from gridflock.control.strategies.primary import Droop, FastPrimaryControl, LocalLaw
from gridflock.errors import InputError
from gridflock.plugins import Plugin
from gridflock.scenario.control import Control

_BUILT_IN: dict[str, Callable[[Control], Strategy]] = {
    "none": NoRegulation,
    "proportional": Proportional,
    "observer": Observer,
    "droop": Droop,
    "follow": Follow,
    "fpc": NoRegulation,  # it runs at the EVs alone
}


def make_strategy(control: Control) -> Strategy:
    """The operator's strategy."""
    return _BUILT_IN.get(control.strategy, _UsersStrategy)(control)


def make_local_law(control: Control, nominal_hz: float) -> LocalLaw | None:
    """The law that EVs run themselves, if the strategy has one."""
    if not control.runs_at_evs:
        return None
    return FastPrimaryControl(control, nominal_hz) if control.strategy == "fpc" else Droop(control)


class _UsersStrategy(Strategy):
    """Runs a user's class, and turns its failures into errors that name the file and line."""

    def __init__(self, control: Control) -> None:
        super().__init__(control)
        self._plugin = Plugin("control.strategy", control.strategy, Strategy)
        self._inner: Strategy = self._plugin.make(control)
        self.needs_frequency = self._inner.needs_frequency

    def task_kw(self, cycle: Cycle) -> float:
        try:
            task_kw = float(self._inner.task_kw(cycle))
        except Exception as error:
            raise self._plugin.blame(error) from error
        if not math.isfinite(task_kw):
            raise InputError(f"{self._plugin.path}: task_kw returned {task_kw} at {cycle.time_s:g} s")
        self.handover, self.alarm = self._inner.handover, self._inner.alarm
        return task_kw

"""Finds the strategy that a scenario names: one of ours, or a class in a user's file."""

from typing import NamedTuple

from gridflock.control.strategies.base import Cycle, Follow, NoRegulation, Proportional, Strategy
from gridflock.control.strategies.nordic import NordicDroop
from gridflock.control.strategies.observer import Observer
from gridflock.control.strategies.primary import Droop, FastPrimaryControl, LocalLaw
from gridflock.control.strategies.reflex import Reflex
from gridflock.messages.curves import CurveRatio
from gridflock.plugins.plugin import Plugin
from gridflock.scenario.control import Control

_BUILT_IN: dict[str, type] = {
    "none": NoRegulation,
    "proportional": Proportional,
    "observer": Observer,
    "reflex": Reflex,
    "droop": Droop,
    "follow": Follow,
    "fpc": NoRegulation,  # it runs at the EVs alone
}


class Answer(NamedTuple):
    task_kw: float
    handover: float


def make_local_law(control: Control, nominal_hz: float) -> LocalLaw | None:
    """The law that EVs run themselves, if the strategy has one."""
    if not control.runs_at_evs:
        return None
    return FastPrimaryControl(control, nominal_hz) if control.strategy == "fpc" else Droop(control)


class CheckedStrategy:
    """Runs the scenario's strategy, and turns its failures into errors that name the file and line."""

    def __init__(self, control: Control) -> None:
        built_in = _BUILT_IN | ({"droop": NordicDroop} if control.product else {})
        self._plugin = Plugin("control.strategy", control.strategy, Strategy, built_in)
        self.strategy = self._plugin.make(control)

    @property
    def curve(self) -> CurveRatio | None:
        """As of its last answer."""
        return self.strategy._curve

    def answer(self, cycle: Cycle) -> Answer:
        with self._plugin.blamed():
            task_kw = self.strategy.task_kw(cycle)
        number = self._plugin.number
        return Answer(
            number("task_kw", task_kw, cycle.time_s), number("handover", self.strategy.handover, cycle.time_s)
        )

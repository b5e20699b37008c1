"""Finds the strategy that a scenario names: one of ours, or a class in a user's file."""

import math
import sys
import traceback
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from gridflock.control.observer import Observer
from gridflock.control.primary import Droop, FastPrimaryControl, LocalLaw
from gridflock.control.strategy import Cycle, Follow, NoRegulation, Proportional, Strategy
from gridflock.errors import InputError, suggest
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
        file, _, name = control.strategy.rpartition(":")
        self._path = Path(file)
        spec = spec_from_file_location(f"gridflock_strategy_{self._path.stem}", self._path)
        if not self._path.is_file() or spec is None or spec.loader is None:
            nearby = [path.name for path in self._path.parent.glob("*.py")]
            raise InputError(f"control.strategy: there is no file {file}. {suggest(self._path.name, nearby)}")
        module = sys.modules[spec.name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            raise self._blame(error) from error
        classes = {
            key: value
            for key, value in vars(module).items()
            if isinstance(value, type) and issubclass(value, Strategy) and value is not Strategy
        }
        if name not in classes:
            raise InputError(f"{file} has no subclass of gridflock.Strategy named '{name}'. {suggest(name, classes)}")
        try:
            self._inner = classes[name](control)
        except Exception as error:
            raise self._blame(error) from error
        self.needs_frequency = self._inner.needs_frequency

    def task_kw(self, cycle: Cycle) -> float:
        try:
            task_kw = float(self._inner.task_kw(cycle))
        except Exception as error:
            raise self._blame(error) from error
        if not math.isfinite(task_kw):
            raise InputError(f"{self._path}: task_kw returned {task_kw} at {cycle.time_s:g} s")
        self.handover, self.alarm = self._inner.handover, self._inner.alarm
        return task_kw

    def _blame(self, error: Exception) -> InputError:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(self._path)]
        place = f"{self._path}, line {lines[-1]}" if lines else str(self._path)
        return InputError(f"{place}: {type(error).__name__}: {error}")

"""A grid model of the user's own."""

import math
from abc import ABC, abstractmethod

import numpy as np

from gridflock.plugins.plugin import Plugin
from gridflock.scenario.grid import Grid
from gridflock.sim_plant.grids import PowerSystem
from gridflock.sim_plant.net_load import NetLoad

STEPS_PER_S = 10
_LARGEST = {"deviation_hz": 1e3, "tie_kw": 1e9, "generator_kw": 1e9}


class GridModel(ABC):
    """The dynamics of a grid. Powers are deviations from a balanced start. The meter and its faults come with it.

    A live plant that is restarted gets back every attribute that is a float. Any other state starts anew.
    """

    deviation_hz: float = 0.0
    """From the nominal frequency. Set it in each step."""
    tie_kw: float = 0.0
    """Export over a tie line, less its schedule. ACE is this plus `grid.bias_kw_per_hz` times the deviation."""
    generator_kw: float = 0.0
    """Generation above schedule, for the report."""

    def __init__(self, grid: Grid) -> None:
        """`grid` is the scenario's `[grid]` table, which is kept."""
        self.grid = grid

    @abstractmethod
    def step(self, dt_s: float, load_kw: float, order_kw: float) -> None:
        """Move on by `dt_s`, at most 0.1 s. `load_kw` includes the fleet, and `order_kw` is the operator's order."""


class OwnGrid(PowerSystem):
    def __init__(self, grid: Grid, net_load: NetLoad) -> None:
        self._plugin = Plugin("grid.model", grid.model, GridModel)
        self._model, self._bias_kw_per_hz, self._net_load = self._plugin.make(grid), grid.bias_kw_per_hz, net_load
        self._time_s, self._loads_from, self._loads_kw = 0.0, 0, list[float]()
        self._show()

    def advance(self, to_s: float, extra_kw: float) -> None:
        while self._time_s < to_s:
            step = math.floor(self._time_s * STEPS_PER_S + 1e-6)
            if not 0 <= step - self._loads_from < len(self._loads_kw):
                midpoints_s = (step + 0.5 + np.arange(600 * STEPS_PER_S)) / STEPS_PER_S
                self._loads_from, self._loads_kw = step, self._net_load.at(midpoints_s).tolist()
            from_s, self._time_s = self._time_s, min((step + 1) / STEPS_PER_S, to_s)
            self.net_load_kw = self._loads_kw[step - self._loads_from]
            with self._plugin.blamed():
                self._model.step(self._time_s - from_s, self.net_load_kw + extra_kw, self.order_kw)
        self._show()

    def snapshot(self) -> list[float]:
        return [self.order_kw]

    def restore(self, time_s: float, snapshot: list[float]) -> None:
        self._time_s, (self.order_kw,) = time_s, snapshot

    @property
    def attributes(self) -> dict[str, float]:
        return {
            key: value for key, value in vars(self._model).items() if isinstance(value, float) and math.isfinite(value)
        }

    @attributes.setter
    def attributes(self, values: dict[str, float]) -> None:
        vars(self._model).update(values)
        self._show()

    def _show(self) -> None:
        for name, largest in _LARGEST.items():
            value = getattr(self._model, name)
            if not (isinstance(value, int | float | np.number) and abs(float(value)) < largest):
                raise self._plugin.wrong(
                    "step", f"left {name} at {repr(value)[:80]} at {self._time_s:g} s: is the model stable?"
                )
            setattr(self, name, float(value))
        self.ace_kw = self.tie_kw + self._bias_kw_per_hz * self.deviation_hz

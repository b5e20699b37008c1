"""The grids that the plant can stand for. Powers are deviations from a balanced start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gridflock.control.lfc import LoadFrequencyController
from gridflock.datafiles.series.model import Series
from gridflock.messages.grid import GridMeasurement
from gridflock.scenario.control import Control
from gridflock.scenario.grid import Grid
from gridflock.sim_plant.net_load import NetLoad


class PowerSystem(ABC):
    """NaN stands for what a grid does not have, or does not know."""

    deviation_hz = tie_kw = ace_kw = math.nan
    generator_kw = net_load_kw = order_kw = 0.0

    @abstractmethod
    def advance(self, to_s: float, extra_kw: float) -> None:
        """Move on to `to_s`, while the fleet and injected steps draw `extra_kw` more than at the start."""

    def snapshot(self) -> list[float]:
        return []

    def restore(self, time_s: float, snapshot: list[float]) -> None:
        self.advance(time_s, 0.0)


class TwoAreaGrid(PowerSystem):
    """The swing equations of two areas joined by a tie line. An island is area A with no tie.

    The tie and the frequencies leapfrog each other, which adds no damping of its own to the lightly damped
    swing between the areas.
    """

    def __init__(self, grid: Grid, net_load: NetLoad, neighbour_load: NetLoad | None = None) -> None:
        self._grid, self._net_load, self._neighbour_load = grid, net_load, neighbour_load
        self._tie_kw_per_hz_s = grid.tie_kw_per_hz_s if grid.model == "two-area" else 0.0
        self._dead_band_hz, self._lag_s = grid.governor_dead_band_hz, grid.generator_lag_s
        self._areas = [
            (area.inertia_kw_s_per_hz, area.damping_kw_per_hz, area.governor_kw_per_hz, area.ramp_kw_per_min / 60)
            for area in (grid, grid.neighbour)
        ]
        self._steps_per_s = 10 * max(1, math.ceil(grid.swing_rad_per_s / 2))
        self._loads_from, self._loads = 0, list[tuple[float, float]]()
        self._time_s = 0.0
        # Frequency, governor and controlled units of A, the same of B, and the tie.
        self._state: tuple[float, ...] = (0.0,) * 7
        # The neighbour keeps the paper's settings, whatever the microgrid's operator chooses.
        self._neighbour_settings = Control()
        self._neighbour = LoadFrequencyController(self._neighbour_settings)
        self._neighbour_order_kw = self._neighbour_next_kw = 0.0
        self.deviation_hz = self.tie_kw = self.ace_kw = 0.0

    def advance(self, to_s: float, extra_kw: float) -> None:
        while self._time_s < to_s:
            second = math.floor(self._time_s) + 1
            self._integrate(min(to_s, second), extra_kw)
            if self._time_s == second:
                self._control_neighbour(second)
        self._show()

    def snapshot(self) -> list[float]:
        return [*self._state, self.order_kw, self._neighbour_order_kw]

    def restore(self, time_s: float, snapshot: list[float]) -> None:
        self._time_s, self._state = time_s, tuple(snapshot[:7])
        self.order_kw, self._neighbour_order_kw = snapshot[7:]
        self._neighbour_next_kw = self._neighbour_order_kw
        self._neighbour.measure(-self._state[6], time_s)
        self._neighbour.resume(self._neighbour_order_kw)
        self._show()

    def _show(self) -> None:
        self.deviation_hz, governor_kw, units_kw, _, _, _, self.tie_kw = self._state
        self.generator_kw = governor_kw + units_kw
        self.ace_kw = self.tie_kw + self._grid.bias_kw_per_hz * self.deviation_hz

    def _control_neighbour(self, second: int) -> None:
        """Flat tie-line control. Its generators hear an order one second later."""
        self._neighbour_order_kw = self._neighbour_next_kw
        self._neighbour.measure(-self._state[6], second)
        if second % self._neighbour_settings.cycle_s == 0:
            self._neighbour_next_kw = self._neighbour.order_kw()

    def _integrate(self, to_s: float, extra_kw: float) -> None:
        # The innermost loop of a run, so everything is a local.
        per_s, time_s = self._steps_per_s, self._time_s
        step = int(time_s * per_s + 1e-6)
        if not 0 <= step - self._loads_from < len(self._loads) - per_s - 1:
            midpoints_s = (step + 0.5 + np.arange(600 * per_s)) / per_s
            loads_b = self._neighbour_load.at(midpoints_s) if self._neighbour_load else 0 * midpoints_s
            self._loads_from = step
            self._loads = list(zip(self._net_load.at(midpoints_s).tolist(), loads_b.tolist(), strict=True))
        loads, first = self._loads, self._loads_from
        f_a, g_a, u_a, f_b, g_b, u_b, tie = self._state
        band, lag_s, stiffness = self._dead_band_hz, self._lag_s, self._tie_kw_per_hz_s / 2
        (m_a, d_a, r_a, ramp_a), (m_b, d_b, r_b, ramp_b) = self._areas
        order_a, order_b = self.order_kw, self._neighbour_order_kw
        while time_s < to_s:
            load, load_b = loads[step - first]
            step += 1
            stop_s = step / per_s
            if stop_s > to_s:
                stop_s = to_s
            dt, time_s = stop_s - time_s, stop_s
            tie += stiffness * (f_a - f_b) * dt
            f_a += (g_a + u_a - load - extra_kw - d_a * f_a - tie) * dt / (m_a + d_a * dt / 2)
            f_b += (g_b + u_b - load_b - d_b * f_b + tie) * dt / (m_b + d_b * dt / 2)
            tie += stiffness * (f_a - f_b) * dt
            g_a += (r_a * (band - f_a if f_a > band else -band - f_a if f_a < -band else 0.0) - g_a) * dt / lag_s
            g_b += (r_b * (band - f_b if f_b > band else -band - f_b if f_b < -band else 0.0) - g_b) * dt / lag_s
            rate = (order_a - u_a) / lag_s
            u_a += (ramp_a if rate > ramp_a else -ramp_a if rate < -ramp_a else rate) * dt
            rate = (order_b - u_b) / lag_s
            u_b += (ramp_b if rate > ramp_b else -ramp_b if rate < -ramp_b else rate) * dt
            self.net_load_kw = load
        self._time_s, self._state = time_s, (f_a, g_a, u_a, f_b, g_b, u_b, tie)


class Replay(PowerSystem):
    """A recorded frequency, which the fleet cannot move. Without a record it is nominal."""

    tie_kw = ace_kw = 0.0

    def __init__(self, frequency: Series | None, nominal_hz: float) -> None:
        self._frequency, self._nominal_hz = frequency, nominal_hz
        self.deviation_hz = 0.0
        self.advance(0.0, 0.0)

    def advance(self, to_s: float, extra_kw: float) -> None:
        if self._frequency is not None:
            self.deviation_hz = float(self._frequency.at(np.array([to_s]))[0]) - self._nominal_hz


class Played(PowerSystem):
    """A test signal, which the fleet cannot move."""

    tie_kw = ace_kw = deviation_hz = 0.0

    def __init__(self, deviation_hz: Callable[[float], float]) -> None:
        self._deviation_hz = deviation_hz

    def advance(self, to_s: float, extra_kw: float) -> None:
        self.deviation_hz = self._deviation_hz(to_s)


class Metered(PowerSystem):
    """The real grid, as far as its meter tells."""

    def __init__(self, nominal_hz: float, bias_kw_per_hz: float) -> None:
        self._nominal_hz, self._bias_kw_per_hz = nominal_hz, bias_kw_per_hz
        self._expires_s = -math.inf

    def hear(self, measurement: GridMeasurement) -> None:
        frequency_hz, tie_kw, ace_kw = (
            math.nan if value is None else value
            for value in (measurement.frequency_hz, measurement.tie_kw, measurement.ace_kw)
        )
        self.deviation_hz, self.tie_kw = frequency_hz - self._nominal_hz, tie_kw
        self.ace_kw = tie_kw + self._bias_kw_per_hz * self.deviation_hz if math.isnan(ace_kw) else ace_kw
        self._expires_s = measurement.expires_s

    def advance(self, to_s: float, extra_kw: float) -> None:
        if to_s > self._expires_s:
            self.deviation_hz = self.tie_kw = self.ace_kw = math.nan

"""The best path through the corridors: one quadratic or linear program.

A cell is one battery in one step in which it is plugged in. The variables are what each cell gains, loses and holds.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridflock.control.planning.corridor import Corridor
from gridflock.control.planning.problem import Balance, Cost, Floats, Ints, Mask, ratio
from gridflock.control.planning.qp import Entries, matrix, minimise

TIE_BREAK = 1e-5
"""A slight cost on discharging, so that of equal plans the one with the least wear wins."""
BURNT = 1e-4
"""A battery burns energy when it both charges and discharges at more than this share of its power."""


@dataclass(frozen=True, eq=False)
class _Flows:
    """The variables that charge or discharge one battery in one step."""

    column: Ints
    step: Ints
    battery: Ints
    is_gain: Mask
    grid_kwh: Floats
    """What the grid gives when the variable is one."""


@dataclass(frozen=True, eq=False)
class Program:
    """Batteries that share an objective and, at some stations, a limit."""

    corridor: Corridor
    efficiency: Floats
    station: Ints
    plugged_hours: Floats
    """[step, battery]: the time over which its energy is spread; what turns it into a setpoint."""
    allowed_kw: Floats
    """[step, station]; infinite where there is no limit."""
    step_hours: Floats
    objective: Balance | Cost

    def solve(self) -> Floats:
        """What each battery gains in each step, as [step, battery].

        With losses, a convex program may charge and discharge at once, to be rid of a surplus or to be paid
        for it. If it does, a plan in which losses cannot pay decides when and how much may be discharged, and
        the true program is solved again within that.
        """
        gain, loss = self._optimum()
        if (self._burning() & (np.minimum(gain, loss) > BURNT * self.corridor.charge_kwh)).any():
            gain, loss = self._optimum(lossless=True)
            useful_kwh = np.maximum(loss - gain, 0)
            one_way = replace(
                self.corridor,
                charge_kwh=self.corridor.charge_kwh * (useful_kwh <= BURNT * self.corridor.discharge_kwh),
                # The same power at the grid takes more from a battery that does have losses.
                discharge_kwh=np.minimum(useful_kwh / self.efficiency**2, self.corridor.discharge_kwh),
            )
            gain, loss = self._optimum(within=one_way)
        return gain - loss

    def _burning(self) -> Mask:
        """Where charging and discharging at once differs from doing only the difference."""
        lossy: Mask = self.efficiency < 1
        if isinstance(self.objective, Cost):
            return lossy | (self.objective.export_price > self.objective.price)[:, None]
        return lossy

    def _optimum(self, lossless: bool = False, within: Corridor | None = None) -> tuple[Floats, Floats]:
        """Gains and losses. The columns are what is held after each cell, the flows, and each step's imbalance."""
        corridor = self.corridor
        battery, step = np.nonzero((corridor.charge_kwh + corridor.discharge_kwh).T > 0)
        # Each battery counts in its own largest step, so that large and small ones are solved equally well.
        unit_kwh = np.maximum(corridor.charge_kwh, corridor.discharge_kwh).max(axis=0)[battery]
        corridor = within or corridor
        most_gain, most_loss, floor, ceiling = (
            kwh[step, battery] / unit_kwh
            for kwh in (corridor.charge_kwh, corridor.discharge_kwh, corridor.floor_kwh, corridor.ceiling_kwh)
        )
        most = np.array([most_gain, most_loss])
        way, cell = np.nonzero(most)
        efficiency = self.efficiency[battery[cell]]
        flows = _Flows(
            column=len(step) + np.arange(len(cell)),
            step=step[cell],
            battery=battery[cell],
            is_gain=way == 0,
            grid_kwh=unit_kwh[cell] * np.where(way == 0, 1 / efficiency, -efficiency),
        )
        counted_kwh = np.copysign(unit_kwh[cell] / efficiency, flows.grid_kwh) if lossless else flows.grid_kwh
        if isinstance(self.objective, Balance):
            flow_cost = np.zeros(len(cell))
            quadratic, surplus, equations = self._imbalance(self.objective, flows, counted_kwh, first_row=len(step))
        else:
            flow_cost = _bills(self.objective, flows, counted_kwh, lossless)
            quadratic, surplus, equations = np.zeros(0), np.zeros(0), []
        flow_cost -= TIE_BREAK * np.minimum(flows.grid_kwh, 0) / np.abs(flows.grid_kwh).mean()

        held, follows = np.arange(len(step)), np.flatnonzero(battery[1:] == battery[:-1]) + 1
        equations += [(held, held, 1.0), (follows, follows - 1, -1.0), (cell, flows.column, np.where(way, 1.0, -1.0))]
        columns, free = len(held) + len(cell) + len(surplus), np.full(len(surplus), np.inf)
        x = minimise(
            quadratic=np.concatenate([np.zeros(len(held) + len(cell)), quadratic]),
            linear=np.concatenate([np.zeros(len(held)), flow_cost, np.zeros(len(surplus))]),
            bounds=(
                np.concatenate([np.minimum(floor, ceiling), np.zeros(len(cell)), -free]),
                np.concatenate([ceiling, most[way, cell], free]),
            ),
            equal=(matrix((len(held) + len(surplus), columns), equations), np.append(np.zeros(len(held)), surplus)),
            at_most=self._limits(flows, columns),
        )
        flows_kwh = np.zeros((2, *corridor.charge_kwh.shape))
        flows_kwh[way, flows.step, flows.battery] = x[flows.column] * unit_kwh[cell]
        return flows_kwh[0], flows_kwh[1]

    def _imbalance(
        self, balance: Balance, flows: _Flows, grid_kwh: Floats, first_row: int
    ) -> tuple[Floats, Floats, list[Entries]]:
        """Each step's weight and surplus, and its equation: fleet + imbalance = surplus."""
        flow_kw = grid_kwh / self.step_hours[flows.step]
        # Scaled so that a flow's gradient is about one at most.
        unit_kw = np.abs(flow_kw).mean()
        largest_kw = max(np.bincount(flows.step, np.abs(flow_kw)).max(), np.abs(balance.surplus_kw).max())
        weight, each = balance.weight * self.step_hours, np.arange(len(self.step_hours))
        equations: list[Entries] = [
            (first_row + flows.step, flows.column, flow_kw / unit_kw),
            (first_row + each, flows.column[-1] + 1 + each, 1.0),
        ]
        return weight / weight.max() * unit_kw / largest_kw, balance.surplus_kw / unit_kw, equations

    def _limits(self, flows: _Flows, columns: int) -> tuple[sparse.csc_matrix, Floats]:
        """A row for each way, in each step, at each station with a limit."""
        station = self.station[flows.battery]
        limit_kw = self.allowed_kw[flows.step, station]
        limited = np.isfinite(limit_kw)
        place = (station * len(self.step_hours) + flows.step) * 2 + flows.is_gain
        _, first, row = np.unique(place[limited], return_index=True, return_inverse=True)
        setpoint_kw = ratio(np.abs(flows.grid_kwh), self.plugged_hours[flows.step, flows.battery])[limited]
        row_kw = np.bincount(row, setpoint_kw)
        entries: Entries = row, flows.column[limited], setpoint_kw / row_kw[row]
        return matrix((len(first), columns), [entries]), limit_kw[limited][first] / row_kw


def _bills(cost: Cost, flows: _Flows, grid_kwh: Floats, lossless: bool) -> Floats:
    """What each flow costs, relative to the dearest."""
    earned = cost.export_price - cost.wear_per_kwh
    if lossless:
        earned = np.minimum(earned, cost.price)
    bills = grid_kwh * np.where(flows.is_gain, cost.price[flows.step], earned[flows.step])
    relative: Floats = bills / (np.abs(bills).max() or 1)
    return relative
